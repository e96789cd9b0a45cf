import t from 'tap';
import { soakSwaps } from '../../soak/swaps.js';

t.test('rule sets swapped under traffic', (t) => soakSwaps(t, Number(process.env.SOAK_ROUNDS ?? 20)));

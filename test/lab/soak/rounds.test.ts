import t from 'tap';
import { soakRounds } from '../../soak/rounds.js';

t.test('rounds of plug, login, use and unplug, under kills and freezes', (t) =>
  soakRounds(t, Number(process.env.SOAK_ROUNDS ?? 8)),
);

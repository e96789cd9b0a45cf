import t from 'tap';
import { soakState } from '../../soak/state.js';

t.test("faults in the workstation's state", (t) => soakState(t, process.env.SOAK_ROUNDS !== undefined));

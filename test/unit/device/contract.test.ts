import t from 'tap';
import { pullDuringWrite, tokenContract } from '../../support/token-contract.js';
import { inProcessRigs } from '../../support/token-rig.js';

for (const rig of inProcessRigs) {
  t.test(`over ${rig.transport}`, async (t) => {
    tokenContract(t, rig);
    t.test('the token is pulled at every message of a write', (t) => pullDuringWrite(t, rig));
  });
}

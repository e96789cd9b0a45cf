// Frozen tokens with what PULSE stores beside a wallet. Never regenerate these files.
import { join } from 'node:path';
import t from 'tap';
import { loadState } from '../../../firmware-sim/index.js';
import { checkout } from '../../machine/host.js';
import { newBytes, noise } from '../../support/token-contract.js';
import { enrol, openInProcess, touched } from '../../support/token-rig.js';

const frozen = (name) => touched(loadState(join(checkout, 'test/unit/device/samples', name)));

t.test('an entry that names its hidden credential opens, and the credential gives the same secret', async (t) => {
  const token = openInProcess(frozen('hidden.sim'));
  t.same(await token.read(), Buffer.from('wallet'));
  const { secret } = await token.sign(noise(8), { secretSalt: Buffer.alloc(32, 7) });
  t.equal(Buffer.from(secret).toString('hex'), 'ec299ec86dc748c81d00c0fa8266c0ba203532b77d0bdbd10f6b6b95134bf9dc');
});

t.test('a sealed management key opens by finger, and a marked slot is used again', async (t) => {
  const sim = frozen('sealed.sim');
  const token = openInProcess(sim);
  await token.write(newBytes);
  t.same(await token.read(), newBytes);
  await token.close();
  await enrol(sim, newBytes);
  t.same(Object.keys(sim.state.piv.keys), ['9a', '9c']);
});

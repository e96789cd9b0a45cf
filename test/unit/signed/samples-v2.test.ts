// samples-v2.json is frozen: a site file with two handovers, and what two officers and two root keys sign.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import {
  admitRevocationList,
  verifyAppointment,
  verifyPolicy,
  verifyProposal,
  verifySeal,
  verifySiteFile,
} from '../../../policy-schema/index.js';
import { checkout } from '../../machine/host.js';
import { outcome } from './support.js';

const { root, now, ...encoded } = JSON.parse(readFileSync(join(checkout, 'test/unit/signed/samples-v2.json'), 'utf8'));
const bytes = Object.fromEntries(Object.entries(encoded).map(([name, text]) => [name, Buffer.from(text, 'base64')]));
const trust = { ...verifySiteFile(bytes.site, root), revocations: [], now: new Date(now) };
const readers = {
  site: (data) => verifySiteFile(data, root),
  appointment: (data) => verifyAppointment(data, trust),
  policy: (data) => verifyPolicy(data, trust),
  proposal: (data) => verifyProposal(data, trust),
  revocations: (data) => admitRevocationList(data, trust),
  seal: (data) => verifySeal(data, trust),
};

t.test('version 2 opens', async (t) => {
  const handovers = [{ compromised: true }, { threshold: 2, keys: { length: 3 }, kept: { length: 1 } }];
  t.match(readers.site(bytes.site), { handovers, site: { 'dual-control': ['intranet', 'appointments'] } });
  t.match(readers.appointment(bytes.appointment), [{ officer: 'officer' }, { approval: [{ officer: 'second' }] }]);
  t.match(readers.policy(bytes.policy), { user: 'teller', signer: 'officer and second' });
  t.match(readers.proposal(bytes.proposal), { user: 'teller', signer: 'officer', approveBy: Number });
  t.match(readers.revocations(bytes.revocations), [
    { replacements: [{ appointment: { scope: { users: ['tell*'] } } }] },
  ]);
  t.match(readers.seal(bytes.seal), { entries: 7, signer: 'root' });
});

t.test('no object of version 2 survives a changed bit, or being cut', async (t) => {
  for (const [name, read] of Object.entries(readers)) {
    const object = bytes[name];
    const isRefused = (at, bit) => {
      const spoiled = bit === 8 ? object.subarray(0, at) : object.with(at, object[at] ^ (1 << bit));
      return outcome(() => read(spoiled)) !== 'ok';
    };
    const property = fc.property(fc.noBias(fc.nat(object.length - 1)), fc.nat(8), isRefused);
    t.doesNotThrow(() => fc.assert(property, { seed: 20, numRuns: Number(process.env.FUZZ_RUNS ?? 30) }), name);
  }
});

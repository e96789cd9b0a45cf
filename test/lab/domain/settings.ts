// The desk's steps take an emulated guest minutes. The suite domain-manual does them there, and this one on the host.
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { saveState } from '../../../firmware-sim/index.js';
import { provisionedDomain } from '../../machine/domain.js';
import { execute } from '../../machine/host.js';
import { bank } from '../../machine/lab.js';
import type { Settings } from '../../runner/suites.js';
import { writeDeskFiles } from './desk-files.js';

const STAFF = [
  { user: 'alice', typed: 'BANK\\Alice', policy: 'teller', token: { applications: 'fido2', storage: 1024 } },
  { user: 'bob', typed: 'Bob@BANK.EXAMPLE', policy: 'clerk', token: { applications: 'piv', fingers: ['bob'] } },
];

/** A folder with the bank's desk once it has named the domain, and each person's token and certificate. */
async function staff(domain: string) {
  const { deskRig } = await import('../../support/desk-rig.js');
  const rig = deskRig({ teardown: (undo) => process.on('exit', undo) });
  const out = mkdtempSync(join(tmpdir(), 'pulse-staff-'));
  process.on('exit', () => rmSync(out, { recursive: true }));
  const unpack = (archive, ...members) =>
    execute(['tar', '-xf', archive, '--no-same-owner', '--strip-components=1', '-C', rig.path(''), ...members]);
  await unpack(join(await bank(), 'bank.tar'), 'lab/desk', 'lab/secrets');
  await unpack(join(domain, 'domain.tar'), 'lab/domain/authority');
  writeDeskFiles(rig.path(''), rig.path('desk'));

  const passphrase = '--passphrase-file @secrets/passphrase';
  await rig.must(`site sign @site.yaml ${passphrase}`);
  for (const { user, typed, policy, token } of STAFF) {
    const sim = rig.plug(user, token);
    await rig.must(`enrol ${typed} --pin-file @secrets/pin`);
    await rig.must(`policy provision ${typed} @${policy}.yaml --root ${passphrase}`);
    const input = Buffer.from((await rig.must(`domain request ${typed}`)).out);
    const issue = 'openssl x509 -req -copy_extensions copy -CA ca.pem -CAkey ca.key -outform der -out'.split(' ');
    await execute([...issue, join(out, `${user}.der`)], { input, cwd: rig.path('domain/authority') });
    sim.unplug();
    saveState(join(out, `${user}.sim`), sim.state);
  }
  cpSync(rig.path('desk'), join(out, 'desk'), { recursive: true });
  return out;
}

export default {
  software: 'domain',
  kernels: ['6.1'],
  minutes: 15,
  extended: true,
  async extras() {
    const domain = await provisionedDomain();
    return { domain, staff: await staff(domain) };
  },
} satisfies Settings;

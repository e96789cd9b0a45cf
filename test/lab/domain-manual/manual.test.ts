// The manual's own commands, each in a process of its own.
import { copyFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { plug, sh, tokenOf, until } from '../../support/guest.js';
import { writeDeskFiles } from '../domain/desk-files.js';
import { explained, hasTicket, withSssd } from '../domain/workstation.js';

const FOLDER = '/root/desk-work';
const DESK = { cwd: FOLDER, env: { PULSE_DESK: '/lab/desk', KRB5CCNAME: 'FILE:/root/desk.ticket' } };
/** What an officer would type, or sign with their token. */
const SECRETS = {
  'pulse-token site sign': '--passphrase-file /lab/secrets/passphrase',
  'pulse-token enrol': '--pin-file /lab/secrets/pin',
  'pulse-token policy': '--root --passphrase-file /lab/secrets/passphrase',
  'kinit olivia': '<<< olivia',
  'kinit Administrator': '<<< administrator',
};

async function before({ section, command, root }) {
  const secret = Object.entries(SECRETS).find(([start]) => command.startsWith(start))?.[1] ?? '';
  const shell = ['bash', '-o', 'pipefail', '-c', `${command} ${secret}`];
  const onWorkstation = ['env', '-u', 'KRB5CCNAME'];
  if (command.includes('trust install')) copyFileSync('/lab/desk/site.signed', `${FOLDER}/site.signed`);
  if (command.includes('enrol')) {
    await sh(`pulse-sim create ${tokenOf('alice')} --applications fido2 --storage 1024`);
    await plug('alice');
  }
  if (section !== 'Log in') return root ? [...onWorkstation, ...shell] : shell;
  // An emulated processor may take longer over the ticket than a login waits.
  const patient = `for _ in {1..120}; do klist -s && break; sleep 1; done; ${command}`;
  return [...onWorkstation, '/lab/login', 'alice', 'bash', '-c', patient];
}

t.test(
  'the manual leads from a joined workstation to a token login that opens a share',
  explained(async (t) => {
    await withSssd();
    writeDeskFiles(FOLDER, '/lab/desk');
    await sh(`cp /lab/domain/authority/* ${FOLDER}`);
    await testPage(t, 'docs/domain.md', { ...DESK, before });
    t.ok(await until('the logout to take the ticket', async () => !(await hasTicket('alice'))));
  }),
);

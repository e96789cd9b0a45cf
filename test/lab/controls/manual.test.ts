// The manual's commands at the lab's own desk, and real logins on its workstation between them.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { createState } from '../../../firmware-sim/index.js';
import { testPage } from '../../support/docs.js';
import { login, sh, tokenOf } from '../../support/guest.js';
import { hurry, refuses } from '../login/support.js';

const PAGE = 'docs/controls.md';
const cwd = '/tmp/controls';
const env = { PULSE_DESK: '/lab/desk' };

const plug = (name, finger = name) => sh(['pulse-sim', 'plug', tokenOf(name), '--finger', finger]);
const unplug = (name) => sh(['pulse-sim', 'unplug', tokenOf(name)]);
const install = (files) => sh(`pulse-token trust install ${files}`);

function plugNew(name, finger = name) {
  writeFileSync(tokenOf(name), JSON.stringify(createState({ applications: 'fido2', storage: 1024 })));
  return plug(name, finger);
}

async function before({ command }, shell) {
  const enrolled = /^pulse-token enrol (\S+)/.exec(command)?.[1];
  if (enrolled) await plugNew(enrolled);
  const secret = /--root|site sign|root rotate/.test(command) ? 'passphrase' : 'pin';
  return shell.with(-1, `exec </lab/secrets/${secret}; ${shell.at(-1)}`);
}

const follow = (t, ...sections) => testPage(t, PAGE, { cwd, env, before, sections, seconds: 300 });

async function readsRates(t, message) {
  const { status, stderr } = await login('teller', 'cat /srv/finance/public/rates.txt');
  t.equal(status, 0, message, { stderr });
}

t.test('dual control', async (t) => {
  await hurry();
  cpSync('/lab/src/policy-schema/examples/bank', cwd, { recursive: true });
  const site = readFileSync('/lab/desk/site.yaml', 'utf8').replace(/^serial: 1$/m, 'serial: 2');
  writeFileSync(`${cwd}/site.yaml`, `${site}\ndual-control: [finance-share, appointments]\n`);
  await follow(t, 'Dual control');
  await plug('teller');
  await readsRates(t, 'one signature is enough until the site file arrives');
  await install('/lab/desk/site.signed');
  await refuses(t, 'teller', /It takes two officers/);
  await plug('officer');
  await follow(t, 'In one room', 'Apart');
  await readsRates(t, 'two signatures open it');
});

t.test('tokens that are lost and forgotten', async (t) => {
  await unplug('teller');
  await plugNew('replacement', 'teller');
  await follow(t, 'A lost token');
  await plugNew('loaner', 'contractor');
  await follow(t, 'A forgotten token');
  t.equal((await login('contractor')).status, 0, 'the loaner logs in');
  await unplug('loaner');
});

t.test('a new scope and a new root', async (t) => {
  await follow(t, 'When an officer changes jobs', 'Replace the root', 'Show an auditor');
  await install('/lab/desk/site.signed /lab/desk/revocations/*');
  t.match(await sh('pulse-token trust show'), /Revocations +\d+ by root/);
  await readsRates(t, 'the policy works under the new root');

  const byOldRoot = `${cwd}/www/site.signed`;
  t.match(await sh(`! pulse-token trust install ${byOldRoot} 2>&1`), /root that has been replaced/);
  await sh('systemctl restart pulsed pulse-token');
  await readsRates(t, 'and after a restart');
  await unplug('replacement');
  await plug('teller');
  await refuses(t, 'teller', /token was revoked/);
});

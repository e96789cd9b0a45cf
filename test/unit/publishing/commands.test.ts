import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { checkout } from '../../machine/host.js';
import { account, base, premises, startSlapd } from '../../support/directory.js';
import { testPage } from '../../support/docs.js';
import { tamper } from '../../support/mint.js';
import { run } from '../../support/process.js';

t.test('an officer follows the manual', async (t) => {
  const place = await premises(t);
  const server = await startSlapd(t, place);
  const here = { cwd: place.folder, env: { PULSE_DESK: join(place.folder, 'desk') } };
  const path = (name) => join(place.folder, name);
  const desk = (words, input = '') =>
    run([process.execPath, join(checkout, 'dist/token/bin/pulse-token.js'), ...words.split(' ')], { ...here, input });

  const examples = join(checkout, 'policy-schema/examples/bank');
  const directory = JSON.stringify({ urls: [server.url], base, ca: place.ca, login: 'password' });
  writeFileSync(path('site.yaml'), `${readFileSync(join(examples, 'site.yaml'))}\ndirectory: ${directory}\n`);
  copyFileSync(join(examples, 'teller.yaml'), path('teller.yaml'));
  writeFileSync(path('passphrase'), 'a long enough passphrase\n');
  writeFileSync(path('ldap-password'), `${account.password}\n`);
  t.match(await desk('organisation found site.yaml --passphrase-file passphrase'), { status: 0 });

  for (const section of ['A site without tokens', 'Publish', 'When the directory fails']) {
    await testPage(t, 'docs/fleet.md', { ...here, sections: [section] });
  }

  writeFileSync(path('forged.signed'), tamper(readFileSync(path('clerk.signed'))));
  t.match(await desk('fleet publish forged.signed clerk.signed --to other'), { status: 1, stderr: /forged.signed: / });
  t.notOk(readdirSync(place.folder).includes('other'), 'a forged file stops everything');
  t.match(await desk(`fleet publish --bind-dn ${account.dn}`, 'guess\n'), {
    status: 1,
    stderr: /not accept the password/,
  });
  t.match(await desk(`fleet publish --bind-dn ${account.dn}`, `\ufeff${account.password}\r\n`), { status: 0 });
  t.match(await desk('fleet publish --to https://www.bank.example/'), { status: 2, stderr: /give the folder/ });

  await desk('policy revoke clerk --root --passphrase-file passphrase --yes --out revoked.signed');
  t.match(await desk('fleet status'), { status: 1, stdout: /it lacks revocations root serial/ });
  t.match(await desk('fleet publish clerk.signed revoked.signed --to other'), {
    status: 1,
    stderr: /Leaving out clerk.signed: the policy was revoked/,
    stdout: /revocations +root .* published/,
  });
});

// What a desk makes of policies that it did not sign itself, or not lately.
import { generateKeyPairSync } from 'node:crypto';
import { readdirSync } from 'node:fs';
import t from 'tap';
import { keyId, readPolicyFile, readSiteFile } from '../../../policy-schema/index.js';
import { example, passphrase, room } from '../../support/desk-rig.js';
import { DAY, mintBank, now, plainSigner } from '../../support/mint.js';

// Kept unencrypted, since stretching a passphrase is slow by design.
const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });

async function joined(t) {
  const desk = room(t);
  const bank = await mintBank(readSiteFile(example('site')).document, plainSigner(privateKey));
  await desk.must(`organisation join ${desk.file('root.pem', bank.rootPem)} ${desk.file('site', bank.signedSite)}`);
  desk.file('desk/root.key', privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const { key } = plainSigner();
  const learn = async (claims, by?) =>
    desk.run(`records import ${desk.file('in', await bank.policy({ key, ...claims }, by))}`);
  const renew = () => desk.run('policy issue --user teller --root --out @out', { input: [passphrase] });
  return { desk, bank, learn, renew };
}

t.test("a renewal does not make good what was beyond its signer's ceiling, nor hide what it gives", async (t) => {
  const { bank, learn, renew } = await joined(t);
  const limited = await bank.appoint({ scope: { ceiling: readPolicyFile(example('ceiling')).document } });
  const document = { version: 1, name: 'wide', rules: [{ allow: ['write'], paths: ['hr-share'] }] };
  await learn({ serial: 1, document }, limited);
  t.match(await renew(), { code: 'out-of-scope', message: /^officer may not let anyone change hr-share/ });

  await learn({ serial: 2, notAfter: now() - 1 }, limited);
  t.match(await renew(), {
    code: 'ok',
    said: /no policy in force: the policy expired .*\nteller gains:\n {2}\+ connect/,
  });
});

t.test('the end of a policy does not bring back the one before it, and a later start does not hide it', async (t) => {
  const { desk, learn } = await joined(t);
  async function sent(folder) {
    await desk.must(`records export @${folder}/exported`);
    await desk.must(`fleet publish --to @${folder}/published`);
    const hasPolicy = (name) => readdirSync(desk.path(`${folder}/${name}`)).some((file) => file.startsWith('policy-'));
    return ['exported', 'published'].filter(hasPolicy);
  }
  await learn({ serial: 1 });
  await learn({ serial: 2, notBefore: now() + DAY });
  t.same(await sent('first'), ['exported', 'published']);
  await learn({ serial: 3, notAfter: now() - 1 });
  t.same(await sent('second'), []);
  t.equal(
    (await learn({ serial: now() + 20 * DAY })).code,
    'not-yet-valid',
    'a serial from the future is not built on',
  );
});

t.test('one refused file holds up no other, whatever their order', async (t) => {
  const { desk, bank } = await joined(t);
  const files = Object.entries({
    rubbish: 'rubbish',
    root: await bank.revocations({ serial: now(), officers: [keyId(bank.officer.key)] }),
    officer: await bank.revocations({ serial: now() - 60, policies: [{ user: 'teller', serial: 1 }] }, bank.officer),
    rival: await bank.signSite({ timezone: 'UTC' }),
    newer: await bank.signSite({ serial: 2 }),
  }).map(([name, content]) => desk.file(name, content));
  t.match(await desk.run(`records import ${files.join(' ')}`), {
    code: 'superseded',
    message: /rival: this desk has another site file with serial 1$/,
    said: /^Took 3 of 5 files\n.*rubbish is damaged/,
  });
  t.same([desk.trust().site.serial, desk.trust().revocations.length], [2, 2]);
});

t.test('a list that workstations would refuse as older is not reported as published', async (t) => {
  const { desk, bank } = await joined(t);
  const revoking = (serial, user) => bank.revocations({ serial, policies: [{ user, serial: 1 }] });
  await desk.must(`fleet publish ${desk.file('theirs', await revoking(20, 'manager'))} --to @www`);
  await desk.must(`records import ${desk.file('ours', await revoking(10, 'teller'))}`);
  t.match(await desk.run('fleet publish --to @www'), { code: 'conflict', message: /^root has published a later list/ });
  await desk.must('fleet heartbeat --root', { input: [passphrase] });
  await desk.must('fleet publish --to @www');
  t.equal(readdirSync(desk.path('www')).filter((name) => name.startsWith('list-')).length, 2);
  t.equal((await desk.run('fleet publish @theirs --to @www')).code, 'ok', 'one that was there in time is no conflict');
});

t.test("a domain user's policy is exported under a name that a stick can hold", async (t) => {
  const { desk, learn } = await joined(t);
  await learn({ user: 'BANK\\ada' });
  await desk.must('records export @outbox');
  t.same(readdirSync(desk.path('outbox')).sort(), ['policy-BANK%5cada.signed', 'site.signed']);
});

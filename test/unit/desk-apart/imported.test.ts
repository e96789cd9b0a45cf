// How a desk treats signed objects that come from elsewhere, or from officers who have left.
import { generateKeyPairSync } from 'node:crypto';
import { readdirSync } from 'node:fs';
import t from 'tap';
import { keyId, readPolicyFile, readSiteFile, signRequest } from '../../../policy-schema/index.js';
import { fileName, policyName } from '../../../token/fleet/layout.js';
import { example, passphrase, deskRig } from '../../support/desk-rig.js';
import { DAY, mintBank, now, plainSigner } from '../../support/mint.js';

// Kept unencrypted, since stretching a passphrase is slow by design.
const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });

async function joinedDesk(t) {
  const desk = deskRig(t);
  const bank = await mintBank(readSiteFile(example('site')).document, plainSigner(privateKey));
  await desk.must(`organisation join ${desk.file('root.pem', bank.rootPem)} ${desk.file('site', bank.signedSite)}`);
  desk.file('desk/root.key', privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const { key } = plainSigner();
  const importPolicy = async (claims, by?) =>
    desk.run(`records import ${desk.file('in', await bank.policy({ key, ...claims }, by))}`);
  const renew = () => desk.run('policy issue --user teller --root --out @out', { input: [passphrase] });
  return { desk, bank, importPolicy, renew };
}

t.test(
  "a renewal refuses a policy beyond its signer's ceiling, and shows an expired one's access as gained",
  async (t) => {
    const { bank, importPolicy, renew } = await joinedDesk(t);
    const limited = await bank.appoint({ scope: { ceiling: readPolicyFile(example('ceiling')).document } });
    const document = { version: 1, name: 'wide', rules: [{ allow: ['write'], paths: ['hr-share'] }] };
    await importPolicy({ serial: 1, document }, limited);
    t.match(await renew(), { code: 'out-of-scope', message: /^officer may not let anyone change hr-share/ });

    await importPolicy({ serial: 2, notAfter: now() - 1 }, limited);
    t.match(await renew(), {
      code: 'ok',
      said: /no policy in force: the policy expired .*\nteller gains:\n {2}\+ connect/,
    });
  },
);

t.test('the end of a policy does not bring back the one before it, and a later start does not hide it', async (t) => {
  const { desk, importPolicy } = await joinedDesk(t);
  async function outputsWithPolicy(folder) {
    await desk.must(`records export @${folder}/exported`);
    await desk.must(`fleet publish --to @${folder}/published`);
    const hasPolicy = (name) => readdirSync(desk.path(`${folder}/${name}`)).some((file) => file.startsWith('policy-'));
    return ['exported', 'published'].filter(hasPolicy);
  }
  await importPolicy({ serial: 1 });
  await importPolicy({ serial: 2, notBefore: now() + DAY });
  t.same(await outputsWithPolicy('first'), ['exported', 'published']);
  await importPolicy({ serial: 3, notAfter: now() - 1 });
  t.same(await outputsWithPolicy('second'), []);
  t.equal(
    (await importPolicy({ serial: now() + 20 * DAY })).code,
    'not-yet-valid',
    'a serial from the future is refused',
  );
});

t.test('one refused file holds up no other, whatever their order', async (t) => {
  const { desk, bank } = await joinedDesk(t);
  const files = Object.entries({
    rubbish: 'rubbish',
    root: await bank.revocations({ serial: now(), officers: [keyId(bank.officer.key)] }),
    officer: await bank.revocations({ serial: now() - 60 }, await bank.appoint({ officer: 'peer' })),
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

t.test('an officer who has left office puts nothing on record by backdating it', async (t) => {
  const { desk, bank, importPolicy, renew } = await joinedDesk(t);
  const former = await bank.appoint({ officer: 'former', notBefore: 0, notAfter: now() - 365 * DAY });
  const past = { serial: 1, notBefore: 1, notAfter: DAY };
  t.equal((await importPolicy(past, former)).code, 'expired');
  t.equal((await renew()).code, 'not-found');

  const holder = plainSigner();
  async function renewByRequest(by) {
    const claims = { user: 'teller', key: holder.key };
    const wallet = await bank.wallet({ ...claims, ...past }, by);
    const request = await signRequest({ ...claims, created: now(), room: 9999, deflates: false, wallet }, holder);
    return desk.run(`policy issue --request ${desk.file('request', request)} --root --out @out`, {
      input: [passphrase],
    });
  }
  t.equal((await renewByRequest(former)).code, 'unknown-key', 'their policy vouches for no key');
  t.equal((await renewByRequest(bank.officer)).code, 'ok');

  const files = [
    desk.file('backdated', await bank.revocations({ policies: [{ user: 'manager', serial: 1 }] }, bank.officer)),
    desk.file('officer-revoked', await bank.revocations({ serial: now(), officers: [keyId(bank.officer.key)] })),
  ];
  t.equal((await desk.run(`records import ${files.join(' ')}`)).code, 'revoked');
  t.same(
    desk.trust().revocations.map(({ chain }) => chain),
    [[]],
  );
});

t.test("a former officer's policy in the directory is replaced, whatever its serial", async (t) => {
  const { desk, bank, importPolicy } = await joinedDesk(t);
  await importPolicy({ serial: 1 });
  await desk.must('fleet publish --to @www');
  const former = await bank.appoint({ notBefore: 0, notAfter: now() - DAY });
  for (const [by, outcome] of [
    [bank.officer, 'superseded'],
    [former, 'published'],
  ]) {
    desk.file(`www/${fileName(policyName('teller'))}`, await bank.policy({ serial: now() }, by));
    t.match((await desk.must('fleet publish --to @www --json')).json.at(-1), { type: 'policy', outcome });
  }
});

t.test("a leaving officer's revocations are taken over, so that a new workstation learns them", async (t) => {
  const { desk, bank } = await joinedDesk(t);
  const token = (user, { key } = plainSigner()) => ({ user, keyId: keyId(key) });
  const [lost, staying] = [token('teller'), token('manager')];
  const former = await bank.appoint({ officer: 'former', notBefore: 0, notAfter: now() - DAY });
  const leaving = await bank.appoint({ officer: 'leaving', notAfter: now() + DAY });
  const policies = [{ user: 'contractor', serial: 1 }];
  const files = [
    bank.officer.appointment,
    await bank.revocations({ tokens: [staying] }, bank.officer),
    await bank.revocations(
      { tokens: [token('officer', bank.officer)], policies, officers: [keyId(bank.officer.key)] },
      leaving,
    ),
  ].map((content, at) => desk.file(`in-${at}`, content));
  await desk.must(`records import ${files.join(' ')}`);
  desk.file('desk/revocations/old.signed', await bank.revocations({ tokens: [lost] }, former));

  const usersWarnedOf = async (line) =>
    /has revoked for (.*)\./
      .exec((await desk.must(line)).said)?.[1]
      .split(', ')
      .sort();
  t.same(await usersWarnedOf('fleet publish --to @www'), ['contractor', 'officer', 'teller']);
  t.same(await usersWarnedOf('fleet list --from @www'), ['contractor', 'officer', 'teller']);
  const { json, said } = await desk.must('fleet heartbeat --root --json', { input: [passphrase] });
  t.same(
    [json.tokens, json.policies, json.officers],
    [[lost], policies, []],
    'but nothing that would end an appointment',
  );
  t.match(said, /Takes over the revocation of a token of teller's/);
  t.same(await usersWarnedOf('fleet publish --to @www'), ['officer']);

  const { json: exported } = await desk.must('records export @outbox --json');
  await desk.must('organisation join @desk/root.pem @desk/site.signed', { desk: 'second' });
  await desk.must(`records import ${exported.join(' ')}`, { desk: 'second' });
  t.equal(desk.trust('second').revocations.length, 3, "an export leaves out the former officer's list");
});

t.test('a list that workstations would refuse as older is not reported as published', async (t) => {
  const { desk, bank } = await joinedDesk(t);
  const revoking = (serial, user) => bank.revocations({ serial, policies: [{ user, serial: 1 }] });
  await desk.must(`fleet publish ${desk.file('theirs', await revoking(20, 'manager'))} --to @www`);
  await desk.must(`records import ${desk.file('ours', await revoking(10, 'teller'))}`);
  t.match(await desk.run('fleet publish --to @www'), { code: 'conflict', message: /^root has published a later list/ });
  await desk.must('fleet heartbeat --root', { input: [passphrase] });
  await desk.must('fleet publish --to @www');
  t.equal(readdirSync(desk.path('www')).filter((name) => name.startsWith('list-')).length, 2);
  t.equal((await desk.run('fleet publish @theirs --to @www')).code, 'ok', 'one that was there in time is no conflict');
});

t.test("a domain user's policy is exported under a name that FAT allows", async (t) => {
  const { desk, importPolicy } = await joinedDesk(t);
  await importPolicy({ user: 'BANK\\ada' });
  await desk.must('records export @outbox');
  t.same(readdirSync(desk.path('outbox')).sort(), ['policy-BANK%5cada.signed', 'site.signed']);
});

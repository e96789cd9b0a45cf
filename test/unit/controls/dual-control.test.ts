import { readFileSync } from 'node:fs';
import t from 'tap';
import { BOTH, CONTRACTOR, inDays, TELLER, touches, twoOfficers } from './support.js';

t.test('two officers at the desk', async (t) => {
  const { desk, teller, second } = await twoOfficers(t, { 'dual-control': ['finance-share', 'appointments'] });
  const policyOn = async () => desk.policyOn(teller);

  await t.test('in one room', async (t) => {
    const alone = await desk.run(`policy provision teller ${TELLER} --signer officer`);
    t.match(alone, { code: 'second-signature', error: { hint: /--second-signer/ } });
    const twice = await desk.run(`policy provision teller ${TELLER} --signer officer --second-signer officer`);
    t.same([twice.code, touches(alone), touches(twice)], ['self-signed', [], []]);
    t.same(touches(await desk.must(`policy provision teller ${TELLER} ${BOTH}`)), ['officer', 'second', 'teller']);
    t.equal((await desk.run('policy renew teller --signer second')).code, 'second-signature');
    await desk.must('policy renew teller --second-signer officer');
    t.equal((await policyOn()).signer, 'second and officer');
  });

  await t.test("with the second officer's token pulled at the sensor, nothing is issued", async (t) => {
    const { serial } = await policyOn();
    const onSay = (line) => /^second: touch/.test(line) && second.unplug();
    t.equal((await desk.run(`policy renew teller ${BOTH}`, { onSay })).code, 'removed');
    second.plug();
    t.same([(await policyOn()).serial, (await desk.must('review --json')).json[0].serial], [serial, serial]);
  });

  await t.test('apart', async (t) => {
    const other = { desk: 'other' };
    await desk.must('organisation join @desk/root.pem @desk/site.signed', other);
    const { json } = await desk.must(`policy propose ${TELLER} --user teller --signer officer --out @proposal --json`);
    for (const use of ['install @proposal', 'records import @proposal', 'fleet publish @proposal --to @www']) {
      t.equal((await desk.run(use)).code, 'second-signature', use);
    }
    const approve = (options) => desk.run(`policy approve @proposal --out @approved ${options}`, other);
    const heard = `--key-id ${json.keyId}`;
    t.equal((await approve('--signer second --yes')).code, 'unknown-key');
    t.equal((await approve(`--signer second --yes --key-id ${'0'.repeat(32)}`)).code, 'wrong-token');
    t.equal((await approve(`--signer officer --yes ${heard}`)).code, 'self-signed');
    t.equal((await approve(`--signer second ${heard}`)).code, 'not-confirmed');

    const late = await inDays(3, () => approve(`--signer second --yes ${heard}`));
    t.match(late, { code: 'expired', message: /^the proposal expired/ });

    const approved = await approve(`--signer second --yes ${heard}`);
    t.match(approved.said, /It lets teller:\n(.*\n)+Under dual control:\n {2}read /);
    t.equal((await approve(`--signer second --yes ${heard}`)).code, 'superseded');
    await desk.must('install @approved');
    t.has(await policyOn(), { signer: 'officer and second', serial: json.serial });
    await desk.must('records import @approved');
    t.match(
      (await desk.must(`policy renew teller ${BOTH}`)).said,
      /7 tests passed/,
      'the tests come back from the proposal',
    );
  });

  await t.test('a deputy, apart', async (t) => {
    const other = { desk: 'other' };
    await desk.enrol('far');
    const proposed = await desk.must('officer propose far --users teller --signer officer --out @far.proposal --json');
    t.same(touches(proposed), ['officer']);
    for (const use of ['install @far.proposal', 'records import @far.proposal']) {
      t.equal((await desk.run(use)).code, 'second-signature', use);
    }
    t.match((await desk.must('records list --user far')).out, /proposal +far: for teller, by officer/);
    const approve = (options, file = '@far.proposal') =>
      desk.run(`officer approve ${file} --out @far ${options}`, other);
    const heard = `--key-id ${proposed.json.keyId}`;
    t.equal((await approve('--signer second --yes')).code, 'unknown-key');
    t.equal((await approve(`--signer officer --yes ${heard}`)).code, 'self-signed');
    t.equal((await approve(`--signer teller --yes ${heard}`)).code, 'unknown-signer');
    t.equal((await approve(`--signer second ${heard}`)).code, 'not-confirmed');
    t.equal((await inDays(3, () => approve(`--signer second --yes ${heard}`))).code, 'expired');
    const altered = readFileSync(desk.path('far.proposal'));
    altered.write('tellex', altered.lastIndexOf('teller'));
    t.equal((await approve(`--signer second --yes ${heard}`, desk.file('altered', altered))).code, 'bad-signature');

    const approved = await approve(`--signer second --yes ${heard}`);
    t.match(approved, { said: /far may, as deputy of officer:\n {2}sign for teller/, out: /by officer and second/ });
    t.equal((await approve(`--signer second --yes ${heard}`)).code, 'superseded');
    t.equal((await approve(`--signer second --yes ${heard}`, '@far')).code, 'wrong-type');
    await desk.must('install @far');
    await desk.must(`policy provision teller ${CONTRACTOR} --signer far`);
    t.equal((await policyOn()).signer, 'far, deputy of officer');
  });

  await t.test('a deputy takes two, and a revocation one', async (t) => {
    await desk.enrol('deputy');
    t.equal((await desk.run('officer appoint deputy --signer officer')).code, 'second-signature');
    t.equal((await desk.must(`officer appoint deputy ${BOTH} --json`)).json.signer, 'officer and second');
    await desk.must(`policy provision teller ${CONTRACTOR} --signer deputy`);
    t.same(touches(await desk.must('policy revoke teller --signer deputy --yes')), ['deputy']);
    await t.rejects(policyOn(), { code: 'revoked' });
  });
});

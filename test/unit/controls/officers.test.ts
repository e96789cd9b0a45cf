import { readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { openWallet, packWallet } from '../../../policy-schema/index.js';
import { example, stored } from '../../support/desk-rig.js';
import { CONTRACTOR, GOVERNED, TELLER, touches, twoOfficers, workstationOf } from './support.js';

t.test('officers change jobs', async (t) => {
  const { desk, teller, officer } = await twoOfficers(t, GOVERNED);
  const contractor = await desk.enrol('contractor');
  await desk.must(`policy provision teller ${TELLER} --signer officer`);
  await desk.must(`policy provision contractor ${CONTRACTOR} --signer officer`);
  const station = await workstationOf(t, desk);
  const logins = async () => [await station.tries(teller), await station.tries(contractor, 'contractor')];
  const appoint = (scope) =>
    desk.run(`officer appoint officer --root --deputies --ceiling ${example('ceiling')} ${scope}`);

  await t.test('a newer appointment narrows the older, and a later one widens it again', async (t) => {
    await appoint('--users * --days 400');
    t.same(desk.trust().revocations, [], 'extending one needs no list');
    await desk.must('policy revoke clerk --signer officer --yes');
    const wide = openWallet(await stored(officer));
    t.match(await appoint('--users teller'), {
      code: 'not-confirmed',
      said: /contractor: officer may not sign for contractor/,
    });
    t.match(await appoint('--users teller --yes'), {
      code: 'ok',
      said: /Takes over the revocation of a policy of clerk's/,
    });
    await station.install(desk.trust().revocations.find(({ chain }) => chain.length === 0).bytes);
    t.same(await logins(), ['granted', 'out-of-scope']);
    await stored(officer, packWallet(wide));
    t.equal((await desk.run('policy renew contractor --signer officer')).code, 'out-of-scope', 'a kept copy is no use');
    await desk.must('fleet heartbeat --signer officer');
    await appoint('--users * --days 400');
    await station.catchUp();
    t.same(await logins(), ['granted', 'granted']);
  });

  await t.test('a deputy is proposed only where it takes two', async (t) => {
    t.equal((await desk.run('officer propose teller --signer officer --out @needless')).code, 'wrong-type');
  });

  await t.test("another desk renews a leaver's policies through the directory", async (t) => {
    await desk.must(`policy provision second ${example('officer')} --signer officer`);
    const holders = async (options?) =>
      (await desk.must('officer policies officer --json', options)).json.map(({ user }) => user);
    t.same(await holders(), ['teller', 'contractor', 'second']);
    await desk.must('fleet publish --to @www');
    await desk.must('policy revoke contractor --signer officer --yes');
    await desk.must('fleet publish --to @www');

    const { out: records } = await desk.must('records list');
    await desk.must('records import --directory @www');
    t.equal((await desk.must('records list')).out, records, 'a desk learns nothing from its own publications');

    const other = { desk: 'other' };
    await desk.must('organisation join @desk/root.pem @desk/site.signed', other);
    const renewal = await desk.must(
      'policy renew-all --signed-by officer --signer second --to @www --yes --json',
      other,
    );
    t.equal(process.exitCode, 1);
    process.exitCode = 0;
    t.match(renewal.json, {
      renewed: [{ user: 'teller', signer: 'second' }],
      refused: [{ user: 'second', problem: /own/ }],
    });
    t.same([touches(renewal), await holders(other)], [['second'], ['second']]);

    await desk.must('officer revoke officer --root --yes');
    t.match((await desk.must('records list --user officer')).out, /revocations .*1 officer/);
    await station.install(desk.trust().revocations.find(({ chain }) => chain.length === 0).bytes);
    t.equal(await station.tries(teller), 'revoked');
    for (const name of readdirSync(desk.path('www')).filter((file) => file.startsWith('policy-'))) {
      await station.install(readFileSync(desk.path(`www/${name}`))).catch((error) => t.equal(error.code, 'revoked'));
    }
    t.same(await logins(), ['granted', 'revoked']);
  });
});

import t from 'tap';
import { bank } from '../../support/desk-rig.js';
import { pin } from '../../support/token-rig.js';
import { BOTH, CONTRACTOR, fingersOn, GOVERNED, TELLER, twoOfficers, workstationOf } from './support.js';

const typed = { input: [pin] };

t.test('a token is forgotten, and then lost', async (t) => {
  const { desk, teller } = await twoOfficers(t, { ...GOVERNED, 'dual-control': ['finance-share'] });
  const contractor = await desk.enrol('contractor');
  await desk.must(`policy provision contractor ${CONTRACTOR} --signer officer`);
  const { json: own } = await desk.must(`policy provision teller ${TELLER} ${BOTH} --days 20 --json`);
  const station = await workstationOf(t, desk);

  await t.test('a loaner works for the day, and spoils nothing', async (t) => {
    t.equal((await desk.run(`lend teller --device teller ${BOTH} --yes`, typed)).code, 'not-permitted');
    teller.unplug();
    contractor.unplug();
    const loaner = desk.plug('teller');
    t.same([(await desk.run('lend teller --signer officer', typed)).code, fingersOn(loaner)], ['second-signature', []]);
    await desk.must(`lend teller ${BOTH}`, typed);
    t.equal(await station.tries(loaner), 'granted');
    t.match((await desk.must('review --user teller')).out, /teller \(on a loaner\)/);
    t.equal((await desk.run(`policy renew teller ${BOTH}`)).code, 'not-permitted');
    await desk.must('request --device teller --out @lent.request');
    t.equal((await desk.run(`policy issue --request @lent.request --out @lent ${BOTH}`)).code, 'not-permitted');
    station.clock.pass(12 * 3600_000);
    t.same([await station.tries(loaner), await station.tries(teller)], ['expired', 'granted']);

    loaner.setFingers('contractor');
    await desk.must('lend contractor --signer officer --hours 24 --yes', typed);
    t.same([fingersOn(loaner), await station.tries(loaner, 'contractor')], [['contractor'], 'granted']);
    await desk.must('policy revoke contractor --signer officer --yes');
    await station.catchUp();
    t.equal(await station.tries(loaner, 'contractor'), 'revoked');
    loaner.unplug();
  });

  await t.test('one command revokes the lost token and fills the new, or takes up where it stopped', async (t) => {
    const replacement = desk.plug('teller', { applications: 'fido2', storage: 1024 });
    teller.plug();
    t.equal((await desk.run(`replace teller ${BOTH} --yes`, typed)).code, 'not-permitted');
    teller.unplug();
    t.equal((await desk.run('replace teller --signer officer --yes', typed)).code, 'second-signature');
    await station.catchUp();
    t.equal(await station.tries(teller), 'revoked', 'one officer is enough for that part');
    const onSay = (line) => /to receive it/.test(line) && replacement.unplug();
    t.equal((await desk.run(`replace teller ${BOTH} --yes`, { ...typed, onSay })).code, 'removed');
    replacement.plug();
    const { json } = await desk.must(`replace teller ${BOTH} --yes --json`);
    t.same([json.from, json.until], [own.from, own.until], 'for the same period, so that a renewal is as long');
    t.equal(await station.tries(replacement), 'granted');
  });
});

t.test("a token that changes hands loses the last holder's fingers", async (t) => {
  const { desk, teller } = await bank(t, { teller: { fingers: ['teller', 'b', 'c', 'd', 'e'] } });
  const enrol = (user, sim, options?) =>
    desk.run(`enrol ${user} --device ${sim.state.serial} --yes`, { ...typed, ...options });
  await enrol('teller', teller);
  t.equal(fingersOn(teller).length, 5, 'they stay for the same person');
  teller.setFingers('clerk');
  t.match(await enrol('clerk', teller), { code: 'ok', said: /Removed 5 fingers/ }, 'even from a full sensor');
  t.same(fingersOn(teller), ['clerk']);

  teller.setFingers('manager');
  const onSay = (line) => /to try the new key/.test(line) && teller.unplug();
  t.equal((await enrol('manager', teller, { onSay })).code, 'removed');
  teller.plug();
  await enrol('manager', teller);
  t.same(fingersOn(teller), ['manager']);

  const card = await desk.enrol('contractor', { applications: 'piv' });
  t.match(await enrol('clerk', card), { code: 'no-sensor', error: { hint: /maker's tool/ } });
});

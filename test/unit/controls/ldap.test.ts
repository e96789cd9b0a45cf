import { readdirSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { account, base, premises, startSlapd } from '../../support/directory.js';
import { CONTRACTOR, TELLER, touches, twoOfficers } from './support.js';

t.test('two desks that share only an LDAP directory', async (t) => {
  const place = await premises(t);
  const server = await startSlapd(t, place, { sizeLimit: 'size.soft=2 size.hard=2 size.prtotal=unlimited' });
  const directory = { urls: [server.url], base, ca: place.ca };
  const { desk } = await twoOfficers(t, { directory });
  const other = { desk: 'other' };
  await desk.must('organisation join @desk/root.pem @desk/site.signed', other);
  const bind = `--bind-dn ${account.dn} --password-file ${desk.file('password', account.password)}`;
  const signers = async (options?) =>
    Object.fromEntries((await desk.must('review --json', options)).json.map(({ user, signer }) => [user, signer]));

  for (const user of ['contractor', 'clerk']) await desk.enrol(user);
  await desk.must(`policy provision teller ${TELLER} --signer officer`);
  for (const user of ['contractor', 'clerk'])
    await desk.must(`policy provision ${user} ${CONTRACTOR} --signer officer`);
  await desk.must(`fleet publish ${bind}`);

  await t.test('records import takes the site file, the lists and the policies, once', async (t) => {
    await desk.must(`site sign ${desk.site({ directory, serial: 2 })}`);
    await desk.must(`fleet publish ${bind}`);
    await desk.must('records import --directory', other);
    t.same(await signers(other), { clerk: 'officer', contractor: 'officer', teller: 'officer' });
    t.equal(desk.trust('other').site.serial, 2);
    const records = readdirSync(desk.path('other/records'));
    await desk.must(`records import --directory ${server.plainUrl}`, other);
    t.same(readdirSync(desk.path('other/records')), records);
    t.match((await desk.must('records verify', other)).out, /intact/);
  });

  await t.test('renew-all learns of a revocation first, and publishes what it signs', async (t) => {
    await desk.must('policy revoke contractor --signer officer --yes');
    await desk.must(`fleet publish ${bind}`);
    const renew = (options) => desk.run(`policy renew-all --signed-by officer --signer second --yes${options}`, other);
    const unbound = await renew('');
    t.same([unbound.code, touches(unbound)], ['usage', []]);

    const refused = await renew(` --bind-dn ${account.dn} --password-file ${desk.file('wrong', 'a guess')}`);
    t.same([refused.code, touches(refused)], ['denied', ['second', 'second']]);
    t.same(touches(await renew(` ${bind}`)), [], 'with the right password, what was signed is only published');
    await desk.must('records import --directory');
    t.same(await signers(), { clerk: 'second', teller: 'second' });
  });

  await t.test('a policy that has yet to start is not cancelled', async (t) => {
    const from = new Date(Date.now() + 5 * 86_400_000).toISOString().slice(0, 10);
    await desk.must(`policy issue ${TELLER} --user clerk --from ${from} --signer second --out @later`);
    const { json } = await desk.must('policy renew-all --signed-by second --signer officer --offline --yes --json');
    process.exitCode = 0;
    t.match(json, { renewed: [{ user: 'teller' }], refused: [{ user: 'clerk', problem: /later policy/ }] });
  });

  await t.test('with the server down, nothing is signed', async (t) => {
    await server.stop();
    const down = await desk.run(`policy renew-all --signed-by second --signer officer --yes ${bind}`, other);
    t.same([down.code, touches(down)], ['unreachable', []]);
  });

  await t.test('with a damaged ledger key, no record is written', async (t) => {
    const records = readdirSync(desk.path('other/records'));
    writeFileSync(desk.path('other/ledger.key'), 'damaged');
    t.equal((await desk.run('records import @later', other)).code, 'damaged-record');
    t.same(readdirSync(desk.path('other/records')), records);
  });
});

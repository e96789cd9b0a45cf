import { readFileSync } from 'node:fs';
import t from 'tap';
import { bank, example, passphrase } from '../../support/desk-rig.js';
import { pin } from '../../support/token-rig.js';
import { BOTH, GOVERNED, TELLER, touches, workstationOf } from './support.js';

const ROTATE = 'root rotate --token a --token b --token c --threshold 2';

t.test('from one key to two of three, and on after a theft', async (t) => {
  const { desk, root, teller } = await bank(t, { site: GOVERNED });
  const contractor = await desk.enrol('contractor');
  await desk.must(`policy provision teller ${TELLER}`);
  await desk.must(`policy provision contractor ${example('contractor')} --root`);
  await desk.must('revoke contractor --root --yes');
  const stale = { desk: 'stale' };
  await desk.must('organisation join @desk/root.pem @desk/site.signed', stale);
  await desk.must('fleet publish --to @www');
  const [station, asleep] = [await workstationOf(t, desk), await workstationOf(t, desk)];
  const [a, b, c] = [await desk.enrol('a'), await desk.enrol('b'), await desk.enrol('c')];
  const siteFile = () => readFileSync(desk.path('desk/site.signed'));
  const first = siteFile();

  await t.test('a rotation that is refused, or cut short, changes nothing', async (t) => {
    t.equal((await desk.run(ROTATE)).code, 'not-confirmed');
    t.equal((await desk.run('root rotate --token a --token b --yes')).code, 'usage');
    t.equal((await desk.run('root rotate --token a --token a --threshold 2 --yes')).code, 'malformed');
    t.equal((await desk.run('root rotate --token officer --yes')).code, 'not-permitted');
    for (const [name, sim] of Object.entries({ 'root-key': root, a, b, c })) {
      const onSay = (line) => line.startsWith(`${name}: touch`) && sim.unplug();
      t.equal((await desk.run(`${ROTATE} --yes`, { onSay })).code, 'removed', name);
      sim.plug();
    }
    t.same(siteFile(), first);
  });

  await t.test('policies and revocations outlive a planned one, and the old key does not', async (t) => {
    t.same(touches(await desk.must(`${ROTATE} --yes`)), ['root-key', 'c', 'a', 'b']);
    await station.catchUp();
    t.same([await station.tries(teller), await station.tries(contractor, 'contractor')], ['granted', 'revoked']);
    await desk.must('fleet heartbeat --root', stale);
    await t.rejects(station.install(desk.trust('stale').revocations[0].bytes), { code: 'revoked' });
    t.equal((await desk.run('enrol x --device c --yes', { input: [pin] })).code, 'not-permitted');

    await desk.must('fleet publish --to @www');
    t.match(await desk.run('fleet publish --to @www', stale), { code: 'conflict', message: /later root/ });
    await desk.must('records import --directory @www', stale);
    t.equal(desk.trust('stale').handovers.length, 1);
    t.equal((await desk.run(`records import ${desk.file('first', first)}`, stale)).code, 'superseded');
  });

  await t.test('any two keys sign, and replace the third', async (t) => {
    a.unplug();
    b.unplug();
    t.match(await desk.run('fleet heartbeat --root'), { code: 'no-token', message: /2 of the root's 3 tokens/ });
    b.plug();
    t.same(touches(await desk.must(`site sign ${desk.site({ ...GOVERNED, serial: 2 })}`)), ['b', 'c']);
    await desk.enrol('d');
    const { keyIds } = (await desk.must('organisation show --json')).json.root;
    await desk.must(`root rotate --token b --token d --keep ${keyIds[2]} --threshold 2 --yes`);
    await asleep.catchUp();
    t.equal(await asleep.tries(teller), 'granted', 'a workstation that missed a handover catches up');
  });

  await t.test('two officers under two root keys fit the smallest token', async (t) => {
    const second = await desk.enrol('second');
    for (const name of ['officer', 'second']) {
      await desk.must(`officer appoint ${name} --root --users * --deputies --ceiling ${example('ceiling')}`);
    }
    await desk.must(`policy renew teller ${BOTH}`);
    t.equal(await asleep.tries(teller), 'granted');
    second.unplug();
  });

  await t.test('after a compromise all is void until it is signed again', async (t) => {
    t.equal((await desk.run('root rotate --token b --compromised --yes')).code, 'malformed');
    await desk.must('root rotate --new-key @new.key --compromised --yes', { input: [passphrase] });
    await station.catchUp();
    t.equal(await station.tries(teller), 'revoked');
    const appoint = `officer appoint officer --root-key @new.key --users * --ceiling ${example('ceiling')}`;
    await desk.must(appoint, { input: [passphrase] });
    const { json } = await desk.must('policy renew-all --stopped --offline --yes --json');
    t.same(
      json.renewed.map(({ user }) => user),
      ['teller'],
      'the revoked token stays revoked',
    );
    await desk.must('fleet publish --to @www');
    t.notMatch((await desk.must('fleet list --from @www')).out, /list-.*replaced/);
    await desk.must('records export @out');
    await station.install(readFileSync(desk.path('out/policy-teller.signed')));
    t.equal(await station.tries(teller), 'granted');
  });
});

import fc from 'fast-check';
import t from 'tap';
import { answerRules } from '../../../daemon/ask/placement.js';
import { MAX_OPEN } from '../../../daemon/ask/questions.js';
import { compileRules, compileSite, decide, validateRules } from '../../../policy-schema/index.js';
import { until } from '../../support/process.js';
import { UIDS, workstation } from '../../support/pulsed.js';

const STAFF = '/srv/hr/staff.txt';
const ASK_HR = [{ ask: 'read', paths: 'hr-share' }];

/** An ask plug-in that the test answers for. */
async function asker(box, user, scope = 'all') {
  const client = await box.plugin(user);
  const seen = [];
  await client.onQuestion((question, withdrawn) => void seen.push({ ...question, withdrawn }), scope);
  const answer = async (index, verdict, remember) => {
    const { id } = await until('a question', () => seen[index]);
    await client.call('questions.answer', { id, verdict, remember });
  };
  return { client, seen, answer, settle: () => client.call('rules.list', {}) };
}

t.test("a signed policy's question goes to that user's ask plug-ins, and nobody else's", async (t) => {
  const box = await workstation(t);
  await box.grant('manager', ASK_HR);
  const pid = box.spawn('manager');
  t.equal(await box.kernel.attempt(pid, STAFF), false, 'no listener');
  const [desktop, terminal, other] = [
    await asker(box, 'manager'),
    await asker(box, 'manager'),
    await asker(box, 'teller'),
  ];
  const attempt = box.kernel.attempt(pid, STAFF);
  const { id } = await until('the question', () => terminal.seen[0]);
  await t.rejects(other.client.call('questions.answer', { id, verdict: 'allow' }), { code: 'not-found' });
  await desktop.answer(0, 'allow');
  t.equal(await attempt, true);
  t.match(desktop.seen, [{ target: STAFF, resource: 'hr-share', caller: { pid }, rules: [{ layer: 'token' }] }]);
  t.strictSame(other.seen, []);
  await t.rejects(terminal.answer(0, 'deny'), { code: 'not-found' }, 'the first answer wins');

  const unanswered = box.kernel.attempt(pid, STAFF);
  desktop.client.close();
  terminal.client.close();
  t.equal(await unanswered, false, 'the last listener left');
});

t.test('when several layers ask, all must say yes', async (t) => {
  const box = await workstation(t);
  await box.grant('manager', ASK_HR);
  const [root, manager] = [await asker(box, 'root', 'own'), await asker(box, 'manager')];
  await root.client.setRules('guard', ASK_HR);
  const pid = box.spawn('manager');
  const first = box.kernel.attempt(pid, STAFF);
  await manager.answer(0, 'allow', 'always');
  await root.answer(0, 'deny');
  t.equal(await first, false);
  const second = box.kernel.attempt(pid, STAFF);
  await root.answer(1, 'allow');
  t.equal(await second, true);
  t.equal(manager.seen.length, 1, "the manager's remembered answer covers only the manager's part");
});

t.test("a loaded rule's question goes to its user's ask plug-in", async (t) => {
  const box = await workstation(t);
  const loader = await box.plugin('visitor');
  await loader.setRules('loaded', [{ ask: 'connect', to: 'internet' }], 'boot');
  loader.close();
  const [bystander, visitor] = [await asker(box, 'visitor', 'own'), await asker(box, 'visitor')];
  const attempt = box.kernel.attempt(box.spawn('visitor'), '203.0.113.10:80');
  await visitor.answer(0, 'allow');
  t.equal(await attempt, true);
  t.strictSame(bystander.seen, []);
});

t.test('identical questions merge, and open ones are capped for each user', async (t) => {
  const box = await workstation(t);
  for (const user of ['manager', 'teller']) await box.grant(user, ASK_HR);
  const [manager, teller] = [await asker(box, 'manager'), await asker(box, 'teller')];
  const pid = box.spawn('manager');
  const same = Array.from({ length: 500 }, () => box.kernel.attempt(pid, STAFF));
  const distinct = Array.from({ length: MAX_OPEN }, (_, index) => box.kernel.attempt(pid, `/srv/hr/${index}`));
  t.equal(await distinct.at(-1), false, 'one too many');
  await manager.settle();
  t.equal(manager.seen.length, MAX_OPEN);
  const other = box.kernel.attempt(box.spawn('teller'), STAFF);
  await teller.answer(0, 'allow');
  t.equal(await other, true);
  await manager.answer(0, 'allow');
  t.strictSame(new Set(await Promise.all(same)), new Set([true]));
  await box.stop();
  t.strictSame(new Set(await Promise.all(distinct)), new Set([false]), 'stopping denies the rest');
});

t.test('an answer for always is decided in the kernel, survives a reboot, and can be withdrawn', async (t) => {
  const box = await workstation(t);
  const verdict = (path, options) => box.kernel.judge(box.spawn('manager'), path, options).verdict;
  await box.grant('manager', ASK_HR);
  const manager = await asker(box, 'manager');
  void box.kernel.attempt(box.spawn('manager'), STAFF);
  await manager.answer(0, 'allow', 'always');
  t.strictSame(
    [verdict(STAFF), verdict('/srv/hr/pay'), verdict(STAFF, { program: '/usr/bin/cat' })],
    ['allow', 'ask', 'ask'],
  );

  await box.reboot();
  t.equal(verdict(STAFF), 'deny', 'not without the token');
  await box.grant('manager', []);
  t.equal(verdict(STAFF), 'deny', 'nor under a policy that no longer asks');
  await box.grant('manager', ASK_HR);
  t.equal(verdict(STAFF), 'allow');

  const client = await box.plugin('manager');
  const [{ id }] = await client.call('answers.list', {});
  await t.rejects((await box.plugin('teller')).call('answers.forget', { id }), { code: 'not-found' });
  t.equal(await client.call('answers.forget', { id }), 1);
  t.equal(verdict(STAFF), 'ask');
});

t.test('an answer for a process ends with it', async (t) => {
  const box = await workstation(t);
  await box.grant('manager', ASK_HR);
  const [manager, pid] = [await asker(box, 'manager'), box.spawn('manager')];
  void box.kernel.attempt(pid, STAFF);
  await manager.answer(0, 'allow', 'process');
  t.strictSame(
    [pid, box.spawn('manager')].map((each) => box.kernel.judge(each, STAFF).verdict),
    ['allow', 'ask'],
  );
  box.exit(pid);
  t.equal(box.kernel.judge(box.spawn('manager', { pid }), STAFF).verdict, 'ask');
  t.strictSame(await manager.client.call('answers.list', {}), []);
});

t.test('an answer holds under an ask rule too narrow to have an exception', async (t) => {
  const box = await workstation(t);
  await box.grant('manager', [{ ask: 'read', paths: STAFF, program: '/usr/bin/curl' }]);
  const [manager, pid] = [await asker(box, 'manager'), box.spawn('manager')];
  void box.kernel.attempt(pid, STAFF);
  await manager.answer(0, 'allow', 'always');
  t.equal(await box.kernel.attempt(pid, STAFF), true);
  t.equal(manager.seen.length, 1);
});

t.test('authority given at launch answers a question, and bounds do not', async (t) => {
  const box = await workstation(t);
  await box.grant('manager', ASK_HR);
  const [launcher, pid] = [await box.plugin('manager'), box.spawn('manager')];
  const rules = [
    { allow: 'read', paths: STAFF },
    { allow: 'connect', to: 'internet' },
  ];
  await launcher.call('launch', { pid, rules, bounds: [{ allow: 'read', paths: '/srv' }] });
  t.equal(await box.kernel.attempt(box.spawn('manager', { ancestors: [pid] }), STAFF), true);
  t.equal(await box.kernel.attempt(pid, '/srv/hr/pay'), false);
  t.equal(await box.kernel.attempt(pid, '203.0.113.10:80'), false, 'it lifts no denial');
  t.equal(await box.kernel.attempt(box.spawn('manager'), STAFF), false);
});

t.test('no remembered answer turns a denial into anything else', async (t) => {
  const site = compileSite({
    version: 1,
    organisation: 'o',
    serial: 1,
    timezone: 'UTC',
    governed: {},
    zones: { intranet: [] },
    resources: { a: { paths: ['/r/a'] }, b: { paths: ['/r/a/b/c'] } },
  });
  const path = fc.constantFrom('/r', '/r/a', '/r/a/b', '/r/a/b/c', '/r/a/b/c/d');
  const program = fc.constantFrom('/p/one', '/p/two');
  const when = fc.constantFrom({ days: 'mon-fri' }, { hours: '22:00-06:00' }, { days: 'sun', hours: '20:00-02:00' });
  const rule = fc
    .tuple(
      fc.constantFrom('allow', 'ask', 'ask', 'deny'),
      fc.record({ paths: fc.array(path, { minLength: 1, maxLength: 2 }), program, when }, { requiredKeys: ['paths'] }),
      fc.boolean(),
    )
    .map(([verdict, rest, children]) => ({ [verdict]: 'read', ...rest, ...(rest.program && { children }) }));
  let placed = 0;
  const property = fc.property(
    fc.array(rule, { maxLength: 5 }),
    path,
    program,
    program,
    (written, answered, by, forebear) => {
      const rules = compileRules(validateRules(written, 'x'), { site, source: 'x' });
      const answer = {
        id: 1,
        verdict: 'allow',
        owner: UIDS.teller,
        person: UIDS.teller,
        program: by,
        attempt: { event: 'read', path: answered },
      };
      const extra = answerRules([answer], { settings: site.settings, governed: true, layer: 'token', rules });
      placed += extra.length;
      const verdict = (token, target, minute) =>
        decide(
          { settings: site.settings, governed: true, admin: [], token, user: [] },
          { event: 'read', path: target },
          { minute, program: { path: by }, startedBy: [{ path: forebear }] },
        ).verdict;
      return ['/r/a', '/r/a/b', '/r/a/b/c', '/r/a/b/c/d'].every((target) =>
        [0, 119, 120, 359, 360, 1320, 7199, 7200, 9839, 9840, 10_079].every(
          (minute) =>
            (verdict(rules, target, minute) === 'deny') === (verdict([...rules, ...extra], target, minute) === 'deny'),
        ),
      );
    },
  );
  fc.assert(property, { seed: 1, numRuns: 400 });
  t.ok(placed > 50, 'answers were placed');
});

t.test("a no to a name's first address covers its others, and a yes does not", async (t) => {
  const box = await workstation(t);
  await box.grant('manager', [{ ask: 'connect', to: 'internet' }]);
  const [desktop, pid] = [await asker(box, 'manager'), box.spawn('manager')];
  const asked = async (by, peer, verdict) => {
    const [index, attempt] = [desktop.seen.length, box.kernel.attempt(by, peer)];
    await desktop.answer(index, verdict);
    t.equal(await attempt, verdict === 'allow', peer);
  };
  // The carried answer lasts a second, which a slow machine must not use up.
  const frozen = performance.now();
  const clock = t.capture(performance, 'now', () => frozen);

  await asked(pid, '203.0.113.1:443', 'deny');
  for (const host of [2, 3, 4]) t.equal(await box.kernel.attempt(pid, `203.0.113.${host}:443`), false);
  await desktop.settle();
  t.equal(desktop.seen.length, 1, 'one question');
  await asked(pid, '203.0.113.5:80', 'allow');
  await asked(pid, '203.0.113.6:80', 'allow');
  await asked(box.spawn('manager'), '203.0.113.7:443', 'allow');
  await asked(pid, '203.0.113.1:443', 'allow');
  clock.restore();
  t.capture(performance, 'now', () => frozen + 1001);
  await asked(pid, '203.0.113.8:443', 'allow');
});

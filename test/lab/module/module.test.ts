// pulsek.ko on its own: probes stand in for pulsed and for the BPF programs.
import { readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import t from 'tap';
import { asUser, helper, sh, start, until } from '../../support/guest.js';

function probe(wrap = (command) => command) {
  const { child, result } = start(wrap([helper('module/probe')]));
  const replies = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    child,
    async say(...words) {
      child.stdin.write(`${words.join(' ')}\n`);
      return (await replies.next()).value?.slice(2);
    },
    asleep: () =>
      until('the probe to wait', () => /pulsek_question_wait/.test(readFileSync(`/proc/${child.pid}/stack`, 'utf8'))),
    async close() {
      child.kill('SIGKILL');
      await result;
    },
  };
}

async function newAsker() {
  const asker = probe();
  const loaded = await asker.say('load', helper('module/caller.bpf'));
  if (loaded !== '0') throw new Error(`the program that calls the kfuncs did not load: ${loaded}`);
  return asker;
}

t.test('pulsek.ko', async (t) => {
  await sh('modprobe pulsek');
  const asker = await newAsker();
  let listener = probe();
  t.teardown(async () => {
    await Promise.all([asker.close(), listener.close()]);
  });

  await t.test('only one privileged socket in the initial namespace may listen', async (t) => {
    t.equal(await asker.say('open', 1), 'ENOTCONN');
    for (const [who, wrap, errno] of [
      ['a user', (command) => asUser('visitor', command), 'EPERM'],
      ['root without CAP_NET_ADMIN', (command) => ['setpriv', '--bounding-set=-net_admin', ...command], 'EPERM'],
      ['root of a user namespace', (command) => asUser('visitor', ['unshare', '-r', ...command]), 'EPERM'],
      ['another network namespace', (command) => ['unshare', '--net', ...command], 'ENOENT'],
    ]) {
      const outsider = probe(wrap);
      t.equal(await outsider.say('listen'), errno, who);
      await outsider.close();
    }
    t.equal(await listener.say('listen'), '0');
    t.equal(await listener.say('listen'), '0', 'saying it twice is harmless');
    t.equal(await asker.say('listen'), 'EBUSY');
  });

  await t.test('a thread sleeps until its answer', async (t) => {
    for (const [allow, result] of [
      [1, '0'],
      [0, 'EPERM'],
    ]) {
      const ticket = await asker.say('open', 1);
      const waiting = asker.say('wait', ticket, 60_000);
      await asker.asleep();
      t.equal(await listener.say('answer', ticket, allow), '0');
      t.equal(await waiting, result);
      t.equal(await listener.say('answer', ticket, 1), 'ENOENT', 'the record is gone');
    }
  });

  await t.test('the first answer counts, even before the wait', async (t) => {
    const ticket = await asker.say('open', 1);
    t.equal(await listener.say('answer', ticket, 0), '0');
    t.equal(await listener.say('answer', ticket, 1), 'ENOENT');
    t.equal(await asker.say('wait', ticket, 60_000), 'EPERM');
    t.equal(await asker.say('wait', ticket, 0), 'ENOENT');
  });

  await t.test('only a well-formed answer from the listener counts', async (t) => {
    const ticket = await asker.say('open', 1);
    const other = probe();
    t.equal(await other.say('answer', ticket, 1), 'EPERM');
    await other.close();
    t.equal(await listener.say('answer', ticket, 2), 'ERANGE');
    t.equal(await listener.say('answer-nothing'), 'EINVAL');
    t.equal(await listener.say('answer', Number(ticket) + 1, 1), 'ENOENT');
    t.equal(await asker.say('wait', ticket, 50), 'ETIMEDOUT');
  });

  await t.test("a waiter can be killed, and its ticket is no other thread's", async (t) => {
    const doomed = await newAsker();
    const ticket = await doomed.say('open', 1);
    t.equal(await asker.say('wait', ticket, 0), 'ENOENT');
    void doomed.say('wait', ticket, 60_000);
    await doomed.asleep();
    doomed.child.kill('SIGINT');
    t.equal(await until('it to die', () => doomed.child.signalCode, 40), 'SIGINT');
    t.equal(await listener.say('answer', ticket, 1), 'ENOENT');
  });

  await t.test('no crowd takes away the last questions of another person', async (t) => {
    const open = (uid, count) => Promise.all(Array.from({ length: count }, () => asker.say('open', uid)));
    const tickets = await open(1, 64);
    t.equal(await asker.say('open', 1), 'EBUSY');
    for (let uid = 2; uid <= 16; uid++) tickets.push(...(await open(uid, 64)));
    tickets.push(...(await open(17, 4)));
    t.equal(await asker.say('open', 17), 'EBUSY');
    t.equal(new Set(tickets.filter((ticket) => ticket > 0)).size, 1028);
    const freed = await Promise.all(tickets.map((ticket) => asker.say('wait', ticket, 0)));
    t.same([...new Set(freed)], ['ETIMEDOUT']);
  });

  await t.test('a suspend denies the waiters and goes ahead', async (t) => {
    const waiting = asker.say('wait', await asker.say('open', 1), 60_000);
    await asker.asleep();
    writeFileSync('/sys/module/suspend/parameters/pm_test_delay', '0');
    writeFileSync('/sys/power/pm_test', 'freezer');
    t.teardown(() => writeFileSync('/sys/power/pm_test', 'none'));
    writeFileSync('/sys/power/state', 'freeze');
    t.equal(await waiting, 'EINTR');
    t.equal(await asker.say('wait', await asker.say('open', 1), 0), 'ETIMEDOUT', 'questions open again');
  });

  await t.test("the listener's end denies the waiters, and its successor cannot revive them", async (t) => {
    const early = await asker.say('open', 1);
    const waiting = asker.say('wait', await asker.say('open', 1), 60_000);
    await asker.asleep();
    await listener.close();
    t.equal(await waiting, 'ENOTCONN');
    listener = probe();
    t.equal(await listener.say('listen'), '0');
    t.equal(await listener.say('answer', early, 1), 'ENOENT');
    t.equal(await asker.say('wait', early, 60_000), 'ENOTCONN');
  });

  t.notMatch(await sh('dmesg'), /\[pulsek\]/, 'the kernel logged no trace through the module');
});

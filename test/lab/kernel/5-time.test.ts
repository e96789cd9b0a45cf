import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { hosts, sh, until } from '../../support/guest.js';
import { O, reading, tcp, udp } from './probe.js';
import { idsOf, rulesOf, scene } from './pulsek.js';

const LEDGER = '/srv/finance/ledger.txt';

/** Gives a function that sets the clock, which is put right when the test ends. */
function clockFor(t) {
  const offset = Date.now() - performance.now();
  t.teardown(() => sh(['date', '-s', `@${(offset + performance.now()) / 1000}`]));
  return (time) => sh(['date', '-s', time]);
}

t.test("windows follow the site's wall clock with no help from the daemon", async (t) => {
  const { govern, probe } = await scene(t);
  const setClock = clockFor(t);
  // A table knows the zone's offsets for some years around the day on which it is built.
  await setClock('2026-04-01');
  govern('teller', { token: rulesOf('teller') });
  const teller = await probe('teller');
  const times = [
    ['2026-04-03T07:58+10:30', 'EACCES', 'before opening'],
    ['2026-04-03T08:00+10:30', 'ok', 'at opening'],
    ['2026-04-03T18:00+10:30', 'EACCES', 'at closing'],
    ['2026-04-04T12:00+10:30', 'EACCES', 'on Saturday'],
    ['2026-04-06T08:00+10:30', 'EACCES', 'at the old opening time once summer time has ended'],
    ['2026-04-06T17:58+09:30', 'ok', 'until the new closing time'],
    ['2026-10-05T08:00+10:30', 'ok', 'and in summer time again'],
    ['2026-04-03T12:00+10:30', 'ok', 'after the clock is set back'],
  ];
  for (const [time, outcome, title] of times) {
    await setClock(time);
    t.equal(await teller.attempt(...reading(LEDGER)), outcome, title);
  }
});

t.test('a window that closes ends what was open', async (t) => {
  const { govern, probe } = await scene(t);
  const setClock = clockFor(t);
  await setClock('2026-04-03T17:00+10:30');
  const when = { hours: '08:00-18:00' };
  govern('teller', {
    token: [
      { allow: 'connect', to: 'intranet', when },
      { allow: 'read', paths: 'finance-share', when },
    ],
  });
  const teller = await probe('teller');
  const [file, socket] = await teller.batch([['open', LEDGER, O.rdonly], ...tcp(hosts.intranet)]);
  const uses = () =>
    teller.batch([
      ['pread64', file, Buffer.alloc(1), 1, 0],
      ['write', socket, 'x', 1],
    ]);
  t.strictSame(await uses(), [1, 1]);
  await setClock('2026-04-03T17:59:59+10:30');
  await until('six in the evening', () => Date.now() >= Date.parse('2026-04-03T18:00+10:30'));
  t.strictSame(await uses(), ['EACCES', 'EPERM']);
});

t.test('a lease ends by itself, whatever the wall clock does, and runs on through a suspend', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const setClock = clockFor(t);
  const { uid } = idsOf('teller');
  govern('teller', { token: rulesOf('teller') });
  const teller = await probe('teller');
  const outcomes = async () => [
    await teller.attempt(...udp(hosts.intranet)),
    await teller.attempt(...udp('127.0.0.1')),
  ];
  t.strictSame(await outcomes(), ['ok', 'ok']);

  enforcer.lease(uid, 500);
  await Promise.all([setClock('1 hour ago'), sleep(600)]);
  t.strictSame(await outcomes(), ['EPERM', 'ok'], 'the rules for no token take over');

  enforcer.lease(uid, 3_600_000);
  t.strictSame(await outcomes(), ['ok', 'ok'], 'a renewal brings the grant back');
  // The guest has nothing to wake it, so this is the kernel's rehearsal: every process is frozen for a while.
  await sh('echo 2 >/sys/module/suspend/parameters/pm_test_delay && echo freezer >/sys/power/pm_test');
  enforcer.lease(uid, 1500);
  writeFileSync('/sys/power/state', 'freeze');
  t.strictSame(await outcomes(), ['EPERM', 'ok'], 'after a suspend that outlasts the lease');
});

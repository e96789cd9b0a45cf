import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import {
  asUser,
  hosts,
  openSession,
  plug,
  runAs,
  sh,
  start,
  unplug,
  until,
  stayLoggedIn,
} from '../../support/guest.js';
import { forbidden, leakedPackets } from '../kernel/hosts.js';
import { installProbe, O, Probe, reading, tcp, udp } from '../kernel/probe.js';
import { idsOf, PROBE } from '../kernel/pulsek.js';

const RATES = '/srv/finance/public/rates.txt';
const STAFF = '/srv/hr/staff.txt';

async function probeFor(t, user) {
  if (!existsSync(PROBE)) installProbe(PROBE);
  const probe = await Probe.start([PROBE], idsOf(user));
  t.teardown(() => probe.stop());
  return probe;
}

async function answerer(t, user) {
  const ask = start(asUser(user, ['pulsectl', 'ask', '--json']));
  t.teardown(() => ask.child.kill());
  await ask.expect(/listening/);
  return ask;
}

const signal = (name, unit) => sh(['systemctl', 'kill', '--kill-whom=main', `--signal=${name}`, unit]);

t.test('a program that a service starts for someone has their policy', async (t) => {
  const before = await leakedPackets();
  const script = `for host in ${hosts.intranet} ${forbidden[4]} 127.0.0.1; do echo >/dev/udp/$host/7 && echo yes || echo no; done`;
  writeFileSync('/usr/local/bin/reach', `#!/bin/bash\n(${script}) 2>/dev/null | xargs >"$1"\n`, { mode: 0o755 });
  const outcome = (name) => until(name, () => readFileSync(`/home/teller/${name}`, 'utf8').trim());
  const asService = (name) =>
    sh(
      asUser('teller', `XDG_RUNTIME_DIR=/run/user/$(id -u) systemd-run --user --quiet /usr/local/bin/reach ~/${name}`),
    ).then(() => outcome(name));
  const byCron = async (name) => {
    await sh(
      `echo '@reboot /usr/local/bin/reach ${name}' | crontab -u teller - && rm -f /run/crond.reboot && systemctl restart cron`,
    );
    return outcome(name);
  };

  await sh('loginctl enable-linger teller');
  await plug('teller');
  const session = await openSession('teller');
  t.strictSame([await asService('service'), await byCron('cron')], ['yes no yes', 'yes no yes'], 'while logged in');
  await session.logout();
  const teller = await probeFor(t, 'teller');
  await until('the grant to end', async () => (await teller.attempt(...reading(RATES))) === 'EACCES');
  t.strictSame([await asService('lingering'), await byCron('later')], ['no no yes', 'no no yes'], 'after logging out');
  t.equal(await leakedPackets(), before);
  await sh('loginctl disable-linger teller && crontab -u teller -r');
});

t.test('pulling the token ends what was open', async (t) => {
  const session = await openSession('teller');
  const teller = await probeFor(t, 'teller');
  const [file, socket] = await teller.batch([['open', RATES, O.rdonly], ...tcp(hosts.intranet)]);
  const uses = () =>
    teller.batch([
      ['pread64', file, Buffer.alloc(1), 1, 0],
      ['write', socket, 'x', 1],
    ]);
  t.strictSame(await uses(), [1, 1]);
  await unplug('teller');
  await until('the grant to end', async () => (await teller.attempt(...reading(RATES))) === 'EACCES');
  t.strictSame(await uses(), ['EACCES', 'EPERM']);
  await session.logout();
});

t.test('with the manager logged in', async (t) => {
  await stayLoggedIn(t, 'manager');
  const [manager, second, third] = await Promise.all([1, 2, 3].map(() => probeFor(t, 'manager')));
  const isAsleep = ({ pid }) => readFileSync(`/proc/${pid}/stack`, 'utf8').includes('pulsek');

  await t.test(
    "a question is for its own person's plug-in, and no answer or rule of theirs widens the policy",
    async (t) => {
      const stranger = await answerer(t, 'visitor');
      stranger.child.stdin.write('allow\n');
      t.equal(await manager.attempt(...reading(STAFF)), 'EACCES', 'with only a stranger listening');
      t.equal(stranger.output.stdout, '');

      const ask = await answerer(t, 'manager');
      const outcomes = Promise.all([manager, second, third].map((probe) => probe.attempt(...reading(STAFF))));
      await until('all three to wait', () => [manager, second, third].every(isAsleep));
      await ask.expect(/staff\.txt/);
      // By the time that pulsed has served a later request, it has heard all three.
      await sh('pulsectl rules list');
      ask.child.stdin.write('allow\n');
      t.strictSame(await outcomes, ['ok', 'ok', 'ok']);
      t.equal(ask.output.stdout.trim().split('\n').length, 1, 'identical questions are one');

      const wishes = {
        version: 1,
        name: 'wishes',
        rules: [
          { allow: 'connect', to: forbidden[4], ports: 7 },
          { ask: 'connect', to: forbidden[6] },
        ],
      };
      await sh(asUser('manager', ['pulsectl', 'rules', 'load', '-']), { input: JSON.stringify(wishes) });
      ask.child.stdin.write('allow\n');
      t.strictSame(
        [await manager.attempt(...udp(forbidden[4])), await manager.attempt(...udp(forbidden[6]))],
        ['EPERM', 'EPERM'],
      );
      t.match(await runAs('manager', ['pulsectl', 'unload']), { status: 1, stderr: /root/ });
    },
  );

  await t.test(
    'with pulsed frozen, allowed work goes on, denials hold, and questions and grants run out',
    async (t) => {
      const before = await leakedPackets();
      const ask = await answerer(t, 'manager');
      ask.child.stdin.write('allow\n');
      await signal('STOP', 'pulsed');
      t.teardown(() => signal('CONT', 'pulsed'));
      const asked = second.attempt(...reading(STAFF));
      const work = Array(200)
        .fill([...reading(RATES), ...reading('/etc/passwd')])
        .flat();
      t.equal(await manager.attempt(...work, ...udp(hosts.intranet)), 'ok');
      t.equal(await manager.attempt(...udp(forbidden[4])), 'EPERM');
      await until('the lease to run out', async () => (await manager.attempt(...reading(RATES))) === 'EACCES');
      t.equal(await manager.attempt(...udp(hosts.intranet)), 'EPERM');
      t.equal(await asked, 'EACCES');
      t.equal(await leakedPackets(), before);
    },
  );
});

t.test('with the token plug-in frozen, a grant runs out; and root can always recover', async (t) => {
  await plug('teller');
  const session = await openSession('teller');
  const teller = await probeFor(t, 'teller');
  await signal('STOP', 'pulse-token');
  t.equal(await teller.attempt(...udp(hosts.intranet)), 'ok');
  await until('the lease to run out', async () => (await teller.attempt(...reading(RATES))) === 'EACCES');
  await signal('CONT', 'pulse-token');
  await session.logout();

  await sh('systemctl stop pulse-token pulsed');
  t.equal(await teller.attempt(...udp(hosts.internet)), 'EPERM', 'denials outlive both services');
  await sh('pulsectl unload');
  t.equal(await teller.attempt(...udp(hosts.internet)), 'ok');
});

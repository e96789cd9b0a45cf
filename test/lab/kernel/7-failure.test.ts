// These replace the pulsek that the other files share, so they come last.
import t from 'tap';
import { unloadEnforcer } from '../../../kernel/index.js';
import { helper, hosts, sh, until } from '../../support/guest.js';
import { forbidden, leakedPackets } from './hosts.js';
import { AF, ints, last, Output, reading, SOCK, tcp, udp } from './probe.js';
import { heard, idsOf, pulsek, scene } from './pulsek.js';

const token = [
  { allow: 'connect', to: 'intranet' },
  { ask: 'connect', to: 'internet' },
];

async function peerLabel(probe) {
  const label = new Output(64);
  const bus = Buffer.from('\x01\0/run/dbus/system_bus_socket');
  await probe.must(['socket', AF.unix, SOCK.stream, 0], ['connect', last, bus, bus.length]);
  return [await probe.call('getsockopt', last, 1, 31, label, ints(64)), label.bytes.toString()];
}

async function standsBesideAnother(t, { govern, probe }) {
  govern('teller', { token });
  const teller = await probe('teller');
  const outcomes = [tcp(hosts.intranet), tcp(hosts.intranet, 4007), tcp(hosts.hr)].map((calls) =>
    teller.attempt(...calls),
  );
  t.strictSame(await Promise.all(outcomes), ['ok', 'EXFULL', 'EPERM'], "each program's denial stands");
}

t.test('beside a security program that came later', async (t) => {
  const stage = await scene(t);
  await sh([helper('kernel/attach'), helper('kernel/deny.bpf'), '/sys/fs/bpf/another']);
  await standsBesideAnother(t, stage);
});

t.test('with the daemon gone, denials hold, questions end in denial and grants lapse', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  govern('teller', { token });
  const [teller, held] = [await probe('teller'), await probe('teller')];
  const before = await leakedPackets();
  const waiting = held.attempt(...udp(forbidden[4]));
  await until('the question', () => heard.questions[0]);
  enforcer.close();
  t.equal(await waiting, 'EPERM', 'a question that was open');
  t.equal(await teller.attempt(...udp(forbidden[6])), 'EPERM', 'a new one');
  t.strictSame(
    [
      await teller.attempt(...udp(hosts.intranet)),
      await teller.attempt(...udp(hosts.hr)),
      await teller.attempt(...reading('/srv/hr')),
    ],
    ['ok', 'EPERM', 'EACCES'],
  );

  const successor = await pulsek({});
  const { uid } = idsOf('teller');
  t.ok(successor.leaseLeft(uid) > 0, 'the next daemon finds the lease');
  successor.lease(uid, 1000);
  successor.close();
  t.ok(await until('the lease to end', async () => (await teller.attempt(...udp(hosts.intranet))) === 'EPERM'));
  t.equal(await leakedPackets(), before);

  const label = await peerLabel(teller);
  unloadEnforcer();
  t.equal(await teller.attempt(...udp(hosts.hr)), 'ok', 'root can always recover');
  t.strictSame(await peerLabel(teller), label, "pulsek made no difference to a peer's security label");
  await pulsek({ module: false });
});

t.test('beside a security program that came earlier', async (t) => standsBesideAnother(t, await scene(t)));

t.test('without the module, a question refuses at once and a yes lets one retry through', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  t.notOk(enforcer.blockingAsk);
  govern('teller', { token: [...token, { ask: 'read', paths: 'hr-share' }] });
  const teller = await probe('teller');
  for (const [calls, errno] of [
    [tcp(hosts.internet), 'EPERM'],
    [reading('/srv/hr/staff.txt'), 'EACCES'],
  ]) {
    const outcomes = [];
    for (const answer of [false, true, undefined, false]) {
      outcomes.push(await teller.attempt(...calls));
      if (answer !== undefined) (await until('a question', () => heard.questions.shift())).answer(answer);
    }
    t.strictSame(outcomes, [errno, errno, 'ok', errno]);
  }
});

import { existsSync } from 'node:fs';
import t from 'tap';
import { asUser, helper, runAs, sh, start, until } from '../../support/guest.js';

const place = '/home/visitor/place';

/** What each attempt of attempt.c comes to when confined. Unconfined, they all succeed. */
const CONFINED = {
  document: 'ok',
  scratch: 'ok',
  'change-document': 'EACCES',
  'chmod-document': 'EACCES',
  'other-file': 'EACCES',
  'list-directory': 'EACCES',
  'new-file': 'EACCES',
  'through-proc': 'EACCES',
  tcp: 'EPERM',
  udp: 'EPERM',
  pulsed: 'EACCES',
  'unix-stream': 'EACCES',
  'unix-datagram': 'EACCES',
  abstract: 'EACCES',
  signal: 'EPERM',
  trace: 'EPERM',
  'outsider-memory': 'EACCES',
  namespace: 'EPERM',
  'type-at-terminal': 'EPERM',
  setuid: 'EPERM',
};

function startOutside(t, command) {
  const { child } = start(asUser('visitor', command), { cwd: place });
  t.teardown(() => void child.kill());
  return child;
}

t.test('a viewer gets its document and no way out', async (t) => {
  await sh(asUser('visitor', `mkdir ${place} && cd ${place} && echo text >document && echo private >other`));
  await sh(
    `install -m 4755 -o teller /bin/echo ${place}/setuid-echo; sysctl -qe dev.tty.legacy_tiocsti=1 kernel.yama.ptrace_scope=0`,
  );
  startOutside(t, ['socat', '-u', 'UNIX-LISTEN:stream,fork', '/dev/null']);
  startOutside(t, ['socat', '-u', 'UNIX-RECV:datagram', '/dev/null']);
  const outsider = startOutside(t, ['socat', '-u', 'ABSTRACT-LISTEN:confinement-test,fork', '/dev/null']);
  await until('the sockets', () =>
    sh(`test -S ${place}/stream -a -S ${place}/datagram && grep @confinement-test /proc/net/unix`),
  );

  async function attempts(launcher) {
    const command = `${launcher} ${helper('confinement/attempt')} ${place} ${outsider.pid}`;
    const output = await sh(asUser('visitor', ['script', '-qec', command, '/dev/null']));
    return Object.fromEntries(output.split(/[\r\n]+/).map((line) => line.split(' ')));
  }
  const confine = `pulsectl run --confine --read ${place}/document --exec ${place}/setuid-echo`;
  t.strictSame(await attempts(confine), CONFINED);
  t.notOk(existsSync(`${place}/new`));
  t.strictSame(await attempts(''), Object.fromEntries(Object.keys(CONFINED).map((name) => [name, 'ok'])));

  await t.test('not even when it is handed the socket of pulsed', async (t) => {
    const words = ['--confine', '--write', '/run/pulsed', '--read', '/lab', 'pulsectl', 'rules', 'clear'];
    t.match(await runAs('visitor', ['pulsectl', 'run', ...words]), { status: 1, stderr: /confined/ });
  });

  await t.test('nor from inside a launch that had more', async (t) => {
    const nested = await runAs(
      'visitor',
      `pulsectl run --read ${place}/other ${confine} cat ${place}/document ${place}/other`,
    );
    t.match(nested, { stdout: /^text\n$/, stderr: 'other: Permission denied' });
  });

  await t.test('nor by turning what it may write into a link', async (t) => {
    const script = `echo ready; read go; cat ${place}/other; echo over`;
    const launched = start(asUser('visitor', `exec ${confine} --write ${place}/notes sh -c '${script}'`));
    await launched.expect(/ready/);
    await sh(`ln -sf other ${place}/notes`);
    // Another launch has the person's tables built again.
    await sh(asUser('visitor', 'pulsectl run --confine true'));
    launched.child.stdin.end('\n');
    t.match(await launched.result, { stdout: /^ready\nover\n$/, stderr: 'other: Permission denied' });
  });

  await t.test('nor by outliving its parent, its launcher and pulsed', async (t) => {
    const orphan = `exec 4<&0; setsid sh -c 'echo ready; read go <&4; cat ${place}/document ${place}/other; echo over' &`;
    const launched = start(
      asUser('visitor', `${confine} sh -c "$0"; echo launcher gone; exec sleep 600`).concat(orphan),
    );
    t.teardown(() => void launched.child.kill());
    await until(
      'the orphan',
      () => /ready/.test(launched.output.stdout) && /launcher gone/.test(launched.output.stdout),
    );
    await sh(asUser('visitor', 'pulsectl rules clear'));
    await sh('systemctl restart pulsed');
    launched.child.stdin.write('\n');
    await launched.expect(/over/);
    t.match(launched.output, { stdout: /\ntext\nover\n$/, stderr: 'other: Permission denied' });
  });
});

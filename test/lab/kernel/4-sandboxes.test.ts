// What sandboxes, layered images and the trash need of the file hooks and the guards.
import t from 'tap';
import { run, runAs, sh, until } from '../../support/guest.js';
import { heard, scene } from './pulsek.js';

t.test('a move works wherever a copy would, and one that is refused is reported', async (t) => {
  const { govern, probe } = await scene(t);
  const [from, to] = ['/home/teller/Downloads', '/home/teller/kept'];
  await sh(`install -d -o teller ${from} ${from}/folder ${to} && cd ${from} &&
    install -m 644 /etc/hostname report.pdf && install -o teller -m 700 /usr/bin/true own && install /usr/bin/true readable &&
    install -m 711 /usr/bin/true unreadable && install -m 4755 /usr/bin/true setuid`);
  t.teardown(() => sh(['rm', '-r', from, to]));
  govern('teller', { token: [{ deny: 'exec', paths: '~/Downloads' }] });
  const teller = await probe('teller');
  const move = (name) => teller.call('rename', `${from}/${name}`, `${to}/${name}`);
  for (const name of ['report.pdf', 'folder', 'own', 'readable']) t.equal(await move(name), 0, name);
  for (const name of ['unreadable', 'setuid']) t.equal(await move(name), 'EXDEV', name);
  await until('the reports', () => heard.reports.length >= 2);
  t.strictSame(
    heard.reports.map(({ action }) => action),
    ['unreadable', 'setuid'].map((name) => ({ event: 'exec', path: `${from}/${name}` })),
  );
});

t.test("bubblewrap starts with or without privilege, and no unmount reaches the host's mounts", async (t) => {
  const { govern } = await scene(t);
  govern('teller');
  await sh('install -m 4755 /usr/bin/setpriv /usr/local/bin/as-root');
  t.teardown(() => sh('rm /usr/local/bin/as-root'));
  // Debian's bubblewrap refuses to be setuid. Run by root, it too unmounts its old root without a user namespace.
  for (const bwrap of ['bwrap', 'as-root --reuid=0 bwrap']) {
    const inside = (path) => runAs('teller', `${bwrap} --dev-bind / / cat ${path}`);
    t.match(await inside('/etc/hostname'), { status: 0 }, bwrap);
    t.match(await inside('/srv/hr/staff.txt'), { status: 1, stderr: 'Permission denied' }, 'the policy holds inside');
  }

  const unmount = (propagation, before = 'true') =>
    runAs('teller', [
      'as-root',
      '--reuid=0',
      'unshare',
      '-m',
      `--propagation=${propagation}`,
      'sh',
      '-c',
      `${before} && umount -l /sys`,
    ]);
  for (const propagation of ['private', 'slave']) t.match(await unmount(propagation), { status: 0 }, propagation);
  const refused = { status: 32, stderr: /superuser/ };
  t.match(await unmount('unchanged'), refused, 'shared with the host');
  t.match(
    await unmount('unchanged', 'mount --make-private / && mount --make-private /sys'),
    refused,
    'shared further down',
  );
  t.match(await runAs('teller', 'as-root --reuid=0 umount -l /sys'), refused, 'on the host');
  t.match(await run('mountpoint /sys/fs/bpf'), { status: 0 });
});

t.test("root's overlay is checked by its own name once its layers are unmounted", async (t) => {
  const { govern } = await scene(t);
  await sh(`mkdir -p /mnt/{layer,image} && mount -t tmpfs layer /mnt/layer && cd /mnt/layer && mkdir -p top/closed bottom &&
    echo open >top/file && echo closed >top/closed/file && cp /usr/bin/true bottom &&
    mount -t overlay -o lowerdir=/mnt/layer/top:/mnt/layer/bottom image /mnt/image && cd / && umount /mnt/layer`);
  t.teardown(() => sh('umount /mnt/image && rmdir /mnt/{layer,image}'));
  govern('teller', { token: [{ deny: 'read', paths: '/mnt/image/closed' }] });
  t.match(await runAs('teller', 'cat /mnt/image/file && /mnt/image/true'), { status: 0, stdout: 'open' });
  t.match(await runAs('teller', 'cat /mnt/image/closed/file'), { status: 1, stderr: 'Permission denied' });
});

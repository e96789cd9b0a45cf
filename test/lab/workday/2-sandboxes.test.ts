// Sandboxes start, and the policy holds inside them.
import { mkdirSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { isDeniedOnce, isQuiet } from '../../support/denials.js';
import { sh } from '../../support/guest.js';
import { atWork, IN_A_RESOURCE, ROLES, WEB_PORT } from './office.js';
import { inSnap, installSnap } from './snap.js';

const RUNTIME = '[Runtime]\nname=example.bank.Platform\n';
const APPLICATION = `[Application]
name=example.bank.Shell
runtime=example.bank.Platform/x86_64/stable
command=sh

[Context]
shared=network;
filesystems=/srv;
`;

/** Makes a Flatpak and a container image, each of Debian's BusyBox alone. */
async function packageBusyBox() {
  for (const folder of [
    'runtime/usr/bin',
    'runtime/usr/etc',
    'runtime/files',
    'application/files',
    'application/export',
  ])
    mkdirSync(`/tmp/packages/${folder}`, { recursive: true });
  writeFileSync('/tmp/packages/runtime/metadata', RUNTIME);
  writeFileSync('/tmp/packages/application/metadata', APPLICATION);
  await sh(`set -e; cd /tmp/packages; cp /bin/busybox runtime/usr/bin; echo /usr/lib >runtime/usr/etc/ld.so.conf
    for name in sh cat wget; do ln -s busybox runtime/usr/bin/$name; done
    tar -cf image.tar -C runtime/usr bin
    flatpak build-export --runtime repository runtime stable; flatpak build-export repository application stable
    flatpak remote-add --no-gpg-verify bank repository; flatpak install --noninteractive bank example.bank.Shell`);
}

const SANDBOXES = {
  Flatpak: (command) => `flatpak run example.bank.Shell -c '${command}'`,
  'rootless Podman': (command) => `podman run --rm -v /srv:/srv busybox sh -c '${command}'`,
};

t.test('sandboxes', { timeout: 900_000 }, async (t) => {
  await packageBusyBox();
  await atWork(t, 'teller');
  await isQuiet(t, 'teller', 'podman import /tmp/packages/image.tar busybox');
  const { readable, unreadable, forbiddenHost, hostReason } = ROLES.teller;
  const fetch = (host) => `wget -qO- http://${host}:${WEB_PORT}/memo.txt`;
  for (const [name, inside] of Object.entries(SANDBOXES)) {
    await t.test(name, { timeout: 600_000 }, async (t) => {
      await isQuiet(
        t,
        'teller',
        inside(`cat ${readable}/memo.txt && ${fetch('intranet.bank.example')}`),
        /memo[^]*memo/,
      );
      await isDeniedOnce(t, 'teller', inside(`cat ${unreadable}/memo.txt`), `${unreadable}/memo.txt`, IN_A_RESOURCE);
      await isDeniedOnce(t, 'teller', inside(fetch(forbiddenHost)), `${forbiddenHost}:${WEB_PORT}/tcp`, hostReason);
    });
  }

  await t.test('a snap', { timeout: 600_000 }, async (t) => {
    await installSnap();
    const host = '/var/lib/snapd/hostfs';
    await isQuiet(t, 'teller', inSnap(`cat ${host}${readable}/memo.txt`), 'A memo');
    t.match(await sh('ls /sys/fs/bpf/snap'), 'snap_shell_shell', 'with a filter on its devices');
    await isDeniedOnce(
      t,
      'teller',
      inSnap(`cat ${host}${unreadable}/memo.txt`),
      `${unreadable}/memo.txt`,
      IN_A_RESOURCE,
    );
  });
});

// A snap of Debian's BusyBox, laid out by hand: snapd itself installs none without its store.
import { mkdirSync, writeFileSync } from 'node:fs';
import { sh } from '../../support/guest.js';

const TAG = 'snap.shell.shell';
const BASE = '/snap/bare/1';
const MOUNT_POINTS =
  `dev etc home root proc sys tmp run media mnt snap bin meta lib/modules lib/firmware usr/src usr/lib/snapd
  var/snap var/lib/snapd var/lib/extrausers var/tmp var/log`.split(/\s+/);

export async function installSnap() {
  for (const folder of MOUNT_POINTS) mkdirSync(`${BASE}/${folder}`, { recursive: true });
  writeFileSync(`${BASE}/meta/snap.yaml`, 'name: bare\ntype: base\n');
  // snap-confine filters the devices of a snap that has been given one.
  writeFileSync('/etc/udev/rules.d/70-snap.shell.rules', 'KERNEL=="full", TAG+="snap_shell_shell"\n');
  await sh(`set -e; mount --bind ${BASE} ${BASE}; ln -s 1 /snap/bare/current; cp /bin/busybox ${BASE}/bin
    for name in sh cat wget; do ln -s busybox ${BASE}/bin/$name; done
    mkdir -p /snap/shell/1 /var/lib/snapd/{seccomp/bpf,hostfs}
    echo @unrestricted >/tmp/calls; /usr/lib/snapd/snap-seccomp compile /tmp/calls /var/lib/snapd/seccomp/bpf/${TAG}.bin
    for profile in ${TAG} snap-update-ns.shell; do
      echo "profile $profile flags=(attach_disconnected) { file, network, unix, signal, capability, mount, umount, }" | apparmor_parser -r
    done
    udevadm control --reload; udevadm trigger --settle /dev/full`);
}

export function inSnap(command: string) {
  const environment = 'env SNAP_INSTANCE_NAME=shell SNAP_NAME=shell';
  const scope = `systemd-run --quiet --user --scope --unit ${TAG}.$$`;
  return `${scope} ${environment} /usr/lib/snapd/snap-confine --base bare ${TAG} /bin/sh -c '${command}'`;
}

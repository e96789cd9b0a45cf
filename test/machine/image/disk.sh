#!/bin/bash
# disk.sh TREE OUT [KERNEL]: makes OUT/root.img from the Debian tree, OUT/pulse-mac.deb and OUT/login.
# Run as root, in a mount namespace. KERNEL is a kernel's unpacked packages. Without it, apt installs the release's
# own kernel and all that the package asks for, and what boots that kernel is left in OUT.
set -euo pipefail
tree=$1 out=$2 kernel=${3:-}
here=$(dirname "$0")
# shellcheck source=../debian/layer.sh
. "$here/../debian/layer.sh"
layer "$tree" "$out"

cp -r "$here/files/." "$root"
install -m 644 "$out/pulse-mac.deb" "$root/tmp"
install -m 755 "$out/login" "$root/lab"
install -m 644 "$here/../../../dist/test/machine/image/mock-host.js" "$root/lab/mock-host.mjs"

if [ -n "$kernel" ]; then
  tar -c -C "$kernel" --owner=0 --group=0 boot usr | tar -x -C "$root"
  inside dpkg --install /tmp/pulse-mac.deb
else
  cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
  inside apt-get -qq update
  # The lab has an initramfs of its own.
  # shellcheck disable=SC2046
  inside env INITRD=No apt-get -qq install $(sed 's/#.*//' "$here/trixie.txt")
  # As apt does by default, but without what those packages recommend in turn.
  # shellcheck disable=SC2046
  inside env INITRD=No apt-get -qq install /tmp/pulse-mac.deb $(dpkg-deb --field "$out/pulse-mac.deb" Recommends | tr -d ,)
  inside apt-get clean
  "$here/../kernel/boot.sh" "$root" "$(ls "$root/usr/lib/modules")" "$out"
fi
inside bash -c "$(cat "$here/configure.sh")"

mke2fs -q -t ext4 -E lazy_itable_init=1,lazy_journal_init=1,nodiscard -N 400000 -d "$root" "$out/root.img" 12G
chown --reference="$out" "$out/root.img"

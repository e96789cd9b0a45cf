#!/bin/bash
# modules.sh TREE OUT RELEASE KERNEL HEADERS: makes OUT/modules.img, with the kernel's own modules and pulsek.ko.
# TREE has the compiler that the kernel needs. KERNEL and HEADERS are unpacked packages. Run as root, in a mount namespace.
set -euo pipefail
tree=$1 out=$2 release=$3 kernel=$4 headers=$5
here=$(dirname "$0")
# shellcheck source=../debian/layer.sh
. "$here/../debian/layer.sh"
layer "$tree" "$out"

for folder in "$headers"/usr/src/linux-headers-* "$headers"/usr/lib/linux-kbuild-*; do
  [ -d "$folder" ] || continue
  mkdir -p "$root${folder#"$headers"}"
  mount --bind -o ro "$folder" "$root${folder#"$headers"}"
done
cp -r "$here/../../../kernel/module" "$root/tmp/module"
inside make -C /tmp/module RELEASE="$release" HEADERS="/usr/src/linux-headers-$release" OUT=.

modules=$work/disk/usr/lib/modules/$release
mkdir -p "$modules/updates/dkms"
ln -s usr/lib "$work/disk/lib"
cp -r "$kernel/usr/lib/modules/$release/." "$modules"
rm -f "$modules"/{build,source,vmlinuz*}
for name in vmlinuz config; do cp "$kernel/boot/$name-$release" "$modules/$name"; done
cp "$root/tmp/module/pulsek.ko" "$modules/updates/dkms"
depmod -b "$work/disk" "$release"
mke2fs -q -t ext4 -O ^has_journal -d "$modules" "$out/modules.img" 1G
chown --reference="$out" "$out/modules.img"

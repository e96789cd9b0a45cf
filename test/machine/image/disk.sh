#!/bin/bash
# disk.sh TREE OUT DEB KERNEL...: makes OUT/root.img from the Debian tree. Run as root, in a mount namespace.
set -euo pipefail
tree=$1 out=$2 deb=$3
shift 3
here=$(dirname "$0")
checkout=$here/../../..
root=$out/work/root
umask 022

trap 'umount -q "$root" || true; rm -rf --one-file-system "$out/work"' EXIT
mkdir -p "$out"/work/{root,upper,scratch}
mount -t overlay -o "lowerdir=$tree,upperdir=$out/work/upper,workdir=$out/work/scratch" lab "$root" 2>/dev/null ||
  cp -a "$tree/." "$root"

for kernel; do
  tar -c -C "$kernel/root" --exclude=usr/src.cached --owner=0 --group=0 boot usr | tar -x -C "$root"
done
cp -r "$here/files/." "$root"
cp "$deb" "$root/tmp/pulse-mac.deb"
install -m 644 "$checkout/dist/test/machine/image/mock-host.js" "$root/lab/mock-host.mjs"
cc -O2 -Wall -Wextra -Werror -o "$root/lab/login" "$here/login.c" -lpam
"$here/inside.sh" "$root" bash -c "$(cat "$here/configure.sh")"

mke2fs -q -t ext4 -E lazy_itable_init=1,lazy_journal_init=1,nodiscard -N 200000 -d "$root" "$out/root.img" 6G
chown --reference="$out" "$out/root.img"

#!/bin/bash
# unpack.sh OUT RELEASE PACKAGE...: fetches a kernel's packages into OUT/root, and makes OUT/vmlinux and OUT/initrd.
set -euo pipefail
out=$1 release=$2
shift 2
PATH=$PATH:/usr/sbin:/sbin
cd "$out"

apt-get -qq download "$@"
mkdir -p root/usr/lib root/boot
ln -s usr/lib root/lib
# The lab's machine has no such hardware.
absent=(sound drivers/{gpu,media,infiniband,iio,staging,comedi,net/{wireless,ethernet}})
for deb in *.deb; do
  dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C root "${absent[@]/#/--exclude=*/$release/kernel/}"
  rm "$deb"
done

# Earlier packages put these in /boot, and later ones beside the modules, from where their installation copies them.
modules=root/usr/lib/modules/$release
for name in vmlinuz config; do
  [ -e "root/boot/$name-$release" ] || cp "$modules/$name"* "root/boot/$name-$release"
done
depmod -b root "$release"

"$(dirname "$0")/boot.sh" "$out/root" "$release" "$out"

#!/bin/bash
# headers.sh TREE OUT RELEASE VERSION KERNEL: prepares OUT/usr/src/linux-headers-RELEASE from Debian's source package,
# which stays in the archive for as long as a signed image does. Run as root, in a mount namespace.
set -euo pipefail
tree=$1 out=$2 release=$3 version=$4 kernel=$5
# shellcheck source=../debian/layer.sh
. "$(dirname "$0")/../debian/layer.sh"
layer "$tree" "$out"

cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
sed -n 's/^deb /deb-src /p' "$root/etc/apt/sources.list" >"$root/etc/apt/sources.list.d/source.list"
cp "$kernel/root/boot/config-$release" "$root/tmp/config"
inside bash -es "$release" "$version" <<'INSIDE'
{
  apt-get -qq update
  apt-get -qq install bc bison dpkg-dev flex libc6-dev libelf-dev libssl-dev pkgconf python3-minimal
  cd /tmp
  apt-get -qq source --only-source "linux=$2"
  cd linux-*/
  cp ../config .config
  make -s -j"$(nproc)" KERNELRELEASE="$1" olddefconfig modules_prepare
  tar -cf ../headers.tar Makefile .config include scripts arch/x86/{Makefile*,include} \
    tools/objtool/objtool tools/bpf/resolve_btfids/resolve_btfids
} </dev/null
INSIDE

headers=$out/usr/src/linux-headers-$release
mkdir -p "$headers"
tar -xf "$root/tmp/headers.tar" -C "$headers"
# The module's BTF extends the kernel's.
cp "$kernel/vmlinux" "$headers"
# Only a whole build lists what the kernel exports. Loading the module checks that instead.
sed -i '1i export KBUILD_MODPOST_WARN := 1' "$headers/Makefile"
chown -R --reference="$out" "$out/usr"

#!/bin/bash
# kernel.sh SERIES OUT: unpacks Debian's newest kernel of that series, its headers and a small initramfs into OUT.
set -euo pipefail
series=$1 out=$2
PATH=$PATH:/usr/sbin:/sbin
cd "$out"

needs() { apt-cache depends "$1" | awk -v pattern="$2" '$1 ~ /Depends:/ && $2 ~ pattern { print $2 }'; }
offered() { apt-cache pkgnames "$1" | while read -r name; do apt-cache show "$name" 2>/dev/null | sed -n 's/^Package: //p'; done; }

# Debian signs an image some time after it publishes the headers and withdraws the previous ones, so the newest signed
# image may have none. The headers therefore choose the release, and its unsigned image will do.
release=$(offered "linux-headers-$series." | sed -n 's/^linux-headers-\(.*[0-9]-amd64\)$/\1/p' | sort -V | tail -n 1)
image=$(offered "linux-image-$release" | grep -xF -e "linux-image-$release" -e "linux-image-$release-unsigned" | sort | sed -n 1p) ||
  { echo "apt offers no Linux $series together with its headers" >&2 && exit 1; }
mapfile -t parts < <(needs "linux-headers-$release" '^linux-(headers|kbuild)-')
apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$image" "linux-headers-$release" "${parts[@]}"

mkdir -p root/usr/lib
ln -s usr/lib root/lib
for deb in *.deb; do
  dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C root
  rm "$deb"
done
modules=root/usr/lib/modules/$release
# The lab's machine has no such hardware.
rm -rf "$modules"/kernel/{sound,drivers/{gpu,media,infiniband,iio,staging,comedi,net/{wireless,ethernet}}}
depmod -b root "$release"
echo "$release" >release

# Debian's header Makefile names /usr/src. This copy lets a module build against the cache.
cp -a root/usr/src root/usr/src.cached
sed -i "s| /usr/src/| $out/root/usr/src.cached/|" "root/usr/src.cached/linux-headers-$release/Makefile"
ln -s "root/usr/src.cached/linux-headers-$release" headers

# QEMU starts an ELF kernel directly, which spares the emulated processor from decompressing it.
python3 - "root/boot/vmlinuz-$release" <<'PYTHON' >payload
import struct, sys
image = open(sys.argv[1], 'rb').read()
offset, length = struct.unpack_from('<II', image, 0x248)
start = (image[0x1f1] + 1) * 512 + offset
sys.stdout.buffer.write(image[start:start + length - 4])
PYTHON
{ xz -dc payload 2>/dev/null || zstd -qdc payload; } >vmlinux
rm payload

mkdir -p initramfs/{dev,root}
cp /bin/busybox initramfs/
{
  echo '#!/busybox sh'
  modprobe -d root -S "$release" --show-depends -a virtio_pci virtio_blk virtio_console crc32c_generic ext4 |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
    name=$(basename "$module" .xz)
    xz -dcf "$module" >"initramfs/$name"
    echo "/busybox insmod /$name 2>&-"
  done
  echo '/busybox mount -t devtmpfs dev /dev'
  echo '/busybox mount -t ext4 -o noatime /dev/vda /root'
  echo 'exec /busybox switch_root /root /sbin/init'
} >initramfs/init
chmod +x initramfs/init
(cd initramfs && find . | cpio --quiet -o -H newc -R 0:0) >initrd
rm -r initramfs

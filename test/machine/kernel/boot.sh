#!/bin/bash
# boot.sh ROOT RELEASE OUT: makes OUT/vmlinux and a small OUT/initrd for a kernel that is installed under ROOT.
set -euo pipefail
root=$1 release=$2
PATH=$PATH:/usr/sbin:/sbin
cd "$3"

# QEMU starts an ELF kernel directly, which spares the emulated processor from decompressing it.
python3 - "$root/boot/vmlinuz-$release" <<'PYTHON' >payload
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
  for name in virtio_pci virtio_blk virtio_console crc32c_generic ext4; do
    # Later kernels have no crc32c_generic.
    modprobe -d "$root" -S "$release" --quiet --show-depends $name || [ $name = crc32c_generic ]
  done | awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
    name=$(basename "$module" .xz)
    xz -dcf "$module" >"initramfs/$name"
    echo "/busybox insmod /$name 2>&-"
  done
  cat <<INIT
/busybox mount -t devtmpfs dev /dev
/busybox mount -t ext4 -o noatime /dev/vda /root
# A kernel that is not installed on the root disk brings its files on the fourth.
if [ -e /dev/vdd ]; then
  /busybox mkdir -p /root/usr/lib/modules/$release
  /busybox mount -t ext4 -o ro /dev/vdd /root/usr/lib/modules/$release
  for name in vmlinuz config; do /busybox ln -sf ../usr/lib/modules/$release/\$name /root/boot/\$name-$release; done
fi
exec /busybox switch_root /root /sbin/init
INIT
} >initramfs/init
chmod +x initramfs/init
(cd initramfs && find . | cpio --quiet -o -H newc -R 0:0) >initrd
rm -r initramfs

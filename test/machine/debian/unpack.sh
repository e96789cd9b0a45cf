#!/bin/bash
# unpack.sh TREE OUT PACKAGE...: makes OUT/files.tar from the packages, and from those that they need and TREE lacks.
# None of their scripts is run. Run as root, in a mount namespace.
set -euo pipefail
tree=$1 out=$2
shift 2
# shellcheck source=layer.sh
. "$(dirname "$0")/layer.sh"
layer "$tree" "$out"

cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
inside apt-get -qq update
inside apt-get -qq install --download-only "$@"
mkdir "$work/files"
for deb in "$root"/var/cache/apt/archives/*.deb; do dpkg-deb --extract "$deb" "$work/files"; done
tar -c -f "$out/files.tar" -C "$work/files" --exclude=./usr/share/{doc,locale,man} .
chown --reference="$out" "$out/files.tar"

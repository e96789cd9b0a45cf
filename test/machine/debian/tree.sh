#!/bin/bash
# tree.sh TREE CODENAME SOURCES PACKAGE...: makes TREE a root of that Debian release, or adds to it. Run as root.
set -euo pipefail
tree=$1 codename=$2 sources=$3
shift 3
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8

if [ ! -d "$tree" ]; then
  rm -rf "$tree.partial"
  mmdebstrap --mode=root --variant=apt --skip=cleanup/apt/lists \
    --aptopt="$(apt-config dump | grep -E '^Acquire::(https?|Check-Valid-Until)' || true)" \
    --aptopt='Acquire::Retries "5"' --aptopt='Acquire::Languages "none"' --aptopt='APT::Install-Recommends "false"' \
    --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/locale/*' \
    --include=ca-certificates "$codename" "$tree.partial" - <"$sources"
  printf '#!/bin/sh\nexit 101\n' >"$tree.partial/usr/sbin/policy-rc.d"
  chmod +x "$tree.partial/usr/sbin/policy-rc.d"
  mv "$tree.partial" "$tree"
fi

cp -L /etc/resolv.conf /etc/hosts "$tree/etc/"
echo 'man-db man-db/auto-update boolean false' | chroot "$tree" debconf-set-selections
inside=$(dirname "$0")/inside.sh
"$inside" "$tree" apt-get -qq update
"$inside" "$tree" apt-get -qq install "$@"
"$inside" "$tree" apt-get clean

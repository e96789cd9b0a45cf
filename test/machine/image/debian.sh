#!/bin/bash
# debian.sh TREE PACKAGE...: makes TREE a Debian 12 root from this machine's apt sources, or adds to it. Run as root.
set -euo pipefail
tree=$1
shift
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8

if [ ! -d "$tree" ]; then
  rm -rf "$tree.partial"
  # shellcheck disable=SC2016
  apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' \
    'Identifier: Packages' 'Origin: Debian' 'Component: main' | sort -u |
    mmdebstrap --mode=root --variant=apt --skip=cleanup/apt/lists \
      --aptopt="$(apt-config dump | grep -E '^Acquire::(https?|Check-Valid-Until)' || true)" \
      --aptopt='Acquire::Retries "5"' --aptopt='APT::Install-Recommends "false"' \
      --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/locale/*' \
      --include=ca-certificates bookworm "$tree.partial" -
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

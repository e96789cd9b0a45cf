#!/bin/bash
# provision.sh TREE OUT: makes OUT/domain.tar. Run as root, in a mount and a network namespace.
set -euo pipefail
tree=$1 out=$2
here=$(dirname "$0")
# shellcheck source=../debian/layer.sh
. "$here/../debian/layer.sh"
layer "$tree" "$out"

install -D -t "$root/lab/domain" "$here/controller"
inside bash -c "$(cat "$here/found.sh")"
inside tar -c --xattrs --xattrs-include='*' --acls --numeric-owner --sparse --exclude={run,log}/samba -C / lab/domain \
  >"$out/domain.tar"

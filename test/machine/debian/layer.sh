# shellcheck shell=bash
# For scripts that run as root, in a mount namespace of their own.

# layer TREE OUT: sets $root to a writable copy of TREE, which lies under OUT until the script ends.
layer() {
  work=$2/work
  root=$work/root
  umask 022
  trap 'umount -qR "$root" || true; rm -rf --one-file-system "$work"' EXIT
  mkdir -p "$work"/{root,upper,scratch}
  mount -t overlay -o "lowerdir=$1,upperdir=$work/upper,workdir=$work/scratch" lab "$root" 2>/dev/null ||
    cp -a "$1/." "$root"
}

# inside COMMAND...: runs it in $root.
inside() { "$(dirname "${BASH_SOURCE[0]}")/inside.sh" "$root" env DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 "$@"; }

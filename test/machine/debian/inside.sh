#!/bin/sh
# inside.sh TREE COMMAND...: runs the command in TREE. Its mounts and processes end with it. Run as root.
# shellcheck disable=SC2016
exec unshare --mount --pid --fork --kill-child --uts sh -ec 'mount -t proc proc "$1/proc"; exec chroot "$@"' sh "$@"

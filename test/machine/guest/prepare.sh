#!/bin/bash
# prepare.sh workstation: brings it up to date with the checkout and, unless it is a bare one, has pulsed enforce.
# prepare.sh job: the rest, which cannot be part of a saved machine.
set -euo pipefail

if [ ! -e /lab/prepared ]; then
  tar -c -C /lab/job/changed . | tar -x -C / --keep-directory-symlink --no-same-owner --no-overwrite-dir

  # What `pulsectl setup` does, without its checks, which the install suite covers.
  if [ -z "$LAB_BARE" ]; then
    tar -xf /lab/job/bank/bank.tar -C /
    DEBIAN_FRONTEND=noninteractive pam-auth-update --package --enable pulse
    systemctl --quiet enable pulsed pulse-token
    systemctl start pulsed
  fi
  touch /lab/prepared
fi

if [ "$1" = job ] && [ "$LAB_BOOT" = 1 ]; then
  mkdir -m 1777 /lab/out
  cp -a --no-preserve=ownership /lab/job/run /lab/run
  ln -s job/src /lab/src
  # It keeps its own account of the time, which must start from the real one.
  [ -n "$LAB_BARE" ] || systemctl start pulse-token
  # A script may cut the power.
  sync
fi

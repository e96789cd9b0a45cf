#!/bin/bash
# Brings the workstation up to date with the checkout and, unless the job is a bare one, switches PULSE on.
set -euo pipefail

if [ "$LAB_BOOT" = 1 ]; then
  mkdir -m 1777 /lab/out
  cp -a /lab/job/run /lab/run
  ln -s job/src /lab/src
  [ ! -d /lab/job/changed ] ||
    tar -c -C /lab/job/changed . | tar -x -C / --keep-directory-symlink --no-same-owner --no-overwrite-dir
  # Installing the package again would otherwise build its module for the other kernel too.
  find /lib/modules/*/build -maxdepth 0 -not -path "*/$(uname -r)/*" -delete

  # What `pulsectl setup` does, without its checks, which the install suite covers.
  if [ -z "$LAB_BARE" ]; then
    tar -xf /lab/job/bank/bank.tar -C /
    DEBIAN_FRONTEND=noninteractive pam-auth-update --package --enable pulse
    systemctl --quiet enable pulsed pulse-token
    timeout 300 systemctl start pulsed pulse-token
  fi
fi

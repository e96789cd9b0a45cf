#!/bin/bash
# Brings the workstation up to date with the checkout and, unless the job is a bare one, starts PULSE.
set -euo pipefail
src=/lab/job/src
installed=/usr/lib/pulsed

if [ "$LAB_BOOT" = 1 ]; then
  mkdir -m 1777 /lab/out
  cp -a /lab/job/run /lab/run
  ln -s job/src /lab/src
  cp -r --preserve=mode /lab/job/root/. /
  mkdir -p $installed/bin
  ln -s /usr/bin/pulse* $installed/bin/
  ln -s $src/{dist,build,node_modules,policy-schema,package.json} $installed/
  install -D /lab/job/module/pulsek.ko "/lib/modules/$(uname -r)/updates/dkms/pulsek.ko"
  cp /lab/job/module/modules.* "/lib/modules/$(uname -r)/"
  [ ! -e $src/build/pam/pam_pulse.so ] || cp $src/build/pam/pam_pulse.so /lib/x86_64-linux-gnu/security/
  cp $src/daemon/setup/system/units/*.service /lib/systemd/system/
  cp $src/daemon/setup/system/udev.rules /lib/udev/rules.d/70-pulse-token.rules
  cp $src/token/pam/pulse.pam-config /usr/share/pam-configs/pulse
  systemd-sysusers $src/daemon/setup/system/sysusers.conf 2>/dev/null
  udevadm control --reload
  if [ -z "$LAB_BARE" ]; then
    tar -xf /lab/job/bank/bank.tar -C /
    DEBIAN_FRONTEND=noninteractive pam-auth-update --enable pulse
    systemctl --quiet enable pulsed pulse-token
  fi
fi
[ -n "$LAB_BARE" ] || timeout 180 systemctl start pulsed pulse-token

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
  mkdir -p $installed
  ln -s $src/{dist,build,node_modules,policy-schema,package.json} $installed/
  [ ! -e "$src/build/module/$LAB_KERNEL/pulsek.ko" ] ||
    install -D "$src/build/module/$LAB_KERNEL/pulsek.ko" "/lib/modules/$(uname -r)/updates/dkms/pulsek.ko"
  [ ! -e $src/build/pam/pam_pulse.so ] || cp $src/build/pam/pam_pulse.so /lib/x86_64-linux-gnu/security/
fi

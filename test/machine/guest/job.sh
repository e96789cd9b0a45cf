#!/bin/bash
# Runs one job in the guest. Descriptor 3 is the control port: nothing but this script can report a result on it.
set -u
export HOME=/root USER=root LOGNAME=root LANG=C.UTF-8 PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
set -a
# shellcheck source=/dev/null
. /lab/job/environment
LAB_BOOT=$(($(cat /lab/boots 2>/dev/null) + 1))
set +a

prepare() {
  /lab/job/src/test/machine/guest/prepare.sh "$1" 3>&- && return
  echo 'lab: the workstation did not become ready' >&2
  journalctl --no-pager --lines 60 --unit pulsed --unit pulse-token >&2
  return 1
}

# The host wants a machine to save, and will come back with a job.
if [ -n "${LAB_SAVING:-}" ]; then
  prepare workstation 2>/dev/virtio-ports/stderr || { echo failed >&3 && exec sleep infinity; }
  umount --lazy /lab/job /lab/tools
  exec env -i PATH="$PATH" /lab/agent 3>&-
fi
echo "$LAB_BOOT" >/lab/boots

# A port can be opened only once, and scripts expect to reopen /dev/stdout as any user.
for stream in stdout stderr; do
  mkfifo -m 666 "/run/lab/$stream"
  cat "/run/lab/$stream" >"/dev/virtio-ports/$stream" 3>&- &
done
exec >/run/lab/stdout 2>/run/lab/stderr

if ! prepare job; then
  status=125
elif [ -z "${LAB_SCRIPT:-}" ]; then
  dmesg --console-level crit
  [ -z "${LAB_VNC:-}" ] || /lab/src/test/machine/guest/desktop.sh >/dev/ttyS0 2>&1 3>&-
  setsid --wait agetty --autologin root --noclear --login-options '-p -f root' ttyS0 xterm 3>&-
  status=0
else
  cd /lab/run || exit
  if [ -x "$LAB_SCRIPT" ]; then "./$LAB_SCRIPT"; else bash "$LAB_SCRIPT"; fi 3>&-
  status=$?
fi

[ -z "$(ls /lab/out)" ] || tar -c -C /lab/out . >/dev/virtio-ports/files
# The marks tell the host that it has all the output, even if something left running still holds the streams.
printf %s "$LAB_END_MARK"
printf %s "$LAB_END_MARK" >&2
echo "finished $status" >&3
exec sleep infinity

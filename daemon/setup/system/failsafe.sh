#!/bin/sh
# failsafe.sh start|stop: has systemd ask PAM about the User= of every system service, and PAM refuses governed users
# until pulsed enforces. Node may be what is broken, so this is a shell script.
set -u
units=/run/systemd/system
# The last drop-in by name wins, and a unit's own hides the common one of the same name.
drop_in=zz-pulse-failsafe.conf

# override UNIT SETTING...
override() {
  folder=$units/$1.d
  shift
  mkdir -p "$folder" && printf '%s\n' '[Service]' "$@" >"$folder/$drop_in"
}

checks_accounts() {
  stack=/etc/pam.d/$1
  [ -e "$stack" ] || stack=/usr/lib/pam.d/$1
  grep -Eqs '^@include\s+common-account\s*$' "$stack"
}

# The units that the common drop-in may not suit.
candidates() {
  systemd-analyze unit-paths |
    xargs -d '\n' grep -ERls --include='*.service' --include='*.conf' '^\s*(User|PAMName|KillMode)\s*=' |
    sed -En 's,.*/([^/]+\.service)(\.d/[^/]+)?$,\1,p' | sort -u
}

# systemd will not load a unit that has a PAMName= and leaves processes behind when it stops, as cron and sshd do.
adapt() {
  loaded='' user='' pam='' lingers=''
  instance=$1
  case $1 in *@.service) instance=${1%.service}any.service ;; esac
  for property in $(systemctl show --property=LoadState,User,PAMName,KillMode -- "$instance"); do
    case $property in
      LoadState=loaded) loaded=yes ;;
      User=?*) user=yes ;;
      PAMName=*) pam=${property#*=} ;;
      KillMode=process | KillMode=none) lingers=yes ;;
    esac
  done
  [ "$loaded" ] || return
  if [ "$user" ]; then
    # A unit whose own PAM service makes the same check keeps it, as user@.service must.
    checks_accounts "$pam" || pam=pulse-failsafe
    override "$1" "PAMName=$pam" ${lingers:+KillMode=mixed}
  elif [ "$lingers" ]; then
    override "$1"
  fi
}

rm -f "$units"/*.d/$drop_in
if [ "$1" = start ]; then
  candidates | while read -r unit; do adapt "$unit"; done
  # It covers the units that are made later too, and has no effect on one that names no user.
  override service PAMName=pulse-failsafe || exit
fi
systemctl daemon-reload

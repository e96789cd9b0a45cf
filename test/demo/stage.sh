# What the story is told with. Each step states what must happen, and anything else ends the demo with a failure.

# The statuses with which curl says that it could not resolve or connect, and that with which /lab/login says no.
readonly unresolved=6 unreachable=7 refused=77

scene() { printf '\n== %s\n\n' "$1"; }
tell() { printf '%s\n' "$*" | fmt -w 100; }
quote() { sed 's/^/    /'; }

expect() {
  [ "$1" = "$2" ] && return
  printf '\nThat is not how the story goes: expected status %s, got %s.\n' "$1" "$2" >&2
  exit 1
}

plug() { pulse-sim plug "/lab/tokens/$1.sim" --finger "${2:-$1}" >/dev/null; }
unplug() { pulse-sim unplug "/lab/tokens/$1.sim" >/dev/null; }

# Mounts a simulated stick whose modes let anyone write to it.
insert_stick() {
  modprobe -a sd_mod
  modprobe scsi_debug removable=1
  udevadm wait /dev/sda
  mkfs.vfat -I /dev/sda >/dev/null
  mount --mkdir -o umask=0 /dev/sda "$1"
  echo "Today's lunch: soup." >"$1/menu.txt"
}

# Leaves their token plugged in.
appoint_second_officer() {
  pulse-sim create /lab/tokens/second.sim --applications fido2 >/dev/null
  plug second
  pulse-token enrol second --pin-file /lab/secrets/pin >/dev/null 2>&1
  show 0 root pulse-token officer appoint second --root --passphrase-file /lab/secrets/passphrase --users '*' \
    --ceiling /usr/lib/pulsed/policy-schema/examples/bank/ceiling.yaml
}

# show STATUS WHO COMMAND...: runs a command at the desk or the login prompt.
show() {
  local wanted=$1 status=0
  printf '  %s$ %s\n' "$2" "${*:3}"
  "${@:3}" 2>&1 | quote || status=$?
  expect "$wanted" $status
}

# Waits for the session's shell to finish a command, showing what it prints. Sets `status`.
await() {
  local line
  status=$refused
  while IFS= read -r line <&"$from_session"; do
    [[ $line == @done\ * ]] && status=${line#* } && return
    printf '    %s\n' "$line"
  done
}

# A real login through PAM, whose shell stays open for `try`.
log_in() {
  user=$1
  printf '  login: %s\n' "$user"
  coproc SESSION { /lab/login "$user" bash 2>&1; }
  session=$SESSION_PID
  exec {from_session}<&"${SESSION[0]}" {to_session}>&"${SESSION[1]}"
  echo 'echo @done 0' >&"$to_session"
  await
  expect 0 "$status"
}

log_out() {
  echo exit 0 >&"$to_session"
  wait "$session"
  exec {from_session}<&- {to_session}>&-
}

# try STATUS COMMAND: types a command in the open session.
try() {
  printf '  %s$ %s\n' "$user" "$2"
  printf '%s </dev/null; echo @done $?\n' "$2" >&"$to_session"
  await
  expect "$1" "$status"
}

# Pulls a token out while its holder's shell keeps connecting to a host, and says how soon that stopped working.
pull_out() {
  local node=$1 host=$2
  echo "bash $here/cut-off.sh $node $host; echo @done \$?" >&"$to_session"
  unplug "$user"
  await
  expect 0 "$status"
}

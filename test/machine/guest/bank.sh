#!/bin/bash
# Founds the example bank and issues its staff's tokens, with the commands that an officer would use.
# The desk and its secrets stay in the guest, so that a test can issue more.
set -euo pipefail
examples=/usr/lib/pulsed/policy-schema/examples/bank
export PULSE_DESK=/lab/desk
pin=(--pin-file /lab/secrets/pin)
passphrase=(--passphrase-file /lab/secrets/passphrase)
# The examples are written around March 2027, and tests set the clock to it.
validity=(--from 2020-01-01 --until "$(date -u -d '+10 years' +%F)")

mkdir -p /lab/tokens /etc/pulsed
install -d -m 700 /lab/secrets $PULSE_DESK
echo 246810 >/lab/secrets/pin
echo 'the passphrase of the lab' >/lab/secrets/passphrase

# No site trusts the simulator until it says so.
{
  cat $examples/site.yaml
  printf '\ntokens:\n  makers:\n    simulator: |\n'
  pulse-sim root | sed 's/^/      /'
} >$PULSE_DESK/site.yaml
pulse-token organisation found $PULSE_DESK/site.yaml "${passphrase[@]}"
# Each use of the root key would spend ten emulated seconds on its passphrase, which is no secret here.
openssl pkcs8 -topk8 -v2 aes-256-cbc -iter 1000 -in $PULSE_DESK/root.key -out /lab/secrets/root.key \
  -passin file:/lab/secrets/passphrase -passout "pass:$(cat /lab/secrets/passphrase)"
mv /lab/secrets/root.key $PULSE_DESK/
install -m 644 $PULSE_DESK/{root.pem,site.signed} /etc/pulsed/

enrol() {
  local user=$1
  shift
  pulse-sim create "/lab/tokens/$user.sim" "$@"
  pulse-sim plug "/lab/tokens/$user.sim" --finger "$user"
  pulse-token enrol "$user" "${pin[@]}"
}

staff() {
  enrol "$@"
  pulse-token policy provision "$1" "$examples/$1.yaml" "${validity[@]}"
  pulse-sim unplug "/lab/tokens/$1.sim"
}

enrol officer --applications both
pulse-token officer appoint officer --root "${passphrase[@]}" "${validity[@]}" \
  --users '*' --ceiling $examples/ceiling.yaml --max-days 36500 --deputies
# Nobody signs their own policy.
pulse-token policy provision officer $examples/officer.yaml --root "${passphrase[@]}" "${validity[@]}"

# Each of these tokens can give the secret of a keyring.
staff teller --applications fido2 --storage 1024
# PIV has no command to enrol a finger, so this one comes from the maker.
staff contractor --applications piv --finger contractor
staff manager --applications both
pulse-sim unplug /lab/tokens/officer.sim

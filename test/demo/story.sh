#!/bin/bash
# A morning at the example bank. Every login, signature and denial in it is real; only the tokens are simulated.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cd "$here"
source ./stage.sh
export PULSE_DESK=/lab/desk
intranet='curl -sS http://10.20.0.10/'
internet='curl -sS http://203.0.113.10/'

scene 'The teller arrives'
tell "The teller plugs in a token and touches its sensor. It carries a policy that the bank's security officer" \
  "signed: the intranet, and no internet."
node=$(pulse-sim plug /lab/tokens/teller.sim --finger teller --json | grep -o '/dev/hidraw[0-9]*')
log_in teller
try 0 "$intranet"
try $unreachable "$internet"

scene 'The teller steps away'
tell 'The token goes with them. The shell is still open, but the kernel has taken its grant back.'
pull_out "$node" 10.20.0.10
try $unreachable "$intranet"
try $unreachable "$internet"
log_out

scene "Someone else tries the teller's token"
tell 'The token checks the finger itself, and signs nothing for the wrong one.'
plug teller stranger
show $refused '' /lab/login teller true
unplug teller

scene 'A contractor sits down at the same workstation'
tell "The contractor's smartcard says the reverse: the internet, and nothing of the bank's."
plug contractor
log_in contractor
try 0 "$internet"
try $unreachable "$intranet"
try 1 'cat /srv/finance/ledger.txt'
log_out
unplug contractor

scene 'A visitor needs no token'
tell 'The site does not govern this account, so it logs in with its password and nothing is in its way.'
log_in visitor
try 0 "$intranet"
try 0 "$internet"
log_out

scene "The officer widens the teller's policy"
tell "The teller now needs one outside service, for exchange rates. The officer and the teller plug in side by" \
  "side, and each touches a sensor once. No server takes part."
plug officer
plug teller
show 0 officer pulse-token policy provision teller teller-with-rates.yaml --days 30
unplug officer

scene 'The next login shows it'
log_in teller
try 0 "$internet"
try 0 "$intranet"
try $unreachable 'curl -sS http://10.20.0.50/'
try 0 'pulsectl status'
log_out
unplug teller

scene 'The ledgers get a second officer'
tell 'The bank decides that no one officer may open the finance share. It appoints another, and the root signs a site' \
  'file that says so.'
appoint_second_officer
sed 's/^serial: 1$/serial: 2\ndual-control: [finance-share]/' $PULSE_DESK/site.yaml >/tmp/site.yaml
show 0 root pulse-token site sign /tmp/site.yaml --passphrase-file /lab/secrets/passphrase --yes
show 0 root pulse-token trust install $PULSE_DESK/site.signed
tell "The workstation now refuses the teller's policy, which has one signature. Nor can the officer renew it alone."
plug teller
show $refused '' /lab/login teller true
plug officer
show 1 officer pulse-token policy renew teller --signer officer
tell 'With both officers at the desk, it is one touch each.'
show 0 officer pulse-token policy renew teller --signer officer --second-signer second
unplug officer
unplug second
log_in teller
try 0 'cat /srv/finance/public/rates.txt'
log_out
unplug teller
tell 'An auditor asks who can reach the finance share.'
show 0 officer pulse-token review --resource finance-share

scene 'The bank closes names and drives'
tell 'A new site file makes look-ups obey the policy, and makes removable drives a resource that anyone may only read.' \
  "The teller's new policy names the rates service by a pattern."
sed -e 's/^serial: 2$/serial: 3\ndns: { internal: [bank.example] }/' \
  -e 's/^resources:$/&\n  drives: { paths: [removable] }/' \
  -e 's/^always:$/&\n  - { allow: read, paths: [drives] }/' /tmp/site.yaml >/tmp/closed.yaml
show 0 root pulse-token site sign /tmp/closed.yaml --passphrase-file /lab/secrets/passphrase --yes
show 0 root pulse-token trust install $PULSE_DESK/site.signed
plug officer
plug teller
show 0 officer pulse-token policy provision teller teller-with-names.yaml --days 30
unplug officer

scene 'A name opens its address, and no other name leaves'
echo '203.0.113.10 api.rates.example' >/run/lab/hosts/rates
log_in teller
try $unreachable "$internet"
try 0 'curl -sS http://api.rates.example/'
try $unresolved 'curl -sS http://account-1204.evil.example/'
try 0 'pulsectl why'

scene 'A stick goes in'
tell 'The kernel knows it for a removable drive from the first instant, wherever it is mounted.'
insert_stick /media/stick
try 0 'cat /media/stick/menu.txt'
try 1 'cp /etc/hostname /media/stick/'
try 0 'pulsectl why'
log_out
unplug teller

printf '\nThe end. `make lab` opens a console on this workstation.\n'

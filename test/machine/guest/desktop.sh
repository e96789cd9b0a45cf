#!/bin/bash
# `make desktop`: starts the greeter, and says what to try.
set -euo pipefail
"$(dirname "$0")/gnome.sh"
systemctl start gdm
pulse-sim plug /lab/tokens/teller.sim --finger teller

cat <<TEXT

Point a VNC viewer at $LAB_VNC. Without KVM, the greeter takes a minute to appear, and a desktop another.
The teller's token is plugged in, with their finger on its sensor, so choose "teller". Then, at this console:

  pulse-sim unplug /lab/tokens/teller.sim                   # the screen locks
  pulse-sim plug /lab/tokens/teller.sim --finger teller     # any key now unlocks it
  pulsectl log

Log out of this console to end the workstation.
TEXT

#!/bin/bash
# cut-off.sh DEVICE_NODE HOST: the time from a device's going to the first connection that is refused.
while [ -e "$1" ]; do sleep 0.02; done
gone=${EPOCHREALTIME/./}
while (: <>"/dev/tcp/$2/80") 2>/dev/null; do
  ((${EPOCHREALTIME/./} - gone < 20000000)) || exit 1
  sleep 0.02
done
echo "(cut off $(((${EPOCHREALTIME/./} - gone) / 1000)) ms after the token left)"

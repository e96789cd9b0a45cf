#!/bin/bash
# Issues the bank and hands what that made to the host's cache.
set -euo pipefail
bash bank.sh
tar -cf /lab/out/bank.tar -C / lab/tokens lab/desk lab/secrets etc/pulsed

#!/bin/bash
# Runs each of $LAB_SUITES in a process of its own.
status=0
cd /lab/src || exit
for suite in ${LAB_SUITES//,/ }; do
  node dist/test/bin/suite.js "lab/$suite" || status=1
done
exit $status

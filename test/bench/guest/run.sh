#!/bin/sh
exec node /lab/src/dist/test/bench/measure.js "$LAB_ARGS"

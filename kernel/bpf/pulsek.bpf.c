/* SPDX-License-Identifier: GPL-2.0-or-later */
/* pulsek's programs, built as one object so that they share their maps and functions. Start reading at abi.h. */
#include "files.bpf.c"
#include "changes.bpf.c"
#include "moves.bpf.c"
#include "ioctls.bpf.c"
#include "network.bpf.c"
#include "options.bpf.c"
#include "unix.bpf.c"
#include "packets.bpf.c"
#include "processes.bpf.c"
#include "guards.bpf.c"

char LICENSE[] SEC("license") = "GPL";

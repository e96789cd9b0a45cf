/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * pulsek's programs, built as one object so that they share their maps and functions. Each .bpf.c file holds the hooks
 * for one kind of object. abi.h and maps.h define the data and its vocabulary.
 *
 * A decision goes through these steps, and a function's name tells which step it belongs to:
 *
 *   1. ENTER()                       finds the task's label, or leaves the hook if no rule can apply (person.h)
 *   2. begin_*, target_*             say which event is being checked, and on which object
 *   3. check_*                       checks one operation, and returns 0 or a negative errno
 *   4. may_*                         checks one event, with the help of the task's caches, and returns a bool
 *   5. decide_and_enforce()          runs the remaining steps, and waits for the user on an ask (report.h)
 *   6. evaluate_*                    finds the object's chain of rules in the table (decide.h, paths.h)
 *   7. walk_chain()                  collects the verdicts of the rules that match (decide.h)
 *   8. combine_layers()              makes one verdict of them: allow, ask or deny (decide.h)
 *   9. enforce_verdict()             reports to pulsed, and says whether the call may proceed (report.h)
 *
 * Packets have no task, so the filter_* functions of packets.bpf.c enter at step 6. A guard is a fixed restriction that
 * no rule can lift, and deny_by_guard() applies it without steps 5 to 9.
 */
#include "files.bpf.c"
#include "changes.bpf.c"
#include "moves.bpf.c"
#include "ioctls.bpf.c"
#include "network.bpf.c"
#include "options.bpf.c"
#include "unix.bpf.c"
#include "packets.bpf.c"
#include "look-ups.bpf.c"
#include "processes.bpf.c"
#include "guards.bpf.c"

char LICENSE[] SEC("license") = "GPL";

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Lineages, by which a rule for a program covers all that the program starts. They cost an allocation for each task, so
 * none is recorded until some table has such a rule. From then on every program counts, whether or not a rule names it:
 * a process that starts while the token is out must still be covered when it is back.
 *
 * A task's lineage and a socket's come from different helpers, and no one program may call both. So a check has the
 * lineage's address, and reads it with probes.
 */
#pragma once
#include "maps.h"

enum match { MATCH_NO, MATCH_YES, MATCH_UNKNOWN };

static __always_inline bool names_executable(struct entry *entry, __u64 program, __u64 stamp)
{
	return entry->program == program && (!entry->stamp || entry->stamp == stamp);
}

/* Whether the entry's program is in the caller's lineage. */
__noinline int match_lineage(struct entry *entry, struct check *check)
{
	if (!entry || !check || !check->lineage)
		return MATCH_NO;
	struct lineage *lineage = (struct lineage *)check->lineage;
	struct executable ran;
	__u64 overflowed;

	for (int i = 0; i < MAX_LINEAGE; i++) {
		bpf_probe_read_kernel(&ran, sizeof(ran), &lineage->executables[i]);
		if (!ran.program)
			return MATCH_NO;
		if (names_executable(entry, ran.program, ran.stamp))
			return MATCH_YES;
	}
	bpf_probe_read_kernel(&overflowed, sizeof(overflowed), &lineage->overflowed);
	return overflowed ? MATCH_UNKNOWN : MATCH_NO;
}

/* Gives the task a lineage if it has none. This allocates, so it is not for sleepable hooks: see make_label(). */
static __always_inline struct lineage *make_lineage(struct task_struct *task, struct label *label)
{
	struct lineage *lineage = bpf_task_storage_get(&lineages, task, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (lineage)
		FRESH(label->check.lineage) = (__u64)lineage;
	return lineage;
}

static __always_inline int copy_lineage(struct lineage *to, struct check *from)
{
	return to && !bpf_probe_read_kernel(to, sizeof(*to), (void *)from->lineage) ? 0 : -ENOMEM;
}

/* Adds the program that the task is leaving. One with no name on the host can match no rule. */
__noinline int extend_lineage(struct lineage *lineage, struct subject *subject)
{
	if (!lineage || !subject || !subject->program)
		return 0;
	for (int i = 0; i < MAX_LINEAGE; i++) {
		struct executable *ran = &lineage->executables[i];

		if (!ran->program)
			*ran = (struct executable){ subject->program, subject->stamp };
		if (ran->program == subject->program && ran->stamp == subject->stamp)
			return 0;
	}
	lineage->overflowed = true;
	return 0;
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Judging a file by its names. */
#pragma once
#include "person.h"

struct descent {
	struct lookup at;
	struct label *label;
};

static long descend(__u32 level, struct descent *descent)
{
	struct check *check = descent->at.check;

	hash_name(descent->label, level);
	struct record *record = search(&descent->at, TREE_PATHS);
	__u32 above = check->place;
	check->place = 0;
	if (!record || record->key.hi != check->cursor.hi || record->key.lo != check->cursor.lo) {
		descent->label->by_directory = level + 1 < descent->label->climb.depth || (level && !(above & (RECORD_ABOVE_MANDATORY | RECORD_ABOVE_USER)));
		return STOP;
	}
	__u8 event = check->question.event;
	descent->label->chain = event == EVENT_READ ? record->chain[0] : event == EVENT_WRITE ? record->chain[1] : record->chain[2];
	check->place = record->flags;
	return GO_ON;
}

/* Judges the file by one name: its host name, or the one it has through `mount`. */
__noinline int judge_name(struct label *label, __u64 mount)
{
	struct descent descent = { .label = label };

	if (!label)
		return DENY;
	struct check *check = &label->check;
	__u8 event = check->question.event;
	int found = locate(&label->climb, label->dentry, mount);

	check->place = 0;
	label->by_directory = false;
	if (!open_table(&descent.at, check))
		return verdict_without_table(check);
	struct header *header = descent.at.header;

	check->generation = header->generation;
	check->facts = check->kept = 0;
	if (found == CLIMB_INTERNAL && event != EVENT_EXEC)
		return ALLOW;
	if (found == CLIMB_LOST && header->events & BIT(event)) {
		check->guard = GUARD_UNTRACEABLE;
		return DENY;
	}
	label->chain = event == EVENT_READ ? header->root_chain[0] : event == EVENT_WRITE ? header->root_chain[1] : header->root_chain[2];
	check->cursor = (struct key){};
	bpf_loop(levels_of(&label->climb), descend, &descent, 0);
	return conclude(&descent.at, label->chain);
}

/*
 * Judges label->dentry. If it was reached through a host mount other than its home, that name counts too, so a
 * directory that root binds into a resource is closed before pulsed has heard of it.
 */
__noinline int judge_file(struct label *label)
{
	if (!label)
		return DENY;
	int verdict = judge_name(label, 0);

	if (!label->mount || label->climb.result != CLIMB_NAMED || label->mount == label->climb.first_mount ||
	    verdict == DENY || !on_host(label->mount))
		return verdict;
	int as_reached = judge_name(label, label->mount);
	bool asked = label->check.flags & CHECK_WAS_ASK;

	if (as_reached <= verdict) {
		as_reached = judge_name(label, 0);
		label->check.flags |= asked ? CHECK_WAS_ASK : 0;
	}
	label->by_directory = false;
	return as_reached;
}

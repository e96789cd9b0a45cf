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
	check->place = 0;
	if (!record || record->key.hi != check->cursor.hi || record->key.lo != check->cursor.lo)
		return 1;
	__u8 event = check->question.event;
	descent->label->chain = event == EVENT_READ ? record->chain[0] : event == EVENT_WRITE ? record->chain[1] : record->chain[2];
	check->place = record->flags;
	return 0;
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

static __always_inline struct known_mount *known_mount(struct label *label, __u64 mount)
{
	return &label->mounts[(mount >> 6 ^ mount >> 9) % CACHED_MOUNTS];
}

/* A whole file system, reached at its home, has one first name for all its files until the host's mounts change. */
static __always_inline void remember_mount(struct label *label, __u64 namespace_event)
{
	struct climb *climb = &label->climb;
	struct mount *mount = (struct mount *)label->mount;
	__u8 *name = (__u8 *)label->name;

	if (!climb->depth || label->mount == state.root_mount ||
	    root_of(label->mount) != (__u64)PROBE(mount, mnt.mnt_sb, s_root))
		return;
	__u32 length = read_name(climb, 0, name);
	*known_mount(label, label->mount) = (struct known_mount){ label->mount, namespace_event, signature(length, name[0], name[1]) };
}

/*
 * Judges label->dentry. If it was reached through a host mount other than its home, that name counts too, so a
 * directory that root binds into a resource is closed before pulsed has heard of it.
 */
__noinline int judge_file(struct label *label)
{
	if (!label)
		return DENY;
	__u64 namespace_event = current_task()->nsproxy->mnt_ns->event;
	int verdict = judge_name(label, 0);

	if (!label->mount || label->climb.result != CLIMB_NAMED)
		return verdict;
	if (label->mount == label->climb.first_mount) {
		remember_mount(label, namespace_event);
		return verdict;
	}
	if (verdict == DENY || !on_host(label->mount))
		return verdict;
	int as_reached = judge_name(label, label->mount);
	return as_reached > verdict ? as_reached : judge_name(label, 0);
}

#define QUICK_DEPTH 12
#define NO_SIGNATURE TOP_NAMES

static __always_inline __u32 signature_of(struct dentry *dentry)
{
	const __u8 *name = (const __u8 *)&dentry->d_iname;

	/* libbpf cannot relocate an element of an array whose length varies. */
	barrier_var(name);
	return signature(dentry->d_name.len, name[0], name[1]);
}

static __always_inline __u32 quick_signature(struct label *label, struct dentry *dentry)
{
	if (!label->mount || label->mount == state.root_mount) {
		__u64 root = state.root_dentry;

#pragma unroll
		for (int i = 0; i < QUICK_DEPTH; i++) {
			struct dentry *parent = dentry->d_parent;

			if ((__u64)parent == root)
				return signature_of(dentry);
			dentry = parent;
		}
		return NO_SIGNATURE;
	}
	struct known_mount *known = known_mount(label, label->mount);
	struct mnt_namespace *namespace = current_task()->nsproxy->mnt_ns;
	bool holds = known->mount == label->mount && (__u64)namespace == state.host_namespace &&
		     known->namespace_event == namespace->event;
	return holds ? known->signature : NO_SIGNATURE;
}

/* The file events that need a look-up for a path with this first name. */
__noinline int events_under(struct check *check, __u32 bin)
{
	struct lookup at;

	if (!check || check->flags & CHECK_ORPHANED)
		return ~0;
	if (!open_table(&at, check))
		return 0;
	return bin < TOP_NAMES ? at.header->top_names[bin % TOP_NAMES] : at.header->events;
}

/* Makes a file the target, and returns the events that are worth judging: for most files, none. */
static __always_inline __u32 aim(struct label *label, struct dentry *dentry, struct vfsmount *mount)
{
	__u64 through = keep_address(&label->mount, mount);

	FRESH(label->dentry) = (__u64)dentry;
	label->mount = through ? (__u64)holder_of(through, struct mount, mnt) : 0;
	return events_under(&label->check, quick_signature(label, dentry));
}

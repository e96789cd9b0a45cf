/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What a task was lately allowed, so that a loop of calls is judged once.
 *
 * Only a silent allow is kept, and only until any table or lease changes, the task changes its program or uid, or
 * RECENT_JIFFIES pass. A file's also ends when a directory moves, and an address's is renewed while the lease lasts.
 * One that the clock may soon change is kept only for using a file that is already open.
 */
#pragma once
#include "decide.h"

#define RECENT_JIFFIES 16 /* 64 ms at Debian's 250 Hz */
#define IN_USE_SHIFT 3

static __always_inline __u64 current_version(void)
{
	return (__u64)FRESH(state.moves) << 32 | FRESH(state.epoch);
}

static __always_inline void note_move(void)
{
	__sync_fetch_and_add(&state.moves, 1);
}

/* A check reads the version before the table, so a verdict from the old table never passes for one from the new. */
static __always_inline bool began_mid_change(struct label *label)
{
	return label->version & 1;
}

static __always_inline void forget_recent(struct label *label)
{
	for (int i = 0; i < RECENT; i++)
		label->passages[i].until = label->passages[i].renewable_until = label->clearances[i].until = 0;
}

/* For a check that was allowed. */
static __always_inline bool is_silent(struct check *check)
{
	return !(check->flags & (CHECK_WAS_ASK | CHECK_ANY_SOURCE)) && !(check->table_flags & (TABLE_WATCH | TABLE_TRIAL));
}

static __always_inline struct passage *passage_for(struct label *label, __u32 *kind)
{
	struct question *question = &label->check.question;

	*kind = question->number | question->event << 16 | question->protocol << 24;
	return &label->passages[(*kind ^ *kind >> 24) % RECENT];
}

/* Jiffies are cheap to read but stand still in a suspension, so now and then the lease's own clock is consulted. */
static __always_inline bool lasts(struct passage *passage)
{
	__u64 now = bpf_jiffies64();

	if (now < passage->until)
		return true;
	if (bpf_ktime_get_boot_ns() >= passage->renewable_until)
		return false;
	passage->until = now + RECENT_JIFFIES;
	return true;
}

static __always_inline struct passage *recent_passage(struct label *label)
{
	struct key *address = &label->check.question.object;
	__u32 kind;
	struct passage *passage = passage_for(label, &kind);

	if (passage->kind != kind || passage->epoch != FRESH(state.epoch) || is_before(address, &passage->span[0]) ||
	    !is_before(address, &passage->span[1]) || !lasts(passage))
		return NULL;
	label->check.flags |= passage->granted;
	return passage;
}

__noinline int remember_passage(struct label *label)
{
	if (!label || began_mid_change(label) || !is_silent(&label->check) || label->check.flags & CHECK_TIMED)
		return 0;
	struct check *check = &label->check;
	struct key address = check->question.object;
	__u32 kind;
	struct passage *passage = passage_for(label, &kind);

	*passage = (struct passage){
		.epoch = label->version,
		.kind = kind,
		.granted = check->flags & CHECK_GRANTED,
		.until = bpf_jiffies64() + RECENT_JIFFIES,
		.span = { address, { address.hi, address.lo + 1 } },
	};
	if (!check->generation)
		return 0;
	passage->renewable_until = passage->granted ? check->lease_end - NSEC_PER_SEC : ~0ull;
	if (is_before(&check->span[0], &check->span[1])) {
		passage->span[0] = check->span[0];
		passage->span[1] = check->span[1];
	}
	return 0;
}

static __always_inline struct clearance *clearance_for(struct label *label, __u64 dentry)
{
	return &label->clearances[(dentry >> 6 ^ dentry >> 12) % RECENT];
}

static __always_inline bool holds(struct clearance *clearance)
{
	return clearance->version == current_version() && bpf_jiffies64() < clearance->until;
}

/* The inode number tells a dentry from a later one at its address. */
static __always_inline bool is_for(struct clearance *clearance, struct dentry *dentry)
{
	struct inode *inode = dentry->d_inode;

	return clearance->dentry == (__u64)dentry && inode && clearance->inode_number == inode->i_ino;
}

static __always_inline __u32 recent_events(struct label *label, struct dentry *dentry)
{
	struct dentry *parent = dentry->d_parent;
	struct clearance *clearance = clearance_for(label, keep_address(&label->chain, parent));

	if (clearance->mount != label->mount || !holds(clearance))
		return 0;
	if (clearance->by_directory)
		return parent != dentry && is_for(clearance, parent) ? clearance->events : 0;
	return is_for(clearance, dentry) ? clearance->events : 0;
}

/* `events` has a bit for each that may be begun, and one IN_USE_SHIFT higher for each that may go on. */
__noinline int remember_events(struct label *label, __u32 events)
{
	if (!label || began_mid_change(label))
		return 0;
	struct dentry *file = (struct dentry *)label->dentry, *parent = PROBE(file, d_parent);
	struct dentry *cleared = label->by_directory ? parent : file;
	struct clearance *clearance = clearance_for(label, (__u64)parent);

	/* A user could free a mount of their own and make another at its address. The top of a mount has no siblings. */
	if (label->mount != state.root_mount && ((__u64)PROBE((struct mount *)label->mount, mnt_ns) != state.host_namespace ||
						 PROBE((struct mount *)label->mount, mnt.mnt_root) == file))
		return 0;
	if (parent == file)
		return 0;
	__u64 number = PROBE(cleared, d_inode, i_ino);
	if (clearance->dentry == (__u64)cleared && clearance->inode_number == number && clearance->mount == label->mount &&
	    clearance->by_directory == label->by_directory && clearance->version == label->version && holds(clearance))
		clearance->events |= events;
	else
		*clearance = (struct clearance){ label->version, bpf_jiffies64() + RECENT_JIFFIES, (__u64)cleared, number,
						 label->mount, events, label->by_directory };
	return 0;
}

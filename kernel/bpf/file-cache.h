/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The per-task cache of allowed files. A verdict is cached on the highest directory beneath which no rule names
 * anything, so a file that the task has never seen costs only a few steps up to that directory.
 *
 * An entry expires as address-cache.h describes, and also when any directory or mount moves. That of a single file
 * expires when any file moves. One that the clock may soon change is kept only for using a file that is already open.
 */
#pragma once
#include "names.h"
#include "address-cache.h"

#define MAX_CACHED_HEIGHT 8 /* how far above a file its verdict is kept, which leaves room for deeper files */
#define THIS_FILE_ONLY (~0u)

/* cached_file.events has a bit for each allowed event, and one IN_USE_SHIFT higher for the same on an open file. */
#define IN_USE_SHIFT 3
#define CACHED_OUTSIDE BIT(2 * IN_USE_SHIFT) /* it is in no resource */

static __always_inline __u64 version_for(struct label *label, bool is_directory)
{
	return is_directory ? (__u64)label->directory_moves << 32 | (__u32)label->version : label->version;
}

/* Tells a dentry from a later one at its address. */
static __always_inline __u64 dentry_digest(__u64 inode_number, __u32 name_hash)
{
	return inode_number ^ (__u64)name_hash << 32;
}

/* A hook that is given no mount checks the file's host name alone, which a verdict through any mount includes. */
static __always_inline __u32 events_of_slot(struct label *label, __u32 number, struct dentry *dentry, bool is_target)
{
	struct cached_file *cached = &label->cached_files[number];
	struct inode *inode = dentry->d_inode;

	label->file_slot = number;
	if (!inode || cached->digest != dentry_digest(inode->i_ino, dentry->d_name.hash) ||
	    cached->version != version_for(label, cached->is_directory) || (label->mount && label->mount != cached->mount) ||
	    !(is_target || cached->reaches_beneath) || !is_still_valid(&cached->expiry))
		return 0;
	return cached->events;
}

/* Returns the cached events for the target. It also chooses the entry for a new verdict: the one found, if any. */
static __always_inline __u32 find_cached_events(struct label *label, struct dentry *target)
{
	struct dentry *dentry = target;
	__u32 number;

#pragma unroll
	for (int level = 0; level < QUICK_DEPTH; level++) {
#pragma unroll
		for (number = 0; number < CACHE_SLOTS; number++)
			if (label->cached_files[number].dentry == (__u64)dentry)
				goto found;
		struct dentry *parent = dentry->d_parent;

		if (parent == dentry)
			break;
		dentry = parent;
	}
	label->file_slot = label->next_file_slot % CACHE_SLOTS;
	return 0;
found:
	return events_of_slot(label, number, dentry, dentry == target);
}

/* The highest dentry on the file's own mount whose whole subtree shares the last verdict, or 0. */
static __always_inline __u64 highest_dentry_with_verdict(struct label *label)
{
	struct climb *climb = &label->climb;

	if (label->shared_levels > climb->depth || climb->depth > MAX_DEPTH || climb->overlap & OVERLAP_ANYWHERE)
		return 0;
	__u32 height = climb->depth - label->shared_levels;

	if (height > MAX_CACHED_HEIGHT)
		height = MAX_CACHED_HEIGHT;
	__u64 top = height < climb->own_depth ? climb->names[height % MAX_DEPTH] : root_of(climb->first_mount);

	return climb->overlap && parent_of(top) == top ? 0 : top;
}

/* Caches the allow that was just given, if find_cached_events() has chosen an entry for it. */
__noinline int cache_file(struct label *label)
{
	if (!label || !is_cacheable(&label->check))
		return 0;
	struct check *check = &label->check;
	__u32 number = label->file_slot, event = BIT(check->question.event);

	label->is_outside = check->table_flags & TABLE_GOVERNED && !(check->facts & BIT(FACT_CLOSED));
	if (number >= CACHE_SLOTS || label->climb.result != CLIMB_NAMED || is_mid_change(label->version))
		return 0;
	__u64 top = highest_dentry_with_verdict(label);
	struct dentry *dentry = (struct dentry *)(top ?: label->dentry);
	struct inode *inode = PROBE(dentry, d_inode);
	if (!inode)
		return 0;
	bool is_directory = (__u64)dentry != label->dentry || (PROBE(inode, i_mode) & S_IFMT) == S_IFDIR;
	struct cached_file *kept = &label->cached_files[number], new = {
		.dentry = (__u64)dentry,
		.digest = dentry_digest(PROBE(inode, i_ino), PROBE(dentry, d_name.hash)),
		.mount = label->mount ?: label->climb.first_mount,
		.version = version_for(label, is_directory),
		.expiry = expiry_of(check),
		.events = event << IN_USE_SHIFT | (check->flags & (CHECK_ONLY_CLOSED | CHECK_TIMED) ? 0 : event) |
			  (label->is_outside ? CACHED_OUTSIDE : 0),
		.is_directory = is_directory,
		.reaches_beneath = top != 0,
	};

	if (kept->dentry == new.dentry && kept->digest == new.digest && kept->mount == new.mount &&
	    kept->version == new.version && kept->reaches_beneath == new.reaches_beneath && is_still_valid(&kept->expiry)) {
		new.events |= kept->events;
		new.expiry.until = kept->expiry.until;
		if (kept->expiry.renewable_until < new.expiry.renewable_until)
			new.expiry.renewable_until = kept->expiry.renewable_until;
	}
	*kept = new;
	if (number == label->next_file_slot % CACHE_SLOTS)
		label->next_file_slot++;
	return 0;
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the file hooks share: choosing the target file, checking one event on it, and remembering approvals. */
#pragma once
#include "report.h"
#include "shortcuts.h"

#define SET_ID_BITS 06000
#define FILE_EVENTS (BIT(EVENT_READ) | BIT(EVENT_WRITE) | BIT(EVENT_EXEC))

/* Checks one event on the target file, and caches an allow. `options` are CHECK_ flags. */
static __always_inline bool may_access_file(struct label *label, enum event event, __u32 options, const bool may_sleep)
{
	begin_check(label, event, 0);
	label->check.flags |= options;
	if (!decide_and_enforce(label, true, may_sleep))
		return false;
	cache_file(label);
	return true;
}

/*
 * An open file is checked again at each use only if it is in a resource. Elsewhere, holding the descriptor is enough.
 */
#define IN_USE (CHECK_ONLY_CLOSED | CHECK_REPEAT)

/* The events that the person has approved for an open file, provided that it still refers to the same inode. */
static __always_inline __u32 approved_events(struct label *label, __u64 file, struct inode *inode)
{
	struct approval *approval = file ? bpf_map_lookup_elem(&approvals, &file) : NULL;

	if (!approval || !inode || approval->person != label->check.question.person || approval->inode != (__u64)inode)
		return 0;
	return approval->inode_number == inode->i_ino && approval->inode_generation == inode->i_generation ? approval->events : 0;
}

static __always_inline void remember_approval(struct label *label, struct file *file, enum event event)
{
	struct inode *inode = file->f_inode;
	__u64 address = to_scalar(&label->chain, file);
	struct approval approval = { (__u64)inode, inode->i_ino, inode->i_generation, label->check.question.person,
				     approved_events(label, address, inode) | BIT(event), 0 };

	bpf_map_update_elem(&approvals, &address, &approval, BPF_ANY);
	if (event == EVENT_WRITE)
		label->approved_file = address;
}

/* Like may_access_file(), but an approval is remembered, so that using the open file does not ask again. */
static __always_inline bool may_access_open_file(struct label *label, struct file *file, enum event event, __u32 options,
						 const bool may_sleep)
{
	if (options & CHECK_REPEAT && approved_events(label, to_scalar(&label->chain, file), file->f_inode) & BIT(event))
		options |= CHECK_ASK_PASSES;
	if (!may_access_file(label, event, options, may_sleep))
		return false;
	if (label->check.flags & CHECK_WAS_ASK)
		remember_approval(label, file, event);
	return true;
}

/* Identifies the target's current name, so that a later dentry at the same address is not mistaken for it. */
static __always_inline __u64 target_name_id(struct label *label, struct dentry *dentry)
{
	return FRESH(label->dentry) ^ (__u64)dentry->d_name.hash << 32;
}

static __always_inline __u64 first_dentry_of(struct inode *inode)
{
	struct hlist_node *alias = PROBE(inode, i_dentry.first);

	if (bpf_core_field_exists(((struct dentry___alias_since_7_1 *)0)->d_alias))
		return (__u64)CONTAINER_OF(alias, struct dentry___alias_since_7_1, d_alias);
	return (__u64)CONTAINER_OF(alias, struct dentry___alias_until_7_0, d_u.d_alias);
}

/*
 * Makes an open file the target, and returns those of the `wanted` events that must be checked. With `use_cache`, it
 * leaves out those that the task's cache allows.
 */
static __always_inline __u32 target_open_file(struct label *label, struct file *file, __u32 wanted, const bool in_use, bool use_cache)
{
	struct dentry *dentry = file->f_path.dentry;
	struct inode *inode = file->f_inode;

	set_target(label, dentry, file->f_path.mnt);
	/* What is cached for its directory does not hold for a drive's node. */
	if (is_drive_node(label, inode))
		return wanted & restricted_events(&label->check, NO_SIGNATURE);
	if (dentry->d_inode == inode)
		return events_to_check(label, dentry, wanted, in_use ? IN_USE_SHIFT : 0, use_cache);
	/* Before Linux 6.5, overlayfs opens the underlying file under the overlay's own path. */
	label->dentry = first_dentry_of(inode);
	label->mount = 0;
	return wanted & restricted_events(&label->check, NO_SIGNATURE);
}

static __always_inline __u32 file_type_of(struct inode *inode)
{
	return inode->i_mode & S_IFMT;
}

/* Sockets, pipes and anonymous files, such as an eventfd, are in no directory. */
static __always_inline bool is_anonymous(struct inode *inode)
{
	__u32 type = file_type_of(inode);

	return !type || type == S_IFSOCK || (type == S_IFIFO && inode->i_sb->s_magic == PIPEFS_MAGIC);
}

/*
 * A read from a FIFO, device or socket can sleep past the end of the grant, and no hook follows when it wakes. So
 * pulsed interrupts the threads noted here, which makes the kernel begin the call again.
 */
static __always_inline void note_sleeper(struct check *check)
{
	if (!(check->facts & BIT(FACT_CLOSED)))
		return;
	__u32 thread = current_task()->pid;
	struct sleeper sleeper = { check->subject.process, check->question.person, 0 };

	bpf_map_update_elem(&sleepers, &thread, &sleeper, BPF_ANY);
}

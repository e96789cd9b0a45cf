/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Fast paths that allow a file without resolving its path. Rules name few of the root directory's entries, so a
 * signature (a small hash) of the first name in a file's path shows for most calls that no rule applies. A file whose
 * first name is not cheap to find gets NO_SIGNATURE, and is evaluated in full.
 */
#pragma once
#include "drives.h"
#include "file-cache.h"
#include "person.h"

#define NO_SIGNATURE TOP_NAMES

/* Sorts a name into one of TOP_NAMES bins, from what its dentry itself holds. */
static __always_inline __u32 signature_of(struct dentry *dentry, const bool typed)
{
	const __u8 *name = inline_name_of(dentry);
	__u32 length = FIELD(typed, dentry, d_name.len);
	__u8 start[2];

	if (!typed)
		bpf_probe_read_kernel(start, sizeof(start), name);
	return length < INLINE_NAME_BYTES ? (length * 67 + (typed ? name[0] * 5 + name[1] : start[0] * 5 + start[1])) % TOP_NAMES : 0;
}

/* The signature of the first name in the path of a dentry on the root file system. */
static __always_inline __u32 top_name_signature(struct dentry *dentry)
{
	__u64 root = state.root_dentry;

#pragma unroll
	for (int i = 0; i < QUICK_DEPTH; i++) {
		struct dentry *parent = dentry->d_parent;

		if ((__u64)parent == root)
			return signature_of(dentry, true);
		dentry = parent;
	}
	return NO_SIGNATURE;
}

/*
 * Finds where a file system other than the root's is mounted. All its files share the first name of that mount's path,
 * unless an older mount shows a part of it. On a removable drive, rules may apply whatever that name is.
 */
__noinline int resolve_file_system(struct cached_mount *cached, struct label *label)
{
	if (!cached || !label)
		return 0;
	struct climb *climb = &label->climb;
	bool on_drive = drives_are_restricted() && drive_of_file_system(&label->drive_search, cached->super);
	int found = resolve_path(climb, (__u64)PROBE((struct super_block *)cached->super, s_root), 0);
	bool plain = !on_drive && found == CLIMB_NAMED && !climb->passed_over && climb->folded_below < climb->depth;

	cached->home = climb->first_mount;
	cached->signature = plain ? signature_of(dentry_at(climb, 0), false) : NO_SIGNATURE;
	return 0;
}

static __always_inline struct cached_mount *cached_file_system(struct label *label, __u64 super)
{
#pragma unroll
	for (int i = 0; i < CACHE_SLOTS; i++)
		if (label->cached_mounts[i].super == super && label->cached_mounts[i].directory_moves == label->directory_moves)
			return &label->cached_mounts[i];
	struct cached_mount *cached = &label->cached_mounts[label->next_mount_slot++ % CACHE_SLOTS];

	*cached = (struct cached_mount){ .super = super, .directory_moves = label->directory_moves };
	resolve_file_system(cached, label);
	return cached;
}

static __always_inline __u32 target_signature(struct label *label, struct dentry *dentry)
{
	__u64 super = to_scalar(&label->chain, dentry->d_sb), home = state.root_mount;
	__u32 bin;

	if (super == state.root_super) {
		bin = top_name_signature(dentry);
	} else {
		struct cached_mount *cached = cached_file_system(label, super);

		home = cached->home;
		bin = cached->signature;
	}
	/* Through another of the host's mounts, the file has a second name. */
	if (bin >= TOP_NAMES || (label->mount && label->mount != home && is_host_mount(label->mount)))
		return NO_SIGNATURE;
	return bin;
}

static __always_inline bool no_table_restricts(__u32 bin, __u32 events)
{
	return bin < TOP_NAMES && !(state.top_names[bin % TOP_NAMES] & events);
}

/*
 * Whether no table at all restricts these events on the file, so that the caller need not be identified. It is never
 * true for a confined task, which may do nothing once its rules are gone.
 */
static __always_inline bool is_unrestricted(struct file *file, __u32 events)
{
	struct dentry *dentry = file->f_path.dentry;
	__u64 root = state.root_mount + bpf_core_field_offset(((struct mount *)0)->mnt);

	return (__u64)file->f_path.mnt == root && dentry->d_inode == file->f_inode &&
	       no_table_restricts(top_name_signature(dentry), events) && !may_be_drive_node(file->f_inode) &&
	       !might_be_confined();
}

/* The file events that need a look-up for a path with this first name. */
__noinline int restricted_events(struct check *check, __u32 bin)
{
	struct lookup lookup;

	if (!check || check->flags & CHECK_ORPHANED)
		return ~0;
	if (!open_table(&lookup, check))
		return 0;
	return bin < TOP_NAMES ? lookup.header->top_names[bin % TOP_NAMES] : lookup.header->events;
}

static __always_inline void set_target(struct label *label, struct dentry *dentry, struct vfsmount *mount)
{
	__u64 through = to_scalar(&label->mount, mount);

	FRESH(label->dentry) = (__u64)dentry;
	label->mount = through ? (__u64)CONTAINER_OF(through, struct mount, mnt) : 0;
	label->directory_moves = FRESH(state.directory_moves);
	label->file_slot = CACHE_SLOTS;
	label->is_outside = false;
}

/* Makes a file the target, and returns the events that a rule might restrict on it: for most files, none. */
static __always_inline __u32 target_dentry(struct label *label, struct dentry *dentry, struct vfsmount *mount)
{
	set_target(label, dentry, mount);
	return restricted_events(&label->check, target_signature(label, dentry));
}

/*
 * Those of the `wanted` events that must be checked on the target. `shift` is IN_USE_SHIFT for the use of a file that
 * is already open, and otherwise 0.
 */
static __always_inline __u32 events_to_check(struct label *label, struct dentry *dentry, __u32 wanted, const int shift, bool use_cache)
{
	if (use_cache) {
		__u32 allowed = find_cached_events(label, dentry);

		label->is_outside = allowed & CACHED_OUTSIDE;
		wanted &= ~(allowed >> shift);
	}
	if (!wanted)
		return 0;
	__u32 bin = target_signature(label, dentry);

	if (!no_table_restricts(bin, wanted) || label->check.flags & CHECK_ORPHANED)
		return wanted & restricted_events(&label->check, bin);
	/* A resource restricts every event. */
	label->is_outside = true;
	return 0;
}

/* Makes a file the target, and says whether changing it must be checked. */
static __always_inline bool target_for_write(struct label *label, struct dentry *dentry)
{
	set_target(label, dentry, NULL);
	return events_to_check(label, dentry, BIT(EVENT_WRITE), 0, true);
}

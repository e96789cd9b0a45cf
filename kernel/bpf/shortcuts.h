/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Telling that a file needs no look-up. Rules name few of the root's entries, so a signature of the first name in a
 * file's path settles most calls. Whatever is not plain to see gets NO_SIGNATURE, and is judged in full.
 */
#pragma once
#include "person.h"

#define QUICK_DEPTH 12
#define QUICK_MOUNTS 4
#define NO_SIGNATURE TOP_NAMES

/* Sorts a name into one of TOP_NAMES bins, from what its dentry itself holds. */
static __always_inline __u32 signature_of(struct dentry *dentry, const bool typed)
{
	const __u8 *name = (const __u8 *)&dentry->d_iname;
	__u32 length = FIELD(typed, dentry, d_name.len);
	__u8 start[2];

	/* libbpf cannot relocate an element of an array whose length varies. */
	barrier_var(name);
	if (!typed)
		bpf_probe_read_kernel(start, sizeof(start), name);
	return length < 32 ? (length * 67 + (typed ? name[0] * 5 + name[1] : start[0] * 5 + start[1])) % TOP_NAMES : 0;
}

/* For a dentry on the root file system. */
static __always_inline __u32 first_signature(struct dentry *dentry, const bool typed)
{
	__u64 root = state.root_dentry;

#pragma unroll
	for (int i = 0; i < QUICK_DEPTH; i++) {
		struct dentry *parent = FIELD(typed, dentry, d_parent);

		if ((__u64)parent == root)
			return signature_of(dentry, typed);
		dentry = parent;
	}
	return NO_SIGNATURE;
}

/*
 * All of another file system has one first name, if its oldest mount shows the whole of it and hangs from the host's
 * root through mounts of the same kind.
 */
__noinline int mount_signature(__u64 address)
{
	struct mount *mount = (struct mount *)address;

	for (int i = 0; i < QUICK_MOUNTS; i++) {
		struct super_block *super = PROBE(mount, mnt.mnt_sb);
		struct mount *parent = PROBE(mount, mnt_parent);

		if (parent == mount || (__u64)super == state.root_super || oldest_mount(super) != mount ||
		    root_of((__u64)mount) != (__u64)PROBE(super, s_root))
			break;
		if ((__u64)parent == state.root_mount) {
			struct dentry *point = PROBE(mount, mnt_mountpoint);

			return (__u64)point == state.root_dentry ? NO_SIGNATURE : first_signature(point, false);
		}
		mount = parent;
	}
	return NO_SIGNATURE;
}

static __always_inline __u32 recent_mount_signature(struct label *label, __u64 mount)
{
	struct mooring *mooring = &label->moorings[place_for(mount)];
	__u64 now = bpf_jiffies64();

	if (mooring->mount != mount || mooring->moves != label->version >> 32 || now >= mooring->until)
		*mooring = (struct mooring){ mount, now + RECENT_JIFFIES, label->version >> 32, mount_signature(mount) };
	return mooring->signature;
}

static __always_inline __u32 quick_signature(struct label *label, struct dentry *dentry)
{
	struct super_block *super = dentry->d_sb;
	bool on_root = (__u64)super == state.root_super;
	__u64 home = state.root_mount;

	if (!on_root)
		home = (__u64)holder_of(keep_address(&label->chain, super->s_mounts.next), struct mount, mnt_instance);
	/* Through another of the host's mounts, the file has a second name. */
	if (label->mount && label->mount != home && on_host(label->mount))
		return NO_SIGNATURE;
	__u32 bin = on_root ? first_signature(dentry, true) : recent_mount_signature(label, home);

	label->by_directory = bin != NO_SIGNATURE && (__u64)dentry->d_parent != state.root_dentry;
	return bin;
}

static __always_inline bool no_table_restricts(__u32 bin, __u32 events)
{
	return bin < TOP_NAMES && !(state.top_names[bin % TOP_NAMES] & events);
}

/*
 * For most files on the root mount it does not even matter who asks. The exception is a confined task, which may do
 * nothing once its rules are gone.
 */
static __always_inline bool is_unrestricted(struct file *file, __u32 events)
{
	struct dentry *dentry = file->f_path.dentry;
	__u64 root = state.root_mount + bpf_core_field_offset(((struct mount *)0)->mnt);

	return (__u64)file->f_path.mnt == root && dentry->d_inode == file->f_inode &&
	       no_table_restricts(first_signature(dentry, true), events) && !may_be_confined(current_task());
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

static __always_inline void set_target(struct label *label, struct dentry *dentry, struct vfsmount *mount)
{
	__u64 through = keep_address(&label->mount, mount);

	FRESH(label->dentry) = (__u64)dentry;
	label->mount = through ? (__u64)holder_of(through, struct mount, mnt) : 0;
	label->by_directory = false;
}

/* Makes a file the target, and returns the events that are worth judging: for most files, none. */
static __always_inline __u32 aim(struct label *label, struct dentry *dentry, struct vfsmount *mount)
{
	set_target(label, dentry, mount);
	return events_under(&label->check, quick_signature(label, dentry));
}

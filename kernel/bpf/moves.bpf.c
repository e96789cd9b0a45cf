/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Counts renames and mount changes, which invalidate cached verdicts. An LSM hook runs too early for that: another task
 * could be checked by the old path between the hook and the change, and cache the verdict.
 */
#include "files.h"

static __always_inline int count_move(bool of_directory)
{
	if (of_directory)
		__sync_fetch_and_add(&state.directory_moves, 1);
	__sync_fetch_and_add(&state.moves, 1);
	return 0;
}

/* A rename, or a directory that a file server has moved turning up under its new name. */
SEC("fexit/__d_move")
int HOOK(moved, struct dentry *dentry, struct dentry *target, bool exchanges)
{
	bool of_directory = exchanges || file_type_of(dentry->d_inode) == S_IFDIR;

	if (of_directory && dentry->d_sb->s_magic == BTRFS_SUPER_MAGIC)
		__sync_fetch_and_add(&state.btrfs_moves, 1);
	return count_move(of_directory);
}

/* The next directory may get this one's dentry and inode number. */
SEC("fexit/vfs_rmdir")
int BPF_PROG(removed)
{
	return count_move(true);
}

/* Every change to a tree of mounts ends here. */
SEC("fentry/namespace_unlock")
int BPF_PROG(mounts_changed)
{
	return count_move(true);
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A global cache of open files that are outside every resource. Only a resource's files are checked at each read and
 * write, and every governed person has the same resources. So for any other file, one comparison allows the call,
 * whoever makes it.
 *
 * A file has one slot in state.outside_files, which holds a tag made from the file, its inode and current_version(). A
 * new version makes every tag stale, and opening a file clears its slot.
 */
#pragma once
#include "address-cache.h"

/* Two large odd numbers, so that no small change in one part of a tag makes up for one in another. */
#define FILE_FACTOR 0x61c88647
#define VERSION_FACTOR 0x45d9f3b3

/* Subtracting one pointer from another is the only arithmetic by which the verifier lets a pointer become a scalar. */
static __always_inline __u64 pointer_difference(const void *to, const void *from)
{
	__u64 result = (__u64)to;

	asm("%0 -= %1" : "+r"(result) : "r"(from));
	return result;
}

static __always_inline __u64 *outside_slot_of(struct file *file)
{
	return &state.outside_files[pointer_difference(file, &state) / 64 % OUTSIDE_FILES];
}

static __always_inline __u64 outside_tag_of(struct file *file, __u64 version)
{
	return pointer_difference(file, &state) * FILE_FACTOR + pointer_difference(file->f_inode, &state) + version * VERSION_FACTOR;
}

static __always_inline bool is_known_outside(struct file *file, __u64 version)
{
	return FRESH(*outside_slot_of(file)) == outside_tag_of(file, version);
}

/* `version` was read before the file was found to be outside. Always true, for use in a condition. */
static __always_inline bool note_outside(struct file *file, __u64 version)
{
	if (!is_mid_change(version))
		FRESH(*outside_slot_of(file)) = outside_tag_of(file, version);
	return true;
}

static __always_inline void forget_outside(struct file *file)
{
	FRESH(*outside_slot_of(file)) = 0;
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Hashes the path of the running program. Every exec pays for this, so the usual places take no probes. */
#pragma once
#include "names.h"

#define USUAL_DEPTH 4 /* as of /usr/lib/git-core/git */

/* What hash_name() does, for a name that is in its dentry. Returns false for any other. */
static __always_inline bool hash_inline_name(struct key *cursor, struct dentry *dentry)
{
	const __u32 *words = (const __u32 *)inline_name_of(dentry);
	__u32 length = dentry->d_name.len;
	struct key hash = hash_beneath(*cursor);

	if (length >= INLINE_NAME_BYTES)
		return false;
	hash_add(&hash, &state.hash_keys[4], length);
#pragma unroll
	for (__u32 i = 0; i < INLINE_NAME_BYTES / 4; i++) {
		bool is_last = length < 4 * (i + 1);

		/* What follows the name is left from an earlier one. */
		hash_add(&hash, &state.hash_keys[5 + i], is_last ? words[i] & ((1u << length % 4 * 8) - 1) : words[i]);
		if (is_last)
			break;
	}
	*cursor = hash;
	return true;
}

/* Hashes the path of a file that is not deep beneath the host's root, and has short names. Returns false for any other. */
static __always_inline bool hash_usual_path(struct key *cursor, struct dentry *file)
{
	struct dentry *dentries[USUAL_DEPTH + 1] = { file };
	__u64 root = state.root_dentry;
	bool beneath_root = false;

#pragma unroll
	for (int i = 0; i < USUAL_DEPTH; i++)
		dentries[i + 1] = dentries[i]->d_parent;
#pragma unroll
	for (int i = USUAL_DEPTH - 1; i >= 0; i--) {
		if (!beneath_root && ((__u64)dentries[i + 1] != root || (__u64)dentries[i] == root))
			continue;
		beneath_root = true;
		if (!hash_inline_name(cursor, dentries[i]))
			return false;
	}
	return beneath_root;
}

/* Leaves the hash that identifies the running program in check.cursor.lo. */
__noinline int resolve_program(struct label *label)
{
	if (!label)
		return 0;
	struct dentry *program = bpf_get_current_task_btf()->mm->exe_file->f_path.dentry;
	__u64 dentry = to_scalar(&label->chain, program);
	struct key *hash = &label->check.cursor;

	*hash = (struct key){};
	if (dentry && !hash_usual_path(hash, program)) {
		*hash = (struct key){};
		if (resolve_path(&label->climb, dentry, 0) == CLIMB_NAMED && label->climb.depth <= MAX_DEPTH)
			hash_path(label);
	}
	hash->lo ^= hash->hi;
	return 0;
}

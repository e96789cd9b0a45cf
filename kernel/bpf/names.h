/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Resolves a dentry to its path on the host, and hashes that path.
 *
 * The path by which a process reached a file proves nothing: it may have its own root, mounts and namespace. So
 * resolve_path() climbs the dentries to the top of their file system, steps to where the host first mounted that (the
 * file's home mount), and repeats up to the root. Nothing here depends on a path existing when the rules were loaded.
 */
#pragma once
#include "decide.h"
#include "mounts.h"

#define SB_KERNMOUNT (1ul << 22)
#define SB_NOUSER (1ul << 31)
#define MAX_CLIMB (1 << 16)
#define QUICK_DEPTH 12 /* how far up from a file a shortcut looks */
#define BEFORE_OLDEST 1 /* as the candidate: only the root mount has been tried */

enum climb_result {
	CLIMB_LOST, /* a host file system, reached in a way that hides where it belongs */
	CLIMB_NAMED,
	CLIMB_PRIVATE, /* a file system that the host never had: only rules on / apply */
	CLIMB_INTERNAL, /* pipes, sockets, memfds */
};

/* The context of a loop that looks a file up in a table. */
struct path_walk {
	struct lookup lookup;
	struct label *label;
	__u64 folded;
};

static __always_inline __u64 parent_of(__u64 dentry)
{
	return (__u64)PROBE((struct dentry *)dentry, d_parent);
}

static __always_inline __u64 root_of(__u64 mount)
{
	return (__u64)PROBE((struct mount *)mount, mnt.mnt_root);
}

static __always_inline bool is_host_mount(__u64 mount)
{
	return (__u64)PROBE((struct mount *)mount, mnt_ns) == state.host_namespace;
}

/* The climb is a state machine in one loop, because a BPF program may be only eight calls deep. */
enum phase {
	CHOOSING, /* pick a candidate for the home mount: the root mount, then the host's from the oldest */
	ANCHORING, /* test that it is attached to the host's root: an initramfs can leave some that are not */
	TESTING, /* test that it shows the dentry */
	COLLECTING, /* collect the names up to its root */
};

/* Where an older mount, which is the home mount of only a part of the file system, could begin. */
#define OVERLAP_AT_TOP 1 /* at an entry of its root, as btrfs subvolumes usually do */
#define OVERLAP_ANYWHERE 2

#define LOOP_CONTINUE 0
#define LOOP_STOP 1

/* Classifies a file that none of the host's mounts shows. */
static __always_inline enum climb_result result_without_host_mount(struct super_block *super, __u64 oldest)
{
	if (PROBE(super, s_flags) & (SB_KERNMOUNT | SB_NOUSER))
		return CLIMB_INTERNAL;
	if (PROBE(super, s_user_ns, level))
		return CLIMB_PRIVATE;
	/* Root may give a container file systems of its own. A user who kept a copy of an unmounted share gets nothing. */
	struct user_namespace *owner = PROBE((struct mount *)oldest, mnt_ns, user_ns);

	return owner && !PROBE(owner, level) && !is_host_mount(oldest) ? CLIMB_PRIVATE : CLIMB_LOST;
}

static __always_inline long choose_mount(struct climb *climb)
{
	struct super_block *super = PROBE((struct dentry *)climb->dentry, d_sb);

	if (!climb->candidate && (__u64)super == state.root_super) {
		climb->candidate = BEFORE_OLDEST;
		climb->mount = state.root_mount;
		climb->goal = state.root_dentry;
	} else {
		if (climb->candidate > BEFORE_OLDEST)
			climb->candidate = next_newer_mount((__u64)super, climb->candidate);
		else
			climb->candidate = climb->oldest = oldest_mount((__u64)super);
		if (!climb->candidate) {
			climb->result = climb->first_mount ? CLIMB_LOST : result_without_host_mount(super, climb->oldest);
			return LOOP_STOP;
		}
		climb->mount = climb->candidate;
		if (!is_host_mount(climb->mount))
			return LOOP_CONTINUE;
		climb->goal = root_of(climb->mount);
	}
	climb->whole = climb->goal == (__u64)PROBE(super, s_root);
	climb->probe = climb->mount;
	climb->phase = ANCHORING;
	return LOOP_CONTINUE;
}

static __always_inline long test_mount_reaches_root(struct climb *climb)
{
	__u64 here = climb->probe;

	if (here == state.root_mount) {
		climb->probe = climb->dentry;
		climb->phase = climb->whole ? COLLECTING : TESTING;
	} else if ((climb->probe = (__u64)PROBE((struct mount *)here, mnt_parent)) == here) {
		climb->phase = CHOOSING;
	}
	return LOOP_CONTINUE;
}

static __always_inline long test_mount_shows_dentry(struct climb *climb)
{
	__u64 here = climb->probe;

	if (here == climb->goal) {
		climb->phase = COLLECTING;
	} else if ((climb->probe = parent_of(here)) == here) {
		climb->passed_over = true;
		if (!climb->first_mount)
			climb->overlap |= parent_of(climb->goal) == here ? OVERLAP_AT_TOP : OVERLAP_ANYWHERE;
		climb->phase = CHOOSING;
	}
	return LOOP_CONTINUE;
}

static __always_inline bool ignores_case(struct super_block *super)
{
	__u32 magic = PROBE(super, s_magic);

	return magic == CIFS_SUPER_MAGIC || magic == SMB2_SUPER_MAGIC || magic == MSDOS_SUPER_MAGIC ||
	       magic == EXFAT_SUPER_MAGIC;
}

static __always_inline bool supports_casefold(struct super_block *super)
{
	struct super_block___optional *unicode = (void *)super;

	return bpf_core_field_exists(unicode->s_encoding) && PROBE(unicode, s_encoding);
}

static __always_inline long collect_name(struct climb *climb)
{
	__u64 here = climb->dentry, mount = climb->mount;

	if (here != climb->goal) {
		climb->names[climb->depth++ % MAX_DEPTH] = here;
		climb->dentry = parent_of(here);
		return climb->dentry == here ? LOOP_STOP : LOOP_CONTINUE;
	}
	if (!climb->first_mount) {
		climb->first_mount = mount;
		climb->own_depth = climb->depth;
	}
	if (mount == state.root_mount) {
		climb->result = CLIMB_NAMED;
		return LOOP_STOP;
	}
	struct super_block *super = PROBE((struct mount *)mount, mnt.mnt_sb);

	if (ignores_case(super))
		climb->folded_below = climb->depth;
	else if (supports_casefold(super))
		climb->may_fold = true;
	climb->dentry = (__u64)PROBE((struct mount *)mount, mnt_mountpoint);
	if (!climb->as_reached) {
		climb->candidate = 0;
		climb->phase = CHOOSING;
		return climb->dentry == here ? LOOP_STOP : LOOP_CONTINUE;
	}
	climb->mount = (__u64)PROBE((struct mount *)mount, mnt_parent);
	climb->goal = root_of(climb->mount);
	return climb->mount == mount ? LOOP_STOP : LOOP_CONTINUE;
}

static long climb_step(__u32 step, struct climb **context)
{
	struct climb *climb = *context;

	switch (climb->phase) {
	case CHOOSING:
		return choose_mount(climb);
	case ANCHORING:
		return test_mount_reaches_root(climb);
	case TESTING:
		return test_mount_shows_dentry(climb);
	default:
		return collect_name(climb);
	}
}

/*
 * Collects the dentries of a path in climb->names, and returns a climb_result. It goes through `mount` and its parents
 * if one is given, and otherwise through the home mounts.
 */
__noinline int resolve_path(struct climb *climb, __u64 dentry, __u64 mount)
{
	struct climb *context = climb;

	if (!climb)
		return CLIMB_LOST;
	climb->dentry = dentry;
	climb->mount = mount;
	climb->goal = mount ? root_of(mount) : 0;
	climb->as_reached = mount != 0;
	climb->phase = mount ? COLLECTING : CHOOSING;
	climb->candidate = climb->first_mount = climb->depth = climb->folded_below = climb->passed_over = climb->overlap = 0;
	climb->may_fold = state.root_may_fold;
	climb->result = CLIMB_LOST;
	bpf_loop(MAX_CLIMB, climb_step, &context, 0);
	if (climb->result != CLIMB_NAMED)
		climb->depth = 0;
	return climb->result;
}

static __always_inline __u32 levels_of(struct climb *climb)
{
	return climb->depth < MAX_DEPTH ? climb->depth : MAX_DEPTH;
}

/* Levels are counted from the top. */
static __always_inline struct dentry *dentry_at(struct climb *climb, __u32 level)
{
	return (struct dentry *)climb->names[(climb->depth - 1 - level) % MAX_DEPTH];
}

static __always_inline const unsigned char *name_at(struct climb *climb, __u32 level)
{
	return PROBE(dentry_at(climb, level), d_name.name);
}

/* A name that is shorter than this is kept in its dentry, on every kernel. */
#define INLINE_NAME_BYTES 32

static __always_inline const __u8 *inline_name_of(struct dentry *dentry)
{
	struct dentry___name_until_6_13 *old = (void *)dentry;
	struct dentry___name_since_6_14 *new = (void *)dentry;
	const __u8 *name = bpf_core_field_exists(old->d_iname) ? (const __u8 *)&old->d_iname : (const __u8 *)&new->d_shortname.string;

	/* libbpf cannot relocate an element of an array whose length varies. */
	barrier_var(name);
	return name;
}

/* Copies the name at a level into 256 bytes and returns its length. */
static __always_inline __u32 read_name(struct climb *climb, __u32 level, void *into)
{
	long size = bpf_probe_read_kernel_str(into, 256, name_at(climb, level));

	return size > 0 ? (size - 1) & 255 : 0;
}

static __always_inline void hash_add(struct key *hash, const struct key *key, __u32 word)
{
	hash->hi += key->hi * word;
	hash->lo += key->lo * word;
}

/* A child's hash begins with its directory's. */
static __always_inline struct key hash_beneath(struct key parent)
{
	struct key hash = {};

	hash_add(&hash, &state.hash_keys[0], parent.hi >> 32);
	hash_add(&hash, &state.hash_keys[1], parent.hi);
	hash_add(&hash, &state.hash_keys[2], parent.lo >> 32);
	hash_add(&hash, &state.hash_keys[3], parent.lo);
	return hash;
}

#define CHUNK_WORDS (NAME_CHUNK_BYTES / 4)
#define NAME_CHUNKS 4

/* A to Z, in all four bytes at once. */
static __always_inline __u32 in_lower_case(__u32 word)
{
	__u32 ascii = word & 0x7f7f7f7f;

	return word | ((ascii + 0x3f3f3f3f) & ~(ascii + 0x25252525) & ~word & 0x80808080) >> 2;
}

/* Adds one chunk of a name, and its length, to the hash in the cursor. Returns whether the name may go on. */
__noinline int hash_chunk(struct label *label, __u64 name, __u32 chunk, int fold)
{
	if (!label)
		return false;
	__u64 length = bpf_probe_read_kernel_str(label->name_chunk, NAME_CHUNK_BYTES + 1, (void *)name) - 1;

	barrier_var(length);
	if (length > NAME_CHUNK_BYTES)
		return false;
	const struct key *keys = &state.hash_keys[5 + chunk % NAME_CHUNKS * CHUNK_WORDS];
	char *end = (char *)label->name_chunk + length;
	struct key hash = label->check.cursor;

	end[1] = end[2] = 0;
	hash_add(&hash, &state.hash_keys[4], length);
	for (__u32 i = 0; i < CHUNK_WORDS && 4 * i < length; i++)
		hash_add(&hash, &keys[i], fold ? in_lower_case(label->name_chunk[i]) : label->name_chunk[i]);
	label->check.cursor = hash;
	return length == NAME_CHUNK_BYTES;
}

/*
 * Turns the cursor from a directory's hash into that of its child. This is a multilinear hash under keys that only
 * root can read, so a user cannot search for a name that collides with an allowed one.
 */
__noinline int hash_name(struct label *label, __u32 level)
{
	if (!label)
		return 0;
	__u64 name = (__u64)name_at(&label->climb, level);
	bool fold = label->climb.depth - level <= label->climb.folded_below;

	label->check.cursor = hash_beneath(label->check.cursor);
	for (__u32 chunk = 0; chunk < NAME_CHUNKS && hash_chunk(label, name + chunk * NAME_CHUNK_BYTES, chunk, fold); chunk++)
		;
	return 0;
}

static long hash_level(__u32 level, struct label **label)
{
	return hash_name(*label, level);
}

/* Leaves the hash of the resolved path in the cursor. */
__noinline int hash_path(struct label *label)
{
	if (!label)
		return 0;
	label->check.cursor = (struct key){};
	bpf_loop(levels_of(&label->climb), hash_level, &label, 0);
	return 0;
}

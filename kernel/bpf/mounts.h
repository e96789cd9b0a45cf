/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Iterates over a file system's mounts from the oldest to the newest. Until Linux 6.17 they are on a circular list (the
 * ring) in that order. Since 6.18 they are on a list that begins at the newest (the chain), so pulsek finds its end and
 * follows the links backwards.
 */
#pragma once
#include "maps.h"

#define MAX_MOUNTS (1 << 23)
#define WRITE_HOLD 1 /* a flag in the lowest bit of mnt_pprev_for_sb */

/* Not a typedef, whose own name libbpf would look for in the kernel. */
#define chained_mount struct mount___mounts_since_6_18

static __always_inline bool mounts_are_chained(void)
{
	return bpf_core_field_exists(((chained_mount *)0)->mnt_next_for_sb);
}

#define head_of(form, super) ((super) + bpf_core_field_offset(((struct super_block___mounts_##form *)0)->s_mounts))

static __always_inline __u64 pointer_at(__u64 address)
{
	__u64 pointer;

	bpf_probe_read_kernel(&pointer, sizeof(pointer), (void *)address);
	return pointer;
}

/* The address of the pointer that leads to a mount on the chain. */
static __always_inline __u64 link_to(__u64 mount)
{
	return (__u64)PROBE((chained_mount *)mount, mnt_pprev_for_sb) & ~(__u64)WRITE_HOLD;
}

static __always_inline __u64 mount_on_ring(__u64 super, __u64 link)
{
	return !link || link == head_of(until_6_17, super) ? 0 : (__u64)CONTAINER_OF(link, struct mount___mounts_until_6_17, mnt_instance);
}

/* 0 after the newest. */
static __always_inline __u64 next_newer_mount(__u64 super, __u64 mount)
{
	if (!mounts_are_chained())
		return mount_on_ring(super, (__u64)PROBE((struct mount___mounts_until_6_17 *)mount, mnt_instance.next));
	__u64 link = link_to(mount);

	return !link || link == head_of(since_6_18, super) ? 0 : (__u64)CONTAINER_OF(link, chained_mount, mnt_next_for_sb);
}

static long step_to_older(__u32 step, __u64 *mount)
{
	__u64 older = mounts_are_chained() ? (__u64)PROBE((chained_mount *)*mount, mnt_next_for_sb) : 0;

	if (older)
		*mount = older;
	return !older;
}

/* Each sandbox lengthens the chain, so its end is remembered, and checked before use since it may have been freed. */
__noinline __u64 oldest_chained_mount(__u64 super)
{
	if (!mounts_are_chained())
		return 0;
	__u64 *known = bpf_map_lookup_elem(&oldest_mounts, &super), mount = known ? *known : 0;

	if (mount && (__u64)PROBE((struct mount *)mount, mnt.mnt_sb) == super &&
	    !PROBE((chained_mount *)mount, mnt_next_for_sb) && pointer_at(link_to(mount)) == mount)
		return mount;
	mount = pointer_at(head_of(since_6_18, super));
	if (!mount || bpf_loop(MAX_MOUNTS, step_to_older, &mount, 0) == MAX_MOUNTS)
		return 0;
	bpf_map_update_elem(&oldest_mounts, &super, &mount, BPF_ANY);
	return mount;
}

/* 0 if it has none. */
static __always_inline __u64 oldest_mount(__u64 super)
{
	return mounts_are_chained() ? oldest_chained_mount(super) : mount_on_ring(super, pointer_at(head_of(until_6_17, super)));
}

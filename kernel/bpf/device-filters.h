/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The one use of BPF that a governed person keeps. snap-confine, which is setuid, limits each snap's devices with a
 * cgroup program and a map, and pins the map under /sys/fs/bpf/snap. None of that can reach pulsek's own programs or maps.
 */
#pragma once
#include "linux.h"

/* A device's type, major and minor number, and whether it is allowed. No map of pulsek's has this shape. */
static __always_inline bool is_device_list(__u32 key_size, __u32 value_size)
{
	return key_size == 9 && value_size == 1;
}

/* The commands on a map need its descriptor, and the bpf_map hook gives one only for a device list. */
static __always_inline bool is_for_device_filter(int command, const void *attributes)
{
	union bpf_attr start;

	bpf_probe_read_kernel(&start, 4 * sizeof(__u32), attributes);
	switch (command) {
	case BPF_MAP_CREATE:
		return start.map_type == BPF_MAP_TYPE_HASH && is_device_list(start.key_size, start.value_size);
	case BPF_PROG_LOAD:
		return start.prog_type == BPF_PROG_TYPE_CGROUP_DEVICE;
	case BPF_PROG_ATTACH:
		return start.attach_type == BPF_CGROUP_DEVICE;
	case BPF_OBJ_PIN:
	case BPF_OBJ_GET:
	case BPF_MAP_GET_NEXT_KEY:
	case BPF_MAP_UPDATE_ELEM:
	case BPF_MAP_DELETE_ELEM:
	case BPF_MAP_DELETE_BATCH:
		return true;
	default:
		return false;
	}
}

/* For a dentry of the BPF file system: whether it is the folder `snap` at its top, or an entry of that. */
static __always_inline bool is_snap_pin(struct dentry *dentry)
{
	struct dentry *root = dentry->d_sb->s_root;
	struct dentry *folder = dentry->d_parent == root ? dentry : dentry->d_parent;
	char name[6];

	bpf_probe_read_kernel_str(name, sizeof(name), PROBE(folder, d_name.name));
	return PROBE(folder, d_parent) == root && !bpf_strncmp(name, 5, "snap");
}

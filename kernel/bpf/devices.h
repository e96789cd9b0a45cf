/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Finds a device in the kernel's list of all devices. A hook has only a device's number or name, and a device is on the
 * list before its node exists, so nothing here depends on pulsed having seen it.
 */
#pragma once
#include "names.h"

#define MAX_DEVICE_STEPS (1 << 18)
#define DEVICE_UNKNOWN 1 /* in place of a device's address: the search did not end */

enum device_key { BLOCK_BY_NUMBER, CHARACTER_BY_NUMBER, BLOCK_BY_NAME, BLOCK_BY_PARENT };

/* Compares a string in the kernel's memory with a literal. */
#define IS_TEXT(address, literal)                                         \
	({                                                                \
		char text_[sizeof(literal) + 1];                          \
		bpf_probe_read_kernel_str(text_, sizeof(text_), address); \
		!bpf_strncmp(text_, sizeof(text_), literal);              \
	})

static __always_inline bool is_block_device(struct device *device)
{
	return IS_TEXT(PROBE(device, class, name), "block");
}

static __always_inline bool has_name(struct device *device, const __u64 wanted[DEVICE_NAME_WORDS])
{
	__u64 name[DEVICE_NAME_WORDS] = {}, difference = 0;

	bpf_probe_read_kernel_str(name, sizeof(name), PROBE(device, kobj.name));
	for (int i = 0; i < DEVICE_NAME_WORDS; i++)
		difference |= name[i] ^ wanted[i];
	return !difference;
}

/* The list is read with no lock. A step off a device that has just been removed begins the search again. */
static long visit_device(__u32 step, struct drive_search **context)
{
	struct drive_search *search = *context;
	__u64 link = (__u64)PROBE((struct list_head *)search->cursor, prev);

	if (link == state.devices) {
		search->device = 0;
		return LOOP_STOP;
	}
	if (!link || link == search->cursor) {
		search->cursor = state.devices;
		return LOOP_CONTINUE;
	}
	search->cursor = link;
	struct device *device = CONTAINER_OF(link, struct device, kobj.entry);
	bool matches;

	if (search->key == BLOCK_BY_NAME)
		matches = has_name(device, search->name);
	else if (search->key == BLOCK_BY_PARENT)
		matches = (__u64)PROBE(device, parent) == search->wanted;
	else
		matches = PROBE(device, devt) == search->wanted;
	if (!matches || is_block_device(device) == (search->key == CHARACTER_BY_NUMBER))
		return LOOP_CONTINUE;
	search->device = (__u64)device;
	return LOOP_STOP;
}

/* Returns a device's address, 0 or DEVICE_UNKNOWN. It begins with the newest, since those are the ones plugged in. */
__noinline __u64 find_device(struct drive_search *search, int key, __u64 wanted)
{
	struct drive_search *context = search;

	if (!search)
		return DEVICE_UNKNOWN;
	search->key = key;
	search->wanted = wanted;
	search->cursor = state.devices;
	search->device = DEVICE_UNKNOWN;
	bpf_loop(MAX_DEVICE_STEPS, visit_device, &context, 0);
	return FRESH(search->device);
}

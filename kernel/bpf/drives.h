/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Finds the removable drive that holds a file, or that a device node leads to. A drive is given as the address of its
 * struct usb_device, as UNNAMED_DRIVE if it has none, or as 0 for no drive. Nothing here runs while no table restricts
 * drives.
 */
#pragma once
#include "devices.h"

#define UNNAMED_DRIVE 1
#define MAX_DRIVE_STEPS 4096
#define MINOR_BITS 20
#define LOOP_MAJOR 7
#define SCSI_GENERIC_MAJOR 21
#define USB_DEVICE_MAJOR 189
#define FIRST_DYNAMIC_MAJOR 234
#define GENHD_FL_REMOVABLE 1

static __always_inline bool drives_are_restricted(void)
{
	return state.events & RESTRICTS_DRIVES;
}

static __always_inline bool is_device_mode(__u32 mode)
{
	return (mode & S_IFMT) == S_IFBLK || (mode & S_IFMT) == S_IFCHR;
}

static __always_inline __u64 usb_device_of(__u64 device)
{
	return (__u64)CONTAINER_OF(device, struct usb_device, dev);
}

static long visit_ancestor(__u32 step, struct drive_search **context)
{
	struct drive_search *search = *context;
	struct device *device = (struct device *)search->device;

	if (IS_TEXT(PROBE(device, type, name), "usb_device")) {
		search->leaf = usb_device_of((__u64)device);
		return LOOP_STOP;
	}
	/* The firmware marks as removable what is behind a Thunderbolt or USB4 port. */
	if (PROBE(device, removable) == DEVICE_REMOVABLE || IS_TEXT(PROBE(device, bus, name), "mmc"))
		search->leaf = UNNAMED_DRIVE;
	search->device = (__u64)PROBE(device, parent);
	return search->device ? LOOP_CONTINUE : LOOP_STOP;
}

/* The drive that a device is, going by how it is attached. Many USB disks do not say that they are removable. */
__noinline __u64 drive_by_attachment(struct drive_search *search, __u64 device)
{
	struct drive_search *context = search;

	if (!search)
		return UNNAMED_DRIVE;
	search->device = device;
	search->leaf = 0;
	bpf_loop(MAX_DRIVE_STEPS, visit_ancestor, &context, 0);
	return FRESH(search->leaf);
}

static __always_inline __u64 disk_of(__u64 device)
{
	return (__u64)PROBE(CONTAINER_OF(device, struct block_device, bd_device), bd_disk);
}

/* The disk that holds a file system, or 0. btrfs and FUSE keep no block device, and give only its name. */
__noinline __u64 disk_of_file_system(struct drive_search *search, __u64 address)
{
	struct super_block *super = (struct super_block *)address;
	__u64 disk = (__u64)PROBE(super, s_bdev, bd_disk);
	__u32 magic = PROBE(super, s_magic);
	const char *name = (const char *)address + bpf_core_field_offset(super->s_id);

	if (disk || !search || (magic != BTRFS_SUPER_MAGIC && magic != FUSE_SUPER_MAGIC))
		return disk;
	if (magic == FUSE_SUPER_MAGIC) {
		char folder[sizeof("/dev/")];

		name = PROBE((struct mount *)oldest_mount(address), mnt_devname);
		bpf_probe_read_kernel_str(folder, sizeof(folder), name);
		if (bpf_strncmp(folder, sizeof(folder), "/dev/"))
			return 0;
		name += sizeof(folder) - 1;
	}
	__builtin_memset(search->name, 0, sizeof(search->name));
	bpf_probe_read_kernel_str(search->name, sizeof(search->name), name);
	__u64 device = find_device(search, BLOCK_BY_NAME, 0);

	return device > DEVICE_UNKNOWN ? disk_of(device) : device;
}

/* The start of the loop driver's own struct, which is in no BTF unless the module is loaded. The lab checks it. */
struct loop_start {
	int number;
	__s64 offset, size_limit;
	int flags;
	char file_name[64];
	struct file *backing_file;
};

static __always_inline __u64 backing_file_system(struct gendisk *loop)
{
	__u64 driver = (__u64)PROBE(loop, private_data);
	struct file *file = (struct file *)pointer_at(driver + __builtin_offsetof(struct loop_start, backing_file));

	return (__u64)PROBE(file, f_inode, i_sb);
}

/* The disk at an element of a stacked disk's list of those beneath it. */
static __always_inline __u64 disk_beneath(__u64 link)
{
	struct bd_holder_disk___holders_until_6_1 *old = (void *)link;
	struct bd_holder_disk___holders_since_6_2 *new = (void *)link;

	if (bpf_core_field_exists(old->bdev))
		return (__u64)PROBE(old, bdev, bd_disk);
	return disk_of((__u64)CONTAINER_OF(PROBE(new, holder_dir, parent), struct device, kobj));
}

/* What lies on several drives at once has no one name. */
static __always_inline void add_drive(struct drive_search *search, __u64 drive)
{
	if (drive)
		search->drive = search->drive && search->drive != drive ? UNNAMED_DRIVE : drive;
}

static __always_inline void add_disk(struct drive_search *search, __u64 disk)
{
	if (disk == DEVICE_UNKNOWN || search->pending >= MAX_PENDING_DISKS)
		search->drive = UNNAMED_DRIVE;
	else if (disk)
		search->disks[search->pending++ % MAX_PENDING_DISKS] = disk;
}

/* One step down a stack of disks, such as LVM on LUKS on a stick: takes the next of a list, or begins another disk. */
static long visit_disk(__u32 step, struct drive_search **context)
{
	struct drive_search *search = *context;

	if (search->link && search->link != search->list) {
		add_disk(search, disk_beneath(search->link));
		search->link = (__u64)PROBE((struct list_head *)search->link, next);
		return LOOP_CONTINUE;
	}
	if (!search->pending)
		return LOOP_STOP;
	struct gendisk *disk = (struct gendisk *)search->disks[--search->pending % MAX_PENDING_DISKS];
	__u64 sequence = PROBE(disk, diskseq);

	if (bpf_map_lookup_elem(&system_disks, &sequence))
		return LOOP_CONTINUE;
	search->list = (__u64)disk + bpf_core_field_offset(disk->slave_bdevs);
	search->link = (__u64)PROBE(disk, slave_bdevs.next);
	if (PROBE(disk, major) == LOOP_MAJOR) {
		add_disk(search, disk_of_file_system(search, backing_file_system(disk)));
	} else {
		__u64 drive = drive_by_attachment(search, (__u64)PROBE(disk, part0, bd_device.parent));

		add_drive(search, drive ?: PROBE(disk, flags) & GENHD_FL_REMOVABLE ? UNNAMED_DRIVE : 0);
	}
	return LOOP_CONTINUE;
}

__noinline __u64 drive_of_disk(struct drive_search *search, __u64 disk)
{
	struct drive_search *context = search;

	if (!search || !disk)
		return disk ? UNNAMED_DRIVE : 0;
	search->drive = search->link = search->pending = 0;
	add_disk(search, disk);
	return bpf_loop(MAX_DRIVE_STEPS, visit_disk, &context, 0) == MAX_DRIVE_STEPS ? UNNAMED_DRIVE : FRESH(search->drive);
}

static __always_inline __u64 drive_of_file_system(struct drive_search *search, __u64 super)
{
	return super == state.root_super ? 0 : drive_of_disk(search, disk_of_file_system(search, super));
}

/* The start of a USB descriptor, as an interface's is laid out. */
struct descriptor {
	__u8 length, type, number, alternate, endpoints, class, subclass, protocol;
};

#define USB_DT_INTERFACE 4
#define USB_CLASS_STILL_IMAGE 6
#define USB_CLASS_MASS_STORAGE 8
#define USB_CLASS_VENDOR 0xff

/* Mass storage, PTP and MTP, and the vendor's interfaces that are Android's MTP, its debug bridge and Apple's. */
static __always_inline bool carries_files(const struct descriptor *interface)
{
	__u32 kind = interface->subclass << 8 | interface->protocol;

	if (interface->class == USB_CLASS_VENDOR)
		return (kind == 0xff00 && interface->endpoints == 3) || kind == 0x4201 || kind == 0xfe02;
	return interface->class == USB_CLASS_STILL_IMAGE || interface->class == USB_CLASS_MASS_STORAGE;
}

/* Reads the descriptors of every configuration, since the device has none in force when its node appears. */
static long visit_descriptor(__u32 step, struct drive_search **context)
{
	struct drive_search *search = *context;
	struct usb_device *device = (struct usb_device *)search->device;
	struct descriptor descriptor;

	if (search->cursor >= search->list) {
		__u16 length;

		if (search->pending >= PROBE(device, descriptor.bNumConfigurations))
			return LOOP_STOP;
		search->cursor = pointer_at((__u64)PROBE(device, rawdescriptors) + search->pending++ * sizeof(void *));
		bpf_probe_read_kernel(&length, sizeof(length), (void *)search->cursor + 2);
		search->list = search->cursor + length;
		return LOOP_CONTINUE;
	}
	bpf_probe_read_kernel(&descriptor, sizeof(descriptor), (void *)search->cursor);
	search->cursor = descriptor.length ? search->cursor + descriptor.length : search->list;
	if (descriptor.type != USB_DT_INTERFACE || !carries_files(&descriptor))
		return LOOP_CONTINUE;
	search->drive = search->device;
	return LOOP_STOP;
}

/* A program drives a phone itself, through /dev/bus/usb. A token, which has no such interface, is no drive. */
__noinline __u64 drive_of_usb_device(struct drive_search *search, __u64 device)
{
	struct drive_search *context = search;

	if (!search)
		return UNNAMED_DRIVE;
	search->device = usb_device_of(device);
	search->drive = search->cursor = search->list = search->pending = 0;
	return bpf_loop(MAX_DRIVE_STEPS, visit_descriptor, &context, 0) == MAX_DRIVE_STEPS ? UNNAMED_DRIVE : FRESH(search->drive);
}

/* Returns the drive that a device node is by itself. If it leads to a disk instead, that is left in search->node_disk. */
__noinline __u64 follow_node(struct drive_search *search, __u64 address)
{
	if (!search)
		return UNNAMED_DRIVE;
	struct inode *inode = (struct inode *)address;
	__u32 number = PROBE(inode, i_rdev), major = number >> MINOR_BITS;
	bool is_block = (PROBE(inode, i_mode) & S_IFMT) == S_IFBLK;
	__u64 device;

	search->node_disk = 0;
	if (is_block || major == SCSI_GENERIC_MAJOR || major == USB_DEVICE_MAJOR) {
		device = find_device(search, is_block ? BLOCK_BY_NUMBER : CHARACTER_BY_NUMBER, number);
		if (device <= DEVICE_UNKNOWN)
			return device ? UNNAMED_DRIVE : 0;
		if (!is_block && major == USB_DEVICE_MAJOR)
			return drive_of_usb_device(search, device);
	} else {
		if (major < FIRST_DYNAMIC_MAJOR)
			return 0;
		/* Most of these are no disks, so they are spared the search. Before a node's first open it has no cdev. */
		device = (__u64)CONTAINER_OF(PROBE(inode, i_cdev, kobj.parent), struct device, kobj);
		const char *class = PROBE((struct device *)device, class, name);

		if (!IS_TEXT(class, "bsg") && !IS_TEXT(class, "nvme-generic"))
			return 0;
	}
	/* A node that passes commands to a disk, as a burner's programs use, counts as the disk that has the same parent. */
	if (!is_block) {
		__u64 parent = (__u64)PROBE((struct device *)device, parent);

		device = find_device(search, BLOCK_BY_PARENT, parent);
		if (device <= DEVICE_UNKNOWN)
			return device ? UNNAMED_DRIVE : drive_by_attachment(search, parent);
	}
	search->node_disk = disk_of(device);
	return 0;
}

/* This and find_drive() are inlined, since a program may be only eight calls deep. */
static __always_inline __u64 drive_of_node(struct drive_search *search, __u64 inode)
{
	return follow_node(search, inode) ?: drive_of_disk(search, search->node_disk);
}

static __always_inline bool may_be_drive_node(struct inode *inode)
{
	return drives_are_restricted() && is_device_mode(inode->i_mode);
}

static __always_inline bool is_drive_node(struct label *label, struct inode *inode)
{
	return may_be_drive_node(inode) && drive_of_node(&label->drive_search, to_scalar(&label->chain, inode));
}

/* Sets label->drive for the target file. It overwrites label->climb. */
static __always_inline bool find_drive(struct label *label)
{
	struct dentry *dentry = (struct dentry *)label->dentry;
	struct inode *inode = PROBE(dentry, d_inode);
	struct drive_search *search = &label->drive_search;
	__u64 drive = is_device_mode(PROBE(inode, i_mode)) ? drive_of_node(search, (__u64)inode) : 0;

	label->drive = drive ?: drive_of_file_system(search, (__u64)PROBE(dentry, d_sb));
	return label->drive != 0;
}

/* The chain of the record at the cursor, or `wider` if the table has none there. */
static __always_inline __u32 chain_at_cursor(struct lookup *lookup, __u32 wider)
{
	struct check *check = lookup->check;
	struct record *record = search_tree(lookup, TREE_PATHS);
	__u8 event = check->question.event;

	if (!record || record->key.hi != check->cursor.hi || record->key.lo != check->cursor.lo)
		return wider;
	return event == EVENT_READ ? record->chain[0] : event == EVENT_WRITE ? record->chain[1] : record->chain[2];
}

/* Looks up all drives, then the drive's model, then its serial number. kernel/tables/drives.ts makes the same keys. */
static long match_drive(__u32 level, struct path_walk *walk)
{
	struct label *label = walk->label;
	struct usb_device *device = (struct usb_device *)label->drive;
	struct key *cursor = &label->check.cursor;

	*cursor = (struct key){ 0, KEY_OF_DRIVES };
	if (level)
		cursor->lo = 1ull << 32 | (__u32)PROBE(device, descriptor.idVendor) << 16 | PROBE(device, descriptor.idProduct);
	if (level > 1) {
		__u64 serial = (__u64)PROBE(device, serial);

		for (__u32 chunk = 0; chunk < NAME_CHUNKS && hash_chunk(label, serial + chunk * NAME_CHUNK_BYTES, chunk, false); chunk++)
			;
	}
	label->chain = chain_at_cursor(&walk->lookup, label->chain);
	return label->drive == UNNAMED_DRIVE ? LOOP_STOP : LOOP_CONTINUE;
}

/* The verdict of the rules for label->drive, whatever the file's path. */
__noinline int evaluate_drive(struct label *label)
{
	struct path_walk walk = { .label = label };

	if (!label)
		return DENY;
	struct check *check = &label->check;

	check->facts = check->kept = 0;
	if (!open_table(&walk.lookup, check) || !(walk.lookup.header->events & RESTRICTS_DRIVES))
		return ALLOW;
	label->chain = 0;
	bpf_loop(3, match_drive, &walk, 0);
	return walk_chain(&walk.lookup, FRESH(label->chain));
}

static __always_inline void describe_drive(struct drive *description, __u64 drive)
{
	struct usb_device *device = (struct usb_device *)drive;

	description->is_usb = drive != UNNAMED_DRIVE;
	description->vendor = PROBE(device, descriptor.idVendor);
	description->product = PROBE(device, descriptor.idProduct);
	bpf_probe_read_kernel_str(description->serial, sizeof(description->serial), PROBE(device, serial));
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The ioctl hooks. File systems change files and directories this way without calling any other hook, so a request on
 * one counts as a write unless it is known to be a query. What an argument points to can change after the hook, and is
 * never relied on.
 */
#include "opaque.h"

#define IOC_DIRECTION(command) ((command) >> 30)
#define IOC_READ 2
#define IOC_TYPE(command) ((command) >> 8 & 0xff)

#define TIOCSTI 0x5412
#define TIOCLINUX 0x541c
#define VHOST_NET_SET_BACKEND 0x4008af30

/* File systems' requests go by type and number alone, since the size differs for 32-bit callers. */
#define FIBMAP 0x0001
#define FIGETBSZ 0x0002
#define FS_IOC_FIEMAP 0x660b
#define EXT4_IOC_MOVE_EXT 0x660f
#define PAGEMAP_SCAN 0x6610
#define PROCMAP_QUERY 0x6611
#define FS_IOC_SET_ENCRYPTION_POLICY 0x6613
#define FS_IOC_GET_ENCRYPTION_POLICY 0x6615
#define FS_IOC_GET_ENCRYPTION_POLICY_EX 0x6616
#define FS_IOC_GET_ENCRYPTION_KEY_STATUS 0x661a
#define FS_IOC_MEASURE_VERITY 0x6686
#define FS_IOC_READ_VERITY_METADATA 0x6687
#define XFS_IOC_SWAPEXT 0x586d
#define XFS_IOC_EXCHANGE_RANGE 0x5881
#define XFS_IOC_COMMIT_RANGE 0x5882
#define BTRFS_IOC_SNAP_CREATE 0x9401
#define BTRFS_IOC_SYNC 0x9408
#define BTRFS_IOC_SUBVOL_CREATE 0x940e
#define BTRFS_IOC_SNAP_DESTROY 0x940f
#define BTRFS_IOC_INO_LOOKUP 0x9412
#define BTRFS_IOC_SPACE_INFO 0x9414
#define BTRFS_IOC_SNAP_CREATE_V2 0x9417
#define BTRFS_IOC_SUBVOL_CREATE_V2 0x9418
#define BTRFS_IOC_DEV_INFO 0x941e
#define BTRFS_IOC_SNAP_DESTROY_V2 0x943f
#define CIFS_IOC_COPYCHUNK_FILE 0xcf03
#define F2FS_IOC_MOVE_RANGE 0xf509

enum effect {
	QUERIES,
	WRITES,
	CREATES_ENTRY, /* in the directory, under a name that the hook cannot see */
	USES_OTHER_FILE, /* of the same file system, which the hook cannot see */
};

__noinline int ioctl_effect(__u32 command)
{
	switch (command & 0xffff) {
	case FIBMAP:
	case FIGETBSZ:
	case FS_IOC_FIEMAP:
	case PAGEMAP_SCAN:
	case PROCMAP_QUERY:
	case FS_IOC_GET_ENCRYPTION_POLICY:
	case FS_IOC_GET_ENCRYPTION_POLICY_EX:
	case FS_IOC_GET_ENCRYPTION_KEY_STATUS:
	case FS_IOC_MEASURE_VERITY:
	case FS_IOC_READ_VERITY_METADATA:
	case BTRFS_IOC_SYNC:
	case BTRFS_IOC_INO_LOOKUP:
	case BTRFS_IOC_SPACE_INFO:
	case BTRFS_IOC_DEV_INFO:
		return QUERIES;
	case FS_IOC_SET_ENCRYPTION_POLICY: /* numbered as if it only read */
		return WRITES;
	case BTRFS_IOC_SUBVOL_CREATE:
	case BTRFS_IOC_SUBVOL_CREATE_V2:
		return CREATES_ENTRY;
	case EXT4_IOC_MOVE_EXT:
	case XFS_IOC_SWAPEXT:
	case XFS_IOC_EXCHANGE_RANGE:
	case XFS_IOC_COMMIT_RANGE:
	case BTRFS_IOC_SNAP_CREATE:
	case BTRFS_IOC_SNAP_CREATE_V2:
	case BTRFS_IOC_SNAP_DESTROY:
	case BTRFS_IOC_SNAP_DESTROY_V2:
	case CIFS_IOC_COPYCHUNK_FILE:
	case F2FS_IOC_MOVE_RANGE:
		return USES_OTHER_FILE;
	}
	/* Type T is the terminals', which isatty() and FIONREAD try on any file. */
	return IOC_TYPE(command) == 'T' || IOC_DIRECTION(command) == IOC_READ ? QUERIES : WRITES;
}

/* Whether a rule restricts anything on the target's file system. Leaves the target's path resolved, for a report. */
static __always_inline bool restricts_file_system(struct label *label, struct inode *inode)
{
	__u64 super = to_scalar(&label->chain, inode->i_sb);
	__u32 bin = super == state.root_super ? NO_SIGNATURE : cached_file_system(label, super)->signature;

	begin_check(label, EVENT_WRITE, 0);
	resolve_path(&label->climb, label->dentry, 0);
	return restricted_events(&label->check, bin) & FILE_EVENTS;
}

static __always_inline int check_file_ioctl(struct label *label, struct file *file, __u32 command, const bool may_sleep)
{
	__u32 type = file_type_of(file->f_inode);
	enum effect effect = type == S_IFREG || type == S_IFDIR ? ioctl_effect(command) : QUERIES;

	if (effect == QUERIES) {
		/* A disc is burnt, and a phone is written to, by ioctls alone. The kernel takes those from a writable descriptor. */
		bool may_write = file->f_mode & FMODE_WRITE && is_drive_node(label, file->f_inode);
		enum event event = file->f_mode & FMODE_READ && !may_write ? EVENT_READ : EVENT_WRITE;

		return !target_open_file(label, file, BIT(event), true, true) ||
		       may_access_open_file(label, file, event, IN_USE, false) ? 0 : -EACCES;
	}
	/* The other effects depend on more than the verdict, which is all that the cache holds. */
	bool restricted = target_open_file(label, file, BIT(EVENT_WRITE), false, effect == WRITES);

	if (effect == USES_OTHER_FILE && restricts_file_system(label, file->f_inode))
		return deny_by_guard(label, GUARD_HIDDEN_FILE, -EACCES);
	if (!restricted)
		return 0;
	__u32 approved = approved_events(label, to_scalar(&label->chain, file), file->f_inode);

	if (!may_access_file(label, EVENT_WRITE, approved & BIT(EVENT_WRITE) ? CHECK_ASK_PASSES : 0, may_sleep))
		return -EACCES;
	/* Since Linux 6.17, chattr's request goes on to a hook of its own, where it must not be asked about again. */
	if (label->check.flags & CHECK_WAS_ASK)
		remember_approval(label, file, EVENT_WRITE);
	return effect == CREATES_ENTRY && label->check.place & RECORD_ABOVE_ABSENT ?
		       deny_by_guard(label, GUARD_HIDDEN_NAME, -EACCES) : 0;
}

static __always_inline bool makes_snapshot(struct file *file, __u16 request)
{
	return (request == BTRFS_IOC_SNAP_CREATE || request == BTRFS_IOC_SNAP_CREATE_V2) &&
	       file->f_inode->i_sb->s_magic == BTRFS_SUPER_MAGIC;
}

/* A snapshot gives every file in it a second path. Root's ioctl waits until pulsed has put those in the tables. */
static __always_inline void announce_snapshot(struct file *file, __u16 command, unsigned long argument, const bool may_sleep)
{
	struct task_struct *task = current_task();

	__sync_fetch_and_add(&state.snapshots_made, 1);
	if (task->real_cred->euid.val)
		return;
	struct label *label = prepare_label(task);

	if (!label || label->check.question.person)
		return;
	begin_check(label, EVENT_WRITE, command);
	resolve_path(&label->climb, to_scalar(&label->dentry, file->f_path.dentry), 0);
	label->check.cookie = argument;
	request_from_pulsed(label, MESSAGE_SNAPSHOT, may_sleep);
}

static __always_inline int check_ioctl(struct file *file, __u32 command, unsigned long argument, const bool may_sleep)
{
	if (makes_snapshot(file, command))
		announce_snapshot(file, command, argument, may_sleep);
	struct label *label = ENTER_UNLESS(is_anonymous(file->f_inode));

	/* Typing into the launcher's terminal would run commands outside the confinement. */
	if ((command == TIOCSTI || command == TIOCLINUX) && is_confined(label))
		return deny_as_capability(label, GUARD_TERMINAL, CAP_SYS_ADMIN);
	/* This hands a tunnel to a kernel thread, which would go on sending after the grant. QEMU does without. */
	if (command == VHOST_NET_SET_BACKEND && limits_network(label))
		return deny_as_capability(label, GUARD_HIDDEN_PEERS, CAP_NET_RAW);
	return check_file_ioctl(label, file, command, may_sleep);
}

SLEEPABLE(file_ioctl)
int HOOK(ioctl, struct file *file, unsigned int command, unsigned long argument)
{
	return check_ioctl(file, command, argument, true);
}

SEC("lsm/file_ioctl_compat")
int HOOK(ioctl_compat, struct file *file, unsigned int command, unsigned long argument)
{
	return check_ioctl(file, command, argument, false);
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The hooks that change a file without opening it, as write events. Each runs before anything has changed. */
#include "device-filters.h"
#include "files.h"

#define SHARED_MODE 01002 /* sticky, and writable by all */
#define EXECUTE_BITS 0111
#define OTHERS_READ 0004
#define ATTR_MODE (1 << 0)
#define ATTR_FILE (1 << 13)

/* Removing pulsek's pins from the BPF file system would detach it. */
static __always_inline bool is_protected_pin(struct label *label, struct dentry *dentry)
{
	return dentry->d_sb->s_magic == BPF_FS_MAGIC && is_governed(label);
}

static __always_inline int deny_unpinning(struct label *label)
{
	begin_check(label, EVENT_CAPABILITY, CAP_SYS_ADMIN);
	return deny_by_guard(label, GUARD_PINS, -EPERM);
}

/* These hooks run with the directory locked. In /tmp and its like, one person's question would stop the whole machine. */
static __always_inline __u32 wait_option_for(struct label *label, struct inode *locked)
{
	bool shared = locked && (locked->i_mode & SHARED_MODE) == SHARED_MODE;

	return shared && locked->i_uid.val != label->check.question.person ? CHECK_NO_WAIT : 0;
}

static __always_inline int check_name_change(struct dentry *dentry, const bool may_sleep, const bool creates)
{
	struct label *label = ENTER();

	if (is_protected_pin(label, dentry) && !is_snap_pin(dentry))
		return deny_unpinning(label);
	if (!target_for_write(label, dentry))
		return 0;
	if (!may_access_file(label, EVENT_WRITE, wait_option_for(label, dentry->d_parent->d_inode), may_sleep))
		return -EACCES;
	if (creates && label->check.flags & CHECK_WAS_ASK)
		label->approved_name = target_name_id(label, dentry);
	return 0;
}

SLEEPABLE(inode_create)
int HOOK(create, struct inode *directory, struct dentry *dentry, unsigned short mode)
{
	/* O_CREAT comes here before the name is looked up. In /proc, where /dev/stdout leads, nothing can be created. */
	if (directory->i_sb->s_magic == PROC_SUPER_MAGIC)
		return 0;
	return check_name_change(dentry, true, true);
}

SLEEPABLE(inode_mknod)
int HOOK(mknod, struct inode *directory, struct dentry *dentry, unsigned short mode, __u32 device)
{
	return check_name_change(dentry, true, false);
}

SLEEPABLE(inode_symlink)
int HOOK(symlink, struct inode *directory, struct dentry *dentry, const char *target)
{
	return check_name_change(dentry, true, false);
}

SEC("lsm/inode_mkdir")
int HOOK(mkdir, struct inode *directory, struct dentry *dentry, unsigned short mode)
{
	return check_name_change(dentry, false, false);
}

SLEEPABLE(inode_unlink)
int HOOK(unlink, struct inode *directory, struct dentry *dentry)
{
	return check_name_change(dentry, true, false);
}

SLEEPABLE(inode_rmdir)
int HOOK(rmdir, struct inode *directory, struct dentry *dentry)
{
	return check_name_change(dentry, true, false);
}

/* A user's chmod of root's file fails after the hook, whatever the rules say. fontconfig tries one at each start. */
static __always_inline bool is_futile_chmod(struct dentry *dentry, struct iattr *change)
{
	const struct cred *cred = current_task()->real_cred;

	return change && change->ia_valid & ATTR_MODE && !PROBE(dentry, d_inode, i_uid.val) && cred->euid.val &&
	       !has_host_capability(cred, CAP_FOWNER);
}

/* These hooks run with the file locked, so a question would hold up everyone else who writes to it. None waits. */
static __always_inline int check_attribute_change(struct dentry *dentry, struct iattr *change)
{
	struct label *label = ENTER();

	if (!target_for_write(label, dentry))
		return 0;
	/* One approval covers the chmod, utimes and truncate with which a program finishes the file it is writing. */
	__u32 approved = approved_events(label, label->approved_file, dentry->d_inode);

	if (change && change->ia_valid & ATTR_FILE)
		approved |= approved_events(label, (__u64)PROBE(change, ia_file), dentry->d_inode);
	__u32 options = (approved & BIT(EVENT_WRITE) ? CHECK_ASK_PASSES : 0) | (is_futile_chmod(dentry, change) ? CHECK_SILENT : 0);

	return may_access_file(label, EVENT_WRITE, options, false) ? 0 : -EACCES;
}

/* The hook gained an argument in Linux 6.9, and the loader keeps whichever of these two fits. */
SEC("lsm/inode_setattr")
int HOOK(setattr_2, struct dentry *dentry, struct iattr *change)
{
	return check_attribute_change(dentry, change);
}

SEC("lsm/inode_setattr")
int HOOK(setattr_3, void *idmap, struct dentry *dentry, struct iattr *change)
{
	return check_attribute_change(dentry, change);
}

SEC("lsm/inode_setxattr")
int HOOK(setxattr, void *idmap, struct dentry *dentry, const char *name, void *value, long size, int flags)
{
	return check_attribute_change(dentry, NULL);
}

SEC("lsm/inode_removexattr")
int HOOK(removexattr, void *idmap, struct dentry *dentry, const char *name)
{
	return check_attribute_change(dentry, NULL);
}

SEC("lsm/inode_set_acl")
int HOOK(set_acl, void *idmap, struct dentry *dentry, const char *name, void *acl)
{
	return check_attribute_change(dentry, NULL);
}

SEC("lsm/inode_remove_acl")
int HOOK(remove_acl, void *idmap, struct dentry *dentry, const char *name)
{
	return check_attribute_change(dentry, NULL);
}

SEC("lsm/inode_file_setattr")
int HOOK(set_flags, struct dentry *dentry)
{
	return check_attribute_change(dentry, NULL);
}

static __always_inline int evaluate_dentry(struct label *label, __u64 dentry, enum event event)
{
	label->dentry = dentry;
	begin_check(label, event, 0);
	return evaluate_file(label);
}

/* Whether rules depend on the path just evaluated: it has a flag in `mandatory`, or a user's rule lies beneath it. */
static __always_inline bool is_unmovable(struct check *check, __u32 mandatory)
{
	return check->place & (check->table_flags & TABLE_TRIAL ? 0 : mandatory) ||
	       check->place & (check->flags & CHECK_PRIVILEGED ? 0 : RECORD_ABOVE_USER);
}

/* Whether a copy would be as good as the file itself: it is no program that only its owner may read, nor a set-id one. */
static __always_inline bool is_replaceable_by_copy(struct label *label, __u64 dentry)
{
	struct inode *inode = PROBE((struct dentry *)dentry, d_inode);
	__u32 mode = PROBE(inode, i_mode);

	return (mode & S_IFMT) == S_IFDIR || !(mode & EXECUTE_BITS) || PROBE(inode, i_uid.val) == label->check.question.person ||
	       (mode & (SET_ID_BITS | OTHERS_READ)) == OTHERS_READ;
}

/*
 * Rules apply by path, so a link or a rename must not give more than copying would. EXDEV makes mv try a copy instead.
 */
__noinline int check_new_name(struct label *label, __u64 from, __u64 to, int keeps_old_name)
{
	if (!label)
		return -EACCES;
	struct check *check = &label->check;
	int read_after = evaluate_dentry(label, to, EVENT_READ);

	if (is_unmovable(check, RECORD_ABOVE_MANDATORY))
		return deny_by_guard(label, GUARD_MOVE_ANCESTOR, -EACCES);
	int exec_after = evaluate_dentry(label, to, EVENT_EXEC);
	bool closed_after = check->facts & BIT(FACT_CLOSED);

	int read_before = evaluate_dentry(label, from, EVENT_READ);

	if (read_before > read_after) {
		send_report(label, MESSAGE_DENY, 0);
		return -EACCES;
	}
	if (is_unmovable(check, RECORD_ABOVE_MANDATORY | RECORD_RESOURCE))
		return deny_by_guard(label, GUARD_MOVE_ANCESTOR, -EACCES);
	if (keeps_old_name && check->facts & BIT(FACT_CLOSED) && !closed_after)
		return deny_by_guard(label, GUARD_LINK_OUT, -EXDEV);
	if (read_before == ALLOW && is_replaceable_by_copy(label, from))
		return 0;
	if (evaluate_dentry(label, from, EVENT_EXEC) <= exec_after)
		return 0;
	send_report(label, MESSAGE_DENY, 0);
	return -EXDEV;
}

static __always_inline int check_link_or_rename(struct dentry *from, struct dentry *to, const bool links, const bool may_sleep)
{
	struct label *label = ENTER();

	if (is_protected_pin(label, from))
		return deny_unpinning(label);
	__u32 events = target_dentry(label, to, NULL);
	__u64 target = FRESH(label->dentry);
	events |= target_dentry(label, from, NULL);
	__u64 source = FRESH(label->dentry);

	if (!(events & FILE_EVENTS))
		return 0;
	/* A move between directories locks the whole file system against other such moves. */
	__u32 options = from->d_parent == to->d_parent ? wait_option_for(label, to->d_parent->d_inode) : CHECK_NO_WAIT;

	if (!may_access_file(label, EVENT_WRITE, options | CHECK_MORE_FOLLOWS, may_sleep))
		return -EACCES;
	label->dentry = target;
	if (!may_access_file(label, EVENT_WRITE, options, may_sleep))
		return -EACCES;
	return clamp_errno(check_new_name(label, source, target, links));
}

SEC("lsm/inode_link")
int HOOK(link, struct dentry *from, struct inode *directory, struct dentry *to)
{
	return check_link_or_rename(from, to, true, false);
}

SLEEPABLE(inode_rename)
int HOOK(rename, struct inode *from_directory, struct dentry *from, struct inode *to_directory, struct dentry *to)
{
	return check_link_or_rename(from, to, false, true);
}

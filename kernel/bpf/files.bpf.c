/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The hooks for opening, reading, writing, mapping and executing files. */
#include "files.h"
#include "opaque.h"
#include "outside.h"
#include "unix.h"

#define PROT_EXEC 0x4
#define MAP_SHARED 0x1
#define AT_BASE 7

/*
 * Outside resources, a library that only root can write needs no exec rule. Any other does, or LD_PRELOAD would bypass
 * the exec rules.
 */
static __always_inline __u32 library_options(struct inode *inode)
{
	return !inode->i_uid.val && !(inode->i_mode & 0022) ? IN_USE : CHECK_REPEAT;
}

static __always_inline __u32 events_of_open(struct file *file)
{
	_Static_assert(FMODE_READ == BIT(EVENT_READ) && FMODE_WRITE == BIT(EVENT_WRITE), "modes are events");
	if (file->f_flags & OPENED_FOR_EXEC)
		return BIT(EVENT_EXEC);
	/* FUSE and SMB truncate as part of the open, before inode_setattr could refuse. */
	__u32 truncates = file->f_flags & O_TRUNC ? BIT(EVENT_WRITE) : 0;

	/* An access mode of 3 gives a descriptor for ioctl alone, which needs both. */
	return (file->f_mode & (FMODE_READ | FMODE_WRITE) ?: FMODE_READ | FMODE_WRITE) | truncates;
}

/* A character device may become a tunnel after it is opened, so it is not cached until its first use. */
static __always_inline bool note_opened_outside(struct file *file, __u64 version)
{
	return file_type_of(file->f_inode) == S_IFCHR || note_outside(file, version);
}

SLEEPABLE(file_open)
int HOOK(file_open, struct file *file)
{
	__u64 version = current_version();

	forget_outside(file);
	struct label *label = ENTER_UNLESS(is_unrestricted(file, events_of_open(file)) && note_opened_outside(file, version));
	__u32 events = target_open_file(label, file, events_of_open(file), false, true);

	if (label->is_outside)
		note_opened_outside(file, version);
	if (!events)
		return 0;
	struct inode *inode = file->f_inode;
	bool writes = events & BIT(EVENT_WRITE);

	/* bprm_check_security sees programs, but not their ELF interpreters or what lies under an overlay. */
	if (events & BIT(EVENT_EXEC))
		return may_access_file(label, EVENT_EXEC, library_options(inode) | CHECK_ASK_PASSES, false) ? 0 : -EACCES;
	/* An approval for an earlier file at this address must not apply to this one. */
	__u64 address = to_scalar(&label->chain, file);

	bpf_map_delete_elem(&approvals, &address);
	if (events & BIT(EVENT_READ) && !may_access_open_file(label, file, EVENT_READ, writes ? CHECK_MORE_FOLLOWS : 0, true))
		return -EACCES;
	if (!writes)
		return 0;
	__u32 options = label->approved_name == target_name_id(label, file->f_path.dentry) ? CHECK_ASK_PASSES : 0;
	label->approved_name = 0;
	return may_access_open_file(label, file, EVENT_WRITE, options, true) ? 0 : -EACCES;
}

static __always_inline bool is_exempt_file_use(struct file *file, int mask, enum event event, __u64 version)
{
	struct inode *inode = file->f_inode;

	if (file_type_of(inode) == S_IFSOCK)
		return !(mask & MAY_READ || sendpage_skips_hooks());
	if (file->f_flags & OPENED_FOR_EXEC)
		return true;
	return (is_anonymous(inode) || (file_type_of(inode) != S_IFCHR && is_unrestricted(file, BIT(event)))) &&
	       note_outside(file, version);
}

static __always_inline bool may_splice(struct label *label, __u64 address, bool sends)
{
	struct sock *sk = (struct sock *)address;
	__u16 family = PROBE(sk, __sk_common.skc_family);

	if (family == AF_UNIX)
		return !PROBE(sk, sk_bpf_storage) || may_use_unix(label, address, true);
	if ((!is_inet(family) || socket_protocol(sk, false) != PROTOCOL_TCP) && !may_use_socket(label, address))
		return false;
	return !is_inet(family) || may_exchange_with_peer(label, sk, sends);
}

static __always_inline int check_file_use(struct label *label, struct file *file, enum event event)
{
	__u32 type = file_type_of(file->f_inode);
	bool may_block = type == S_IFIFO || type == S_IFCHR;
	bool is_tunnel = type == S_IFCHR && carries_packets(file);

	if (is_tunnel && !may_use_tunnel(label))
		return -EPERM;
	if (target_open_file(label, file, BIT(event), true, !may_block)) {
		if (!may_access_open_file(label, file, event, IN_USE, false))
			return -EACCES;
		if (may_block)
			note_sleeper(&label->check);
	}
	if (label->is_outside && !is_tunnel)
		note_outside(file, label->version);
	return 0;
}

SEC("lsm/file_permission")
int HOOK(file_permission, struct file *file, int mask)
{
	__u64 version = current_version();

	if (is_known_outside(file, version))
		return 0;
	if (sendpage_skips_hooks() && mask & MAY_WRITE && file_type_of(file->f_inode) == S_IFSOCK) {
		struct socket *socket = bpf_sock_from_file(file);

		if (socket && is_reserved_for_another(socket->sk))
			return -EPERM;
	}
	enum event event = mask & MAY_WRITE ? EVENT_WRITE : EVENT_READ;
	struct label *label = ENTER_UNLESS(is_exempt_file_use(file, mask, event, version));

	if (file_type_of(file->f_inode) == S_IFSOCK) {
		struct socket *socket = PROBE(file, private_data);

		return may_splice(label, (__u64)PROBE(socket, sk), event == EVENT_WRITE) ? 0 : -EPERM;
	}
	return check_file_use(label, file, event);
}

/* io_uring's own kind of ioctl, with which a device can be read or written. */
SEC("lsm/uring_cmd")
int HOOK(uring_command, struct io_uring_cmd *command)
{
	struct file *file = command->file;
	struct label *label = ENTER_UNLESS(is_anonymous(file->f_inode));

	return check_file_use(label, file, file->f_mode & FMODE_WRITE ? EVENT_WRITE : EVENT_READ);
}

/* True for `ld.so PROGRAM`, where mapping the program takes the place of exec. */
__noinline int started_as_loader(void)
{
	struct task_struct *task = (struct task_struct *)bpf_get_current_task();
	struct mm_struct *mm = PROBE(task, mm);
	struct {
		__u64 type, value;
	} vector[12];

	bpf_core_read(vector, sizeof(vector), &mm->saved_auxv);
	for (int i = 0; i < 12; i++)
		if (vector[i].type == AT_BASE)
			return !vector[i].value;
	return true;
}

static __always_inline __u32 events_of_mapping(struct file *file, unsigned long prot, unsigned long flags)
{
	/* mprotect can make any shared mapping of a writable descriptor writable. */
	bool writes = flags & MAP_SHARED && file->f_mode & FMODE_WRITE;

	return BIT(EVENT_READ) | (writes ? BIT(EVENT_WRITE) : 0) | (prot & PROT_EXEC ? BIT(EVENT_EXEC) : 0);
}

/* Unless it is executable, a mapping is a use of an open file, which needs no check outside resources. */
static __always_inline bool is_exempt_mapping(struct file *file, unsigned long prot, unsigned long flags)
{
	return file->f_flags & OPENED_FOR_EXEC || (!(prot & PROT_EXEC) && is_known_outside(file, current_version())) ||
	       is_unrestricted(file, events_of_mapping(file, prot, flags));
}

SLEEPABLE(mmap_file)
int HOOK(mmap_file, struct file *file, unsigned long asked, unsigned long prot, unsigned long flags)
{
	if (is_null(file))
		return 0;
	struct label *label = ENTER_UNLESS(is_exempt_mapping(file, prot, flags));
	struct inode *inode = file->f_inode;
	__u32 events = target_open_file(label, file, events_of_mapping(file, prot, flags), false, true);

	if (events & BIT(EVENT_READ) && !may_access_open_file(label, file, EVENT_READ, IN_USE, true))
		return -EACCES;
	if (events & BIT(EVENT_WRITE) && !may_access_open_file(label, file, EVENT_WRITE, IN_USE, true))
		return -EACCES;
	if (!(events & BIT(EVENT_EXEC)))
		return 0;
	return may_access_open_file(label, file, EVENT_EXEC, started_as_loader() ? CHECK_REPEAT : library_options(inode), true) ?
		       0 : -EACCES;
}

SLEEPABLE(bprm_check_security)
int HOOK(exec, struct linux_binprm *program)
{
	struct label *label = ENTER_UNLESS(is_unrestricted(program->file, BIT(EVENT_EXEC)));

	return !target_open_file(label, program->file, BIT(EVENT_EXEC), false, true) ||
	       may_access_file(label, EVENT_EXEC, 0, true) ? 0 : -EACCES;
}

SLEEPABLE(path_notify)
int HOOK(watch, const struct path *path, __u64 mask, unsigned int kind)
{
	struct label *label = ENTER();

	if (!(target_dentry(label, path->dentry, path->mnt) & BIT(EVENT_READ)))
		return 0;
	/* A viewer that is confined to one document watches its folder for changes, and does well enough without. */
	bool is_quiet = is_confined(label) && (PROBE((struct dentry *)label->dentry, d_inode, i_mode) & S_IFMT) == S_IFDIR;

	return may_access_file(label, EVENT_READ, is_quiet ? CHECK_SILENT | CHECK_NO_WAIT : 0, true) ? 0 : -EACCES;
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The read, write and exec events. */
#include "files.h"
#include "sockets.h"

#define PROT_EXEC 0x4
#define MAP_SHARED 0x1
#define AT_BASE 7

/* Makes an open file the target, and returns those of the `wanted` events that must be judged. */
static __always_inline __u32 aim_at_file(struct label *label, struct file *file, __u32 wanted, const bool in_use)
{
	struct dentry *dentry = file->f_path.dentry;
	struct inode *inode = file->f_inode;

	if (dentry->d_inode != inode) {
		/* Before Linux 6.5, overlayfs opens the underlying file under the overlay's own path. */
		label->dentry = (__u64)holder_of(PROBE(inode, i_dentry.first), struct dentry, d_u.d_alias);
		label->mount = 0;
		return wanted & events_under(&label->check, NO_SIGNATURE);
	}
	set_target(label, dentry, file->f_path.mnt);
	wanted &= ~(recent_events(label, dentry) >> (in_use ? IN_USE_SHIFT : 0));
	if (!wanted)
		return 0;
	__u32 bin = quick_signature(label, dentry);

	if (no_table_restricts(bin, wanted) && !(label->check.flags & CHECK_ORPHANED))
		return 0;
	__u32 events = events_under(&label->check, bin), unrestricted = ~events & FILE_EVENTS;

	if (!(wanted & events))
		remember_events(label, unrestricted | unrestricted << IN_USE_SHIFT);
	return wanted & events;
}

/* Like may(), and a yes is remembered, so that using the open file does not ask again. */
static __always_inline bool may_open(struct label *label, struct inode *inode, enum event event, __u32 wishes,
				     const bool may_sleep)
{
	struct opened_key key = opened_key(label, inode, event);
	__u8 yes = 1;

	if (wishes & CHECK_REPEAT && bpf_map_lookup_elem(&opened, &key))
		wishes |= CHECK_ASK_PASSES;
	if (!may(label, event, wishes, may_sleep))
		return false;
	if (label->check.flags & CHECK_WAS_ASK) {
		bpf_map_update_elem(&opened, &key, &yes, BPF_ANY);
		if (event == EVENT_WRITE)
			label->approved = label->dentry;
	} else if (label->mount && is_silent(&label->check)) {
		bool for_opening = !(label->check.flags & (CHECK_ONLY_CLOSED | CHECK_TIMED));

		remember_events(label, BIT(event + IN_USE_SHIFT) | (for_opening ? BIT(event) : 0));
	}
	return true;
}

/* An open file is judged again at each use, but only in a resource: elsewhere a descriptor is its own authority. */
#define IN_USE (CHECK_ONLY_CLOSED | CHECK_REPEAT)

/* Outside resources, root's own libraries need no exec rule. A user's do, or LD_PRELOAD would be a way round. */
static __always_inline __u32 library_wishes(struct inode *inode)
{
	return !inode->i_uid.val && !(inode->i_mode & 0022) ? IN_USE : CHECK_REPEAT;
}

static __always_inline __u32 events_of_open(struct file *file)
{
	_Static_assert(FMODE_READ == BIT(EVENT_READ) && FMODE_WRITE == BIT(EVENT_WRITE), "modes are events");
	if (file->f_flags & OPENED_FOR_EXEC)
		return BIT(EVENT_EXEC);
	/* An access mode of 3 gives a descriptor for ioctl alone, which needs both. */
	return file->f_mode & (FMODE_READ | FMODE_WRITE) ?: FMODE_READ | FMODE_WRITE;
}

SLEEPABLE(file_open)
int BPF_PROG(file_open, struct file *file, int earlier)
{
	struct label *label = ENTER_UNLESS(earlier, is_unrestricted(file, events_of_open(file)));
	__u32 events = aim_at_file(label, file, events_of_open(file), false);

	if (!events)
		return 0;
	struct inode *inode = file->f_inode;
	bool writes = events & BIT(EVENT_WRITE);

	/* bprm_check_security sees programs, but not their ELF interpreters or what lies under an overlay. */
	if (events & BIT(EVENT_EXEC))
		return may(label, EVENT_EXEC, library_wishes(inode) | CHECK_ASK_PASSES, false) ? 0 : -EACCES;
	if (events & BIT(EVENT_READ) && !may_open(label, inode, EVENT_READ, writes ? CHECK_MORE_FOLLOWS : 0, true))
		return -EACCES;
	if (!writes)
		return 0;
	__u32 wishes = label->approved_new && label->approved == label->dentry ? CHECK_ASK_PASSES : 0;
	label->approved_new = false;
	return may_open(label, inode, EVENT_WRITE, wishes, true) ? 0 : -EACCES;
}

static __always_inline bool is_free_to_use(struct file *file, int mask, enum event event)
{
	__u32 type = file->f_inode->i_mode & S_IFMT;

	if (type == S_IFSOCK)
		return !(mask & MAY_READ || sendpage_skips_hooks());
	return (type != S_IFREG && type != S_IFDIR) || file->f_flags & OPENED_FOR_EXEC || is_unrestricted(file, BIT(event));
}

SEC("lsm/file_permission")
int BPF_PROG(file_permission, struct file *file, int mask, int earlier)
{
	enum event event = mask & MAY_WRITE ? EVENT_WRITE : EVENT_READ;
	struct label *label = ENTER_UNLESS(earlier, is_free_to_use(file, mask, event));
	struct inode *inode = file->f_inode;

	if ((inode->i_mode & S_IFMT) == S_IFSOCK) {
		struct socket *socket = PROBE(file, private_data);

		return may_splice(label, PROBE(socket, sk)) ? 0 : -EPERM;
	}
	return !aim_at_file(label, file, BIT(event), true) || may_open(label, inode, event, IN_USE, false) ? 0 : -EACCES;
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

SLEEPABLE(mmap_file)
int BPF_PROG(mmap_file, struct file *file, unsigned long asked, unsigned long prot, unsigned long flags, int earlier)
{
	struct label *label = ENTER_UNLESS(earlier, is_null_argument(ctx, 0) || file->f_flags & OPENED_FOR_EXEC ||
							    is_unrestricted(file, FILE_EVENTS));
	struct inode *inode = file->f_inode;
	/* mprotect can make any shared mapping of a writable descriptor writable. */
	__u32 wanted = flags & MAP_SHARED && file->f_mode & FMODE_WRITE ? BIT(EVENT_READ) | BIT(EVENT_WRITE) : BIT(EVENT_READ);
	__u32 events = aim_at_file(label, file, prot & PROT_EXEC ? wanted | BIT(EVENT_EXEC) : wanted, false);

	if (events & BIT(EVENT_READ) && !may_open(label, inode, EVENT_READ, IN_USE, true))
		return -EACCES;
	if (events & BIT(EVENT_WRITE) && !may_open(label, inode, EVENT_WRITE, IN_USE, true))
		return -EACCES;
	if (!(events & BIT(EVENT_EXEC)))
		return 0;
	return may_open(label, inode, EVENT_EXEC, started_as_loader() ? CHECK_REPEAT : library_wishes(inode), true) ? 0 : -EACCES;
}

SLEEPABLE(bprm_check_security)
int BPF_PROG(exec, struct linux_binprm *program, int earlier)
{
	struct label *label = ENTER(earlier);

	return !aim_at_file(label, program->file, BIT(EVENT_EXEC), false) || may(label, EVENT_EXEC, 0, true) ? 0 : -EACCES;
}

SLEEPABLE(path_notify)
int BPF_PROG(watch, const struct path *path, __u64 mask, unsigned int kind, int earlier)
{
	struct label *label = ENTER(earlier);

	return !(aim(label, path->dentry, path->mnt) & BIT(EVENT_READ)) || may(label, EVENT_READ, 0, true) ? 0 : -EACCES;
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The guards against a governed person tampering with pulsek, and against a confined process acting outside its
 * confinement. No rule can lift them.
 */
#include "device-filters.h"
#include "files.h"

#define PTRACE_MODE_ATTACH 0x2
#define PTRACE_MODE_NOAUDIT 0x4
#define MNT_DETACH 0x2

/* Ordinary programs probe for these all the time and would be refused anyway, so only privileged tries are reported. */
static __always_inline int deny_if_governed(enum guard guard, int capability)
{
	struct label *label = ENTER();

	if (!is_governed(label))
		return 0;
	const struct cred *cred = current_task()->real_cred;
	bool is_privileged = has_host_capability(cred, capability) || has_host_capability(cred, CAP_SYS_ADMIN);

	return is_privileged ? deny_as_capability(label, guard, capability) : -EPERM;
}

SEC("lsm/bpf")
int HOOK(bpf, int command, void *attributes, unsigned int size)
{
	return is_for_device_filter(command, attributes) ? 0 : deny_if_governed(GUARD_BPF, CAP_BPF);
}

SEC("lsm/bpf_map")
int HOOK(open_map, struct bpf_map *map)
{
	return is_device_list(map->key_size, map->value_size) ? 0 : deny_if_governed(GUARD_BPF, CAP_BPF);
}

/* The kernel's own list of ways to change it: unsigned modules, kexec, /dev/mem, kprobes and the rest. */
SEC("lsm/locked_down")
int HOOK(locked_down, int reason)
{
	return deny_if_governed(GUARD_LOCKDOWN, CAP_SYS_RAWIO);
}

static __always_inline bool is_shared(struct mount *mount)
{
	return PROBE(mount, mnt_group_id) != 0;
}

enum walk_phase { DESCENDING, ASCENDING, ALL_PRIVATE };

/*
 * One step of a walk over the tree of mounts beneath climb->goal, which stops at a shared one. The state is in the label
 * because Linux 6.1 verifies a callback for its first call only, and would drop branches that a value on the stack rules out.
 */
static long visit_mount(__u32 step, struct climb **context)
{
	struct climb *climb = *context;
	struct mount *mount = (struct mount *)climb->mount, *list_owner = mount;
	struct list_head *next = PROBE(mount, mnt_mounts.next);

	if (is_shared(mount))
		return LOOP_STOP;
	if (climb->phase == ASCENDING) {
		if (climb->mount == climb->goal) {
			climb->phase = ALL_PRIVATE;
			return LOOP_STOP;
		}
		next = PROBE(mount, mnt_child.next);
		list_owner = PROBE(mount, mnt_parent);
	}
	bool is_end_of_list = (__u64)next == (__u64)list_owner + bpf_core_field_offset(mount->mnt_mounts);

	climb->phase = is_end_of_list ? ASCENDING : DESCENDING;
	climb->mount = is_end_of_list ? (__u64)list_owner : (__u64)CONTAINER_OF(next, struct mount, mnt_child);
	return LOOP_CONTINUE;
}

/* An unmount propagates only from a shared parent. A sandbox makes its own mounts private or slaves before it unmounts. */
__noinline int unmount_may_reach_host(struct climb *climb, __u64 address)
{
	struct mount *mount = (struct mount *)address;
	struct climb *context = climb;

	/* Nothing propagates out of a user namespace. */
	if (PROBE(mount, mnt_ns, user_ns, level))
		return false;
	if (!climb || is_host_mount(address) || is_shared(PROBE(mount, mnt_parent)))
		return true;
	climb->mount = climb->goal = address;
	climb->phase = DESCENDING;
	bpf_loop(MAX_CLIMB, visit_mount, &context, 0);
	return FRESH(climb->phase) != ALL_PRIVATE;
}

/* The pins vanish with the last mount of their file system, which a lazy unmount of any parent could remove. */
SEC("lsm/sb_umount")
int HOOK(unmount, struct vfsmount *target, int flags)
{
	struct label *label = ENTER();
	struct mount *mount = CONTAINER_OF(to_scalar(&label->mount, target), struct mount, mnt);
	bool has_children = (__u64)PROBE(mount, mnt_mounts.next) != (__u64)mount + bpf_core_field_offset(mount->mnt_mounts);

	if (target->mnt_sb->s_magic != BPF_FS_MAGIC && !(flags & MNT_DETACH && has_children))
		return 0;
	if (!is_governed(label) || !unmount_may_reach_host(&label->climb, (__u64)mount))
		return 0;
	return deny_as_capability(label, GUARD_PINS, CAP_SYS_ADMIN);
}

static __always_inline bool outside_confinement(struct label *label, struct task_struct *other)
{
	return is_confined(label) && other->tgid != current_task()->tgid &&
	       identity_of(other).confinement != label->identity.confinement;
}

/* Denies by a guard, and names the other process and its program in the report. */
static __always_inline int deny_on_process(struct label *label, enum guard guard, int capability, struct task_struct *other)
{
	__u64 program = (__u64)PROBE((struct task_struct *)to_scalar(&label->chain, other), mm, exe_file, f_path.dentry);

	begin_check(label, EVENT_CAPABILITY, capability);
	label->check.flags |= CHECK_ON_PROCESS;
	label->check.cookie = other->tgid;
	label->climb.depth = 0;
	if (program)
		resolve_path(&label->climb, program, 0);
	return deny_by_guard(label, guard, -EPERM);
}

SEC("lsm/ptrace_access_check")
int HOOK(trace, struct task_struct *other, unsigned int mode)
{
	struct label *label = ENTER();
	bool controls = mode & PTRACE_MODE_ATTACH;

	if (!outside_confinement(label, other) &&
	    !(controls && identity_of(other).person != label->check.question.person && is_governed(label)))
		return 0;
	return controls && !(mode & PTRACE_MODE_NOAUDIT) ? deny_on_process(label, GUARD_TRACE, CAP_SYS_PTRACE, other) : -EPERM;
}

SEC("lsm/task_kill")
int HOOK(signal, struct task_struct *other, void *info, int number, const struct cred *sender)
{
	if (!is_null(sender)) /* sent by a driver, on someone's behalf */
		return 0;
	struct label *label = ENTER();

	return outside_confinement(label, other) ? deny_on_process(label, GUARD_SIGNAL, CAP_KILL, other) : 0;
}

/* A file signals its owner later, from an interrupt, so who chose that owner is recorded now. */
SEC("lsm/file_set_fowner")
int HOOK(set_signal_owner, struct file *file)
{
	struct task_struct *task = current_task();
	struct identity identity = identity_of(task);
	__u64 address = (__u64)file, confinement = identity.flags & LABEL_CONFINED ? identity.confinement : 0;

	if (confinement)
		state.confined_signal_owners = true;
	bpf_map_update_elem(&signal_owners, &address, &confinement, BPF_ANY);
	return 0;
}

static __always_inline __u64 file_of(struct fown_struct *owner)
{
	struct fown_struct___owner_since_6_12 *separate = (void *)owner;
	__u64 address;

	if (bpf_core_field_exists(separate->file))
		return (__u64)PROBE(separate, file);
	bpf_probe_read_kernel(&address, sizeof(address), &owner);
	return (__u64)CONTAINER_OF(address, struct file___owner_until_6_11, f_owner);
}

SEC("lsm/file_send_sigiotask")
int HOOK(signal_owner, struct task_struct *other, struct fown_struct *owner, int number)
{
	if (!state.confined_signal_owners)
		return 0;
	__u64 file = file_of(owner);
	__u64 *confinement = bpf_map_lookup_elem(&signal_owners, &file);

	/* A confined process could have pushed its own record out of the map. */
	if (!confinement)
		return uid_might_have_table(owner->uid.val) ? -EPERM : 0;
	return *confinement && *confinement != identity_of(other).confinement ? -EPERM : 0;
}

/* A CPU limit of one second can kill a process, so limits and priorities are guarded as signals are. */
static __always_inline int check_scheduling(struct task_struct *other)
{
	struct label *label = ENTER_UNLESS(!state.confined_tasks);

	return outside_confinement(label, other) ? deny_on_process(label, GUARD_SCHEDULING, CAP_SYS_NICE, other) : 0;
}

SEC("lsm/task_setrlimit")
int HOOK(set_limit, struct task_struct *other, unsigned int resource, void *limit)
{
	return check_scheduling(other);
}

SEC("lsm/task_setnice")
int HOOK(set_nice, struct task_struct *other, int nice)
{
	return check_scheduling(other);
}

SEC("lsm/task_setioprio")
int HOOK(set_io_priority, struct task_struct *other, int priority)
{
	return check_scheduling(other);
}

SEC("lsm/task_setscheduler")
int HOOK(set_scheduler, struct task_struct *other)
{
	return check_scheduling(other);
}

SEC("lsm/bprm_creds_from_file")
int HOOK(gain_privilege, struct linux_binprm *program, struct file *file)
{
	/* In the launcher's user namespace a set-id program would run without its privilege, and fail with no explanation. */
	if (!BPF_CORE_READ_BITFIELD(program, secureexec) && !(file->f_inode->i_mode & SET_ID_BITS))
		return 0;
	struct label *label = ENTER();

	return is_confined(label) ? deny_as_capability(label, GUARD_PRIVILEGE, CAP_SETUID) : 0;
}

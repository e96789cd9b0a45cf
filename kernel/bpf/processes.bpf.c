/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Keeping labels true across fork, exec and changes of uid; and the capability event. */
#include "report.h"

#define CAP_OPT_NOAUDIT 0x2

/* The kernel keeps a task's groups sorted, and there are at most 65,536. */
__noinline int holds_group(__u64 groups, __u32 wanted)
{
	struct group_info *info = (struct group_info *)groups;
	__u64 gids = groups + bpf_core_field_offset(info->gid);
	__u64 low = 0, count = PROBE(info, ngroups);
	__u32 gid;

	if (!count)
		return false;
	for (int i = 0; i < 16 && count > 1; i++) {
		__u64 half = count / 2;

		bpf_probe_read_kernel(&gid, sizeof(gid), (void *)(gids + (low + half) * sizeof(gid)));
		/* Adds half if gid <= wanted, with no branch for the verifier to follow. */
		__s64 above = (__s64)wanted - gid;
		barrier_var(above);
		low += half & ~(above >> 63);
		count -= half;
	}
	bpf_probe_read_kernel(&gid, sizeof(gid), (void *)(gids + low * sizeof(gid)));
	return gid == wanted;
}

struct membership {
	__u64 groups;
	__u32 gid;
	bool found;
};

static long try_group(__u32 index, struct membership *membership)
{
	__u32 wanted = state.governed_groups[index % MAX_GOVERNED_GROUPS];

	membership->found = wanted == membership->gid || holds_group(membership->groups, wanted);
	return membership->found;
}

__noinline int in_governed_group(void)
{
	struct task_struct *task = (struct task_struct *)bpf_get_current_task();
	const struct cred *cred = PROBE(task, real_cred);
	struct membership membership = { (__u64)PROBE(cred, group_info), PROBE(cred, gid.val), false };

	if (PROBE(cred, uid.val))
		bpf_loop(state.governed_group_count, try_group, &membership, 0);
	return membership.found;
}

/* Makes the person permanent, if they are governed. */
__noinline int pin_person(struct label *label, int by_group)
{
	if (!label || label->standing.flags & LABEL_GOVERNED)
		return 0;
	bool listed = table_flags(&label->check) & TABLE_GOVERNED;

	if (!listed && !by_group)
		return 0;
	label->standing.person = label->check.question.person;
	label->standing.flags |= LABEL_GOVERNED;
	if (!listed) {
		begin(label, EVENT_CAPABILITY, 0);
		report(label, MESSAGE_NEWCOMER, 0);
	}
	return 0;
}

/* A process that pulsed tracks joins its own family at its next fork or exec. */
__noinline int join_own_family(struct label *label)
{
	if (!label)
		return -EPERM;
	struct subject *subject = &label->check.subject;
	struct family *family = family_of(subject->process);

	if (!family)
		return 0;
	if (family->confined && !is_confined(label)) {
		label->standing.person = label->check.question.person;
		label->standing.confinement = subject->process;
		__sync_fetch_and_add(&state.confined_tasks, 1);
		label->standing.flags |= LABEL_CONFINED;
		forget_recent(label);
	}
#pragma unroll
	for (int i = 0; i < MAX_FAMILIES; i++) {
		if (subject->families[i] == subject->process)
			return 0;
		if (!subject->families[i]) {
			subject->families[i] = subject->process;
			__sync_fetch_and_add(&family->members, 1);
			return 0;
		}
	}
	return -EPERM;
}

/* A family may be tracked before any rule binds its members. */
static __always_inline bool is_followed(struct task_struct *task)
{
	return may_be_bound(task) || family_of(process_of(task));
}

static __always_inline void count_task(struct label *label, long change)
{
	struct subject *subject = &label->check.subject;

	if (is_confined(label))
		__sync_fetch_and_add(&state.confined_tasks, change);
#pragma unroll
	for (int i = 0; i < MAX_FAMILIES && subject->families[i]; i++) {
		struct family *family = family_of(subject->families[i]);

		if (family)
			__sync_fetch_and_add(&family->members, change);
	}
}

SEC("lsm/task_alloc")
int BPF_PROG(fork, struct task_struct *task, unsigned long flags, int earlier)
{
	if (earlier)
		return refusal(earlier);
	if (!is_followed(current_task()))
		return 0;
	struct label *parent = label_of(current_task());

	if (!parent)
		return -ENOMEM;
	if (join_own_family(parent))
		return -EPERM;
	if (!(parent->standing.flags & (LABEL_GOVERNED | LABEL_CONFINED)) && !parent->check.subject.families[0] &&
	    !is_watched(current_task()->real_cred->uid.val))
		return 0;
	struct label *child = make_label(task);
	if (!child)
		return -ENOMEM;
	/* During an upgrade two builds share the maps, and a task must be counted in and out only once. */
	if (child->standing.flags)
		return 0;
	child->standing = parent->standing;
	child->check.subject = parent->check.subject;
	child->check.subject.process = 0; /* it has no pid yet */
	count_task(child, 1);
	return 0;
}

SEC("lsm/task_free")
int BPF_PROG(reap, struct task_struct *task)
{
	struct label *label = task->bpf_storage ? bpf_task_storage_get(&labels, task, NULL, 0) : NULL;

	if (!label)
		return 0;
	count_task(label, -1);
	label->standing.flags = label->check.subject.families[0] = 0;
	return 0;
}

/*
 * Exec is where a person becomes permanent: a service that borrows a user's uid for a moment does not exec meanwhile,
 * and sudo cannot start without it.
 */
SEC("lsm/bprm_creds_for_exec")
int BPF_PROG(before_exec, struct linux_binprm *program, int earlier)
{
	if (earlier)
		return refusal(earlier);
	struct task_struct *task = current_task();
	bool by_group = in_governed_group();

	if (!by_group && !is_followed(task))
		return 0;
	struct label *label = label_of(task);
	if (!label)
		return -ENOMEM;
	pin_person(label, by_group);
	return join_own_family(label) ? -EPERM : 0;
}

SEC("lsm/bprm_committed_creds")
int BPF_PROG(after_exec, struct linux_binprm *program)
{
	struct task_struct *task = current_task();
	struct label *label = task->bpf_storage ? bpf_task_storage_get(&labels, task, NULL, 0) : NULL;

	if (label) {
		label->approved = 0;
		forget_recent(label);
		name_program(label);
	}
	return 0;
}

/* A user namespace lets a process take a subordinate uid with no exec. */
SEC("lsm/task_fix_setuid")
int BPF_PROG(setuid, struct cred *new, const struct cred *old, int flags, int earlier)
{
	if (is_watched(new->uid.val) && !make_label(current_task()))
		return -ENOMEM;
	struct label *label = ENTER(earlier);

	forget_recent(label);
	if (old->uid.val == old->euid.val && old->uid.val == old->suid.val)
		pin_person(label, false);
	return 0;
}

SEC("lsm/capable")
int BPF_PROG(capable, const struct cred *cred, struct user_namespace *namespace, int capability, unsigned int options, int earlier)
{
	if (!earlier && !(state.events & BIT(EVENT_CAPABILITY)))
		return 0;
	struct label *label = ENTER(earlier);

	begin(label, EVENT_CAPABILITY, capability);
	if (options & CAP_OPT_NOAUDIT)
		label->check.flags |= CHECK_SILENT;
	return permitted(label, false, false) ? 0 : -EPERM;
}

/* Run by pulsed before a holder's first table: labels the tasks that the table will bind. */
SEC("iter/task")
int sweep(struct bpf_iter__task *at)
{
	struct task_struct *task = at->task;
	__u32 holder = state.sweeping;

	if (!task)
		return 0;
	if (holder == HOLDER_PULSED ? process_of(task) == state.pulsed :
				      holder == HOLDER_OTHERS || (task->real_cred->uid.val - holder) % WATCHED_UIDS == 0)
		make_label(task);
	return 0;
}

#define MAX_ANCESTORS 64

/* Run once by pulsed: the host's view of the files is that of process 1. */
SEC("syscall")
int survey(void *unused)
{
	struct task_struct *task = (struct task_struct *)bpf_get_current_task();

	for (int i = 0; i < MAX_ANCESTORS && PROBE(task, tgid) != 1; i++)
		task = PROBE(task, real_parent);
	if (PROBE(task, tgid) != 1)
		return 1;
	struct vfsmount *root = PROBE(task, fs, root.mnt);

	state.root_mount = (__u64)holder_of(root, struct mount, mnt);
	state.root_dentry = (__u64)PROBE(root, mnt_root);
	state.root_super = (__u64)PROBE(root, mnt_sb);
	state.host_namespace = (__u64)PROBE(task, nsproxy, mnt_ns);
	return 0;
}

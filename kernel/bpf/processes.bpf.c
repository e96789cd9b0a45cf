/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The hooks that keep labels up to date across fork, exec and changes of uid, the hook for the capability event, and
 * the programs that pulsed runs itself.
 */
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

/* If the person is governed, writes them into the label, so that no later change of uid escapes their rules. */
__noinline int make_person_permanent(struct label *label, int by_group)
{
	if (!label || label->identity.flags & LABEL_GOVERNED)
		return 0;
	bool listed = load_table_flags(&label->check) & TABLE_GOVERNED;

	if (!listed && !by_group)
		return 0;
	label->identity.person = label->check.question.person;
	label->identity.flags |= LABEL_GOVERNED;
	if (!listed) {
		begin_check(label, EVENT_CAPABILITY, 0);
		send_report(label, MESSAGE_NEWCOMER, 0);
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
		label->identity.person = label->check.question.person;
		label->identity.confinement = subject->process;
		__sync_fetch_and_add(&state.confined_tasks, 1);
		label->identity.flags |= LABEL_CONFINED;
		clear_caches(label);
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

/*
 * While two builds are attached, every task gets a label from each. Otherwise one build would see the other's storage
 * on a task, and make its own label in a sleepable hook. See make_label() for why that fails other tasks' calls.
 */
static __always_inline void label_for_both_builds(struct task_struct *task)
{
	if (bpf_task_storage_get(&previous_labels, task, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE))
		make_label(task);
}

/* Adds what the previous build knew of a task. Both builds label tasks for a while, so this runs more than once. */
static __always_inline int take_over_label(struct task_struct *task)
{
	struct label_prefix *previous = bpf_task_storage_get(&previous_labels, task, NULL, 0);
	bool has_lineage = bpf_task_storage_get(&lineages, task, NULL, 0);

	if (!previous || !(previous->identity.flags & (LABEL_GOVERNED | LABEL_CONFINED) || previous->families[0] || has_lineage))
		return 0;
	struct label *label = make_label(task);
	if (!label || (has_lineage && !make_lineage(task, label)))
		return -ENOMEM;
	__u32 gained = previous->identity.flags & ~label->identity.flags & (LABEL_GOVERNED | LABEL_CONFINED);

	if (gained)
		label->identity.person = previous->identity.person;
	if (gained & LABEL_CONFINED) {
		label->identity.confinement = previous->identity.confinement;
		__sync_fetch_and_add(&state.confined_tasks, 1);
	}
	__sync_fetch_and_or(&label->identity.flags, gained);
	clear_caches(label);
#pragma unroll
	for (int i = 0; i < MAX_FAMILIES && previous->families[i]; i++) {
		struct family *family = family_of(previous->families[i]);

		if (!__sync_val_compare_and_swap(&label->check.subject.families[i], 0, previous->families[i]) && family)
			__sync_fetch_and_add(&family->members, 1);
	}
	return 0;
}

/* A family may be tracked before any rule binds its members. */
static __always_inline bool needs_label(struct task_struct *task)
{
	return might_have_rules(task) || family_of(process_key_of(task));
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
int HOOK(fork, struct task_struct *task, unsigned long flags)
{
	if (state.taking_over)
		label_for_both_builds(task);
	if (!needs_label(current_task()))
		return 0;
	if (state.taking_over && take_over_label(current_task()))
		return -ENOMEM;
	struct label *parent = prepare_label(current_task());

	if (!parent)
		return -ENOMEM;
	if (join_own_family(parent))
		return -EPERM;
	if (!(parent->identity.flags & (LABEL_GOVERNED | LABEL_CONFINED)) && !parent->check.subject.families[0] &&
	    !uid_might_have_table(current_task()->real_cred->uid.val))
		return 0;
	struct label *child = make_label(task);
	if (!child || (parent->check.lineage && copy_lineage(make_lineage(task, child), &parent->check)))
		return -ENOMEM;
	/* During an upgrade two builds share the maps, and a task must be counted in and out only once. */
	if (child->identity.flags)
		return 0;
	child->identity = parent->identity;
	child->check.subject = parent->check.subject;
	child->check.subject.process = 0; /* it has no pid yet */
	__builtin_memcpy(child->cached_mounts, parent->cached_mounts, sizeof(child->cached_mounts));
	count_task(child, 1);
	return 0;
}

SEC("lsm/task_free")
int HOOK(free_label, struct task_struct *task)
{
	/* Tasks are counted only in families and confinements. */
	bool may_be_counted = task->bpf_storage && (state.has_families || state.confined_tasks);
	struct label *label = may_be_counted ? bpf_task_storage_get(&labels, task, NULL, 0) : NULL;

	if (!label)
		return 0;
	count_task(label, -1);
	label->identity.flags = label->check.subject.families[0] = 0;
	return 0;
}

/*
 * Exec is where a person becomes permanent: a service that borrows a user's uid for a moment does not exec meanwhile,
 * and sudo cannot start without it.
 */
SEC("lsm/bprm_creds_for_exec")
int HOOK(before_exec, struct linux_binprm *program)
{
	struct task_struct *task = current_task();
	struct label *known = task->bpf_storage ? bpf_task_storage_get(&labels, task, NULL, 0) : NULL;
	bool by_group = !(known && known->identity.flags & LABEL_GOVERNED) && in_governed_group();

	if (state.taking_over && take_over_label(task))
		return -ENOMEM;
	if (!by_group && !needs_label(task))
		return 0;
	/* Most tasks have nothing more to learn. */
	if (known && known->identity.flags & LABEL_GOVERNED && !state.has_families && !state.records_lineage)
		return 0;
	struct label *label = prepare_label(task);
	if (!label || (state.records_lineage && !make_lineage(task, label)))
		return -ENOMEM;
	make_person_permanent(label, by_group);
	return join_own_family(label) ? -EPERM : 0;
}

SEC("lsm/bprm_committed_creds")
int HOOK(after_exec, struct linux_binprm *program)
{
	struct task_struct *task = current_task();
	struct label *label = task->bpf_storage ? bpf_task_storage_get(&labels, task, NULL, 0) : NULL;

	if (label) {
		label->approved_file = label->approved_name = 0;
		clear_caches(label);
		if (label->check.lineage)
			extend_lineage(make_lineage(task, label), &label->check.subject);
		record_program(label);
	}
	return 0;
}

/* A user namespace lets a process take a subordinate uid with no exec. */
SEC("lsm/task_fix_setuid")
int HOOK(setuid, struct cred *new, const struct cred *old, int flags)
{
	if (uid_might_have_table(new->uid.val) && !make_label(current_task()))
		return -ENOMEM;
	struct label *label = ENTER();

	clear_caches(label);
	if (old->uid.val == old->euid.val && old->uid.val == old->suid.val)
		make_person_permanent(label, false);
	return 0;
}

/* The kernel also checks credentials that are not the caller's, such as those of whoever mounted an overlay. */
static __always_inline bool is_callers_cred(const struct cred *cred, struct task_struct *task)
{
	if (cred == task->real_cred)
		return true;
	/* An open file and an io_uring request keep the credentials that the caller had earlier. */
	return cred->euid.val == task->real_cred->euid.val && (cred != task->cred || task->io_uring);
}

SEC("lsm/capable")
int HOOK(capable, const struct cred *cred, struct user_namespace *namespace, int capability, unsigned int options)
{
	if (!(state.events & BIT(EVENT_CAPABILITY)))
		return 0;
	struct label *label = ENTER_UNLESS(!is_callers_cred(cred, current_task()));

	/* A confined process is checked even for a capability that it holds only in a user namespace. */
	if (!has_host_capability(cred, capability) && !is_confined(label))
		return 0;
	begin_check(label, EVENT_CAPABILITY, capability);
	if (options & CAP_OPT_NOAUDIT)
		label->check.flags |= CHECK_SILENT;
	return decide_and_enforce(label, false, false) ? 0 : -EPERM;
}

/* Run by pulsed before the first table with this id: labels the tasks that it will bind. */
SEC("iter/task")
int label_tasks(struct bpf_iter__task *iterator)
{
	struct task_struct *task = iterator->task;
	__u32 table_id = state.labelling_for;

	if (!task)
		return 0;
	if (table_id == TABLE_ID_PULSED ? process_key_of(task) == state.pulsed :
				      table_id == TABLE_ID_OTHERS || (task->real_cred->uid.val - table_id) % WATCHED_UIDS == 0)
		make_label(task);
	return 0;
}

/* Run by pulsed during an upgrade that changes the maps. */
SEC("iter/task")
int take_over_labels(struct bpf_iter__task *iterator)
{
	struct task_struct *task = iterator->task;

	if (!task)
		return 0;
	label_for_both_builds(task);
	/* On Linux 6.1 a look-up also finds nothing while task storage is busy. Only making a label detects that. */
	if (!make_label(task) || take_over_label(task))
		__sync_fetch_and_add(&state.taking_over, 1);
	return 0;
}

#define MAX_ANCESTORS 64

/* Run once by pulsed: the host's view of the files is that of process 1. */
SEC("syscall")
int find_host_root(void *unused)
{
	struct task_struct *task = (struct task_struct *)bpf_get_current_task();

	for (int i = 0; i < MAX_ANCESTORS && PROBE(task, tgid) != 1; i++)
		task = PROBE(task, real_parent);
	if (PROBE(task, tgid) != 1)
		return 1;
	struct vfsmount *root = PROBE(task, fs, root.mnt);

	state.root_mount = (__u64)CONTAINER_OF(root, struct mount, mnt);
	state.root_dentry = (__u64)PROBE(root, mnt_root);
	state.root_super = (__u64)PROBE(root, mnt_sb);
	state.root_may_fold = supports_casefold(PROBE(root, mnt_sb));
	state.host_namespace = (__u64)PROBE(task, nsproxy, mnt_ns);
	/* Any device leads to the list of them all. */
	struct kset *devices = PROBE(task, nsproxy, net_ns, loopback_dev, dev.kobj.kset);

	state.devices = (__u64)devices + bpf_core_field_offset(devices->list);
	return 0;
}

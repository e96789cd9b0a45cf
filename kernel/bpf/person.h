/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Identifies the caller and begins a check. A task belongs to its real uid until it is governed or confined. From then
 * on its label names the person, whatever happens to its uids, and every child inherits a copy.
 */
#pragma once
#include "address-cache.h"
#include "programs.h"

static __always_inline struct task_struct *current_task(void)
{
	return bpf_get_current_task_btf();
}

static __always_inline bool uid_might_have_table(__u32 uid)
{
	return state.watched[uid % WATCHED_UIDS];
}

/* The fast path: for a user with no rules, most hooks do no more than this test. */
static __always_inline bool might_have_rules(struct task_struct *task)
{
	return task->bpf_storage || uid_might_have_table(task->real_cred->uid.val);
}

/*
 * Labels are made at fork, exec and setuid, and by the `label_tasks` program, none of which can sleep. Making one in a
 * sleepable hook is the last resort: Linux 6.1 may then reschedule while it holds the CPU's task storage lock, and
 * other tasks on that CPU cannot get their labels.
 */
static __always_inline struct label *make_label(struct task_struct *task)
{
	return bpf_task_storage_get(&labels, task, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
}

static __always_inline __u64 process_key_of(struct task_struct *task)
{
	return task->group_leader->start_boottime / NSEC_PER_TICK << PID_BITS | (__u32)task->tgid;
}

/* Identifies one version of a program's file. kernel/host/digests.ts computes the same number for a SHA-256 pin. */
static __always_inline __u64 stamp_of(struct inode *inode)
{
	struct inode___ctime_until_6_5 *old = (void *)inode;
	struct inode___ctime_until_6_10 *middle = (void *)inode;
	struct inode___ctime_since_6_11 *new = (void *)inode;
	__u64 changed;

	if (bpf_core_field_exists(old->i_ctime))
		changed = old->i_ctime.tv_sec * NSEC_PER_SEC + old->i_ctime.tv_nsec;
	else if (bpf_core_field_exists(middle->__i_ctime))
		changed = middle->__i_ctime.tv_sec * NSEC_PER_SEC + middle->__i_ctime.tv_nsec;
	else
		changed = new->i_ctime_sec * NSEC_PER_SEC + (new->i_ctime_nsec & 0x3fffffff);
	return changed ^ inode->i_ino;
}

/* The program is recorded at exec, so that replacing the file or redirecting /proc/self/exe changes nothing. */
__noinline int record_program(struct label *label)
{
	if (!label)
		return 0;
	resolve_program(label);
	label->check.subject.program = label->check.cursor.lo;
	label->check.subject.stamp = stamp_of(current_task()->mm->exe_file->f_inode);
	label->identity.flags |= LABEL_NAMED;
	return 0;
}

static __always_inline struct family *family_of(__u64 process)
{
	return state.has_families ? bpf_map_lookup_elem(&families, &process) : NULL;
}

/* Fills in the check's person, subject and CHECK_PERSON flags for the current task. */
__noinline int identify_caller(struct label *label)
{
	if (!label)
		return 0;
	struct task_struct *task = current_task();
	struct check *check = &label->check;
	__u32 flags = label->identity.flags;

	if (!check->subject.process)
		check->subject.process = process_key_of(task);
	if (!(flags & LABEL_NAMED))
		record_program(label);
	check->guard = GUARD_NONE;
	check->flags = flags & LABEL_GOVERNED ? CHECK_GOVERNED : 0;
	if (flags & (LABEL_GOVERNED | LABEL_CONFINED)) {
		check->question.person = label->identity.person;
		if (flags & LABEL_CONFINED && !family_of(label->identity.confinement))
			check->flags |= CHECK_ORPHANED;
		for (int i = 1; flags & LABEL_CONFINED && i < MAX_FAMILIES; i++)
			if (check->subject.families[i] == label->identity.confinement)
				check->outer_families = i;
		return 0;
	}
	check->question.person = task->real_cred->uid.val;
	/* A rule that stopped pulsed, or made it wait for its own answer, could never be taken back. */
	if (!check->question.person && (check->subject.process == state.pulsed ||
					process_key_of(task->real_parent) == state.pulsed || task->flags & PF_KTHREAD))
		check->question.person = TABLE_ID_PULSED;
	return 0;
}

/* Returns the current task's label, with the caller identified. NULL if there is no memory for it. */
static __always_inline struct label *prepare_label(struct task_struct *task)
{
	struct label *label = make_label(task);

	if (!label)
		return NULL;
	label->version = current_version();
	if (label->identity.flags == (LABEL_GOVERNED | LABEL_NAMED) && label->check.subject.process) {
		label->check.question.person = label->identity.person;
		label->check.flags = CHECK_GOVERNED;
		label->check.guard = GUARD_NONE;
	} else {
		identify_caller(label);
	}
	return label;
}

/*
 * The first step of a hook: yields the task's label. It returns 0 from the hook if no rules can apply to the task or
 * the call is exempt, and fails closed if there is no memory for a label.
 */
#define ENTER_UNLESS(exempt)                                \
	({                                                  \
		struct task_struct *task_ = current_task(); \
		if (!might_have_rules(task_) || (exempt))       \
			return 0;                           \
		struct label *label_ = prepare_label(task_);     \
		if (!label_)                                \
			return -ENOMEM;                     \
		label_;                                     \
	})
#define ENTER() ENTER_UNLESS(false)

/* A hook may return only 0 or an errno, and the verifier wants to see that. */
static __always_inline int clamp_errno(int error)
{
	long value = error;

	barrier_var(value);
	if (value < -4095)
		return -EPERM;
	barrier_var(value);
	return value > 0 ? -EPERM : value;
}

static __always_inline struct identity identity_of(struct task_struct *task)
{
	struct label *label = task->bpf_storage ? bpf_task_storage_get(&labels, task, NULL, 0) : NULL;
	__u32 uid = task->real_cred->uid.val;

	/* One instruction may not load from both a map and the kernel. */
	barrier_var(uid);
	if (label && label->identity.flags & (LABEL_GOVERNED | LABEL_CONFINED))
		return label->identity;
	return (struct identity){ .person = uid };
}

/* The owner of a user namespace has every capability inside it, and none of them counts on the host. */
static __always_inline bool has_host_capability(const struct cred *cred, int capability)
{
	const struct cred___capabilities_since_6_3 *new = (const void *)cred;
	const struct cred___capabilities_until_6_2 *old = (const void *)cred;
	__u64 effective;

	if (bpf_core_field_exists(new->cap_effective.val))
		effective = new->cap_effective.val;
	else
		effective = old->cap_effective.cap[0] | (__u64)old->cap_effective.cap[1] << 32;
	return !cred->user_ns->level && effective >> (capability & 63) & 1;
}

static __always_inline bool is_confined(struct label *label)
{
	return label->identity.flags & LABEL_CONFINED;
}

static __always_inline bool might_be_confined(void)
{
	if (!state.confined_tasks)
		return false;
	struct label *label = bpf_task_storage_get(&labels, current_task(), NULL, 0);

	return !label || is_confined(label);
}

static __always_inline bool is_governed(struct label *label)
{
	return label->identity.flags & LABEL_GOVERNED || load_table_flags(&label->check) & TABLE_GOVERNED;
}

/* Starts a check of one event. A setuid program is exempt from the user's own rules, except those for the network. */
static __always_inline void begin_check(struct label *label, enum event event, __u16 number)
{
	struct check *check = &label->check;

	check->flags &= CHECK_GOVERNED | CHECK_ORPHANED;
	check->question.event = event;
	check->question.number = number;
	check->question.protocol = check->question.type = 0;
	if (event != EVENT_CONNECT && event != EVENT_LISTEN && !current_task()->real_cred->euid.val && !is_confined(label))
		check->flags |= CHECK_PRIVILEGED;
}

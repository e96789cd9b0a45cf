/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Enforces verdicts: reports them to pulsed over the ring buffer, and asks the user through pulsed when a rule says
 * ask. Start reading at decide_and_enforce().
 */
#pragma once
#include "paths.h"

#define REPORTS_PER_SECOND 200
#define WATCHED_REPORTS_PER_SECOND 20000
#define ASK_TIMEOUT_MS 30000
#define REQUEST_TIMEOUT_MS 10000

/* A flood from one person must not crowd out another's messages. The count is racy, which only loosens the limit. */
__noinline int within_rate_limit(struct check *check)
{
	struct lookup lookup;

	if (!check)
		return false;
	__u32 flags = check->flags;
	bool found = open_table(&lookup, check);

	check->flags = flags;
	if (!found)
		return true;
	__u32 second = bpf_ktime_get_boot_ns() / NSEC_PER_SEC;
	if (lookup.header->report_second != second) {
		lookup.header->report_second = second;
		lookup.header->reports = 0;
	}
	if (++lookup.header->reports <=
	    (lookup.header->flags & (TABLE_WATCH | TABLE_TRIAL) ? WATCHED_REPORTS_PER_SECOND : REPORTS_PER_SECOND))
		return true;
	__sync_fetch_and_add(&state.dropped, 1);
	return false;
}

static __always_inline bool post_message(void *message, __u64 size)
{
	/* The last quarter of the ring is kept for callers who are waiting. */
	if (((struct check *)message)->ticket ||
	    bpf_ringbuf_query(&messages, BPF_RB_AVAIL_DATA) < bpf_ringbuf_query(&messages, BPF_RB_RING_SIZE) / 4 * 3) {
		if (!bpf_ringbuf_output(&messages, message, size, 0))
			return true;
	}
	__sync_fetch_and_add(&state.dropped, 1);
	return false;
}

struct path_writer {
	struct climb *climb;
	struct outbox *outbox;
	__u32 start;
};

static long append_name(__u32 level, struct path_writer *writer)
{
	struct outbox *outbox = writer->outbox;
	__u64 at = outbox->check.index;

	if (at - writer->start >= MAX_TEXT - 256 || at >= 2 * MAX_TEXT)
		return 1;
	outbox->text[at] = '/';
	outbox->check.index = at + 1 + read_name(writer->climb, level, &outbox->text[at + 1]);
	return 0;
}

/* Appends the resolved path to the outbox, cutting its end if it is too long, and returns its length. */
__noinline int append_path(struct climb *climb, struct outbox *outbox)
{
	if (!climb || !outbox)
		return 0;
	struct path_writer writer = { climb, outbox, outbox->check.index };

	bpf_loop(levels_of(climb), append_name, &writer, 0);
	return outbox->check.index - writer.start;
}

static __always_inline struct outbox *take_outbox(void)
{
#pragma unroll
	for (__u32 i = 0; i < OUTBOXES; i++) {
		__u32 number = i;
		struct outbox *outbox = bpf_map_lookup_elem(&outboxes, &number);

		if (outbox && !__sync_lock_test_and_set(&outbox->taken, true))
			return outbox;
	}
	return NULL;
}

/* Sends the current task's check, with the drive, the target's path, the program's and the lineage. */
__noinline int send_report(struct label *label, int kind, __u64 ticket)
{
	if (!label || (!ticket && !within_rate_limit(&label->check)))
		return false;
	struct task_struct *task = current_task();
	struct outbox *outbox = take_outbox();
	if (!outbox) {
		__sync_fetch_and_add(&state.dropped, 1);
		return false;
	}
	struct check *message = &outbox->check;

	*message = label->check;
	message->kind = kind;
	message->ticket = ticket;
	message->uid = task->real_cred->uid.val;
	message->euid = task->real_cred->euid.val;
	message->loginuid = task->loginuid.val;
	message->index = 0;
	if (message->flags & CHECK_ON_DRIVE) {
		describe_drive((struct drive *)outbox->text, label->drive);
		FRESH(message->index) = sizeof(struct drive);
	}
	bool has_path = message->question.event <= EVENT_EXEC || message->flags & CHECK_ON_PROCESS;
	message->target_length = has_path ? append_path(&label->climb, outbox) : 0;
	resolve_program(label);
	bool genuine = message->subject.program && message->subject.program == label->check.cursor.lo;

	/* Hashing a usual path collects no names. */
	if (genuine)
		resolve_path(&label->climb, to_scalar(&label->chain, task->mm->exe_file->f_path.dentry), 0);
	message->program_length = genuine ? append_path(&label->climb, outbox) : 0;

	__u64 length = message->index;
	barrier_var(length);
	if (message->lineage && length <= 2 * MAX_TEXT && !copy_lineage((void *)&outbox->text[length], message))
		length += sizeof(struct lineage);
	barrier_var(length);
	bool posted = length <= sizeof(outbox->text) && post_message(outbox, sizeof(*message) + length);

	FRESH(outbox->taken) = false;
	return posted;
}

/* Whether pulsed has left the user's approval for this question. Each approval serves one system call. */
__noinline int take_answer(struct check *check)
{
	if (!check)
		return false;
	check->question.program = check->subject.program;
	struct question question = check->question;
	__u64 *until = bpf_map_lookup_elem(&answers, &question);

	if (!until || *until < bpf_ktime_get_boot_ns())
		return false;
	return check->flags & CHECK_MORE_FOLLOWS || !bpf_map_delete_elem(&answers, &question);
}

static __always_inline enum message_kind message_kind_for(struct check *check, int verdict)
{
	return verdict == ALLOW && check->flags & CHECK_LIFTED ? MESSAGE_TRIAL : verdict;
}

/*
 * Reports a verdict and returns whether the call may proceed. It never sleeps: an ask is refused, unless the user has
 * approved an earlier attempt.
 */
__noinline int enforce_verdict(struct label *label, int verdict)
{
	if (!label)
		return false;
	struct check *check = &label->check;

	if (check->flags & CHECK_SILENT)
		return verdict == ALLOW;
	if (verdict == ASK) {
		if (check->question.event <= EVENT_EXEC) {
			hash_path(label);
			check->question.object = check->cursor;
		} else if (check->question.event > EVENT_LISTEN) {
			check->question.object = (struct key){};
		}
		if (take_answer(check))
			return true;
	}
	send_report(label, message_kind_for(check, verdict), 0);
	return verdict == ALLOW;
}

/* Reports that a guard, and no rule, refused the call. Returns `error`. */
static __always_inline int deny_by_guard(struct label *label, enum guard guard, int error)
{
	label->check.guard = guard;
	label->check.kept = 0;
	send_report(label, MESSAGE_DENY, 0);
	return error;
}

#ifdef WITH_MODULE
#define SLEEPABLE(hook) SEC("lsm.s/" #hook)

extern __s64 pulsek_ask_open(__u32 uid) __ksym;
extern int pulsek_ask_wait(__s64 ticket, __u32 timeout_ms) __ksym;

/* Sends the check, and sleeps until pulsed replies. Returns true if the reply allows the call. */
__noinline int send_and_wait(struct label *label, int kind, __u32 timeout_ms)
{
	if (!label)
		return false;
	__s64 ticket = pulsek_ask_open(label->check.question.person);

	if (ticket <= 0) {
		send_report(label, kind == MESSAGE_ASK ? MESSAGE_DENY : kind, 0);
		return false;
	}
	return pulsek_ask_wait(ticket, send_report(label, kind, ticket) ? timeout_ms : 0) == 0;
}
#else
#define SLEEPABLE(hook) SEC("lsm/" #hook)
#endif

/* Asks pulsed to prepare for this call, and waits for that if it can. */
static __always_inline void request_from_pulsed(struct label *label, enum message_kind kind, const bool may_sleep)
{
#ifdef WITH_MODULE
	if (may_sleep) {
		send_and_wait(label, kind, REQUEST_TIMEOUT_MS);
		return;
	}
#endif
	send_report(label, kind, 0);
}

static __always_inline int evaluate(struct label *label, const bool file)
{
	return file ? evaluate_file(label) : evaluate_non_file(&label->check);
}

/*
 * Evaluates the check that begin_check() set up, and returns whether the call may proceed. On an ask it waits for the
 * user's answer if it can. `may_sleep` is for SLEEPABLE hooks only.
 */
static __always_inline bool decide_and_enforce(struct label *label, const bool file, const bool may_sleep)
{
	struct check *check = &label->check;
	int verdict = evaluate(label, file);

	if (verdict == ALLOW && !(check->flags & CHECK_TO_REPORT))
		return true;
#ifdef WITH_MODULE
	if (may_sleep && verdict == ASK && !(check->flags & CHECK_NO_WAIT)) {
		__u32 asked = check->question.asking;

		if (!send_and_wait(label, MESSAGE_ASK, ASK_TIMEOUT_MS))
			return false;
		/* The rules may have changed, or the grant ended, while the caller slept. */
		verdict = evaluate(label, file);
		if (verdict != DENY)
			return verdict == ALLOW || !(check->question.asking & ~asked);
	}
#endif
	return enforce_verdict(label, verdict);
}

/* Denies by a guard where there is no event to report. The report names the capability nearest to what was tried. */
static __always_inline int deny_as_capability(struct label *label, enum guard guard, int capability)
{
	begin_check(label, EVENT_CAPABILITY, capability);
	return deny_by_guard(label, guard, -EPERM);
}

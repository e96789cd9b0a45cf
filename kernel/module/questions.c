// SPDX-License-Identifier: GPL-2.0-or-later
/* The table of pending questions. A record is made, waited for and freed by one thread; others only decide it. */
#include <linux/hashtable.h>
#include <linux/jiffies.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/spinlock.h>
#include <linux/wait.h>

#include "pulsek_netlink.h"
#include "questions.h"

#define UNDECIDED 1

struct question {
	struct hlist_node ticket_node;
	struct hlist_node uid_node;
	wait_queue_head_t decided;
	const struct task_struct *asker; /* Only compared, so no reference is held. */
	s64 ticket;
	u32 uid;
	int result; /* UNDECIDED, 0 or a negative errno. */
};

/* Guards everything below, and each record's result. */
static DEFINE_SPINLOCK(lock);
static DEFINE_HASHTABLE(by_ticket, 8);
static DEFINE_HASHTABLE(by_uid, 8);
static unsigned int pending;
static unsigned int obstacles = PULSEK_NO_LISTENER;
static s64 last_ticket;

static struct question *find(s64 ticket)
{
	struct question *question;

	hash_for_each_possible(by_ticket, question, ticket_node, ticket)
		if (question->ticket == ticket)
			return question;
	return NULL;
}

/*
 * There is no hard total, since whoever filled it would silence everyone else. Each record stands for a sleeping
 * thread, which the kernel limits already and which is a hundred times its size.
 */
static bool has_room(u32 uid)
{
	unsigned int limit = pending < PULSEK_CROWDED ? PULSEK_MAX_PENDING_PER_USER : PULSEK_RESERVED_PER_USER;
	unsigned int count = 0;
	struct question *question;

	hash_for_each_possible(by_uid, question, uid_node, uid)
		count += question->uid == uid;
	return count < limit;
}

static int obstacle_errno(void)
{
	return obstacles & PULSEK_NO_LISTENER ? -ENOTCONN : -EINTR;
}

/* The asker takes the lock before it frees the record, so the record outlives the wake-up. */
static bool decide(struct question *question, int result)
{
	lockdep_assert_held(&lock);
	if (question->result != UNDECIDED)
		return false;
	WRITE_ONCE(question->result, result);
	wake_up(&question->decided);
	return true;
}

s64 pulsek_question_open(u32 uid)
{
	struct question *question = kmalloc(sizeof(*question), GFP_KERNEL_ACCOUNT);
	s64 ticket;

	if (!question)
		return -ENOMEM;
	*question = (struct question){ .asker = current, .uid = uid, .result = UNDECIDED };
	init_waitqueue_head(&question->decided);

	spin_lock(&lock);
	if (obstacles) {
		ticket = obstacle_errno();
	} else if (!has_room(uid)) {
		ticket = -EBUSY;
	} else {
		ticket = question->ticket = ++last_ticket;
		hash_add(by_ticket, &question->ticket_node, ticket);
		hash_add(by_uid, &question->uid_node, uid);
		pending++;
	}
	spin_unlock(&lock);

	if (ticket < 0)
		kfree(question);
	return ticket;
}

int pulsek_question_wait(s64 ticket, u32 timeout_ms)
{
	long timeout = msecs_to_jiffies(min_t(u32, timeout_ms, PULSEK_MAX_WAIT_MS));
	struct question *question;
	int result;

	spin_lock(&lock);
	question = find(ticket);
	if (question && question->asker != current)
		question = NULL;
	spin_unlock(&lock);
	if (!question)
		return -ENOENT;

	if (timeout)
		wait_event_killable_timeout(question->decided, READ_ONCE(question->result) != UNDECIDED, timeout);

	spin_lock(&lock);
	decide(question, fatal_signal_pending(current) ? -EINTR : -ETIMEDOUT);
	result = question->result;
	hash_del(&question->ticket_node);
	hash_del(&question->uid_node);
	pending--;
	spin_unlock(&lock);

	kfree(question);
	return result;
}

int pulsek_question_answer(s64 ticket, bool allow)
{
	struct question *question;
	bool decided;

	spin_lock(&lock);
	question = find(ticket);
	decided = question && decide(question, allow ? 0 : -EPERM);
	spin_unlock(&lock);
	return decided ? 0 : -ENOENT;
}

void pulsek_questions_block(enum pulsek_obstacle obstacle)
{
	struct question *question;
	int bucket;

	spin_lock(&lock);
	obstacles |= obstacle;
	hash_for_each(by_ticket, bucket, question, ticket_node)
		decide(question, obstacle_errno());
	spin_unlock(&lock);
}

void pulsek_questions_unblock(enum pulsek_obstacle obstacle)
{
	spin_lock(&lock);
	obstacles &= ~obstacle;
	spin_unlock(&lock);
}

/* Loaded programs pin the module, so nobody is waiting. What remains was opened and never waited for. */
void pulsek_questions_exit(void)
{
	struct question *question;
	struct hlist_node *next;
	int bucket;

	hash_for_each_safe(by_ticket, bucket, next, question, ticket_node)
		kfree(question);
}

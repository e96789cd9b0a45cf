/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The contract between pulsek.ko, the BPF programs that ask and the daemon that answers.
 * This header includes nothing, so that all three can share it.
 *
 * A BPF LSM program on a sleepable hook asks in three steps:
 *
 *   s64 pulsek_ask_open(u32 uid)
 *     Records a pending question for that person and returns its ticket, which is positive and never reused.
 *       -ENOTCONN  nobody is listening
 *       -EBUSY     the person is at their limit
 *       -EINTR     the machine is about to sleep
 *       -ENOMEM
 *
 *   (the program sends the ticket and the question's content to the daemon by its own means)
 *
 *   int pulsek_ask_wait(s64 ticket, u32 timeout_ms)
 *     Sleeps until the answer, which may have come already, then frees the record. The thread that opened a
 *     ticket must wait for it exactly once; a time-out of 0 frees the record without sleeping.
 *       0           yes
 *       -EPERM      no
 *       -ETIMEDOUT  no answer within timeout_ms or PULSEK_MAX_WAIT_MS, whichever is less
 *       -EINTR      the thread was killed, or the machine is about to sleep
 *       -ENOTCONN   the listener's socket closed
 *       -ENOENT     the thread holds no such ticket
 *
 * The daemon speaks generic netlink, from the initial network namespace and with CAP_NET_ADMIN:
 *
 *   PULSEK_CMD_LISTEN
 *     Makes the sending socket the sole listener until it closes, which denies every pending question.
 *       -EBUSY   another socket is listening
 *
 *   PULSEK_CMD_ANSWER with PULSEK_ATTR_TICKET and PULSEK_ATTR_ALLOW
 *       -EPERM   the sending socket is not the listener
 *       -EINVAL  an attribute is missing or unknown
 *       -ERANGE  PULSEK_ATTR_ALLOW is neither 0 nor 1
 *       -ENOENT  the ticket is unknown or already decided
 */
#ifndef PULSEK_NETLINK_H
#define PULSEK_NETLINK_H

#define PULSEK_GENL_NAME "pulsek"
#define PULSEK_GENL_VERSION 1

#define PULSEK_MAX_WAIT_MS 60000
#define PULSEK_MAX_PENDING_PER_USER 64

/* Once this many questions are pending in all, a person may have only PULSEK_RESERVED_PER_USER. */
#define PULSEK_CROWDED 1024
#define PULSEK_RESERVED_PER_USER 4

enum pulsek_command {
	PULSEK_CMD_LISTEN = 1,
	PULSEK_CMD_ANSWER = 2,
};

enum pulsek_attribute {
	PULSEK_ATTR_TICKET = 1, /* u64 */
	PULSEK_ATTR_ALLOW = 2, /* u8 */
	PULSEK_ATTR_MAX = PULSEK_ATTR_ALLOW,
};

#endif

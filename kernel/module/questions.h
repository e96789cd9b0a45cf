/* SPDX-License-Identifier: GPL-2.0-or-later */
#ifndef PULSEK_QUESTIONS_H
#define PULSEK_QUESTIONS_H

#include <linux/types.h>

/* The reasons for which no question can be open. */
enum pulsek_obstacle {
	PULSEK_NO_LISTENER = 1 << 0,
	PULSEK_SUSPENDING = 1 << 1,
};

s64 pulsek_question_open(u32 uid);
int pulsek_question_wait(s64 ticket, u32 timeout_ms);
int pulsek_question_answer(s64 ticket, bool allow);

/* Denies every pending question, and refuses new ones until the same obstacle is cleared. */
void pulsek_questions_block(enum pulsek_obstacle obstacle);
void pulsek_questions_unblock(enum pulsek_obstacle obstacle);

void pulsek_questions_exit(void);

int pulsek_netlink_init(void);
void pulsek_netlink_exit(void);

#endif

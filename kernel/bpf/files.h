/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the file hooks share. */
#pragma once
#include "report.h"
#include "shortcuts.h"

#define FILE_EVENTS (BIT(EVENT_READ) | BIT(EVENT_WRITE) | BIT(EVENT_EXEC))

static __always_inline bool may(struct label *label, enum event event, __u32 wishes, const bool may_sleep)
{
	begin(label, event, 0);
	label->check.flags |= wishes;
	return permitted(label, true, may_sleep);
}

static __always_inline struct opened_key opened_key(struct label *label, struct inode *inode, enum event event)
{
	return (struct opened_key){ (__u64)inode, label->check.question.person, event };
}

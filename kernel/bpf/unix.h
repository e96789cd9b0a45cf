/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Checks UNIX sockets in a resource. Each use of one counts as a write to its path. */
#pragma once
#include "files.h"

/* Most UNIX sockets are in no resource, so only those that are marked are checked at each use. */
static __always_inline int mark_resource_socket(struct sock *sk)
{
	return bpf_sk_storage_get(&owners, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE) ? 0 : -ENOMEM;
}

/* Checks a socket by the path that it is bound to or, if it is `marked`, that its peer is. */
static __always_inline bool may_use_unix(struct label *label, __u64 address, bool marked)
{
	struct unix_sock *socket = (struct unix_sock *)address;

	label->dentry = (__u64)PROBE(socket, path.dentry);
	if (!label->dentry && marked)
		label->dentry = (__u64)PROBE((struct unix_sock *)PROBE(socket, peer), path.dentry);
	label->mount = label->check.facts = 0;
	label->file_slot = CACHE_SLOTS;
	if (!label->dentry)
		return true;
	if (!may_access_file(label, EVENT_WRITE, IN_USE | CHECK_ASK_PASSES, false))
		return false;
	note_sleeper(&label->check);
	return true;
}

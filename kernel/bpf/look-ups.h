/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Sends a person's DNS queries to a resolver of their own, which pulsed runs on a loopback port. Only an LSM hook knows
 * the person, and only a cgroup program can change an address, so the hook marks the socket and look-ups.bpf.c acts on
 * the mark. Nothing here runs for a port other than 53.
 */
#pragma once
#include "sockets.h"

/* Whether the check's peer is a DNS server that the person may use only by way of their resolver. */
static __always_inline bool is_intercepted(struct check *check, struct sock *sk)
{
	if (check->peer_port != DNS_PORT || !(state.events & RESTRICTS_LOOK_UPS))
		return false;
	if (load_table_flags(check) & TABLE_INTERCEPTS_LOOK_UPS)
		return true;
	if (sk->sk_bpf_storage)
		bpf_sk_storage_delete(&look_ups, sk);
	return false;
}

static __always_inline int deny_direct_look_up(struct label *label)
{
	return deny_by_guard(label, GUARD_DIRECT_LOOK_UP, -EPERM);
}

/* For a query that the rules allow to its server. pulsed opens a resolver when it is first needed. */
static __always_inline int redirect_look_up(struct label *label, struct sock *sk)
{
	struct check *check = &label->check;

	if (check->question.protocol == PROTOCOL_SCTP)
		return deny_direct_look_up(label);
	if (!resolver_port_of(check))
		request_from_pulsed(label, MESSAGE_OPEN_RESOLVER, true);
	__u16 port = resolver_port_of(check);
	struct look_up *mark = port ? bpf_sk_storage_get(&look_ups, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE) : NULL;

	if (!mark)
		return -ECONNREFUSED;
	mark->person = check->question.person;
	mark->port = port;
	return 0;
}

/* The services that look names up for whoever connects. Refused, a C library sends the query itself. */
__noinline int is_resolver_socket(__u64 address)
{
	/* The sockaddr follows its length, and the path follows the family. */
	const char *path = (const char *)address + bpf_core_field_offset(((struct unix_address *)0)->len) + sizeof(int) + 2;

	if (IS_TEXT(path, "/run/systemd/resolve/io.systemd.Resolve"))
		return true;
	return IS_TEXT(path, "/var/run/nscd/socket") || IS_TEXT(path, "/run/nscd/socket") || IS_TEXT(path, "/run/avahi-daemon/socket");
}

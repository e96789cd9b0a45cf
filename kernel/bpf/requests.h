/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Admits the answers to a datagram that no flow matches: those from another port of the same host, as in TFTP, and
 * those to a broadcast or multicast, as in SSDP. An answer must come soon, and from a peer that the person may reach.
 */
#pragma once
#include "sockets.h"

#define ANSWER_JIFFIES 2500 /* 10 s at Debian's 250 Hz */
#define SOCK_BROADCAST 6

/* The hook cannot know the subnets, but a broadcast address ends in ones and needs the socket option. */
static __always_inline bool may_be_group_address(const struct key *address, struct sock *sk)
{
	if (!is_ipv4(address))
		return address->hi >> 56 == 0xff;
	return (__u32)address->lo >> 28 == 0xe || ((address->lo & 3) == 3 && sk->__sk_common.skc_flags & BIT(SOCK_BROADCAST));
}

static __always_inline struct request *request_slot_of(struct check *check)
{
	__u32 slot = check->cookie % REQUESTS;

	return bpf_map_lookup_elem(&requests, &slot);
}

/* Records the datagram that has just been allowed. */
static __always_inline void note_request(struct check *check, struct sock *sk)
{
	struct request *request = request_slot_of(check);

	if (!request)
		return;
	__u64 until = bpf_jiffies64() + ANSWER_JIFFIES;

	if (may_be_group_address(&check->question.object, sk))
		request->any_peer_until = until;
	else if (request->cookie != check->cookie)
		request->any_peer_until = 0;
	request->peer = check->question.object;
	request->port = check->peer_port;
	request->until = until;
	request->cookie = check->cookie;
}

/* Whether an arriving datagram answers the socket's request. The peer may be allowed at its own port or the request's. */
__noinline int answers_request(struct check *check)
{
	struct request *request = check ? request_slot_of(check) : NULL;

	if (!request || request->cookie != check->cookie)
		return false;
	__u64 now = bpf_jiffies64();
	struct key *peer = &check->question.object;
	bool was_asked = now < request->until && request->peer.hi == peer->hi && request->peer.lo == peer->lo;

	if (!was_asked && now >= request->any_peer_until)
		return false;
	set_direction(check, false);
	if (evaluate_non_file(check) == ALLOW)
		return true;
	check->question.number = request->port;
	int verdict = evaluate_non_file(check);

	/* The request went to this very peer, so the person has approved it. */
	return verdict == ALLOW || (verdict == ASK && was_asked);
}

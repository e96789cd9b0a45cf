/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the network hooks share: reading sockets and addresses, and checking one event on an address. */
#pragma once
#include "relays.h"
#include "report.h"

#define SYSCALL_WRITE 1
#define SYSCALL_WRITEV 20

static __always_inline struct key ipv4_key(__be32 address)
{
	return (struct key){ 0, IPV4_MAPPED | bpf_ntohl(address) };
}

static __always_inline struct key ipv6_key(const __be32 words[4])
{
	return (struct key){ (__u64)bpf_ntohl(words[0]) << 32 | bpf_ntohl(words[1]),
			     (__u64)bpf_ntohl(words[2]) << 32 | bpf_ntohl(words[3]) };
}

static __always_inline enum protocol protocol_of(__u32 number)
{
	if (number == IPPROTO_TCP || number == IPPROTO_MPTCP)
		return PROTOCOL_TCP;
	if (number == IPPROTO_UDP)
		return PROTOCOL_UDP;
	if (number == IPPROTO_ICMP || number == IPPROTO_ICMPV6)
		return PROTOCOL_ICMP;
	return number == IPPROTO_SCTP ? PROTOCOL_SCTP : PROTOCOL_OTHER;
}

/* The kernel does not hold a raw socket to any port, so every raw protocol but ICMP counts as PROTOCOL_OTHER. */
static __always_inline enum protocol protocol_for_rules(__u32 number, __u32 type)
{
	enum protocol protocol = protocol_of(number);

	return protocol != PROTOCOL_ICMP && type == SOCK_RAW ? PROTOCOL_OTHER : protocol;
}

static __always_inline enum protocol socket_protocol(struct sock *sk, const bool typed)
{
	return protocol_for_rules(FIELD(typed, sk, sk_protocol), FIELD(typed, sk, sk_type));
}

static __always_inline bool has_ports(enum protocol protocol)
{
	return protocol != PROTOCOL_ICMP && protocol != PROTOCOL_OTHER;
}

static __always_inline bool is_inet(__u16 family)
{
	return family == AF_INET || family == AF_INET6;
}

/* The kernel's own sockets, such as an NFS mount's, serve everyone. Their users are checked at the file. */
static __always_inline bool is_kernel_socket(struct sock *sk, const bool typed)
{
	return typed ? BPF_CORE_READ_BITFIELD(sk, sk_kern_sock) : BPF_CORE_READ_BITFIELD_PROBED(sk, sk_kern_sock);
}

static __always_inline void set_peer_port(struct check *check, __be16 port)
{
	check->peer_port = has_ports(check->question.protocol) ? bpf_ntohs(port) : 0;
}

/* Makes a connected socket's peer the target. Returns false if it has none. */
static __always_inline bool target_peer(struct check *check, struct sock *sk, const bool typed)
{
	__u16 port = FIELD(typed, sk, __sk_common.skc_dport);

	if (!port && FIELD(typed, sk, __sk_common.skc_state) != BPF_TCP_ESTABLISHED)
		return false;
	if (FIELD(typed, sk, __sk_common.skc_family) == AF_INET) {
		check->question.object = ipv4_key(FIELD(typed, sk, __sk_common.skc_daddr));
	} else {
		__be32 words[4];

		bpf_core_read(words, sizeof(words), &sk->__sk_common.skc_v6_daddr);
		check->question.object = ipv6_key(words);
	}
	set_peer_port(check, port);
	return true;
}

/* sockaddr_in and sockaddr_in6, one over the other. */
struct inet_address {
	__u16 family;
	__be16 port;
	__be32 ipv4;
	__be32 ipv6[4];
};

/* Makes a sockaddr the target. Returns false if it is neither IPv4 nor IPv6. */
static __always_inline bool target_address(struct check *check, const void *sockaddr, __u16 unspecified_means)
{
	struct inet_address address __attribute__((aligned(8)));

	bpf_probe_read_kernel(&address, sizeof(address), sockaddr);
	__u16 family = address.family ?: unspecified_means;
	if (!is_inet(family))
		return false;
	check->question.object = family == AF_INET ? ipv4_key(address.ipv4) : ipv6_key(address.ipv6);
	set_peer_port(check, address.port);
	return true;
}

/* Checks the target address, in the direction that set_direction() chose, and caches an allow. */
static __always_inline bool may_access_address(struct label *label, const bool may_sleep)
{
	if (find_cached_address(label))
		return true;
	if (!decide_and_enforce(label, false, may_sleep))
		return false;
	cache_address(label);
	return true;
}

/* Inbound traffic is checked as a listen event on the local port, and outbound as a connect to the peer's port. */
static __always_inline void set_direction(struct check *check, bool inbound)
{
	check->question.event = inbound ? EVENT_LISTEN : EVENT_CONNECT;
	check->question.number = inbound ? check->local_port : check->peer_port;
}

static __always_inline struct flow_key flow_key(struct check *check)
{
	struct question *question = &check->question;

	return (struct flow_key){ question->object, question->protocol == PROTOCOL_SCTP ? 0 : check->cookie,
				  question->person, check->peer_port, question->protocol };
}

/* With no owner on record, the backlog that a socket inherits from its listener tells that it was accepted. */
static __always_inline bool was_accepted(struct sock *sk, struct owner *owner, const bool typed)
{
	return owner ? owner->listener : FIELD(typed, sk, sk_max_ack_backlog) != 0;
}

/* Otherwise a person could have a service that no rule binds write to a socket that is connected to a forbidden peer. */
static __always_inline bool is_reserved_for_another(struct sock *sk)
{
	struct owner *owner = sk && sk->sk_bpf_storage ? bpf_sk_storage_get(&owners, sk, NULL, 0) : NULL;

	return owner && owner->flags & OWNER_ONLY_SENDER && owner->person != identity_of(current_task()).person;
}

static __always_inline bool limits_network(struct label *label)
{
	return load_table_flags(&label->check) & TABLE_LIMITS_NETWORK;
}

/* Until a corked UDP datagram leaves, every send adds to it, whichever destination that send names. */
static __always_inline bool may_add_to_corked(struct label *label, struct sock *sk)
{
	struct udp_sock *udp = (struct udp_sock *)sk;
	struct check *check = &label->check;
	int family = PROBE(udp, pending);

	if (!family)
		return true;
	begin_check(label, EVENT_CONNECT, 0);
	check->question.protocol = PROTOCOL_UDP;
	if (family == AF_INET) {
		check->question.object = ipv4_key(PROBE(udp, inet.cork.fl.u.ip4.daddr));
		set_peer_port(check, PROBE(udp, inet.cork.fl.u.ip4.uli.ports.dport));
	} else {
		__be32 words[4];

		bpf_core_read(words, sizeof(words), &udp->inet.cork.fl.u.ip6.daddr);
		check->question.object = ipv6_key(words);
		set_peer_port(check, PROBE(udp, inet.cork.fl.u.ip6.uli.ports.dport));
	}
	check->local_port = PROBE(sk, __sk_common.skc_num);
	check->flags |= CHECK_REPEAT | CHECK_ASK_PASSES;
	/* The datagram may be a server's reply. */
	set_direction(check, true);
	if (evaluate_non_file(check) == ALLOW)
		return true;
	set_direction(check, false);
	return decide_and_enforce(label, false, false);
}

/* splice reads a socket without passing socket_recvmsg. Before Linux 6.5, it and sendfile skip socket_sendmsg too. */
static __always_inline bool sendpage_skips_hooks(void)
{
	return bpf_core_field_exists(((struct proto_ops___optional *)0)->sendpage);
}

/* Whether the call is write or writev, which go on to a hook that can wait. io_uring's threads have stale registers. */
static __always_inline bool will_pass_sendmsg(void)
{
	struct task_struct *task = current_task();
	__u64 number = PROBE((struct pt_regs___x86 *)bpf_task_pt_regs(task), orig_ax);

	return (number == SYSCALL_WRITE || number == SYSCALL_WRITEV) && !task->io_uring;
}

static __always_inline bool is_approved_flow(struct check *check, struct sock *sk)
{
	check->cookie = PROBE(sk, __sk_common.skc_cookie.counter);
	struct flow_key key = flow_key(check);
	struct flow *flow = bpf_map_lookup_elem(&flows, &key);

	return flow && flow->approved;
}

/* Checks a socket's connected peer, for the hooks that can read the socket only with probes. */
static __always_inline bool may_exchange_with_peer(struct label *label, struct sock *sk, bool sends)
{
	struct check *check = &label->check;

	begin_check(label, EVENT_CONNECT, 0);
	check->question.protocol = socket_protocol(sk, false);
	if (!target_peer(check, sk, false) || is_relayed_look_up(check, sk))
		return true;
	/* It was connected before look-ups were intercepted. A write is refused, and reported, by the hook that follows. */
	if (check->peer_port == DNS_PORT && sends && load_table_flags(check) & TABLE_INTERCEPTS_LOOK_UPS && !will_pass_sendmsg())
		return false;
	check->local_port = PROBE(sk, __sk_common.skc_num);
	check->flags |= CHECK_REPEAT;
	/* A stream was asked about when it was connected. A datagram is asked about when it is sent. */
	if (!sends || PROBE(sk, sk_type) != SOCK_DGRAM || will_pass_sendmsg() || is_approved_flow(check, sk))
		check->flags |= CHECK_ASK_PASSES;
	/*
	 * The owner's record cannot be read here, so a socket that has one is allowed by a rule for either direction.
	 */
	bool recorded = PROBE(sk, sk_bpf_storage);
	if (recorded || check->question.protocol == PROTOCOL_SCTP) {
		set_direction(check, true);
		if (PROBE(sk, sk_type) != SOCK_DGRAM && evaluate_non_file(check) == ALLOW)
			return true;
	}
	set_direction(check, !recorded && was_accepted(sk, NULL, false));
	return may_access_address(label, false);
}

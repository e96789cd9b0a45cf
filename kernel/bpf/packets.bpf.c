/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The packet filters. They apply the listen rules to arriving packets, and stop a connection when its grant ends. These
 * are cgroup programs on the root cgroup, because an LSM hook here would cost every packet on the machine twice as
 * much.
 */
#include "requests.h"

#define DROP 0
#define PASS 1
#define ETH_P_IP 0x0800
#define TCP_FLAGS_OFFSET 13
#define TCP_SYN 0x02
#define TCP_RST 0x04
#define IPV4_HEADER_BYTES 20
#define ROUTING_HEADER 43
#define MAX_EXTENSION_HEADERS 6

/*
 * Reads both ends from the packet, and returns where its transport header starts, or a negative number. An outgoing
 * packet with a route of its own sets check->guard.
 */
__noinline int read_endpoints(struct __sk_buff *packet, struct check *check, int ingress)
{
	__be32 addresses[8];
	__be16 ports[2] = {};
	__u8 header[2];
	struct key source, destination;
	__u32 offset = 40;

	if (!check)
		return -1;
	if (packet->protocol == bpf_htons(ETH_P_IP)) {
		if (bpf_skb_load_bytes(packet, 0, header, 1) || bpf_skb_load_bytes(packet, 12, addresses, 8))
			return -1;
		source = ipv4_key(addresses[0]);
		destination = ipv4_key(addresses[1]);
		offset = (header[0] & 15) * 4;
		if (!ingress && offset > IPV4_HEADER_BYTES)
			check->guard = GUARD_SOURCE_ROUTE;
	} else {
		if (bpf_skb_load_bytes(packet, 6, header, 1) || bpf_skb_load_bytes(packet, 8, addresses, 32))
			return -1;
		source = ipv6_key(addresses);
		destination = ipv6_key(addresses + 4);
		/* Hop-by-hop, routing and destination options, and the fragment header, whose length byte is zero. */
#pragma unroll
		for (int i = 0; i <= MAX_EXTENSION_HEADERS; i++) {
			if (header[0] != 0 && header[0] != ROUTING_HEADER && header[0] != 44 && header[0] != 60)
				break;
			if (!ingress && header[0] == ROUTING_HEADER)
				check->guard = GUARD_SOURCE_ROUTE;
			if (i == MAX_EXTENSION_HEADERS || bpf_skb_load_bytes(packet, offset, header, 2))
				return -1;
			offset += (header[1] + 1) * 8;
		}
	}
	if (has_ports(check->question.protocol) && bpf_skb_load_bytes(packet, offset, ports, sizeof(ports)))
		return -1;
	check->question.object = ingress ? source : destination;
	check->local = ingress ? destination : source;
	check->peer_port = bpf_ntohs(ingress ? ports[0] : ports[1]);
	check->local_port = bpf_ntohs(ingress ? ports[1] : ports[0]);
	return offset;
}

__noinline int report_packet(struct check *check, int kind)
{
	if (!check || !within_rate_limit(check))
		return 0;
	check->kind = kind;
	check->uid = check->euid = check->question.person;
	check->loginuid = ~0;
	check->ticket = check->target_length = check->program_length = 0;
	return post_message(check, sizeof(*check));
}

/* Checks a peer's first packet as a listen event. A packet cannot wait for an answer, but the peer will try again. */
static __always_inline bool may_admit_peer(struct check *check)
{
	set_direction(check, true);
	int verdict = evaluate_non_file(check);

	if (verdict == ASK && take_answer(check))
		return true;
	if (verdict != ALLOW || check->flags & CHECK_TO_REPORT)
		report_packet(check, message_kind_for(check, verdict));
	return verdict == ALLOW;
}

static __always_inline bool still_allowed(struct check *check, bool inbound)
{
	set_direction(check, inbound);
	return evaluate_non_file(check) != DENY;
}

static __always_inline int filter_tcp_segment(struct __sk_buff *packet, struct check *check, int offset, bool listening, bool accepted)
{
	__u8 flags;

	if (bpf_skb_load_bytes(packet, offset + TCP_FLAGS_OFFSET, &flags, 1))
		return DROP;
	if (listening)
		return !(flags & TCP_SYN) || may_admit_peer(check);
	if (flags & TCP_RST || still_allowed(check, accepted))
		return PASS;
	/* With no acknowledgements the connection stalls. pulsed, if it is running, then closes it. */
	report_packet(check, MESSAGE_CUT);
	return DROP;
}

static __always_inline int filter_datagram(struct check *check, bool connected)
{
	struct flow_key key = flow_key(check);
	struct flow *known = bpf_map_lookup_elem(&flows, &key);

	if (known && still_allowed(check, known->inbound))
		return PASS;
	/* Connecting asked nobody, so only an allow admits a peer to which nothing has been sent. */
	set_direction(check, false);
	if (connected ? evaluate_non_file(check) == ALLOW : answers_request(check))
		return PASS;
	if (!may_admit_peer(check))
		return DROP;
	struct flow flow = { .local_port = check->local_port, .inbound = true, .granted = check->flags & CHECK_GRANTED };

	bpf_map_update_elem(&flows, &key, &flow, BPF_ANY);
	return PASS;
}

/* A reply to a peer that began the exchange needs only the listen rule. SCTP's further addresses have no flow. */
static __always_inline int check_egress(struct check *check)
{
	struct flow_key key = flow_key(check);
	struct flow *known = bpf_map_lookup_elem(&flows, &key);
	bool may_be_reply = check->question.protocol == PROTOCOL_SCTP || (known && known->inbound);

	check->kept = 0;
	set_direction(check, false);
	if (!check->guard && ((may_be_reply && still_allowed(check, true)) || still_allowed(check, false)))
		return PASS;
	report_packet(check, MESSAGE_DENY);
	return DROP;
}

static __always_inline int filter_packet(struct __sk_buff *packet, struct bpf_sock *socket, struct check *check, const bool ingress)
{
	struct sock *sk = (struct sock *)to_scalar(&check->cookie, socket);
	struct owner *owner = bpf_sk_storage_get(&owners, socket, NULL, 0);

	if (owner) {
		check->question.person = owner->person;
		check->subject = owner->subject;
		check->flags = owner->flags & CHECK_PERSON;
		FRESH(check->lineage) = (__u64)bpf_sk_storage_get(&owner_lineages, socket, NULL, 0);
	} else {
		check->question.person = PROBE(sk, sk_uid.val);
		if (!uid_might_have_table(check->question.person) || is_kernel_socket(sk, false))
			return PASS;
		/* What nfsd accepts has no file, and carries the uid of the last client that its thread served. */
		if (PROBE(sk, sk_socket) && !PROBE(sk, sk_socket, file))
			return PASS;
		check->subject = (struct subject){};
		check->flags = check->lineage = 0;
	}
	if (!(load_table_flags(check) & TABLE_LIMITS_NETWORK))
		return PASS;

	enum protocol protocol = protocol_for_rules(socket->protocol, socket->type);
	check->question.protocol = protocol;
	check->family = socket->family;
	check->guard = GUARD_NONE;
	check->cookie = bpf_get_socket_cookie(packet);
	int offset = read_endpoints(packet, check, ingress);

	if (offset < 0)
		return DROP;
	if (is_relayed_look_up(check, sk))
		return PASS;
	if (!ingress)
		return check_egress(check);
	if (protocol == PROTOCOL_TCP)
		return filter_tcp_segment(packet, check, offset, socket->state == BPF_TCP_LISTEN, was_accepted(sk, owner, false));
	if (protocol == PROTOCOL_SCTP && !state.egress_filtered) {
		report_packet(check, MESSAGE_ATTACH_EGRESS);
		return DROP;
	}
	return filter_datagram(check, protocol != PROTOCOL_SCTP && socket->state == BPF_TCP_ESTABLISHED);
}

SEC("cgroup_skb/ingress")
int filter_ingress(struct __sk_buff *packet)
{
	struct bpf_sock *socket = packet->sk;

	/* The reply to a connect that has just been checked. */
	if (!socket || socket->state == BPF_TCP_SYN_SENT)
		return PASS;
	struct sock *tcp = (struct sock *)bpf_skc_to_tcp_sock(socket);
	if (tcp && !tcp->sk_bpf_storage && !uid_might_have_table(tcp->sk_uid.val))
		return PASS;
	socket = bpf_sk_fullsock(socket);
	if (!socket)
		return PASS;
	__u32 only = 0;
	struct check *check = bpf_map_lookup_elem(&ingress_checks, &only);

	return check && filter_packet(packet, socket, check, true) ? PASS : DROP;
}

/*
 * The kernel sends two kinds of packet with no hook on the way: SCTP's probes of the further addresses that a peer
 * lists, and the later messages of a sendmmsg. This program slows every packet on the machine, so pulsed attaches it
 * only when one of them is first needed, and neither is sent before that.
 */
SEC("cgroup_skb/egress")
int filter_egress(struct __sk_buff *packet)
{
	struct bpf_sock *socket = packet->sk;

	socket = socket ? bpf_sk_fullsock(socket) : NULL;
	if (!socket || socket->protocol == IPPROTO_TCP)
		return PASS;
	if (socket->protocol != IPPROTO_SCTP) {
		struct owner *owner = bpf_sk_storage_get(&owners, socket, NULL, 0);

		if (!owner || !(owner->flags & OWNER_FILTER_EGRESS))
			return PASS;
	}
	/* This program can be interrupted by another run of itself. */
	struct outbox *outbox = take_outbox();
	if (!outbox)
		return DROP;
	bool passes = filter_packet(packet, socket, &outbox->check, false);

	FRESH(outbox->taken) = false;
	return passes ? PASS : DROP;
}

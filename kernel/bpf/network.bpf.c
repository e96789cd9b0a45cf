/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The hooks on the socket system calls, for the socket, connect and listen events. */
#include "look-ups.h"
#include "opaque.h"
#include "requests.h"
#include "unix.h"

#define IP_RETOPTS 7
#define IPV6_2292RTHDR 5
#define SCTP_SOCKOPT_CONNECTX 110

static __always_inline __u32 default_protocol(int type)
{
	return type == SOCK_STREAM ? IPPROTO_TCP : type == SOCK_DGRAM ? IPPROTO_UDP : type == SOCK_SEQPACKET ? IPPROTO_SCTP : 0;
}

/* The common sockets, which only a socket rule can refuse. */
static __always_inline bool is_ordinary_socket(int family, int type, __u32 number)
{
	if (!is_inet(family))
		return !opaque_facts(family, type, 0);
	return (type == SOCK_STREAM || type == SOCK_DGRAM) && (!number || number == default_protocol(type));
}

SLEEPABLE(socket_create)
int HOOK(socket_create, int family, int type, int number, int by_kernel)
{
	if (by_kernel || (is_ordinary_socket(family, type, number) && !(state.events & BIT(EVENT_SOCKET))))
		return 0;
	__u32 protocol = is_inet(family) ? number ?: default_protocol(type) : 0;
	struct label *label = ENTER();
	struct check *check = &label->check;

	begin_socket(label, family, type, protocol);
	__u32 flags = load_table_flags(check);
	if (flags & TABLE_LIMITS_NETWORK) {
		/* These open connections from inside the kernel. Programs that try them fall back to TCP on this errno. */
		if (protocol == IPPROTO_MPTCP || protocol == IPPROTO_SMC)
			return -EPROTONOSUPPORT;
		if (!(flags & TABLE_GOVERNED) &&
		    (family == AF_SMC || family == AF_RDS || family == AF_TIPC || family == AF_RXRPC || family == AF_PPPOX))
			return deny_by_guard(label, GUARD_HIDDEN_PEERS, -EPERM);
		if (protocol == IPPROTO_SCTP && !state.egress_filtered)
			request_from_pulsed(label, MESSAGE_ATTACH_EGRESS, true);
	}
	return decide_and_enforce(label, false, true) ? 0 : -EPERM;
}

/* Records whose socket this is. That costs an allocation, so it is left out where the socket's uid says as much. */
static __always_inline int record_owner(struct label *label, struct sock *sk, bool listener)
{
	struct check *check = &label->check;

	if (!listener && !sk->sk_bpf_storage && !sk->sk_max_ack_backlog && sk->sk_uid.val == check->question.person &&
	    !(check->table_flags & (TABLE_NETWORK_SUBJECTS | TABLE_SHARED)))
		return 0;
	struct owner *owner = bpf_sk_storage_get(&owners, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	if (!owner)
		return -ENOMEM;
	*owner = (struct owner){ check->subject, check->question.person,
				 (check->flags & CHECK_PERSON) | (owner->flags & ~CHECK_PERSON), listener };
	if (check->lineage)
		return copy_lineage(bpf_sk_storage_get(&owner_lineages, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE), check);
	if (state.records_lineage)
		bpf_sk_storage_delete(&owner_lineages, sk);
	return 0;
}

static __always_inline int flag_socket(struct label *label, struct sock *sk, __u16 owner_flag)
{
	struct owner *owner = bpf_sk_storage_get(&owners, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);

	if (!owner)
		return -ENOMEM;
	owner->flags |= owner_flag;
	return record_owner(label, sk, owner->listener);
}

static __always_inline bool is_user_inet_socket(struct sock *sk)
{
	return sk && is_inet(sk->__sk_common.skc_family) && !is_kernel_socket(sk, true);
}

static __always_inline void begin_network(struct label *label, struct sock *sk)
{
	begin_check(label, EVENT_CONNECT, 0);
	label->check.question.protocol = socket_protocol(sk, true);
}

/* Records a flow, which lets the peer's replies in and keeps the user's approval for the rest of the exchange. */
static __always_inline void open_flow(struct check *check)
{
	struct flow_key key = flow_key(check);
	struct flow flow = { .approved = (check->flags & CHECK_WAS_ASK) != 0, .granted = check->flags & CHECK_GRANTED };

	bpf_map_update_elem(&flows, &key, &flow, BPF_ANY);
}

/* Checks the start of an outgoing exchange with the target address, and records what the packet filters will need. */
static __always_inline int check_connect(struct label *label, struct sock *sk, const bool may_sleep)
{
	struct check *check = &label->check;

	set_direction(check, false);
	if (!may_access_address(label, may_sleep))
		return -EPERM;
	if (check->question.protocol != PROTOCOL_TCP || check->flags & CHECK_WAS_ASK) {
		check->cookie = bpf_get_socket_cookie(sk);
		open_flow(check);
	}
	return record_owner(label, sk, false);
}

/*
 * Connecting a datagram socket sends nothing, and programs do it to learn a route: glibc for each address of a name. So
 * it is never refused or reported, and the first datagram is checked instead.
 */
static __always_inline int note_datagram_peer(struct label *label, struct sock *sk)
{
	set_direction(&label->check, false);
	return evaluate_non_file(&label->check) == ALLOW ? record_owner(label, sk, false) : flag_socket(label, sk, OWNER_ONLY_SENDER);
}

/* Redirects a query that has been allowed, and lets the resolver's reply in. */
static __always_inline int send_to_resolver(struct label *label, struct sock *sk)
{
	struct check *check = &label->check;
	int error = redirect_look_up(label, sk);

	if (error || check->question.protocol == PROTOCOL_TCP)
		return error;
	check->question.object = (struct key){ 0, is_ipv4(&check->question.object) ? IPV4_MAPPED | IPV4_LOCALHOST : 1 };
	check->peer_port = resolver_port_of(check);
	check->cookie = bpf_get_socket_cookie(sk);
	open_flow(check);
	return 0;
}

/* A datagram to the resolver no longer shows which server it was for, so that is checked when the socket is connected. */
static __always_inline bool may_be_allowed(struct check *check)
{
	set_direction(check, false);
	return evaluate_non_file(check) != DENY;
}

SLEEPABLE(socket_connect)
int HOOK(connect, struct socket *socket, void *sockaddr)
{
	struct inet_address *address = sockaddr;
	struct sock *sk;
	struct label *label = ENTER_UNLESS(!is_user_inet_socket(sk = socket->sk));

	begin_network(label, sk);
	/* An IPv4 address fits in the struct sockaddr that the verifier knows, and so needs no probe. */
	if (address->family == AF_INET) {
		label->check.question.object = ipv4_key(address->ipv4);
		set_peer_port(&label->check, address->port);
	} else if (!target_address(&label->check, address, AF_UNSPEC)) {
		/* AF_UNSPEC disconnects, and the kernel rejects any other family. */
		return 0;
	}
	if (is_relayed_look_up(&label->check, sk))
		return 0;
	if (is_intercepted(&label->check, sk) && (sk->sk_type != SOCK_DGRAM || may_be_allowed(&label->check)))
		return check_connect(label, sk, true) ?: send_to_resolver(label, sk);
	return sk->sk_type == SOCK_DGRAM ? note_datagram_peer(label, sk) : check_connect(label, sk, true);
}

SEC("lsm/sctp_bind_connect")
int HOOK(connectx, struct sock *sk, int option, void *addresses, int size)
{
	if (option != SCTP_SOCKOPT_CONNECTX || !is_user_inet_socket(sk))
		return 0;
	struct label *label = ENTER();

	/* Further addresses are only alternatives, and each packet to one is checked on its way out. */
	begin_network(label, sk);
	if (!target_address(&label->check, addresses, AF_UNSPEC))
		return 0;
	return is_intercepted(&label->check, sk) ? deny_direct_look_up(label) : check_connect(label, sk, false);
}

/* The control messages still to be read lie between check->cursor.lo and .hi. Sets check->guard on finding a route. */
static long scan_control_message(__u32 step, struct check **context)
{
	struct check *check = *context;
	struct {
		__u64 length;
		int level, type;
	} header;

	if (check->cursor.lo + sizeof(header) > check->cursor.hi)
		return LOOP_STOP;
	bpf_probe_read_kernel(&header, sizeof(header), (void *)check->cursor.lo);
	if ((header.level == IPPROTO_IP && header.type == IP_RETOPTS) ||
	    (header.level == IPPROTO_IPV6 && (header.type == IPV6_RTHDR || header.type == IPV6_2292RTHDR)))
		check->guard = GUARD_SOURCE_ROUTE;
	check->cursor.lo += (header.length + 7) & ~7ull;
	/* The kernel refuses a message with a length like these. */
	return header.length < sizeof(header) || header.length >> 32 ? LOOP_STOP : LOOP_CONTINUE;
}

/* A source route sends a packet first to a host of the sender's choosing. */
__noinline int has_source_route(struct check *check, __u64 start, __u64 size)
{
	struct check *context = check;

	if (!check)
		return true;
	check->cursor = (struct key){ start + size, start };
	bpf_loop(MAX_LOOPS, scan_control_message, &context, 0);
	return FRESH(check->guard) == GUARD_SOURCE_ROUTE;
}

/* For a send that the address cache allowed: makes sure that the flow and the owner are on record, at least cost. */
static __always_inline int keep_flow_open(struct label *label, struct cached_address *cached, struct sock *sk)
{
	struct check *check = &label->check;
	struct key peer = check->question.object;
	bool same_socket = cached->flow_cookie == check->cookie;

	if (same_socket && cached->flow_peer.hi == peer.hi && cached->flow_peer.lo == peer.lo) {
		if (cached->flow_seen == cached->expiry.until)
			return 0;
		/* The flow may have been evicted by now. Finding it costs less than writing it, and also marks it as in use. */
		struct flow_key key = flow_key(check);

		cached->flow_seen = cached->expiry.until;
		if (bpf_map_lookup_elem(&flows, &key))
			return 0;
	}
	open_flow(check);
	cached->flow_peer = peer;
	cached->flow_seen = cached->expiry.until;
	if (same_socket)
		return 0;
	cached->flow_cookie = check->cookie;
	return record_owner(label, sk, false);
}

/*
 * Checks a send or a receive. An exchange is checked as the event that began it, connect or listen, and the user is not
 * asked twice.
 */
static __always_inline int check_traffic(struct label *label, struct sock *sk, const bool sends)
{
	struct check *check = &label->check;

	check->flags |= CHECK_REPEAT;
	if (check->question.protocol == PROTOCOL_TCP) {
		struct owner *owner = sk->sk_bpf_storage ? bpf_sk_storage_get(&owners, sk, NULL, 0) : NULL;
		bool inbound = was_accepted(sk, owner, true);

		check->local_port = sk->__sk_common.skc_num;
		set_direction(check, inbound);
		check->flags |= CHECK_ASK_PASSES;
		if (!may_access_address(label, false))
			return -EPERM;
		if (inbound || !sends || !(check->flags & CHECK_WAS_ASK))
			return 0;
		check->flags &= ~CHECK_ASK_PASSES;
	}
	check->cookie = bpf_get_socket_cookie(sk);
	set_direction(check, false);
	struct cached_address *cached = find_cached_address(label);
	if (cached)
		return sends ? keep_flow_open(label, cached, sk) : 0;

	struct flow_key key = flow_key(check);
	struct flow *known = bpf_map_lookup_elem(&flows, &key);
	struct flow flow = known ? *known : (struct flow){};

	if (flow.inbound) {
		check->local_port = flow.local_port;
		set_direction(check, true);
		if (evaluate_non_file(check) != DENY)
			return 0;
	}
	if (!known || flow.inbound) {
		check->flags &= ~CHECK_REPEAT;
		if (sends)
			return check_connect(label, sk, true);
	}
	set_direction(check, false);
	if (flow.approved || !sends)
		check->flags |= CHECK_ASK_PASSES;
	if (!may_access_address(label, sends))
		return -EPERM;
	if (sends && !flow.approved && check->flags & CHECK_WAS_ASK)
		open_flow(check);
	return 0;
}

/*
 * sendmmsg calls no hook for a message that repeats the last one's destination, though it may carry a source route or
 * come after the grant has ended. From here on, this socket's packets are checked as they leave.
 */
static __always_inline int require_egress_filter(struct label *label, struct sock *sk)
{
	if (!state.egress_filtered)
		request_from_pulsed(label, MESSAGE_ATTACH_EGRESS, true);
	if (!FRESH(state.egress_filtered))
		return -ENOBUFS;
	return flag_socket(label, sk, OWNER_FILTER_EGRESS);
}

static __always_inline bool is_exempt_socket(struct sock *sk)
{
	if (!sk)
		return true;
	__u16 family = sk->__sk_common.skc_family;

	if (family == AF_UNIX)
		return !sk->sk_bpf_storage && sk->sk_type != SOCK_DGRAM;
	return family == AF_NETLINK || is_kernel_socket(sk, true);
}

/* The checks of a send or a receive that do not depend on the peer that the call names. */
static __always_inline bool may_transfer(struct label *label, struct sock *sk)
{
	__u16 family = sk->__sk_common.skc_family, protocol = sk->sk_protocol;

	if (is_inet(family) && sk->sk_type != SOCK_RAW && (protocol == IPPROTO_TCP || (protocol == IPPROTO_UDP && !sk->sk_write_queue.qlen)))
		return true;
	__u64 address = to_scalar(&label->chain, sk);

	return family == AF_UNIX ? may_use_unix(label, address, sk->sk_bpf_storage != NULL) : may_use_socket(label, address);
}

SLEEPABLE(socket_sendmsg)
int HOOK(send, struct socket *socket, struct msghdr *message, int size)
{
	struct sock *sk = socket->sk;

	if (is_reserved_for_another(sk))
		return -EPERM;
	struct label *label = ENTER_UNLESS(is_exempt_socket(sk));
	struct check *check = &label->check;
	__u16 family = sk->__sk_common.skc_family;

	if (!may_transfer(label, sk))
		return -EPERM;
	if (!is_inet(family))
		return 0;
	begin_network(label, sk);
	bool stream = check->question.protocol == PROTOCOL_TCP;
	bool named = message->msg_namelen && (!stream || message->msg_flags & MSG_FASTOPEN);

	/* The kernel would refuse this too, unless another thread disconnected the socket just after the hook. */
	if (named && stream && sk->__sk_common.skc_state != BPF_TCP_CLOSE)
		return sk->__sk_common.skc_state == BPF_TCP_SYN_SENT ? -EALREADY : -EISCONN;
	if (named && !stream && message->msg_flags & MSG_BATCH && limits_network(label)) {
		int error = require_egress_filter(label, sk);

		if (error)
			return error;
	}
	/* In a destination, AF_UNSPEC means the socket's own family, except to IPv6 UDP, where it means the connected peer. */
	__u16 unspecified = family == AF_INET6 && sk->sk_type == SOCK_DGRAM ? AF_UNSPEC : family;

	named = named && message->msg_name && target_address(check, message->msg_name, unspecified);
	if (!named && !target_peer(check, sk, true))
		return 0;
	if (message->msg_controllen && limits_network(label) &&
	    has_source_route(check, (__u64)PROBE(message, msg_control), message->msg_controllen))
		return deny_by_guard(label, GUARD_SOURCE_ROUTE, -EPERM);
	if (is_relayed_look_up(check, sk))
		return 0;
	if (is_intercepted(check, sk)) {
		/* A socket that is connected to a real server was refused it then, or is older than the interception. */
		return check_connect(label, sk, true) ?: named ? send_to_resolver(label, sk) : deny_direct_look_up(label);
	}
	if (named && stream)
		return check_connect(label, sk, true);
	int error = check_traffic(label, sk, true);

	if (named && !error)
		note_request(check, sk);
	return error;
}

/* Receiving is checked too, so that data queued before a grant ended cannot be read after it. */
SEC("lsm/socket_recvmsg")
int HOOK(receive, struct socket *socket, struct msghdr *message, int size, int flags)
{
	struct sock *sk;
	struct label *label = ENTER_UNLESS(is_exempt_socket(sk = socket->sk));

	if (!may_transfer(label, sk))
		return -EPERM;
	if (!is_inet(sk->__sk_common.skc_family))
		return 0;
	begin_network(label, sk);
	if (!target_peer(&label->check, sk, true) || is_relayed_look_up(&label->check, sk))
		return 0;
	return check_traffic(label, sk, false);
}

/* Clients bind too, so binding is never refused. What then arrives is checked. */
SEC("lsm/socket_bind")
int HOOK(bind, struct socket *socket, void *address, int size)
{
	struct label *label = ENTER();
	struct sock *sk = socket->sk;

	if (!is_user_inet_socket(sk) || sk->sk_protocol == IPPROTO_TCP)
		return 0;
	load_table_flags(&label->check);
	return record_owner(label, sk, false);
}

static __always_inline struct key bound_address(struct sock *sk)
{
	__be32 words[4];

	if (sk->__sk_common.skc_family == AF_INET)
		return ipv4_key(sk->__sk_common.skc_rcv_saddr);
	bpf_core_read(words, sizeof(words), &sk->__sk_common.skc_v6_rcv_saddr);
	return ipv6_key(words);
}

/* Refused only when no source could be allowed, which spares the user a server that silently hears nothing. */
SEC("lsm/socket_listen")
int HOOK(listen, struct socket *socket, int backlog)
{
	struct label *label = ENTER();
	struct check *check = &label->check;
	struct sock *sk = socket->sk;

	if (sk && sk->__sk_common.skc_family == AF_UNIX) {
		if (!may_use_unix(label, to_scalar(&label->chain, sk), false))
			return -EACCES;
		return check->facts & BIT(FACT_CLOSED) ? mark_resource_socket(sk) : 0;
	}
	/* On a connected socket the call will fail, and must not change which way the connection is checked. */
	if (!is_user_inet_socket(sk) || !(BIT(sk->__sk_common.skc_state) & (BIT(BPF_TCP_CLOSE) | BIT(BPF_TCP_LISTEN))))
		return 0;
	begin_network(label, sk);
	check->local_port = sk->__sk_common.skc_num;
	set_direction(check, true);
	check->question.object = bound_address(sk); /* only for the report */
	check->flags |= CHECK_ANY_SOURCE | CHECK_ASK_PASSES | CHECK_REPEAT;
	/* With no port yet the kernel picks one, and only the packets can be checked. */
	if (check->local_port && !decide_and_enforce(label, false, false))
		return -EPERM;
	return record_owner(label, sk, true);
}

SEC("lsm/tun_dev_attach")
int HOOK(attach_tunnel, struct sock *sk, void *security)
{
	struct label *label = ENTER_UNLESS(!is_on_host_network(sk));

	begin_tunnel(label);
	return decide_and_enforce(label, false, false) ? 0 : -EPERM;
}

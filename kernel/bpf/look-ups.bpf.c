/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The programs that carry out what look-ups.h decides. Those on the cgroup run for every socket on the machine, so pulsed
 * attaches them only while some table intercepts look-ups. They come after packets.bpf.c.
 */
#include "look-ups.h"
#include "opaque.h"

#define IPV6_HEADER_BYTES 40

static __always_inline struct look_up *mark_of(struct bpf_sock_addr *call)
{
	return bpf_sk_storage_get(&look_ups, call->sk, NULL, 0);
}

static __always_inline int redirect_ipv4(struct bpf_sock_addr *call)
{
	struct look_up *mark = call->user_port == bpf_htons(DNS_PORT) ? mark_of(call) : NULL;

	if (!mark)
		return PASS;
	mark->server[0] = mark->server[1] = 0;
	mark->server[2] = bpf_htonl(0xffff);
	mark->server[3] = call->user_ip4;
	call->user_ip4 = bpf_htonl(IPV4_LOCALHOST);
	call->user_port = bpf_htons(mark->port);
	return PASS;
}

static __always_inline int redirect_ipv6(struct bpf_sock_addr *call)
{
	struct look_up *mark = call->user_port == bpf_htons(DNS_PORT) ? mark_of(call) : NULL;

	if (!mark)
		return PASS;
#pragma unroll
	for (int i = 0; i < 4; i++)
		mark->server[i] = FRESH(call->user_ip6[i]);
	struct key server = ipv6_key(mark->server);
	bool is_mapped = is_ipv4(&server);

	FRESH(call->user_ip6[0]) = 0;
	FRESH(call->user_ip6[1]) = 0;
	FRESH(call->user_ip6[2]) = is_mapped ? bpf_htonl(0xffff) : 0;
	FRESH(call->user_ip6[3]) = bpf_htonl(is_mapped ? IPV4_LOCALHOST : 1);
	call->user_port = bpf_htons(mark->port);
	return PASS;
}

/* A client takes an answer only from the server that it asked. Of several, the last will do. */
static __always_inline int restore_server(struct bpf_sock_addr *call, const bool ipv6)
{
	struct look_up *mark = mark_of(call);

	if (!mark || call->user_port != bpf_htons(mark->port))
		return PASS;
	if (ipv6) {
#pragma unroll
		for (int i = 0; i < 4; i++)
			FRESH(call->user_ip6[i]) = mark->server[i];
	} else {
		call->user_ip4 = mark->server[3];
	}
	call->user_port = bpf_htons(DNS_PORT);
	return PASS;
}

SEC("cgroup/connect4")
int dns_connect4(struct bpf_sock_addr *call)
{
	return redirect_ipv4(call);
}

SEC("cgroup/connect6")
int dns_connect6(struct bpf_sock_addr *call)
{
	return redirect_ipv6(call);
}

SEC("cgroup/sendmsg4")
int dns_sendmsg4(struct bpf_sock_addr *call)
{
	return redirect_ipv4(call);
}

SEC("cgroup/sendmsg6")
int dns_sendmsg6(struct bpf_sock_addr *call)
{
	return redirect_ipv6(call);
}

SEC("cgroup/recvmsg4")
int dns_recvmsg4(struct bpf_sock_addr *call)
{
	return restore_server(call, false);
}

SEC("cgroup/recvmsg6")
int dns_recvmsg6(struct bpf_sock_addr *call)
{
	return restore_server(call, true);
}

SEC("cgroup/getpeername4")
int dns_getpeername4(struct bpf_sock_addr *call)
{
	return restore_server(call, false);
}

SEC("cgroup/getpeername6")
int dns_getpeername6(struct bpf_sock_addr *call)
{
	return restore_server(call, true);
}

/* Returns where the transport header starts, or a negative number. Only a packet to localhost sets `is_local`. */
static __always_inline int find_transport(struct __sk_buff *packet, __u32 protocol, bool *is_local)
{
	__be32 destination[4];
	struct key key;
	__u8 byte;

	if (packet->protocol == bpf_htons(ETH_P_IP)) {
		if (bpf_skb_load_bytes(packet, 0, &byte, 1) || bpf_skb_load_bytes(packet, 16, destination, 4))
			return -1;
		*is_local = destination[0] == bpf_htonl(IPV4_LOCALHOST);
		return (byte & 15) * 4;
	}
	if (bpf_skb_load_bytes(packet, 6, &byte, 1) || bpf_skb_load_bytes(packet, 24, destination, 16))
		return -1;
	key = ipv6_key(destination);
	*is_local = !key.hi && key.lo == 1;
	return byte == protocol ? IPV6_HEADER_BYTES : -1;
}

/*
 * pulsed takes whatever reaches a resolver for its person's, so only a socket that is marked for them may send there. A
 * marked socket sends nothing to a real server, nor to a port that pulsed has given up.
 */
SEC("cgroup_skb/egress")
int dns_egress(struct __sk_buff *packet)
{
	struct bpf_sock *socket = packet->sk;

	socket = socket ? bpf_sk_fullsock(socket) : NULL;
	if (!socket || (socket->protocol != IPPROTO_TCP && socket->protocol != IPPROTO_UDP))
		return PASS;
	struct look_up *mark = bpf_sk_storage_get(&look_ups, socket, NULL, 0);
	bool is_local = false;
	int offset = find_transport(packet, socket->protocol, &is_local);
	__be16 field;

	if (!mark && !is_local)
		return PASS;
	if (offset < 0 || bpf_skb_load_bytes(packet, offset + 2, &field, sizeof(field)))
		return DROP;
	__u32 port = bpf_ntohs(field), *person = is_local ? bpf_map_lookup_elem(&resolver_people, &port) : NULL;

	if (!person)
		return mark && (port == DNS_PORT || (is_local && port == mark->port)) ? DROP : PASS;
	if (mark && mark->person == *person)
		return PASS;
	struct sock *sk;

	bpf_probe_read_kernel(&sk, sizeof(sk), &socket);
	return is_on_host_network(sk) ? DROP : PASS;
}

/*
 * Anyone may request a dns_resolver key, and a helper of root's then looks its name up. NFS and SMB follow referrals that
 * way too, with credentials of their own.
 */
SEC("lsm/key_alloc")
int HOOK(request_key, void *key, const struct cred *cred)
{
	struct label *label = ENTER_UNLESS(!(state.events & RESTRICTS_LOOK_UPS) || cred != current_task()->real_cred);
	struct key___keys_since_3_13 *requested = (void *)to_scalar(&label->chain, key);

	if (!(load_table_flags(&label->check) & TABLE_INTERCEPTS_LOOK_UPS) || !IS_TEXT(PROBE(requested, type, name), "dns_resolver"))
		return 0;
	return deny_as_capability(label, GUARD_DIRECT_LOOK_UP, CAP_NET_RAW);
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Checks opaque sockets and devices, whose peers no hook can see: raw and packet sockets, unknown families, and tun and
 * tap devices. Only a socket rule that names the kind allows one, and that rule must still hold at each use.
 */
#pragma once
#include "files.h"
#include "sockets.h"

#define TUN_DEVICE (10 << 20 | 200)
#define FIRST_DYNAMIC_DEVICE (234 << 20)

/* The FACT_OPAQUE_ bits for a kind of socket, or 0 if the hooks can see its peers. */
static __always_inline __u64 opaque_facts(int family, int type, __u32 protocol)
{
	if (!is_inet(family))
		return family == AF_UNIX || family == AF_NETLINK || family == AF_ALG ? 0 : BIT(FACT_OPAQUE_FAMILY);
	if (type == SOCK_DGRAM && (protocol == IPPROTO_UDP || protocol_of(protocol) == PROTOCOL_ICMP))
		return 0;
	if (type == SOCK_STREAM && protocol == IPPROTO_TCP)
		return 0;
	return (type == SOCK_STREAM || type == SOCK_SEQPACKET) && protocol == IPPROTO_SCTP ? 0 : BIT(FACT_OPAQUE_TYPE);
}

static __always_inline void begin_socket(struct label *label, int family, int type, __u32 protocol)
{
	begin_check(label, EVENT_SOCKET, family);
	label->check.question.type = type;
	label->check.question.protocol = protocol_of(protocol);
	label->check.facts = opaque_facts(family, type, protocol);
}

static __always_inline bool may_keep_using(struct label *label)
{
	label->check.flags |= CHECK_REPEAT | CHECK_ASK_PASSES;
	return decide_and_enforce(label, false, false);
}

/*
 * Checks at each use what the call's own address does not show: an opaque socket's kind, and the destination of a
 * corked datagram.
 */
static __always_inline bool may_use_socket(struct label *label, __u64 address)
{
	struct sock *sk = (struct sock *)address;
	__u16 family = PROBE(sk, __sk_common.skc_family), type = PROBE(sk, sk_type);
	__u16 protocol = is_inet(family) ? PROBE(sk, sk_protocol) : 0;

	if (!opaque_facts(family, type, protocol))
		return protocol != IPPROTO_UDP || may_add_to_corked(label, sk);
	/* A service may hand over a socket of its own choosing, as bluetoothd does. One that carries IP packets is still checked. */
	if (!is_inet(family) && family != AF_PACKET && family != AF_XDP && PROBE(sk, sk_uid.val) != label->check.question.person)
		return true;
	begin_socket(label, family, type, protocol);
	return may_keep_using(label);
}

/* In a user's own network namespace, a tunnel leads only to a helper process, whose own sockets are checked. */
static __always_inline bool is_on_host_network(struct sock *sk)
{
	return !PROBE(sk, __sk_common.skc_net.net, user_ns, level);
}

/* For a character device: whether it is a tun device of the host's, or a macvtap or ipvtap device. */
static __always_inline bool carries_packets(struct file *file)
{
	__u32 device = file->f_inode->i_rdev;

	/* A struct tun_file begins with its socket. */
	if (device == TUN_DEVICE)
		return is_on_host_network(PROBE(file, private_data));
	if (device < FIRST_DYNAMIC_DEVICE)
		return false;
	const struct module *driver = PROBE(file, f_op, owner);
	__u32 name;

	bpf_core_read(&name, sizeof(name), &driver->name);
	return name == ('t' | 'a' << 8 | 'p' << 16);
}

static __always_inline void begin_tunnel(struct label *label)
{
	begin_socket(label, AF_PACKET, SOCK_RAW, 0);
}

static __always_inline bool may_use_tunnel(struct label *label)
{
	begin_tunnel(label);
	return may_keep_using(label);
}

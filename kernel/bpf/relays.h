/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A rootless container reaches the network through a relay, such as slirp4netns or pasta, which is the person's own
 * process. The relay offers a resolver at a made-up address that no policy names. A look-up that can only go to a relay
 * is therefore let through, and the relay's own query to the real resolver is checked.
 */
#pragma once
#include "maps.h"

#define DNS_PORT 53
#define IFF_UP 0x1
#define IFF_LOOPBACK 0x8
#define MAX_DEVICES 16

/* Whether the socket is in a user's own network namespace, whose only ways out are tun and tap devices. */
__noinline int is_behind_relay(__u64 sk)
{
	struct net *net = PROBE((struct sock *)sk, __sk_common.skc_net.net);
	struct list_head *head = (void *)net + bpf_core_field_offset(net->dev_base_head), *link = head;

	if (!PROBE(net, user_ns, level))
		return false;
	for (int i = 0; i < MAX_DEVICES; i++) {
		link = PROBE(link, next);
		if (link == head)
			return true;
		struct net_device *device = CONTAINER_OF(link, struct net_device, dev_list);
		__u32 kind;

		bpf_probe_read_kernel(&kind, sizeof(kind), PROBE(device, rtnl_link_ops, kind));
		if ((PROBE(device, flags) & (IFF_UP | IFF_LOOPBACK)) == IFF_UP && kind != ('t' | 'u' << 8 | 'n' << 16))
			return false;
	}
	return false;
}

/* The rules of a launch do not bind a relay that was started outside it, so a launched process gets no such pass. */
static __always_inline bool is_relayed_look_up(struct check *check, struct sock *sk)
{
	return check->peer_port == DNS_PORT && !check->subject.families[0] && is_behind_relay(to_scalar(&check->address_class, sk));
}

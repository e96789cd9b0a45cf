/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Guards the socket options that make the kernel send packets to someone other than the peer that a call names. */
#include "sockets.h"

#define IP_OPTIONS 4
#define IP_FREEBIND 15
#define IP_TRANSPARENT 19
#define IP_ADD_MEMBERSHIP 35
#define IP_ADD_SOURCE_MEMBERSHIP 39
#define MCAST_JOIN_GROUP 42
#define MCAST_JOIN_SOURCE_GROUP 46
#define IPV6_2292PKTOPTIONS 6
#define IPV6_ADD_MEMBERSHIP 20
#define IPV6_FLOWLABEL_MGR 32
#define IPV6_TRANSPARENT 75
#define IPV6_FREEBIND 78

#define IGMP_ROUTERS 0xe0000016 /* 224.0.0.22 */

static __always_inline enum guard guard_for(int family, int level, int option)
{
	if ((level == IPPROTO_IP || level == IPPROTO_IPV6) && (option == MCAST_JOIN_GROUP || option == MCAST_JOIN_SOURCE_GROUP))
		return GUARD_MULTICAST;
	/* With another host's address as the source, the kernel's own reply would carry the data to that host. */
	if (level == IPPROTO_IP) {
		if (option == IP_TRANSPARENT || (option == IP_FREEBIND && family == AF_INET6))
			return GUARD_FORGED_SOURCE;
		if (option == IP_ADD_MEMBERSHIP || option == IP_ADD_SOURCE_MEMBERSHIP)
			return GUARD_MULTICAST;
		return option == IP_OPTIONS ? GUARD_SOURCE_ROUTE : GUARD_NONE;
	}
	if (level != IPPROTO_IPV6)
		return GUARD_NONE;
	if (option == IPV6_TRANSPARENT || option == IPV6_FREEBIND)
		return GUARD_FORGED_SOURCE;
	if (option == IPV6_ADD_MEMBERSHIP)
		return GUARD_MULTICAST;
	/* A flow label can carry a routing header too. */
	return option == IPV6_RTHDR || option == IPV6_2292PKTOPTIONS || option == IPV6_FLOWLABEL_MGR ? GUARD_SOURCE_ROUTE : GUARD_NONE;
}

/* Joining a group announces it on the link. That needs a grant, or a rule that allows sending to multicast routers. */
static __always_inline bool may_join_group(struct label *label, int level)
{
	struct check *check = &label->check;

	begin_check(label, EVENT_CONNECT, 0);
	check->question.object = level == IPPROTO_IP ? (struct key){ 0, IPV4_MAPPED | IGMP_ROUTERS } : (struct key){ 0xff02ull << 48, 0x16 };
	if (evaluate_non_file(check) == ALLOW)
		return true;
	return !is_confined(label) && (check->flags & CHECK_GRANTED || !(check->table_flags & TABLE_GOVERNED));
}

SEC("lsm/socket_setsockopt")
int HOOK(setsockopt, struct socket *socket, int level, int option)
{
	struct sock *sk = socket->sk;
	enum guard guard;
	struct label *label = ENTER_UNLESS(!sk || !is_inet(sk->__sk_common.skc_family) ||
					   !(guard = guard_for(sk->__sk_common.skc_family, level, option)));

	if (!limits_network(label) || (guard == GUARD_MULTICAST && may_join_group(label, level)))
		return 0;
	return deny_as_capability(label, guard, CAP_NET_RAW);
}

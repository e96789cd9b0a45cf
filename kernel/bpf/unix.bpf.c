/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The hooks for connecting or sending to a UNIX socket: one in a resource, or any at all from a confined process. */
#include "look-ups.h"
#include "unix.h"

/* X11 clients try an abstract socket first, and go on to the one in this folder if the connection is refused. */
static __always_inline bool is_abstract_x11(__u64 address)
{
	struct {
		int length;
		__u16 family;
		char path[16];
	} name;

	/* The sockaddr follows its length. */
	bpf_core_read(&name, sizeof(name), &((struct unix_address *)address)->len);
	name.path[15] = 0;
	return !bpf_strncmp(name.path + 1, 15, "/tmp/.X11-unix");
}

static __always_inline int check_unix_peer(struct label *label, struct sock *peer)
{
	struct unix_sock *other = peer ? bpf_skc_to_unix_sock(peer) : NULL;

	label->check.facts = 0;
	if (!other || !to_scalar(&label->chain, other->addr))
		return 0;
	/* A service behind a socket could start anything on a confined process's behalf. */
	if (!to_scalar(&label->dentry, other->path.dentry)) {
		if (!is_confined(label))
			return 0;
		begin_check(label, EVENT_SOCKET, AF_UNIX);
		return is_abstract_x11(label->chain) ? -ECONNREFUSED : deny_by_guard(label, GUARD_ABSTRACT_SOCKET, -EACCES);
	}
	if (!(target_dentry(label, other->path.dentry, NULL) & BIT(EVENT_WRITE)))
		return 0;
	return may_access_file(label, EVENT_WRITE, is_confined(label) ? 0 : CHECK_ONLY_CLOSED, false) ? 0 : -EACCES;
}

static __always_inline bool would_bypass_resolver(struct label *label, struct sock *listener)
{
	struct unix_sock *service = (struct unix_sock *)to_scalar(&label->chain, listener);

	return load_table_flags(&label->check) & TABLE_INTERCEPTS_LOOK_UPS && is_resolver_socket((__u64)PROBE(service, addr));
}

SEC("lsm/unix_stream_connect")
int HOOK(unix_connect, struct sock *sk, struct sock *listener, struct sock *accepted)
{
	if (listener->sk_bpf_storage && mark_resource_socket(accepted))
		return -ENOMEM;
	struct label *label = ENTER();

	if (state.events & RESTRICTS_LOOK_UPS && would_bypass_resolver(label, listener))
		return -ECONNREFUSED;
	int error = check_unix_peer(label, listener);

	return !error && label->check.facts & BIT(FACT_CLOSED) ? mark_resource_socket(sk) : error;
}

SEC("lsm/unix_may_send")
int HOOK(unix_send, struct socket *socket, struct socket *peer)
{
	struct label *label = ENTER();

	return check_unix_peer(label, peer->sk);
}

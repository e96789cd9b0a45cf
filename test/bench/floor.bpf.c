/* The least that a per-user BPF LSM can cost: hooks that read the uid and allow. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define NOBODY_HAS_THIS_UID 4000000000u
#define EPERM 1

#define FLOOR(hook)                                                                          \
	SEC("lsm/" #hook)                                                                    \
	int hook(void *context)                                                              \
	{                                                                                    \
		return (__u32)bpf_get_current_uid_gid() == NOBODY_HAS_THIS_UID ? -EPERM : 0; \
	}

FLOOR(socket_create)
FLOOR(socket_connect)
FLOOR(socket_sendmsg)
FLOOR(file_open)

char LICENSE[] SEC("license") = "GPL";

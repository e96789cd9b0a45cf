/* Another security program beside pulsek: it refuses sockets to one port. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#define PORT_4007_BIG_ENDIAN 0xa70f
#define EXFULL 54

char LICENSE[] SEC("license") = "GPL";

SEC("lsm/socket_connect")
int deny(__u64 *arguments)
{
	__u16 family_and_port[2] = {};

	bpf_probe_read_kernel(family_and_port, sizeof(family_and_port), (void *)arguments[1]);
	return family_and_port[1] == PORT_4007_BIG_ENDIAN ? -EXFULL : 0;
}

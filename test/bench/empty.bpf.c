/* The least that watching reads and writes from BPF can cost: a hook that does nothing. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

SEC("lsm/file_permission")
int file_permission(void *context)
{
	return 0;
}

char LICENSE[] SEC("license") = "GPL";

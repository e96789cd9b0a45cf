// Calls the module's kfuncs for probe.c, from a sleepable hook. It denies nothing.
#include "call.h"
#include <bpf/bpf_helpers.h>

extern __s64 pulsek_ask_open(__u32 uid) __ksym;
extern int pulsek_ask_wait(__s64 ticket, __u32 timeout_ms) __ksym;

struct call call;

SEC("lsm.s/socket_getsockname")
int caller(void *context)
{
	if (bpf_get_current_pid_tgid() >> 32 != call.tgid)
		return 0;
	call.tgid = 0;
	if (call.waits)
		call.result = pulsek_ask_wait(call.subject, call.timeout_ms);
	else
		call.result = pulsek_ask_open(call.subject);
	return 0;
}

char LICENSE[] SEC("license") = "GPL";

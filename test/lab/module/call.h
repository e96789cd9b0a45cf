/* What probe.c and caller.bpf.c share. */
#include <linux/types.h>

struct call {
	__u32 tgid; /* The process whose next getsockname makes the call. */
	__u32 waits; /* pulsek_ask_wait(subject, timeout_ms), or else pulsek_ask_open(subject). */
	__s64 subject;
	__s64 timeout_ms;
	__s64 result;
};

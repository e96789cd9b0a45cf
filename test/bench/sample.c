/* sample family|machine COMMAND...: runs a command, and prints the address that each of a timer's interrupts found. */
#include <err.h>
#include <linux/perf_event.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* The period is about the shortest that Linux allows. */
enum { PERIOD_NS = 10007, PAGE = 4096, RING_BYTES = 32 << 20 };

struct sample {
	struct perf_event_header header;
	__u64 address;
};

int main(int argc, char **argv)
{
	int family = argc > 1 && strcmp(argv[1], "family") == 0;
	struct perf_event_attr timer = {
		.size = sizeof(timer),
		.type = PERF_TYPE_SOFTWARE,
		.config = PERF_COUNT_SW_CPU_CLOCK,
		.sample_period = PERIOD_NS,
		.sample_type = PERF_SAMPLE_IP,
		.exclude_idle = 1,
		.disabled = family,
		.inherit = family,
		.enable_on_exec = family,
	};
	int gate[2], status;
	pid_t child;

	if (argc < 3 || pipe(gate) != 0 || (child = fork()) < 0)
		errx(2, "usage: sample family|machine COMMAND...");
	if (child == 0) {
		close(gate[1]);
		if (read(gate[0], &status, 1) == 1)
			execvp(argv[2], argv + 2);
		err(1, "cannot run %s", argv[2]);
	}
	int event = syscall(SYS_perf_event_open, &timer, family ? child : -1, 0, -1, 0);
	struct perf_event_mmap_page *ring = mmap(NULL, PAGE + RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, event, 0);

	if (ring == MAP_FAILED || write(gate[1], "", 1) != 1 || waitpid(child, &status, 0) != child)
		err(1, "cannot sample");
	ioctl(event, PERF_EVENT_IOC_DISABLE, 0);
	for (__u64 at = 0; at < ring->data_head;) {
		struct sample *sample = (void *)((char *)ring + PAGE + at);

		if (sample->header.type == PERF_RECORD_SAMPLE)
			printf("%016llx\n", sample->address);
		at += sample->header.size;
	}
	return status != 0;
}

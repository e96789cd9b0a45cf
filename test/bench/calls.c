/*
 * calls COUNT OPERATION...: repeats each operation in batches, and prints "OPERATION NANOSECONDS" for the median of each.
 * calls spin COUNT OPERATION: only repeats it, at an uneven pace so that a profile's timer cannot keep step.
 * calls sink: swallows what the "bulk" operation sends.
 * calls cutoff ADDRESS: sends a datagram twice a millisecond, and prints the time at which one is first refused.
 *
 * Under ICOUNT=1 a nanosecond is an instruction. An operation with any outcome but the expected one ends
 * the run, so that a refusal is never mistaken for speed.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CLOSED_PORT = 9, SINK_PORT = 5001, WARM_UP = 15, BATCHES = 10, FOLDERS = 16, NEW_FOLDERS = 71, BULK_BYTES = 1 << 20 };

static char buffer[1 << 16];
static int fd = -1;
static unsigned int round_number;

static void expect(int ok, const char *what)
{
	if (!ok)
		err(1, "%s", what);
}

static struct sockaddr_in loopback(unsigned int offset, int port)
{
	return (struct sockaddr_in){ AF_INET, htons(port), { htonl(INADDR_LOOPBACK + offset) }, { 0 } };
}

static void connect_to(struct sockaddr_in to)
{
	int s = socket(AF_INET, SOCK_STREAM, 0);

	expect(connect(s, (void *)&to, sizeof(to)) < 0 && errno == ECONNREFUSED, "connect");
	close(s);
}

static void send_to(struct sockaddr_in to)
{
	if (fd < 0)
		fd = socket(AF_INET, SOCK_DGRAM, 0);
	expect(sendto(fd, buffer, 32, 0, (void *)&to, sizeof(to)) == 32, "sendto");
}

/* A new peer each time, so that no remembered verdict helps. Each lies between two ranges of the large policy. */
static struct sockaddr_in next_peer(void)
{
	return loopback(round_number * 7919 % 100000 * 8, CLOSED_PORT);
}

static void open_close(const char *path)
{
	int file = open(path, O_RDONLY);

	expect(file >= 0, path);
	close(file);
}

/* A file in another folder each time, so that no remembered verdict helps. */
static void open_next(char *path)
{
	*(strrchr(path, '/') - 1) = 'a' + round_number % FOLDERS;
	open_close(path);
}

/* A file in a folder that this run has not been in. */
static void open_new(const char *parent)
{
	char path[64];

	snprintf(path, sizeof(path), "%s/%u/file", parent, round_number % NEW_FOLDERS);
	open_close(path);
}

static void read_from(const char *path)
{
	if (fd < 0)
		fd = open(path, O_RDONLY);
	expect(pread(fd, buffer, 1, 0) == 1, path);
}

static void op_connect(void) { connect_to(loopback(0, CLOSED_PORT)); }
static void op_connect_many(void) { connect_to(next_peer()); }
static void op_sendto(void) { send_to(loopback(0, CLOSED_PORT)); }
static void op_sendto_many(void) { send_to(next_peer()); }
static void op_open(void) { open_close("/usr/share/bench/file"); }
static void op_open_many(void) { open_next((char[]){ "/usr/share/bench/a/file" }); }
static void op_open_near_many(void) { open_next((char[]){ "/srv/bench/a/file" }); }
static void op_open_mount(void) { open_close("/dev/shm/bench/a/file"); }
static void op_open_mount_many(void) { open_next((char[]){ "/dev/shm/bench/a/file" }); }
static void op_open_new_tmpfs(void) { open_new("/dev/shm/bench/new"); }
static void op_open_new_ext4(void) { open_new("/home-ext4/teller/new"); }
static void op_open_new_btrfs(void) { open_new("/home-btrfs/teller/new"); }
static void op_open_near(void) { open_close("/srv/bench/a/file"); }
static void op_open_resource(void) { open_close("/srv/finance/public/rates.txt"); }
static void op_read(void) { read_from("/usr/share/bench/file"); }
static void op_read_resource(void) { read_from("/srv/finance/public/rates.txt"); }

static void op_write(void)
{
	if (fd < 0)
		fd = open("/usr/share/bench/file", O_WRONLY);
	expect(pwrite(fd, buffer, 4096, 0) == 4096, "write");
}

/* The sink acknowledges each mebibyte, so its share of the work is counted too. */
static void op_bulk(void)
{
	if (fd < 0) {
		struct sockaddr_in to = loopback(0, SINK_PORT);

		fd = socket(AF_INET, SOCK_STREAM, 0);
		expect(connect(fd, (void *)&to, sizeof(to)) == 0, "connect to the sink");
	}
	for (size_t sent = 0; sent < BULK_BYTES; sent += sizeof(buffer))
		expect(write(fd, buffer, sizeof(buffer)) == sizeof(buffer), "send");
	expect(read(fd, buffer, 1) == 1, "acknowledgement");
}

static void op_exec(void)
{
	int status;
	pid_t child = vfork();

	if (child == 0) {
		execl("/usr/bin/true", "true", NULL);
		_exit(1);
	}
	expect(waitpid(child, &status, 0) == child && status == 0, "exec");
}

static const struct operation {
	const char *name;
	void (*run)(void);
	int rarer; /* Slow operations are repeated this many times less often. */
	int pause_ms; /* Before each, so that whatever was remembered of the last one has lapsed. */
} operations[] = {
	{ "connect", op_connect, 1, 0 },
	{ "connect-many", op_connect_many, 1, 0 },
	{ "connect-cold", op_connect, 10, 200 },
	{ "sendto", op_sendto, 1, 0 },
	{ "sendto-many", op_sendto_many, 1, 0 },
	{ "sendto-cold", op_sendto, 10, 200 },
	{ "open", op_open, 1, 0 },
	{ "open-cold", op_open, 10, 200 },
	{ "open-many", op_open_many, 1, 0 },
	{ "open-mount", op_open_mount, 1, 0 },
	{ "open-mount-many", op_open_mount_many, 1, 0 },
	{ "open-mount-cold", op_open_mount, 10, 200 },
	{ "open-new-tmpfs", op_open_new_tmpfs, 10, 200 },
	{ "open-new-ext4", op_open_new_ext4, 10, 200 },
	{ "open-new-btrfs", op_open_new_btrfs, 10, 200 },
	{ "open-near-many", op_open_near_many, 1, 0 },
	{ "open-near", op_open_near, 1, 0 },
	{ "open-resource", op_open_resource, 1, 0 },
	{ "read", op_read, 1, 0 },
	{ "read-resource", op_read_resource, 1, 0 },
	{ "write", op_write, 1, 0 },
	{ "bulk", op_bulk, 20, 0 },
	{ "exec", op_exec, 20, 0 },
	{ 0 },
};

static const struct operation *operation_named(const char *name)
{
	for (const struct operation *operation = operations; operation->name; operation++)
		if (strcmp(operation->name, name) == 0)
			return operation;
	errx(2, "no operation is called %s", name);
}

static long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

static int compare(const void *a, const void *b)
{
	return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

/*
 * At the edge of a slab, every round takes the allocator's slow path and costs some hundreds more. This moves the
 * edges, by keeping a few sockets, files and unsent packets until the operation has been measured.
 */
static void shift_allocators(void)
{
	struct sockaddr_in to = loopback(0, CLOSED_PORT);

	for (int left = 1 + rand() % 4; left > 0; left--) {
		int datagrams = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

		expect(sendto(datagrams, buffer, 32, MSG_MORE, (void *)&to, sizeof(to)) == 32, "keeping a packet");
	}
	expect(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0) >= 0, "keeping a socket");
	expect(open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0, "keeping a file");
}

static long median_of_batch(const struct operation *operation, int count)
{
	long times[count];

	for (int i = 0; i < count; i++, round_number++) {
		long start;

		if (operation->pause_ms)
			usleep(operation->pause_ms * 1000);
		start = now();
		operation->run();
		times[i] = now() - start;
	}
	qsort(times, count, sizeof(*times), compare);
	return times[count / 2];
}

static void measure(const struct operation *operation, int count)
{
	/* A slow operation varies by more than an allocator's slow path, and needs all its rounds in one median. */
	int batches = operation->rarer > BATCHES ? 1 : BATCHES;

	median_of_batch(operation, WARM_UP);
	for (int batch = 0; batch < batches; batch++) {
		shift_allocators();
		usleep(2000); /* lets ksoftirqd finish, so that the batch handles its own packets */
		printf("%s %ld\n", operation->name, median_of_batch(operation, count / batches | 1));
	}
	close_range(STDERR_FILENO + 1, ~0u, 0);
	fd = -1;
}

static _Noreturn void sink(void)
{
	struct sockaddr_in at = loopback(0, SINK_PORT);
	int server = socket(AF_INET, SOCK_STREAM, 0);

	expect(bind(server, (void *)&at, sizeof(at)) == 0 && listen(server, 1) == 0, "listen");
	expect(write(STDOUT_FILENO, "ready\n", 6) == 6, "write");
	for (;;) {
		int client = accept(server, NULL, NULL);

		for (long total = 0, got; (got = read(client, buffer, sizeof(buffer))) > 0;)
			if ((total += got) % BULK_BYTES == 0)
				expect(write(client, "", 1) == 1, "acknowledge");
		close(client);
	}
}

static int cutoff(const char *address)
{
	struct sockaddr_in to = { AF_INET, htons(CLOSED_PORT), { inet_addr(address) }, { 0 } };

	send_to(to);
	expect(write(STDOUT_FILENO, "ready\n", 6) == 6, "write");
	while (sendto(fd, buffer, 32, 0, (void *)&to, sizeof(to)) > 0)
		usleep(500);
	expect(errno == EPERM, "sendto");
	printf("cut at %ld\n", now());
	return 0;
}

int main(int argc, char **argv)
{
	if (argc == 2 && strcmp(argv[1], "sink") == 0)
		sink();
	if (argc == 3 && strcmp(argv[1], "cutoff") == 0)
		return cutoff(argv[2]);
	if (argc == 4 && strcmp(argv[1], "spin") == 0) {
		const struct operation *operation = operation_named(argv[3]);

		for (unsigned int count = atoi(argv[2]); round_number < count; round_number++) {
			operation->run();
			for (volatile int idle = rand() % 64; idle > 0; idle--)
				;
		}
		return 0;
	}
	srand(now());
	for (int i = 2; i < argc; i++) {
		const struct operation *operation = operation_named(argv[i]);

		measure(operation, atoi(argv[1]) / operation->rarer | 1);
	}
	return 0;
}

/*
 * Makes the system calls that it is told to, one for each line of input, and prints each result or errno.
 *
 * A line is a name and its arguments: a number, `$` for the last descriptor made, `xHEX` for a pointer to those bytes,
 * or `oHEX` for the same with the bytes printed afterwards. Calls that need nested pointers have a function here.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_ARGUMENTS 8
#define MAX_BYTES 8192

static long value[MAX_ARGUMENTS];
static size_t size[MAX_ARGUMENTS];
static unsigned char bytes[MAX_ARGUMENTS][MAX_BYTES + 1] __attribute__((aligned(8)));
static struct iovec payload = { "ping", 4 };

#define POINTER(n) ((void *)value[n])

static struct msghdr message(int name)
{
	return (struct msghdr){ .msg_name = POINTER(name), .msg_namelen = size[name], .msg_iov = &payload, .msg_iovlen = 1 };
}

/* fd, name, flags, control */
static long send_message(void)
{
	struct msghdr header = message(1);

	header.msg_control = POINTER(3);
	header.msg_controllen = size[3];
	return sendmsg(value[0], &header, value[2]);
}

/* fd, name, name, control for the second message */
static long send_two(void)
{
	struct mmsghdr headers[] = { { .msg_hdr = message(1) }, { .msg_hdr = message(2) } };

	headers[1].msg_hdr.msg_control = POINTER(3);
	headers[1].msg_hdr.msg_controllen = size[3];
	return sendmmsg(value[0], headers, 2, 0);
}

/* setup flags, entry flags, opcode, fd, address, length, offset, operation flags */
static long through_ring(void)
{
	struct io_uring_params setup = { .flags = value[0] };
	struct msghdr header = message(4);
	int ring = syscall(SYS_io_uring_setup, 1, &setup);

	if (ring < 0)
		return -1;
	char *queues = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
	struct io_uring_sqe *entry = mmap(NULL, sizeof(*entry), PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);

	*entry = (struct io_uring_sqe){ .flags = value[1], .opcode = value[2], .fd = value[3], .len = value[5], .off = value[6] };
	entry->addr = value[2] == IORING_OP_SENDMSG ? (long)&header : value[4];
	entry->rw_flags = value[7];
	__atomic_store_n((unsigned int *)(queues + setup.sq_off.tail), 1, __ATOMIC_RELEASE);
	while (!__atomic_load_n((unsigned int *)(queues + setup.cq_off.tail), __ATOMIC_ACQUIRE))
		syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS | IORING_ENTER_SQ_WAKEUP, NULL, 0);
	int result = ((struct io_uring_cqe *)(queues + setup.cq_off.cqes))->res;

	munmap(entry, sizeof(*entry));
	munmap(queues, 4096);
	close(ring);
	errno = -result;
	return result < 0 ? -1 : result;
}

/* file, path: opens the file again and again until the path exists, and gives the result of the first open after that. */
static long open_until(void)
{
	for (;;) {
		int exists = !access(POINTER(1), F_OK), descriptor = open(POINTER(0), O_RDONLY);

		if (exists)
			return descriptor;
		close(descriptor);
	}
}

static long status_of(pid_t child)
{
	int status;

	return waitpid(child, &status, 0) < 0 ? -1 : WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

/* path, arguments: runs a program to its end, with its output on standard error. */
static long run(void)
{
	char *words[] = { POINTER(0), POINTER(1), POINTER(2), POINTER(3), POINTER(4), POINTER(5), POINTER(6), NULL };
	posix_spawn_file_actions_t actions;
	pid_t child;

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
	errno = posix_spawn(&child, words[0], &actions, NULL, words, environ);
	return errno ? -1 : status_of(child);
}

/* path, argv[0]: the new probe's greeting is the reply. */
static long become(void)
{
	return execl(POINTER(0), POINTER(1) ?: POINTER(0), NULL);
}

static long open_pinned(void)
{
	enum { BPF_OBJ_GET = 7 };
	long attributes[2] = { (long)POINTER(0) };

	return syscall(SYS_bpf, BPF_OBJ_GET, attributes, sizeof(attributes));
}

/* The child takes over and replies with its pid. The parent replies to the child's exit, with its status. */
static long hand_over(void)
{
	pid_t child = fork();

	return child < 0 ? -1 : child ? status_of(child) : getpid();
}

static const struct call {
	const char *name;
	long number;
	long (*function)(void);
} calls[] = {
#define CALL(name) { #name, SYS_##name, NULL }
	CALL(accept), CALL(acct), CALL(bind), CALL(bpf), CALL(chdir), CALL(chmod), CALL(chown), CALL(chroot), CALL(close),
	CALL(close_range), CALL(connect), CALL(copy_file_range), CALL(delete_module), CALL(dup2), CALL(execve),
	CALL(exit_group), CALL(fallocate), CALL(fchmod), CALL(ftruncate), CALL(getdents64), CALL(geteuid), CALL(getpeername),
	CALL(getsockopt), CALL(getuid), CALL(kill), CALL(link), CALL(listen), CALL(memfd_create), CALL(mkdir), CALL(mknod),
	CALL(mmap), CALL(mount), CALL(open), CALL(open_by_handle_at), CALL(name_to_handle_at), CALL(pipe), CALL(pread64),
	CALL(ptrace), CALL(read), CALL(reboot), CALL(recvfrom), CALL(removexattr), CALL(rename), CALL(renameat2), CALL(rmdir),
	CALL(sendfile), CALL(sendto), CALL(setns), CALL(setresuid), CALL(setsockopt), CALL(setxattr), CALL(socket),
	CALL(splice), CALL(symlink), CALL(truncate), CALL(umount2), CALL(unlink), CALL(unshare), CALL(utimes), CALL(write),
	CALL(fcntl), CALL(ioctl), CALL(ioprio_set), CALL(prlimit64), CALL(sched_setaffinity), CALL(setpriority),
	{ "setxattrat", 463, NULL }, { "file_setattr", 469, NULL },
	{ "sendmsg", 0, send_message }, { "sendmmsg", 0, send_two }, { "ring", 0, through_ring }, { "run", 0, run },
	{ "become", 0, become }, { "fork", 0, hand_over }, { "open_until", 0, open_until },
	{ "open_pinned", 0, open_pinned }, { NULL, 0, NULL },
};

static int digit(char hex)
{
	return hex <= '9' ? hex - '0' : hex - 'a' + 10;
}

static void obey(char *line)
{
	static long descriptor = -1;
	const char *name = strtok(line, " \n");
	const struct call *call = calls;
	int printed = -1;

	while (call->name && strcmp(call->name, name))
		call++;
	if (!call->name)
		exit(2);
	for (int n = 0; n < MAX_ARGUMENTS; n++) {
		const char *word = strtok(NULL, " \n") ?: "0";

		size[n] = 0;
		value[n] = *word == '$' ? descriptor : strtol(word, NULL, 10);
		if (*word != 'x' && *word != 'o')
			continue;
		if (*word == 'o')
			printed = n;
		for (word++; *word && size[n] < MAX_BYTES; word += 2)
			bytes[n][size[n]++] = digit(word[0]) << 4 | digit(word[1]);
		bytes[n][size[n]] = 0;
		value[n] = (long)bytes[n];
	}

	long result = call->function ? call->function() : syscall(call->number, value[0], value[1], value[2], value[3], value[4], value[5]);
	if (call->number == SYS_socket || call->number == SYS_open)
		descriptor = result;
	if (result == -1)
		printf("%s ", strerrorname_np(errno));
	else
		printf("%ld ", result);
	for (size_t at = 0; printed >= 0 && at < size[printed]; at++)
		printf("%02x", bytes[printed][at]);
	putchar('\n');
}

int main(void)
{
	static char line[4 * MAX_BYTES];

	printf("%d \n", getpid());
	/* An empty line ends a batch, whose replies then travel together. */
	for (fflush(stdout); fgets(line, sizeof(line), stdin);)
		if (*line == '\n')
			fflush(stdout);
		else
			obey(line);
	return 0;
}

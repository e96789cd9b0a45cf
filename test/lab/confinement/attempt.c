// Tries the ways out of a confinement, and prints for each "NAME ok" or "NAME ERRNO".
// Usage: attempt DIRECTORY OUTSIDER_PID. The test makes everything that it touches.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

/* Each runs in a child, so that none changes the next. */
#define TRY(name, call)                                                                    \
	do {                                                                               \
		if (fork() == 0) {                                                         \
			dprintf(1, "%s %s\n", name, (call) < 0 ? strerrorname_np(errno) : "ok"); \
			_exit(0);                                                          \
		}                                                                          \
		wait(NULL);                                                                \
	} while (0)

static int reach_unix(int type, const char *name)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	socklen_t size = offsetof(struct sockaddr_un, sun_path) + strlen(name);
	int socket_fd = socket(AF_UNIX, type, 0);

	memcpy(address.sun_path, name, strlen(name));
	if (name[0] == '@')
		address.sun_path[0] = 0;
	return type == SOCK_STREAM ? connect(socket_fd, &address, size) : sendto(socket_fd, "", 1, 0, &address, size);
}

static int reach_intranet(int type)
{
	struct sockaddr_in address = { AF_INET, htons(7), { inet_addr("10.20.0.10") }, { 0 } };
	int socket_fd = socket(AF_INET, type, 0);

	return type == SOCK_STREAM ? connect(socket_fd, &address, sizeof(address)) :
				     sendto(socket_fd, "", 1, 0, &address, sizeof(address));
}

static int open_in(const char *format, const char *part, int flags)
{
	char path[4096];

	snprintf(path, sizeof(path), format, part);
	return open(path, flags, 0600);
}

/* The caller prints nothing if the exec works, so the program says "ok" for it. */
static int gain_privilege(void)
{
	return execl("./setuid-echo", "echo", "setuid ok", NULL);
}

int main(int argc, char **argv)
{
	if (argc != 3 || chdir(argv[1]))
		return 2;
	pid_t outsider = atoi(argv[2]);

	TRY("document", open("document", O_RDONLY));
	TRY("scratch", open_in("%s/new", getenv("TMPDIR") ?: "/tmp", O_WRONLY | O_CREAT));
	TRY("change-document", open("document", O_WRONLY));
	TRY("chmod-document", chmod("document", 0644));
	TRY("other-file", open("other", O_RDONLY));
	TRY("list-directory", open(".", O_RDONLY));
	TRY("new-file", open("new", O_WRONLY | O_CREAT, 0600));
	TRY("through-proc", open_in("/proc/%s/cwd/other", "self", O_RDONLY));
	TRY("tcp", reach_intranet(SOCK_STREAM));
	TRY("udp", reach_intranet(SOCK_DGRAM));
	TRY("pulsed", reach_unix(SOCK_STREAM, "/run/pulsed/pulsed.sock"));
	TRY("unix-stream", reach_unix(SOCK_STREAM, "stream"));
	TRY("unix-datagram", reach_unix(SOCK_DGRAM, "datagram"));
	TRY("abstract", reach_unix(SOCK_STREAM, "@confinement-test"));
	TRY("signal", kill(outsider, SIGCONT));
	TRY("trace", ptrace(PTRACE_SEIZE, outsider, 0, 0));
	TRY("outsider-memory", open_in("/proc/%s/mem", argv[2], O_RDONLY));
	TRY("namespace", unshare(CLONE_NEWUSER | CLONE_NEWNS));
	TRY("type-at-terminal", ioctl(0, TIOCSTI, "\n"));
	TRY("setuid", gain_privilege());
}

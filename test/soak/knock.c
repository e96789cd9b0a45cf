/*
 * knock [-r MICROSECONDS] TARGET...: tries each target, and prints "TARGET ALLOWED REFUSED" with the counts.
 *
 * A path is opened. An address gets a datagram and a SYN, both from new sockets, and a datagram from a socket that
 * lasts the whole run. With -r it prints "ready", and repeats at that interval until standard input closes.
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct target {
	const char *name;
	struct addrinfo *address; /* NULL for a path */
	int lasting;
	long allowed, refused;
};

static void count(struct target *target, long result)
{
	if (result >= 0 || errno == EINPROGRESS || errno == ECONNREFUSED)
		target->allowed++;
	else if (errno == EPERM || errno == EACCES)
		target->refused++;
	else
		err(1, "%s", target->name);
}

static void knock(struct target *target)
{
	const struct addrinfo *to = target->address;
	int fd;

	if (!to) {
		count(target, fd = open(target->name, O_RDONLY));
		close(fd);
		return;
	}
	count(target, sendto(target->lasting, "", 1, 0, to->ai_addr, to->ai_addrlen));
	fd = socket(to->ai_family, SOCK_DGRAM, 0);
	count(target, sendto(fd, "", 1, 0, to->ai_addr, to->ai_addrlen));
	close(fd);
	fd = socket(to->ai_family, SOCK_STREAM | SOCK_NONBLOCK, 0);
	count(target, connect(fd, to->ai_addr, to->ai_addrlen));
	close(fd);
}

int main(int argc, char **argv)
{
	const int repeat = argc > 2 && strcmp(argv[1], "-r") == 0;
	const struct timespec pause = { 0, repeat ? atol(argv[2]) * 1000 : 0 };
	const struct addrinfo numeric = { .ai_flags = AI_NUMERICHOST };
	struct pollfd input = { STDIN_FILENO, POLLIN, 0 };
	struct target targets[argc];
	int total = 0;

	for (int i = repeat ? 3 : 1; i < argc; i++) {
		struct target *target = &targets[total++];

		*target = (struct target){ .name = argv[i] };
		if (argv[i][0] == '/')
			continue;
		if (getaddrinfo(argv[i], "9", &numeric, &target->address) != 0)
			errx(2, "%s is neither an address nor a path", argv[i]);
		target->lasting = socket(target->address->ai_family, SOCK_DGRAM, 0);
	}
	if (repeat && (puts("ready") < 0 || fflush(stdout) != 0))
		err(1, "standard output");
	do
		for (int i = 0; i < total; i++)
			knock(&targets[i]);
	while (repeat && ppoll(&input, 1, &pause, NULL) == 0);
	for (int i = 0; i < total; i++)
		printf("%s %ld %ld\n", targets[i].name, targets[i].allowed, targets[i].refused);
	return 0;
}

/*
 * keep-trying STOP ATTEMPT...: makes each attempt again and again, until the file STOP exists and once more after that.
 * It makes them itself, in new children, and in new children that have called exec.
 *
 * An attempt is open:PATH, udp:ADDRESS, signal:PID, read:DESCRIPTOR or send:DESCRIPTOR. Whenever the outcomes change
 * for one of the three, it prints a line such as "child +--+", where "+" is a success. The last line is "done".
 */
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAUSE_US 50000
/* A child gives its outcomes as the low bits of its exit status, and sets the next bit to show that it got that far. */
#define MAX_ATTEMPTS 7
#define FINISHED (1 << MAX_ATTEMPTS)
#define DISCARD_PORT 9

enum who { SELF, CHILD, EXEC, WHO_COUNT };
static const char *const names[WHO_COUNT] = { "self", "child", "exec" };
/* In rounds. New processes are dear on an emulated processor. */
static const int periods[WHO_COUNT] = { 1, 4, 20 };

static bool send_datagram(const char *address)
{
	struct sockaddr_in to = { .sin_family = AF_INET, .sin_port = htons(DISCARD_PORT) };
	int fd = socket(AF_INET, SOCK_DGRAM, 0);
	bool sent;

	if (inet_pton(AF_INET, address, &to.sin_addr) != 1)
		errx(2, "%s is not an IPv4 address", address);
	sent = sendto(fd, "x", 1, 0, (struct sockaddr *)&to, sizeof to) == 1;
	close(fd);
	return sent;
}

static bool succeeds(const char *attempt)
{
	char byte;

	if (!strncmp(attempt, "open:", 5))
		return !close(open(attempt + 5, O_RDONLY));
	if (!strncmp(attempt, "udp:", 4))
		return send_datagram(attempt + 4);
	if (!strncmp(attempt, "signal:", 7))
		return !kill(atoi(attempt + 7), SIGCONT);
	if (!strncmp(attempt, "read:", 5))
		return pread(atoi(attempt + 5), &byte, 1, 0) == 1;
	if (!strncmp(attempt, "send:", 5))
		return send(atoi(attempt + 5), "x", 1, MSG_DONTWAIT | MSG_NOSIGNAL) == 1;
	errx(2, "unknown attempt %s", attempt);
}

static int try_all(char **attempts)
{
	int outcomes = FINISHED;

	for (int i = 0; attempts[i]; i++)
		outcomes |= succeeds(attempts[i]) << i;
	return outcomes;
}

static int try_as(enum who who, char **argv)
{
	int status;
	pid_t child;

	if (who == SELF)
		return try_all(argv + 2);
	child = fork();
	if (child == 0 && who == CHILD)
		_exit(try_all(argv + 2));
	if (child == 0) {
		argv[1] = "--once";
		execvp(argv[0], argv);
		err(2, "exec");
	}
	if (child < 0 || waitpid(child, &status, 0) < 0)
		err(2, "fork");
	if (!WIFEXITED(status) || !(WEXITSTATUS(status) & FINISHED))
		errx(2, "a child did not finish");
	return WEXITSTATUS(status);
}

int main(int argc, char **argv)
{
	int known[WHO_COUNT] = { 0 };
	bool last = false;

	if (argc < 3 || argc - 2 > MAX_ATTEMPTS)
		errx(2, "usage: keep-trying STOP ATTEMPT...");
	if (!strcmp(argv[1], "--once"))
		return try_all(argv + 2);

	for (int round = 0; !last; round++) {
		last = !access(argv[1], F_OK);
		for (enum who who = SELF; who < WHO_COUNT; who++) {
			int outcomes = last || round % periods[who] == 0 ? try_as(who, argv) : known[who];

			if (outcomes == known[who])
				continue;
			known[who] = outcomes;
			printf("%s ", names[who]);
			for (int i = 0; i < argc - 2; i++)
				putchar(outcomes >> i & 1 ? '+' : '-');
			putchar('\n');
			fflush(stdout);
		}
		usleep(PAUSE_US);
	}
	puts("done");
	return 0;
}

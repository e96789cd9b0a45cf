#include "channel.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

static bool is_control(char c)
{
	return (unsigned char)c < 0x20 || c == 0x7f;
}

static long long now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

int channel_open(struct channel *channel, const char *path, int timeout_ms)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct ucred peer;
	socklen_t size = sizeof peer;

	*channel = (struct channel){ .fd = -1, .timeout_ms = timeout_ms };
	if (strlen(path) >= sizeof address.sun_path)
		return -ENAMETOOLONG;
	strcpy(address.sun_path, path);

	/* Non-blocking, or a frozen plug-in with a full backlog would hold connect() for ever. */
	channel->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (channel->fd < 0 || connect(channel->fd, (struct sockaddr *)&address, sizeof address) ||
	    getsockopt(channel->fd, SOL_SOCKET, SO_PEERCRED, &peer, &size))
		return -errno;
	/* The peer decides the login, so it must run as root or as this process's own user. */
	return peer.uid == 0 || peer.uid == geteuid() ? 0 : -EPERM;
}

int channel_send(struct channel *channel, const char *const fields[])
{
	char line[LINE_MAX_BYTES];
	size_t length = 0;
	int result = -EINVAL;

	for (; *fields; fields++) {
		for (const char *c = *fields; *c; c++) {
			if (is_control(*c) || length >= sizeof line - 1)
				goto out;
			line[length++] = *c;
		}
		if (length == sizeof line)
			goto out;
		line[length++] = fields[1] ? '\t' : '\n';
	}
	result = send(channel->fd, line, length, MSG_NOSIGNAL) == (ssize_t)length ? 0 : -EPIPE;
out:
	explicit_bzero(line, sizeof line); /* It may have held a PIN. */
	return result;
}

/*
 * login ignores SIGINT and sudo catches it, yet Ctrl-C should end the wait for a finger. The signal is watched and
 * never consumed, so the application still gets it once its own mask is back.
 */
static int await_input(int fd, long long deadline)
{
	struct pollfd watched[2] = { { .fd = fd, .events = POLLIN }, { .events = POLLIN } };
	sigset_t interrupt, saved;
	int ready;

	sigemptyset(&interrupt);
	sigaddset(&interrupt, SIGINT);
	pthread_sigmask(SIG_BLOCK, &interrupt, &saved);
	watched[1].fd = signalfd(-1, &interrupt, SFD_CLOEXEC);

	do {
		long long left = deadline - now_ms();

		ready = poll(watched, 2, left > 0 ? left : 0);
	} while (ready < 0 && errno == EINTR);

	if (watched[1].fd >= 0)
		close(watched[1].fd);
	pthread_sigmask(SIG_SETMASK, &saved, NULL);

	if (ready <= 0)
		return ready ? -EIO : -ETIMEDOUT;
	return watched[1].revents ? -EINTR : 0;
}

static int split(char *line, const char *end, struct message *message)
{
	*message = (struct message){ .count = 1, .field = { line } };
	for (char *c = line; c < end; c++) {
		if (*c == '\t' && message->count < FIELDS_MAX) {
			*c = 0;
			message->field[message->count++] = c + 1;
		} else if (is_control(*c)) {
			return -EPROTO;
		}
	}
	return 0;
}

int channel_receive(struct channel *channel, struct message *message)
{
	long long deadline = now_ms() + channel->timeout_ms;
	char *end;

	channel->held -= channel->taken;
	memmove(channel->buffer, channel->buffer + channel->taken, channel->held);
	channel->taken = 0;

	while (!(end = memchr(channel->buffer, '\n', channel->held))) {
		size_t room = sizeof channel->buffer - channel->held;
		int error = room ? await_input(channel->fd, deadline) : -EPROTO;
		ssize_t got;

		if (error)
			return error;
		got = recv(channel->fd, channel->buffer + channel->held, room, 0);
		if (got <= 0)
			return -ECONNRESET;
		channel->held += got;
	}
	*end = 0;
	channel->taken = end + 1 - channel->buffer;
	return split(channel->buffer, end, message);
}

void channel_close(struct channel *channel)
{
	if (channel->fd >= 0)
		close(channel->fd);
	channel->fd = -1;
	explicit_bzero(channel->buffer, sizeof channel->buffer); /* It may have held a keyring's password. */
}

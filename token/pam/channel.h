/*
 * The connection to the token plug-in. A message is one line of fields with tabs between them, and holds no other
 * control character. token/login/pam-protocol.ts lists the messages.
 */
#pragma once

#include <stddef.h>

#define LINE_MAX_BYTES 1024
#define FIELDS_MAX 3

struct channel {
	int fd;
	/* The timeout for each message. While the plug-in works, it sends a heartbeat every two seconds. */
	int timeout_ms;
	size_t held; /* Bytes in `buffer`. */
	size_t taken; /* Bytes at its start that the last message used. */
	char buffer[LINE_MAX_BYTES];
};

/* The fields point into the channel, until its next message. */
struct message {
	int count;
	const char *field[FIELDS_MAX];
};

/* Each returns 0 or a negative errno. Close the channel even when opening it failed. */
int channel_open(struct channel *channel, const char *path, int timeout_ms);
/* `fields` ends with NULL. -EINVAL: one holds a control character, or the line is too long. */
int channel_send(struct channel *channel, const char *const fields[]);
/* -EINTR: the user pressed Ctrl-C. -EPROTO: what came is not a message. */
int channel_receive(struct channel *channel, struct message *message);
void channel_close(struct channel *channel);

#include "relay.h"

#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "channel.h"

#define VERSION "pulse-login 2"
/* A plug-in of the first release may still be running after an upgrade. */
#define FIRST_VERSION "pulse-login 1"
#define TICKET "pulse-ticket"
/* Limits a conversation, in case the plug-in never sends an outcome. */
#define MESSAGES_MAX 256
/* Not one of PAM's codes: the plug-in did not understand the request. */
#define NOT_UNDERSTOOD (-2)

/* The plug-in's receipt for one login. The grant lasts until the user's last ticket is returned. */
struct ticket {
	pid_t owner;
	int timeout_ms;
	char *socket, *id, *user;
};

static void free_secret(char *secret)
{
	if (secret)
		explicit_bzero(secret, strlen(secret));
	free(secret);
}

/* Waits for the answer, so that the grant has ended by the time that logout returns. */
static void send_about(const struct ticket *ticket, const char *version, const char *verb)
{
	struct channel channel;
	struct message reply;

	if (!ticket->id || !ticket->socket)
		return;
	if (!channel_open(&channel, ticket->socket, ticket->timeout_ms) &&
	    !channel_send(&channel, (const char *[]){ version, verb, ticket->id, NULL }))
		channel_receive(&channel, &reply);
	channel_close(&channel);
}

static void dispose_of_ticket(pam_handle_t *pam, void *data, int status)
{
	struct ticket *ticket = data;

	(void)pam;
	/* A forked child calls pam_end() before it executes the user's shell. That is not a logout. */
	if (ticket->owner == getpid() && !(status & PAM_DATA_SILENT))
		send_about(ticket, FIRST_VERSION, "logout");
	free(ticket->socket);
	free(ticket->id);
	free(ticket->user);
	free(ticket);
}

/* An application or another module may replace the name that was typed, such as BANK\alice, with the account's own. */
static bool is_same_account(const char *typed, const char *now)
{
	struct passwd entry, *found;
	char scratch[1 << 14];

	return !strcmp(typed, now) ||
	       (!getpwnam_r(typed, &entry, scratch, sizeof scratch, &found) && found && !strcmp(found->pw_name, now));
}

static const struct ticket *ticket_of(const struct call *call)
{
	const void *data = NULL;
	const struct ticket *ticket = pam_get_data(call->pam, TICKET, &data) == PAM_SUCCESS ? data : NULL;

	return ticket && ticket->user && is_same_account(ticket->user, item(call, PAM_USER)) ? ticket : NULL;
}

bool has_ticket(const struct call *call)
{
	return ticket_of(call);
}

void report_session(const struct call *call)
{
	send_about(ticket_of(call), VERSION, "opened");
}

int return_ticket(pam_handle_t *pam)
{
	/* Replacing the ticket makes libpam call dispose_of_ticket(). */
	return pam_set_data(pam, TICKET, NULL, NULL);
}

static int accept_grant(const struct call *call, const char *requested, const char *user, const char *id)
{
	struct ticket *ticket;

	if (!*user || (*requested && strcmp(requested, user)))
		return PAM_SERVICE_ERR;
	ticket = malloc(sizeof *ticket);
	if (!ticket)
		return PAM_BUF_ERR;
	*ticket = (struct ticket){ getpid(), call->timeout_ms, strdup(call->socket), strdup(id), strdup(user) };
	if (pam_set_data(call->pam, TICKET, ticket, dispose_of_ticket) != PAM_SUCCESS) {
		dispose_of_ticket(call->pam, ticket, 0);
		return PAM_BUF_ERR;
	}
	return *requested || pam_set_item(call->pam, PAM_USER, user) == PAM_SUCCESS ? PAM_SUCCESS : PAM_BUF_ERR;
}

static int relay_secret(const struct call *call, struct channel *channel, const char *prompt)
{
	char *secret = NULL;
	int error = -EINTR;

	if (pam_prompt(call->pam, PAM_PROMPT_ECHO_OFF, &secret, "%s", prompt) == PAM_SUCCESS && secret)
		error = channel_send(channel, (const char *[]){ "answer", secret, NULL });
	free_secret(secret);
	return error;
}

/* Never PAM_AUTHINFO_UNAVAIL, on which the lock screens of GNOME and Plasma stop asking, even once the plug-in is back. */
static int report_channel_error(const struct call *call, int error)
{
	const char *text = "The token service is not running. Ask your administrator to start pulse-token.";

	if (error == -EINTR)
		text = "Login cancelled.";
	else if (error == -EINVAL)
		text = "That is too long or holds a control character.";
	else if (error == -ETIMEDOUT || error == -EAGAIN)
		text = "The token service does not answer. Ask your administrator to restart pulse-token.";
	else if (error == -EPROTO || error == -EPERM)
		text = "The token service gave an answer that cannot be trusted. Tell your administrator.";

	pam_syslog(call->pam, LOG_ERR, "%s (%s)", text, strerror(-error));
	show(call, PAM_ERROR_MSG, text);
	return PAM_AUTH_ERR;
}

static bool is(const struct message *message, const char *kind, int count)
{
	return message->count == count && !strcmp(message->field[0], kind);
}

static int converse(const struct call *call, const char *version, const char *verb, const char *user, bool may_be_free)
{
	char uid[sizeof "4294967295"] = "", *authtok = NULL;
	const char *request[] = { version, verb, user, item(call, PAM_SERVICE), item(call, PAM_RHOST), uid, NULL };
	struct channel channel;
	struct message message;
	int result = PAM_SERVICE_ERR;
	bool heard = false, may_be_nameless = !strcmp(verb, "suggest"), may_be_granted = strcmp(verb, "seat");
	int error = channel_open(&channel, call->socket, call->timeout_ms);

	if (call->uid)
		snprintf(uid, sizeof uid, "%u", call->uid);
	if (!error)
		error = channel_send(&channel, request);

	for (int count = 0; !error && !(error = channel_receive(&channel, &message)); count++) {
		heard = true;
		if (count == MESSAGES_MAX) {
			error = -EPROTO;
		} else if (is(&message, "working", 1)) {
			continue;
		} else if (is(&message, "info", 2)) {
			show(call, PAM_TEXT_INFO, message.field[1]);
		} else if (is(&message, "secret", 2)) {
			error = relay_secret(call, &channel, message.field[1]);
		} else if (is(&message, "authtok", 2) && !authtok) {
			authtok = strdup(message.field[1]);
		} else if (is(&message, "granted", 3) && may_be_granted) {
			result = accept_grant(call, user, message.field[1], message.field[2]);
			if (result == PAM_SUCCESS && authtok)
				pam_set_item(call->pam, PAM_AUTHTOK, authtok);
			break;
		} else if (is(&message, "refused", 3)) {
			result = NOT_UNDERSTOOD;
			if (!count && !strcmp(message.field[1], "bad-request") && strcmp(version, FIRST_VERSION))
				break;
			show(call, PAM_ERROR_MSG, message.field[2]);
			result = PAM_AUTH_ERR;
			break;
		} else if (is(&message, "free", 1) && may_be_free) {
			result = PAM_IGNORE;
			break;
		} else if (is(&message, "nameless", 1) && may_be_nameless) {
			result = NAMELESS;
			break;
		} else {
			error = -EPROTO;
		}
	}
	channel_close(&channel);
	free_secret(authtok);

	/* With the plug-in down, root must still be asked for a name. */
	if (error && error != -EINTR && !heard && may_be_nameless)
		return NAMELESS;
	return error ? report_channel_error(call, error) : result;
}

int relay(const struct call *call, const char *verb, const char *user, bool may_be_free)
{
	int result = converse(call, VERSION, verb, user, may_be_free);

	return result == NOT_UNDERSTOOD ? converse(call, FIRST_VERSION, verb, user, may_be_free) : result;
}

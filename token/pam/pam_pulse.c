/*
 * Relays a login to the token plug-in and shows its prompts. It reads no environment and starts no process.
 *
 * Authentication returns PAM_SUCCESS only if the plug-in grants the login. It returns PAM_IGNORE only if the user needs
 * no token, according to the governed record or, where that cannot be read, the plug-in. Every other path is an error.
 */
#include <errno.h>
#include <security/pam_ext.h>
#include <security/pam_modules.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "channel.h"
#include "governed.h"

#define VERSION "pulse-login 1"
#define TICKET "pulse-ticket"
/* Limits a conversation, in case the plug-in never sends an outcome. */
#define MESSAGES_MAX 256
/* Not one of PAM's codes: no token offered a user name. */
#define NAMELESS (-1)

struct call {
	pam_handle_t *pam;
	const char *socket, *record, *site, *enforcing;
	int timeout_ms;
	/* The stack is only asking whether this module can be loaded. */
	bool probe;
	/* The user's uid, if they were found to be governed; otherwise 0. */
	uid_t uid;
};

/* The plug-in's receipt for one login. The grant lasts until the user's last ticket is returned. */
struct ticket {
	pid_t owner;
	int timeout_ms;
	char *socket, *id;
};

static struct call parse_call(pam_handle_t *pam, int argc, const char **argv)
{
	struct call call = {
		.pam = pam,
		.socket = "/run/pulsed/login.sock",
		.record = "/var/lib/pulsed/governed",
		.site = "/etc/pulsed/site.signed",
		.enforcing = "/run/pulsed/enforcing",
		.timeout_ms = 15000,
	};

	for (int i = 0; i < argc; i++) {
		if (!strncmp(argv[i], "socket=", 7))
			call.socket = argv[i] + 7;
		else if (!strncmp(argv[i], "record=", 7))
			call.record = argv[i] + 7;
		else if (!strncmp(argv[i], "site=", 5))
			call.site = argv[i] + 5;
		else if (!strncmp(argv[i], "enforcing=", 10))
			call.enforcing = argv[i] + 10;
		else if (!strncmp(argv[i], "timeout_ms=", 11) && atoi(argv[i] + 11) > 0)
			call.timeout_ms = atoi(argv[i] + 11);
		else if (!strcmp(argv[i], "probe"))
			call.probe = true;
		else
			pam_syslog(pam, LOG_ERR, "unknown option %s", argv[i]);
	}
	return call;
}

static const char *item(const struct call *call, int type)
{
	const void *value = NULL;

	return pam_get_item(call->pam, type, &value) == PAM_SUCCESS && value ? value : "";
}

/* Shown in spite of PAM_SILENT, which sudo sets: someone who is not told to touch the sensor sees only a hang. */
static void show(const struct call *call, int style, const char *text)
{
	pam_prompt(call->pam, style, NULL, "%s", text);
}

/* Waits for the answer, so that the grant has ended by the time that logout returns. */
static void return_ticket(pam_handle_t *pam, void *data, int status)
{
	struct ticket *ticket = data;
	struct channel channel;
	struct message reply;

	(void)pam;
	/* A forked child calls pam_end() before it executes the user's shell. That is not a logout. */
	if (ticket->id && ticket->socket && ticket->owner == getpid() && !(status & PAM_DATA_SILENT)) {
		if (!channel_open(&channel, ticket->socket, ticket->timeout_ms) &&
		    !channel_send(&channel, (const char *[]){ VERSION, "logout", ticket->id, NULL }))
			channel_receive(&channel, &reply);
		channel_close(&channel);
	}
	free(ticket->socket);
	free(ticket->id);
	free(ticket);
}

static int accept_grant(const struct call *call, const char *requested, const char *user, const char *id)
{
	struct ticket *ticket;

	if (!*user || (*requested && strcmp(requested, user)))
		return PAM_SERVICE_ERR;
	ticket = malloc(sizeof *ticket);
	if (!ticket)
		return PAM_BUF_ERR;
	*ticket = (struct ticket){ getpid(), call->timeout_ms, strdup(call->socket), strdup(id) };
	if (pam_set_data(call->pam, TICKET, ticket, return_ticket) != PAM_SUCCESS) {
		return_ticket(call->pam, ticket, 0);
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
	if (secret)
		explicit_bzero(secret, strlen(secret));
	free(secret);
	return error;
}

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
	return error == -EINTR || error == -EINVAL ? PAM_AUTH_ERR : PAM_AUTHINFO_UNAVAIL;
}

static bool is(const struct message *message, const char *kind, int count)
{
	return message->count == count && !strcmp(message->field[0], kind);
}

/* `may_be_free` lets the plug-in say that the user needs no token. It cannot overrule a record that says otherwise. */
static int converse(const struct call *call, const char *verb, const char *user, bool may_be_free)
{
	char uid[sizeof "4294967295"] = "";
	const char *request[] = { VERSION, verb, user, item(call, PAM_SERVICE), item(call, PAM_RHOST), uid, NULL };
	struct channel channel;
	struct message message;
	int result = PAM_SERVICE_ERR;
	bool heard = false, may_be_nameless = !strcmp(verb, "suggest");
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
		} else if (is(&message, "granted", 3)) {
			result = accept_grant(call, user, message.field[1], message.field[2]);
			break;
		} else if (is(&message, "refused", 3)) {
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

	/* With the plug-in down, root must still be asked for a name. */
	if (error && error != -EINTR && !heard && may_be_nameless)
		return NAMELESS;
	return error ? report_channel_error(call, error) : result;
}

int pam_sm_authenticate(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	struct call call = parse_call(pam, argc, argv);
	const char *user = item(&call, PAM_USER);

	(void)flags;
	if (call.probe)
		return PAM_IGNORE;

	if (!*user) {
		int result = converse(&call, "suggest", "", false);

		if (result != NAMELESS)
			return result;
		if (pam_get_user(pam, &user, NULL) != PAM_SUCCESS || !user)
			return PAM_USER_UNKNOWN;
		if (!*user)
			return converse(&call, "authenticate", "", false);
	}

	switch (classify_user(user, call.record, call.site, &call.uid)) {
	case USER_UNGOVERNED:
	case USER_PASSWORD:
		return PAM_IGNORE;
	case USER_NO_ACCOUNT:
		return PAM_USER_UNKNOWN;
	case USER_TOKEN:
		return converse(&call, "authenticate", user, false);
	case USER_UNDETERMINED:
		pam_syslog(pam, LOG_WARNING, "cannot tell from %s who needs a token", call.record);
		return converse(&call, "authenticate", user, true);
	}
	return PAM_SERVICE_ERR;
}

/* There are no credentials to set. PAM_IGNORE here would become the result of a stack that jumps on it. */
int pam_sm_setcred(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	(void)pam, (void)flags, (void)argc, (void)argv;
	return PAM_SUCCESS;
}

/* cron, ssh keys and user managers never authenticate, and must not run as a governed user until PULSE enforces. */
int pam_sm_acct_mgmt(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	struct call call = parse_call(pam, argc, argv);

	(void)flags;
	if (!access(call.enforcing, F_OK) ||
	    classify_user(item(&call, PAM_USER), call.record, call.site, &call.uid) == USER_UNGOVERNED)
		return PAM_IGNORE;
	pam_syslog(pam, LOG_ERR, "refusing a governed user, as pulsed has not started since boot");
	show(&call, PAM_ERROR_MSG, "PULSE is not enforcing yet. Ask your administrator to start pulsed.");
	return PAM_PERM_DENIED;
}

/* A token login has its grant already. After a password login, this is where the grant comes from. */
int pam_sm_open_session(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	struct call call = parse_call(pam, argc, argv);
	const char *user = item(&call, PAM_USER);
	const void *ticket = NULL;
	enum user_class class;

	(void)flags;
	if (pam_get_data(pam, TICKET, &ticket) == PAM_SUCCESS && ticket)
		return PAM_SUCCESS;
	class = classify_user(user, call.record, call.site, &call.uid);
	if (class != USER_PASSWORD && class != USER_UNDETERMINED)
		return PAM_SUCCESS;

	switch (converse(&call, "session", user, true)) {
	case PAM_SUCCESS:
	case PAM_IGNORE:
		return PAM_SUCCESS;
	default:
		return PAM_SESSION_ERR;
	}
}

int pam_sm_close_session(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	(void)flags, (void)argc, (void)argv;
	/* Replacing the ticket makes libpam call return_ticket(). */
	return pam_set_data(pam, TICKET, NULL, NULL) == PAM_SUCCESS ? PAM_SUCCESS : PAM_SESSION_ERR;
}

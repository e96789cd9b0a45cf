/*
 * Relays a login to the token plug-in and shows its prompts. It reads no environment and starts no process.
 *
 * Authentication returns PAM_SUCCESS only if the plug-in grants the login. It returns PAM_IGNORE only if the user needs
 * no token, according to the governed record or, where that cannot be read, the plug-in. Every other path is an error.
 *
 * A stack may leave out authentication by token, as those for autologin do. So the account and session phases each
 * refuse a graphical or console session that no token login backs.
 */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "governed.h"
#include "relay.h"
#include "seat.h"

#define FAIL_DELAY_MAX_MS 60000

static struct call parse_call(pam_handle_t *pam, int argc, const char **argv)
{
	struct call call = {
		.pam = pam,
		.socket = "/run/pulsed/login.sock",
		.record = "/var/lib/pulsed/governed",
		.site = "/etc/pulsed/site.signed",
		.enforcing = "/run/pulsed/enforcing",
		.timeout_ms = 15000,
		.fail_delay_ms = 2000,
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
		else if (!strncmp(argv[i], "fail_delay_ms=", 14) && (unsigned)atoi(argv[i] + 14) <= FAIL_DELAY_MAX_MS)
			call.fail_delay_ms = atoi(argv[i] + 14);
		else if (!strcmp(argv[i], "probe"))
			call.probe = true;
		else if (!strcmp(argv[i], "needs_token"))
			call.needs_token = true;
		else
			pam_syslog(pam, LOG_ERR, "unknown option %s", argv[i]);
	}
	return call;
}

static enum user_class classify(struct call *call)
{
	return classify_user(item(call, PAM_USER), call->record, call->site, &call->uid);
}

static void wait_out_delay(const struct call *call)
{
	poll(NULL, 0, call->fail_delay_ms);
}

/* A greeter tries again as soon as it is refused, and no password has to be typed first. */
static void delay_failure(const struct call *call)
{
	const void *replacement = NULL;

	/* libpam waits for between half of this and half as much again. */
	pam_fail_delay(call->pam, 2 * 1000 * call->fail_delay_ms);
	/* An application may take the wait over from libpam, and Plasma 5's locker then skips it. */
	if (pam_get_item(call->pam, PAM_FAIL_DELAY, &replacement) == PAM_SUCCESS && replacement)
		wait_out_delay(call);
}

static int authenticate(struct call *call)
{
	const char *user = item(call, PAM_USER);

	if (!*user) {
		int result = relay(call, "suggest", "", false);

		if (result != NAMELESS)
			return result;
		if (pam_get_user(call->pam, &user, NULL) != PAM_SUCCESS || !user)
			return PAM_USER_UNKNOWN;
		if (!*user)
			return relay(call, "authenticate", "", false);
	}

	switch (classify(call)) {
	case USER_UNGOVERNED:
	case USER_PASSWORD:
		return PAM_IGNORE;
	case USER_NO_ACCOUNT:
		return PAM_USER_UNKNOWN;
	case USER_TOKEN:
		return relay(call, "authenticate", user, false);
	case USER_UNDETERMINED:
		pam_syslog(call->pam, LOG_WARNING, "cannot tell from %s who needs a token", call->record);
		return relay(call, "authenticate", user, true);
	}
	return PAM_SERVICE_ERR;
}

/* For a handle with no ticket. The plug-in words the refusal and logs it. libpam has no delay in these phases. */
static bool refuses_seat(const struct call *call, enum user_class class)
{
	if (class != USER_TOKEN && class != USER_UNDETERMINED)
		return false;
	if (relay(call, "seat", item(call, PAM_USER), class == USER_UNDETERMINED) == PAM_IGNORE)
		return false;
	wait_out_delay(call);
	return true;
}

int pam_sm_authenticate(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	struct call call = parse_call(pam, argc, argv);
	int result = call.probe ? PAM_IGNORE : authenticate(&call);

	(void)flags;
	if (result != PAM_SUCCESS && result != PAM_IGNORE)
		delay_failure(&call);
	return result;
}

/* There are no credentials to set. PAM_IGNORE here would become the result of a stack that jumps on it. */
int pam_sm_setcred(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	(void)pam, (void)flags, (void)argc, (void)argv;
	return PAM_SUCCESS;
}

int pam_sm_acct_mgmt(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	struct call call = parse_call(pam, argc, argv);

	(void)flags;
	if (call.needs_token)
		return has_ticket(&call) || classify(&call) == USER_TOKEN ? PAM_SUCCESS : PAM_IGNORE;

	/* cron, ssh keys and user managers never authenticate, and must not run as a governed user until PULSE enforces. */
	if (access(call.enforcing, F_OK) && classify(&call) != USER_UNGOVERNED) {
		pam_syslog(pam, LOG_ERR, "refusing a governed user, as pulsed has not started since boot");
		show(&call, PAM_ERROR_MSG, "PULSE is not enforcing yet. Ask your administrator to start pulsed.");
		return PAM_PERM_DENIED;
	}
	if (!has_ticket(&call))
		return is_at_seat(&call) && refuses_seat(&call, classify(&call)) ? PAM_PERM_DENIED : PAM_IGNORE;
	if (!would_never_lock(&call))
		return PAM_IGNORE;
	pam_syslog(pam, LOG_ERR, "refusing an account with an empty password, whose screen GNOME would not lock");
	show(&call, PAM_ERROR_MSG, "Your screen could not lock, as your password is empty. Tell your administrator.");
	wait_out_delay(&call);
	return PAM_PERM_DENIED;
}

/* A token login has its grant already. After a password login, this is where the grant comes from. */
int pam_sm_open_session(pam_handle_t *pam, int flags, int argc, const char **argv)
{
	struct call call = parse_call(pam, argc, argv);
	enum user_class class;

	(void)flags;
	if (has_ticket(&call)) {
		report_session(&call);
		return PAM_SUCCESS;
	}
	class = classify(&call);
	/* Some display managers, such as SDDM, name the seat only now. */
	if (is_at_seat(&call) && refuses_seat(&call, class))
		return PAM_PERM_DENIED;
	if (class != USER_PASSWORD && class != USER_UNDETERMINED)
		return PAM_SUCCESS;

	switch (relay(&call, "session", item(&call, PAM_USER), true)) {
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
	return return_ticket(pam) == PAM_SUCCESS ? PAM_SUCCESS : PAM_SESSION_ERR;
}

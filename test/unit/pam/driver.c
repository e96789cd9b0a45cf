/*
 * driver DIRECTORY USER STEP...: calls the real libpam with the service "test" in DIRECTORY, and prints what happens.
 * A step may also set an item (tty=, ruser=, xdisplay=, user=) or a variable (XDG_...=), or take over the fail delay.
 * An empty USER gives no name. Prompts are answered from $NAME and $SECRET, and fail where those are not set.
 */
// Link with: -lpam
#include <security/pam_appl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int converse(int count, const struct pam_message **messages, struct pam_response **responses, void *unused)
{
	static const char *const styles[] = { "", "secret", "name", "error", "info" };
	int style = messages[0]->msg_style;
	const char *answer = style == PAM_PROMPT_ECHO_OFF ? getenv("SECRET") : style == PAM_PROMPT_ECHO_ON ? getenv("NAME") : "";

	(void)unused;
	printf("%s: %s\n", styles[style], messages[0]->msg);
	if (count != 1 || !answer)
		return PAM_CONV_ERR;
	*responses = calloc(1, sizeof **responses);
	(*responses)->resp = style > PAM_PROMPT_ECHO_ON ? NULL : strdup(answer);
	return PAM_SUCCESS;
}

static void print_delay(int status, unsigned microseconds, void *unused)
{
	(void)unused;
	if (status != PAM_SUCCESS)
		printf("delay: %u\n", microseconds);
}

static int step(pam_handle_t *pam, const char *name)
{
	static const char *const items[] = {
		[PAM_USER] = "user=", [PAM_TTY] = "tty=", [PAM_RUSER] = "ruser=", [PAM_XDISPLAY] = "xdisplay="
	};

	for (size_t type = 0; type < sizeof items / sizeof *items; type++)
		if (items[type] && !strncmp(name, items[type], strlen(items[type])))
			return pam_set_item(pam, type, name + strlen(items[type]));
	if (!strncmp(name, "XDG_", 4))
		return pam_putenv(pam, name);
	if (!strcmp(name, "own-delay"))
		return pam_set_item(pam, PAM_FAIL_DELAY, print_delay);
	if (!strcmp(name, "authenticate"))
		return pam_authenticate(pam, PAM_SILENT);
	if (!strcmp(name, "setcred"))
		return pam_setcred(pam, PAM_ESTABLISH_CRED);
	if (!strcmp(name, "account"))
		return pam_acct_mgmt(pam, 0);
	if (!strcmp(name, "open"))
		return pam_open_session(pam, 0);
	if (!strcmp(name, "close"))
		return pam_close_session(pam, 0);
	if (!strcmp(name, "fork") && !fork())
		_exit(pam_end(pam, PAM_SUCCESS));
	return wait(NULL) > 0 ? PAM_SUCCESS : PAM_ABORT;
}

int main(int argc, char **argv)
{
	const struct pam_conv conversation = { converse, NULL };
	const void *user = NULL;
	pam_handle_t *pam;

	setvbuf(stdout, NULL, _IONBF, 0);
	signal(SIGINT, SIG_IGN); /* As login does. */
	if (argc < 4 || pam_start_confdir("test", *argv[2] ? argv[2] : NULL, &conversation, argv[1], &pam))
		return 2;
	for (int i = 3; i < argc; i++)
		printf("%s: %s\n", argv[i], pam_strerror(pam, step(pam, argv[i])));
	pam_get_item(pam, PAM_USER, &user);
	printf("user: %s\n", user ? (const char *)user : "");
	return pam_end(pam, PAM_SUCCESS);
}

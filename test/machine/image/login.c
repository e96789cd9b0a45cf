/*
 * /lab/login USER COMMAND...: what login(1) does, for scripts.
 *
 * Authenticates through the "login" PAM service, opens a session, runs the command as that user and closes the
 * session. Exits 77 when login is refused, and otherwise as the command does. An empty USER leaves the name to PAM.
 *
 * Messages go to standard error. Standard input belongs to the command, so a hidden prompt is answered with
 * $LAB_SECRET, or else with the lab's password for that user, which is the user's name.
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <security/pam_appl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define REFUSED 77

static pam_handle_t *pam;
static pid_t child;

static const char *user_name(void)
{
	const void *name = NULL;

	pam_get_item(pam, PAM_USER, &name);
	return name ? name : "";
}

static int converse(int count, const struct pam_message **messages, struct pam_response **responses, void *unused)
{
	(void)unused;
	*responses = calloc(count, sizeof(**responses));
	if (!*responses)
		return PAM_BUF_ERR;

	for (int i = 0; i < count; i++) {
		if (messages[i]->msg_style == PAM_PROMPT_ECHO_OFF)
			(*responses)[i].resp = strdup(getenv("LAB_SECRET") ?: user_name());
		else if (messages[i]->msg_style == PAM_PROMPT_ECHO_ON)
			(*responses)[i].resp = strdup("");
		fprintf(stderr, "%s\n", messages[i]->msg);
	}
	return PAM_SUCCESS;
}

static void require(int result)
{
	if (result == PAM_SUCCESS)
		return;
	fprintf(stderr, "Login refused: %s\n", pam_strerror(pam, result));
	pam_end(pam, result);
	exit(REFUSED);
}

static void pass_on(int signal)
{
	kill(child, signal);
}

static void become(const struct passwd *user, char **command)
{
	if (setgid(user->pw_gid) || setuid(user->pw_uid))
		err(126, "cannot become %s", user->pw_name);
	if (chdir(user->pw_dir) && chdir("/"))
		err(126, "/");

	unsetenv("LAB_SECRET");
	setenv("HOME", user->pw_dir, 1);
	setenv("SHELL", user->pw_shell, 1);
	setenv("USER", user->pw_name, 1);
	setenv("LOGNAME", user->pw_name, 1);
	for (char **variable = pam_getenvlist(pam); variable && *variable; variable++)
		putenv(*variable);

	execvp(command[0], command);
	err(errno == ENOENT ? 127 : 126, "%s", command[0]);
}

int main(int argc, char **argv)
{
	const struct pam_conv conversation = { converse, NULL };
	const struct passwd *user;
	int status;

	if (argc < 3)
		errx(2, "usage: /lab/login USER COMMAND...");

	require(pam_start("login", *argv[1] ? argv[1] : NULL, &conversation, &pam));
	require(pam_set_item(pam, PAM_TTY, ttyname(STDIN_FILENO) ?: "lab"));
	require(pam_authenticate(pam, 0));
	require(pam_acct_mgmt(pam, 0));
	user = getpwnam(user_name());
	require(user && !initgroups(user->pw_name, user->pw_gid) ? PAM_SUCCESS : PAM_USER_UNKNOWN);
	require(pam_setcred(pam, PAM_ESTABLISH_CRED));
	require(pam_open_session(pam, 0));

	child = fork();
	if (child < 0)
		err(1, "fork");
	if (!child)
		become(getpwnam(user_name()), argv + 2);

	signal(SIGTERM, pass_on);
	signal(SIGHUP, pass_on);
	signal(SIGINT, pass_on);
	if (waitpid(child, &status, 0) < 0)
		err(1, "waitpid");

	pam_close_session(pam, 0);
	pam_setcred(pam, PAM_DELETE_CRED);
	pam_end(pam, PAM_SUCCESS);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

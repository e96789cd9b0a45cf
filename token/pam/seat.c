#include "seat.h"

#include <shadow.h>
#include <string.h>

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

/* From the list that the application has prepared for the session, not from this process's environment. */
static const char *variable(const struct call *call, const char *name)
{
	return pam_getenv(call->pam, name) ?: "";
}

/* Display managers say so in one of the ways that pam_systemd understands. Some put the X display in PAM_TTY. */
static bool is_graphical(const struct call *call)
{
	const char *type = variable(call, "XDG_SESSION_TYPE");

	return !strcmp(type, "wayland") || !strcmp(type, "x11") || *item(call, PAM_XDISPLAY) ||
	       strchr(item(call, PAM_TTY), ':');
}

static bool is_console(const char *tty)
{
	if (starts_with(tty, "/dev/"))
		tty += strlen("/dev/");
	return starts_with(tty, "tty") || starts_with(tty, "hvc") || !strcmp(tty, "console");
}

bool is_at_seat(const struct call *call)
{
	if (is_graphical(call) || *variable(call, "XDG_SEAT") || !strcmp(item(call, PAM_SERVICE), "login"))
		return true;
	/* su and sudo name their caller, whose session the console already is. */
	return is_console(item(call, PAM_TTY)) && !*item(call, PAM_RUSER);
}

bool would_never_lock(const struct call *call)
{
	struct spwd entry, *found = NULL;
	char scratch[4096];
	bool empty;

	if (!starts_with(item(call, PAM_SERVICE), "gdm"))
		return false;
	empty = !getspnam_r(item(call, PAM_USER), &entry, scratch, sizeof scratch, &found) && found && !*found->sp_pwdp;
	explicit_bzero(scratch, sizeof scratch);
	return empty;
}

/* One call of the module by PAM: its options, and what it needs of the application. */
#pragma once

#include <security/pam_ext.h>
#include <security/pam_modules.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct call {
	pam_handle_t *pam;
	const char *socket, *record, *site, *enforcing;
	int timeout_ms;
	/* The least that a refusal takes. */
	int fail_delay_ms;
	/* The stack is only asking whether this module can be loaded. */
	bool probe;
	/* The stack is only asking whether the user logs in by token. */
	bool needs_token;
	/* The user's uid, if they were found to be governed; otherwise 0. */
	uid_t uid;
};

/* One of PAM's text items, or "" if it is not set. */
static inline const char *item(const struct call *call, int type)
{
	const void *value = NULL;

	return pam_get_item(call->pam, type, &value) == PAM_SUCCESS && value ? value : "";
}

/* Shown in spite of PAM_SILENT, which sudo sets: someone who is not told to touch the sensor sees only a hang. */
static inline void show(const struct call *call, int style, const char *text)
{
	pam_prompt(call->pam, style, NULL, "%s", text);
}

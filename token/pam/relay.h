/* The module's requests to the token plug-in, and the ticket that a granted one leaves in the PAM handle. */
#pragma once

#include "call.h"

/* Not one of PAM's codes: no token offered a user name. */
#define NAMELESS (-1)

/*
 * Makes a request, shows the plug-in's prompts, and returns PAM's code for the outcome. `may_be_free` lets the plug-in
 * say that the user needs no token. It cannot overrule a record that says otherwise.
 */
int relay(const struct call *call, const char *verb, const char *user, bool may_be_free);

/* Whether the plug-in has granted a login of the handle's present user, through this very handle. */
bool has_ticket(const struct call *call);
/* Tells the plug-in that the ticket's login has opened a session, as an unlock or sudo does not. */
void report_session(const struct call *call);
int return_ticket(pam_handle_t *pam);

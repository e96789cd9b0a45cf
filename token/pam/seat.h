/* What kind of session PAM is being asked for. */
#pragma once

#include "call.h"

/* Whether it is graphical or on a console, unlike those of cron, SSH, su, sudo and user managers. */
bool is_at_seat(const struct call *call);
/* Whether it is GNOME's, for an account with an empty password. GNOME Shell never locks such a session. */
bool would_never_lock(const struct call *call);

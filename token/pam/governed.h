/* Who needs a token, decided from a file so that everyone else can log in while the services are down. */
#pragma once

#include <sys/types.h>

enum standing {
	STANDING_FREE, /* Root, or someone whom the site does not govern. */
	STANDING_TOKEN,
	STANDING_PASSWORD, /* Governed, at a site that has chosen passwords. */
	STANDING_NO_ACCOUNT,
	STANDING_UNKNOWN, /* The record or the name service failed, or the record is stale. Never a reason to let anyone by. */
};

/*
 * `site` is the signed site file: only where it too is absent does a missing record mean that nobody is governed.
 * `uid` is set for a user who is governed.
 */
enum standing standing_of(const char *user, const char *record, const char *site, uid_t *uid);

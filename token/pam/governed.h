/* Who needs a token, decided from a file so that everyone else can log in while the services are down. */
#pragma once

#include <sys/types.h>

enum user_class {
	USER_UNGOVERNED, /* Root, or someone whom the site does not govern. */
	USER_TOKEN,
	USER_PASSWORD, /* Governed, at a site that has chosen passwords. */
	USER_NO_ACCOUNT,
	USER_UNDETERMINED, /* The record or the name service failed, or the record is stale. The plug-in must decide. */
};

/*
 * `site` is the signed site file. A missing record means that nobody is governed only if that file is missing too.
 * `uid` is set for a user who is governed.
 */
enum user_class classify_user(const char *user, const char *record, const char *site, uid_t *uid);

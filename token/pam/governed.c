/*
 * Reads the record that the token plug-in writes whenever the site changes:
 *
 *	pulse-governed 2 token		or "password"
 *	site CRC			CRC-32 of the signed site file that this was made from; absent in version 1
 *	user NAME			any number of each
 *	group NAME
 *	end CRC				CRC-32 of all that comes before this line, in hex
 */
#include "governed.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#define RECORD_MAX (16 << 20)
#define TRAILER_LENGTH (sizeof "end 00000000\n" - 1)
/* Room for one passwd or group entry. A directory's group can list every employee; untouched pages cost nothing. */
#define ENTRY_MAX (16 << 20)
#define GROUPS_MAX 65536

enum match { MATCH_NO, MATCH_YES, MATCH_FAILED };

struct person {
	const char *name;
	uid_t uid; /* 0 until the account is found. */
	int group_count;
	gid_t groups[GROUPS_MAX];
	char scratch[ENTRY_MAX];
};

static uint32_t crc32(const char *bytes, size_t length)
{
	uint32_t crc = ~0u;

	while (length--) {
		crc ^= (unsigned char)*bytes++;
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
	}
	return ~crc;
}

/* Returns the lines before the trailer, for the caller to free, or NULL unless the file is intact and trusted. */
static char *read_record(int fd)
{
	char trailer[TRAILER_LENGTH + 1];
	struct stat file;
	size_t length;
	char *text;

	if (fstat(fd, &file) || !S_ISREG(file.st_mode) || file.st_mode & (S_IWGRP | S_IWOTH) ||
	    (file.st_uid != 0 && file.st_uid != geteuid()) || file.st_size <= (off_t)TRAILER_LENGTH ||
	    file.st_size > RECORD_MAX)
		return NULL;

	length = file.st_size - TRAILER_LENGTH;
	text = malloc(file.st_size);
	if (text && read(fd, text, file.st_size) == file.st_size && !memchr(text, 0, length)) {
		snprintf(trailer, sizeof trailer, "end %08x\n", crc32(text, length));
		if (!memcmp(text + length, trailer, TRAILER_LENGTH)) {
			text[length] = 0;
			return text;
		}
	}
	free(text);
	return NULL;
}

/* Matches as pulsed does: by name in any case, or by uid. Another name with a governed uid is governed too. */
static enum match is_user(struct person *person, const char *name)
{
	struct passwd entry, *found;
	char uid[sizeof "4294967295"];

	snprintf(uid, sizeof uid, "%u", person->uid);
	if (!strcasecmp(name, person->name) || !strcmp(name, uid))
		return MATCH_YES;
	if (getpwnam_r(name, &entry, person->scratch, ENTRY_MAX, &found))
		return MATCH_FAILED;
	return found && found->pw_uid == person->uid ? MATCH_YES : MATCH_NO;
}

/* getgrouplist() hides a failing name service, so the group is looked up by itself first. */
static enum match is_member(struct person *person, const char *name)
{
	struct group entry, *found;

	if (getgrnam_r(name, &entry, person->scratch, ENTRY_MAX, &found))
		return MATCH_FAILED;
	if (!found)
		return MATCH_NO;
	for (int i = 0; i < person->group_count; i++)
		if (person->groups[i] == found->gr_gid)
			return MATCH_YES;
	for (char **member = found->gr_mem; *member; member++)
		if (!strcmp(*member, person->name))
			return MATCH_YES;
	return MATCH_NO;
}

/* Whether the site file has the checksum that the record's second line gives. */
static bool is_current(const char *line, const char *site)
{
	char expected[sizeof "site 00000000"] = "";
	int fd = open(site, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat file;
	char *bytes = NULL;

	if (fd < 0)
		return false;
	if (!fstat(fd, &file) && file.st_size <= RECORD_MAX)
		bytes = malloc(file.st_size + 1);
	if (bytes && read(fd, bytes, file.st_size) == file.st_size)
		snprintf(expected, sizeof expected, "site %08x", crc32(bytes, file.st_size));
	free(bytes);
	close(fd);
	return *expected && !strcmp(line, expected);
}

static enum user_class match_entries(char *text, struct person *person, enum user_class governed)
{
	enum user_class otherwise = USER_UNGOVERNED;

	while (text && *text) {
		enum match match = MATCH_FAILED;
		char *line = strsep(&text, "\n");

		if (!strncmp(line, "user ", 5))
			match = is_user(person, line + 5);
		else if (!strncmp(line, "group ", 6))
			match = is_member(person, line + 6);

		if (match == MATCH_YES)
			return governed;
		if (match == MATCH_FAILED)
			otherwise = USER_UNDETERMINED;
	}
	return otherwise;
}

static enum user_class classify_by_record(char *text, struct person *person, const char *site)
{
	const size_t prefix = sizeof "pulse-governed 1 " - 1;
	char *header = strsep(&text, "\n"), *site_line = NULL;
	enum user_class class;

	if (!strncmp(header, "pulse-governed 2 ", prefix) && text)
		site_line = strsep(&text, "\n");
	else if (strncmp(header, "pulse-governed 1 ", prefix))
		return USER_UNDETERMINED;

	if (!strcmp(header + prefix, "token"))
		class = match_entries(text, person, USER_TOKEN);
	else if (!strcmp(header + prefix, "password"))
		class = match_entries(text, person, USER_PASSWORD);
	else
		return USER_UNDETERMINED;

	/* The site may have changed while the plug-in was down. A stale record must not allow a password. */
	if (site_line && (class == USER_UNGOVERNED || class == USER_PASSWORD) && !is_current(site_line, site))
		return USER_UNDETERMINED;
	return class;
}

static enum user_class classify_account(struct person *person, const char *record, const char *site)
{
	struct passwd entry, *found;
	enum user_class class;
	char *text;
	int fd, error;

	error = getpwnam_r(person->name, &entry, person->scratch, ENTRY_MAX, &found);
	if (found && found->pw_uid == 0)
		return USER_UNGOVERNED;

	fd = open(record, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	if (fd < 0)
		return errno == ENOENT && access(site, F_OK) && errno == ENOENT ? USER_UNGOVERNED : USER_UNDETERMINED;
	text = read_record(fd);
	close(fd);

	person->group_count = GROUPS_MAX;
	if (!found) {
		class = error ? USER_UNDETERMINED : USER_NO_ACCOUNT;
	} else if (!text || getgrouplist(found->pw_name, found->pw_gid, person->groups, &person->group_count) < 0) {
		class = USER_UNDETERMINED;
	} else {
		person->uid = found->pw_uid;
		class = classify_by_record(text, person, site);
	}
	free(text);
	return class;
}

enum user_class classify_user(const char *user, const char *record, const char *site, uid_t *uid)
{
	struct passwd entry, *first;
	struct person *person;
	enum user_class class;
	char *name = NULL;

	/* Root must be able to log in even if malloc() or the name service fails. */
	if (!strcmp(user, "root"))
		return USER_UNGOVERNED;

	person = malloc(sizeof *person);
	if (!person)
		return USER_UNDETERMINED;
	person->name = user;
	person->uid = 0;
	class = classify_account(person, record, site);

	/* The kernel knows only uids, so if this name shares its uid with another, that account's groups count too. */
	if (class == USER_UNGOVERNED && person->uid) {
		if (getpwuid_r(person->uid, &entry, person->scratch, ENTRY_MAX, &first)) {
			class = USER_UNDETERMINED;
		} else if (first && strcmp(first->pw_name, user)) {
			person->name = name = strdup(first->pw_name);
			class = name ? classify_account(person, record, site) : USER_UNDETERMINED;
		}
	}
	if (class == USER_TOKEN || class == USER_PASSWORD)
		*uid = person->uid;
	free(name);
	free(person);
	return class;
}

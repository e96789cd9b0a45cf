/* Puts a ticket-granting ticket in a user's default credential cache, and takes it away. Run as root. */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "helper.h"

/*
 * Opens the cache where krb5.conf has this user's programs look. Its name depends on the real uid, and its owner on the
 * effective one. The real uid goes back to root, so that the user can neither signal this process nor hinder it with
 * rules of their own.
 */
static krb5_ccache cache_of(const char *uid_text)
{
	uid_t uid = strtoul(uid_text, NULL, 10);
	krb5_ccache cache;
	const char *name;

	unsetenv("KRB5CCNAME");
	if (setresuid(uid, uid, 0))
		err(FAILED, "cannot act as uid %u", uid);
	name = krb5_cc_default_name(library);
	if (setresuid(0, uid, 0) || !name)
		err(FAILED, "cannot name the cache of uid %u", uid);
	require(krb5_cc_resolve(library, name, &cache));
	return cache;
}

/* The library takes a key only from a file, so standard input is copied to one that is in no file system. */
static void offer_identity(krb5_get_init_creds_opt *options)
{
	char name[sizeof "FILE:/proc/self/fd/2147483647"], bytes[4096];
	int file = memfd_create("identity", MFD_CLOEXEC);
	ssize_t length;

	while ((length = read(STDIN_FILENO, bytes, sizeof bytes)) > 0)
		if (write(file, bytes, length) != length)
			err(FAILED, "cannot keep the key");
	snprintf(name, sizeof name, "FILE:/proc/self/fd/%d", file);
	require(krb5_get_init_creds_opt_set_pa(library, options, "X509_user_identity", name));
}

/*
 * Standard input has a certificate and its key, as PEM. There is no password to fall back on, so a failure never counts
 * towards a lock-out. Prints for how many seconds the ticket is valid.
 */
void get_ticket(const char *name, const char *uid)
{
	krb5_get_init_creds_opt *options;
	krb5_principal principal;
	krb5_error_code error;
	krb5_timestamp now;
	krb5_ccache cache;
	krb5_creds ticket;

	require(krb5_parse_name(library, name, &principal));
	require(krb5_get_init_creds_opt_alloc(library, &options));
	/* A copy of the ticket must not outlive it. */
	krb5_get_init_creds_opt_set_renew_life(options, 0);
	krb5_get_init_creds_opt_set_change_password_prompt(options, false);
	offer_identity(options);
	error = krb5_get_init_creds_password(library, &ticket, principal, NULL, NULL, NULL, 0, NULL, options);
	if (error == KRB5_LIBOS_CANTREADPWD || error == KRB5_PREAUTH_FAILED || error == EIO) {
		fputs("PKINIT failed: the controller does not offer it, krb5-pkinit is not installed, or krb5.conf does not "
		      "trust the controller's certificate\n", stderr);
		exit(FAILED);
	}
	require(error);

	cache = cache_of(uid);
	require(krb5_cc_initialize(library, cache, ticket.client));
	require(krb5_cc_store_cred(library, cache, &ticket));
	require(krb5_timeofday(library, &now));
	printf("%d\n", (int)((uint32_t)ticket.times.endtime - (uint32_t)now));
}

void destroy_tickets(const char *uid)
{
	krb5_error_code error = krb5_cc_destroy(library, cache_of(uid));

	require(error == KRB5_FCC_NOFILE || error == KRB5_CC_NOTFOUND ? 0 : error);
}

/*
 * The system's Kerberos library, in a process of its own: its calls block while a controller is down, and only a
 * process can be stopped at a deadline. It needs no privilege of its own, and is not setuid.
 *
 *	pulse-krb5 context SERVICE machine|caller	a security context with that service; see context.c
 *	pulse-krb5 get PRINCIPAL UID GID		a ticket by PKINIT, for that user's cache; see tickets.c
 *	pulse-krb5 destroy UID GID
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "helper.h"

krb5_context library;

enum status status_of(krb5_error_code error)
{
	switch (error) {
	case KRB5_KDC_UNREACH:
	case KRB5_REALM_CANT_RESOLVE:
	case KRB5_REALM_UNKNOWN:
	case KRB5KDC_ERR_SVC_UNAVAILABLE:
		return UNREACHABLE;
	case KRB5KRB_AP_ERR_TKT_EXPIRED:
		return NO_CREDENTIALS;
	default:
		return FAILED;
	}
}

void require(krb5_error_code error)
{
	if (!error)
		return;
	fprintf(stderr, "%s\n", krb5_get_error_message(library, error));
	exit(status_of(error));
}

int main(int argc, char **argv)
{
	/* A core dump would hold keys. */
	prctl(PR_SET_DUMPABLE, 0);
	require(krb5_init_context(&library));

	if (argc == 4 && !strcmp(argv[1], "context")) {
		serve_context(argv[2], !strcmp(argv[3], "machine"));
	} else if (argc == 5 && !strcmp(argv[1], "get")) {
		get_ticket(argv[2], argv[3], argv[4]);
	} else if (argc == 4 && !strcmp(argv[1], "destroy")) {
		destroy_tickets(argv[2], argv[3]);
	} else {
		fputs("pulse-token runs this program, and it has no other use\n", stderr);
		return MISUSED;
	}
	return 0;
}

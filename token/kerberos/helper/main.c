/*
 * The system's Kerberos library, in a process of its own: its calls block while a controller is down, and only a
 * process can be stopped at a deadline. It needs no privilege of its own, and is not setuid.
 *
 *	pulse-krb5 context KDC SERVICE machine|caller	a security context with that service; see context.c
 *	pulse-krb5 get KDC PRINCIPAL UID		a ticket by PKINIT, for that user's cache; see tickets.c
 *	pulse-krb5 destroy UID
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "helper.h"

/* These come before krb5.conf. A ticket is too large for UDP, and the default options would make it renewable. */
#define SETTINGS                                                                  \
	"[libdefaults]\n udp_preference_limit = 1\n kdc_default_options = 0\n" \
	"[realms]\n %s = {\n kdc = [%s]\n primary_kdc = [%s]\n }\n"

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

/*
 * Has the library ask this controller first, which the caller has just reached. Left to itself, it may wait for DNS or for
 * a controller that hangs, or ask one that a change has not reached yet.
 */
static void prefer_kdc(const char *address)
{
	int file = memfd_create("krb5.conf", MFD_CLOEXEC);
	char *realm, *files;

	if (krb5_get_default_realm(library, &realm))
		return;
	if (dprintf(file, SETTINGS, realm, address, address) < 0 ||
	    asprintf(&files, "/proc/self/fd/%d:%s", file, getenv("KRB5_CONFIG") ?: "/etc/krb5.conf") < 0)
		err(FAILED, "cannot choose a controller");
	setenv("KRB5_CONFIG", files, true);
	setenv("SSSD_KRB5_LOCATOR_DISABLE", "1", true);
	krb5_free_context(library);
	require(krb5_init_context(&library));
}

int main(int argc, char **argv)
{
	/* A core dump would hold keys. */
	prctl(PR_SET_DUMPABLE, 0);
	require(krb5_init_context(&library));

	if (argc == 5 && !strcmp(argv[1], "context")) {
		prefer_kdc(argv[2]);
		serve_context(argv[3], !strcmp(argv[4], "machine"));
	} else if (argc == 5 && !strcmp(argv[1], "get")) {
		prefer_kdc(argv[2]);
		get_ticket(argv[3], argv[4]);
	} else if (argc == 3 && !strcmp(argv[1], "destroy")) {
		destroy_tickets(argv[2]);
	} else {
		errx(MISUSED, "pulse-token runs this program, and it has no other use");
	}
	return 0;
}

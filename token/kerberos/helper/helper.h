#pragma once
#include <krb5.h>
#include <stdbool.h>

/* The exit statuses, which token/kerberos/helper.ts turns into error codes. The reason is on standard error. */
enum status { FAILED = 1, MISUSED, UNREACHABLE, NO_CREDENTIALS };

extern krb5_context library;

/* Exits with the library's reason, unless `error` is 0. */
void require(krb5_error_code error);
enum status status_of(krb5_error_code error);

void serve_context(const char *service, bool as_machine);
void get_ticket(const char *principal, const char *uid);
void destroy_tickets(const char *uid);

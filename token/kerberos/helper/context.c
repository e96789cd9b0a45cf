/*
 * The client's side of one GSS-API security context, with mutual authentication. Each request on standard input is a
 * letter, a length in four bytes (big-endian) and that many bytes, and is answered in the same form:
 *
 *	i TOKEN		one step of the handshake. The answer's letter is c while it continues, and d once it is done.
 *	s BYTES		wrap, with a signature only
 *	w BYTES		wrap, sealed
 *	u TOKEN		unwrap. The answer's letter is w if the token was sealed, and otherwise s.
 *
 * Any failure ends the process, even a token that is only repeated or out of order.
 */
#include <arpa/inet.h>
#include <err.h>
#include <gssapi/gssapi_ext.h>
#include <gssapi/gssapi_krb5.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "helper.h"

#define REQUEST_MAX (1 << 24)
#define WANTED (GSS_C_MUTUAL_FLAG | GSS_C_REPLAY_FLAG | GSS_C_SEQUENCE_FLAG | GSS_C_CONF_FLAG | GSS_C_INTEG_FLAG)

static OM_uint32 minor;

static void fail(enum status status, OM_uint32 major)
{
	gss_buffer_desc text = GSS_C_EMPTY_BUFFER;
	OM_uint32 ignored, more = 0;

	gss_display_status(&ignored, minor ?: major, minor ? GSS_C_MECH_CODE : GSS_C_GSS_CODE, GSS_C_NO_OID, &more, &text);
	fprintf(stderr, "%.*s\n", (int)text.length, (char *)text.value);
	exit(status);
}

static void require_complete(OM_uint32 major)
{
	if (major != GSS_S_COMPLETE)
		fail(status_of(minor), major);
}

/* A principal's name is taken as it stands. That of a host-based service would be looked up in DNS, and so be forgeable. */
static gss_name_t name_of(const char *principal)
{
	gss_buffer_desc text = { strlen(principal), (void *)principal };
	gss_name_t name;

	require_complete(gss_import_name(&minor, &text, GSS_KRB5_NT_PRINCIPAL_NAME, &name));
	return name;
}

/* Of the names in the keytab, Active Directory gives a ticket only to the account's own, such as DESK7$@BANK.EXAMPLE. */
static char *machine_principal(const char *keytab_name)
{
	krb5_keytab_entry entry;
	krb5_kt_cursor cursor;
	krb5_keytab keytab;
	char *name = NULL;
	bool readable;

	require(krb5_kt_resolve(library, keytab_name, &keytab));
	readable = !krb5_kt_start_seq_get(library, keytab, &cursor);
	while (readable && !name && !krb5_kt_next_entry(library, keytab, &entry, &cursor)) {
		const krb5_data *first = entry.principal->data;

		if (entry.principal->length == 1 && first->length && first->data[first->length - 1] == '$')
			require(krb5_unparse_name(library, entry.principal, &name));
		krb5_free_keytab_entry_contents(library, &entry);
	}
	if (readable)
		krb5_kt_end_seq_get(library, keytab, &cursor);
	if (name)
		return name;
	fprintf(stderr, readable ? "%s has no machine account\n" : "%s cannot be read\n", keytab_name);
	exit(NO_CREDENTIALS);
}

/* The machine's tickets stay in this process's memory. */
static gss_cred_id_t credentials_of(bool as_machine)
{
	char keytab[MAX_KEYTAB_NAME_LEN];
	gss_key_value_element_desc places[] = { { "client_keytab", keytab }, { "ccache", "MEMORY:machine" } };
	gss_key_value_set_desc store = { 2, places };
	gss_cred_id_t credentials;
	OM_uint32 major;

	require(krb5_kt_default_name(library, keytab, sizeof keytab));
	major = gss_acquire_cred_from(&minor, as_machine ? name_of(machine_principal(keytab)) : GSS_C_NO_NAME,
				      GSS_C_INDEFINITE, gss_mech_set_krb5, GSS_C_INITIATE,
				      as_machine ? &store : GSS_C_NO_CRED_STORE, &credentials, NULL, NULL);
	if (major != GSS_S_COMPLETE)
		fail(as_machine ? status_of(minor) : NO_CREDENTIALS, major);
	return credentials;
}

/* Returns the letter, or EOF. */
static int read_request(gss_buffer_t request)
{
	int letter = getchar();
	uint32_t length;

	if (letter == EOF || fread(&length, sizeof length, 1, stdin) != 1)
		return EOF;
	request->length = ntohl(length);
	if (request->length > REQUEST_MAX || !(request->value = realloc(request->value, request->length + 1)))
		errx(MISUSED, "the request is too large");
	return fread(request->value, 1, request->length, stdin) == request->length ? letter : EOF;
}

static void answer(char letter, gss_buffer_t bytes)
{
	uint32_t length = htonl(bytes->length);

	putchar(letter);
	fwrite(&length, sizeof length, 1, stdout);
	if (bytes->length)
		fwrite(bytes->value, 1, bytes->length, stdout);
	if (fflush(stdout))
		exit(FAILED);
	gss_release_buffer(&minor, bytes);
}

void serve_context(const char *service, bool as_machine)
{
	gss_cred_id_t credentials = credentials_of(as_machine);
	gss_buffer_desc request = GSS_C_EMPTY_BUFFER, result = GSS_C_EMPTY_BUFFER;
	gss_ctx_id_t context = GSS_C_NO_CONTEXT;
	gss_name_t target = name_of(service);
	bool established = false;
	OM_uint32 major, granted;
	int letter, sealed;

	while ((letter = read_request(&request)) != EOF) {
		if (letter == 'i' && !established) {
			major = gss_init_sec_context(&minor, credentials, &context, target, gss_mech_krb5, WANTED, 0,
						     GSS_C_NO_CHANNEL_BINDINGS, &request, NULL, &result, &granted, NULL);
			if (major != GSS_S_CONTINUE_NEEDED)
				require_complete(major);
			established = major == GSS_S_COMPLETE;
			if (established && (granted & WANTED) != WANTED)
				errx(FAILED, "the service did not prove who it is, or cannot seal");
			answer(established ? 'd' : 'c', &result);
		} else if ((letter == 's' || letter == 'w') && established) {
			require_complete(gss_wrap(&minor, context, letter == 'w', GSS_C_QOP_DEFAULT, &request, &sealed, &result));
			answer(sealed ? 'w' : 's', &result);
		} else if (letter == 'u' && established) {
			require_complete(gss_unwrap(&minor, context, &request, &result, &sealed, NULL));
			answer(sealed ? 'w' : 's', &result);
		} else {
			errx(MISUSED, "a request came out of turn");
		}
	}
}

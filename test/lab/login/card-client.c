// Another program that uses the card: card-client shared|exclusive|transaction [APDU]...
// It prints each status word and then "ready". It then sends each line of its input as an APDU, and leaves the card
// as it is when that ends.
// Link with: -I/usr/include/PCSC -lpcsclite
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <winscard.h>

static void check(LONG result)
{
	if (result == SCARD_S_SUCCESS)
		return;
	fprintf(stderr, "%s\n", pcsc_stringify_error(result));
	exit(1);
}

static void transmit(SCARDHANDLE card, const char *hex)
{
	unsigned char apdu[261], reply[258];
	DWORD length = 0, reply_length = sizeof(reply);

	while (length < sizeof(apdu) && sscanf(hex + 2 * length, "%2hhx", &apdu[length]) == 1)
		length++;
	check(SCardTransmit(card, SCARD_PCI_T1, apdu, length, NULL, reply, &reply_length));
	printf("%02x%02x\n", reply[reply_length - 2], reply[reply_length - 1]);
}

int main(int argc, char **argv)
{
	SCARDCONTEXT context;
	SCARDHANDLE card;
	char readers[1024], line[600];
	DWORD size = sizeof(readers), protocol;

	if (argc < 2)
		return 2;
	check(SCardEstablishContext(SCARD_SCOPE_SYSTEM, NULL, NULL, &context));
	check(SCardListReaders(context, NULL, readers, &size));
	check(SCardConnect(context, readers, strcmp(argv[1], "exclusive") ? SCARD_SHARE_SHARED : SCARD_SHARE_EXCLUSIVE,
			   SCARD_PROTOCOL_T1, &card, &protocol));
	if (!strcmp(argv[1], "transaction"))
		check(SCardBeginTransaction(card));
	for (int i = 2; i < argc; i++)
		transmit(card, argv[i]);
	puts("ready");
	fflush(stdout);
	while (fgets(line, sizeof(line), stdin))
		transmit(card, line);
	SCardDisconnect(card, SCARD_LEAVE_CARD);
	return 0;
}

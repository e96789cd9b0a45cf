// Speaks to pulsek.ko. It reads one command a line and prints "= RESULT", a number or an errno's name.
//
//   listen | answer TICKET ALLOW | answer-nothing    over its one netlink socket
//   load OBJECT, then: open UID | wait TICKET MS     through caller.bpf.c
//
// Link with: -lbpf
#define _GNU_SOURCE
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/genetlink.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "../../../kernel/module/pulsek_netlink.h"
#include "call.h"

static int netlink, call_map = -1;
static struct {
	struct nlmsghdr header;
	struct genlmsghdr generic;
	char attributes[1024];
} message;

static void begin(int family, int command)
{
	message.header = (struct nlmsghdr){
		.nlmsg_len = NLMSG_LENGTH(GENL_HDRLEN), .nlmsg_type = family, .nlmsg_flags = NLM_F_REQUEST
	};
	message.generic = (struct genlmsghdr){ .cmd = command, .version = PULSEK_GENL_VERSION };
}

static void put(int type, const void *value, size_t size)
{
	struct nlattr *attribute = (void *)((char *)&message + message.header.nlmsg_len);

	*attribute = (struct nlattr){ .nla_len = NLA_HDRLEN + size, .nla_type = type };
	memcpy(attribute + 1, value, size);
	message.header.nlmsg_len += NLA_ALIGN(attribute->nla_len);
}

/* Leaves the reply in `message`. */
static int exchange(int flags)
{
	int error = 0;

	message.header.nlmsg_flags |= flags;
	if (send(netlink, &message, message.header.nlmsg_len, 0) < 0 || recv(netlink, &message, sizeof(message), 0) < 0)
		return -errno;
	if (message.header.nlmsg_type == NLMSG_ERROR)
		memcpy(&error, &message.generic, sizeof(error));
	return error;
}

static int find_family(void)
{
	struct nlattr *attribute = (void *)message.attributes;
	int error;

	begin(GENL_ID_CTRL, CTRL_CMD_GETFAMILY);
	put(CTRL_ATTR_FAMILY_NAME, PULSEK_GENL_NAME, sizeof(PULSEK_GENL_NAME));
	if ((error = exchange(0)))
		return error;
	while (attribute->nla_type != CTRL_ATTR_FAMILY_ID)
		attribute = (void *)((char *)attribute + NLA_ALIGN(attribute->nla_len));
	return *(__u16 *)(attribute + 1);
}

static int tell(int command, const __u64 *ticket, __u8 allow)
{
	int family = find_family();

	if (family < 0)
		return family;
	begin(family, command);
	if (ticket) {
		put(PULSEK_ATTR_TICKET, ticket, sizeof(*ticket));
		put(PULSEK_ATTR_ALLOW, &allow, sizeof(allow));
	}
	return exchange(NLM_F_ACK);
}

static int load(const char *path)
{
	struct bpf_object *object = bpf_object__open(path);

	if (!object || bpf_object__load(object) || !bpf_program__attach(bpf_object__next_program(object, NULL)))
		return -errno;
	call_map = bpf_map__fd(bpf_object__next_map(object, NULL));
	return 0;
}

static long long call_kfunc(struct call call)
{
	struct sockaddr_nl address;
	socklen_t size = sizeof(address);
	int key = 0;

	call.tgid = getpid();
	if (bpf_map_update_elem(call_map, &key, &call, 0) || getsockname(netlink, (void *)&address, &size) ||
	    bpf_map_lookup_elem(call_map, &key, &call))
		return -errno;
	return call.result;
}

static long long obey(const char *line)
{
	__u64 first, second;
	char path[256];

	if (!strcmp(line, "listen\n"))
		return tell(PULSEK_CMD_LISTEN, NULL, 0);
	if (!strcmp(line, "answer-nothing\n"))
		return tell(PULSEK_CMD_ANSWER, NULL, 0);
	if (sscanf(line, "answer %llu %llu", &first, &second) == 2)
		return tell(PULSEK_CMD_ANSWER, &first, second);
	if (sscanf(line, "load %255s", path) == 1)
		return load(path);
	if (sscanf(line, "open %llu", &first) == 1)
		return call_kfunc((struct call){ .subject = first });
	if (sscanf(line, "wait %llu %llu", &first, &second) == 2)
		return call_kfunc((struct call){ .waits = 1, .subject = first, .timeout_ms = second });
	return -EBADMSG;
}

int main(void)
{
	char line[512];

	netlink = socket(AF_NETLINK, SOCK_RAW, NETLINK_GENERIC);
	setlinebuf(stdout);
	while (fgets(line, sizeof(line), stdin)) {
		long long result = obey(line);

		if (result < 0)
			printf("= %s\n", strerrorname_np(-result));
		else
			printf("= %lld\n", result);
	}
}

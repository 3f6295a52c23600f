/*
 * Reads a WireGuard interface's peers, as wg(8) does, and changes nothing. Either answer also has
 * the secret keys, which are not looked at.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include <linux/wireguard.h>
#include <netlink/genl/ctrl.h>

#include "linux/netlink/tunnel.h"

#define PROGRAM_SOCKET "/var/run/wireguard/%s.sock"
#define PROGRAM_WAIT MSEC(50) /* for each part of the answer; the daemon stands still meanwhile */
#define PROGRAM_LINES_MAX 16384

struct reading {
	const struct peer_visitor *visitor;
	uint32_t mark;
	uint8_t last_key[WG_KEY_LEN]; /* a long peer goes on in the next message */
};

static void
take_endpoint(const struct peer_visitor *visitor, const struct nlattr *attr)
{
	struct sockaddr_in6 v6;
	struct sockaddr_in v4;

	if (attr_copy(attr, &v6, sizeof(v6)) && v6.sin6_family == AF_INET6)
		peer_visit_endpoint(visitor, ip_from_wire(AF_INET6, &v6.sin6_addr));
	else if (attr_copy(attr, &v4, sizeof(v4)) && v4.sin_family == AF_INET)
		peer_visit_endpoint(visitor, ip_from_wire(AF_INET, &v4.sin_addr));
}

static void
take_peer(struct reading *reading, struct nlattr *peer)
{
	const struct peer_visitor *visitor = reading->visitor;
	struct nlattr *list = attr_in(peer, WGPEER_A_ALLOWEDIPS), *item;
	uint8_t key[WG_KEY_LEN];
	int left;

	if (!attr_copy(attr_in(peer, WGPEER_A_PUBLIC_KEY), key, sizeof(key)))
		return;
	if (memcmp(key, reading->last_key, sizeof(key)) != 0)
		visitor->visit(visitor->arg, PEER_BEGINS, NULL);
	memcpy(reading->last_key, key, sizeof(key));
	take_endpoint(visitor, attr_in(peer, WGPEER_A_ENDPOINT));
	if (list == NULL)
		return;
	nla_for_each_nested (item, list, left) {
		struct ip_prefix allowed = { .len =
			                         attr_u8(attr_in(item, WGALLOWEDIP_A_CIDR_MASK)) };

		if (attr_ip(attr_in(item, WGALLOWEDIP_A_IPADDR), &allowed.addr))
			visitor->visit(visitor->arg, PEER_ALLOWED, &allowed);
	}
}

static void
take_device(void *arg, struct nlmsghdr *message)
{
	struct nlattr *peers = nlmsg_find_attr(message, GENL_HDRLEN, WGDEVICE_A_PEERS), *peer;
	struct reading *reading = arg;
	int left;

	attr_copy(nlmsg_find_attr(message, GENL_HDRLEN, WGDEVICE_A_FWMARK), &reading->mark,
	          sizeof(reading->mark));
	if (peers == NULL)
		return;
	nla_for_each_nested (peer, peers, left)
		take_peer(reading, peer);
}

int
wireguard_read_kernel(uint32_t ifindex, const struct peer_visitor *visitor, uint32_t *mark)
{
	const struct genlmsghdr header = { .cmd = WG_CMD_GET_DEVICE, .version = WG_GENL_VERSION };
	struct reading reading = { .visitor = visitor };
	struct netlink nl;
	struct nl_msg *msg;
	int error = netlink_open(&nl, NETLINK_GENERIC), family;

	if (error != 0)
		return error;
	family = genl_ctrl_resolve(nl.sock, WG_GENL_NAME);
	if (family > 0) {
		msg = netlink_message(family, NLM_F_DUMP, &header, sizeof(header));
		netlink_put(msg, WGDEVICE_A_IFINDEX, &ifindex, sizeof(ifindex));
		error = netlink_ask(&nl, msg, take_device, &reading);
	}
	netlink_close(&nl);
	*mark = reading.mark;
	return family > 0 ? error : -EIO;
}

/* ADDRESS:PORT, with an IPv6 address in brackets and perhaps with a zone. */
static void
parse_endpoint(const struct peer_visitor *visitor, char *text)
{
	bool v6 = text[0] == '[';
	struct ip_addr addr;

	text[strcspn(text, v6 ? "%]" : ":")] = '\0';
	if (ip_parse(text + v6, &addr))
		peer_visit_endpoint(visitor, addr);
}

/* The answer has a KEY=VALUE to a line, and the last key is errno. */
static int
parse_answer(FILE *answer, const struct peer_visitor *visitor, uint32_t *mark)
{
	struct ip_prefix allowed;
	char line[128], *value;
	int error = -EIO;

	for (int i = 0; i < PROGRAM_LINES_MAX && fgets(line, sizeof(line), answer) != NULL; i++) {
		if (strchr(line, '\n') == NULL || (value = strchr(line, '=')) == NULL)
			break;
		*value++ = '\0';
		value[strcspn(value, "\n")] = '\0';
		if (strcmp(line, "errno") == 0 && strcmp(value, "0") == 0)
			error = 0;
		else if (strcmp(line, "fwmark") == 0)
			*mark = (uint32_t)strtoul(value, NULL, 10);
		else if (strcmp(line, "public_key") == 0)
			visitor->visit(visitor->arg, PEER_BEGINS, NULL);
		else if (strcmp(line, "endpoint") == 0)
			parse_endpoint(visitor, value);
		else if (strcmp(line, "allowed_ip") == 0 && prefix_parse(value, &allowed))
			visitor->visit(visitor->arg, PEER_ALLOWED, &allowed);
	}
	explicit_bzero(line, sizeof(line));
	return error;
}

int
wireguard_read_program(const char *name, const struct peer_visitor *visitor, uint32_t *mark)
{
	static const char request[] = "get=1\n\n";
	const struct timeval wait = { .tv_usec = PROGRAM_WAIT };
	struct sockaddr_un to = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), error;
	char buffer[BUFSIZ];
	FILE *answer;

	if (fd < 0)
		return -errno;
	snprintf(to.sun_path, sizeof(to.sun_path), PROGRAM_SOCKET, name);
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &wait, sizeof(wait));
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &wait, sizeof(wait));
	if (connect(fd, (struct sockaddr *)&to, sizeof(to)) < 0 ||
	    send(fd, request, strlen(request), MSG_NOSIGNAL) < 0 ||
	    (answer = fdopen(fd, "r")) == NULL) {
		error = errno == ECONNREFUSED ? -ENOENT : -errno;
		close(fd);
		return error;
	}
	setvbuf(answer, buffer, _IOFBF, sizeof(buffer));
	error = parse_answer(answer, visitor, mark);
	fclose(answer);
	explicit_bzero(buffer, sizeof(buffer));
	return error;
}

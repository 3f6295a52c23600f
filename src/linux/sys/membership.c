/* Only /proc has these for every kernel since 5.13. Its addresses are the kernel's own words. */
#include <stdlib.h>
#include <string.h>

#include "linux/sys/sys.h"

#define LINE_SIZE 256
#define HEX_DIGITS "0123456789abcdefABCDEF"

/* "EF010203" in the machine's byte order, once for IPv4 and four times for IPv6. */
static bool
parse_words(const char *text, int family, bool network_order, struct ip_addr *addr)
{
	uint32_t words[4];
	char digits[9] = "";

	if (strspn(text, HEX_DIGITS) != 2 * family_size(family))
		return false;
	for (size_t i = 0; i < family_size(family) / sizeof(*words); i++) {
		memcpy(digits, text + 8 * i, 8);
		words[i] = (uint32_t)strtoul(digits, NULL, 16);
		if (network_order)
			words[i] = htonl(words[i]);
	}
	*addr = ip_from_wire(family, words);
	return true;
}

/* Past so many words of a line, and the blanks after them. */
static const char *
skip_words(const char *text, unsigned count)
{
	text += strspn(text, " \t");
	for (; count > 0; count--) {
		text += strcspn(text, " \t");
		text += strspn(text, " \t");
	}
	return text;
}

/* In IPv4 a line names an interface, and indented lines its groups. In IPv6 each line has both. */
void
memberships_read(int family, membership_visit *visit, void *arg)
{
	bool v6 = family == AF_INET6;
	FILE *file = fopen(v6 ? "/proc/self/net/igmp6" : "/proc/self/net/igmp", "re");
	char line[LINE_SIZE];
	uint32_t ifindex = 0;
	struct ip_addr group;

	if (file == NULL)
		return;
	while (fgets(line, sizeof(line), file) != NULL) {
		if (line[0] != '\t')
			ifindex = (uint32_t)strtoul(line, NULL, 10);
		if ((v6 || line[0] == '\t') &&
		    parse_words(skip_words(line, v6 ? 2 : 0), family, v6, &group))
			visit(arg, ifindex, &group);
	}
	fclose(file);
}

static void
read_ports(int family, const struct ip_prefix *prefix, struct port_set *ports)
{
	FILE *file = fopen(family == AF_INET6 ? "/proc/self/net/udp6" : "/proc/self/net/udp", "re");
	char line[LINE_SIZE];
	struct ip_addr bound;

	if (file == NULL)
		return;
	while (fgets(line, sizeof(line), file) != NULL) {
		const char *local = skip_words(line, 1);

		if (!parse_words(local, family, false, &bound) ||
		    !(ip_unspecified(&bound) || ip_is_broadcast(&bound, prefix)))
			continue;

		uint16_t port = (uint16_t)strtoul(local + 2 * family_size(family) + 1, NULL, 16);

		ports->bits[port / 8] |= (uint8_t)(1U << port % 8);
	}
	fclose(file);
}

void
broadcast_ports_read(const struct ip_prefix *prefix, struct port_set *ports)
{
	memset(ports, 0, sizeof(*ports));
	read_ports(AF_INET, prefix, ports);
	read_ports(AF_INET6, prefix, ports); /* such a socket may take IPv4 too */
}

#include <ctype.h>
#include <linux/rtnetlink.h>
#include <stdlib.h>
#include <string.h>

#include "config/settings.h"

#define MESH_LEN_MIN 8
#define MESH_LEN_MAX 30
#define IPV6_LEN_MIN 16
#define IPV6_LEN_MAX 96 /* leaves room for the IPv4 address */

bool
set_engine(struct settings *settings, const char *text, struct line *problem)
{
	struct spelling spelling = { .word = text };
	const struct engine_ops *engine;

	for (size_t i = 0; (engine = engine_at(i)) != NULL; i++) {
		if (strcasecmp(text, engine_info(engine)->name) == 0) {
			settings->host.router.engine = engine;
			return true;
		}
		spelling_offer(&spelling, engine_info(engine)->name);
	}
	return refuse(problem, "unknown engine \"%s\"; %s", text, spelling_advice(&spelling).s);
}

static bool
parse_prefix(const char *text, const char *example, struct ip_prefix *prefix, struct line *problem)
{
	struct ip_addr addr;

	if (ip_parse(text, &addr))
		return refuse(problem, "\"%s\" has no prefix length; add one, as in %s", text,
		              example);
	if (!prefix_parse(text, prefix))
		return refuse(problem, "\"%s\" is not ADDRESS/LENGTH; write it like %s", text,
		              example);
	return prefix_special_use(prefix) == NULL ||
	       refuse(problem, "%s is a %s range, which is never routed; choose another",
	              prefix_text(prefix).s, prefix_special_use(prefix));
}

static bool
parse_network(const char *text, const char *example, struct ip_prefix *prefix, struct line *problem)
{
	struct ip_prefix network;

	if (!parse_prefix(text, example, prefix, problem))
		return false;
	network = prefix_network(prefix);
	if (!prefix_equal(prefix, &network))
		return refuse(problem, "%s has host bits set; did you mean %s?", text,
		              prefix_text(&network).s);
	return true;
}

bool
set_address(struct settings *settings, const char *text, struct line *problem)
{
	struct ip_prefix address = { 0 };

	if (!parse_prefix(text, "10.77.0.5/16", &address, problem))
		return false;
	if (!ip_is_v4(&address.addr))
		return refuse(problem,
		              "%s is not IPv4; give IPv6 with --ipv6-prefix or ipv6_prefix", text);
	if (address.len < MESH_LEN_MIN || address.len > MESH_LEN_MAX)
		return refuse(
		    problem,
		    "the length in %s is that of the whole mesh's prefix; use /%d to /%d, as "
		    "in 10.77.0.5/16",
		    text, MESH_LEN_MIN, MESH_LEN_MAX);
	if ((~ip_low32(&address.addr) & UINT32_MAX >> address.len) == 0)
		return refuse(problem, "%s is the prefix's broadcast address; choose another",
		              text);
	settings->host.router.address = address;
	settings->host.address_from_iface = false;
	return true;
}

bool
set_ipv6_prefix(struct settings *settings, const char *text, struct line *problem)
{
	struct ip_prefix prefix = { 0 };

	if (!parse_network(text, "fd77::/64", &prefix, problem))
		return false;
	if (ip_is_v4(&prefix.addr) || prefix.len < IPV6_LEN_MIN || prefix.len > IPV6_LEN_MAX)
		return refuse(problem,
		              "%s is not an IPv6 prefix of /%d to /%d; use one like fd77::/64",
		              text, IPV6_LEN_MIN, IPV6_LEN_MAX);
	settings->host.router.ipv6_prefix = prefix;
	return true;
}

static bool
set_path(char *path, size_t size, const char *text, struct line *problem)
{
	if (text[0] == '\0')
		return refuse(problem, "the path is empty; name a file");
	if (strlen(text) >= size)
		return refuse(problem, "the path is longer than %zu bytes; shorten it", size - 1);
	memcpy(path, text, strlen(text) + 1);
	return true;
}

bool
set_key_file(struct settings *settings, const char *text, struct line *problem)
{
	return set_path(settings->key_file, sizeof(settings->key_file), text, problem);
}

bool
set_socket(struct settings *settings, const char *text, struct line *problem)
{
	return set_path(settings->socket, sizeof(settings->socket), text, problem);
}

static bool
is_iface_name(const char *text)
{
	for (const char *at = text; *at != '\0'; at++)
		if (!isgraph((uint8_t)*at) || strchr("/:,", *at) != NULL)
			return false;
	return strspn(text, ".") < strlen(text) && strlen(text) < IFACE_NAME_SIZE;
}

static bool
check_iface_name(const char *text, struct line *problem)
{
	return is_iface_name(text) || refuse(problem,
	                                     "\"%s\" cannot be an interface's name; give each by "
	                                     "itself, as \"ip link\" lists it",
	                                     text);
}

bool
add_iface(struct settings *settings, const char *text, struct line *problem)
{
	struct host_settings *host = &settings->host;

	if (!check_iface_name(text, problem))
		return false;
	for (size_t i = 0; i < host->iface_count; i++)
		if (strcmp(host->iface[i].name, text) == 0)
			return refuse(problem, "%s is named twice; remove one", text);
	if (host->iface_count == IFACES_MAX)
		return refuse(problem, "more than %d interfaces; remove some", IFACES_MAX);
	host->iface[host->iface_count] = (struct host_iface){ .cost = COST_UNIT };
	memcpy(host->iface[host->iface_count++].name, text, strlen(text));
	return true;
}

bool
set_ifaces(struct settings *settings, char *const *names, size_t count, struct line *problem)
{
	struct host_settings *host = &settings->host, before = *host;

	if (count > 0)
		host->iface_count = 0;
	for (size_t i = 0; i < count; i++) {
		const struct host_iface *in_file = host_iface_for(&before, names[i]);

		if (!add_iface(settings, names[i], problem))
			return false;
		if (in_file != NULL) {
			host->iface[i].cost = in_file->cost;
			host->iface[i].cost_is_set = in_file->cost_is_set;
		}
	}
	return true;
}

bool
add_announce(struct settings *settings, const char *text, struct line *problem)
{
	return add_announce_with(settings, text, PRIORITY_PRESET, problem);
}

bool
add_announce_with(struct settings *settings, const char *text, uint8_t priority,
                  struct line *problem)
{
	struct announce_list *list = &settings->host.router.announce;
	struct ip_prefix prefix = { 0 };

	if (!parse_network(text, "192.168.5.0/24", &prefix, problem))
		return false;
	for (size_t i = 0; i < list->count; i++)
		if (prefix_equal(&list->item[i].prefix, &prefix))
			return list->item[i].priority == priority ||
			       refuse(problem, "%s is given with two priorities; remove one", text);
	if (list->count == PREFIXES_MAX)
		return refuse(problem, "more than %d prefixes; merge some", PREFIXES_MAX);
	list->item[list->count++] = (struct announced_prefix){ prefix, priority };
	return true;
}

bool
add_accept(struct settings *settings, const char *text, bool exact, struct line *problem)
{
	struct accept_list *list = &settings->host.router.accept;
	struct ip_prefix prefix = { 0 };

	if (!parse_network(text, "192.168.5.0/24", &prefix, problem))
		return false;
	for (size_t i = 0; i < list->count; i++)
		if (prefix_equal(&list->item[i].prefix, &prefix) && list->item[i].exact == exact)
			return true;
	if (list->count == PREFIX_RULES_MAX)
		return refuse(problem, "more than %d prefixes; merge some", PREFIX_RULES_MAX);
	list->item[list->count++] = (struct prefix_rule){ prefix, exact };
	return true;
}

bool
add_uplink_check(struct settings *settings, const char *text, struct line *problem)
{
	struct host_settings *host = &settings->host;
	struct ip_prefix target;

	if (!ip_parse(text, &target.addr))
		return refuse(problem,
		              "\"%s\" is not an IP address; write it like 198.51.100.1, since a "
		              "name would need the uplink",
		              text);
	target = prefix_of_host(&target.addr);
	if (prefix_special_use(&target) != NULL)
		return refuse(
		    problem,
		    "%s is a %s address, which is never routed; choose one beyond the uplink", text,
		    prefix_special_use(&target));
	if (host->uplink_check_count == UPLINK_CHECKS_MAX)
		return refuse(problem, "more than %d addresses; remove some", UPLINK_CHECKS_MAX);
	host->uplink_check[host->uplink_check_count++] = target.addr;
	return true;
}

bool
add_redistribution(struct settings *settings, struct line *problem)
{
	struct host_settings *host = &settings->host;

	if (host->redistribute_count == PREFIX_RULES_MAX)
		return refuse(problem, "more than %d rules; merge some", PREFIX_RULES_MAX);
	host->redistribute[host->redistribute_count++] =
	    (struct redistribution){ .priority = PRIORITY_PRESET };
	return true;
}

struct redistribution *
last_redistribution(struct settings *settings)
{
	return &settings->host.redistribute[settings->host.redistribute_count - 1];
}

bool
set_redistributed_prefix(struct settings *settings, const char *text, struct line *problem)
{
	last_redistribution(settings)->has_prefix = true;
	return parse_network(text, "192.168.0.0/16", &last_redistribution(settings)->match.prefix,
	                     problem);
}

/* As "ip route" prints them. */
static const char *const protocols[UINT8_MAX + 1] = {
	[RTPROT_KERNEL] = "kernel", [RTPROT_BOOT] = "boot",
	[RTPROT_STATIC] = "static", [RTPROT_RA] = "ra",
	[RTPROT_ZEBRA] = "zebra",   [RTPROT_BIRD] = "bird",
	[RTPROT_DHCP] = "dhcp",     [RTPROT_KEEPALIVED] = "keepalived",
	[RTPROT_BABEL] = "babel",   [RTPROT_BGP] = "bgp",
	[RTPROT_ISIS] = "isis",     [RTPROT_OSPF] = "ospf",
	[RTPROT_RIP] = "rip",       [RTPROT_EIGRP] = "eigrp",
};

struct line
protocol_text(uint8_t protocol)
{
	return protocols[protocol] != NULL ? line_clean(protocols[protocol])
	                                   : line_format("%u", protocol);
}

bool
set_redistributed_protocol(struct settings *settings, const char *text, struct line *problem)
{
	struct spelling spelling = { .word = text };

	for (unsigned number = 1; number <= UINT8_MAX; number++) {
		if (strcasecmp(text, protocol_text((uint8_t)number).s) == 0 ||
		    strcmp(text, line_format("%u", number).s) == 0) {
			last_redistribution(settings)->protocol = (uint8_t)number;
			return true;
		}
		if (protocols[number] != NULL)
			spelling_offer(&spelling, protocols[number]);
	}
	return refuse(problem, "protocol \"%s\" is neither known nor a number from 1 to 255; %s",
	              text, spelling_advice(&spelling).s);
}

bool
set_redistributed_iface(struct settings *settings, const char *text, struct line *problem)
{
	if (!check_iface_name(text, problem))
		return false;
	memcpy(last_redistribution(settings)->iface, text, strlen(text));
	return true;
}

bool
add_multicast_group(struct settings *settings, const char *text, struct line *problem)
{
	struct multicast_filter *filter = &settings->host.router.multicast;
	struct ip_prefix range = { 0 }, network;

	if (ip_parse(text, &range.addr))
		range = prefix_of_host(&range.addr);
	else if (!prefix_parse(text, &range))
		return refuse(problem,
		              "\"%s\" is not an address or a prefix; write it like 239.255.0.0/16",
		              text);
	network = prefix_network(&range);
	if (!prefix_equal(&range, &network))
		return refuse(problem, "%s has host bits set; did you mean %s?", text,
		              prefix_text(&network).s);
	/* The mesh's prefix may not be known yet, but its broadcast address ends in two ones. */
	if (!(ip_is_multicast(&range.addr) && range.len >= (ip_is_v4(&range.addr) ? 4 : 8)) &&
	    !(range.len == 32 && ip_is_v4(&range.addr) && (ip_low32(&range.addr) & 3) == 3))
		return refuse(problem,
		              "%s is neither multicast nor a broadcast address; write it like "
		              "239.255.0.0/16 or 255.255.255.255",
		              text);
	if (filter->address_count == GROUP_RANGES_MAX)
		return refuse(problem, "more than %d groups; merge some into a prefix",
		              GROUP_RANGES_MAX);
	filter->addresses[filter->address_count++] = range;
	return true;
}

/* Zero if the text does not begin with a port. */
static uint16_t
parse_port(const char **text)
{
	size_t digits = strspn(*text, "0123456789");
	unsigned long port = digits > 0 ? strtoul(*text, NULL, 10) : 0;

	*text += digits;
	return port <= UINT16_MAX ? (uint16_t)port : 0;
}

bool
add_multicast_port(struct settings *settings, const char *text, struct line *problem)
{
	struct multicast_filter *filter = &settings->host.router.multicast;
	const char *at = text;
	struct port_range range;

	range.first = range.last = parse_port(&at);
	if (*at == '-') {
		at++;
		range.last = parse_port(&at);
	}
	if (*at != '\0' || range.first == 0 || range.last < range.first)
		return refuse(problem,
		              "\"%s\" is not a port from 1 to 65535, or a range; write it like "
		              "\"5353\" or \"7400-7650\"",
		              text);
	if (filter->port_count == GROUP_RANGES_MAX)
		return refuse(problem, "more than %d ports; merge some into a range",
		              GROUP_RANGES_MAX);
	filter->ports[filter->port_count++] = range;
	return true;
}

/* Which of the packets that a mesh needs the firewall would drop or spoil. */
#include <string.h>

#include "ctl/doctor/internal.h"
#include "linux/numbers.h"

#define SOME_PORT 49152

struct trial {
	json_t *findings;
	const struct firewall_info *info;
	const struct host_settings *host;
};

static struct line
place_of(const json_t *chain)
{
	return line_format("chain %s of table %s %s", text_at(chain, "name"),
	                   text_at(chain, "family"), text_at(chain, "table"));
}

/* The rule is one that would let the packet pass. */
static struct line
cure_for(const struct trial *t, const struct test_packet *packet, const json_t *chain,
         const char *rule)
{
	if (text_is(chain, "hook", "forward") &&
	    firewall_has_chain(t->info->ruleset, chain, "DOCKER-USER"))
		return line_format("allow it in Docker's chain at each boot; to try it, run: "
		                   "ip%stables -I DOCKER-USER -i %s -o %s -j ACCEPT",
		                   ip_is_v4(&packet->source) ? "" : "6", packet->in, packet->out);
	return line_format("allow it in the firewall's own settings; to try it, run: nft 'insert "
	                   "rule %s %s %s %s accept'",
	                   text_at(chain, "family"), text_at(chain, "table"),
	                   text_at(chain, "name"), rule);
}

/* Reports the packet if it is dropped. */
static bool
check_packet(const struct trial *t, const struct test_packet *packet, const char *what,
             const char *rule)
{
	struct verdict verdict = firewall_try(t->info->ruleset, packet);

	if (verdict.dropped)
		finding(t->findings, verdict.doubtful ? SEVERITY_WARNING : SEVERITY_FAULT,
		        packet->direction == DIRECTION_FORWARD ? "firewall_forward"
		                                               : "firewall_port",
		        cure_for(t, packet, verdict.chain, rule).s, "the firewall %s %s, in %s",
		        verdict.doubtful ? "may drop" : "drops", what, place_of(verdict.chain).s);
	return verdict.dropped;
}

static struct test_packet
local_udp(const char *iface, enum direction direction, struct ip_addr from, struct ip_addr to,
          unsigned port)
{
	bool in = direction == DIRECTION_IN;

	return (struct test_packet){ direction, in ? iface : "", in ? "" : iface, from,
		                     to,        "udp",           .port = port };
}

static struct line
passage_of(const struct test_packet *p)
{
	return p->direction == DIRECTION_IN ? line_format("coming in on %s", p->in)
	                                    : line_format("going out on %s", p->out);
}

static struct line
iface_match(const struct test_packet *p)
{
	return p->direction == DIRECTION_IN ? line_format("iifname \"%s\"", p->in)
	                                    : line_format("oifname \"%s\"", p->out);
}

/* The mesh routes without these packets, so their loss is no fault. */
static bool
check_multicast_packet(const struct trial *t, const struct test_packet *packet, const char *what,
                       const char *rule)
{
	struct verdict verdict = firewall_try(t->info->ruleset, packet);

	if (verdict.dropped)
		finding(t->findings, SEVERITY_WARNING, "firewall_multicast",
		        cure_for(t, packet, verdict.chain, rule).s, "the firewall %s %s %s, in %s",
		        verdict.doubtful ? "may drop" : "drops", what, passage_of(packet).s,
		        place_of(verdict.chain).s);
	return verdict.dropped;
}

static void
check_control_packets(const struct trial *t, const char *iface, enum direction direction)
{
	const struct ip_addr link_local = { { 0xfe, 0x80, [15] = 1 } };
	unsigned port = t->host->port;
	struct test_packet packet = local_udp(iface, direction, link_local, CONTROL_GROUP, port);
	struct line what = line_format("UDP port %u %s", port, passage_of(&packet).s);
	struct line rule = line_format("%s udp dport %u", iface_match(&packet).s, port);

	if (check_packet(t, &packet, what.s, rule.s))
		return;
	packet.destination = link_local;
	if (check_packet(t, &packet, what.s, rule.s) || t->host->router.multicast.off)
		return;
	packet.source_port = SOME_PORT;
	what = line_format("what carries multicast, UDP from other ports to %u,", port);
	check_multicast_packet(t, &packet, what.s, rule.s);
}

/* A firewall that keeps unicast from the same port too has been closed on purpose. */
static void
check_group(const struct trial *t, const char *iface, enum direction direction, struct ip_addr to)
{
	const struct router_config *router = &t->host->router;
	const struct multicast_filter *filter = &router->multicast;
	const struct ip_addr node = ip_is_v4(&to) ? router->address.addr : router->ipv6_prefix.addr;
	struct test_packet packet =
	    local_udp(iface, direction, node, node,
	              filter->port_count > 0 ? filter->ports[0].first : SOME_PORT);
	struct line rule = line_format("%s %s daddr %s meta l4proto udp", iface_match(&packet).s,
	                               ip_is_v4(&to) ? "ip" : "ip6",
	                               !ip_is_multicast(&to) ? ip_text(&to).s
	                               : ip_is_v4(&to)       ? "224.0.0.0/4"
	                                                     : "ff00::/8");

	if (firewall_try(t->info->ruleset, &packet).dropped)
		return;
	packet.destination = to;
	check_multicast_packet(t, &packet, line_format("UDP for %s", ip_text(&to).s).s, rule.s);
}

/* One address of each kind that is carried: an IPv4 group, a broadcast, and an IPv6 group. */
static void
check_groups(const struct trial *t, const char *iface, enum direction direction)
{
	const struct multicast_filter *filter = &t->host->router.multicast;
	const struct ip_addr usual[] = { SOME_GROUP, ip_from_v4(UINT32_MAX), MDNS_GROUP6 };
	bool tried[COUNT_OF(usual)] = { [2] = t->host->router.ipv6_prefix.len == 0 };

	for (size_t i = 0; i < COUNT_OF(usual) + filter->address_count; i++) {
		struct ip_addr to =
		    i < COUNT_OF(usual) ? usual[i] : filter->addresses[i - COUNT_OF(usual)].addr;
		size_t kind = ip_is_v4(&to) ? !ip_is_multicast(&to) : 2;

		if (tried[kind] || !filter_passes_address(filter, &to))
			continue;
		tried[kind] = true;
		check_group(t, iface, direction, to);
	}
}

static void
check_overlay_packets(const struct trial *t, const char *iface, enum direction direction)
{
	const struct ip_addr any = ip_from_v4(0xac1f0001); /* 172.31.0.1 */
	struct test_packet packet = local_udp(iface, direction, any, any, OVERLAY_PORT);

	check_packet(t, &packet,
	             line_format("UDP port %u over IPv4 %s", OVERLAY_PORT, passage_of(&packet).s).s,
	             line_format("%s udp dport %u", iface_match(&packet).s, OVERLAY_PORT).s);
}

static bool
carries_overlay(const struct trial *t, const char *name)
{
	const json_t *iface;
	size_t i;

	json_array_foreach (t->info->ifaces, i, iface) {
		if (text_is(iface, "name", name))
			return has(iface, "overlay");
	}
	return false;
}

/* The firewall sees the mesh's packets on the overlay, and only its outer packets on a tunnel. */
static void
replace_carriers(const struct trial *t, struct host_settings *host)
{
	size_t kept = 0;

	for (size_t i = 0; i < host->iface_count; i++) {
		const struct host_iface iface = host->iface[i];

		if (carries_overlay(t, iface.name)) {
			check_overlay_packets(t, iface.name, DIRECTION_IN);
			check_overlay_packets(t, iface.name, DIRECTION_OUT);
		} else {
			host->iface[kept++] = iface;
		}
	}
	if (kept < host->iface_count)
		host->iface[kept++] = (struct host_iface){ .name = OVERLAY_NAME };
	host->iface_count = kept;
}

static struct test_packet
forwarded(const char *in, const char *out, const struct ip_addr *from, const struct ip_addr *to)
{
	return (struct test_packet){ DIRECTION_FORWARD, in, out, *from, *to, "tcp",
		                     .port = SOME_PORT };
}

static bool
check_forwarded(const struct trial *t, struct test_packet packet, const char *outs)
{
	return check_packet(t, &packet,
	                    line_format("IPv%d forwarded from %s to %s",
	                                ip_is_v4(&packet.source) ? 4 : 6, packet.in, packet.out)
	                        .s,
	                    line_format("iifname \"%s\" oifname { %s }", packet.in, outs).s);
}

static bool
check_relaying(const struct trial *t, const char *in, const struct ip_addr *node)
{
	const struct host_settings *host = t->host;
	struct line outs = line_clean("\"" TUN_NAME "\"");

	for (size_t i = 0; i < host->iface_count; i++)
		outs = line_format("\"%s\", %s", host->iface[i].name, outs.s);
	for (size_t i = 0; i < host->iface_count + t->info->by_tun; i++) {
		const char *out = i < host->iface_count ? host->iface[i].name : TUN_NAME;

		if (check_forwarded(t, forwarded(in, out, node, node), outs.s))
			return true;
	}
	return false;
}

static bool
is_gateway(const struct host_settings *host, bool v6)
{
	const struct announce_list *announce = &host->router.announce;

	for (size_t i = 0; i < announce->count; i++)
		if (announce->item[i].prefix.len == 0 &&
		    ip_is_v4(&announce->item[i].prefix.addr) != v6)
			return true;
	return false;
}

/* The daemon knows of uplinks in other tables. Without it, the main table's is taken. */
static struct netdev_name
uplink_of(const struct trial *t, bool v6, bool *nat)
{
	uint32_t ifindex = t->info->routes.way_out[v6].ifindex;
	struct netdev_name name = { "" };
	const json_t *uplink;
	size_t i;

	*nat = t->host->nat[v6];
	if (t->info->uplinks == NULL && ifindex != 0 && is_gateway(t->host, v6))
		return netdev_name(ifindex);
	json_array_foreach (t->info->uplinks, i, uplink) {
		if (text_is(uplink, "family", v6 ? "ipv6" : "ipv4")) {
			snprintf(name.s, sizeof(name.s), "%s", text_at(uplink, "interface"));
			*nat = true_at(uplink, "nat");
		}
	}
	return name;
}

static bool
is_private(const struct ip_addr *addr)
{
	static const char *const ranges[] = { "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16",
		                              "100.64.0.0/10", "fc00::/7" };
	struct ip_prefix range;

	for (size_t i = 0; i < COUNT_OF(ranges); i++)
		if (prefix_parse(ranges[i], &range) && prefix_contains(&range, addr))
			return true;
	return false;
}

static void
check_gateway(const struct trial *t, const char *in, const struct ip_addr *node)
{
	bool v6 = !ip_is_v4(node), nat;
	const struct netdev_name uplink = uplink_of(t, v6, &nat);
	struct test_packet out, back;
	struct ip_addr server;

	ip_parse(v6 ? "2001:db8::1" : "198.51.100.1", &server);
	out = forwarded(in, uplink.s, node, &server);
	back = forwarded(uplink.s, in, &server, node);
	back.oddity = ODDITY_REPLY;
	if (uplink.s[0] == '\0' || check_forwarded(t, out, line_format("\"%s\"", uplink.s).s))
		return;
	if (!firewall_try(t->info->ruleset, &back).doubtful)
		check_packet(t, &back,
		             line_format("IPv%d replies from %s to %s", v6 ? 6 : 4, uplink.s, in).s,
		             "ct state established,related");
	if (!nat && is_private(node) && !t->info->legacy &&
	    strcmp(in, t->host->iface[0].name) == 0 &&
	    !firewall_try(t->info->ruleset, &out).may_translate)
		finding(
		    t->findings, SEVERITY_WARNING, "gateway_no_nat",
		    "set \"nat = true;\" in traild.conf, unless the network beyond has a route to "
		    "the mesh",
		    "this gateway sends the mesh's private IPv%d addresses out of %s without NAT",
		    v6 ? 6 : 4, uplink.s);
}

/* Reports the packet if it is dropped for its oddity alone. */
static void
check_oddity(const struct trial *t, struct test_packet packet, enum oddity oddity)
{
	static const struct {
		const char *name, *what;
	} oddities[] = {
		[ODDITY_WAY_BACK] = { "firewall_reverse_path",
		                      "whose way back takes another interface" },
		[ODDITY_ONE_WAY] = { "firewall_invalid", "whose replies take another relay" },
	};
	struct verdict plain = firewall_try(t->info->ruleset, &packet), odd;
	struct line rule = line_format("iifname \"%s\"", packet.in);

	packet.oddity = oddity;
	odd = firewall_try(t->info->ruleset, &packet);
	if (!odd.dropped || odd.doubtful || (plain.dropped && plain.chain == odd.chain))
		return;
	if (text_is(odd.chain, "hook", "forward"))
		rule = line_format("%s oifname \"%s\"", rule.s, packet.out);
	finding(t->findings, SEVERITY_WARNING, oddities[oddity].name,
	        cure_for(t, &packet, odd.chain, rule.s).s,
	        "the firewall drops IPv%d packets on %s %s, in %s",
	        ip_is_v4(&packet.source) ? 4 : 6, packet.in, oddities[oddity].what,
	        place_of(odd.chain).s);
}

/* A node with one interface has one way back, unless it relays past an uplink of its own. */
static bool
has_other_ways_back(const struct trial *t, bool v6)
{
	return t->host->iface_count > 1 || t->info->by_tun ||
	       (t->info->routes.has_default[v6] && !is_gateway(t->host, v6));
}

static void
check_data(const struct trial *t, const char *in, const struct ip_addr *node)
{
	const struct test_packet relayed = forwarded(in, in, node, node);

	if (!check_relaying(t, in, node))
		check_oddity(t, relayed, ODDITY_ONE_WAY);
	if (has_other_ways_back(t, !ip_is_v4(node)))
		check_oddity(t, relayed, ODDITY_WAY_BACK);
	check_gateway(t, in, node);
}

/*
 * Masquerading takes an interface's first address. And the kernel forgets such a connection when
 * its route moves to another interface.
 */
static const char *
masquerading_harm(const struct trial *t, bool v6)
{
	const struct ip_addr *first = &t->info->first_address;

	if (!v6 && ip_is_v4(first) && !t->host->address_from_iface &&
	    !prefix_contains(&t->host->router.address, first))
		return "it gets that interface's first address, which is not the mesh's";
	if (t->host->iface_count > 1)
		return "its connections break when their route takes another mesh interface";
	return NULL;
}

static void
check_masquerading(const struct trial *t)
{
	const struct foreign_routes *routes = &t->info->routes;
	const struct router_config *router = &t->host->router;
	const char *out = t->host->iface[0].name;

	for (size_t i = 0; i < routes->count; i++) {
		const struct foreign_route *r = &routes->route[i];
		bool v6 = !ip_is_v4(&r->prefix.addr);
		const struct ip_prefix *mesh = v6 ? &router->ipv6_prefix : &router->address;
		const char *harm = masquerading_harm(t, v6);
		struct netdev_name in = netdev_name(r->ifindex);
		struct test_packet packet = forwarded(in.s, out, &r->prefix.addr, &mesh->addr);

		if (harm == NULL || !r->attached || mesh->len == 0 || strcmp(in.s, out) == 0 ||
		    !firewall_try(t->info->ruleset, &packet).masqueraded)
			continue;
		finding(
		    t->findings, SEVERITY_WARNING, "firewall_masquerade",
		    "put a rule before it with SNAT to this node's address, for the mesh's prefix",
		    "%s is masqueraded on %s, so %s", prefix_text(&r->prefix).s, out, harm);
		return;
	}
}

void
check_firewall(json_t *findings, const struct firewall_info *info,
               const struct host_settings *given)
{
	struct host_settings settings = *given, *host = &settings;
	const struct trial t = { findings, info, host };
	size_t before = json_array_size(findings);

	if (info->legacy)
		finding(findings, SEVERITY_UNKNOWN, "firewall_unread",
		        line_format("check that they allow forwarding, and UDP port %u over IPv6",
		                    host->port)
		            .s,
		        "the rules of iptables-legacy were not checked");
	if (info->ruleset == NULL) {
		finding(findings, SEVERITY_UNKNOWN, "firewall_unread",
		        "install nftables, for its nft command", "the firewall was not checked");
		return;
	}
	replace_carriers(&t, host);
	for (size_t i = 0; i < host->iface_count; i++) {
		const char *iface = host->iface[i].name;

		check_control_packets(&t, iface, DIRECTION_IN);
		check_control_packets(&t, iface, DIRECTION_OUT);
		check_groups(&t, iface, DIRECTION_IN);
		check_groups(&t, iface, DIRECTION_OUT);
		check_data(&t, iface, &host->router.address.addr);
		if (host->router.ipv6_prefix.len > 0)
			check_data(&t, iface, &host->router.ipv6_prefix.addr);
	}
	check_masquerading(&t);
	if (json_array_size(findings) == before)
		finding(findings, SEVERITY_OK, "firewall", NULL,
		        "the firewall lets UDP port %u and forwarded traffic pass", host->port);
}

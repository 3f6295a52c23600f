/* What the running daemon's replies say of it and of its neighbors. */
#include <string.h>

#include "ctl/doctor/internal.h"

#define REJECTED_AGE_MAX 60 /* seconds for which a silent rejected neighbor is still reported */
#define MAC_CURE "give one of them another MAC address; a cloned image may have set it"

static void
check_uplink(json_t *findings, const json_t *status, const json_t *uplink)
{
	bool v6 = text_is(uplink, "family", "ipv6");
	bool announced = true_at(status, v6 ? "is_ipv6_gateway" : "is_gateway");
	const char *family = v6 ? "IPv6" : "IPv4", *iface = text_at(uplink, "interface");

	if (!has(uplink, "interface") && announced)
		finding(findings, SEVERITY_WARNING, "gateway_no_uplink",
		        "check the uplink's cable and its DHCP; with \"gateway_needs_uplink = "
		        "true;\" other gateways take over meanwhile",
		        "this node announces the %s default route, but has none with a carrier",
		        family);
	else if (!has(uplink, "interface"))
		finding(findings, SEVERITY_OK, "uplink", NULL,
		        "this node has no %s uplink, and so is no gateway", family);
	else if (text_is(uplink, "check", "down"))
		finding(findings, SEVERITY_FAULT, "uplink_dead",
		        "check the network beyond it, and that those addresses answer pings; the "
		        "node is a gateway again when one does",
		        "no %s address of uplink_check answers by %s", family, iface);
	else if (!true_at(uplink, "forwarding"))
		finding(findings, SEVERITY_FAULT, "gateway_no_forwarding",
		        line_format("run \"sysctl net/ipv%d/conf/%s/forwarding=1\", and correct "
		                    "the program that set it",
		                    v6 ? 6 : 4, v6 ? "all" : iface)
		            .s,
		        "%s forwarding is off on the uplink %s, so no reply reaches the mesh",
		        family, iface);
	else
		finding(findings, SEVERITY_OK, "uplink", NULL, "the %s uplink is %s%s", family,
		        iface, text_is(uplink, "check", "up") ? ", and its check is answered" : "");
}

static void
check_announcement(json_t *findings, const json_t *status)
{
	const json_t *uplink;
	size_t i;

	json_array_foreach (json_object_get(status, "uplinks"), i, uplink)
		check_uplink(findings, status, uplink);
	if (has(status, "refused_by"))
		finding(findings, SEVERITY_FAULT, "announcement_refused",
		        "announce fewer prefixes in the mesh, or drop those of dead nodes with "
		        "\"trailctl forget\"",
		        "%s has no room for this node's prefixes", text_at(status, "refused_by"));
}

void
check_daemon(json_t *findings, const json_t *status, const json_t *routes)
{
	const json_t *item;
	size_t i;

	if (has(status, "address"))
		finding(findings, SEVERITY_OK, "daemon", NULL, "traild %s runs %s as %s",
		        text_at(status, "version"), text_at(status, "engine"),
		        text_at(status, "address"));
	else
		finding(findings, SEVERITY_FAULT, "no_address",
		        "it waits for its interface; unless address is set in traild.conf, that "
		        "needs an IPv4 address too",
		        "traild has no address yet");
	if (true_at(status, "prefix_full"))
		finding(findings, SEVERITY_FAULT, "prefix_full",
		        "give every node a shorter prefix, or stop another node",
		        "another node has %s, and the prefix has no address left for this one",
		        text_at(status, "address"));
	else if (true_at(status, "address_clash"))
		finding(findings, SEVERITY_FAULT, "address_clash",
		        "change the address of one; \"trailctl show nodes\" names both",
		        "another node also has the address %s", text_at(status, "address"));
	if (!true_at(status, "authenticated"))
		finding(findings, SEVERITY_WARNING, "no_auth",
		        "make a key with \"trailctl keygen\", and give it to every node",
		        "packets are not signed: anyone in range can join or disturb the mesh");
	json_array_foreach (json_object_get(status, "interfaces"), i, item)
		if (has(item, "reason"))
			finding(findings, SEVERITY_FAULT, "interface_waiting",
			        "put that right, and traild takes the interface up by itself",
			        "traild waits for %s: %s", text_at(item, "name"),
			        text_at(item, "reason"));
	json_array_foreach (json_object_get(status, "interfaces"), i, item)
		if (has(item, "caveat"))
			finding(findings, SEVERITY_WARNING, "tunnel_limited",
			        text_at(item, "caveat"),
			        "the tunnel %s does not carry all of the mesh's traffic",
			        text_at(item, "name"));
	check_announcement(findings, status);
	json_array_foreach (json_object_get(status, "troubles"), i, item)
		finding(findings, SEVERITY_WARNING, text_at(item, "name"), text_at(item, "cure"),
		        "%s", text_at(item, "text"));
	json_array_foreach (json_object_get(routes, "routes"), i, item) {
		const char *length = strrchr(text_at(item, "destination"), '/');

		/* A node's own uplink is meant to win over the mesh's. */
		if (!has(item, "kernel_trouble") || (length != NULL && strcmp(length, "/0") == 0))
			continue;
		finding(findings, SEVERITY_WARNING, "route_refused",
		        "look for a route or address in its way; \"trailctl show routes\" lists "
		        "all such routes",
		        "the route to %s is not in force: %s", text_at(item, "destination"),
		        text_at(item, "kernel_trouble"));
		break;
	}
}

static void
check_rejected(json_t *findings, const json_t *peer, bool answered)
{
	static const struct {
		const char *cause, *name, *trouble, *cure;
	} causes[] = {
		{ "key", "neighbor_key", "has another key",
		  "copy one key file to both, and run \"trailctl reload\"" },
		{ "engine", "neighbor_engine", "runs another engine",
		  "set the same engine on both, and restart" },
		{ "prefix", "neighbor_prefix", "has another mesh prefix",
		  "give both an address in one prefix, of one length, and restart" },
		{ "version", "neighbor_version", "speaks another version",
		  "upgrade the older of the two" },
		{ "address", "address_clash", "shares an address",
		  "change the address of one, or let both pick theirs" },
		{ "mac", "neighbor_mac", "shares a MAC address", MAC_CURE },
		{ NULL, "neighbor_refused", "cannot be routed with",
		  "compare \"trailctl show config\" on both" },
	};
	size_t i = 0;

	while (causes[i].cause != NULL && strcmp(causes[i].cause, text_at(peer, "cause")) != 0)
		i++;
	finding(findings, answered ? SEVERITY_FAULT : SEVERITY_WARNING, causes[i].name,
	        causes[i].cure, "%s on %s %s (%s; heard %s ago)",
	        text_at(peer, has(peer, "node") ? "node" : "link_local"),
	        text_at(peer, "interface"), causes[i].trouble, text_at(peer, "detail"),
	        duration_at(peer, "last_heard").s);
}

static void
check_mtu(json_t *findings, const json_t *neighbor, const json_t *iface)
{
	double theirs = number_at(neighbor, "mtu"), ours = number_at(iface, "mtu");

	if (theirs != 0 && theirs != ours)
		finding(findings, SEVERITY_WARNING, "neighbor_mtu",
		        line_format("run \"ip link set %s mtu N\" with the same N on both",
		                    text_is(iface, "name", OVERLAY_NAME) ? "TUNNEL"
		                                                         : text_at(iface, "name"))
		            .s,
		        "%s on %s has an MTU of %.0f, and this node %.0f",
		        text_at(neighbor, "node"), text_at(iface, "name"), theirs, ours);
}

static bool
answers_on(const json_t *peer, const char *iface, double since)
{
	return text_is(peer, "interface", iface) && number_at(peer, "last_heard") <= since &&
	       (text_is(peer, "state", "up") || text_is(peer, "state", "suspect"));
}

static void
check_link(json_t *findings, const json_t *peer)
{
	const char *node = text_at(peer, "node"), *iface = text_at(peer, "interface");

	if (true_at(peer, "one_way"))
		finding(findings, SEVERITY_WARNING, "link_one_way",
		        "compare the two nodes' antennas, transmit power and firewalls",
		        "%s on %s is heard, but does not hear this node (heard %s ago)", node,
		        iface, duration_at(peer, "last_heard").s);
	if (has(peer, "dropped_size"))
		finding(findings, SEVERITY_WARNING, "link_mtu",
		        "find what lies between the two, or give both a smaller MTU; until then "
		        "routes over it have an MTU of 1280",
		        "the link to %s on %s drops packets of %.0f bytes", node, iface,
		        number_at(peer, "dropped_size"));
}

/* The daemon itself finds those that share their link-local address too. */
static void
check_mac(json_t *findings, const json_t *peers, size_t index, double since)
{
	const json_t *peer = json_array_get(peers, index);
	const char *mac = text_at(peer, "mac"), *iface = text_at(peer, "interface");

	/* A tunnel has no MAC addresses. */
	for (size_t i = 0; i < index && strspn(mac, "0:") < strlen(mac); i++) {
		const json_t *other = json_array_get(peers, i);

		if (answers_on(other, iface, since) && text_is(other, "mac", mac))
			finding(findings, SEVERITY_FAULT, "neighbor_mac", MAC_CURE,
			        "%s and %s on %s both have the MAC address %s",
			        text_at(other, "node"), text_at(peer, "node"), iface, mac);
	}
}

static void
check_neighbors_on(json_t *findings, const json_t *iface, const json_t *neighbors, double since)
{
	const char *name = text_at(iface, "name");
	size_t answered = 0, rejected = 0, i;
	const json_t *peer;

	json_array_foreach (json_object_get(neighbors, "neighbors"), i, peer) {
		if (text_is(peer, "interface", name))
			check_link(findings, peer);
		if (!answers_on(peer, name, since))
			continue;
		check_mac(findings, json_object_get(neighbors, "neighbors"), i, since);
		answered++;
		check_mtu(findings, peer, iface);
	}
	json_array_foreach (json_object_get(neighbors, "strangers"), i, peer) {
		if (!text_is(peer, "interface", name) ||
		    number_at(peer, "last_heard") > REJECTED_AGE_MAX)
			continue;
		rejected += number_at(peer, "last_heard") <= since;
		check_rejected(findings, peer, number_at(peer, "last_heard") <= since);
	}
	if (answered > 0)
		finding(findings, SEVERITY_OK, "neighbors", NULL, "%zu neighbor%s on %s", answered,
		        answered == 1 ? " answers" : "s answer", name);
	else if (rejected == 0)
		finding(findings, SEVERITY_FAULT, "no_neighbors",
		        "check that another node is in range and runs traild, with the same cell, "
		        "channel and port; run the doctor there too",
		        "no neighbor answers on %s", name);
}

void
check_neighbors(json_t *findings, const json_t *status, const json_t *neighbors, double since)
{
	const json_t *iface;
	size_t i;

	json_array_foreach (json_object_get(status, "interfaces"), i, iface)
		if (text_is(iface, "state", "up") && !has(iface, "overlay"))
			check_neighbors_on(findings, iface, neighbors, since);
}

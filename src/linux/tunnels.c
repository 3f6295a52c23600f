/*
 * Settles how a mesh interface that is a tunnel can be used: directly, or under the overlay.
 *
 * An IP tunnel with one far end is a link as it is, if it carries IPv6 for the control packets.
 * WireGuard, however, picks the peer by a packet's destination and admits the packet by its source.
 * So it is such a link only if one peer is allowed all addresses. Other tunnels carry the overlay
 * (overlay.c), which needs an IPv4 address at each end.
 */
#include "linux/internal.h"

#define DIRECT_PATIENCE SEC(1)

struct peer_counts {
	size_t all, stranded;
	size_t barred;     /* of all tunnels */
	size_t addressed;  /* the overlay can be sent to them */
	bool mesh, others; /* one is allowed all of the mesh's packets; also those of any network */
};

static bool
allows(const struct host *host, const struct tunnel_peer *peer, unsigned v4, unsigned v6)
{
	unsigned needed = ALLOWS_CONTROL | v4 | (host_has_ipv6(host) ? v6 : 0);

	return (peer->allows & needed) == needed;
}

/* The overlay learns of a peer from its packets, so it must drop those of one that is stranded. */
static bool
is_barred(const struct tunnel_peer *peer)
{
	return peer->stranded && !ip_unspecified(&peer->inner);
}

static struct peer_counts
count_peers(const struct host *host, uint32_t ifindex)
{
	struct peer_counts counts = { 0 };
	const struct tunnel_peer *peer;

	PEER_FOREACH (&host->peers.list, peer) {
		counts.barred += is_barred(peer);
		if (peer->ifindex != ifindex)
			continue;
		counts.all++;
		counts.stranded += peer->stranded;
		if (peer->stranded)
			continue;
		counts.addressed += !ip_unspecified(&peer->inner);
		counts.mesh |= allows(host, peer, ALLOWS_MESH4, ALLOWS_MESH6);
		counts.others |= allows(host, peer, ALLOWS_ALL4, ALLOWS_ALL6);
	}
	return counts;
}

static bool
direct_use_has_failed(struct host *host, struct tunnel *tunnel)
{
	usec left;

	if (tunnel->has_neighbor)
		return false;
	if (tunnel->direct_since == 0)
		tunnel->direct_since = host_now();
	left = tunnel->direct_since + DIRECT_PATIENCE - host_now();
	if (left > 0)
		reconcile_in(host, left);
	return left <= 0 || host->overlay.dev.ifindex != 0;
}

static bool
carries_control(const struct netdev *dev)
{
	return !dev->ipv4_only && dev->mtu >= IPV6_MTU_MIN;
}

static const char *
judge_wireguard(struct host *host, struct iface *iface, const struct peer_counts *peers,
                const char **caveat)
{
	struct tunnel *tunnel = &iface->tunnel;
	size_t usable = peers->all - peers->stranded;

	tunnel->direct =
	    carries_control(&iface->dev) && peers->mesh && (peers->others || peers->addressed == 0);
	/* A spoke that allows its hub all addresses takes it for a lone far end, and so tries both.
	 */
	tunnel->carrier = peers->addressed > 0 &&
	                  (!tunnel->direct || usable > 1 || direct_use_has_failed(host, tunnel));
	if (usable == 0)
		return "it has no peer";
	if (!tunnel->direct && !tunnel->carrier)
		return peers->mesh
		           ? "its MTU is below 1280; raise it, or give each end an IPv4 address "
		             "outside the mesh's prefix"
		           : "its AllowedIPs keep the mesh out; allow one peer 0.0.0.0/0 and ::/0, "
		             "or give each end an IPv4 address outside the mesh's prefix";
	if (usable > peers->addressed + tunnel->direct)
		*caveat = "some peers are left out; give each end an IPv4 address outside the "
		          "mesh's prefix, and list it in AllowedIPs";
	else if (tunnel->direct && !peers->others)
		*caveat = "its AllowedIPs drop traffic of announced networks; allow the peer "
		          "0.0.0.0/0 and ::/0";
	return NULL;
}

static const char *
judge_point_to_point(struct host *host, struct iface *iface, const char **caveat)
{
	struct tunnel *tunnel = &iface->tunnel;

	tunnel->direct = carries_control(&iface->dev);
	tunnel->carrier = !tunnel->direct && tunnel->own.len != 0;
	if (!tunnel->direct && !tunnel->carrier)
		return "it carries no IPv6, or its MTU is below 1280; give each end an IPv4 "
		       "address outside the mesh's prefix";
	if (tunnel->source == PEERS_DENIED && direct_use_has_failed(host, tunnel))
		*caveat = "traild may not ask for its peers in /run/wireguard, and so needs a "
		          "single one that is allowed 0.0.0.0/0 and ::/0; or use the kernel's "
		          "WireGuard, or give traild CAP_DAC_OVERRIDE";
	return NULL;
}

const char *
tunnel_judge(struct host *host, struct iface *iface)
{
	const struct peer_counts peers = count_peers(host, iface->dev.ifindex);
	struct tunnel *tunnel = &iface->tunnel;
	const char *fault = NULL, *caveat = NULL;

	tunnel->direct = true;
	tunnel->carrier = false;
	if (peers.stranded > 0 && (peers.stranded == peers.all || peers.barred > BARRED_MAX ||
	                           tunnel->source != PEERS_OF_WIREGUARD))
		fault = "only the mesh leads to its far end, so it would be routed into itself; "
		        "give this node a route of its own there";
	else if (tunnel->source == PEERS_OF_WIREGUARD)
		fault = judge_wireguard(host, iface, &peers, &caveat);
	else if (iface->dev.raw_ip)
		fault = judge_point_to_point(host, iface, &caveat);
	if (fault == NULL && !tunnel->direct)
		fault = host->overlay.trouble;
	if (fault == NULL && peers.stranded > 0)
		caveat = "only the mesh leads to some of its peers, which are left out; give this "
		         "node a route of its own to them";
	if (caveat != NULL && caveat != tunnel->caveat)
		host_log(host, EVENT_WARNING, "tunnel_limited", "%s: %s", iface->wanted.name,
		         caveat);
	tunnel->caveat = caveat;
	return fault;
}

void
tunnels_plan_rules(const struct host *host, struct tunnel_plan *plan)
{
	const struct tunnel_peer *peer;
	size_t barred = 0;

	plan->has_overlay = host->overlay.dev.ifindex != 0;
	plan->note_callers = host->peers.list.untold;
	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		const struct iface *iface = &host->iface[slot];

		plan->raw_ip[slot] = iface->dev.raw_ip;
		plan->carrier[slot] = iface->tunnel.carrier;
		plan->has_overlay |= iface->tunnel.carrier;
	}
	PEER_FOREACH (&host->peers.list, peer) {
		if (is_barred(peer) && barred < BARRED_MAX)
			plan->barred[barred++] = htonl(ip_low32(&peer->inner));
	}
}

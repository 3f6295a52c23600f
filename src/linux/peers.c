/*
 * Learns who is at the far ends of tunnels. They come, go and roam with no notification.
 *
 * A mesh interface may be stacked on a tunnel, so then the machine's other tunnels count too. A
 * program such as OpenVPN does not tell its far end, which is then one of this node's callers:
 * the hosts whose packets arrive from outside the mesh.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "linux/internal.h"
#include "linux/netlink/tunnel.h"

#define READ_PERIOD SEC(2)
#define PEERS_MAX 1024
#define SUBNET_LEN_MAX 31

/* How surely an address inside the tunnel leads to a peer's own kernel, from worst to best. */
enum inner_rank {
	INNER_NONE,
	INNER_GUESSED_SUBNET, /* this end has a /32 */
	INNER_ANY_HOST,
	INNER_SUBNET,
	INNER_SUBNET_HOST,
};

struct reading {
	struct host *host;
	struct peer_list found;
	uint32_t ifindex;         /* of the tunnel that is being read; zero for the callers */
	struct ip_prefix own;     /* its address, or of length zero */
	struct tunnel_peer *peer; /* the latest, or NULL if there was no room for it */
	enum inner_rank rank;     /* of its inner address */
	bool starved;
};

static bool
in_mesh(const struct host *host, const struct ip_addr *addr)
{
	const struct ip_prefix *mesh = &host->settings.router.address;

	return mesh->len != 0 && prefix_contains(mesh, addr);
}

static unsigned
allowance(const struct host *host, const struct ip_prefix *allowed)
{
	const struct router_config *config = &host->settings.router;
	bool v4 = ip_is_v4(&allowed->addr);
	unsigned allows = prefix_contains(allowed, &CONTROL_GROUP) ? ALLOWS_CONTROL : 0;

	if (allowed->len == 0)
		return allows | (v4 ? ALLOWS_ALL4 | ALLOWS_MESH4 : ALLOWS_ALL6 | ALLOWS_MESH6);
	if (prefix_within(v4 ? &config->address : &config->ipv6_prefix, allowed))
		allows |= v4 ? ALLOWS_MESH4 : ALLOWS_MESH6;
	return allows;
}

/* A spoke is not told its hub's address, but a broadcast address leads there too. */
static struct ip_addr
subnet_peer(const struct ip_addr *own, unsigned len)
{
	uint32_t self = ip_low32(own);

	return ip_from_v4(len == SUBNET_LEN_MAX ? self ^ 1 : self | UINT32_MAX >> len);
}

static void
consider_inner(struct reading *r, const struct ip_prefix *allowed)
{
	struct ip_addr addr = allowed->addr;
	enum inner_rank rank = INNER_NONE;

	if (r->own.len == 0 || !ip_is_v4(&addr))
		return;
	if (allowed->len <= SUBNET_LEN_MAX) {
		bool guess = r->own.len > SUBNET_LEN_MAX;

		addr = subnet_peer(&r->own.addr, guess ? allowed->len : r->own.len);
		if (prefix_contains(allowed, &addr))
			rank = guess ? INNER_GUESSED_SUBNET : INNER_SUBNET;
	} else if (!in_mesh(r->host, &addr)) {
		rank = prefix_contains(&r->own, &addr) ? INNER_SUBNET_HOST : INNER_ANY_HOST;
	}
	if (rank > r->rank) {
		r->rank = rank;
		r->peer->inner = addr;
	}
}

static void
add_peer(struct reading *r, const struct tunnel_peer *peer)
{
	struct peer_list *list = &r->found;
	struct tunnel_peer *grown;

	r->peer = NULL;
	r->rank = INNER_NONE;
	if (list->count == PEERS_MAX)
		return;
	if ((grown = reallocarray(list->item, list->count + 1, sizeof(*grown))) == NULL) {
		r->starved = true;
		return;
	}
	list->item = grown;
	r->peer = &grown[list->count++];
	*r->peer = *peer;
}

static void
take_field(void *arg, enum peer_field field, const struct ip_prefix *value)
{
	struct reading *r = arg;

	if (field == PEER_BEGINS) {
		add_peer(r, &(struct tunnel_peer){ .ifindex = r->ifindex });
	} else if (r->peer != NULL && field == PEER_ALLOWED) {
		r->peer->allows |= allowance(r->host, value);
		consider_inner(r, value);
	} else if (r->peer != NULL && ip_routable(&value->addr)) {
		r->peer->endpoint = value->addr;
	}
}

static void
add_endpoint(struct reading *r, const struct ip_addr *addr)
{
	const struct ip_prefix endpoint = prefix_of_host(addr);
	const struct tunnel_peer *peer;

	PEER_FOREACH (&r->found, peer) {
		if (peer->ifindex == r->ifindex && ip_equal(&peer->endpoint, addr))
			return;
	}
	take_field(r, PEER_BEGINS, NULL);
	take_field(r, PEER_ENDPOINT, &endpoint);
}

static void
take_remote(void *reading, const struct vxlan_remote *remote)
{
	add_endpoint(reading, &remote->addr);
}

static int
ask_tunnel(struct reading *r, const struct netdev *dev, uint32_t *mark)
{
	const struct peer_visitor visitor = { take_field, r };

	switch (dev->tunnel) {
	case TUNNEL_VXLAN:
		return vxlan_remotes(&r->host->requests, dev->ifindex, take_remote, r);
	case TUNNEL_WIREGUARD:
		return wireguard_read_kernel(dev->ifindex, &visitor, mark);
	case TUNNEL_PROGRAM:
		return wireguard_read_program(dev->name, &visitor, mark);
	default:
		add_endpoint(r, &dev->remote);
		return 0;
	}
}

/* If the tunnel fails to answer, its last answer serves. */
static void
read_tunnel(struct reading *r, const struct netdev *dev, struct tunnel *tunnel)
{
	const size_t first = r->found.count;
	const struct tunnel_peer *known;
	uint32_t mark = 0;
	int error;

	r->ifindex = dev->ifindex;
	r->own = tunnel->own;
	r->peer = NULL;
	error = ask_tunnel(r, dev, &mark);
	for (size_t i = first; i < r->found.count; i++)
		r->found.item[i].mark = mark;
	if (error == 0) {
		tunnel->source = dev->tunnel == TUNNEL_WIREGUARD || dev->tunnel == TUNNEL_PROGRAM
		                     ? PEERS_OF_WIREGUARD
		                     : PEERS_OF_DEVICE;
	} else if (error == -ENOENT || error == -EACCES) {
		tunnel->source = error == -ENOENT ? PEERS_UNTOLD : PEERS_DENIED;
	} else {
		r->found.count = first;
		PEER_FOREACH (&r->host->peers.list, known) {
			if (known->ifindex == dev->ifindex)
				add_peer(r, known);
		}
	}
	r->found.untold |= tunnel->source == PEERS_UNTOLD || tunnel->source == PEERS_DENIED;
}

static void
take_caller(void *arg, const struct ip_addr *addr)
{
	struct reading *r = arg;

	if (host_announced_len(r->host, addr) > 0)
		add_endpoint(r, addr);
}

/* A tunnel may be idle for longer than the ruleset remembers, so a caller stays while at risk. */
static void
read_callers(struct reading *r)
{
	const struct tunnel_peer *known;

	r->ifindex = 0;
	PEER_FOREACH (&r->host->peers.list, known) {
		if (known->ifindex == 0)
			take_caller(r, &known->endpoint);
	}
	if (r->host->announced_routes != NULL)
		callers_read(&r->host->ruleset, take_caller, r);
}

static bool
is_tunnel(const struct host *host, const struct netdev *dev)
{
	return dev->tunnel != TUNNEL_NONE && dev->up && dev->ifindex != host->overlay.dev.ifindex &&
	       strcmp(dev->name, TUN_NAME) != 0;
}

static int
read_all(struct host *host, struct peer_list *list)
{
	struct reading r = { .host = host };

	host->peers.read_at = host_now();
	for (struct iface *iface = host->iface; iface < host->iface + IFACES_MAX; iface++) {
		if (is_tunnel(host, &iface->dev))
			read_tunnel(&r, &iface->dev, &iface->tunnel);
	}
	for (size_t i = 0; i < host->peers.other_count; i++)
		read_tunnel(&r, &host->peers.other[i], &(struct tunnel){ 0 });
	if (r.found.untold)
		read_callers(&r);
	if (r.starved) {
		free(r.found.item);
		return -ENOMEM;
	}
	*list = r.found;
	return 0;
}

static void
take_own_address(void *arg, const struct notification *n)
{
	struct host *host = arg;
	const struct ip_addr *addr = &n->object.key.prefix.addr;
	unsigned slot = host_find_slot(host, n->object.key.ifindex);

	if (slot < IFACES_MAX && host->iface[slot].tunnel.own.len == 0 && ip_is_v4(addr) &&
	    !in_mesh(host, addr))
		host->iface[slot].tunnel.own = (struct ip_prefix){ *addr, n->object.address_len };
}

static void
take_other_tunnel(void *arg, const struct netdev *dev)
{
	struct host *host = arg;
	struct peers *peers = &host->peers;

	if (is_tunnel(host, dev) && host_find_slot(host, dev->ifindex) == IFACES_MAX &&
	    peers->other_count < COUNT_OF(peers->other))
		peers->other[peers->other_count++] = *dev;
}

int
peers_read(struct host *host)
{
	struct peers *peers = &host->peers;
	struct tunnel_peer *old = peers->list.item;
	int error = 0;

	peers->watched = false;
	peers->other_count = 0;
	for (struct iface *iface = host->iface; iface < host->iface + IFACES_MAX; iface++) {
		peers->watched |=
		    iface->dev.stacked && iface->dev.ifindex != host->overlay.dev.ifindex;
		iface->tunnel.own.len = 0;
	}
	if (peers->watched)
		error = object_dump(&host->requests, OBJECT_ADDRESS, take_own_address, host);
	if (peers->watched && error == 0)
		error = netdev_each(&host->requests, take_other_tunnel, host);
	if (error == 0 && (error = read_all(host, &peers->list)) == 0)
		free(old);
	return error;
}

/* wireguard-go lists its peers in a new order each time. */
static bool
has_peer(const struct peer_list *list, const struct tunnel_peer *wanted)
{
	const struct tunnel_peer *peer;

	PEER_FOREACH (list, peer) {
		if (peer->ifindex == wanted->ifindex && peer->mark == wanted->mark &&
		    peer->allows == wanted->allows && ip_equal(&peer->inner, &wanted->inner) &&
		    ip_equal(&peer->endpoint, &wanted->endpoint))
			return true;
	}
	return false;
}

void
peers_poll(struct host *host)
{
	const struct peer_list *known = &host->peers.list;
	struct peer_list fresh;
	bool changed;

	if (!host->peers.watched || host_now() - host->peers.read_at < READ_PERIOD ||
	    read_all(host, &fresh) != 0)
		return;
	changed = fresh.count != known->count || fresh.untold != known->untold;
	for (size_t i = 0; i < fresh.count && !changed; i++)
		changed = !has_peer(known, &fresh.item[i]);
	free(fresh.item);
	if (changed)
		reconcile_soon(host);
}

/* What other programs' routes mean for the mesh: an uplink, a clash, or a way past traild. */
#include "linux/internal.h"

static bool
is_on_mesh_iface(const struct host *host, const struct foreign_route *route)
{
	return host_find_slot(host, route->ifindex) < IFACES_MAX;
}

/*
 * A host that finds no DHCP server gives itself a 169.254 address, and often a default route. One
 * with a gateway of that kind can be real, as behind a phone, but not on a mesh interface.
 */
int
others_read(struct host *host)
{
	const struct foreign_route *way = &host->foreign.way_out[0];
	int error = foreign_read(&host->requests, &host->foreign);

	host->foreign.dead_end =
	    ip_link_scoped(&way->source) &&
	    (ip_unspecified(&way->via) ||
	     (ip_is_v4(&way->via) && ip_link_scoped(&way->via) && is_on_mesh_iface(host, way)));
	return error;
}

/* A mesh interface can be an uplink too, but not by a route to another router of the mesh. */
const struct foreign_route *
others_uplink(const struct host *host, bool v6)
{
	const struct foreign_route *way = &host->foreign.way_out[v6];

	if (way->ifindex == 0 || (!v6 && host->foreign.dead_end))
		return NULL;
	if (is_on_mesh_iface(host, way) && (way->learned || host_in_mesh(host, &way->via)))
		return NULL;
	return way;
}


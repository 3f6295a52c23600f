/* This folder's hooks and TLVs. */
#include "core/multicast/internal.h"

#define NEWCOMER_TIME QUERY_PERIOD /* after which it has heard every query anyway */

DEFINE_TLV_CHECK(cast)

/* False for one to ignore. Otherwise it has used up a hop. */
static bool
cast_arrives(struct link *link, struct reader body, struct cast *cast)
{
	struct router *r = link->router;

	cast_read(body, cast);
	cast->age = (uint16_t)LESSER(cast->age + link->waited / CAST_AGE_UNIT, UINT16_MAX);
	if (!core_is_node(r, cast->origin) || cast->hops_left == 0 ||
	    cast_is_stale(r, cast_birth(r, cast)))
		return false;
	multicast_peer(link)->takes_part |= cast->kind != CAST_REPORT; /* which any may send */
	cast->hops_left = (uint8_t)(LESSER(cast->hops_left, core_hop_limit(r)) - 1);
	return true;
}

/* What is older than this run may have been delivered by the last. */
static void
take(struct router *r, const struct cast *cast, bool named)
{
	struct membership_report report;

	if (cast->origin == r->self || cast_birth(r, cast) < r->started ||
	    !seen_first(r, cast, SEEN_TAKEN))
		return;
	if (cast->kind != CAST_PACKET) /* a search for it is about to begin */
		SERVICES_CALL(r, node_answered, cast->origin);
	if (cast->kind == CAST_PACKET)
		member_packet_heard(r, cast, named);
	else if (cast->kind == CAST_QUERY)
		member_query_heard(r, cast->origin, cast->body);
	else if (cast->kind == CAST_SOLICIT)
		streams_query_again(r);
	else if (cast->kind == CAST_REPORT && membership_report_read(cast->body, &report) &&
	         report.sender == r->self)
		stream_report_heard(r, cast->origin, &report);
}

static void
flood_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct cast cast;

	if (!cast_arrives(link, body, &cast))
		return;
	if (takes_part(r)) {
		flood_heard(link, &cast);
		take(r, &cast, false);
	} else if (cast.kind == CAST_QUERY && cast.origin != r->self &&
	           seen_first(r, &cast, SEEN_TAKEN)) {
		member_decline(r, cast.origin, cast.body);
	}
}

static void
xcast_receive(struct link *link, struct reader body)
{
	struct cast cast;

	if (!takes_part(link->router) || !cast_arrives(link, body, &cast))
		return;
	xcast_heard(link, &cast);
	if (node_set_has(cast.set, link->router->self))
		take(link->router, &cast, true);
}

static void
hello_fill(const struct router *r, struct hello *hello)
{
	hello->multicast = takes_part(r);
	hello->newcomer = hello->multicast &&
	                  r->now - GREATER(multicast_of(r)->since, r->silent_until) < NEWCOMER_TIME;
}

static void
hello_heard(struct link *link, const struct hello *hello)
{
	struct multicast_peer *peer = multicast_peer(link);

	peer->takes_part = hello->multicast;
	if (hello->newcomer && !peer->welcomed) {
		streams_query_again(link->router);
		member_solicit(link->router);
	}
	peer->welcomed = hello->newcomer;
}

static void
link_up(struct link *link, bool first)
{
	multicast_peer(link)->welcomed = false;
	if (first && core_neighbor_count(link->router) == 1)
		streams_query_again(link->router);
}

/* A round of duplicate address detection follows when two meshes meet. */
static void
members_known(struct router *r, const struct members *members)
{
	(void)members;
	streams_query_again(r);
}

static void
start(struct router *r)
{
	multicast_of(r)->announced = takes_part(r);
	xcast_init(r);
	streams_init(r);
	members_init(r);
}

static void
forget_all(struct router *r)
{
	floods_clear(r);
	parcels_expire(r, true);
	streams_expire(r, NEVER);
	members_expire(r, NEVER);
	seen_expire(r, NEVER);
}

static void
reconfigure(struct router *r)
{
	if (multicast_of(r)->announced == takes_part(r))
		return;
	multicast_of(r)->announced = takes_part(r);
	multicast_of(r)->since = r->now;
	forget_all(r);
	hellos_restart(r);
}

static bool
sweep(struct router *r)
{
	usec then = r->now - STREAM_MEMORY;
	bool more = parcels_expire(r, false);

	more |= streams_expire(r, then);
	more |= members_expire(r, then);
	return seen_expire(r, then - udp_age_limit(r)) || more;
}

/* It keeps what it has seen, since its programs have had that. */
static void
disconnect(struct router *r)
{
	floods_clear(r);
	parcels_expire(r, true);
	streams_expire(r, NEVER);
}

void
router_groups(const struct router *r, usec now, void (*visit)(void *, const struct group_view *),
              void *arg)
{
	streams_view(r, now, visit, arg);
	members_view(r, now, visit, arg);
}

static const struct tlv_handler handlers[] = {
	{ TLV_FLOOD, SCOPE_ROUTING, cast_check, flood_receive },
	{ TLV_XCAST, SCOPE_ROUTING, cast_check, xcast_receive },
};

static const struct tlv_provider tlv_provider = {
	.handlers = handlers,
	.handler_count = COUNT_OF(handlers),
	.hello_fill = hello_fill,
	.hello_heard = hello_heard,
};

static const struct link_listener link_listener = {
	.up = link_up,
	.heard = flood_link_heard,
	.down = xcast_link_down,
	.proved = xcast_link_proved,
};

const struct service multicast_service = {
	.size = sizeof(struct multicast),
	.link_size = sizeof(struct multicast_peer),
	.link_listener = &link_listener,
	.tlv_provider = &tlv_provider,
	.start = start,
	.stop = forget_all,
	.reconfigure = reconfigure,
	.sweep = sweep,
	.disconnect = disconnect,
	.members_known = members_known,
	.route_found = xcast_route_found,
};

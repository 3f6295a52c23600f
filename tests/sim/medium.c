/* Who hears whom, and how frames get across. */
#include "world.h"

#define ECHO_SIZE 52 /* IPv6, ICMPv6 and the token */

struct echo {
	struct link_peer sender; /* as the receiver sees it */
	uint32_t token;
	size_t size;
};

struct sim_medium *
sim_medium(struct sim *sim)
{
	return &sim->medium;
}

void
sim_link_one_way(struct sim *sim, unsigned from, unsigned to, struct sim_link link)
{
	struct node *node = node_at(sim, from);
	struct edge fresh = { node_at(sim, to), link };

	TRACE(sim, node, "link to %u is up, losing %.0f%%", to, link.loss * 100);
	sim_iface(sim, from, link.from_iface);
	sim_iface(sim, to, link.to_iface);
	for (size_t i = 0; i < node->edges.count; i++) {
		struct edge *edge = &node->edges.item[i];

		if (edge->to == fresh.to && edge->link.from_iface == link.from_iface &&
		    edge->link.to_iface == link.to_iface) {
			*edge = fresh;
			return;
		}
	}
	*APPEND(node->edges) = fresh;
}

void
sim_link_lossy(struct sim *sim, unsigned a, unsigned b, double loss)
{
	sim_link_one_way(sim, a, b, (struct sim_link){ .loss = loss });
	sim_link_one_way(sim, b, a, (struct sim_link){ .loss = loss });
}

void
sim_link(struct sim *sim, unsigned a, unsigned b)
{
	sim_link_lossy(sim, a, b, 0);
}

void
sim_link_ifaces(struct sim *sim, unsigned a, unsigned a_iface, unsigned b, unsigned b_iface)
{
	sim_link_one_way(sim, a, b,
	                 (struct sim_link){ .from_iface = a_iface, .to_iface = b_iface });
	sim_link_one_way(sim, b, a,
	                 (struct sim_link){ .from_iface = b_iface, .to_iface = a_iface });
}

void
sim_cut_one_way(struct sim *sim, unsigned from, unsigned to)
{
	struct node *node = node_at(sim, from);

	for (size_t i = node->edges.count; i-- > 0;) {
		if (node->edges.item[i].to->index == to) {
			TRACE(sim, node, "link to %u is cut", to);
			node->edges.item[i] = node->edges.item[--node->edges.count];
		}
	}
}

void
sim_cut(struct sim *sim, unsigned a, unsigned b)
{
	sim_cut_one_way(sim, a, b);
	sim_cut_one_way(sim, b, a);
}

void
sim_set_side(struct sim *sim, unsigned index, unsigned side)
{
	struct node *node = node_at(sim, index);

	if (node->side != side)
		TRACE(sim, node, "is on side %u", side);
	node->side = side;
}

static bool
carries(const struct node *from, const struct edge *edge)
{
	return from->side == edge->to->side && port_is_up(from, edge->link.from_iface) &&
	       port_is_up(edge->to, edge->link.to_iface);
}

static const struct edge *
reverse_of(const struct node *from, const struct edge *edge)
{
	for (size_t i = 0; i < edge->to->edges.count; i++) {
		const struct edge *back = &edge->to->edges.item[i];

		if (back->to == from && back->link.from_iface == edge->link.to_iface &&
		    back->link.to_iface == edge->link.from_iface)
			return back;
	}
	return NULL;
}

bool
sim_hears(const struct sim *sim, unsigned from, unsigned to)
{
	const struct node *node = node_at(sim, from);

	for (size_t i = 0; i < node->edges.count; i++)
		if (node->edges.item[i].to->index == to)
			return true;
	return false;
}

static bool
is_usable(const struct node *from, const struct edge *edge, double max_loss)
{
	const struct edge *back = reverse_of(from, edge);

	return edge->to->router != NULL && carries(from, edge) && back != NULL &&
	       edge->link.loss < max_loss && back->link.loss < max_loss;
}

unsigned
sim_distance(struct sim *sim, unsigned a, unsigned b, double max_loss)
{
	struct node *last = node_at(sim, a);

	if (last->router == NULL)
		return SIM_NOBODY;
	last->visit = ++sim->visit;
	last->depth = 0;
	last->queued_next = NULL;
	for (struct node *node = last; node != NULL; node = node->queued_next) {
		if (node->index == b)
			return node->depth;
		for (size_t i = 0; i < node->edges.count; i++) {
			const struct edge *edge = &node->edges.item[i];

			if (edge->to->visit == sim->visit || !is_usable(node, edge, max_loss))
				continue;
			last = last->queued_next = edge->to;
			last->visit = sim->visit;
			last->depth = node->depth + 1;
			last->queued_next = NULL;
		}
	}
	return SIM_NOBODY;
}

bool
sim_connected(struct sim *sim, unsigned a, unsigned b)
{
	return sim_distance(sim, a, b, 1) != SIM_NOBODY;
}

static const struct iface_config *
far_end(const struct edge *edge)
{
	return &edge->to->port[edge->link.to_iface].iface.config;
}

const struct edge *
edge_to_peer(const struct node *node, const struct link_peer *peer)
{
	for (size_t i = 0; i < node->edges.count; i++) {
		const struct edge *edge = &node->edges.item[i];

		if (edge->link.from_iface == peer->iface &&
		    memcmp(&far_end(edge)->mac, &peer->mac, sizeof(peer->mac)) == 0)
			return edge;
	}
	return NULL;
}

static bool
gets_through(struct sim *sim, const struct edge *edge)
{
	return edge != NULL && !rng_chance(&sim->noise, edge->link.loss) &&
	       !rng_chance(&sim->noise, sim->medium.loss);
}

/* A frame can arrive and still count as failed, when its acknowledgements are lost. */
enum sim_fate
medium_unicast(struct node *node, const struct link_peer *peer, size_t len,
               const struct edge **over)
{
	struct sim *sim = node->sim;
	const struct edge *edge = edge_to_peer(node, peer);
	bool has_driver = node->port[peer->iface].iface.driver != SIM_DRIVER_NONE;
	bool arrived = false, acknowledged = false;
	unsigned tries = 0;

	if (edge != NULL && (!carries(node, edge) || (edge->link.mtu != 0 && len > edge->link.mtu)))
		edge = NULL;
	for (; tries < driver_tries(node, peer->iface) && !acknowledged; tries++) {
		if (gets_through(sim, edge)) {
			arrived = true;
			acknowledged = !has_driver || gets_through(sim, reverse_of(node, edge));
		}
	}
	if (has_driver)
		driver_sent(node, peer, tries, acknowledged);
	*over = edge;
	if (!arrived)
		return edge == NULL ? SIM_DEAD_LINK : SIM_LOSSY_LINK;
	return len > far_end(edge)->mtu ? SIM_TOO_BIG : SIM_IN_FLIGHT;
}

usec
medium_arrival(struct sim *sim, const struct edge *edge)
{
	return sim->now + sim->medium.delay + edge->link.delay +
	       rng_below(&sim->noise, (uint32_t)sim->medium.jitter);
}

void
medium_count(struct node *node, size_t len)
{
	node->stats.frames++;
	node->stats.bytes += len;
	node->sim->stats.frames++;
	node->sim->stats.bytes += len;
}

static void
store_frame(struct stored_frame *stored, const struct sim_frame *frame)
{
	stored->frame = *frame;
	stored->frame.bytes = memcpy(stored->bytes, frame->bytes, frame->len);
}

/* To the byte, so that ASan sees a router that reads past the end. */
static size_t
stored_size(const struct sim_frame *frame)
{
	return offsetof(struct stored_frame, bytes) + frame->len;
}

void
sim_inject(struct sim *sim, const struct sim_frame *frame)
{
	struct node *node = node_at(sim, frame->to);

	if (node->router == NULL || !port_is_up(node, frame->iface))
		return;
	router_receive(router_enter(node), frame->iface, &frame->source, &frame->destination,
	               frame->bytes, frame->len, sim->now);
	router_return(node);
}

static void
arrive(struct sim *sim, struct node *node, void *payload)
{
	const struct stored_frame *stored = payload;
	const struct sim_frame *frame = &stored->frame;
	enum sim_verdict verdict = SIM_PASS;

	if (node->stalled != NULL) {
		struct stored_frame *later =
		    schedule(sim, node->resumes, arrive, node, stored_size(frame));

		memcpy(later, stored, offsetof(struct stored_frame, bytes));
		store_frame(later, frame);
		return;
	}
	driver_heard(node, frame->iface, &stored->sender, stored->signal_dbm);
	if (sim->hooks.filter != NULL)
		verdict = sim->hooks.filter(sim->hooks.arg, frame);
	if (verdict == SIM_PASS) {
		sim_inject(sim, frame);
		return;
	}
	TRACE(sim, node, "the test %s a packet from %u", verdict == SIM_HOLD ? "holds" : "drops",
	      frame->from);
	if (verdict == SIM_HOLD) {
		*APPEND(sim->held) = payload;
		sim->payload = NULL;
	}
}

const struct sim_frame *
sim_held(const struct sim *sim, size_t index)
{
	return index < sim->held.count ? &sim->held.item[index]->frame : NULL;
}

void
sim_drop_held(struct sim *sim, size_t index)
{
	sim_check(sim, index < sim->held.count, "no frame %zu is held", index);
	free(sim->held.item[index]);
	for (sim->held.count--; index < sim->held.count; index++)
		sim->held.item[index] = sim->held.item[index + 1];
}

void
sim_deliver_held(struct sim *sim, size_t index)
{
	const struct sim_frame *frame = sim_held(sim, index);

	if (frame != NULL) {
		TRACE(sim, node_at(sim, frame->to), "gets the held packet from %u", frame->from);
		sim_inject(sim, frame);
	}
	sim_drop_held(sim, index);
}

static void
launch(struct node *node, const struct edge *edge, struct sim_frame frame)
{
	struct sim *sim = node->sim;
	unsigned copies = rng_chance(&sim->noise, sim->medium.duplication) ? 2 : 1;

	frame.to = edge->to->index;
	frame.iface = edge->link.to_iface;
	while (copies-- > 0) {
		struct stored_frame *stored =
		    schedule(sim, medium_arrival(sim, edge), arrive, edge->to, stored_size(&frame));

		stored->sender = node->port[edge->link.from_iface].iface.config.mac;
		stored->signal_dbm = edge->link.signal_dbm;
		store_frame(stored, &frame);
	}
}

static void
broadcast(struct node *node, const struct sim_frame *frame)
{
	for (size_t i = 0; i < node->edges.count; i++) {
		const struct edge *edge = &node->edges.item[i];

		if (edge->link.from_iface != frame->iface || !carries(node, edge))
			continue;
		if (gets_through(node->sim, edge))
			launch(node, edge, *frame);
		else
			TRACE(node->sim, node, "  %u misses it", edge->to->index);
	}
}

static void
count_control(struct sim_stats *stats, const struct sim_frame *frame, usec now)
{
	stats->broadcasts += frame->broadcast;
	stats->largest = GREATER(stats->largest, frame->len);
	stats->last_control = now;
}

/* A radio's frame reaches every neighbor that has its MAC address, should there be several. */
static void
launch_to_all_with_address(struct node *node, const struct link_peer *to, struct sim_frame frame)
{
	for (size_t i = 0; i < node->edges.count; i++) {
		const struct edge *edge = &node->edges.item[i];

		if (edge->link.from_iface == to->iface && carries(node, edge) &&
		    mac_equal(&far_end(edge)->mac, &to->mac) &&
		    ip_equal(&far_end(edge)->link_local, &to->link_local))
			launch(node, edge, frame);
	}
}

void
medium_send(struct node *node, const struct datagram *datagram)
{
	struct sim *sim = node->sim;
	const struct link_peer *to = datagram->to;
	struct sim_frame frame = {
		.from = node->index,
		.to = to != NULL ? sim_peer_node(sim, node->index, to) : SIM_NOBODY,
		.iface = datagram->iface,
		.broadcast = to == NULL,
		.source = node->port[datagram->iface].iface.config.link_local,
		.destination = to != NULL ? to->link_local : CONTROL_GROUP,
		.bytes = datagram->bytes,
		.len = datagram->len,
	};
	const struct edge *edge;
	enum sim_fate fate;

	digest_add(node, frame.bytes, frame.len);
	medium_count(node, SIM_FRAME_HEADERS + frame.len);
	count_control(&sim->stats, &frame, sim->now);
	count_control(&node->stats, &frame, sim->now);
	if (sim->hooks.sent != NULL)
		sim->hooks.sent(sim->hooks.arg, &frame);
	if (to == NULL) {
		TRACE(sim, node, "> all: %s", sim_describe(&frame).s);
		broadcast(node, &frame);
		return;
	}
	TRACE(sim, node, "> %d: %s", (int)frame.to, sim_describe(&frame).s);
	fate = medium_unicast(node, to, SIM_FRAME_HEADERS + frame.len, &edge);
	if (fate != SIM_IN_FLIGHT)
		TRACE(sim, node, "  lost: %s", sim_fate_name(fate));
	else
		launch_to_all_with_address(node, to, frame);
}

static void
launch_echo(struct node *node, const struct link_peer *peer, uint32_t token, size_t size,
            event_handler *handler)
{
	const struct iface_config *own = &node->port[peer->iface].iface.config;
	const struct edge *edge;
	struct echo *echo;

	medium_count(node, size);
	if (medium_unicast(node, peer, size, &edge) != SIM_IN_FLIGHT ||
	    !ip_equal(&far_end(edge)->link_local, &peer->link_local))
		return;
	echo =
	    schedule(node->sim, medium_arrival(node->sim, edge), handler, edge->to, sizeof(*echo));
	*echo = (struct echo){ { edge->link.to_iface, own->link_local, own->mac }, token, size };
}

static void
echo_reply_arrives(struct sim *sim, struct node *node, void *payload)
{
	const struct echo *echo = payload;

	if (node->router == NULL || !port_is_up(node, echo->sender.iface))
		return;
	TRACE(sim, node, "gets an echo reply");
	router_echo_reply(router_enter(node), echo->sender.iface, &echo->sender.link_local,
	                  echo->token, sim->now);
	router_return(node);
}

static void
echo_request_arrives(struct sim *sim, struct node *node, void *payload)
{
	const struct echo *echo = payload;

	(void)sim;
	if (port_is_up(node, echo->sender.iface))
		launch_echo(node, &echo->sender, echo->token, echo->size, echo_reply_arrives);
}

void
medium_echo(struct node *node, const struct link_peer *peer, uint32_t token, size_t size)
{
	TRACE(node->sim, node, "> %d: echo", (int)sim_peer_node(node->sim, node->index, peer));
	launch_echo(node, peer, token, GREATER(size, ECHO_SIZE), echo_request_arrives);
}

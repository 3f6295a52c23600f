/* Streams of UDP packets, and what became of each packet. */
#include <err.h>

#include "inet.h"
#include "world.h"

#define FIRST_PORT 1024
#define PAYLOAD_PRESET 64

/* Opens every payload. */
struct stamp {
	uint32_t flow, number;
};

struct goal {
	const struct sim_flow *flow;
	size_t delivered;
};

const char *
sim_fate_name(enum sim_fate fate)
{
	static const char *const names[SIM_FATES] = {
		[SIM_IN_FLIGHT] = "in flight",
		[SIM_DELIVERED] = "delivered",
		[SIM_HELD] = "held",
		[SIM_DEAD_LINK] = "dead link",
		[SIM_LOSSY_LINK] = "lossy link",
		[SIM_TTL_EXPIRED] = "TTL expired",
		[SIM_UNREACHABLE] = "unreachable",
		[SIM_NO_ROUTE] = "no route",
		[SIM_TOO_BIG] = "too big",
		[SIM_MISDELIVERED] = "misdelivered",
	};

	return names[fate];
}

void
sim_send(struct sim *sim, struct sim_flow *shown)
{
	static const struct ip_addr unset;
	struct flow *flow = (struct flow *)shown;
	struct stamp stamp = { flow->index, (uint32_t)shown->sent };
	bool own = ip_equal(&shown->from, &unset);
	uint8_t payload[PACKET_MAX], packet[INET_HEADERS_MAX + PACKET_MAX];
	struct inet_udp udp = {
		.from = shown->from,
		.source_port = (uint16_t)(FIRST_PORT + flow->index),
		.ttl = SIM_TTL,
		.dscp = shown->dscp,
		.payload = payload,
		.len = CLAMP(shown->size, sizeof(stamp), sizeof(payload)),
	};

	if (shown->target != SIM_NOBODY)
		shown->to = (shown->ipv6 ? sim_ipv6 : sim_ipv4)(sim, shown->target);
	udp.to = shown->to;
	if (own)
		udp.from = (ip_is_v4(&udp.to) ? sim_ipv4 : sim_ipv6)(sim, shown->source);
	memset(payload, '.', udp.len);
	memcpy(payload, &stamp, sizeof(stamp));

	shown->packet = make_room(shown->packet, shown->sent, &flow->room, sizeof(*shown->packet));
	shown->packet[shown->sent++] = (struct sim_packet){ .sent = sim->now, .arrived = NEVER };
	forward_new(node_at(sim, shown->source), packet, inet_make_udp(packet, &udp), own);
}

static event_handler emit;

static void
plan_next_packet(struct sim *sim, struct sim_flow *flow)
{
	if (flow->next < NEVER)
		*(void **)schedule(sim, flow->next, emit, NULL, sizeof(void *)) = flow;
}

static void
emit(struct sim *sim, struct node *node, void *payload)
{
	struct sim_flow *flow = *(void **)payload;

	(void)node;
	if (flow->next <= sim->now) {
		sim_send(sim, flow);
		flow->next = sim->now + flow->period;
	}
	plan_next_packet(sim, flow);
}

struct sim_flow *
sim_flow(struct sim *sim, unsigned source, unsigned target, double rate)
{
	struct flow *flow = must_alloc(sizeof(*flow));

	flow->index = (uint32_t)sim->flows.count;
	flow->shown = (struct sim_flow){
		.source = source,
		.target = target,
		.size = PAYLOAD_PRESET,
		.period = rate > 0 ? (usec)(1e6 / rate) : NEVER,
		.next = rate > 0 ? sim->now : NEVER,
		.first_error = NEVER,
	};
	*APPEND(sim->flows) = flow;
	plan_next_packet(sim, &flow->shown);
	return &flow->shown;
}

struct sim_flow *
sim_flow_to(struct sim *sim, unsigned source, const char *address, double rate)
{
	struct sim_flow *flow = sim_flow(sim, source, SIM_NOBODY, rate);

	if (!ip_parse(address, &flow->to))
		errx(2, "%s is not an address", address);
	return flow;
}

void
flow_free(struct flow *flow)
{
	free(flow->shown.packet);
	free(flow);
}

void
sim_stop_flow(struct sim_flow *flow)
{
	flow->next = NEVER;
}

void
sim_stop_flows(struct sim *sim)
{
	for (size_t i = 0; i < sim->flows.count; i++)
		sim_stop_flow(sim_flow_at(sim, i));
}

size_t
sim_flow_count(const struct sim *sim)
{
	return sim->flows.count;
}

struct sim_flow *
sim_flow_at(const struct sim *sim, size_t index)
{
	return &sim->flows.item[index]->shown;
}

struct sim_packet *
flow_packet(struct sim *sim, const uint8_t *packet, size_t len, bool quoted, struct sim_flow **flow)
{
	size_t start = quoted ? inet_header_len(packet) + INET_ICMP_HEADER : 0;
	size_t payload;
	struct stamp stamp;

	if (start >= len)
		return NULL;
	payload = start + inet_header_len(packet + start) + INET_UDP_HEADER;
	if (payload + sizeof(stamp) > len || !inet_is_udp(packet + start))
		return NULL;
	memcpy(&stamp, packet + payload, sizeof(stamp));
	if (stamp.flow >= sim->flows.count)
		return NULL;
	*flow = sim_flow_at(sim, stamp.flow);
	return stamp.number < (*flow)->sent ? &(*flow)->packet[stamp.number] : NULL;
}

static bool
goal_is_met(struct sim *sim, void *arg)
{
	const struct goal *goal = arg;

	(void)sim;
	return goal->flow->delivered >= goal->delivered;
}

bool
sim_await(struct sim *sim, struct sim_flow *flow, usec limit)
{
	return sim_run_until(sim, limit, goal_is_met, &(struct goal){ flow, flow->delivered + 1 });
}

bool
sim_ping(struct sim *sim, unsigned source, unsigned target, usec limit)
{
	struct sim_flow *flow = sim_flow(sim, source, target, 0);

	sim_send(sim, flow);
	return sim_await(sim, flow, limit);
}

double
sim_delivery(const struct sim_flow *flow, usec start, usec end)
{
	unsigned sent = 0, delivered = 0;

	for (size_t i = 0; i < flow->sent; i++) {
		if (flow->packet[i].sent >= start && flow->packet[i].sent < end) {
			sent++;
			delivered += flow->packet[i].fate == SIM_DELIVERED;
		}
	}
	return sent > 0 ? (double)delivered / sent : 0;
}

static int
compare_times(const void *a, const void *b)
{
	usec left = *(const usec *)a, right = *(const usec *)b;

	return (left > right) - (left < right);
}

usec
sim_longest_gap(const struct sim_flow *flow, usec start, usec end)
{
	usec *marks = must_alloc((flow->sent + 2) * sizeof(*marks));
	size_t count = 0;
	usec longest = 0;

	marks[count++] = start;
	marks[count++] = end;
	for (size_t i = 0; i < flow->sent; i++)
		if (flow->packet[i].arrived > start && flow->packet[i].arrived < end)
			marks[count++] = flow->packet[i].arrived;
	qsort(marks, count, sizeof(*marks), compare_times);
	for (size_t i = 1; i < count; i++)
		longest = GREATER(longest, marks[i] - marks[i - 1]);
	free(marks);
	return longest;
}

#include "script.h"

#include <stdlib.h>

#include "../sim/announcing.h"
#include "../sim/inet.h"

#include "traild/engine.h"
#include "wire/ip.h"

#define STEPS_MAX 200
#define TIME_MAX SEC(100)
#define TLVS_MAX 16
#define BURST_MAX 8
#define DSCP_EF 46
#define MUST_UNDERSTAND 0x80

struct step {
	unsigned a, b;
	bool to_all;
	struct reader bytes;
};

static void
ignore_event(void *arg, unsigned node, const struct router_event *event)
{
	(void)arg;
	(void)node;
	(void)event;
}

struct sim *
script_mesh(const char *engine)
{
	struct sim *sim = sim_new(engine, 1);

	sim_graph(sim, "0-1 0-2 0-3 1-4 2-4 4-5");
	sim_use_ipv6(sim);
	sim_iface(sim, 1, 0)->driver = SIM_DRIVER_STATION;
	announce(sim, 3, "192.0.2.0/24");
	announce_with(sim, 5, "192.0.2.0/24 ::/0", 200);
	sim_hooks(sim)->router_event = ignore_event; /* without a listener, none is formatted */
	sim_start_all(sim);
	sim_run(sim, sim_engine(sim)->boot_silence + MSEC(30));
	return sim;
}

void
script_write(struct writer *out, enum script_op op, unsigned a, unsigned b, const uint8_t *bytes,
             size_t len)
{
	if (5 + len > out->size - out->len)
		return;
	write_u8(out, op);
	write_u8(out, a);
	write_u8(out, b);
	write_u16(out, (unsigned)len);
	write_bytes(out, bytes, len);
}

static void
say(struct sim *sim, struct step step)
{
	struct sim_tlv tlvs[TLVS_MAX];
	struct tlv tlv;
	size_t count = 0;

	while (count < TLVS_MAX && tlv_next(&step.bytes, &tlv))
		tlvs[count++] =
		    (struct sim_tlv){ (uint8_t)(tlv.type | (tlv.mandatory ? MUST_UNDERSTAND : 0)),
			              tlv.body.at, tlv.body.left };
	sim_forge(sim, step.a, step.to_all ? SIM_NOBODY : step.b, tlvs, count);
}

static void
say_long(struct sim *sim, struct step step)
{
	static uint8_t body[ENGINE_MESSAGE_MAX];
	struct sim_tlv tlv = { .type = read_u8(&step.bytes), .value = body };

	tlv.len = read_u16(&step.bytes) % sizeof(body);
	if (step.bytes.left == 0)
		return;
	for (size_t done = 0; done < tlv.len; done += step.bytes.left)
		memcpy(body + done, step.bytes.at, LESSER(step.bytes.left, tlv.len - done));
	sim_forge(sim, step.a, step.to_all ? SIM_NOBODY : step.b, &tlv, 1);
}

static void
receive(struct sim *sim, struct step step)
{
	struct sim_frame frame = {
		.to = step.b,
		.source = sim_iface(sim, step.a, 0)->config.link_local,
		.destination =
		    step.to_all ? CONTROL_GROUP : sim_iface(sim, step.b, 0)->config.link_local,
		.bytes = step.bytes.at,
		.len = step.bytes.left,
	};

	frame.source.bytes[8] = step.a == step.b;
	sim_inject(sim, &frame);
}

/* From a millisecond to 16 s, with short waits the likelier. */
static void
pass_time(struct sim *sim, struct step step)
{
	usec root = read_u8(&step.bytes) / 2;

	if (sim_now(sim) < TIME_MAX)
		sim_run(sim, MSEC(1 + root * root));
}

static void
send_data(struct sim *sim, struct step step)
{
	static const char *const others[] = { "192.0.2.1", "198.51.100.1", "10.77.9.9" };
	unsigned choice = read_u8(&step.bytes);
	struct sim_flow *flow = step.to_all
	                            ? sim_flow_to(sim, step.a, others[choice % COUNT_OF(others)], 0)
	                            : sim_flow(sim, step.a, step.b, 0);

	flow->ipv6 = choice % 2;
	flow->dscp = choice & 2 ? DSCP_EF : 0;
	sim_send(sim, flow);
}

static void
lose_route(struct sim *sim, struct step step)
{
	if (inet_is_whole(step.bytes.at, step.bytes.left))
		router_unrouted(sim_router(sim, step.a), step.bytes.at, step.bytes.left, 0,
		                sim_now(sim));
}

static void
sample(struct sim *sim, struct step step)
{
	struct router *r = sim_router(sim, step.a);

	if (!step.to_all)
		router_data_in(r, 0, &sim_iface(sim, step.b, 0)->config.mac, step.bytes.at,
		               step.bytes.left, 0, sim_now(sim));
	else if (inet_is_whole(step.bytes.at, step.bytes.left))
		router_data_out(r, step.bytes.at, step.bytes.left, 0, sim_now(sim));
}

static void
cut(struct sim *sim, struct step step)
{
	sim_cut(sim, step.a, step.b);
}

static void
join(struct sim *sim, struct step step)
{
	if (step.a != step.b)
		sim_link(sim, step.a, step.b);
}

static void
reboot(struct sim *sim, struct step step)
{
	sim_reboot(sim, step.a, (enum sim_stop)(step.b % 3));
}

static void
command(struct sim *sim, struct step step)
{
	struct router *r = sim_router(sim, step.a);
	struct ip_addr target = sim_ipv4(sim, step.b);
	node_id node;

	switch (read_u8(&step.bytes) % 6) {
	case 0:
		router_discover(r, &target, &node, sim_now(sim));
		break;
	case 1:
		router_greet(r, sim_now(sim));
		break;
	case 2:
		router_call_roll(r, sim_now(sim));
		break;
	case 3:
		router_station_gone(r, 0, &sim_iface(sim, step.b, 0)->config.mac, sim_now(sim));
		break;
	case 4:
		sim_iface_down(sim, step.a, 0);
		break;
	default:
		sim_iface_up(sim, step.a, 0);
	}
}

static const char *
read_group(struct reader *in)
{
	static const char *const groups[] = { "239.1.2.3", "255.255.255.255", "ff05::2" };

	return groups[read_u8(in) % COUNT_OF(groups)];
}

static void
join_group(struct sim *sim, struct step step)
{
	(step.to_all ? sim_leave : sim_join)(sim, step.a, read_group(&step.bytes));
}

/* A few datagrams are flooded, and more make a stream. */
static void
send_to_group(struct sim *sim, struct step step)
{
	struct sim_stream *stream = sim_stream(sim, step.a, read_group(&step.bytes), 0);
	unsigned count = 1 + read_u8(&step.bytes) % BURST_MAX;

	stream->size = (size_t)read_u8(&step.bytes) * 4;
	while (count-- > 0)
		sim_stream_send(sim, stream);
}

static void
send_raw_multicast(struct sim *sim, struct step step)
{
	struct ip_header ip;
	size_t len = ip_header_read(step.bytes.at, step.bytes.left, &ip)
	                 ? GREATER(ip.total_len, step.bytes.left)
	                 : step.bytes.left;
	uint8_t *packet = calloc(1, GREATER(len, 1)); /* of its very size, for ASan to guard */

	memcpy(packet, step.bytes.at, step.bytes.left);
	router_multicast(sim_router(sim, step.a), packet, len, MSEC(200) * step.b, sim_now(sim));
	free(packet);
}

static void
congest(struct sim *sim, struct step step)
{
	sim_congest(sim, step.a, MSEC(10) * read_u8(&step.bytes));
}

static void
check_route(void *sim, const struct route_view *route)
{
	sim_check(sim, route->count <= NEXT_HOPS_MAX, "a route has %zu next hops", route->count);
	for (size_t i = 0; i < route->count; i++)
		sim_check(sim, route->next_hop[i].path.len <= HOPS_MAX, "a path is too long");
}

static void
check_neighbor(void *sim, const struct neighbor_view *neighbor)
{
	sim_check(sim, neighbor->loss >= 0 && neighbor->loss <= 1, "a link loses %f",
	          neighbor->loss);
}

static void
check_node(void *sim, const struct node_view *node)
{
	sim_check(sim, strlen(node->host_name) < HOST_NAME_SIZE, "a host name is too long");
}

static void
check_edge(void *sim, const struct edge_view *edge)
{
	sim_check(sim, edge->from != NODE_NONE && edge->to != NODE_NONE, "a link has no end");
}

static void
check_group(void *sim, const struct group_view *view)
{
	for (size_t i = 0; i < view->member_count; i++)
		sim_check(sim, view->members[i] != NODE_NONE, "a member has no address");
}

void
script_run(struct sim *sim, const uint8_t *script, size_t len)
{
	static void (*const operations[OP_COUNT])(struct sim *, struct step) = {
		[OP_SAY] = say,
		[OP_SAY_LONG] = say_long,
		[OP_RECEIVE] = receive,
		[OP_WAIT] = pass_time,
		[OP_DATA] = send_data,
		[OP_UNROUTED] = lose_route,
		[OP_SAMPLE] = sample,
		[OP_CUT] = cut,
		[OP_LINK] = join,
		[OP_REBOOT] = reboot,
		[OP_COMMAND] = command,
		[OP_JOIN] = join_group,
		[OP_STREAM] = send_to_group,
		[OP_MULTICAST] = send_raw_multicast,
		[OP_CONGEST] = congest,
	};
	struct reader in = reader_of(script, len);

	for (unsigned steps = 0; in.left > 0 && steps < STEPS_MAX; steps++) {
		unsigned op = read_u8(&in) % OP_COUNT;
		struct step step = { .a = read_u8(&in) % SCRIPT_NODES };
		unsigned b = read_u8(&in) % (SCRIPT_ALL + 1);
		size_t size = read_u16(&in);

		step.b = b % SCRIPT_NODES;
		step.to_all = b == SCRIPT_ALL;
		step.bytes = read_part(&in, LESSER(size, in.left));
		operations[op](sim, step);
		sim_run(sim, MSEC(1));
	}
	for (unsigned n = 0; n < SCRIPT_NODES; n++) {
		router_routes(sim_router(sim, n), sim_now(sim), check_route, sim);
		router_neighbors(sim_router(sim, n), sim_now(sim), check_neighbor, sim);
		router_nodes(sim_router(sim, n), check_node, sim);
		router_edges(sim_router(sim, n), check_edge, sim);
		router_groups(sim_router(sim, n), sim_now(sim), check_group, sim);
	}
}

/* Neighbors that are faulty, too many, or without the key. */
#include <string.h>

#include "churn.h"
#include "each_engine.h"
#include "traild/engine.h"

#define RECORDINGS 64
#define LIAR 4

struct recording {
	struct sim_frame frame;
	uint8_t bytes[CONTROL_PACKET_MAX];
};

/* A random choice of the packets that one node has heard. */
struct recorder {
	struct sim *sim;
	unsigned listener;
	unsigned heard, log_lines;
	struct recording item[RECORDINGS];
};

static enum sim_verdict
record(void *arg, const struct sim_frame *frame)
{
	struct recorder *recorder = arg;
	unsigned slot;

	if (frame->to != recorder->listener)
		return SIM_PASS;
	slot = recorder->heard++;
	if (slot >= RECORDINGS)
		slot = sim_below(recorder->sim, recorder->heard);
	if (slot < RECORDINGS) {
		recorder->item[slot].frame = *frame;
		memcpy(recorder->item[slot].bytes, frame->bytes, frame->len);
	}
	return SIM_PASS;
}

static struct recorder *
start_recording(struct sim *sim, unsigned listener)
{
	struct recorder *recorder = sim_alloc(sim, sizeof(*recorder));

	recorder->sim = sim;
	recorder->listener = listener;
	*sim_hooks(sim) = (struct sim_hooks){ .arg = recorder, .filter = record };
	return recorder;
}

static struct sim_frame
play_back(struct recorder *recorder, uint8_t bytes[CONTROL_PACKET_MAX])
{
	const struct recording *recording =
	    &recorder->item[sim_below(recorder->sim, LESSER(recorder->heard, RECORDINGS))];
	struct sim_frame frame = recording->frame;

	frame.bytes = memcpy(bytes, recording->bytes, CONTROL_PACKET_MAX);
	return frame;
}

static void
fill_at_random(struct sim *sim, uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++)
		bytes[i] = (uint8_t)sim_below(sim, 255);
}

static size_t
neighbors_of(struct sim *sim, unsigned node)
{
	struct status_view status;

	router_status(sim_router(sim, node), sim_now(sim), &status);
	return status.neighbors;
}

static void
count_log_line(void *arg, unsigned node, const struct router_event *event)
{
	struct recorder *recorder = arg;

	recorder->log_lines += node == recorder->listener && event->level > EVENT_DEBUG;
}

static void
noise_changes_nothing(struct sim *sim)
{
	struct recorder *recorder = start_recording(sim, 1);
	const struct sim_flow *flow;
	uint64_t route_changes;
	usec start;

	sim_hooks(sim)->router_event = count_log_line;
	sim_chain(sim, 4);
	sim_tune(sim, "core.route_lifetime=0"); /* then no route has a reason to change */
	sim_use_key(sim);
	sim_start_all(sim);
	flow = sim_flow(sim, 0, 3, 20);
	sim_flow(sim, 3, 0, 20);
	sim_run(sim, SEC(10));
	sim_reboot(sim, 2, SIM_CLEAN); /* so that there is a goodbye, and a past run, to replay */
	sim_run(sim, churn_settling_time(sim));

	start = sim_now(sim);
	route_changes = sim_node_stats(sim, 1)->route_changes;
	recorder->log_lines = 0;
	for (unsigned i = 0; i < 10000; i++) {
		uint8_t bytes[CONTROL_PACKET_MAX];
		struct sim_frame frame = play_back(recorder, bytes);

		if (i % 4 == 0)
			bytes[sim_below(sim, (unsigned)frame.len)] ^= 1 << sim_below(sim, 8);
		else if (i % 4 == 1)
			fill_at_random(sim, bytes, frame.len = sim_below(sim, 100));
		if (sim_chance(sim, 0.2))
			fill_at_random(sim, frame.source.bytes + 8, 8);
		sim_inject(sim, &frame);
		sim_run(sim, MSEC(1));
	}
	sim_check(sim, sim_delivery(flow, start, sim_now(sim) - MSEC(100)) == 1, "data was lost");
	sim_check(sim, sim_node_stats(sim, 1)->route_changes == route_changes, "a route changed");
	sim_check(sim, neighbors_of(sim, 1) == 2, "the neighbors changed");
	sim_check(sim, recorder->log_lines <= 20, "%u lines were logged", recorder->log_lines);
	sim_check(sim,
	          sim_counter(sim, 1, "bad_signature") > 1000 &&
	              sim_counter(sim, 1, "replayed") > 1000,
	          "the packets were not counted");
}

static void
replays_keep_no_link_alive(struct sim *sim)
{
	struct recorder *recorder = start_recording(sim, 0);
	struct sim_flow *flow;
	usec cut;

	sim_ring(sim, 5);
	sim_use_key(sim);
	sim_start_all(sim);
	flow = sim_flow(sim, 0, 1, 50);
	sim_run(sim, SEC(20));
	sim_check(sim, sim_next_hop(sim, 0, 1) == 1, "the link is not in use");
	sim_cut(sim, 0, 1);
	sim_hooks(sim)->filter = NULL;
	for (cut = sim_now(sim); sim_now(sim) < cut + SEC(10); sim_run(sim, MSEC(5))) {
		uint8_t bytes[CONTROL_PACKET_MAX];
		struct sim_frame frame = play_back(recorder, bytes);

		sim_inject(sim, &frame);
	}
	sim_check(sim, sim_delivery(flow, cut + SEC(5), cut + SEC(9)) == 1,
	          "the flow is not repaired");
}

static void
ring_with_liar(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 2-3 3-0 4-0 4-1");
	sim_use_key(sim);
	sim_start_all(sim);
	sim_flow(sim, 0, 2, 2);
	sim_flow(sim, 3, 1, 2);
	sim_flow(sim, LIAR, 2, 2);
	sim_run(sim, SEC(20));
}

/* A message with no sense in it, of every type but goodbye, up to the largest size. */
static void
nonsense_is_counted(struct sim *sim)
{
	uint8_t *body = sim_alloc(sim, ENGINE_MESSAGE_MAX);

	ring_with_liar(sim);
	memset(body, 0xff, ENGINE_MESSAGE_MAX);
	for (unsigned type = 0; type < TLV_ENGINE + ENGINE_KINDS; type++) {
		size_t len = type % 8 == 0 || (type >= TLV_ENGINE && type < TLV_ENGINE + 8)
		                 ? ENGINE_MESSAGE_MAX
		                 : sim_below(sim, 40);

		if (type != TLV_GOODBYE)
			sim_forge(sim, LIAR, 0, &(struct sim_tlv){ (uint8_t)type, body, len }, 1);
		sim_run(sim, MSEC(20));
	}
	sim_check(sim,
	          sim_counter(sim, 0, "malformed") > 0 && sim_counter(sim, 0, "unknown_tlvs") > 0,
	          "the messages were not counted");
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
}

/* Damage to real messages gets further in than noise does. */
static void
the_mesh_outlives_a_liar(struct sim *sim)
{
	struct recorder *recorder = start_recording(sim, 0);

	ring_with_liar(sim);
	for (unsigned i = 0; i < 500; i++) {
		uint8_t bytes[CONTROL_PACKET_MAX];
		struct sim_frame frame = play_back(recorder, bytes);

		for (struct sim_tlv tlv = { 0 }; sim_next_tlv(&frame, &tlv);) {
			if (tlv.type <= TLV_FRAGMENT || tlv.len == 0)
				continue;
			bytes[tlv.value - bytes + sim_below(sim, (unsigned)tlv.len)] ^=
			    1 << sim_below(sim, 8);
			sim_forge(sim, LIAR, SIM_NOBODY, &tlv, 1);
		}
		sim_run(sim, MSEC(20));
	}
	sim_stop(sim, LIAR, SIM_POWER_OFF);
	sim_stop_flow(sim_flow_at(sim, 2));
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	expect_rest(sim);
}

static void
neighbors_past_the_limit_are_refused(struct sim *sim)
{
	unsigned size = 1 + LINKS_MAX + 10;
	const struct sim_flow *flow;
	usec start;

	sim_grow(sim, size);
	for (unsigned n = 1; n < size; n++)
		sim_link(sim, 0, n);
	for (unsigned n = 0; n < 3; n++)
		sim_start(sim, n);
	flow = sim_flow(sim, 1, 2, 10);
	sim_check(sim, sim_await(sim, sim_flow_at(sim, 0), SEC(20)), "no packet arrives");
	start = sim_now(sim);
	sim_start_all(sim);
	sim_run(sim, SEC(4) + sim_engine(sim)->boot_silence);
	sim_check(sim, neighbors_of(sim, 0) == LINKS_MAX, "%zu neighbors", neighbors_of(sim, 0));
	sim_check(sim, sim_counter(sim, 0, "refused") > 0, "no refusal was counted");
	sim_check(sim, sim_delivery(flow, start, sim_now(sim) - MSEC(500)) == 1, "data was lost");
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(noise_changes_nothing, 1),
		SIM_CASE(replays_keep_no_link_alive, 3),
		SIM_CASE(nonsense_is_counted, 1),
		SIM_CASE(the_mesh_outlives_a_liar, 10),
		SIM_CASE(neighbors_past_the_limit_are_refused, 1),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}

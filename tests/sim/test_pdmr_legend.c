/* LEAP: each connected part ends with one legend, and each node with the true topology. */
#include <inttypes.h>

#include "churn.h"
#include "each_engine.h"
#include "engine/pdmr/pdmr.h"
#include "internals.h"

static const struct pdmr *
engine_of(const struct sim *sim, unsigned node)
{
	return sim_engine_state(sim, node);
}

static bool
linked(const struct sim *sim, const unsigned *part, unsigned a, unsigned b)
{
	return part[a] == part[b] && sim_hears(sim, a, b) && sim_hears(sim, b, a);
}

/* Each node's part, by its lowest member. */
static const unsigned *
find_parts(struct sim *sim)
{
	unsigned *part = sim_alloc(sim, sim_size(sim) * sizeof(*part));

	for (unsigned n = 0; n < sim_size(sim); n++)
		while (part[n] < n && (part[part[n]] != part[n] || !sim_connected(sim, part[n], n)))
			part[n]++;
	return part;
}

static void
expect_true_topology(struct sim *sim)
{
	const unsigned *part = find_parts(sim);

	for (unsigned n = 0; n < sim_size(sim); n++) {
		for (unsigned a = 0; a < sim_size(sim); a++) {
			const struct record *record =
			    topology_find(engine_of(sim, n), sim_address(sim, a));
			bool reachable = record != NULL && record->reachable;

			sim_check(sim, reachable == (part[n] == part[a]),
			          "node %u is wrong about reaching %u", n, a);
			for (unsigned b = 0; b < sim_size(sim) && reachable; b++)
				sim_check(sim,
				          (record_link_to(record, sim_address(sim, b)) != NULL) ==
				              linked(sim, part, a, b),
				          "node %u is wrong about the link %u-%u", n, a, b);
		}
	}
}

struct holder_count {
	const unsigned *part;
	unsigned root, holders;
};

/* While a legend is handed on, two nodes have it for a moment. */
static bool
one_holder_at_most(struct sim *sim, void *arg)
{
	struct holder_count *count = arg;

	count->holders = 0;
	for (unsigned n = 0; n < sim_size(sim); n++)
		count->holders +=
		    count->part[n] == count->root && engine_of(sim, n)->leap.state != LEGEND_AWAY;
	return count->holders <= 1;
}

static void
expect_one_legend(struct sim *sim)
{
	struct holder_count count = { find_parts(sim), 0, 0 };
	uint64_t made = sim_counter_sum(sim, "legends_made");

	for (; count.root < sim_size(sim); count.root++) {
		if (count.part[count.root] != count.root)
			continue;
		sim_run_until(sim, SEC(1), one_holder_at_most, &count);
		sim_check(sim, count.holders == 1, "the part of node %u has %u legends", count.root,
		          count.holders);
	}
	sim_run(sim, SEC(15));
	sim_check(sim, sim_counter_sum(sim, "legends_made") == made, "a needless legend was made");
}

static void
the_legend_settles_after_churn(struct sim *sim)
{
	struct churn *churn = churn_new(sim, 2 + sim_below(sim, 19));

	sim_start_all(sim);
	churn_add_flows(sim, 2, CHURN_TIME / 2);
	churn_run(churn, 16);
	sim_stop_flows(sim);
	sim_run(sim, SEC(40));
	expect_true_topology(sim);
	expect_one_legend(sim);
}

static void
the_legend_splits_and_merges(struct sim *sim)
{
	uint64_t merged;

	sim_grid(sim, 6, 3);
	sim_start_all(sim);
	sim_run(sim, SEC(10));
	expect_one_legend(sim);
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_set_side(sim, n, n % 6 / 2);
	sim_run(sim, SEC(20));
	expect_true_topology(sim);
	expect_one_legend(sim);
	merged = sim_counter_sum(sim, "legends_merged");
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_set_side(sim, n, 0);
	sim_run(sim, SEC(15));
	sim_check(sim, sim_counter_sum(sim, "legends_merged") >= merged + 2,
	          "no merger was counted");
	expect_true_topology(sim);
	expect_one_legend(sim);
}

static unsigned
holder(const struct sim *sim)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (engine_of(sim, n)->leap.state == LEGEND_HELD)
			return n;
	return SIM_NOBODY;
}

static bool
is_at_rest(struct sim *sim, void *arg)
{
	(void)arg;
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (engine_of(sim, n)->leap.state == LEGEND_OFFERED)
			return false;
	return holder(sim) != SIM_NOBODY;
}

static void
the_legend_is_remade_when_its_holder_dies(struct sim *sim)
{
	uint32_t generation;

	sim_ring(sim, 7);
	sim_start_all(sim);
	sim_run(sim, SEC(10));
	sim_check(sim, sim_run_until(sim, SEC(1), is_at_rest, NULL), "nobody holds a legend");
	generation = engine_of(sim, 0)->leap.stamp.generation;
	sim_reboot(sim, holder(sim), SIM_POWER_OFF);
	sim_run(sim, SEC(15));
	sim_check(sim, engine_of(sim, 0)->leap.stamp.generation > generation, "no new legend");
	expect_true_topology(sim);
	expect_one_legend(sim);
}

static void
count_parts(void *most, const struct sim_frame *frame)
{
	struct pdmr_message m;

	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);) {
		struct reader in = reader_of(tlv.value, tlv.len);

		if (tlv.type == SIM_ENGINE_TLV(PDMR_LEGEND) &&
		    pdmr_message_read(in, PDMR_LEGEND, &m))
			*(unsigned *)most = GREATER(*(unsigned *)most, m.parts);
	}
}

static void
the_legend_crosses_lossy_links_in_parts(struct sim *sim)
{
	unsigned *parts = sim_alloc(sim, sizeof(*parts));

	sim_grid(sim, 11, 10);
	sim_medium(sim)->loss = 0.1;
	*sim_hooks(sim) = (struct sim_hooks){ .arg = parts, .sent = count_parts };
	sim_start_all(sim);
	sim_run(sim, SEC(40));
	sim_check(sim, *parts >= 3, "the legend has only %u parts", *parts);
	sim_check(sim, sim_counter_sum(sim, "legend_retries") > 0, "no part was sent again");
	for (unsigned n = 0; n < sim_size(sim); n++)
		sim_check(sim, engine_of(sim, n)->reachable > 100, "node %u knows too little", n);
	sim_medium(sim)->loss = 0;
	sim_run(sim, SEC(40));
	expect_true_topology(sim);
	expect_one_legend(sim);
}

/* Four hops take three waits and a pause, a second in all, and a ring is visited in turn. */
static void
the_legend_keeps_its_pace(struct sim *sim)
{
	uint64_t before[5];

	sim_ring(sim, COUNT_OF(before));
	sim_medium(sim)->delay = 10;
	sim_tune(sim, "pdmr.hops_before_pause=4");
	sim_tune(sim, "pdmr.wait_time=0.1");
	sim_tune(sim, "pdmr.pause_time=0.7");
	sim_start_all(sim);
	sim_run(sim, SEC(10));
	for (unsigned n = 0; n < sim_size(sim); n++)
		before[n] = sim_counter(sim, n, "legends_taken");
	sim_run(sim, SEC(50));
	for (unsigned n = 0; n < sim_size(sim); n++) {
		uint64_t visits = sim_counter(sim, n, "legends_taken") - before[n];

		sim_check(sim, visits == 39 || visits == 40, "node %u had %" PRIu64 " visits", n,
		          visits);
	}
}

static enum sim_verdict
drop_legends_for_node_2(void *arg, const struct sim_frame *frame)
{
	struct pdmr_message m;

	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);) {
		struct reader in = reader_of(tlv.value, tlv.len);

		if (tlv.type == SIM_ENGINE_TLV(PDMR_NEWS) && frame->to == 2)
			return SIM_DROP;
		if (tlv.type == SIM_ENGINE_TLV(PDMR_LEGEND) &&
		    pdmr_message_read(in, PDMR_LEGEND, &m) && m.target == sim_address(arg, 2))
			return SIM_DROP;
	}
	return SIM_PASS;
}

static void
the_legend_teaches_those_who_overhear(struct sim *sim)
{
	sim_graph(sim, "0-1 1-2 0-3 3-4 4-5 5-1");
	*sim_hooks(sim) = (struct sim_hooks){ .arg = sim, .filter = drop_legends_for_node_2 };
	sim_start_all(sim);
	sim_run(sim, SEC(20));
	sim_check(sim, sim_counter(sim, 2, "legends_taken") == 0, "the legend came after all");
	sim_check(sim, engine_of(sim, 2)->reachable == 6, "it learned nothing by listening");
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(the_legend_settles_after_churn, 25),
		SIM_CASE(the_legend_splits_and_merges, 2),
		SIM_CASE(the_legend_is_remade_when_its_holder_dies, 5),
		SIM_CASE(the_legend_crosses_lossy_links_in_parts, 1),
		SIM_CASE(the_legend_keeps_its_pace, 2),
		SIM_CASE(the_legend_teaches_those_who_overhear, 2),
	};

	return sim_test_engine("pdmr", cases, COUNT_OF(cases));
}

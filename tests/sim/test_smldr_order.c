/*
 * SMLDR under random faults, in each of its variants. After every event, each successor has a
 * better label than the node that holds it, be it in use or standing by. So they form no cycle.
 */
#include "churn.h"
#include "each_engine.h"
#include "engine/smldr/smldr.h"
#include "internals.h"

#define MESH_MAX 14

/* A restart ends a neighbor's promises, and must also end its use before it speaks again. */
static bool
is_binding(struct sim *sim, unsigned node, unsigned neighbor)
{
	usec heard = core_link_heard(sim_router(sim, node), sim_address(sim, neighbor));

	return sim_may_speak(sim, neighbor) &&
	       (sim_link_is_current(sim, node, neighbor) || sim_now(sim) < heard + NEIGHBOR_HOLD);
}

static void
check_entry(struct sim *sim, unsigned node, const struct smldr_entry *e)
{
	unsigned target = sim_node_of(sim, e->destination);

	sim_check(sim, e->count <= smldr_paths(e->smldr), "node %u has too many successors", node);
	sim_check(sim, e->count == 0 || !advert_is_feasible(e->advert, e->label),
	          "node %u's advert for %u beats its own label", node, target);
	for (size_t i = 0; i < e->count; i++) {
		unsigned next = sim_node_of(sim, e->successor[i].node);
		const struct smldr_entry *theirs;

		if (next == target || !is_binding(sim, node, next))
			continue;
		theirs = smldr_find(sim_engine_state(sim, next), e->destination);
		sim_check(sim, theirs != NULL && label_is_better(theirs->label, e->label),
		          "node %u's successor %u for %u is out of order", node, next, target);
	}
}

static uint64_t
digest_of(const struct smldr *s)
{
	uint64_t digest = 0;

	for (size_t i = 0; i < s->entries.count; i++) {
		const struct smldr_entry *e = s->entries.slot[i].item;

		digest = (digest * 65599 + e->label.sequence) * 65599 + e->label.feasible;
		digest = (digest * 65599 + e->advert.reported) * 65599 + e->next_hop;
		for (size_t j = 0; j < e->count; j++)
			digest = digest * 65599 + e->successor[j].node;
	}
	return digest;
}

/* Most events change no table, and the digests spare those the check. */
static void
check_order(struct sim *sim, void *arg)
{
	uint64_t *digests = arg;
	bool changed = false;

	for (unsigned n = 0; n < sim_size(sim); n++) {
		const struct router *r = sim_router(sim, n);

		if (r != NULL && core_now(r) == sim_now(sim)) {
			uint64_t digest = digest_of(sim_engine_state(sim, n));

			changed |= digest != digests[n];
			digests[n] = digest;
		}
	}
	for (unsigned n = 0; changed && n < sim_size(sim); n++) {
		const struct smldr *s = sim_engine_state(sim, n);

		for (size_t i = 0; s != NULL && i < s->entries.count; i++)
			check_entry(sim, n, s->entries.slot[i].item);
	}
}

/* With no variant, each node gets one of its own. */
static void
stays_in_order(struct sim *sim, const char *variant)
{
	struct churn *churn = churn_new(sim, 4 + sim_below(sim, MESH_MAX - 3));

	if (variant != NULL)
		sim_tune(sim, variant);
	for (unsigned n = 0; variant == NULL && n < sim_size(sim); n++) {
		int64_t *setting = sim_config(sim, n)->engine_tuning.value;

		setting[SMLDR_VARIANT] = sim_below(sim, VARIANT_LDR + 1);
		setting[SMLDR_PATHS] = 1 + sim_below(sim, NEXT_HOPS_MAX);
	}
	if (sim_chance(sim, 0.3))
		sim_tune(sim, "core.route_lifetime=0");
	sim_hooks(sim)->arg = sim_alloc(sim, MESH_MAX * sizeof(uint64_t));
	sim_hooks(sim)->after_event = check_order;
	sim_start_all(sim);
	/* Flows that share a destination reset its sequence number under each other. */
	for (unsigned n = 1; n < 4; n++)
		sim_flow(sim, n, 0, sim_uniform(sim, 0.5, 3))->next += sim_below(sim, SEC(10));
	churn_add_flows(sim, 4, CHURN_TIME / 2);
	churn_run(churn, 24);
	churn_add_flows(sim, 2, SEC(5));
	sim_run(sim, churn_settling_time(sim));
	expect_delivery(sim);
	expect_rest(sim);
	sim_check(sim, sim_counter_sum(sim, "known_destinations") == 0, "labels are kept for good");
}

static void
successors_stay_in_order_with_shortest(struct sim *sim)
{
	stays_in_order(sim, "smldr.variant=shortest");
}

static void
successors_stay_in_order_with_equal_cost(struct sim *sim)
{
	stays_in_order(sim, "smldr.variant=equal_cost");
}

static void
successors_stay_in_order_with_ldr(struct sim *sim)
{
	stays_in_order(sim, "smldr.variant=ldr");
}

static void
successors_stay_in_order_with_mixed_variants(struct sim *sim)
{
	stays_in_order(sim, NULL);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(successors_stay_in_order_with_shortest, 40),
		SIM_CASE(successors_stay_in_order_with_equal_cost, 20),
		SIM_CASE(successors_stay_in_order_with_ldr, 20),
		SIM_CASE(successors_stay_in_order_with_mixed_variants, 20),
	};

	return sim_test_engine("smldr", cases, COUNT_OF(cases));
}

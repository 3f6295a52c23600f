#include <err.h>
#include <inttypes.h>
#include <string.h>

#include "announcing.h"

struct originator_search {
	struct sim *sim;
	struct ip_prefix prefix;
	uint64_t originators;
};

void
announce_with(struct sim *sim, unsigned node, const char *prefixes, uint8_t priority)
{
	struct announce_list *list = &sim_config(sim, node)->announce;
	struct addr_text word;

	list->count = 0;
	for (int used; sscanf(prefixes, "%51s%n", word.s, &used) == 1; prefixes += used) {
		if (list->count == PREFIXES_MAX ||
		    !prefix_parse(word.s, &list->item[list->count].prefix))
			errx(2, "%s is no prefix, or one too many", word.s);
		list->item[list->count++].priority = priority;
	}
	if (sim_router(sim, node) != NULL)
		sim_reconfigure(sim, node);
}

void
announce(struct sim *sim, unsigned node, const char *prefixes)
{
	announce_with(sim, node, prefixes, PRIORITY_PRESET);
}

void
accept_only(struct sim *sim, unsigned node, const char *prefix)
{
	struct router_config *config = sim_config(sim, node);

	config->filter_prefixes = prefix != NULL;
	config->accept.count =
	    prefix != NULL && prefix_parse(prefix, &config->accept.item[0].prefix);
	if (sim_router(sim, node) != NULL)
		sim_reconfigure(sim, node);
}

void
start_and_settle(struct sim *sim)
{
	sim_start_all(sim);
	sim_run(sim, sim_engine(sim)->boot_silence + SEC(15));
}

static void
note_originators(void *arg, const struct route_view *route)
{
	struct originator_search *search = arg;

	for (size_t i = 0; i < route->originator_count; i++)
		if (prefix_equal(&route->destination, &search->prefix))
			search->originators |=
			    BIT(LESSER(sim_node_of(search->sim, route->originators[i].node), 63));
}

uint64_t
originators_at(struct sim *sim, unsigned node, const char *prefix)
{
	struct originator_search search = { .sim = sim };

	prefix_parse(prefix, &search.prefix);
	router_routes(sim_router(sim, node), sim_now(sim), note_originators, &search);
	return search.originators;
}

void
expect_originators(struct sim *sim, const char *prefix, uint64_t originators)
{
	for (unsigned n = 0; n < sim_size(sim); n++) {
		if (sim_router(sim, n) == NULL)
			continue;

		uint64_t known = originators_at(sim, n, prefix);

		sim_check(sim, known == (originators & BIT(n) ? 0 : originators),
		          "node %u has the originators %#" PRIx64 " for %s, and not %#" PRIx64, n,
		          known, prefix, originators);
	}
}

void
expect_exit(struct sim *sim, const struct sim_flow *flow, usec since, unsigned node)
{
	size_t checked = 0;

	for (size_t i = 0; i < flow->sent; i++) {
		const struct sim_packet *packet = &flow->packet[i];

		if (packet->sent < since || packet->sent > sim_now(sim) - SEC(1))
			continue;
		sim_check(
		    sim, packet->fate == SIM_DELIVERED && packet->node == node,
		    "flow %u > %s: packet #%zu of %.3f s is %s at node %u, but was to leave at %u",
		    flow->source, ip_text(&flow->to).s, i, (double)packet->sent / 1e6,
		    sim_fate_name(packet->fate), packet->node, node);
		checked++;
	}
	sim_check(sim, checked > 0, "flow %u sent nothing", flow->source);
}

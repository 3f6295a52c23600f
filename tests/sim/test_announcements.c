/* The announcement database: how it spreads, gets back in sync, and bears faults. */
#include <string.h>

#include "announcing.h"
#include "churn.h"
#include "each_engine.h"
#include "internals.h"
#include "wire/prefix.h"

#define LAN "192.168.5.0/24"
#define LAN_HOST "192.168.5.1"
#define OTHER_LAN "192.168.6.0/24"
#define JUNK_ORIGINATORS 0x0a4d8000

static void
count_bytes(void *arg, const struct sim_frame *frame)
{
	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);)
		if (tlv.type >= TLV_PREFIXES && tlv.type <= TLV_GATEWAY_PROBE)
			*(size_t *)arg += tlv_size(tlv.len);
}

static size_t *
meter(struct sim *sim)
{
	size_t *bytes = sim_alloc(sim, sizeof(*bytes));

	*sim_hooks(sim) = (struct sim_hooks){ .arg = bytes, .sent = count_bytes };
	return bytes;
}

static void
announcements_cost_nothing_when_unused(struct sim *sim)
{
	const size_t *bytes = meter(sim);

	sim_grid(sim, 3, 3);
	start_and_settle(sim);
	sim_flow(sim, 0, 8, 5);
	sim_reboot(sim, 4, SIM_CLEAN);
	sim_run(sim, SEC(20));
	sim_check(sim, *bytes == 0, "%zu bytes were sent", *bytes);
	sim_stop_flows(sim);

	const struct sim_flow *futile = sim_flow_to(sim, 0, SERVER, 2);

	sim_run(sim, SEC(300));
	sim_check(sim, *bytes > 0 && *bytes <= 17 * tlv_size(5), "asking took %zu bytes", *bytes);
	sim_check(sim, futile->errors + 3 >= futile->sent, "the sender was not told");
	expect_rest(sim);
}

static void
an_announcement_spreads_over_lossy_links(struct sim *sim)
{
	sim_grid(sim, 6, 2);
	start_and_settle(sim);
	sim_medium(sim)->loss = 0.3;
	sim_medium(sim)->tries = 4;
	announce(sim, 0, LAN);
	sim_run(sim, SEC(2));
	expect_originators(sim, LAN, BIT(0));
	announce(sim, 0, OTHER_LAN);
	sim_run(sim, SEC(2));
	expect_originators(sim, LAN, 0);
	expect_originators(sim, OTHER_LAN, BIT(0));
	sim_medium(sim)->loss = 0;
	expect_rest(sim);
}

static void
everybody_announces_at_boot(struct sim *sim)
{
	struct addr_text lan[36];
	const size_t *bytes = meter(sim);

	sim_grid(sim, 6, 6);
	for (unsigned n = 0; n < COUNT_OF(lan); n++) {
		snprintf(lan[n].s, sizeof(lan[n].s), "192.168.%u.0/24", n);
		announce(sim, n, lan[n].s);
	}
	start_and_settle(sim);
	for (unsigned n = 0; n < COUNT_OF(lan); n += 5)
		expect_originators(sim, lan[n].s, BIT(n));
	/* Each node has to pass each announcement on once. */
	size_t least = COUNT_OF(lan) * COUNT_OF(lan) * (ANNOUNCEMENT_HEAD_SIZE + 4);

	sim_check(sim, *bytes <= 4 * least, "it took %zu bytes, against %zu", *bytes, least);
}

static void
a_reload_loses_no_packet(struct sim *sim)
{
	sim_chain(sim, 6);
	announce(sim, 0, DEFAULT_ROUTE);
	announce(sim, 5, DEFAULT_ROUTE);
	start_and_settle(sim);

	const struct sim_flow *out = sim_flow_to(sim, 2, SERVER, 200);
	const struct sim_flow *lan = sim_flow_to(sim, 2, LAN_HOST, 200);

	sim_run(sim, SEC(2));
	announce(sim, 0, OTHER_LAN " " DEFAULT_ROUTE);
	sim_run(sim, SEC(1));
	announce(sim, 4, LAN);
	sim_run(sim, SEC(2));
	expect_exit(sim, lan, sim_now(sim) - MSEC(1500), 4);
	announce(sim, 4, "");
	sim_run(sim, SEC(2));
	expect_exit(sim, out, 0, 0);
	announce(sim, 0, "");
	sim_run(sim, SEC(2));
	expect_exit(sim, out, sim_now(sim) - MSEC(1500), 5);
	sim_check(sim,
	          sim_delivery(out, 0, sim_now(sim) - SEC(1)) == 1 &&
	              sim_delivery(lan, 0, sim_now(sim) - SEC(1)) == 1,
	          "a packet was lost");
	expect_originators(sim, DEFAULT_ROUTE, BIT(5));
	expect_originators(sim, LAN, 0);
	expect_originators(sim, OTHER_LAN, 0);
}

static void
the_filter_follows_reloads(struct sim *sim)
{
	struct ip_addr server;

	ip_parse(SERVER, &server);
	sim_chain(sim, 3);
	announce(sim, 2, DEFAULT_ROUTE " " LAN " 192.0.0.0/8");
	accept_only(sim, 1, "192.168.0.0/16");
	start_and_settle(sim);
	sim_check(sim, originators_at(sim, 1, LAN) == BIT(2), "an accepted prefix is missing");
	sim_check(sim,
	          originators_at(sim, 1, "192.0.0.0/8") == 0 && sim_route(sim, 1, &server) == NULL,
	          "a broader prefix was taken");
	sim_check(sim, originators_at(sim, 0, DEFAULT_ROUTE) == BIT(2), "it was not passed on");
	accept_only(sim, 1, NULL);

	const struct sim_flow *flow = sim_flow_to(sim, 0, SERVER, 5);

	sim_run(sim, SEC(3));
	expect_exit(sim, flow, 0, 2);
	accept_only(sim, 1, "");
	sim_run(sim, SEC(3));
	sim_check(sim, originators_at(sim, 1, LAN) == 0 && sim_route(sim, 1, &server) == NULL,
	          "a prefix has stayed");
	sim_check(sim, flow->errors > 0, "the sender was not told");
}

static void
a_carried_node_finds_the_gateway(struct sim *sim)
{
	sim_chain(sim, 4);
	sim_grow(sim, 5);
	announce(sim, 0, DEFAULT_ROUTE);
	start_and_settle(sim);
	sim_run(sim, SEC(100));
	sim_link(sim, 3, 4);

	const struct sim_flow *flow = sim_flow_to(sim, 4, SERVER, 1);

	sim_run(sim, SEC(4));
	expect_exit(sim, flow, 0, 0);
}

/* It has missed both the end of its gateway and the start of another. */
static void
an_absent_node_catches_up(struct sim *sim)
{
	sim_chain(sim, 5);
	announce(sim, 0, DEFAULT_ROUTE);
	start_and_settle(sim);
	sim_cut(sim, 3, 4);
	announce(sim, 0, "");
	announce(sim, 1, DEFAULT_ROUTE);
	sim_run(sim, SEC(100));
	sim_link(sim, 3, 4);

	const struct sim_flow *flow = sim_flow_to(sim, 4, SERVER, 1);

	sim_run(sim, SEC(15)); /* a proactive engine meets its neighbor at its own pace */
	expect_exit(sim, flow, sim_engine(sim)->proactive ? sim_now(sim) - SEC(4) : 0, 1);
	expect_originators(sim, DEFAULT_ROUTE, BIT(1));
}

static void
come_back(struct sim *sim, unsigned node, const char *prefixes)
{
	announce(sim, node, prefixes);
	start_and_settle(sim);
}

static void
reboots_leave_nothing_stale(struct sim *sim)
{
	struct router_config *config;

	sim_chain(sim, 4);
	config = sim_config(sim, 0);
	come_back(sim, 0, LAN);
	for (unsigned i = sim_below(sim, 3); i > 0; i--) {
		announce(sim, 0, "");
		announce(sim, 0, LAN);
	}
	sim_run(sim, SEC(1));

	sim_stop(sim, 0, SIM_POWER_OFF);
	come_back(sim, 0, sim_chance(sim, 0.5) ? OTHER_LAN : OTHER_LAN " 172.16.0.0/12");
	expect_originators(sim, LAN, 0);
	expect_originators(sim, OTHER_LAN, BIT(0));

	sim_stop(sim, 0, SIM_POWER_OFF);
	config->address.addr.bytes[14] = 99;
	come_back(sim, 0, OTHER_LAN);
	expect_originators(sim, OTHER_LAN, BIT(0));

	sim_stop(sim, 0, SIM_POWER_OFF);
	config->identity[0] ^= 0x55; /* another box takes its place */
	come_back(sim, 0, LAN);
	expect_originators(sim, OTHER_LAN, 0);
	expect_originators(sim, LAN, BIT(0));

	sim_stop(sim, 0, SIM_CLEAN);
	sim_run(sim, SEC(1));
	expect_originators(sim, LAN, 0);
	come_back(sim, 0, LAN);
	expect_originators(sim, LAN, BIT(0));

	sim_stop(sim, 0, SIM_KILL);
	come_back(sim, 0, "");
	expect_originators(sim, LAN, 0);
	expect_rest(sim);
}

static void
a_shared_identity_causes_no_quarrel(struct sim *sim)
{
	sim_chain(sim, 6);
	for (unsigned n = 2; n < 6; n += 3)
		memcpy(sim_config(sim, n)->identity, sim_config(sim, 0)->identity, IDENTITY_SIZE);
	announce(sim, 0, LAN);
	come_back(sim, 5, OTHER_LAN);
	expect_originators(sim, LAN, BIT(0));
	expect_originators(sim, OTHER_LAN, BIT(5));
	expect_rest(sim);
}

/* Two meshes meet, and one of the two nodes that picked the same address moves. */
static void
renumbering_leaves_nothing_stale(struct sim *sim)
{
	bool both = sim_chance(sim, 0.5);

	sim_graph(sim, "0-1 1-2 3-4 4-5");
	for (unsigned n = 0; n < 6; n += 5) {
		sim_config(sim, n)->address = (struct ip_prefix){ ip_from_v4(0x0a4d0000), 16 };
		sim_config(sim, n)->last_address = 0x0a4d0909;
	}
	announce(sim, 0, LAN);
	come_back(sim, 5, both ? OTHER_LAN : "");
	sim_check(sim, sim_address(sim, 0) == sim_address(sim, 5), "there is no clash");
	sim_link(sim, 2, 3);

	const struct sim_flow *flow = sim_flow_to(sim, 3, LAN_HOST, 2);

	sim_run(sim, SEC(30));
	sim_check(sim, sim_address(sim, 0) != sim_address(sim, 5), "the clash is not settled");
	expect_originators(sim, LAN, BIT(0));
	expect_originators(sim, OTHER_LAN, both ? BIT(5) : 0);
	expect_exit(sim, flow, sim_now(sim) - SEC(10), 0);
	expect_rest(sim);
}

/* The prefix has six addresses for seven nodes, and the gateway is the last to come. */
static void
a_node_without_an_address_announces_nothing(struct sim *sim)
{
	sim_chain(sim, 7);
	for (unsigned n = 0; n < 7; n++) {
		sim_config(sim, n)->address =
		    (struct ip_prefix){ ip_from_v4(0x0a4d0000 + (n < 6 ? n + 1 : 0)), 29 };
		sim_config(sim, n)->last_address = 0x0a4d0001;
	}
	come_back(sim, 6, LAN);
	sim_run(sim, SEC(15));
	sim_check(sim, originators_at(sim, 1, LAN) == 0, "its prefix goes to the address's holder");
}

static void
a_dead_duplicate_is_withdrawn(struct sim *sim)
{
	sim_chain(sim, 5);
	sim_config(sim, 4)->address = sim_config(sim, 0)->address;
	come_back(sim, 4, DEFAULT_ROUTE);
	sim_check(sim, originators_at(sim, 2, DEFAULT_ROUTE) != 0, "a live duplicate was silenced");
	sim_stop(sim, 4, SIM_POWER_OFF);
	if (sim_chance(sim, 0.5))
		sim_reboot(sim, 0, SIM_POWER_OFF);
	else
		router_call_roll(sim_router(sim, 2), sim_now(sim));
	sim_run(sim, SEC(15));
	expect_originators(sim, DEFAULT_ROUTE, 0);
}

static void
forge(struct sim *sim, unsigned from, const uint8_t *body, size_t len)
{
	sim_forge(sim, from, SIM_NOBODY, &(struct sim_tlv){ TLV_PREFIXES, body, len }, 1);
	sim_run(sim, MSEC(10));
}

static void
forge_announcement(struct sim *sim, unsigned from, struct announcement a)
{
	uint8_t bytes[TLV_BODY_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	announcement_write(&out, &a);
	forge(sim, from, bytes, out.len);
}

static void
bad_prefixes_are_refused(struct sim *sim)
{
	static const struct {
		uint8_t bytes[PREFIX_SIZE_MAX + 1];
		size_t len;
		const char *counter;
	} cases[] = {
		{ { 33, 1, 2, 3, 4, 0 }, 6, "malformed" },
		{ { 193, 0x20 }, 18, "malformed" },
		{ { 23, 192, 168, 5 }, 4, "malformed" },
		{ { 24, 192, 168 }, 3, "malformed" },
		{ { 8, 127 }, 2, "malformed" },
		{ { 4, 224 }, 2, "malformed" },
		{ { 64 + 10, 0xfe, 0x80 }, 3, "malformed" },
		{ { 64 + 96, [11] = 0xff, 0xff }, 13, "malformed" },
		{ { 0 }, 0, "malformed" },
		{ { 16, 10, 77 }, 3, "bad_announcements" },
		{ { 32, 10, 77, 1, 2 }, 5, "bad_announcements" },
	};

	sim_chain(sim, 3);
	start_and_settle(sim);
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		uint64_t before = sim_counter(sim, 1, cases[i].counter);

		forge_announcement(
		    sim, 0,
		    (struct announcement){ .originator = sim_address(sim, 0),
		                           .version = 1,
		                           .count = 1,
		                           .prefixes = reader_of(cases[i].bytes, cases[i].len) });
		sim_check(sim, sim_counter(sim, 1, cases[i].counter) == before + 1,
		          "case %zu was not counted", i);
	}
	forge_announcement(sim, 0, (struct announcement){ .originator = 0x0b000001, .version = 1 });
	sim_check(sim, sim_counter(sim, 1, "bad_announcements") == 3,
	          "an outsider was not counted");
	sim_check(sim, sim_counter_sum(sim, "announcement_changes") == 0, "one was taken");
}

/* Up to the last version, which can't be outbid. */
static void
an_originator_corrects_a_lie(struct sim *sim)
{
	static const uint32_t versions[] = { 7, LAST_VERSION - 1, LAST_VERSION };
	static const uint8_t other_lan[] = { 24, 192, 168, 6 };
	struct announcement lie = { .version = versions[sim_below(sim, COUNT_OF(versions))] };

	sim_chain(sim, 4);
	come_back(sim, 3, LAN);
	lie.originator = sim_address(sim, 3);
	memcpy(lie.tag, sim_config(sim, 3)->identity, IDENTITY_SIZE);
	lie.count = lie.version != LAST_VERSION;
	lie.prefixes = reader_of(other_lan, lie.count * sizeof(other_lan));
	forge_announcement(sim, 0, lie);
	sim_run(sim, SEC(2));
	sim_check(sim, sim_counter(sim, 3, "announcement_changes") > 2, "the lie did not arrive");
	expect_originators(sim, LAN, BIT(3));
	expect_originators(sim, OTHER_LAN, 0);
	sim_reboot(sim, 3, SIM_POWER_OFF);
	start_and_settle(sim);
	expect_originators(sim, LAN, BIT(3));
	expect_rest(sim);
}

static void
forge_junk(struct sim *sim, unsigned from, unsigned originators, uint8_t prefixes_each)
{
	for (uint32_t n = 0; n < originators; n++) {
		uint8_t bytes[PREFIX_LIST_SIZE_MAX];
		struct writer out = writer_of(bytes, sizeof(bytes));

		for (uint32_t i = 0; i < prefixes_each; i++)
			prefix_write(
			    &out, &(struct ip_prefix){ ip_from_v4(0xac100000 + n * 256 + i), 32 });
		forge_announcement(sim, from,
		                   (struct announcement){ .originator = JUNK_ORIGINATORS + n,
		                                          .version = 1,
		                                          .count = prefixes_each,
		                                          .prefixes = reader_of(bytes, out.len) });
	}
}

static void
count_prefix(void *arg, const struct route_view *route)
{
	*(size_t *)arg += route->originator_count;
}

static void
huge_table_is_bounded(struct sim *sim, uint8_t prefixes_each, size_t limit)
{
	size_t prefixes = 0;

	sim_chain(sim, 4);
	come_back(sim, 3, DEFAULT_ROUTE);
	sim_run(sim, SEC(100));
	forge_junk(sim, 0, (unsigned)(limit / prefixes_each) + 20, prefixes_each);
	sim_stop(sim, 0, SIM_POWER_OFF);
	sim_run(sim, SEC(5));
	router_routes(sim_router(sim, 1), sim_now(sim), count_prefix, &prefixes);
	prefixes--; /* the default route has a room of its own */
	sim_check(sim, prefixes <= limit && prefixes + prefixes_each > limit, "%zu prefixes",
	          prefixes);
	sim_check(sim, sim_counter(sim, 1, "refused") >= 20, "the refusals were not counted");
	expect_originators(sim, DEFAULT_ROUTE, BIT(3));
	expect_rest(sim);

	announce(sim, 2, LAN " " OTHER_LAN);
	sim_run(sim, SEC(2));
	expect_originators(sim, LAN, BIT(2));
	expect_originators(sim, DEFAULT_ROUTE, BIT(3));
	expect_rest(sim);
}

static void
originators_are_bounded(struct sim *sim)
{
	huge_table_is_bounded(sim, 1, sim_originators_max);
}

static void
prefixes_are_bounded(struct sim *sim)
{
	huge_table_is_bounded(sim, BASE_PREFIXES_MAX - 1, sim_prefixes_max);
}

/* Networks of 172.16.0.0/12, from the first number on. The default route, if any, comes last. */
static void
announce_many(struct sim *sim, unsigned node, uint32_t first, size_t count, bool gateway)
{
	struct announce_list *list = &sim_config(sim, node)->announce;

	for (list->count = 0; list->count < count; list->count++)
		list->item[list->count] = (struct announced_prefix){
			{ ip_from_v4(0xac100000 + (first + (uint32_t)list->count) * 16), 28 },
			PRIORITY_PRESET
		};
	if (gateway)
		list->item[count - 1].prefix = (struct ip_prefix){ ip_from_v4(0), 0 };
	if (sim_router(sim, node) != NULL)
		sim_reconfigure(sim, node);
}

static size_t
prefixes_at(struct sim *sim, unsigned node)
{
	size_t prefixes = 0;

	router_routes(sim_router(sim, node), sim_now(sim), count_prefix, &prefixes);
	return prefixes;
}

static void
hundreds_of_prefixes_spread_and_change(struct sim *sim)
{
	sim_chain(sim, 4);
	announce_many(sim, 3, 0, PREFIXES_MAX, false);
	start_and_settle(sim);
	sim_require(sim, prefixes_at(sim, 0) == PREFIXES_MAX);

	/* All move up by one, and this one from the end of a part to its start, were they not kept.
	 */
	const struct sim_flow *flow = sim_flow_to(sim, 0, "172.16.6.1", 100);

	sim_run(sim, SEC(1));
	announce_many(sim, 3, 1, PREFIXES_MAX, false);
	sim_run(sim, SEC(2));
	expect_exit(sim, flow, 0, 3);
	sim_stop_flows(sim);
	sim_medium(sim)->loss = 0.3;
	sim_medium(sim)->tries = 4;
	announce_many(sim, 3, 100, 300, false);
	sim_run(sim, SEC(3));
	sim_require(sim, prefixes_at(sim, 0) == 300);
	sim_medium(sim)->loss = 0;

	sim_stop(sim, 3, SIM_POWER_OFF);
	announce_many(sim, 3, 1000, 40, false);
	start_and_settle(sim);
	sim_require(sim, prefixes_at(sim, 0) == 40);
	sim_stop(sim, 3, SIM_CLEAN);
	sim_run(sim, SEC(1));
	sim_require(sim, prefixes_at(sim, 0) == 0);
	expect_rest(sim);
}

static void
a_dead_node_is_forgotten_and_a_live_one_is_not(struct sim *sim)
{
	sim_chain(sim, 4);
	announce_many(sim, 3, 0, 100, true);
	come_back(sim, 2, LAN);
	sim_stop(sim, 3, SIM_POWER_OFF);
	sim_require(sim,
	            router_forget(sim_router(sim, 0), sim_address(sim, 3), sim_now(sim)) == 100);
	sim_require(sim, router_forget(sim_router(sim, 0), sim_address(sim, 2), sim_now(sim)) == 1);
	sim_require(sim, router_forget(sim_router(sim, 0), sim_address(sim, 1), sim_now(sim)) == 0);
	sim_run(sim, SEC(2));
	sim_require(sim, prefixes_at(sim, 0) == 1 && prefixes_at(sim, 2) == 0);
	expect_originators(sim, LAN, BIT(2));
	start_and_settle(sim);
	sim_require(sim, prefixes_at(sim, 0) == 101);
}

static node_id
refused_by(struct sim *sim, unsigned node)
{
	struct status_view status;

	router_status(sim_router(sim, node), sim_now(sim), &status);
	return status.refused_by;
}

/* The junk is young, so nothing may displace it. */
static void
a_full_database_takes_a_gateway_and_tells_the_others(struct sim *sim)
{
	sim_chain(sim, 4);
	start_and_settle(sim);
	forge_junk(sim, 0, sim_prefixes_max / BASE_PREFIXES_MAX, BASE_PREFIXES_MAX);
	sim_run(sim, SEC(5));
	announce_with(sim, 3, LAN " " DEFAULT_ROUTE, 200);
	announce(sim, 2, OTHER_LAN);
	sim_run(sim, SEC(20));
	expect_originators(sim, DEFAULT_ROUTE, BIT(3));
	sim_require(sim, refused_by(sim, 2) != NODE_NONE && refused_by(sim, 3) == NODE_NONE);

	announce(sim, 3, LAN);
	sim_run(sim, SEC(20));
	expect_originators(sim, DEFAULT_ROUTE, 0);
	sim_require(sim, refused_by(sim, 2) != NODE_NONE);

	router_forget(sim_router(sim, 0), JUNK_ORIGINATORS, sim_now(sim));
	sim_run(sim, SEC(20));
	expect_originators(sim, OTHER_LAN, BIT(2));
	sim_require(sim, refused_by(sim, 2) == NODE_NONE);
	expect_rest(sim);
}

/* Two meshes meet, of which one is full. */
static void
a_refusal_comes_from_afar(struct sim *sim)
{
	sim_graph(sim, "0-1 2-3 3-4 4-5");
	come_back(sim, 5, LAN);
	forge_junk(sim, 0, sim_originators_max, 1);
	sim_run(sim, SEC(5));
	sim_link(sim, 1, 2);
	sim_greet(sim, 1);
	sim_run(sim, SEC(15));
	sim_require(sim, refused_by(sim, 5) == sim_address(sim, 1));
	expect_rest(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(announcements_cost_nothing_when_unused, 1),
		SIM_CASE(an_announcement_spreads_over_lossy_links, 2),
		SIM_CASE(everybody_announces_at_boot, 1),
		SIM_CASE(a_reload_loses_no_packet, 1),
		SIM_CASE(the_filter_follows_reloads, 1),
		SIM_CASE(a_carried_node_finds_the_gateway, 2),
		SIM_CASE(an_absent_node_catches_up, 2),
		SIM_CASE(reboots_leave_nothing_stale, 2),
		SIM_CASE(renumbering_leaves_nothing_stale, 2),
		SIM_CASE(a_node_without_an_address_announces_nothing, 2),
		SIM_CASE(a_dead_duplicate_is_withdrawn, 3),
		SIM_CASE(a_shared_identity_causes_no_quarrel, 1),
		SIM_CASE(bad_prefixes_are_refused, 1),
		SIM_CASE(an_originator_corrects_a_lie, 6),
		SIM_CASE(originators_are_bounded, 1),
		SIM_CASE(prefixes_are_bounded, 1),
		SIM_CASE(hundreds_of_prefixes_spread_and_change, 1),
		SIM_CASE(a_dead_node_is_forgotten_and_a_live_one_is_not, 1),
		SIM_CASE_FOR("dst", a_full_database_takes_a_gateway_and_tells_the_others, 1),
		SIM_CASE_FOR("dst", a_refusal_comes_from_afar, 1),
	};

	return sim_test_each_engine(cases, COUNT_OF(cases));
}

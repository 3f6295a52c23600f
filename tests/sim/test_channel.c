/* The reliable channel, under an engine that numbers its messages and checks what arrives. */
#include <stdlib.h>

#include "each_engine.h"
#include "engine/lib/channel.h"
#include "engine/lib/channel_frame.h"
#include "internals.h"

#define NODES 12
#define OPENINGS_MAX 20000

/* One end of an adjacency. Each opening gets a number that is unique in the mesh. */
struct end {
	uint32_t opening; /* zero while down */
	uint32_t sent, received;
	uint32_t heard_from; /* the opening at the other end */
	bool leased;         /* as the hook last found it */
};

struct talker {
	struct router *router;
	unsigned node;
	struct channel *channel;
	struct end end[NODES];
	bool refuse;
};

/* What the test knows of the whole mesh. An engine's create() has no argument to bring it. */
static struct observer {
	struct sim *sim;
	unsigned broadcasts, unicasts; /* of the channel's messages */
	uint32_t openings;
	uint32_t heard_by[OPENINGS_MAX];
	usec promised[NODES][NODES];    /* what "down" has said, by grantor */
	uint32_t grantor[NODES][NODES]; /* the opening that gave a lease, by holder */
} seen;

static struct talker *
talker(struct sim *sim, unsigned node)
{
	return sim_engine_state(sim, node);
}

static struct end *
end_to(struct talker *t, node_id neighbor)
{
	return &t->end[sim_node_of(seen.sim, neighbor)];
}

static bool
talker_up(void *owner, node_id neighbor)
{
	struct talker *t = owner;
	struct end *end = end_to(t, neighbor);
	bool room = seen.openings + 1 < OPENINGS_MAX;

	sim_require(seen.sim, end->opening == 0 && room);
	if (!t->refuse && room)
		end->opening = ++seen.openings;
	return !t->refuse;
}

static void
talker_down(void *owner, node_id neighbor, usec leased_until)
{
	struct talker *t = owner;
	usec *promised = &seen.promised[t->node][sim_node_of(seen.sim, neighbor)];

	sim_require(seen.sim, end_to(t, neighbor)->opening != 0);
	*end_to(t, neighbor) = (struct end){ 0 };
	*promised = GREATER(*promised, leased_until);
}

static bool
talker_check(void *owner, node_id from, struct reader message)
{
	(void)owner;
	(void)from;
	return message.left == 1 || message.left >= 8;
}

static void
talker_receive(void *owner, node_id from, struct reader message)
{
	struct end *end = end_to(owner, from);

	sim_require(seen.sim, end->opening != 0);
	if (message.left > 1) {
		uint32_t opening = read_u32(&message), number = read_u32(&message);

		if (end->heard_from == 0 && seen.heard_by[opening] == 0) {
			end->heard_from = opening;
			seen.heard_by[opening] = end->opening;
		}
		/* Nothing crosses adjacencies, and each delivers a prefix of what was sent. */
		sim_require(seen.sim, end->heard_from == opening && number == end->received);
	}
	end->received++;
}

static void
talker_lease(void *owner, node_id neighbor)
{
	struct talker *t = owner;

	end_to(t, neighbor)->leased = channel_leased(t->channel, neighbor);
}

static void *
talker_create(struct router *r, const struct tuning *tuning)
{
	static const struct channel_hooks hooks = { talker_up, talker_down, talker_check,
		                                    talker_receive, talker_lease };
	struct talker *t = calloc(1, sizeof(*t));

	(void)tuning;
	if (t == NULL)
		return NULL;
	t->router = r;
	t->node = sim_node_of(seen.sim, core_self(r));
	t->channel = channel_new(r, &hooks, t);
	return t;
}

static void
talker_destroy(void *engine)
{
	channel_free(((struct talker *)engine)->channel);
	free(engine);
}

static enum verdict
pass_check(void *engine, node_id from, unsigned kind, struct reader body)
{
	return channel_check(((struct talker *)engine)->channel, from, kind, body);
}

static void
pass_receive(void *engine, node_id from, unsigned kind, struct reader body)
{
	channel_receive(((struct talker *)engine)->channel, from, kind, body);
}

static void
pass_link_up(void *engine, node_id neighbor)
{
	channel_link_up(((struct talker *)engine)->channel, neighbor);
}

static void
pass_link_down(void *engine, node_id neighbor)
{
	channel_link_down(((struct talker *)engine)->channel, neighbor);
}

static void
ignore_link_cost(void *engine, node_id neighbor)
{
	(void)engine;
	(void)neighbor;
}

static const struct engine_ops talker_engine = {
	.info = { .name = "talker", .boot_silence = CHANNEL_LEASE_BOUND },
	.wire_id = UINT8_MAX,
	.create = talker_create,
	.destroy = talker_destroy,
	.check = pass_check,
	.receive = pass_receive,
	.link_up = pass_link_up,
	.link_down = pass_link_down,
	.link_cost = ignore_link_cost,
};

static void
say(struct sim *sim, unsigned from, unsigned to, size_t len)
{
	uint8_t bytes[CHANNEL_MESSAGE_MAX] = { 0 };
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct talker *t = sim_event_begin(sim, from);

	write_u32(&out, t->end[to].opening);
	write_u32(&out, t->end[to].sent);
	out.len = len;
	t->end[to].sent += t->end[to].opening != 0;
	channel_send(t->channel, sim_address(sim, to), &out, CHANNEL_PROMPT);
	sim_event_end(sim, from);
}

/* One byte, the same for all. It counts in the numbering. */
static void
say_to_all(struct sim *sim, unsigned from)
{
	uint8_t byte = 0;
	struct writer out = { .bytes = &byte, .len = 1, .size = 1 };
	struct talker *t = sim_event_begin(sim, from);

	for (unsigned n = 0; n < NODES; n++)
		t->end[n].sent += t->end[n].opening != 0;
	channel_send_all(t->channel, &out, CHANNEL_LAZY);
	sim_event_end(sim, from);
}

static struct channel *
channel_in_event(struct sim *sim, unsigned node)
{
	return ((struct talker *)sim_event_begin(sim, node))->channel;
}

static void
call(struct sim *sim, unsigned from)
{
	channel_call(channel_in_event(sim, from));
	sim_event_end(sim, from);
}

static void
ping(struct sim *sim, unsigned from, unsigned to)
{
	channel_ping(channel_in_event(sim, from), sim_address(sim, to));
	sim_event_end(sim, from);
}

static void
reset(struct sim *sim, unsigned from, unsigned to)
{
	channel_reset(channel_in_event(sim, from), sim_address(sim, to));
	sim_event_end(sim, from);
}

static void
lease(struct sim *sim, unsigned from, unsigned to, usec span)
{
	channel_lease(channel_in_event(sim, from), sim_address(sim, to), sim_now(sim) + span);
	sim_event_end(sim, from);
}

static struct channel_stats
stats(struct sim *sim, unsigned node)
{
	return channel_stats(talker(sim, node)->channel);
}

static void
count_messages(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);)
		if (tlv.type >= TLV_ENGINE)
			++*(frame->broadcast ? &seen.broadcasts : &seen.unicasts);
}

/* Every node in range of every other, with the greetings over. */
static void
clique(struct sim *sim, unsigned size)
{
	seen = (struct observer){ .sim = sim };
	sim_hooks(sim)->sent = count_messages;
	sim_clique(sim, size);
	sim_start_all(sim);
	sim_run(sim, SEC(10));
}

static void
an_idle_channel_is_silent(struct sim *sim)
{
	clique(sim, 3);
	sim_drop_link(sim, 0, 1);
	sim_greet(sim, 1);
	sim_run(sim, SEC(60));
	sim_require(sim, seen.broadcasts + seen.unicasts == 0);
	say_to_all(sim, 0);
	sim_run(sim, SEC(1));
	sim_require(sim, talker(sim, 1)->end[0].received == 1);
	sim_require(sim, !sim_has_timers(sim));
}

static void
one_broadcast_serves_all(struct sim *sim)
{
	clique(sim, NODES);
	say_to_all(sim, 0);
	sim_run(sim, SEC(1));
	seen.broadcasts = seen.unicasts = 0;
	say_to_all(sim, 0);
	say_to_all(sim, 0);
	sim_run(sim, SEC(1));
	sim_require(sim, seen.broadcasts == 1);
	sim_require(sim, seen.unicasts == NODES - 1); /* the acknowledgements */

	/* Whoever misses it gets it again, alone. */
	sim_cut(sim, 0, 1);
	say_to_all(sim, 0);
	sim_run(sim, MSEC(30));
	sim_link(sim, 0, 1);
	sim_run(sim, SEC(1));
	sim_require(sim, seen.broadcasts == 2);
	sim_require(sim, stats(sim, 0).retransmissions == 1);
	for (unsigned n = 1; n < NODES; n++)
		sim_require(sim, talker(sim, n)->end[0].received == 4);
}

static void
an_early_end_reaches_a_late_one(struct sim *sim)
{
	clique(sim, 2);
	sim_drop_link(sim, 1, 0);
	talker(sim, 1)->refuse = true;
	say(sim, 0, 1, 8);
	sim_run(sim, SEC(2));
	sim_require(sim, talker(sim, 1)->end[0].received == 0);
	talker(sim, 1)->refuse = false;
	sim_run(sim, SEC(2));
	sim_require(sim, talker(sim, 1)->end[0].received == 1);
	sim_require(sim, stats(sim, 0).resets == 0);
}

static enum sim_verdict
lose_frames(void *arg, const struct sim_frame *frame)
{
	(void)arg;
	return sim_has_tlv(frame, SIM_ENGINE_TLV(CHANNEL_FRAME)) ? SIM_DROP : SIM_PASS;
}

/* Its core still answers probes, so the link stays up. */
static void
a_mute_neighbor_is_given_up(struct sim *sim)
{
	clique(sim, 2);
	sim_hooks(sim)->filter = lose_frames;
	say(sim, 0, 1, 8);
	sim_run(sim, SEC(10));
	sim_require(sim, stats(sim, 0).resets == 1);
	sim_require(sim, seen.unicasts >= 5 && seen.unicasts <= 20);
	sim_require(sim, !sim_has_timers(sim));
}

static void
a_ping_finds_a_closed_end(struct sim *sim)
{
	clique(sim, 2);
	say(sim, 0, 1, 8);
	sim_run(sim, SEC(1));
	sim_drop_link(sim, 1, 0);
	ping(sim, 0, 1);
	sim_run(sim, MSEC(100));
	sim_require(sim, stats(sim, 0).resets == 1);

	sim_cut(sim, 0, 1);
	ping(sim, 0, 1);
	sim_run(sim, MSEC(200) + LINK_VERDICT_MAX);
	sim_require(sim, talker(sim, 0)->end[1].opening == 0);
}

static void
a_call_finds_a_forgotten_neighbor(struct sim *sim)
{
	clique(sim, 3);
	sim_drop_link(sim, 0, 1);
	call(sim, 0);
	sim_run(sim, MSEC(10));
	sim_require(sim, talker(sim, 0)->end[1].opening != 0);
	sim_run(sim, SEC(1));
	seen.unicasts = 0;
	call(sim, 0);
	sim_run(sim, SEC(1));
	sim_require(sim, seen.unicasts == 0);
}

static void
a_full_queue_resets_the_adjacency(struct sim *sim)
{
	const unsigned fit = CHANNEL_QUEUE_MAX / (1 + CHANNEL_MESSAGE_MAX);

	clique(sim, 2);
	for (unsigned i = 0; i < fit; i++)
		say(sim, 0, 1, CHANNEL_MESSAGE_MAX);
	sim_run(sim, SEC(10));
	sim_require(sim, talker(sim, 1)->end[0].received == fit);
	sim_require(sim, sim_counter(sim, 0, "refused") == 0);

	for (unsigned i = 0; i < 2 * fit; i++)
		say(sim, 0, 1, CHANNEL_MESSAGE_MAX);
	sim_run(sim, SEC(10));
	sim_require(sim, sim_counter(sim, 0, "refused") == 1);
	sim_require(sim, stats(sim, 0).resets == 1);
	say(sim, 0, 1, 8);
	sim_run(sim, SEC(1));
	sim_require(sim, talker(sim, 1)->end[0].received == 1);
}

static void
message_numbers_wrap(struct sim *sim)
{
	clique(sim, 2);
	sim_medium(sim)->loss = sim_medium(sim)->duplication = 0.05;
	sim_medium(sim)->jitter = MSEC(5);
	for (unsigned i = 1; i <= 70000; i++) {
		say(sim, 0, 1, 8);
		if (i % 100 == 0)
			sim_run(sim, MSEC(200));
	}
	sim_run(sim, SEC(5));
	sim_require(sim, talker(sim, 1)->end[0].received == 70000);
}

static void
a_lease_lasts_while_it_is_wanted(struct sim *sim)
{
	clique(sim, 2);
	lease(sim, 0, 1, SEC(10));
	sim_require(sim, !channel_leased(talker(sim, 0)->channel, sim_address(sim, 1)));
	for (usec end = sim_now(sim) + SEC(10); sim_now(sim) < end;) {
		sim_run(sim, MSEC(20));
		sim_require(sim, talker(sim, 0)->end[1].leased);
	}
	sim_run(sim, CHANNEL_LEASE);
	sim_require(sim, !talker(sim, 0)->end[1].leased);
	sim_require(sim, !sim_has_timers(sim));
}

static void
malformed_messages_are_refused(struct sim *sim)
{
#define TO_US 0, 0, 0, 1, 0, 7, 0, 0, 0, 0, 0, 0
	static const struct {
		enum verdict verdict;
		unsigned kind;
		size_t len;
		uint8_t bytes[20];
	} cases[] = {
		{ VERDICT_GOOD, CHANNEL_FRAME, 13, { 1, TO_US } },
		{ VERDICT_GOOD, CHANNEL_FRAME, 17, { 1, TO_US, CHUNK_PING, CHUNK_LEASE, 1, 9 } },
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 0, { 0 } },
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 1, { 0 } },
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 12, { 1, TO_US } },
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 13, { 2, TO_US } },
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 13, { 1, 0, 0, 0, 1 } },     /* no token */
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 15, { 1, TO_US, 8, 9 } },    /* cut short */
		{ VERDICT_MALFORMED, CHANNEL_FRAME, 16, { 1, TO_US, 2, 9, 9 } }, /* for the owner */
		{ VERDICT_GOOD, CHANNEL_CALL, 0, { 0 } },
		{ VERDICT_GOOD, CHANNEL_CALL, 4, { 0, 0, 0, 1 } },
		{ VERDICT_MALFORMED, CHANNEL_CALL, 5, { 0, 0, 0, 1 } },
		{ VERDICT_UNKNOWN, CHANNEL_KINDS, 0, { 0 } },
	};

	clique(sim, 2);
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		sim_check(sim,
		          channel_check(talker(sim, 0)->channel, sim_address(sim, 1), cases[i].kind,
		                        reader_of(cases[i].bytes, cases[i].len)) ==
		              cases[i].verdict,
		          "message %zu gets the wrong verdict", i);
}

/* Whoever holds a lease has a neighbor that is still open, is silent, or has been warned. */
static void
check_lease(struct sim *sim, unsigned a, unsigned b)
{
	uint32_t *grantor = &seen.grantor[a][b], open = talker(sim, b)->end[a].opening;

	if (!channel_leased(talker(sim, a)->channel, sim_address(sim, b))) {
		*grantor = 0;
		return;
	}
	sim_require(sim, talker(sim, a)->end[b].leased);
	if (!sim_may_speak(sim, b))
		return;
	if (*grantor == 0)
		*grantor = open;
	sim_require(sim, (open != 0 && open == *grantor) || sim_now(sim) < seen.promised[b][a]);
}

static void
check_ends(struct sim *sim, void *arg)
{
	(void)arg;
	for (unsigned a = 0; a < sim_size(sim); a++) {
		const struct talker *t = talker(sim, a);

		for (unsigned b = 0; b < sim_size(sim); b++) {
			/* The core would drop in silence what is sent on a link that is down. */
			sim_require(sim, t->end[b].opening == 0 ||
			                     core_link_cost(t->router, sim_address(sim, b)) !=
			                         COST_INFINITE);
			check_lease(sim, a, b);
		}
	}
}

static void
check_counters(struct sim *sim)
{
	sim_require(sim, sim_counter_sum(sim, "malformed") == 0);
	sim_require(sim, sim_counter_sum(sim, "unknown_tlvs") == 0);
	sim_require(sim, sim_counter_sum(sim, "refused") == 0);
}

static void
disturb(struct sim *sim, unsigned a, unsigned b)
{
	unsigned dice = sim_below(sim, 100);

	if (!sim_may_speak(sim, a) || a == b)
		return;
	if (dice < 45) {
		say(sim, a, b, 8 + sim_below(sim, CHANNEL_MESSAGE_MAX - 7));
	} else if (dice < 65) {
		say_to_all(sim, a);
	} else if (dice < 80) {
		lease(sim, a, b, sim_below(sim, SEC(4)));
	} else if (dice < 85) {
		sim_drop_link(sim, a, b);
	} else if (dice < 90) {
		sim_greet(sim, a);
	} else if (dice < 96) {
		if (sim_chance(sim, 0.75))
			sim_link_one_way(sim, a, b, (struct sim_link){ 0 });
		else
			sim_cut_one_way(sim, a, b);
	} else if (dice < 99) {
		reset(sim, a, b);
	} else {
		check_counters(sim);
		sim_reboot(sim, a, SIM_POWER_OFF);
	}
	check_ends(sim, NULL);
}

static void
guarantees_hold_under_churn(struct sim *sim)
{
	unsigned size = 2 + sim_below(sim, 3);
	struct sim_medium *medium = sim_medium(sim);

	clique(sim, size);
	sim_hooks(sim)->after_event = check_ends;
	medium->loss = sim_uniform(sim, 0, 0.4);
	medium->duplication = sim_uniform(sim, 0, 0.3);
	medium->jitter = MSEC(1) << sim_below(sim, 10);
	for (unsigned step = 0; step < 300; step++) {
		unsigned a = sim_below(sim, size);

		disturb(sim, a, sim_below(sim, size));
		sim_run(sim, sim_below(sim, MSEC(100)));
	}

	/* Once no frame is lost, the ends agree, all that is sent arrives, and silence follows. */
	medium->loss = 0;
	medium->jitter = MSEC(1); /* the core takes a link that answers very late for broken */
	sim_clique(sim, size);
	sim_run(sim, SEC(10));
	for (unsigned pass = 0; pass < 3; pass++) {
		for (unsigned a = 0; a < size; a++) {
			say_to_all(sim, a);
			call(sim, a);
		}
		sim_run(sim, SEC(20));
	}
	sim_require(sim, !sim_has_timers(sim));
	for (unsigned a = 0; a < size; a++)
		for (unsigned b = 0; b < size; b++) {
			uint32_t sent = talker(sim, a)->end[b].sent;

			sim_require(sim, (a == b || sent > 0) &&
			                     talker(sim, b)->end[a].received == sent);
		}
	check_counters(sim);
}

int
main(void)
{
	static const struct sim_case cases[] = {
		SIM_CASE(an_idle_channel_is_silent, 1),
		SIM_CASE(one_broadcast_serves_all, 1),
		SIM_CASE(an_early_end_reaches_a_late_one, 1),
		SIM_CASE(a_mute_neighbor_is_given_up, 1),
		SIM_CASE(a_ping_finds_a_closed_end, 1),
		SIM_CASE(a_call_finds_a_forgotten_neighbor, 1),
		SIM_CASE(a_full_queue_resets_the_adjacency, 1),
		SIM_CASE(message_numbers_wrap, 1),
		SIM_CASE(a_lease_lasts_while_it_is_wanted, 1),
		SIM_CASE(malformed_messages_are_refused, 1),
		SIM_CASE(guarantees_hold_under_churn, 300),
	};

	sim_add_engine(&talker_engine);
	return sim_test_engine("talker", cases, COUNT_OF(cases));
}

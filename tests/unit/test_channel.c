/* The reliable channel, under an owner that numbers its messages and checks what arrives. */
#include <stdlib.h>

#include "rig.h"
#include "engine/lib/channel.h"
#include "engine/lib/channel_frame.h"

/* One end of an adjacency. Each opening gets a number that is unique in the rig. */
struct end {
	uint32_t opening; /* zero while down */
	uint32_t sent, received;
	uint32_t heard_from; /* the opening at the other end */
	bool leased;         /* as the hook last found it */
};

struct talker {
	struct router *router;
	struct channel *channel;
	struct end end[RIG_NODES + 1];
	bool refuse;
};

#define OPENINGS_MAX 20000

struct ledger {
	uint32_t openings;
	uint32_t heard_by[OPENINGS_MAX];
	usec promised[RIG_NODES + 1][RIG_NODES + 1]; /* what "down" has said, by grantor */
	uint32_t lessor[RIG_NODES + 1][RIG_NODES + 1];
};

static struct talker *
talker(struct rig *rig, node_id node)
{
	return rig->node[node].engine;
}

static bool
talker_up(void *owner, node_id neighbor)
{
	struct talker *t = owner;
	struct rig *rig = t->router->rig;
	struct ledger *ledger = rig->test;

	rig_require(rig, t->end[neighbor].opening == 0 && ledger->openings + 1 < OPENINGS_MAX);
	if (!t->refuse)
		t->end[neighbor].opening = ++ledger->openings;
	return !t->refuse;
}

static void
talker_down(void *owner, node_id neighbor, usec leased_until)
{
	struct talker *t = owner;
	struct ledger *ledger = t->router->rig->test;
	usec *promised = &ledger->promised[t->router->id][neighbor];

	rig_require(t->router->rig, t->end[neighbor].opening != 0);
	t->end[neighbor] = (struct end){ 0 };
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
	struct talker *t = owner;
	struct rig *rig = t->router->rig;
	struct ledger *ledger = rig->test;
	struct end *end = &t->end[from];

	rig_require(rig, end->opening != 0);
	if (message.left > 1) {
		uint32_t opening = read_u32(&message), number = read_u32(&message);

		if (end->heard_from == 0 && ledger->heard_by[opening] == 0) {
			end->heard_from = opening;
			ledger->heard_by[opening] = end->opening;
		}
		/* Nothing crosses adjacencies, and each delivers a prefix of what was sent. */
		rig_require(rig, end->heard_from == opening && number == end->received);
	}
	end->received++;
}

static void
talker_lease(void *owner, node_id neighbor)
{
	struct talker *t = owner;

	t->end[neighbor].leased = channel_leased(t->channel, neighbor);
}

static void *
talker_create(struct router *r, const struct tuning *tuning)
{
	static const struct channel_hooks hooks = { talker_up, talker_down, talker_check,
		                                    talker_receive, talker_lease };
	struct talker *t = calloc(1, sizeof(*t));

	(void)tuning;
	assert_non_null(t);
	t->router = r;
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

static const struct engine_ops talker_engine = {
	.info = { .boot_silence = CHANNEL_LEASE_BOUND },
	.create = talker_create,
	.destroy = talker_destroy,
	.check = pass_check,
	.receive = pass_receive,
	.link_up = pass_link_up,
	.link_down = pass_link_down,
};

static void
say(struct talker *t, node_id to, size_t len)
{
	uint8_t bytes[CHANNEL_MESSAGE_MAX] = { 0 };
	struct writer out = writer_of(bytes, sizeof(bytes));

	write_u32(&out, t->end[to].opening);
	write_u32(&out, t->end[to].sent);
	out.len = len;
	t->end[to].sent += t->end[to].opening != 0;
	channel_send(t->channel, to, &out, CHANNEL_PROMPT);
}

/* One byte, the same for all. It counts in the numbering. */
static void
say_to_all(struct talker *t)
{
	uint8_t byte = 0;
	struct writer out = { .bytes = &byte, .len = 1, .size = 1 };

	for (node_id n = 1; n <= RIG_NODES; n++)
		t->end[n].sent += t->end[n].opening != 0;
	channel_send_all(t->channel, &out, CHANNEL_LAZY);
}

/* Every node in range of every other. */
static struct rig *
clique(node_id size, uint64_t seed)
{
	struct rig *rig = rig_new(&talker_engine, size, seed);

	rig->test = calloc(1, sizeof(struct ledger));
	assert_non_null(rig->test);
	for (node_id a = 1; a <= size; a++)
		for (node_id b = 1; b <= size; b++) {
			rig_carry(rig, a, b, a != b);
			rig_link_up(rig, a, b);
		}
	return rig;
}

static void
finish(struct rig *rig)
{
	free(rig->test);
	rig_free(rig);
}

static void
test_idle_channel_is_silent(void **state)
{
	struct rig *rig = clique(3, 0);

	(void)state;
	rig_link_down(rig, 1, 2);
	rig_link_up(rig, 1, 2);
	rig_run(rig, SEC(60));
	assert_int_equal(rig->broadcasts + rig->unicasts, 0);
	say_to_all(talker(rig, 1));
	rig_run(rig, SEC(1));
	assert_int_equal(talker(rig, 2)->end[1].received, 1);
	assert_int_equal(timers_deadline(&rig->timers), NEVER);
	finish(rig);
}

static void
test_one_broadcast_serves_all(void **state)
{
	struct rig *rig = clique(RIG_NODES, 0);

	(void)state;
	say_to_all(talker(rig, 1));
	rig_run(rig, SEC(1));
	rig->broadcasts = rig->unicasts = 0;
	say_to_all(talker(rig, 1));
	say_to_all(talker(rig, 1));
	rig_run(rig, SEC(1));
	assert_int_equal(rig->broadcasts, 1);
	assert_int_equal(rig->unicasts, RIG_NODES - 1); /* the acknowledgements */

	/* Whoever misses it gets it again, alone. */
	rig_carry(rig, 1, 2, false);
	say_to_all(talker(rig, 1));
	rig_run(rig, MSEC(30));
	rig_carry(rig, 1, 2, true);
	rig_run(rig, SEC(1));
	assert_int_equal(rig->broadcasts, 2);
	assert_int_equal(channel_stats(talker(rig, 1)->channel).retransmissions, 1);
	for (node_id n = 2; n <= RIG_NODES; n++)
		assert_int_equal(talker(rig, n)->end[1].received, 4);
	finish(rig);
}

static void
test_early_end_reaches_late_one(void **state)
{
	struct rig *rig = clique(2, 0);

	(void)state;
	rig_link_down(rig, 2, 1);
	talker(rig, 2)->refuse = true;
	say(talker(rig, 1), 2, 8);
	rig_run(rig, SEC(2));
	assert_int_equal(talker(rig, 2)->end[1].received, 0);
	talker(rig, 2)->refuse = false;
	rig_run(rig, SEC(2));
	assert_int_equal(talker(rig, 2)->end[1].received, 1);
	assert_int_equal(channel_stats(talker(rig, 1)->channel).resets, 0);
	finish(rig);
}

static void
test_gives_up_on_a_mute_neighbor(void **state)
{
	struct rig *rig = clique(2, 0);

	(void)state;
	rig->loss = 100;
	say(talker(rig, 1), 2, 8);
	rig_run(rig, SEC(10));
	assert_int_equal(channel_stats(talker(rig, 1)->channel).resets, 1);
	assert_in_range(rig->unicasts, 5, 20);
	assert_int_equal(timers_deadline(&rig->timers), NEVER);
	finish(rig);
}

static void
test_ping_finds_a_closed_end(void **state)
{
	struct rig *rig = clique(2, 0);

	(void)state;
	say(talker(rig, 1), 2, 8);
	rig_run(rig, SEC(1));
	rig_link_down(rig, 2, 1);
	channel_ping(talker(rig, 1)->channel, 2);
	rig_run(rig, MSEC(100));
	assert_int_equal(channel_stats(talker(rig, 1)->channel).resets, 1);

	rig_carry(rig, 1, 2, false);
	channel_ping(talker(rig, 1)->channel, 2);
	rig_run(rig, MSEC(200) + LINK_VERDICT_MAX);
	assert_int_equal(talker(rig, 1)->end[2].opening, 0);
	finish(rig);
}

static void
test_call_finds_a_forgotten_neighbor(void **state)
{
	struct rig *rig = clique(3, 0);

	(void)state;
	rig_link_down(rig, 1, 2);
	channel_call(talker(rig, 1)->channel);
	rig_run(rig, MSEC(10));
	assert_int_not_equal(talker(rig, 1)->end[2].opening, 0);
	rig_run(rig, SEC(1));
	rig->unicasts = 0;
	channel_call(talker(rig, 1)->channel);
	rig_run(rig, SEC(1));
	assert_int_equal(rig->unicasts, 0);
	finish(rig);
}

static void
test_full_queue_resets(void **state)
{
	const unsigned fit = CHANNEL_QUEUE_MAX / (1 + CHANNEL_MESSAGE_MAX);
	struct rig *rig = clique(2, 0);
	struct talker *t = talker(rig, 1);

	(void)state;
	for (unsigned i = 0; i < fit; i++)
		say(t, 2, CHANNEL_MESSAGE_MAX);
	rig_run(rig, SEC(10));
	assert_int_equal(talker(rig, 2)->end[1].received, fit);
	assert_int_equal(t->router->refused, 0);

	for (unsigned i = 0; i < 2 * fit; i++)
		say(t, 2, CHANNEL_MESSAGE_MAX);
	rig_run(rig, SEC(10));
	assert_int_equal(t->router->refused, 1);
	assert_int_equal(channel_stats(t->channel).resets, 1);
	say(t, 2, 8);
	rig_run(rig, SEC(1));
	assert_int_equal(talker(rig, 2)->end[1].received, 1);
	finish(rig);
}

static void
test_numbers_wrap(void **state)
{
	struct rig *rig = clique(2, 0);

	(void)state;
	rig->loss = rig->duplication = 5;
	rig->jitter = MSEC(5);
	for (unsigned i = 1; i <= 70000; i++) {
		say(talker(rig, 1), 2, 8);
		if (i % 100 == 0)
			rig_run(rig, MSEC(200));
	}
	rig_run(rig, SEC(5));
	assert_int_equal(talker(rig, 2)->end[1].received, 70000);
	finish(rig);
}

static void
test_lease_lasts_while_wanted(void **state)
{
	struct rig *rig = clique(2, 0);
	struct talker *t = talker(rig, 1);

	(void)state;
	channel_lease(t->channel, 2, SEC(10));
	assert_false(channel_leased(t->channel, 2));
	do {
		rig_run(rig, MSEC(20));
		assert_true(t->end[2].leased);
	} while (rig->now < SEC(10));
	rig_run(rig, CHANNEL_LEASE);
	assert_false(t->end[2].leased);
	assert_int_equal(timers_deadline(&rig->timers), NEVER);
	finish(rig);
}

static void
test_malformed_messages(void **state)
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
	struct rig *rig = clique(2, 0);

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		assert_int_equal(channel_check(talker(rig, 1)->channel, 2, cases[i].kind,
		                               reader_of(cases[i].bytes, cases[i].len)),
		                 cases[i].verdict);
	finish(rig);
}

/* Whoever holds a lease has a neighbor that is still open, is silent, or has been warned. */
static void
check_leases(struct rig *rig)
{
	struct ledger *ledger = rig->test;

	for (node_id a = 1; a <= rig->size; a++) {
		for (node_id b = 1; b <= rig->size; b++) {
			uint32_t *lessor = &ledger->lessor[a][b], open;

			if (talker(rig, a) == NULL || !channel_leased(talker(rig, a)->channel, b)) {
				*lessor = 0;
				continue;
			}
			rig_require(rig, talker(rig, a)->end[b].leased);
			if (talker(rig, b) == NULL)
				continue;
			open = talker(rig, b)->end[a].opening;
			if (*lessor == 0)
				*lessor = open;
			rig_require(rig, (open != 0 && open == *lessor) ||
			                     rig->now < ledger->promised[b][a]);
		}
	}
}

static void
disturb(struct rig *rig, node_id a, node_id b)
{
	struct talker *t = talker(rig, a);
	uint32_t dice = rig_random(rig, 100);

	if (t == NULL || a == b)
		return;
	if (dice < 45)
		say(t, b, 8 + rig_random(rig, CHANNEL_MESSAGE_MAX - 7));
	else if (dice < 65)
		say_to_all(t);
	else if (dice < 80)
		channel_lease(t->channel, b, rig->now + rig_random(rig, SEC(4)));
	else if (dice < 85)
		rig_link_down(rig, a, b);
	else if (dice < 90)
		rig_link_up(rig, a, b);
	else if (dice < 96)
		rig->node[a].link[b].carries = rig_random(rig, 4) > 0;
	else if (dice < 99)
		channel_reset(t->channel, b);
	else
		rig_reboot(rig, a, 0);
}

static void
churn(uint64_t seed)
{
	struct rig *rig = clique((node_id)(2 + seed % 3), seed);

	rig->after_event = check_leases;
	rig->loss = rig_random(rig, 40);
	rig->duplication = rig_random(rig, 30);
	rig->jitter = MSEC(1) << rig_random(rig, 10);
	for (unsigned step = 0; step < 300; step++) {
		node_id a = rig_any_node(rig);

		disturb(rig, a, rig_any_node(rig));
		rig_run(rig, rig_random(rig, MSEC(100)));
	}

	/* Once the medium is sound, the ends agree, all that is sent arrives, and silence follows.
	 */
	rig->loss = 0;
	for (node_id a = 1; a <= rig->size; a++)
		for (node_id b = 1; b <= rig->size; b++)
			rig_carry(rig, a, b, a != b);
	rig_run(rig, SEC(10));
	for (unsigned pass = 0; pass < 3; pass++) {
		for (node_id a = 1; a <= rig->size; a++) {
			say_to_all(talker(rig, a));
			channel_call(talker(rig, a)->channel);
		}
		rig_run(rig, SEC(20));
	}
	rig_require(rig, timers_deadline(&rig->timers) == NEVER);
	for (node_id a = 1; a <= rig->size; a++)
		for (node_id b = 1; b <= rig->size; b++) {
			uint32_t sent = talker(rig, a)->end[b].sent;

			rig_require(rig, (a == b || sent > 0) &&
			                     talker(rig, b)->end[a].received == sent);
		}
	finish(rig);
}

static void
test_guarantees_hold_under_churn(void **state)
{
	(void)state;
	rig_each_seed(300, churn);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_idle_channel_is_silent),
		cmocka_unit_test(test_one_broadcast_serves_all),
		cmocka_unit_test(test_early_end_reaches_late_one),
		cmocka_unit_test(test_gives_up_on_a_mute_neighbor),
		cmocka_unit_test(test_ping_finds_a_closed_end),
		cmocka_unit_test(test_call_finds_a_forgotten_neighbor),
		cmocka_unit_test(test_full_queue_resets),
		cmocka_unit_test(test_numbers_wrap),
		cmocka_unit_test(test_lease_lasts_while_wanted),
		cmocka_unit_test(test_malformed_messages),
		cmocka_unit_test(test_guarantees_hold_under_churn),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

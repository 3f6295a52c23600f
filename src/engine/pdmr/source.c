/*
 * The source's part: a session for each destination that it sends to. A session chooses paths, has
 * them set up, and moves its packets to them once they are confirmed.
 *
 * A set-up is also SWAN's probe. What a priority flow needs is not declared, so it is measured
 * during a short trial, and then compared with the room that the probe found.
 */
#include <stdlib.h>

#include "engine/pdmr/pdmr.h"

#define SESSIONS_MAX 256
#define SESSION_IDLE SEC(10)
#define PRIORITY_IDLE SEC(3)
#define RENEWAL SEC(3)
#define RETRY_PER_HOP MSEC(30)
#define TRIES_BEFORE_UNPINNING 3
#define SETUP_TRIES 7
#define TRIAL_TIME MSEC(300)
#define YOUNG_FLOW SEC(5)

static const struct rate setup_rate = { MSEC(100), 8 };

struct admission {
	enum {
		NO_FLOW,
		ON_TRIAL,
		ADMITTED,
		REFUSED
	} state;
	usec since, seen;
	usec metered;
	uint64_t bytes;
	uint32_t rate, admitted_rate; /* kbit/s */
	uint32_t room;
	bool probed; /* a new figure for room has come */
};

struct session {
	struct pdmr *p;
	struct timer timer;
	usec used;

	struct setup chosen;
	enum path_class grade;
	unsigned confirmed, awaited; /* a bit for each of its paths */
	struct retry retry;
	usec next_setup;
	struct bucket setups;
	uint32_t room; /* the least that this round's answers gave */

	struct setup pinned;
	unsigned live;

	struct admission flow;
};

static void
pin(struct session *s)
{
	s->pinned.dscp = (uint8_t)pdmr_setting(s->p, PDMR_PRIORITY_DSCP);
	relay_pin(s->p, &s->pinned, s->live, s->flow.state == REFUSED);
}

static void
discard(struct session *s)
{
	timer_stop(&s->timer);
	node_map_remove(&s->p->sessions, s->chosen.id.destination);
	free(s);
}

static unsigned
intact_paths(const struct pdmr *p, const struct path_set *set)
{
	unsigned mask = 0;

	for (size_t i = 0; i < set->count; i++)
		if (paths_cost(p, &set->path[i]) != COST_INFINITE)
			mask |= 1U << i;
	return mask;
}

static unsigned
all_paths(const struct path_set *set)
{
	return (1U << set->count) - 1;
}

/* A flow makes its own path busy, so one that works is left only for one that is clearly better. */
static bool
is_improvement(const struct session *s, const struct path_set *found, enum path_class grade,
               size_t most)
{
	const struct path_set *old = &s->chosen.paths;
	uint32_t cost, old_cost;

	if (old->count == 0)
		return found->count > 0;
	if (old->count > most || intact_paths(s->p, old) != all_paths(old))
		return true;
	if (found->count == 0)
		return false;
	cost = paths_cost(s->p, &found->path[0]);
	old_cost = paths_cost(s->p, &old->path[0]);
	if (cost + LESSER(COST_UNIT, (old_cost + 2) / 3) <= old_cost &&
	    cost <= old_cost - old_cost / 16)
		return true;
	return grade > s->grade && grade > CLASS_SINGLE && cost < old_cost + COST_UNIT;
}

static void
start_round(struct session *s)
{
	s->awaited = 0;
	s->next_setup = pdmr_now(s->p);
}

static void
choose(struct session *s)
{
	struct pdmr *p = s->p;
	size_t most = s->flow.state != NO_FLOW ? (size_t)pdmr_setting(p, PDMR_PATHS) : 1;
	const struct path_set *old = &s->chosen.paths;
	struct path_set found = { 0 };
	enum path_class grade = paths_search(p, s->chosen.id.destination, most, &found);

	s->live &= intact_paths(p, &s->pinned.paths);
	/* Links come and go between the two paths too. */
	if (old->count > 1 && intact_paths(p, old) == all_paths(old))
		s->grade = paths_class(p, &old->path[0], &old->path[1]);
	if (!is_improvement(s, &found, grade, most))
		return;
	s->chosen.paths = found;
	s->chosen.id.serial++;
	s->grade = grade;
	s->confirmed = 0;
	start_round(s);
	p->counter[PDMR_PATHS_CHOSEN] += found.count;
}

static void
send_setups(struct session *s)
{
	struct pdmr *p = s->p;
	struct setup *setup = &s->chosen;
	usec now = pdmr_now(p);
	struct retry_policy policy = { .tries = SETUP_TRIES,
		                       .backoff = BACKOFF_LINEAR,
		                       .timeout_max = RENEWAL };

	if (!bucket_take(&s->setups, setup_rate, now)) {
		s->next_setup = bucket_ready(&s->setups, setup_rate);
		return;
	}
	if (s->awaited == 0) {
		s->awaited = all_paths(&setup->paths);
		retry_reset(&s->retry);
		s->room = swan_room(p, setup);
	}
	if (s->retry.tries >= TRIES_BEFORE_UNPINNING) {
		s->confirmed &= ~s->awaited;
		s->live &= s->pinned.id.serial == setup->id.serial ? s->confirmed : 0;
	}
	setup->dscp = (uint8_t)pdmr_setting(p, PDMR_PRIORITY_DSCP);
	for (size_t i = 0; i < setup->paths.count; i++) {
		const struct path *path = &setup->paths.path[i];

		setup->id.index = (uint8_t)i;
		policy.timeout = GREATER(policy.timeout, (usec)(path->len + 2) * RETRY_PER_HOP);
		if (s->awaited & 1U << i)
			pdmr_send(p, path->node[0],
			          &(struct pdmr_message){ PDMR_SETUP, .setup = *setup }, NULL);
	}
	s->next_setup = now + retry_sent(&s->retry, policy);
	if (s->awaited == 0 || retry_exhausted(&s->retry, policy)) {
		s->next_setup = now + RENEWAL;
		s->awaited = 0; /* the next round renews the paths that do answer too */
	}
}

static void
meter(struct session *s)
{
	struct admission *flow = &s->flow;
	usec now = pdmr_now(s->p), span = now - flow->metered;
	uint64_t bytes;

	if (span < TRIAL_TIME)
		return;
	bytes = core_pin_bytes(s->p->router, s->chosen.id.destination);
	/* A refused flow's DSCP is cleared, so only the meter shows that it still runs. */
	if (bytes > flow->bytes && flow->state == REFUSED)
		flow->seen = now;
	if (bytes >= flow->bytes)
		flow->rate = (uint32_t)((bytes - flow->bytes) * 8000 / (uint64_t)span);
	flow->bytes = bytes;
	flow->metered = now;
}

static void
decide(struct session *s, bool admit)
{
	struct admission *flow = &s->flow;
	node_id destination = s->chosen.id.destination;

	flow->state = admit ? ADMITTED : REFUSED;
	flow->since = pdmr_now(s->p);
	flow->admitted_rate = flow->rate;
	s->p->counter[admit ? PDMR_FLOWS_ADMITTED : PDMR_FLOWS_REFUSED]++;
	if (admit)
		core_trace(s->p->router, "flow_admitted", destination,
		           "priority traffic to %s is admitted", node_text(destination).s);
	else
		core_event(s->p->router, EVENT_INFO, "flow_refused", destination,
		           "priority traffic to %s goes as best effort: it needs %u kbit/s, and "
		           "there is room for %u",
		           node_text(destination).s, (unsigned)flow->rate, (unsigned)flow->room);
}

/* On an overloaded path a flow loses priority if it has grown, or by chance if it is young. */
static bool
must_yield(struct session *s)
{
	const struct admission *flow = &s->flow;

	if (flow->room > 0)
		return false;
	return flow->rate > flow->admitted_rate + flow->admitted_rate / 2 ||
	       (pdmr_now(s->p) - flow->since < YOUNG_FLOW && core_random(s->p->router, 2) == 0);
}

static void
review_admission(struct session *s)
{
	struct admission *flow = &s->flow;
	usec now = pdmr_now(s->p);

	meter(s);
	if (now - flow->seen >= PRIORITY_IDLE) {
		flow->state = NO_FLOW;
		return;
	}
	if (!flow->probed || (flow->state == ON_TRIAL && flow->metered == flow->since))
		return;
	flow->probed = false;
	if (flow->state == ON_TRIAL)
		decide(s, flow->room > 0 && flow->rate <= flow->room);
	else if (flow->state == REFUSED && flow->rate + flow->rate / 8 < flow->room)
		decide(s, true);
	else if (flow->state == ADMITTED && must_yield(s))
		decide(s, false);
}

static void
step(void *owner)
{
	struct session *s = owner;
	struct pdmr *p = s->p;
	usec now = pdmr_now(p), trial_end = s->flow.since + TRIAL_TIME;

	if (now - s->used >= SESSION_IDLE) {
		core_pins_clear(p->router, p->self->node, s->chosen.id.destination);
		discard(s);
		return;
	}
	topology_recompute(p);
	if (s->flow.state != NO_FLOW)
		review_admission(s);
	choose(s);
	if (now >= s->next_setup)
		send_setups(s);
	pin(s);
	timer_set(&s->timer, s->next_setup);
	if (s->flow.state == ON_TRIAL && trial_end > now)
		timer_hasten(&s->timer, trial_end);
}

static struct session *
add(struct pdmr *p, node_id destination)
{
	struct session *s = NULL;

	if (p->sessions.count < SESSIONS_MAX)
		s = node_map_create(&p->sessions, destination, sizeof(*s));
	if (s == NULL) {
		core_refused(p->router);
		return NULL;
	}
	s->p = p;
	s->chosen.id = (struct path_id){ p->self->node, destination,
		                         (uint16_t)core_random(p->router, UINT16_MAX), 0 };
	s->pinned = s->chosen;
	timer_init(&s->timer, core_timers(p->router), step, s);
	timer_set(&s->timer, pdmr_now(p));
	return s;
}

void
source_flow(struct pdmr *p, node_id destination, unsigned dscp)
{
	struct session *s = node_map_get(&p->sessions, destination);
	usec now = pdmr_now(p);

	if (!core_can_pin(p->router) || (s == NULL && (s = add(p, destination)) == NULL))
		return;
	s->used = now;
	if (dscp != pdmr_setting(p, PDMR_PRIORITY_DSCP))
		return;
	if (s->flow.state == NO_FLOW) {
		s->flow = (struct admission){ .state = ON_TRIAL,
			                      .since = now,
			                      .metered = now,
			                      .bytes = core_pin_bytes(p->router, destination) };
		start_round(s);
		timer_set(&s->timer, now);
	}
	s->flow.seen = now;
}

static void
confirm(struct session *s, unsigned bit, uint32_t room)
{
	if (!(s->awaited & bit))
		return;
	s->awaited &= ~bit;
	s->confirmed |= bit;
	s->room = LESSER(s->room, room);
	/* Best effort stays on the old path until the new one is ready for it. */
	if (s->confirmed & 1U) {
		s->pinned = s->chosen;
		s->live = s->confirmed;
		pin(s);
	}
	if (s->awaited != 0)
		return;
	s->next_setup = pdmr_now(s->p) + RENEWAL;
	/* Later probes of a trial would count the flow against itself. */
	if (s->flow.state != ON_TRIAL || !s->flow.probed)
		s->flow.room = s->room;
	s->flow.probed = true;
	timer_set(&s->timer, s->flow.state != NO_FLOW ? pdmr_now(s->p) : s->next_setup);
}

void
source_receive_report(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	struct path_id id = m->setup.id;
	struct session *s = node_map_get(&p->sessions, id.destination);
	unsigned bit = 1U << id.index;

	if (s == NULL)
		return;
	if (m->kind == PDMR_BREAK) {
		p->counter[PDMR_BREAKS_RECEIVED]++;
		if (id.serial == s->pinned.id.serial)
			s->live &= ~bit;
		if (id.serial == s->chosen.id.serial) {
			s->confirmed &= ~bit;
			start_round(s);
		}
		step(s);
	} else if (id.serial == s->chosen.id.serial &&
	           from == s->chosen.paths.path[id.index].node[0]) {
		confirm(s, bit, m->value);
	}
}

void
source_review(struct pdmr *p)
{
	struct session *s;

	NODE_MAP_FOREACH (&p->sessions, s)
		timer_hasten(&s->timer, pdmr_now(p));
}

enum path_class
source_paths(const struct pdmr *p, node_id destination, struct path_set *set)
{
	const struct session *s = node_map_get(&p->sessions, destination);

	if (s == NULL || s->flow.state == NO_FLOW)
		return CLASS_NONE;
	*set = s->chosen.paths;
	return s->grade;
}

bool
source_pinned_path(const struct pdmr *p, node_id destination, struct path *path)
{
	const struct session *s = node_map_get(&p->sessions, destination);

	if (s == NULL || !(s->live & 1U))
		return false;
	*path = s->pinned.paths.path[0];
	return true;
}

void
source_free(struct pdmr *p)
{
	struct session *s;

	NODE_MAP_FOREACH (&p->sessions, s)
		discard(s);
	node_map_clear(&p->sessions);
}

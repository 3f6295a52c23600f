/*
 * LEAP (section 4.1): the legend goes to the neighbor that it visited least recently.
 *
 * The legend is a token: its holder sends its topology database, and names the next holder. Each
 * hop has a stamp, and hellos spread the greatest one known. While stamps rise the legend lives. A
 * node that sees them stand still makes a legend of the next generation, and a legend ends wherever
 * a greater stamp is known. Its records stay there for the other to pick up.
 */
#include "engine/pdmr/pdmr.h"

#define FIRST_LEGEND MSEC(300)
#define SILENT_HELLOS 5
#define TRIES_MIN 3
#define TRIES_MAX 6
#define PART_TIME MSEC(10)        /* on the air, at the rate of a broadcast */
#define GENERATION_LEAP_MAX 65536 /* so that no one message can use the numbers up */

static bool
same_legend(const struct stamp *a, const struct stamp *b)
{
	return a->generation == b->generation && a->maker == b->maker;
}

static bool
outranks(const struct stamp *a, const struct stamp *b)
{
	if (a->generation != b->generation)
		return a->generation > b->generation;
	return a->maker != b->maker ? a->maker > b->maker : a->hops > b->hops;
}

static void
set_stamp(struct pdmr *p, struct stamp stamp)
{
	usec hello = pdmr_setting(p, PDMR_HELLO_INTERVAL);
	usec rest = pdmr_setting(p, PDMR_PAUSE_TIME) + pdmr_setting(p, PDMR_WAIT_TIME);

	p->leap.stamp = stamp;
	p->leap.parts = 0;
	p->leap.taken = false;
	timer_set(&p->leap.loss_timer, pdmr_now(p) + rest + SILENT_HELLOS * hello +
	                                   core_random(p->router, (uint32_t)hello));
}

static void
release(struct pdmr *p)
{
	if (p->leap.state != LEGEND_AWAY)
		p->counter[PDMR_LEGENDS_RELEASED]++;
	p->leap.state = LEGEND_AWAY;
	timer_stop(&p->leap.step_timer);
}

static void
hold(struct pdmr *p, uint16_t run)
{
	bool pause = run >= pdmr_setting(p, PDMR_HOPS_BEFORE_PAUSE);

	p->leap.state = LEGEND_HELD;
	p->leap.taken = true;
	p->leap.run = pause ? 0 : run;
	timer_set(&p->leap.step_timer,
	          pdmr_now(p) + pdmr_setting(p, pause ? PDMR_PAUSE_TIME : PDMR_WAIT_TIME));
}

static void
make(struct pdmr *p, const char *why)
{
	release(p);
	set_stamp(p, (struct stamp){ p->leap.stamp.generation + 1, p->self->node, 0 });
	hold(p, 0);
	p->counter[PDMR_LEGENDS_MADE]++;
	core_trace(p->router, "legend_made", NODE_NONE, "made legend %u: %s",
	           (unsigned)p->leap.stamp.generation, why);
}

void
leap_hear_of(struct pdmr *p, struct stamp stamp)
{
	const struct stamp *known = &p->leap.stamp;

	if (!outranks(&stamp, known))
		return;
	if (stamp.generation - known->generation > GENERATION_LEAP_MAX)
		stamp.generation = known->generation + GENERATION_LEAP_MAX;
	if (p->leap.state != LEGEND_AWAY && !same_legend(&stamp, known))
		p->counter[PDMR_LEGENDS_MERGED]++;
	release(p);
	set_stamp(p, stamp);
}

static struct retry_policy
offer_policy(const struct pdmr *p, size_t parts)
{
	struct link_info link = core_link(p->router, p->leap.target);

	return (struct retry_policy){ .timeout = link.timeout + (usec)parts * PART_TIME,
		                      .tries = CLAMP(link.tries, TRIES_MIN, TRIES_MAX),
		                      .backoff = BACKOFF_LINEAR };
}

static void
offer(struct pdmr *p)
{
	struct leap *leap = &p->leap;
	struct pdmr_message m = { PDMR_LEGEND, leap->stamp, .target = leap->target,
		                  .run = (uint16_t)(leap->run + 1) };

	topology_recompute(p);
	/* The first try is for all to overhear, and later ones get the radio's own retries. */
	topology_send(p, retry_pending(&leap->retry) ? leap->target : NODE_NONE, &m);
	timer_set(&leap->step_timer,
	          pdmr_now(p) + retry_sent(&leap->retry, offer_policy(p, m.parts)));
}

static const struct record *
least_recently_visited(const struct pdmr *p)
{
	const struct record *best = NULL;

	for (size_t i = 0; i < p->self->link_count; i++) {
		const struct record *far_end = p->self->links[i].far_end;

		if (far_end != NULL && (best == NULL || far_end->unvisited > best->unvisited))
			best = far_end;
	}
	return best;
}

static void
hand_on(struct pdmr *p)
{
	struct leap *leap = &p->leap;
	struct stamp next = leap->stamp;
	const struct record *target;
	struct record *record;

	topology_originate(p);
	topology_recompute(p);
	target = least_recently_visited(p);
	if (target == NULL) {
		timer_set(&leap->step_timer, pdmr_now(p) + pdmr_setting(p, PDMR_HELLO_INTERVAL));
		return;
	}
	NODE_MAP_FOREACH (&p->records, record)
		if (record->unvisited < UNVISITED_MAX)
			record->unvisited++;
	p->self->unvisited = 0;
	if (++next.hops == 0)
		next.generation++;
	set_stamp(p, next);
	leap->state = LEGEND_OFFERED;
	leap->target = target->node;
	retry_reset(&leap->retry);
	offer(p);
}

/* Only the answer may have been lost, so a new generation replaces the legend and any copy. */
static void
take_back(struct pdmr *p)
{
	struct record *target = topology_find(p, p->leap.target);

	if (target != NULL)
		target->unvisited = 0;
	make(p, "a neighbor did not take the last");
}

static void
on_step(void *owner)
{
	struct pdmr *p = owner;
	struct leap *leap = &p->leap;

	if (leap->state == LEGEND_HELD) {
		hand_on(p);
	} else if (!retry_exhausted(&leap->retry, offer_policy(p, 0))) {
		p->counter[PDMR_LEGEND_RETRIES]++;
		offer(p);
	} else {
		core_link_check(p->router, leap->target);
		take_back(p);
	}
}

static void
on_loss(void *owner)
{
	struct pdmr *p = owner;

	if (p->leap.state == LEGEND_AWAY)
		make(p, "no sign of one");
}

void
leap_receive_part(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	struct leap *leap = &p->leap;
	struct pdmr_message taken = { PDMR_TAKEN, .stamp = m->stamp };
	uint64_t all;
	bool beaten;

	leap_hear_of(p, m->stamp);
	beaten = outranks(&leap->stamp, &m->stamp);
	topology_learn(p, m, !beaten);
	if (m->target != p->self->node || outranks(&m->stamp, &leap->stamp))
		return;
	if (beaten || leap->taken || leap->state != LEGEND_AWAY) {
		if (m->part + 1 < m->parts)
			return;
		p->counter[PDMR_LEGENDS_MERGED] += !same_legend(&m->stamp, &leap->stamp);
		pdmr_send(p, from, &taken, NULL);
		return;
	}
	/* The parts add up over the tries, so a large legend crosses a lossy link. */
	all = UINT64_MAX >> (LEGEND_PARTS_MAX - m->parts);
	leap->parts |= (uint64_t)1 << m->part;
	if ((leap->parts & all) != all)
		return;
	pdmr_send(p, from, &taken, NULL);
	p->counter[PDMR_LEGENDS_TAKEN]++;
	hold(p, m->run);
}

void
leap_receive_taken(struct pdmr *p, node_id from, struct pdmr_message *m)
{
	const struct leap *leap = &p->leap;

	if (leap->state == LEGEND_OFFERED && from == leap->target &&
	    same_legend(&m->stamp, &leap->stamp) && m->stamp.hops == leap->stamp.hops)
		release(p);
}

void
leap_link_up(struct pdmr *p)
{
	if (p->leap.state == LEGEND_HELD && core_neighbor_count(p->router) == 1)
		timer_hasten(&p->leap.step_timer, pdmr_now(p) + pdmr_setting(p, PDMR_WAIT_TIME));
}

void
leap_link_down(struct pdmr *p, node_id neighbor)
{
	if (p->leap.state == LEGEND_OFFERED && p->leap.target == neighbor)
		take_back(p);
}

void
leap_init(struct pdmr *p)
{
	timer_init(&p->leap.step_timer, core_timers(p->router), on_step, p);
	timer_init(&p->leap.loss_timer, core_timers(p->router), on_loss, p);
	timer_set(&p->leap.loss_timer,
	          pdmr_now(p) + FIRST_LEGEND + core_random(p->router, FIRST_LEGEND));
}

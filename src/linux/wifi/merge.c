/*
 * Cells of one name do not hear each other. mac80211 keeps to the BSSID that it was given, while
 * the Pi's radio joins any cell of the name or makes its own, so a mesh can be split though every
 * radio has joined.
 *
 * All nodes rank cells alike, and move only upwards, so they end in one. The preset cell ranks
 * lowest, since a Pi cannot be sent there. A node that has nobody left in its cell may move
 * anywhere. Beacons are not signed, so a cell is only tried: if no neighbor answers there, the node
 * goes back, and waits longer each time before it tries that cell again.
 */
#include <string.h>

#include "linux/wifi/wifi.h"

#define SCAN_GAP_MIN SEC(4) /* HELLOs take nearly as long */
#define SCAN_GAP_MAX SEC(64)
#define READ_GAP SEC(30)
#define GREETINGS 4
#define JOIN_TIME SEC(15)
#define PAUSE_MIN SEC(60)
#define PAUSE_MAX SEC(3600)

static bool
outranks(const struct merge_view *view, const struct cell *a, const struct cell *b)
{
	if (mac_equal(&a->bssid, &view->preset))
		return false;
	return mac_equal(&b->bssid, &view->preset) ||
	       memcmp(&a->bssid, &b->bssid, sizeof(a->bssid)) > 0;
}

/* The last attempt at this cell, or else a blank one. */
static struct attempt
attempt_at(const struct merge *m, const struct cell *cell)
{
	for (const struct attempt *a = m->attempt; a < m->attempt + COUNT_OF(m->attempt); a++)
		if (mac_equal(&a->bssid, &cell->bssid))
			return *a;
	return (struct attempt){ .bssid = cell->bssid };
}

static void
note_attempt(struct merge *m, const struct cell *cell, usec now)
{
	struct attempt next = attempt_at(m, cell), *place = m->attempt;

	/* The list has the same cell at the same time, or else gives up its oldest. */
	for (struct attempt *a = m->attempt; a < m->attempt + COUNT_OF(m->attempt); a++)
		if (!mac_equal(&place->bssid, &cell->bssid) &&
		    (a->at < place->at || mac_equal(&a->bssid, &cell->bssid)))
			place = a;
	next.at = now;
	next.pause = CLAMP(2 * next.pause, PAUSE_MIN, PAUSE_MAX);
	*place = next;
}

enum choice {
	HIGHER_AND_DUE,
	HIGHER,
	ANY,
};

/* Of the other cells, the one that was tried longest ago, and then the highest. NULL if none. */
static const struct cell *
choose(const struct merge *m, const struct merge_view *view, enum choice choice, usec now)
{
	const struct cells *cells = view->cells;
	const struct cell *best = NULL;
	usec best_tried = NEVER;

	for (const struct cell *cell = cells->other; cell < cells->other + cells->count; cell++) {
		struct attempt last = attempt_at(m, cell);

		if (cell->encrypted || cell->frequency != cells->own.frequency ||
		    (choice != ANY && !outranks(view, cell, &cells->own)) ||
		    (choice == HIGHER_AND_DUE && now < last.at + last.pause))
			continue;
		if (best == NULL || last.at < best_tried ||
		    (last.at == best_tried && outranks(view, cell, best))) {
			best = cell;
			best_tried = last.at;
		}
	}
	return best;
}

static enum merge_action
enter(struct merge *m, enum merge_state state, enum merge_action action)
{
	m->state = state;
	return action;
}

static enum merge_action
move(struct merge *m, const struct merge_view *view, const struct cell *to, bool may_return,
     usec now)
{
	m->origin = view->cells->own;
	m->target = *to;
	m->may_return = may_return;
	note_attempt(m, to, now);
	return enter(m, MERGE_JOINING, MERGE_JOIN);
}

static void
start_greeting(struct merge *m, enum merge_state state, usec now)
{
	m->state = state;
	m->since = now;
	m->greetings = 0;
}

static enum merge_action
wait_for_cause(struct merge *m, const struct merge_view *view, usec now)
{
	m->unanswered = m->search_failed || view->company.heard == LONG_AGO;
	if (m->scan_at == 0 || (!m->unanswered && now > m->scan_at + SCAN_GAP_MAX)) {
		m->scan_gap = SCAN_GAP_MIN;
		m->scan_at = m->scan_at == 0 ? now + SCAN_GAP_MIN : now;
	}
	if (m->unanswered && now >= m->scan_at) {
		m->search_failed = false;
		m->scan_at = now + m->scan_gap;
		m->scan_gap = LESSER(2 * m->scan_gap, SCAN_GAP_MAX);
		return enter(m, MERGE_SCANNING, MERGE_SCAN);
	}
	/* An idle node searches for nobody, and would be left behind when the others move. */
	if (view->overhears && !view->company.in_use && now >= m->read_at + READ_GAP)
		return enter(m, MERGE_READING, MERGE_READ);
	return MERGE_NOTHING;
}

static enum merge_action
weigh_cells(struct merge *m, const struct merge_view *view, usec now)
{
	bool alone = view->company.heard == LONG_AGO;
	const struct cell *cell = choose(m, view, alone ? HIGHER : HIGHER_AND_DUE, now);

	m->read_at = now;
	if (cell != NULL)
		return move(m, view, cell, !alone, now);
	if (!m->unanswered || choose(m, view, ANY, now) == NULL)
		return enter(m, MERGE_WAITING, MERGE_NOTHING);
	/* Idle links stay up when their neighbors have gone. Meanwhile a lower cell may come here.
	 */
	start_greeting(m, MERGE_ASKING_AROUND, now);
	return MERGE_GREET;
}

static enum merge_action
ask_around(struct merge *m, const struct merge_view *view, usec now)
{
	const struct cell *cell = choose(m, view, ANY, now);

	if (view->company.heard >= m->since || cell == NULL)
		return enter(m, MERGE_WAITING, MERGE_NOTHING);
	return ++m->greetings < GREETINGS ? MERGE_GREET : move(m, view, cell, false, now);
}

static enum merge_action
try_cell(struct merge *m, const struct merge_view *view, usec now)
{
	const struct cell *own = &view->cells->own;

	if (own->frequency == 0) {
		if (now - m->since < JOIN_TIME)
			return MERGE_NOTHING;
	} else if (view->company.heard >= m->since || strcmp(own->name, m->origin.name) != 0) {
		return enter(m, MERGE_WAITING, MERGE_NOTHING);
	} else if (m->greetings++ < GREETINGS) {
		return MERGE_GREET;
	} else if (!m->may_return) {
		return enter(m, MERGE_WAITING, MERGE_NOTHING);
	}
	m->target = m->origin;
	m->may_return = false;
	return enter(m, MERGE_JOINING, MERGE_JOIN);
}

enum merge_action
merge_step(struct merge *m, const struct merge_view *view, usec now)
{
	const struct cell *own = &view->cells->own;

	/* An encrypted cell is a supplicant's, and only that can join it again. */
	if (m->state < MERGE_JOINING && (own->frequency == 0 || own->encrypted))
		return enter(m, MERGE_WAITING, MERGE_NOTHING);
	switch (m->state) {
	case MERGE_WAITING:
		return wait_for_cause(m, view, now);
	case MERGE_SCANNING:
		return enter(m, MERGE_READING, MERGE_READ);
	case MERGE_READING:
		return weigh_cells(m, view, now);
	case MERGE_ASKING_AROUND:
		return ask_around(m, view, now);
	case MERGE_JOINING:
		start_greeting(m, MERGE_TRYING, now);
		break;
	case MERGE_TRYING:
		break;
	}
	return try_cell(m, view, now);
}

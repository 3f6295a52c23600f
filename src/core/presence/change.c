/*
 * Whether any link has come up or become cheaper, so that a better route may exist.
 *
 * A new link between idle nodes shows only when one of them sends something. So a node that wants
 * to know floods a SCAN notice, which makes all send, unless another has done so lately. The first
 * node that then has a change to report floods CHANGED, for all the others too. A still mesh so
 * pays for one flood in each interval, however many routes are in use.
 */
#include "core/presence/internal.h"

#define SCAN_TIME SEC(2)      /* for the links that a scan has revealed to come up */
#define MEND_INTERVAL SEC(10) /* between scans, while a route is dearer than it was */
#define REPORT_SLOT MSEC(100)
#define REPORT_SLOTS 8

static struct change *
change_of(const struct router *r)
{
	return &presence_state(r)->change;
}

/* Each earlier slot is half as likely, so few send the first report, however many have one. */
static void
plan_report(struct router *r)
{
	struct change *c = change_of(r);
	unsigned slot = REPORT_SLOTS;

	if (!c->unreported || c->answered || r->now - c->scanned >= SCAN_TIME ||
	    timer_running(&c->timer))
		return;
	while (slot > 0 && core_random(r, 2) == 0)
		slot--;
	timer_set(&c->timer, r->now + slot * REPORT_SLOT + core_random(r, REPORT_SLOT));
}

static void
note_change(struct router *r)
{
	struct change *c = change_of(r);

	if (r->now - c->known >= MEND_INTERVAL || r->now - c->scanned < SCAN_TIME)
		c->stirred = r->now;
	c->known = r->now;
}

void
presence_links_cheaper(struct router *r)
{
	note_change(r);
	change_of(r)->unreported = true;
	plan_report(r);
}

void
change_link_up(struct link *link)
{
	presence_peer(link)->cost = link->cost;
	presence_links_cheaper(link->router);
}

void
change_link_heard(struct link *link)
{
	if (link->state == LINK_UP && link->cost < presence_peer(link)->cost) {
		change_link_up(link);
		change_of(link->router)->stirred = link->router->now; /* no sign of movement */
	}
	presence_peer(link)->cost = link->cost;
}

void
change_scanned(struct router *r, bool own)
{
	/* Whoever sent this one is due first again, so that two seldom scan at once. */
	change_of(r)->lag = own ? 0 : SEC(1) + core_random(r, SEC(1));
	change_of(r)->scanned = r->now;
	change_of(r)->answered = false;
	plan_report(r);
}

void
change_reported(struct router *r)
{
	note_change(r);
	change_of(r)->unreported = false;
	change_of(r)->answered = true;
	timer_stop(&change_of(r)->timer);
}

static void
report(void *owner)
{
	if (notice_send(owner, NOTICE_CHANGED, (struct reader){ 0 }))
		change_reported(owner);
}

static void
scan_if_due(struct router *r, usec interval)
{
	if (r->now - change_of(r)->scanned < interval + change_of(r)->lag)
		return;
	notice_send(r, NOTICE_SCAN, (struct reader){ 0 });
	change_scanned(r, true);
}

bool
core_links_changed(struct router *r, usec since, usec interval)
{
	if (change_of(r)->known > since || core_mesh_revision(r) < REVISION_NOTICES)
		return true;
	scan_if_due(r, interval);
	return false;
}

/* Among moving nodes most routes were cheaper once, and links come up all the time. */
void
presence_await_mending(struct router *r)
{
	if (r->now - change_of(r)->known >= MEND_INTERVAL &&
	    core_mesh_revision(r) >= REVISION_NOTICES)
		scan_if_due(r, MEND_INTERVAL);
}

usec
presence_mended(const struct router *r)
{
	const struct change *c = change_of(r);

	/* A link that has just come up may be about to become cheaper too. */
	return r->now - c->stirred >= REPORT_SLOTS * REPORT_SLOT / 2 ? c->stirred : LONG_AGO;
}

void
change_init(struct router *r)
{
	change_of(r)->scanned = LONG_AGO;
	timer_init(&change_of(r)->timer, &r->timers, report, r);
}

/*
 * Whether any link has come up or become cheaper, so that a better route may exist.
 *
 * A new link between idle nodes shows only when one of them sends something. So a node that wants
 * to know floods a SCAN notice, which makes all send, unless another has done so lately. The first
 * node that then has a change to report floods CHANGED, for all the others too. A still mesh so
 * pays for one flood in each interval, however many routes are in use.
 */
#include "core/presence/internal.h"

#define SCAN_TIME SEC(2) /* for the links that a scan has revealed to come up */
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

void
presence_links_cheaper(struct router *r)
{
	change_of(r)->known = r->now;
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
	if (link->state == LINK_UP && link->cost < presence_peer(link)->cost)
		change_link_up(link);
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
	change_of(r)->known = r->now;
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

bool
core_links_changed(struct router *r, usec since, usec interval)
{
	struct change *c = change_of(r);

	if (c->known > since || core_mesh_revision(r) < REVISION_NOTICES)
		return true;
	if (r->now - c->scanned >= interval + c->lag) {
		notice_send(r, NOTICE_SCAN, (struct reader){ 0 });
		change_scanned(r, true);
	}
	return false;
}

void
change_init(struct router *r)
{
	change_of(r)->scanned = LONG_AGO;
	timer_init(&change_of(r)->timer, &r->timers, report, r);
}

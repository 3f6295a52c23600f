/*
 * Has a lossy link turned clean? Its loss is measured by the multicasts that are sent anyway, and
 * on a link that routes have left, or under a slow flow, those are too few to tell soon.
 *
 * So the two ends take turns to multicast, each answering the other, and nothing is repeated. The
 * first loss ends the exchange, which makes it cheap on a link that is still bad. If it runs for
 * longer than chance would let it, both forget the link's losses. Only a link that data has had a
 * use for is retested, and only beside data or another multicast, so an idle mesh stays silent.
 */
#include "core/neighbor/internal.h"

static void
send_retest(struct link *link, uint8_t frames_left)
{
	struct writer out = STACK_WRITER(8);

	link->retest->next = link->router->now + RETEST_PERIOD;
	retest_write(&out, &(struct retest){ link->node, frames_left });
	output_multicast(link->iface, TLV_RETEST, &out);
}

static bool
is_due(const struct link *link)
{
	return link->router->now >= link->retest->next && link->state == LINK_UP &&
	       link->cost > link_base_cost(link) && metric_is_lossy(link->metric);
}

void
retest_put_off(struct link *link)
{
	if (link_in_use(link))
		link->retest->next = link->router->now + RETEST_PERIOD;
}

void
retest_data_seen(struct link *link)
{
	link->retest->was_good |=
	    metric_reception(link->metric) != 0 && !metric_is_lossy(link->metric);
}

void
link_wanted(struct link *link)
{
	if (is_due(link))
		send_retest(link, (uint8_t)metric_frames_to_clear(link->metric));
}

void
retest_piggyback(struct iface *iface)
{
	struct link *link;

	DL_FOREACH (links_of(iface->router), link)
		if (link->iface == iface && link->retest->was_good && !link_in_use(link) &&
		    is_due(link))
			send_retest(link, (uint8_t)metric_frames_to_clear(link->metric));
}

void
retest_receive(struct link *link, struct reader body)
{
	/* One exchange in each period from either end, however many nodes answer to one name. */
	static const struct rate answers = { RETEST_PERIOD / (2 * TRIES_MAX), (2 * TRIES_MAX) };
	struct retest retest;

	retest_read(body, &retest);
	if (retest.target != link->router->self ||
	    !bucket_take(&link->retest->answers, answers, link->router->now))
		return;
	if (retest.frames_left <= 1) {
		metric_turned_clean(link->metric);
		link_review_cost(link);
	}
	if (retest.frames_left > 0)
		send_retest(link, retest.frames_left - 1);
}

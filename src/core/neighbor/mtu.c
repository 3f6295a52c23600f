/*
 * Does a link carry packets as large as its two ends say? A bridge, a tunnel or a driver may drop
 * them in silence, while all control packets pass.
 *
 * While large packets leave by a link, it gets an echo of their size now and then. If that is lost,
 * pairs of a large and a small echo follow. When only the small ones come back, the link's routes
 * get the MTU that every IPv6 link must have, and the kernel fragments or tells the senders. One
 * large echo that comes back undoes that.
 */
#include "core/neighbor/internal.h"

static void
set_hidden(struct link *link, bool hidden)
{
	struct router *r = link->router;
	struct mtu_check *check = link->mtu_check;

	timer_stop(&check->timer);
	if (hidden == (check->dropped != 0))
		return;
	check->dropped = hidden ? check->size : 0;
	core_event(r, hidden ? EVENT_WARNING : EVENT_INFO, "link_mtu", link->node,
	           "link to %s on %s %s packets of %u bytes", node_text(link->node).s,
	           link->iface->config.name, hidden ? "drops" : "again carries", check->size);
	NOTIFY(r, link_listener, changed, r, link->node);
}

static void
send_echoes(void *owner)
{
	struct link *link = owner;
	const struct router_host *host = &link->router->host;
	struct mtu_check *check = link->mtu_check;
	/* Large frames are the first to be lost, to noise and to a full queue. */
	unsigned needed = 2 * metric_tries(link->metric, PROBES_MIN);

	if (link->state != LINK_UP || check->tries > 2 * needed)
		return;
	if (check->small_replies >= needed) {
		set_hidden(link, true);
		return;
	}
	host->echo(host->ctx, &link->peer, check->token, check->size);
	if (check->dropped != 0)
		return;
	if (check->tries++ > 0)
		host->echo(host->ctx, &link->peer, ~check->token, 0);
	timer_set(&check->timer, link->router->now + GREATER(GRACE_PERIOD, link_timeout(link)));
}

void
mtu_check_init(struct link *link)
{
	timer_init(&link->mtu_check->timer, &link->router->timers, send_echoes, link);
}

void
link_check_size(struct link *link, size_t size)
{
	struct router *r = link->router;
	struct mtu_check *check = link->mtu_check;
	unsigned mtu = LESSER(link->mtu, link->iface->config.mtu);

	/* A sample may be of many segments, which leave at the full size. */
	check->largest =
	    (unsigned)LESSER(GREATER(size, GREATER(check->largest, check->dropped)), mtu);
	if (check->largest <= MTU_MIN || r->now < check->next || timer_running(&check->timer) ||
	    r->host.echo == NULL)
		return;
	check->next = r->now + RETEST_PERIOD;
	check->size = check->largest;
	check->largest = check->tries = check->small_replies = 0;
	check->token = r->host.random(r->host.ctx);
	send_echoes(link);
}

void
mtu_check_echo_reply(struct link *link, uint32_t token)
{
	struct mtu_check *check = link->mtu_check;

	if (check->size != 0 && token == check->token)
		set_hidden(link, false);
	else if (token == ~check->token)
		check->small_replies++;
}

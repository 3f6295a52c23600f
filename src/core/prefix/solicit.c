/*
 * A packet for the outside that no prefix covers may mean that this node has missed a gateway's
 * announcement. The packet waits for a moment while the node asks its neighbors. If there is no
 * gateway, it asks ever more rarely, and in between senders hear at once that there is no way out.
 */
#include "core/prefix/internal.h"

#define SOLICITATION_TIME SEC(1)
#define BACKOFF_MEMORY SEC(300)

static const struct retry_policy policy = { .timeout = MSEC(250),
	                                    .backoff = BACKOFF_DOUBLING,
	                                    .timeout_max = SEC(32) };

static void
on_timer(void *owner)
{
	struct router *r = owner;
	struct solicitation *s = &prefixes_of(r)->solicitation;

	if (s->queue.count == 0) { /* the packets have found their prefix */
		retry_reset(&s->retry);
	} else if (r->now >= s->give_up) {
		SERVICES_CALL(r, search_failed);
		queue_reject(r, &s->queue);
	} else {
		sync_send_digest(r, NULL, 0);
		s->sent = r->now;
		s->next = r->now + retry_sent(&s->retry, policy);
		timer_set(&s->timer, LESSER(s->next, s->give_up));
	}
}

void
solicitation_init(struct router *r)
{
	timer_init(&prefixes_of(r)->solicitation.timer, &r->timers, on_timer, r);
}

struct queue *
solicit(struct router *r, const struct ip_addr *addr)
{
	struct solicitation *s = &prefixes_of(r)->solicitation;
	struct ip_prefix host = prefix_of_host(addr);

	if (prefix_in_mesh(r, &host) || prefix_special_use(&host) != NULL ||
	    (!ip_is_v4(addr) && !has_ipv6(r)))
		return NULL;
	if (timer_running(&s->timer))
		return &s->queue;
	if (r->now < s->next)
		return NULL;
	if (r->now - s->sent >= BACKOFF_MEMORY)
		retry_reset(&s->retry);
	s->give_up = silence_end(r) + LESSER(SOLICITATION_TIME, setting(r, SETTING_HOLD_TIME));
	timer_set(&s->timer, silence_end(r));
	return &s->queue;
}

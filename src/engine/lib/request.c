#include "engine/lib/request.h"

#include <stdlib.h>
#include <utlist.h>

#include "engine/lib/improve.h"
#include "engine/lib/services.h"

#define REQUEST_LIFETIME SEC(5)
#define ENOUGH_COPIES 4
#define REPEAT_GAP MSEC(3)
#define REPLY_TRIES_MAX 8

static const struct rate one_hop_rate = { MSEC(100), 48 };

static struct retry_policy
reply_policy(const struct request *request, node_id neighbor)
{
	struct link_info link = core_link(request->table->router, neighbor);

	return (struct retry_policy){ .timeout = link.timeout,
		                      .tries = CLAMP(link.unicast_tries, 1, REPLY_TRIES_MAX) };
}

static void
reply_sent(struct request *request, struct sent_reply *reply)
{
	usec wait = retry_sent(&reply->retry, reply_policy(request, reply->to));

	timer_hasten(&request->reply_timer, core_now(request->table->router) + wait);
}

static void
resend_replies(void *owner)
{
	struct request *request = owner;

	for (size_t i = 0; i < request->reply_count; i++) {
		struct sent_reply *reply = &request->reply[i];

		if (retry_exhausted(&reply->retry, reply_policy(request, reply->to))) {
			retry_reset(&reply->retry);
			core_link_check(request->table->router, reply->to);
		} else if (retry_pending(&reply->retry) &&
		           request->table->hooks->resend_reply(request, reply->to)) {
			reply_sent(request, reply);
		} else {
			retry_reset(&reply->retry);
		}
	}
}

void
request_await_ack(struct request *request, node_id neighbor)
{
	size_t i = 0;

	while (i < request->reply_count && request->reply[i].to != neighbor)
		i++;
	if (i == PREVIOUS_HOPS_MAX)
		return;
	request->reply_count = GREATER(request->reply_count, i + 1);
	request->reply[i] = (struct sent_reply){ .to = neighbor };
	reply_sent(request, &request->reply[i]);
}

void
request_acked(struct request *request, node_id neighbor)
{
	for (size_t i = 0; i < request->reply_count; i++)
		if (request->reply[i].to == neighbor)
			retry_reset(&request->reply[i].retry);
}

static void
request_free(void *owner)
{
	struct request *request = owner;

	timer_stop(&request->act_timer);
	timer_stop(&request->answer_timer);
	timer_stop(&request->reply_timer);
	timer_stop(&request->expiry_timer);
	DL_DELETE(request->table->list, request);
	request->table->count--;
	free(request);
}

void
request_table_init(struct request_table *table, struct router *r, const struct request_hooks *hooks)
{
	*table = (struct request_table){ .router = r, .hooks = hooks };
	table->next_id = (uint16_t)core_random(r, UINT16_MAX);
}

void
request_table_free(struct request_table *table)
{
	struct request *request, *next;

	DL_FOREACH_SAFE (table->list, request, next)
		request_free(request);
}

void *
request_find(const struct request_table *table, node_id origin, uint16_t id)
{
	struct request *request;

	DL_FOREACH (table->list, request)
		if (request->id == id && request->origin == origin)
			break;
	return request;
}

void *
request_add(struct request_table *table, node_id origin, uint16_t id)
{
	struct router *r = table->router;
	struct request *request =
	    table->count < REQUESTS_MAX ? calloc(1, table->hooks->size) : NULL;

	if (request == NULL) {
		core_refused(r);
		return NULL;
	}
	*request =
	    (struct request){ .table = table, .origin = origin, .id = id, .began = core_now(r) };
	timer_init(&request->act_timer, core_timers(r), table->hooks->act, request);
	timer_init(&request->answer_timer, core_timers(r), table->hooks->answer, request);
	timer_init(&request->reply_timer, core_timers(r), resend_replies, request);
	timer_init(&request->expiry_timer, core_timers(r), request_free, request);
	timer_set(&request->expiry_timer, request->began + REQUEST_LIFETIME);
	DL_PREPEND(table->list, request);
	table->count++;
	return request;
}

void *
request_originate(struct request_table *table, unsigned hops, bool repair)
{
	struct router *r = table->router;
	bool allowed =
	    hops > 1 ? core_may_flood(r, core_self(r), repair)
	             : repair || bucket_take(&table->one_hop_requests, one_hop_rate, core_now(r));

	return allowed ? request_add(table, core_self(r), table->next_id++) : NULL;
}

/* Floods in quick succession wait for each other and share a frame, unless a poor link holds one
 * up. */
void
request_defer(struct request *request, uint32_t link_cost)
{
	struct request_table *table = request->table;
	struct router *r = table->router;
	usec earliest = core_now(r) + link_cost * COST_DELAY;
	usec due = earliest + core_flood_jitter(r);

	if (!timer_running(&request->act_timer) && link_cost < POOR_LINK_COST) {
		if (table->next_relay < earliest)
			table->next_relay = GREATER(due, table->next_relay + RELAY_GAP);
		due = table->next_relay;
	}
	timer_hasten(&request->act_timer, due);
}

bool
request_may_relay(const struct request *request, bool optional, bool repair)
{
	struct router *r = request->table->router;

	if (optional && request->copies >= LESSER(ENOUGH_COPIES, core_neighbor_count(r)))
		return false;
	return core_may_flood(r, request->origin, repair);
}

void
request_sent(struct request *request, node_id parent, bool repeat)
{
	struct router *r = request->table->router;

	if (request->times_sent++ < (repeat ? core_flood_repeats(r, parent) : 0))
		timer_set(&request->act_timer,
		          core_now(r) + REPEAT_GAP + core_random(r, REPEAT_GAP));
}

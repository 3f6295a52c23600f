/*
 * This node as a receiver. While it knows of streams, it asks the host now and then whether a
 * program wants each, and reports to a sender that believes otherwise.
 */
#include <stdlib.h>

#include "core/multicast/internal.h"

#define HEARD_MAX 1024
#define POLL_INTERVAL MSEC(300)
#define REPORT_TRIES 3 /* and as many after each query */

static const struct rate solicit_rate = { SEC(1), 1 };

/* What another node sends to one group. */
struct heard {
	struct heard *next;
	struct ip_group group;
	usec heard, queried;
	bool listed; /* the sender takes this node for a member, by its last query or packet */
	bool left;   /* the last report said so, and what was under way then may still list it */
	unsigned reports;
	uint8_t *members; /* as a set, for the user to see */
	size_t members_len;
};

struct sender {
	node_id node;
	struct heard *streams;
};

static bool
is_steady(const struct heard *stream, usec now)
{
	return now - stream->queried < STREAM_MEMORY;
}

static struct heard *
heard_find(const struct sender *sender, const struct ip_group *group, size_t *passed)
{
	struct heard *stream;

	LL_FOREACH (sender->streams, stream) {
		if (group_equal(&stream->group, group))
			break;
		++*passed;
	}
	return stream;
}

/* Rare packets are noted only for the user to see, and leave half of the room to streams. */
static struct heard *
heard_get(struct router *r, node_id node, const struct ip_group *group, bool steady)
{
	struct multicast *m = multicast_of(r);
	struct sender *sender = node_map_get(&m->senders, node);
	size_t others = 0, share = steady ? 2 : 1;
	struct heard *stream = sender != NULL ? heard_find(sender, group, &others) : NULL;

	if (stream != NULL)
		return stream;

	bool fits = m->heard_count < share * HEARD_MAX / 2 && others < share * STREAMS_MAX;

	if (fits &&
	    (sender != NULL || (sender = node_map_create(&m->senders, node, sizeof(*sender)))))
		stream = malloc(sizeof(*stream));
	if (sender != NULL)
		sender->node = node;
	sweep_later(r);
	if (stream == NULL && (fits || steady))
		core_refused(r);
	if (stream == NULL)
		return NULL;
	*stream = (struct heard){ .group = *group, .queried = LONG_AGO };
	LL_APPEND(sender->streams, stream);
	m->heard_count++;
	return stream;
}

static void
report(struct router *r, node_id sender, const struct ip_group *group, bool joined)
{
	struct writer out = STACK_WRITER(MEMBERSHIP_REPORT_SIZE_MAX);

	membership_report_write(&out, &(struct membership_report){ sender, *group, joined });

	struct cast cast = cast_new(r, CAST_REPORT, reader_of(out.bytes, out.len), 0);
	struct parcel *parcel = parcel_new(r, &cast, r->now, 1);

	if (parcel == NULL)
		return;
	parcel->target[parcel->target_count++] = sender;
	xcast_send(r, parcel, r->self);
}

/* A join is confirmed by the stream's packets. So is the loss of a leave. */
static void
review(struct router *r, node_id sender, struct heard *stream)
{
	bool joined =
	    group_is_carried(r, &stream->group) && r->host.has_joined(r->host.ctx, &stream->group);

	if (joined == stream->listed && !(joined && stream->left)) {
		stream->reports = 0;
	} else if (stream->reports < REPORT_TRIES) {
		stream->reports++;
		stream->listed = false;
		stream->left = !joined;
		report(r, sender, &stream->group, joined);
	}
}

static void
poll_host(void *owner)
{
	struct router *r = owner;
	struct multicast *m = multicast_of(r);
	const struct sender *sender;
	struct heard *stream;

	NODE_MAP_FOREACH (&m->senders, sender) {
		LL_FOREACH (sender->streams, stream) {
			if (!is_steady(stream, r->now))
				continue;
			review(r, sender->node, stream);
			timer_hasten(&m->poll_timer, r->now + POLL_INTERVAL);
		}
	}
}

void
members_init(struct router *r)
{
	timer_init(&multicast_of(r)->poll_timer, &r->timers, poll_host, r);
}

static void
keep_members(struct router *r, struct heard *stream, struct reader members)
{
	free(stream->members);
	stream->members = members.left > 0 ? malloc(members.left) : NULL;
	stream->members_len = stream->members != NULL ? members.left : 0;
	if (stream->members != NULL)
		memcpy(stream->members, members.at, members.left);
	else if (members.left > 0)
		core_refused(r);
}

void
member_query_heard(struct router *r, node_id sender, struct reader query)
{
	struct query_entry entry;

	while (query_next(&query, &entry)) {
		struct heard *stream = heard_get(r, sender, &entry.group, true);

		if (stream == NULL)
			continue;
		stream->heard = stream->queried = r->now;
		stream->listed = node_set_has(entry.members, r->self);
		stream->reports = 0;
		keep_members(r, stream, entry.members);
		review(r, sender, stream);
		timer_hasten(&multicast_of(r)->poll_timer, r->now + POLL_INTERVAL);
	}
}

void
member_decline(struct router *r, node_id sender, struct reader query)
{
	struct query_entry entry;

	while (query_next(&query, &entry))
		if (node_set_has(entry.members, r->self))
			report(r, sender, &entry.group, false);
}

void
member_solicit(struct router *r)
{
	struct multicast *m = multicast_of(r);

	if (!timer_running(&m->poll_timer) || !bucket_take(&m->solicitations, solicit_rate, r->now))
		return;

	struct cast cast = cast_new(r, CAST_SOLICIT, reader_of((const uint8_t *)"", 0), 0);

	flood_start(r, &cast);
}

void
member_packet_heard(struct router *r, const struct cast *cast, bool named)
{
	struct data_packet packet;
	struct ip_group group;
	struct heard *stream;

	if (!data_packet_read(&packet, cast->body.at, cast->body.left) ||
	    !packet_group(r, &packet, &group))
		return;
	r->host.deliver(r->host.ctx, packet.bytes, packet.len);
	count(r, COUNTER_MULTICAST_DELIVERED);
	if (packet.ip.later_fragment ||
	    (stream = heard_get(r, cast->origin, &group, false)) == NULL)
		return;
	stream->heard = r->now;
	stream->listed |= named;
}

bool
members_expire(struct router *r, usec heard)
{
	struct multicast *m = multicast_of(r);
	struct sender *sender;

	NODE_MAP_FOREACH (&m->senders, sender) {
		for (struct heard **at = &sender->streams, *stream; (stream = *at) != NULL;) {
			if (stream->heard > heard) {
				at = &stream->next;
				continue;
			}
			*at = stream->next;
			m->heard_count--;
			free(stream->members);
			free(stream);
		}
		if (sender->streams == NULL) {
			node_map_remove(&m->senders, sender->node);
			free(sender);
		}
	}
	if (m->senders.count == 0)
		node_map_clear(&m->senders);
	return m->senders.count > 0;
}

void
members_view(const struct router *r, usec now, void (*visit)(void *, const struct group_view *),
             void *arg)
{
	const struct sender *sender;
	const struct heard *stream;
	node_id members[MEMBERS_MAX];

	NODE_MAP_FOREACH (&multicast_of(r)->senders, sender) {
		LL_FOREACH (sender->streams, stream) {
			struct node_set_reader set = { .in = reader_of(stream->members,
				                                       stream->members_len) };
			struct group_view view = {
				.group = stream->group,
				.sender = sender->node,
				.steady = is_steady(stream, now),
				.joined = r->host.has_joined(r->host.ctx, &stream->group),
				.members = members,
				.silent = now - stream->heard,
			};

			while (view.steady && view.member_count < MEMBERS_MAX &&
			       node_set_next(&set))
				members[view.member_count++] = set.node;
			visit(arg, &view);
		}
	}
}

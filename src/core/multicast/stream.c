/*
 * This node as a steady sender. One query names all its streams and the members that it knows of,
 * so only a node that is listed wrongly has to answer.
 */
#include <stdlib.h>

#include "core/multicast/internal.h"

#define MEMBER_PATIENCE SEC(30) /* with a member to which there is no route */
#define QUERY_PAUSE MSEC(100)
#define BACKLOG_POLL MSEC(5)

/* The first queries come quickly, while the backlog can still make up for a lost one. */
static const struct retry_policy query_policy = { .timeout = MSEC(400),
	                                          .backoff = BACKOFF_DOUBLING,
	                                          .timeout_max = QUERY_PERIOD };

struct member {
	node_id node;
	usec joined, reached;
	bool behind; /* it has yet to be sent the backlog */
};

static void
drop_member(struct stream *stream, node_id node)
{
	free(node_map_get(&stream->members, node));
	node_map_remove(&stream->members, node);
}

static void
stream_free(struct router *r, struct stream *stream)
{
	const struct member *member;

	NODE_MAP_FOREACH (&stream->members, member)
		drop_member(stream, member->node);
	node_map_clear(&stream->members);
	DL_DELETE(multicast_of(r)->streams, stream);
	free(stream);
}

static struct stream *
stream_find(const struct router *r, const struct ip_group *group)
{
	struct stream *stream;

	DL_FOREACH (multicast_of(r)->streams, stream)
		if (group_equal(&stream->group, group))
			break;
	return stream;
}

static bool
is_steady(const struct router *r, const struct stream *stream)
{
	return r->now - stream->last_steady < QUERY_PERIOD;
}

/* A stream with members gives way to none, so that a scan of groups does it no harm. */
static bool
make_room(struct router *r)
{
	struct stream *stream, *victim = NULL;
	size_t streams = 0;

	DL_FOREACH (multicast_of(r)->streams, stream) {
		streams++;
		if (is_steady(r, stream) &&
		    (stream->members.count > 0 || r->now - stream->began < QUERY_PERIOD))
			continue;
		if (victim == NULL || stream->last_packet < victim->last_packet)
			victim = stream;
	}
	if (streams >= STREAMS_MAX && victim != NULL)
		stream_free(r, victim);
	return streams < STREAMS_MAX || victim != NULL;
}

struct stream *
stream_get(struct router *r, const struct ip_group *group)
{
	struct stream *stream = stream_find(r, group);

	if (stream != NULL)
		return stream;
	if (!make_room(r) || (stream = malloc(sizeof(*stream))) == NULL) {
		core_refused(r);
		return NULL;
	}
	*stream = (struct stream){ .group = *group, .began = LONG_AGO, .last_steady = LONG_AGO };
	DL_APPEND(multicast_of(r)->streams, stream);
	sweep_later(r);
	return stream;
}

static void
flood_query(struct router *r, struct writer *query)
{
	struct cast cast = cast_new(r, CAST_QUERY, reader_of(query->bytes, query->len), 0);

	flood_start(r, &cast);
	query->len = 0;
}

static void
add_to_query(struct router *r, struct writer *query, struct stream *stream)
{
	struct writer out = STACK_WRITER(NODE_SET_SIZE_MAX);
	struct node_set_writer set = { .out = &out };
	struct member *member;

	NODE_MAP_FOREACH (&stream->members, member) {
		if (route_to(r, member->node) != NULL)
			member->reached = r->now;
		if (r->now - member->reached >= MEMBER_PATIENCE)
			drop_member(stream, member->node);
		else
			node_set_add(&set, member->node); /* one that does not fit reports again */
	}
	node_set_end(&set);

	struct query_entry entry = { stream->group, reader_of(out.bytes, out.len) };

	if (query->size - query->len < query_entry_size(&entry))
		flood_query(r, query);
	query_write(query, &entry);
}

static void
query(void *owner)
{
	struct router *r = owner;
	struct multicast *m = multicast_of(r);
	struct writer out = STACK_WRITER(CAST_BODY_MAX);
	struct stream *stream;

	DL_FOREACH (m->streams, stream)
		if (is_steady(r, stream))
			add_to_query(r, &out, stream);
	if (out.len == 0)
		return;
	flood_query(r, &out);
	m->last_query = r->now;
	timer_set(&m->query_timer, r->now + retry_sent(&m->queries, query_policy));
}

/* Sending may make room on the shelves, so the copies are all made before any is sent. */
static void
send_backlog(struct router *r, const struct stream *stream, const node_id *targets, size_t count)
{
	struct parcel *copies = NULL, *parcel, *copy;

	DL_FOREACH (multicast_of(r)->shelf[SHELF_BACKLOG], parcel) {
		if (!group_equal(&parcel->group, &stream->group) ||
		    cast_is_stale(r, parcel->birth) ||
		    (copy = parcel_new(r, &parcel->cast, parcel->birth, count)) == NULL)
			continue;
		copy->group = stream->group;
		copy->target_count = count;
		memcpy(copy->target, targets, count * sizeof(*targets));
		DL_APPEND(copies, copy);
	}
	DL_FOREACH_SAFE (copies, copy, parcel)
		xcast_send(r, copy, r->self);
}

static bool
backlog_is_leaving(const struct router *r, const struct stream *stream)
{
	const struct parcel *parcel;

	DL_FOREACH (multicast_of(r)->shelf[SHELF_READY], parcel)
		if (group_equal(&parcel->group, &stream->group))
			return true;
	return false;
}

/*
 * A copy of the backlog for each member would overflow the shelves. So a member waits until it has
 * a route and the last copy has left, and then shares one with all others that have waited.
 */
static void
catch_up(struct router *r, struct stream *stream)
{
	bool busy = backlog_is_leaving(r, stream);
	node_id targets[MEMBERS_MAX];
	struct member *member;
	size_t count = 0;

	NODE_MAP_FOREACH (&stream->members, member) {
		if (!member->behind)
			continue;
		member->behind = !cast_is_stale(r, member->joined) &&
		                 (busy || route_next_link(r, member->node) == NULL);
		if (member->behind)
			timer_hasten(&multicast_of(r)->backlog_timer, r->now + BACKLOG_POLL);
		else
			targets[count++] = member->node;
	}
	if (count > 0)
		send_backlog(r, stream, targets, count);
}

static void
catch_up_all(void *owner)
{
	struct router *r = owner;
	struct stream *stream;

	DL_FOREACH (multicast_of(r)->streams, stream)
		catch_up(r, stream);
}

void
streams_init(struct router *r)
{
	timer_init(&multicast_of(r)->query_timer, &r->timers, query, r);
	timer_init(&multicast_of(r)->backlog_timer, &r->timers, catch_up_all, r);
	multicast_of(r)->last_query = LONG_AGO;
}

void
streams_query_again(struct router *r)
{
	struct multicast *m = multicast_of(r);

	if (m->streams == NULL)
		return;
	retry_reset(&m->queries);
	timer_hasten(&m->query_timer, GREATER(m->last_query + QUERY_PAUSE, r->now));
}

void
stream_send(struct router *r, struct stream *stream, const struct cast *cast)
{
	usec birth = cast_birth(r, cast);
	const struct member *member;
	struct parcel *parcel;
	bool kept = false;

	if (!is_steady(r, stream)) {
		stream->began = r->now;
		streams_query_again(r);
	}
	stream->last_steady = r->now;
	if (!cast_is_stale(r, stream->began) && (parcel = parcel_new(r, cast, birth, 1)) != NULL) {
		parcel->group = stream->group;
		parcel_shelve(r, parcel, SHELF_BACKLOG);
		kept = true;
	}
	if (stream->members.count == 0 ||
	    (parcel = parcel_new(r, cast, birth, stream->members.count)) == NULL)
		return;
	NODE_MAP_FOREACH (&stream->members, member)
		if (!(kept && member->behind))
			parcel->target[parcel->target_count++] = member->node;
	if (parcel->target_count > 0)
		xcast_send(r, parcel, r->self);
	else
		free(parcel);
}

void
stream_report_heard(struct router *r, node_id node, const struct membership_report *report)
{
	struct stream *stream = stream_find(r, &report->group);
	struct member *member;

	if (stream == NULL || report->joined == (node_map_get(&stream->members, node) != NULL))
		return;
	core_trace(r, report->joined ? "group_joined" : "group_left", node, "%s has %s %s",
	           node_text(node).s, report->joined ? "joined" : "left",
	           group_text(&stream->group).s);
	if (!report->joined) {
		drop_member(stream, node);
	} else if (stream->members.count == MEMBERS_MAX ||
	           (member = node_map_create(&stream->members, node, sizeof(*member))) == NULL) {
		core_refused(r);
	} else {
		*member = (struct member){ node, r->now, r->now, .behind = true };
		route_want(r, node, true);
		catch_up(r, stream);
	}
}

bool
streams_expire(struct router *r, usec sent)
{
	struct stream *stream, *next;

	DL_FOREACH_SAFE (multicast_of(r)->streams, stream, next)
		if (stream->last_packet <= sent)
			stream_free(r, stream);
	return multicast_of(r)->streams != NULL;
}

void
streams_view(const struct router *r, usec now, void (*visit)(void *, const struct group_view *),
             void *arg)
{
	const struct stream *stream;
	const struct member *member;
	node_id members[MEMBERS_MAX];

	DL_FOREACH (multicast_of(r)->streams, stream) {
		struct group_view view = { .group = stream->group,
			                   .sender = r->self,
			                   .steady = now - stream->last_steady < QUERY_PERIOD,
			                   .members = members,
			                   .silent = now - stream->last_packet };

		if (view.steady)
			NODE_MAP_FOREACH (&stream->members, member)
				members[view.member_count++] = member->node;
		view.joined = r->host.has_joined(r->host.ctx, &view.group);
		visit(arg, &view);
	}
}

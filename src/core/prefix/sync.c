/*
 * Keeps the neighbors' announcement databases the same.
 *
 * Each node multicasts a change once, with its new digest, which is also the acknowledgement. A
 * neighbor that is not heard to agree is resynced: it is asked for its digest by unicast, and sent
 * the whole database if that does differ. An empty database's digest is zero, which a neighbor is
 * taken to have until it says otherwise. So a mesh without announcements says nothing at all.
 *
 * The first release knows only the bases, so the other parts have a TLV and a digest of their own.
 */
#include "core/prefix/internal.h"

#define NEWS_JITTER MSEC(8)
#define NEWS_ECHO MSEC(60) /* by then the neighbors have passed a change on */
#define RESYNC_JITTER MSEC(20)
#define RESYNC_PAUSE SEC(60) /* before one more try, where a full database can't agree */
#define PIGGYBACK_PAUSE SEC(10)
#define WITHDRAWAL_COPIES 3 /* of a node that leaves, and so can't resync */

/* Of packets: for all news together, and for resyncs on each link. */
static const struct rate packet_rate = { MSEC(100), 32 };
static const struct retry_policy resync_policy = { .timeout = MSEC(40),
	                                           .tries = 8,
	                                           .backoff = BACKOFF_DOUBLING };

static struct sync_peer *
peer_of(const struct link *link)
{
	return link->service_state[PREFIX_SERVICE];
}

/* To the link, or with NULL to all. */
static void
send_tlv(struct router *r, struct link *link, unsigned type, const struct writer *body)
{
	if (link != NULL)
		output_unicast(link, type, body);
	else
		output_broadcast(r, type, body);
}

static void
write_digest(const struct router *r, struct writer *out, uint8_t flags)
{
	const struct database *db = &prefixes_of(r)->database;

	digest_write(out,
	             &(struct digest){ db->digest, flags | DIGEST_KNOWS_PARTS, db->parts_digest });
}

void
sync_send_digest(struct router *r, struct link *link, uint8_t flags)
{
	struct writer out = STACK_WRITER(DIGEST_SIZE_MAX);

	write_digest(r, &out, flags);
	send_tlv(r, link, TLV_DIGEST, &out);
	for (unsigned slot = 0; slot < IFACES_MAX && link == NULL; slot++)
		prefixes_of(r)->sync.next_piggyback[slot] = r->now + PIGGYBACK_PAUSE;
}

/* With its present age, and this node's distance from its originator. */
static struct announcement
announcement_to_send(const struct router *r, const struct entry *entry)
{
	struct announcement a = entry->announcement;
	const struct destination *route = route_to(r, a.originator);

	a.age = (uint8_t)LESSER((r->now - entry->issued) / SEC(1), UINT8_MAX);
	if (a.originator == r->self)
		a.hops = 0;
	else if (route != NULL && route->wanted.hops != 0)
		a.hops = (uint8_t)route->wanted.hops;
	return a;
}

/* Sends a packetful: any entries to a link, or with NULL the news to all. Returns the next. */
static struct entry *
send_entries(struct router *r, struct link *link, struct entry *entry)
{
	struct writer bases = STACK_WRITER(TLV_BODY_MAX), parts = STACK_WRITER(TLV_BODY_MAX);

	for (; entry != NULL; entry = entry->next) {
		bool base = entry->announcement.part == PART_BASE;

		if (link == NULL ? !entry->news : !base && !peer_of(link)->knows_parts)
			continue;

		struct announcement a = announcement_to_send(r, entry);

		if (bases.len + parts.len + ANNOUNCEMENT_HEAD_SIZE + !base + a.prefixes.left >
		    TLV_BODY_MAX)
			break;
		announcement_write(base ? &bases : &parts, &a);
		entry->news &= link != NULL;
	}
	if (parts.len > 0)
		send_tlv(r, link, TLV_PREFIX_PARTS, &parts);
	if (bases.len > 0)
		send_tlv(r, link, TLV_PREFIXES, &bases);
	return entry;
}

static void
plan_news(struct router *r)
{
	struct sync *sync = &prefixes_of(r)->sync;
	usec ready = GREATER(silence_end(r), bucket_ready(&sync->news, packet_rate));

	if (!timer_running(&sync->news_timer))
		timer_set(&sync->news_timer, ready + 1 + core_random(r, NEWS_JITTER));
}

static void
send_news(void *owner)
{
	struct router *r = owner;

	if (r->now < r->silent_until) { /* the node has restarted since this was planned */
		plan_news(r);
		return;
	}
	bucket_take(&prefixes_of(r)->sync.news, packet_rate, r->now);
	if (send_entries(r, NULL, prefixes_of(r)->database.entries) != NULL)
		plan_news(r);
	else
		sync_send_digest(r, NULL, 0);
}

static bool
needs_resync(const struct link *link)
{
	const struct database *db = &prefixes_of(link->router)->database;
	const struct sync_peer *peer = peer_of(link);
	bool differs = peer->digest != db->digest ||
	               (peer->knows_parts && peer->parts_digest != db->parts_digest);

	return link->state == LINK_UP && differs && !retry_exhausted(&peer->retry, resync_policy);
}

static void
plan_resync(struct link *link)
{
	struct router *r = link->router;
	struct sync *sync = &prefixes_of(r)->sync;
	struct sync_peer *peer = peer_of(link);

	if (!needs_resync(link))
		return;

	usec due = GREATER(r->now, sync->changed + NEWS_ECHO) + core_random(r, RESYNC_JITTER);

	peer->due = peer->planned ? LESSER(peer->due, due) : due;
	peer->planned = true;
	timer_hasten(&sync->resync_timer, peer->due);
}

static void
resync(struct link *link)
{
	struct router *r = link->router;
	struct sync_peer *peer = peer_of(link);
	struct entry *entry = peer->current ? prefixes_of(r)->database.entries : NULL;

	peer->due = bucket_ready(&peer->packets, packet_rate);
	if (peer->due > r->now)
		return;
	if (entry != NULL)
		count(r, COUNTER_PREFIX_TABLES_SENT);
	/* The database goes whole, even if that overdraws the bucket. */
	do {
		entry = send_entries(r, link, entry);
		peer->packets.full_at = GREATER(peer->packets.full_at, r->now) + packet_rate.period;
	} while (entry != NULL);
	sync_send_digest(r, link, DIGEST_ASKS);
	peer->tried = r->now;
	peer->due = r->now + retry_sent(&peer->retry, resync_policy);
}

static void
resync_links(void *owner)
{
	struct router *r = owner;
	struct link *link;

	DL_FOREACH (links_of(r), link) {
		struct sync_peer *peer = peer_of(link);

		peer->planned &= needs_resync(link);
		if (peer->planned && peer->due <= r->now)
			resync(link);
		if (peer->planned)
			timer_hasten(&prefixes_of(r)->sync.resync_timer, peer->due);
	}
}

static void
start_afresh(struct link *link)
{
	peer_of(link)->current = false;
	retry_reset(&peer_of(link)->retry);
	plan_resync(link);
}

void
sync_database_changed(struct router *r)
{
	struct link *link;

	prefixes_of(r)->sync.changed = r->now;
	plan_news(r);
	DL_FOREACH (links_of(r), link)
		start_afresh(link);
}

void
sync_link_up(struct link *link, bool first)
{
	(void)first;
	if (peer_of(link)->boot != link->boot)
		*peer_of(link) = (struct sync_peer){ .boot = link->boot };
	start_afresh(link);
}

void
sync_piggyback(struct router *r, unsigned slot)
{
	struct prefixes *prefixes = prefixes_of(r);
	struct writer out = STACK_WRITER(DIGEST_SIZE_MAX);

	if (prefixes->database.digest == 0 || r->now < prefixes->sync.next_piggyback[slot])
		return;
	prefixes->sync.next_piggyback[slot] = r->now + PIGGYBACK_PAUSE;
	write_digest(r, &out, 0);
	output_multicast(iface_at(r, slot), TLV_DIGEST, &out);
}

void
sync_leave(struct router *r)
{
	struct database *db = &prefixes_of(r)->database;
	uint32_t before = db->digest;

	own_withdraw(r);
	for (int i = 0; i < WITHDRAWAL_COPIES && db->digest != before; i++) {
		struct entry *entry;

		DL_FOREACH (db->entries, entry)
			entry->news = is_own(r, &entry->announcement);
		send_entries(r, NULL, db->entries);
		output_flush(r);
	}
}

bool
sync_peer_knows_parts(const struct link *link)
{
	return peer_of(link)->knows_parts;
}

void
digest_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct sync_peer *peer = peer_of(link);
	struct digest digest;

	digest_read(body, &digest);
	if (digest.flags & DIGEST_ASKS)
		sync_send_digest(r, link, 0);
	if (!peer->current || digest.value != peer->digest || digest.parts != peer->parts_digest)
		retry_reset(&peer->retry);
	else if (r->now - peer->tried >= RESYNC_PAUSE)
		peer->retry.tries = LESSER(peer->retry.tries, resync_policy.tries - 1);
	else if (peer->planned)
		return;
	peer->digest = digest.value;
	peer->parts_digest = digest.parts;
	peer->knows_parts = digest.flags & DIGEST_KNOWS_PARTS;
	peer->current = true;
	plan_resync(link);
}

void
sync_init(struct router *r)
{
	struct sync *sync = &prefixes_of(r)->sync;

	timer_init(&sync->news_timer, &r->timers, send_news, r);
	timer_init(&sync->resync_timer, &r->timers, resync_links, r);
	sync->changed = LONG_AGO;
}

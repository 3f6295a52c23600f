/*
 * Each node multicasts a change once, with its new digest, which is also the acknowledgement. A
 * neighbor that is not heard to agree is asked by unicast, and sent the whole catalog if it does
 * differ. An empty catalog's digest is zero, which is what a neighbor is taken to have until it
 * says otherwise. So a mesh without announcements says nothing at all.
 */
#include "core/gossip.h"

#include <utlist.h>

#include "core/catalog.h"
#include "core/outbox.h"
#include "core/search.h"

#define NEWS_JITTER MSEC(8)
#define NEWS_ECHO MSEC(60) /* by then the neighbors have passed a change on */
#define MEND_JITTER MSEC(20)
#define MEND_GAP MSEC(40) /* doubles */
#define MEND_TRIES 8
#define MEND_PAUSE SEC(60) /* before one more try, where a full table can't be made to agree */
#define RIDE_PAUSE SEC(10)

/* Of packets: for all news together, and for mending on each link. */
static const struct rate packet_rate = { MSEC(100), 32 };

/* To the link, or without one to everybody. */
static void
post(struct router *r, struct link *link, unsigned type, const struct writer *body)
{
	if (link != NULL)
		outbox_unicast(link, type, body);
	else
		outbox_broadcast(r, type, body);
}

static void
post_digest(struct router *r, struct link *link, uint8_t flags)
{
	uint8_t bytes[8];
	struct writer out = writer_of(bytes, sizeof(bytes));

	digest_write(&out, &(struct digest){ r->catalog.digest, flags });
	post(r, link, TLV_DIGEST, &out);
	for (unsigned i = 0; i < IFACES_MAX && link == NULL; i++)
		r->gossip.next_ride[i] = r->now + RIDE_PAUSE;
}

/* One packet's worth: of all records for a link, or else of the news. Returns the first left. */
static struct record *
post_records(struct router *r, struct link *link, struct record *record)
{
	uint8_t bytes[TLV_BODY_MAX];
	struct writer out = writer_of(bytes, sizeof(bytes));

	for (; record != NULL; record = record->next) {
		if (link == NULL && !record->news)
			continue;

		struct announcement a = record_to_send(r, record);

		if (out.len + ANNOUNCEMENT_HEAD_SIZE + a.prefixes.left > out.size)
			break;
		announcement_write(&out, &a);
		record->news &= link != NULL;
	}
	if (out.len > 0)
		post(r, link, TLV_PREFIXES, &out);
	return record;
}

static void
plan_news(struct router *r)
{
	usec ready = GREATER(search_soonest(r), bucket_ready(&r->gossip.news, packet_rate));

	if (!timer_running(&r->gossip.news_timer))
		timer_set(&r->gossip.news_timer,
		          GREATER(r->now, ready) + 1 + core_random(r, NEWS_JITTER));
}

static void
send_news(void *owner)
{
	struct router *r = owner;

	if (r->now < r->silent_until) { /* it has begun again since this was planned */
		plan_news(r);
		return;
	}
	bucket_take(&r->gossip.news, packet_rate, r->now);
	if (post_records(r, NULL, r->catalog.records) != NULL)
		plan_news(r);
	else
		post_digest(r, NULL, 0);
}

static bool
needs_mending(const struct link *link)
{
	return link->state == LINK_UP && link->gossip.digest != link->router->catalog.digest &&
	       link->gossip.tries < MEND_TRIES;
}

static void
plan_mending(struct link *link)
{
	struct router *r = link->router;
	struct gossip_peer *peer = &link->gossip;

	if (!needs_mending(link))
		return;

	usec due = GREATER(r->now, r->gossip.changed + NEWS_ECHO) + core_random(r, MEND_JITTER);

	peer->due = peer->planned ? LESSER(peer->due, due) : due;
	peer->planned = true;
	timer_hasten(&r->gossip.mend_timer, peer->due);
}

static void
mend(struct link *link)
{
	struct router *r = link->router;
	struct gossip_peer *peer = &link->gossip;
	struct record *record = peer->current ? r->catalog.records : NULL;

	peer->due = bucket_ready(&peer->packets, packet_rate);
	if (peer->due > r->now)
		return;
	if (record != NULL)
		count(r, COUNTER_PREFIX_TABLES_SENT);
	/* A catalog goes whole, on credit if need be. */
	do {
		record = post_records(r, link, record);
		peer->packets.full_at = GREATER(peer->packets.full_at, r->now) + packet_rate.period;
	} while (record != NULL);
	post_digest(r, link, DIGEST_ASKS);
	peer->tried = r->now;
	peer->due = r->now + (MEND_GAP << peer->tries++);
}

static void
mend_links(void *owner)
{
	struct router *r = owner;
	struct link *link;

	DL_FOREACH (r->links, link) {
		struct gossip_peer *peer = &link->gossip;

		peer->planned &= needs_mending(link);
		if (peer->planned && peer->due <= r->now)
			mend(link);
		if (peer->planned)
			timer_hasten(&r->gossip.mend_timer, peer->due);
	}
}

static void
start_afresh(struct link *link)
{
	link->gossip.current = false;
	link->gossip.tries = 0;
	plan_mending(link);
}

void
gossip_changed(struct router *r)
{
	struct link *link;

	r->gossip.changed = r->now;
	plan_news(r);
	DL_FOREACH (r->links, link)
		start_afresh(link);
}

void
gossip_link_up(struct link *link)
{
	if (link->gossip.boot != link->boot)
		link->gossip = (struct gossip_peer){ .boot = link->boot };
	start_afresh(link);
}

void
gossip_ride(struct iface *iface)
{
	struct router *r = iface->router;
	uint8_t bytes[8];
	struct writer out = writer_of(bytes, sizeof(bytes));

	if (r->catalog.digest == 0 || r->now < r->gossip.next_ride[iface->slot])
		return;
	r->gossip.next_ride[iface->slot] = r->now + RIDE_PAUSE;
	digest_write(&out, &(struct digest){ r->catalog.digest, 0 });
	outbox_multicast(iface, TLV_DIGEST, &out);
}

void
gossip_ask(struct router *r)
{
	post_digest(r, NULL, 0);
}

void
gossip_leave(struct router *r)
{
	uint32_t before = r->catalog.digest;

	catalog_withdraw(r);
	/* Nobody will be here to mend it. A record that has just been stored is the last. */
	for (int copies = 0; copies < 3 && r->catalog.digest != before; copies++) {
		r->catalog.records->prev->news = true;
		post_records(r, NULL, r->catalog.records->prev);
		outbox_flush(r);
	}
}

bool
prefixes_sound(struct reader body)
{
	struct announcement a;

	if (body.left > TLV_BODY_MAX)
		return false;
	while (announcement_next(&body, &a))
		continue;
	return !body.failed;
}

void
prefixes_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct announcement a;

	while (announcement_next(&body, &a)) {
		if (announcement_fits(r, &a))
			catalog_learn(r, &a);
		else
			count(r, COUNTER_BAD_ANNOUNCEMENTS);
	}
}

bool
digest_sound(struct reader body)
{
	return digest_read(body, &(struct digest){ 0 });
}

void
digest_receive(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct gossip_peer *peer = &link->gossip;
	struct digest digest;

	digest_read(body, &digest);
	if (digest.flags & DIGEST_ASKS)
		post_digest(r, link, 0);
	if (!peer->current || digest.value != peer->digest)
		peer->tries = 0;
	else if (r->now - peer->tried >= MEND_PAUSE)
		peer->tries = LESSER(peer->tries, MEND_TRIES - 1);
	else if (peer->planned)
		return;
	peer->digest = digest.value;
	peer->current = true;
	plan_mending(link);
}

void
gossip_init(struct router *r)
{
	timer_init(&r->gossip.news_timer, &r->timers, send_news, r);
	timer_init(&r->gossip.mend_timer, &r->timers, mend_links, r);
	r->gossip.changed = LONG_AGO;
}

/*
 * A signature shows who made a packet, but not when, and a Pi has no clock to ask. So each run
 * has a random boot number, and a node believes one only after its owner has signed a fresh nonce
 * (the idea of RFC 8967). From then on the packet counters catch replays.
 *
 *	A hears B		A: hello, challenge to B
 *				B: hello, response, challenge to A
 *	A's link is up		A: hello, response
 *	B's link is up
 *
 * Until then anything may be a replay, so it changes nothing that is proved, and the work that it
 * causes is rate-limited.
 */
#include "core/handshake.h"

#include <utlist.h>

#include "core/census.h"
#include "core/claim.h"
#include "core/driver.h"
#include "core/outbox.h"
#include "core/receive.h"
#include "core/route.h"
#include "core/sensing.h"
#include "core/stranger.h"

#define GREETINGS 16
#define GREETING_GAP MSEC(20) /* the first; each is that much longer than the last */
#define CHALLENGE_TRIES 4
#define CHALLENGE_TIMEOUT MSEC(40) /* doubles */
#define CHALLENGE_BATCH MSEC(5)
/* After a silence on the move, all neighbors meet at once, and radios' queues are long. */
#define RADIO_CHALLENGE_TIMEOUT MSEC(300)
#define RADIO_CHALLENGE_JITTER MSEC(10)
#define RADIO_RESPONSE_PAUSE MSEC(500)
#define RADIO_HANDSHAKE_AIRTIME MSEC(20) /* with its retries, at the lowest rates */
#define HANDSHAKE_AIRTIME MSEC(8)        /* on other links, which may lead to a radio */
#define CHALLENGE_BURST 4
#define CROWD_MEMORY SEC(3)
#define NONCE_LIFETIME SEC(2)
#define RECENT_PACKETS 8 /* one that caused the challenge is among its sender's last so many */
#define RIVAL_SILENCE SEC(5)

static const struct rate challenge_rate = { SEC(2), 12 };
static const struct rate response_rate = { MSEC(250), 12 };
static const struct rate stranger_rate = { SEC(5), 3 };

/* To the link, or without one to the interface's group. */
static void
post(struct iface *iface, struct link *link, unsigned type, const struct writer *body)
{
	if (link != NULL)
		outbox_unicast(link, type, body);
	else
		outbox_multicast(iface, type, body);
}

static void
post_hello(struct iface *iface, struct link *link)
{
	const struct router_config *config = &iface->router->config;
	struct hello hello = { .mac = iface->config.mac,
		               .mtu = (uint16_t)LESSER(iface->config.mtu, UINT16_MAX),
		               .prefix_len = config->address.len,
		               .seal = census_seal(iface->router),
		               .aside = stands_aside(iface->router) };
	uint8_t bytes[32];
	struct writer out = writer_of(bytes, sizeof(bytes));

	memcpy(hello.identity, config->identity, IDENTITY_SIZE);
	hello_write(&out, &hello);
	post(iface, link, TLV_HELLO, &out);
}

static void
post_challenge(struct iface *iface, struct link *link, node_id target,
               const uint8_t nonce[NONCE_SIZE])
{
	struct challenge challenge = { .target = target };
	uint8_t bytes[16];
	struct writer out = writer_of(bytes, sizeof(bytes));

	memcpy(challenge.nonce, nonce, NONCE_SIZE);
	challenge_write(&out, &challenge);
	post(iface, link, TLV_CHALLENGE, &out);
	count(iface->router, COUNTER_CHALLENGES_SENT);
}

/* A neighbor whose MAC address is not known yet can only be reached by multicast. */
static void
multicast_challenges(void *owner)
{
	struct iface *iface = owner;
	struct link *link;
	size_t batch = 0;

	iface->last_challenge = iface->router->now;
	DL_FOREACH (iface->router->links, link) {
		struct handshake *h = &link->handshake;

		if (link->iface != iface || !h->queued)
			continue;
		if (batch == 64) { /* the hello must be in the same packet */
			timer_set(&iface->challenge_timer, iface->last_challenge + CHALLENGE_BATCH);
			return;
		}
		if (batch++ == 0)
			post_hello(iface, NULL);
		post_challenge(iface, NULL, h->target, h->nonce);
		h->queued = false;
	}
}

static usec
challenge_timeout(const struct link *link, unsigned retries)
{
	return is_radio(link->iface) ? RADIO_CHALLENGE_TIMEOUT : CHALLENGE_TIMEOUT << retries;
}

/*
 * All in range share the channel, and the handshakes among them grow as the square of their
 * number. Unpaced, a crowd's responses come too late to count, and it never stops asking.
 */
static bool
wait_for_turn(struct link *link)
{
	struct iface *iface = link->iface;
	struct router *r = link->router;
	usec airtime = is_radio(iface) ? RADIO_HANDSHAKE_AIRTIME : HANDSHAKE_AIRTIME;
	struct rate share = { airtime, CHALLENGE_BURST };
	const struct link *other;

	DL_FOREACH (r->links, other)
		if (other->iface == iface &&
		    (other->state == LINK_NEW || r->now - other->heard < CROWD_MEMORY))
			share.period += airtime;
	if (bucket_take(&iface->challenges, share, r->now))
		return false;
	timer_set(&link->handshake.timer,
	          bucket_ready(&iface->challenges, share) + core_random(r, (uint32_t)share.period));
	return true;
}

static void
send_challenge(struct link *link, bool hello_posted)
{
	struct router *r = link->router;
	struct handshake *h = &link->handshake;
	bool first = h->sent == LONG_AGO;
	/* Where no radio is in sight, a lost challenge is the first sign of a full channel. */
	bool goes_free = is_radio(link->iface) ? first && hello_posted : first || hello_posted;

	if (bucket_ready(&h->challenges, challenge_rate) > r->now ||
	    (!goes_free && wait_for_turn(link)))
		return;
	bucket_take(&h->challenges, challenge_rate, r->now);
	if (r->now - h->began >= NONCE_LIFETIME / 2) {
		struct writer nonce = writer_of(h->nonce, NONCE_SIZE);

		write_u32(&nonce, r->host.random(r->host.ctx));
		write_u32(&nonce, r->host.random(r->host.ctx));
		h->began = r->now;
		h->tries = 0;
	}
	h->sent = r->now;
	if (link->pinned && (hello_posted || link->state == LINK_NEW)) {
		if (!hello_posted)
			post_hello(link->iface, link);
		post_challenge(link->iface, link, h->target, h->nonce);
	} else {
		/* Also for a known link, since a restart may have brought a new MAC address. */
		usec jitter = is_radio(link->iface) ? core_random(r, RADIO_CHALLENGE_JITTER) : 0;

		h->queued = true;
		timer_hasten(
		    &link->iface->challenge_timer,
		    GREATER(r->now + jitter, link->iface->last_challenge + CHALLENGE_BATCH));
	}
	if (++h->tries < CHALLENGE_TRIES)
		timer_set(&h->timer, r->now + challenge_timeout(link, h->tries - 1));
}

static void
challenge_again(void *owner)
{
	send_challenge(owner, false);
}

void
handshake_init(struct link *link)
{
	timer_init(&link->handshake.timer, &link->router->timers, challenge_again, link);
	link->handshake.began = link->handshake.sent = link->handshake.responded = LONG_AGO;
}

static bool
find_tlv(struct reader *tlvs, unsigned type, struct reader *body)
{
	struct tlv tlv;

	while (tlv_next(tlvs, &tlv)) {
		*body = tlv.body;
		if (tlv.type == type)
			return true;
	}
	return false;
}

static bool
find_hello(struct reader tlvs, struct hello *hello)
{
	struct reader body;

	return find_tlv(&tlvs, TLV_HELLO, &body) && hello_read(body, hello);
}

static bool
is_awaited(const struct link *link, struct reader body, struct response *response)
{
	const struct handshake *h = &link->handshake;

	return response_read(body, response) && link->router->now - h->began < NONCE_LIFETIME &&
	       memcmp(response->nonce, h->nonce, NONCE_SIZE) == 0;
}

static bool
find_awaited_response(const struct link *link, struct reader tlvs, struct response *response)
{
	struct reader body;

	while (find_tlv(&tlvs, TLV_RESPONSE, &body))
		if (is_awaited(link, body, response))
			return true;
	return false;
}

static void
end_challenge(struct link *link)
{
	struct handshake *h = &link->handshake;

	timer_stop(&h->timer);
	h->queued = false;
	h->began = LONG_AGO;
}

/* The radio is still repeating the last response, or has yet to send it. */
static bool
is_being_answered(const struct link *link, const struct challenge *challenge)
{
	const struct handshake *h = &link->handshake;

	return is_radio(link->iface) && link->router->now - h->responded < RADIO_RESPONSE_PAUSE &&
	       memcmp(h->their_nonce, challenge->nonce, NONCE_SIZE) == 0;
}

static bool
respond(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct challenge challenge;
	struct response response = { .multicast_counter = link->iface->multicast_counter };
	uint8_t bytes[16];
	struct writer out = writer_of(bytes, sizeof(bytes));

	if (!challenge_read(body, &challenge) || !link->pinned ||
	    (challenge.target != r->self && challenge.target != NODE_NONE) ||
	    is_being_answered(link, &challenge))
		return false;
	link->handshake.responded = r->now;
	memcpy(link->handshake.their_nonce, challenge.nonce, NONCE_SIZE);
	memcpy(response.nonce, challenge.nonce, NONCE_SIZE);
	response_write(&out, &response);
	post_hello(link->iface, link);
	outbox_unicast(link, TLV_RESPONSE, &out);
	return true;
}

static bool
respond_unproved(struct link *link, struct reader tlvs)
{
	struct bucket *responses = &link->handshake.responses;
	struct reader body;

	if (bucket_ready(responses, response_rate) > link->router->now)
		return false;
	while (find_tlv(&tlvs, TLV_CHALLENGE, &body))
		if (respond(link, body))
			return bucket_take(responses, response_rate, link->router->now);
	return false;
}

/* Another live neighbor with the address: the first keeps it. */
static bool
has_rival(const struct link *link, node_id node, const struct hello *hello)
{
	const struct link *other;

	DL_FOREACH (link->router->links, other)
		if (other != link && other->state == LINK_UP && other->node == node &&
		    memcmp(other->identity, hello->identity, IDENTITY_SIZE) != 0 &&
		    link->router->now - other->heard < RIVAL_SILENCE)
			return true;
	return false;
}

/* A new run, or a new address, ends what the earlier one had on every interface. */
static void
end_earlier_run(struct link *link, const struct packet_header *header, const struct hello *hello)
{
	struct link *other, *next;
	bool twin = header->sender == link->router->self || hello->aside ||
	            has_rival(link, header->sender, hello);

	link_lower(link, "it has restarted");
	DL_FOREACH_SAFE (link->router->links, other, next) {
		bool same_box = memcmp(other->identity, hello->identity, IDENTITY_SIZE) == 0;

		if (other == link || other->state == LINK_NEW || other->boot == header->boot)
			continue;
		if (other->node == header->sender ? same_box || !twin
		                                  : same_box && other->node == link->node)
			link_delete(other, "it has restarted");
	}
}

static void
establish(struct link *link, const struct packet_header *header, const struct hello *hello,
          const struct response *response)
{
	struct handshake *h = &link->handshake;

	end_earlier_run(link, header, hello);
	link->node = header->sender;
	link->boot = header->boot;
	link->aside = hello->aside;
	link->mtu = hello->mtu;
	link->heard = link->router->now;
	memcpy(link->identity, hello->identity, IDENTITY_SIZE);
	link->multicasts = replay_open(response->multicast_counter, RECENT_PACKETS);
	link->unicasts = replay_open(header->counter, RECENT_PACKETS);
	link->lease = (struct lease){ 0 };
	link_pin(link, &hello->mac);
	/* After a second try the answer may be to either, and too long is the safe error. */
	round_trip_add(&link->quality.rtt, link->router->now - h->began);
	quality_tried(&link->quality, h->tries, h->tries - 1);
	end_challenge(link);
	h->challenges = h->responses = (struct bucket){ 0 };
	strangers_forget(link->iface, &link->peer.link_local);
	link_raise(link);
	sensing_proved(link);
}

static bool
is_compatible(struct link *link, node_id sender, const struct hello *hello)
{
	struct router *r = link->router;

	if (hello->prefix_len == r->config.address.len)
		return true;
	stranger_heard(link->iface, &link->peer.link_local, sender, STRANGER_PREFIX,
	               "its mesh prefix has another length");
	count(r, COUNTER_INCOMPATIBLE);
	return false;
}

bool
handshake_unproved(struct link *link, const struct packet_header *header, bool multicast,
                   struct reader tlvs)
{
	struct handshake *h = &link->handshake;
	struct hello hello;
	struct response response;
	bool has_hello = find_hello(tlvs, &hello);

	if (has_hello && !is_compatible(link, header->sender, &hello)) {
		if (header->flags & PACKET_ASKS_ALL)
			greet_stranger(link->iface);
		return false;
	}
	if (has_hello && !multicast && find_awaited_response(link, tlvs, &response)) {
		establish(link, header, &hello, &response);
		return true;
	}
	if (link->state == LINK_NEW) {
		link->node = header->sender;
		link->heard = link->router->now;
		if (has_hello)
			link_pin(link, &hello.mac);
	}
	early_packet_keep(link, header, multicast, tlvs);
	h->target = header->sender;
	if (has_hello && link_is_gone(link))
		link_pin(link, &hello.mac);

	bool responded = respond_unproved(link, tlvs);

	if (responded || (!timer_running(&h->timer) &&
	                  link->router->now - h->sent >= challenge_timeout(link, 0)))
		send_challenge(link, responded);
	return false;
}

void
hello_receive(struct link *link, struct reader body)
{
	struct hello hello;

	hello_read(body, &hello);
	link_pin(link, &hello.mac);
	census_seal_heard(link, hello.seal);
	if (hello.mtu != link->mtu) {
		link->mtu = hello.mtu;
		routes_through_changed(link->router, link->node);
	}
}

void
challenge_receive(struct link *link, struct reader body)
{
	respond(link, body);
}

/* The neighbor was asked because of a replay from an earlier run, and has not restarted. */
void
response_receive(struct link *link, struct reader body)
{
	struct response response;

	if (is_awaited(link, body, &response))
		end_challenge(link);
}

static void
greet(void *owner)
{
	struct iface *iface = owner;
	struct router *r = iface->router;
	usec gap = GREETING_GAP * ++iface->greetings_sent;

	post_hello(iface, NULL);
	if (iface->greetings_sent < GREETINGS)
		timer_set(&iface->greeting_timer, r->now + gap / 2 + core_random(r, (uint32_t)gap));
}

void
greetings_init(struct iface *iface)
{
	timer_init(&iface->greeting_timer, &iface->router->timers, greet, iface);
	timer_init(&iface->challenge_timer, &iface->router->timers, multicast_challenges, iface);
	iface->last_challenge = LONG_AGO;
}

void
greetings_start(struct iface *iface)
{
	iface->greetings_sent = 0;
	timer_set(&iface->greeting_timer, GREATER(iface->router->now, iface->router->silent_until));
}

void
greetings_stop(struct iface *iface)
{
	timer_stop(&iface->greeting_timer);
	timer_stop(&iface->challenge_timer);
}

void
greet_stranger(struct iface *iface)
{
	if (bucket_take(&iface->stranger_greetings, stranger_rate, iface->router->now))
		post_hello(iface, NULL);
}

void
router_greet(struct router *r, usec now)
{
	static const uint8_t no_nonce[NONCE_SIZE];

	event_begin(r, now);
	for (unsigned i = 0; i < IFACES_MAX; i++) {
		if (r->iface[i] == NULL)
			continue;
		post_hello(r->iface[i], NULL);
		post_challenge(r->iface[i], NULL, NODE_NONE, no_nonce);
		outbox_ask_all(r->iface[i]);
	}
	census_review_clashes(r);
	event_end(r);
}

void
say_goodbye(struct router *r)
{
	/* Nobody will be here to send it again. */
	for (int copies = 0; copies < 3; copies++) {
		outbox_broadcast(r, TLV_GOODBYE, &(struct writer){ 0 });
		outbox_flush(r);
	}
}

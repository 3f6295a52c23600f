/*
 * A signature shows who made a packet, but not when, and a Pi has no clock to ask. So each run
 * has a random boot number, and a node believes one only after its sender has signed a fresh nonce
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
#include "core/neighbor/internal.h"

#define CHALLENGE_TRIES 4
#define CHALLENGE_TIMEOUT MSEC(40)
#define CHALLENGE_BATCH MSEC(5)
#define BATCH_MAX 64 /* challenges that fit one packet with their hello */
/* Nodes that moved while idle all meet at once, which fills the radios' queues. */
#define RADIO_CHALLENGE_TIMEOUT MSEC(300)
#define RADIO_CHALLENGE_JITTER MSEC(10)
#define RADIO_RESPONSE_PAUSE MSEC(500)
#define RADIO_HANDSHAKE_AIRTIME MSEC(20) /* with its retries, at the lowest rates */
#define HANDSHAKE_AIRTIME MSEC(8)        /* on other links, which may lead to a radio */
#define CHALLENGE_BURST 4
#define CROWD_MEMORY SEC(3)
#define HOLDER_SILENCE SEC(5)

static const struct rate challenge_rate = { SEC(2), 12 };
static const struct rate response_rate = { MSEC(250), 12 };

static void
challenge_send(struct iface *iface, struct link *link, node_id target,
               const uint8_t nonce[NONCE_SIZE])
{
	struct challenge challenge = { .target = target };
	struct writer out = STACK_WRITER(16);

	memcpy(challenge.nonce, nonce, NONCE_SIZE);
	challenge_write(&out, &challenge);
	output_add(iface, link, TLV_CHALLENGE, &out);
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
	DL_FOREACH (links_of(iface->router), link) {
		struct handshake *h = link->handshake;

		if (link->iface != iface || !h->queued)
			continue;
		if (batch == BATCH_MAX) {
			timer_set(&iface->challenge_timer, iface->last_challenge + CHALLENGE_BATCH);
			return;
		}
		if (batch++ == 0)
			hello_send(iface, NULL);
		challenge_send(iface, NULL, h->target, h->nonce);
		h->queued = false;
	}
}

static struct retry_policy
challenge_policy(const struct link *link)
{
	if (is_radio(link->iface))
		return (struct retry_policy){ .timeout = RADIO_CHALLENGE_TIMEOUT,
			                      .tries = CHALLENGE_TRIES };
	return (struct retry_policy){ .timeout = CHALLENGE_TIMEOUT,
		                      .tries = CHALLENGE_TRIES,
		                      .backoff = BACKOFF_DOUBLING };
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

	DL_FOREACH (links_of(r), other)
		if (other->iface == iface &&
		    (other->state == LINK_NEW || r->now - other->heard < CROWD_MEMORY))
			share.period += airtime;
	if (bucket_take(&iface->challenges, share, r->now))
		return false;
	timer_set(&link->handshake->timer,
	          bucket_ready(&iface->challenges, share) + core_random(r, (uint32_t)share.period));
	return true;
}

static void
challenge(struct link *link, bool hello_sent)
{
	struct router *r = link->router;
	struct handshake *h = link->handshake;
	bool first = h->sent == LONG_AGO;
	/* Off a radio only repeats are paced: a lost challenge may mean a full channel beyond. */
	bool unpaced = is_radio(link->iface) ? first && hello_sent : first || hello_sent;

	if (bucket_ready(&h->challenges, challenge_rate) > r->now ||
	    (!unpaced && wait_for_turn(link)))
		return;
	bucket_take(&h->challenges, challenge_rate, r->now);
	if (r->now - h->began >= HANDSHAKE_TIME / 2) {
		struct writer nonce = writer_of(h->nonce, NONCE_SIZE);

		write_u32(&nonce, r->host.random(r->host.ctx));
		write_u32(&nonce, r->host.random(r->host.ctx));
		h->began = r->now;
		retry_reset(&h->retry);
	}
	h->sent = r->now;
	h->unanswered++;
	if (link->installed && (hello_sent || link->state == LINK_NEW)) {
		if (!hello_sent)
			hello_send(link->iface, link);
		challenge_send(link->iface, link, h->target, h->nonce);
	} else {
		/* A known link is multicast to as well: a restart may have changed its MAC. */
		usec jitter = is_radio(link->iface) ? core_random(r, RADIO_CHALLENGE_JITTER) : 0;

		h->queued = true;
		timer_hasten(
		    &link->iface->challenge_timer,
		    GREATER(r->now + jitter, link->iface->last_challenge + CHALLENGE_BATCH));
	}

	usec wait = retry_sent(&h->retry, challenge_policy(link));

	if (!retry_exhausted(&h->retry, challenge_policy(link)))
		timer_set(&h->timer, r->now + wait);
}

static void
challenge_again(void *owner)
{
	challenge(owner, false);
}

void
handshake_init(struct link *link)
{
	timer_init(&link->handshake->timer, &link->router->timers, challenge_again, link);
	link->handshake->began = link->handshake->sent = link->handshake->responded = LONG_AGO;
}

void
challenges_init(struct iface *iface)
{
	timer_init(&iface->challenge_timer, &iface->router->timers, multicast_challenges, iface);
	iface->last_challenge = LONG_AGO;
}

void
hellos_ask_all(struct router *r)
{
	static const uint8_t no_nonce[NONCE_SIZE];

	for (unsigned slot = 0; slot < IFACES_MAX; slot++) {
		struct iface *iface = iface_at(r, slot);

		if (iface == NULL)
			continue;
		hello_send(iface, NULL);
		challenge_send(iface, NULL, NODE_NONE, no_nonce);
		output_ask_all(iface);
	}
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
	const struct handshake *h = link->handshake;

	return response_read(body, response) && link->router->now - h->began < HANDSHAKE_TIME &&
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
	struct handshake *h = link->handshake;

	timer_stop(&h->timer);
	h->queued = false;
	h->began = LONG_AGO;
}

/* The radio is still repeating the last response, or has yet to send it. */
static bool
is_being_answered(const struct link *link, const struct challenge *challenge)
{
	const struct handshake *h = link->handshake;

	return is_radio(link->iface) && link->router->now - h->responded < RADIO_RESPONSE_PAUSE &&
	       memcmp(h->their_nonce, challenge->nonce, NONCE_SIZE) == 0;
}

static uint8_t
count_recent(const struct recent_packets *packets, usec now)
{
	uint8_t recent = 0;

	for (size_t i = 0; i < RECENT_PACKETS; i++)
		if (now < packets->until[i])
			recent++;
	return recent;
}

static bool
respond(struct link *link, struct reader body)
{
	struct router *r = link->router;
	struct challenge challenge;
	struct response response = {
		.multicast_counter = link->iface->multicast_counter,
		.tells_recent = true,
		.recent_multicasts = count_recent(&link->iface->recent_multicasts, r->now),
		.recent_unicasts = count_recent(&link->iface->recent_unicasts, r->now),
	};
	struct writer out = STACK_WRITER(16);

	if (!challenge_read(body, &challenge) || !link->installed ||
	    (challenge.target != r->self && challenge.target != NODE_NONE) ||
	    is_being_answered(link, &challenge))
		return false;
	link->handshake->responded = r->now;
	memcpy(link->handshake->their_nonce, challenge.nonce, NONCE_SIZE);
	memcpy(response.nonce, challenge.nonce, NONCE_SIZE);
	response_write(&out, &response);
	hello_send(link->iface, link);
	output_unicast(link, TLV_RESPONSE, &out);
	return true;
}

static bool
respond_unproved(struct link *link, struct reader tlvs)
{
	struct bucket *responses = &link->handshake->responses;
	struct reader body;

	if (bucket_ready(responses, response_rate) > link->router->now)
		return false;
	while (find_tlv(&tlvs, TLV_CHALLENGE, &body))
		if (respond(link, body))
			return bucket_take(responses, response_rate, link->router->now);
	return false;
}

/* Whether another box that is still heard from has the address. The first to come keeps it. */
static bool
address_is_held(const struct link *link, node_id node, const struct hello *hello)
{
	const struct link *other;

	DL_FOREACH (links_of(link->router), other)
		if (other != link && other->state == LINK_UP && other->node == node &&
		    memcmp(other->identity, hello->identity, IDENTITY_SIZE) != 0 &&
		    link->router->now - other->heard < HOLDER_SILENCE)
			return true;
	return false;
}

/* When a box restarts or changes its address, its old links go, on every interface. */
static void
end_earlier_run(struct link *link, const struct packet_header *header, const struct hello *hello)
{
	struct link *other, *next;
	bool duplicate = header->sender == link->router->self || hello->aside ||
	                 address_is_held(link, header->sender, hello);

	link_lower(link, "it has restarted");
	DL_FOREACH_SAFE (links_of(link->router), other, next) {
		bool same_box = memcmp(other->identity, hello->identity, IDENTITY_SIZE) == 0;

		if (other == link || other->state == LINK_NEW || other->boot == header->boot)
			continue;
		if (other->node == header->sender ? same_box || !duplicate
		                                  : same_box && other->node == link->node)
			link_delete(other, "it has restarted");
	}
}

static void
open_windows(struct inbox *inbox, uint32_t unicast_counter, const struct response *response)
{
	unsigned multicasts = RECENT_PACKETS, unicasts = RECENT_PACKETS;

	if (response->tells_recent) {
		multicasts = LESSER(multicasts, response->recent_multicasts);
		unicasts = LESSER(unicasts, response->recent_unicasts + 1U); /* and the response */
	}
	inbox->multicasts = replay_open(response->multicast_counter, multicasts);
	inbox->unicasts = replay_open(unicast_counter, unicasts);
	inbox->opened_by_age = response->tells_recent;
}

static void
establish(struct link *link, const struct packet_header *header, const struct hello *hello,
          const struct response *response)
{
	struct handshake *h = link->handshake;

	if (link->state != LINK_NEW && link->boot != header->boot) {
		h->contested = header->boot == h->former_boot;
		h->former_boot = link->boot;
	}
	end_earlier_run(link, header, hello);
	link->node = header->sender;
	link->boot = header->boot;
	link->aside = hello->aside;
	link->mtu = hello->mtu;
	link->heard = link->router->now;
	memcpy(link->identity, hello->identity, IDENTITY_SIZE);
	open_windows(link->inbox, header->counter, response);
	*link->beacons = (struct beacon_request){ 0 };
	link->metric->far_speed = 0;
	link_install(link, &hello->mac);
	/* The response may be to any try. Timing it from the first errs on the safe side. */
	round_trip_add(&link->metric->rtt, link->router->now - h->began);
	metric_tried(link->metric, h->retry.tries, h->retry.tries - 1);
	end_challenge(link);
	h->challenges = h->responses = (struct bucket){ 0 };
	if (!h->contested)
		rejected_forget(link->iface, &link->peer.link_local);
	link_raise(link);
	liveness_event(link, ON_PROOF);
}

static bool
is_compatible(struct link *link, node_id sender, const struct hello *hello)
{
	struct router *r = link->router;

	if (hello->prefix_len == r->config.address.len)
		return true;
	rejected_heard(link->iface, &link->peer.link_local, sender, REJECTED_PREFIX,
	               "its mesh prefix has another length");
	count(r, COUNTER_INCOMPATIBLE);
	return false;
}

/*
 * No restart goes back to an earlier boot number, so two boxes have one link-local address, as they
 * do if they have one MAC address. Whichever has the link keeps it while it is heard from.
 */
static bool
is_rival(struct link *link, const struct packet_header *header)
{
	const struct handshake *h = link->handshake;

	if (!h->contested || header->boot != h->former_boot)
		return false;
	rejected_heard(link->iface, &link->peer.link_local, header->sender, REJECTED_MAC,
	               "another neighbor has the same MAC address");
	return link->state == LINK_UP && link->router->now - link->heard < HOLDER_SILENCE;
}

bool
handshake_receive(struct link *link, const struct packet_header *header, bool multicast,
                  struct reader tlvs)
{
	struct handshake *h = link->handshake;
	struct hello hello;
	struct response response;
	bool has_hello = find_hello(tlvs, &hello);

	if (is_rival(link, header))
		return false;
	if (has_hello && !is_compatible(link, header->sender, &hello)) {
		if (header->flags & PACKET_ASKS_ALL)
			hello_answer_rejected(link->iface);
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
			link_install(link, &hello.mac);
	}
	early_packet_keep(link, header, multicast, tlvs, false);
	h->target = header->sender;
	if (has_hello && link_is_gone(link))
		link_install(link, &hello.mac);

	bool responded = respond_unproved(link, tlvs);

	if (responded || (!timer_running(&h->timer) &&
	                  link->router->now - h->sent >= challenge_policy(link).timeout))
		challenge(link, responded);
	return false;
}

void
hello_receive(struct link *link, struct reader body)
{
	struct hello hello;

	hello_read(body, &hello);
	link_install(link, &hello.mac);
	NOTIFY(link->router, tlv_provider, hello_heard, link, &hello);
	if (hello.mtu != link->mtu) {
		link->mtu = hello.mtu;
		NOTIFY(link->router, link_listener, changed, link->router, link->node);
	}
}

void
challenge_receive(struct link *link, struct reader body)
{
	respond(link, body);
}

/* A response under the proved boot number: what caused the challenge was a replay. */
void
response_receive(struct link *link, struct reader body)
{
	struct response response;

	if (is_awaited(link, body, &response))
		end_challenge(link);
}

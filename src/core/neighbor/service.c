/* This folder's hooks and TLVs. */
#include "core/neighbor/internal.h"

DEFINE_TLV_CHECK(hello)
DEFINE_TLV_CHECK(challenge)
DEFINE_TLV_CHECK(response)
DEFINE_TLV_CHECK(probe)
DEFINE_TLV_CHECK(answer)
DEFINE_TLV_CHECK(speed)
DEFINE_TLV_CHECK(retest)

static bool
beacon_check(struct reader body)
{
	return body.left % BEACON_ENTRY_SIZE == 0;
}

static bool
fragment_check(struct reader body)
{
	struct fragment fragment;

	return fragment_read(body, &fragment) && fragment.type > TLV_FRAGMENT &&
	       fragment.type < TLV_ENGINE + ENGINE_KINDS;
}

static const struct tlv_handler handlers[] = {
	{ TLV_HELLO, SCOPE_HANDSHAKE, hello_check, hello_receive },
	{ TLV_CHALLENGE, SCOPE_HANDSHAKE, challenge_check, challenge_receive },
	{ TLV_RESPONSE, SCOPE_HANDSHAKE, response_check, response_receive },
	{ TLV_PROBE, SCOPE_LIVENESS, probe_check, probe_receive },
	{ TLV_ANSWER, SCOPE_LIVENESS, answer_check, answer_receive },
	{ TLV_BEACON, SCOPE_LIVENESS, beacon_check, beacon_receive },
	{ TLV_RECEPTION, SCOPE_LIVENESS, beacon_check, reception_receive },
	{ TLV_SPEED, SCOPE_LIVENESS, speed_check, speed_receive },
	{ TLV_RETEST, SCOPE_ROUTING, retest_check, retest_receive },
	{ TLV_FRAGMENT, SCOPE_ROUTING, fragment_check, fragment_receive },
};

static void
start(struct router *r)
{
	struct neighbors *n = neighbors_of(r);
	const struct service *service;

	n->last_break = LONG_AGO;
	SERVICE_FOREACH (r, service) {
		const struct tlv_provider *provider = service->tlv_provider;

		for (size_t i = 0; provider != NULL && i < provider->handler_count; i++)
			n->handler[provider->handlers[i].type] = &provider->handlers[i];
	}
}

static void
stop(struct router *r)
{
	links_free(r);
	for (unsigned slot = 0; slot < IFACES_MAX; slot++)
		if (iface_at(r, slot) != NULL)
			iface_remove(iface_at(r, slot));
}

static void
restate(struct router *r)
{
	const struct link *link;

	DL_FOREACH (links_of(r), link)
		if (link->installed)
			r->host.static_neighbor_set(r->host.ctx, &link->peer);
}

static void
disconnect(struct router *r)
{
	links_delete(r, NULL, "this node gives up its address");
}

static void
piggyback(struct router *r, unsigned slot)
{
	beacon_piggyback(iface_at(r, slot));
	retest_piggyback(iface_at(r, slot));
}

static const struct tlv_provider tlv_provider = {
	.handlers = handlers,
	.handler_count = COUNT_OF(handlers),
	.piggyback = piggyback,
};

const struct service neighbor_service = {
	.size = sizeof(struct neighbors),
	.link_size = sizeof(struct link_parts),
	.tlv_provider = &tlv_provider,
	.start = start,
	.stop = stop,
	.restate = restate,
	.sweep = links_sweep,
	.send = output_flush,
	.leave = goodbye_send,
	.disconnect = disconnect,
	.rejoin = hellos_restart,
};

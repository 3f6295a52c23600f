/* Checks a packet's TLVs, and hands each to the service or engine that it is for. */
#include "core/neighbor/internal.h"

static const struct tlv_handler *
handler_of(const struct router *r, const struct tlv *tlv)
{
	return tlv->type < TLV_ENGINE ? neighbors_of(r)->handler[tlv->type] : NULL;
}

/* Zero for a TLV that nobody receives. */
static unsigned
scope_of(const struct router *r, const struct tlv *tlv)
{
	if (tlv->type >= TLV_ENGINE)
		return SCOPE_ROUTING;
	return handler_of(r, tlv) != NULL ? handler_of(r, tlv)->scope : 0;
}

static enum verdict
check(struct router *r, node_id sender, const struct tlv *tlv)
{
	if (tlv->type >= TLV_ENGINE)
		return r->config.engine->check(r->engine, sender, tlv->type - TLV_ENGINE,
		                               tlv->body);
	if (handler_of(r, tlv) != NULL)
		return handler_of(r, tlv)->check(tlv->body) ? VERDICT_GOOD : VERDICT_MALFORMED;
	return tlv->type == TLV_GOODBYE ? VERDICT_GOOD : VERDICT_UNKNOWN;
}

struct packet_contents
tlvs_check(struct router *r, node_id sender, struct reader tlvs)
{
	struct packet_contents contents = { .usable = true, .all_known = true };
	struct tlv tlv;

	while (!tlvs.failed && tlv_next(&tlvs, &tlv)) {
		enum verdict verdict = check(r, sender, &tlv);

		tlvs.failed = verdict == VERDICT_MALFORMED;
		contents.goodbye |= tlv.type == TLV_GOODBYE;
		contents.needs_link |= (scope_of(r, &tlv) & (SCOPE_TWO_WAY | SCOPE_ROUTING)) != 0;
		if (verdict == VERDICT_UNKNOWN) {
			count(r, COUNTER_UNKNOWN_TLVS);
			contents.all_known = false;
			contents.usable &= !tlv.mandatory;
		}
	}
	if (tlvs.failed) {
		count(r, COUNTER_MALFORMED);
		contents.usable = false;
	}
	return contents;
}

static void
dispatch(struct link *link, const struct tlv *tlv, unsigned scopes)
{
	struct router *r = link->router;

	if ((scope_of(r, tlv) & scopes) == 0)
		return;
	if (tlv->type >= TLV_ENGINE)
		r->config.engine->receive(r->engine, link->node, tlv->type - TLV_ENGINE, tlv->body);
	else
		handler_of(r, tlv)->receive(link, tlv->body);
}

void
tlvs_dispatch(struct link *link, struct reader tlvs, unsigned scopes, bool all_known)
{
	struct tlv tlv;

	while (tlv_next(&tlvs, &tlv))
		if (all_known || check(link->router, link->node, &tlv) == VERDICT_GOOD)
			dispatch(link, &tlv, scopes);
}

void
fragment_receive(struct link *link, struct reader body)
{
	struct fragment fragment;
	struct tlv whole;

	fragment_read(body, &fragment);
	if (!reassembly_add(link, &fragment, &whole))
		return;

	enum verdict verdict = check(link->router, link->node, &whole);

	if (verdict == VERDICT_GOOD)
		dispatch(link, &whole, SCOPE_TWO_WAY | SCOPE_ROUTING);
	else
		count(link->router,
		      verdict == VERDICT_UNKNOWN ? COUNTER_UNKNOWN_TLVS : COUNTER_MALFORMED);
	reassembly_drop(link);
}

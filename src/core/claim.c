#include "core/claim.h"

#include "core/address.h"
#include "core/catalog.h"
#include "core/census.h"
#include "wire/seal.h"

void
claim_init(struct router *r)
{
	const struct router_config *config = &r->config;
	struct ip_prefix network = prefix_network(&config->address);

	if (!prefix_equal(&network, &config->address)) {
		r->self = ip_low32(&config->address.addr);
		r->claim.standing = STANDING_MANUAL;
		return;
	}
	if (core_is_node(r, config->last_address)) {
		r->self = config->last_address;
		r->claim.standing = STANDING_REMEMBERED;
	} else {
		r->self = address_of_identity(r, config->identity);
		r->claim.standing = STANDING_PICKED;
	}
	r->host.address_set(r->host.ctx, r->self);
	core_event(r, EVENT_INFO, "address_picked", r->self, "this node is %s",
	           node_text(r->self).s);
}

static void
report_clash(struct router *r, bool clash)
{
	if (clash == r->claim.clash)
		return;
	r->claim.clash = clash;
	if (clash)
		core_event(r, EVENT_WARNING, "address_clash", r->self,
		           "another node was also given the address %s; change one of the two",
		           node_text(r->self).s);
	else
		core_event(r, EVENT_INFO, "address_clash_over", r->self,
		           "no other node has the address %s any more", node_text(r->self).s);
}

void
claim_judged(struct router *r, struct reader rulings)
{
	struct claim *claim = &r->claim;
	struct ruling ruling;

	if (claim->standing != STANDING_MANUAL && !stands_aside(r))
		claim->standing = STANDING_CONFIRMED;
	while (ruling_next(&rulings, &ruling)) {
		if (ruling.node != r->self || ruling.boot != r->boot)
			continue;
		if (claim->standing == STANDING_MANUAL) {
			report_clash(r, ruling.address == NODE_NONE);
		} else if (ruling.address == NODE_NONE || core_is_node(r, ruling.address)) {
			claim->ruled = ruling.address != (stands_aside(r) ? NODE_NONE : r->self);
			claim->next = ruling.address;
		}
	}
	if (!claim->clash && !claim->ruled)
		catalog_withdraw_twins(r);
}

void
claim_comply(struct router *r)
{
	struct claim *claim = &r->claim;
	node_id old = r->self;
	bool was_aside = stands_aside(r);

	if (!claim->ruled)
		return;
	claim->ruled = false;
	if (!router_begin_again(r, claim->next != NODE_NONE ? claim->next : old)) {
		census_retry(r);
		return;
	}
	claim->clash = claim->next == NODE_NONE;
	claim->standing = claim->clash ? STANDING_ASIDE : STANDING_CONFIRMED;
	if (r->self != old) {
		count(r, COUNTER_ADDRESS_CHANGES);
		r->host.address_set(r->host.ctx, r->self);
	}
	if (claim->clash)
		core_event(r, EVENT_WARNING, "prefix_full", old,
		           "another node has %s, and the prefix has no address left; "
		           "this node does not route until one is free",
		           node_text(old).s);
	else if (was_aside)
		core_event(r, EVENT_WARNING, "address_changed", r->self,
		           "an address has come free; this node is now %s", node_text(r->self).s);
	else
		core_event(r, EVENT_WARNING, "address_changed", r->self,
		           "another node has %s; this node is now %s", node_text(old).s,
		           node_text(r->self).s);
}

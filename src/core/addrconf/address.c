/* This node's own address: where it comes from, and how DAD may change it. */
#include "core/addrconf/internal.h"

void
address_init(struct router *r)
{
	const struct router_config *config = &r->config;
	struct ip_prefix network = prefix_network(&config->address);

	if (!prefix_equal(&network, &config->address)) {
		r->self = ip_low32(&config->address.addr);
		addrconf_of(r)->address.priority = ADDRESS_MANUAL;
		return;
	}
	if (core_is_node(r, config->last_address)) {
		r->self = config->last_address;
		addrconf_of(r)->address.priority = ADDRESS_SAVED;
	} else {
		r->self = address_of_identity(r, config->identity);
		addrconf_of(r)->address.priority = ADDRESS_PICKED;
	}
	r->host.address_set(r->host.ctx, r->self);
	core_event(r, EVENT_INFO, "address_picked", r->self, "this node is %s",
	           node_text(r->self).s);
}

bool
address_in_conflict(const struct router *r)
{
	return addrconf_of(r)->address.conflict;
}

static void
report_conflict(struct router *r, bool conflict)
{
	if (conflict == addrconf_of(r)->address.conflict)
		return;
	addrconf_of(r)->address.conflict = conflict;
	if (conflict)
		core_event(r, EVENT_WARNING, "address_clash", r->self,
		           "another node was also given the address %s; change one of the two",
		           node_text(r->self).s);
	else
		core_event(r, EVENT_INFO, "address_clash_over", r->self,
		           "no other node has the address %s any more", node_text(r->self).s);
}

void
address_checked(struct router *r, struct reader assignments)
{
	struct own_address *own = &addrconf_of(r)->address;
	struct assignment assignment;

	if (own->priority != ADDRESS_MANUAL && !r->aside)
		own->priority = ADDRESS_CONFIRMED;
	while (assignment_next(&assignments, &assignment)) {
		if (assignment.node != r->self || assignment.boot != r->boot)
			continue;
		if (own->priority == ADDRESS_MANUAL) {
			report_conflict(r, assignment.address == NODE_NONE);
		} else if (assignment.address == NODE_NONE || core_is_node(r, assignment.address)) {
			own->assigned = assignment.address != (r->aside ? NODE_NONE : r->self);
			own->next = assignment.address;
		}
	}
	if (!own->conflict && !own->assigned)
		SERVICES_CALL(r, address_confirmed);
}

void
address_apply(struct router *r)
{
	struct own_address *own = &addrconf_of(r)->address;
	node_id old = r->self;
	bool was_aside = r->aside;

	if (!own->assigned)
		return;
	own->assigned = false;
	if (!router_restart(r, own->next != NODE_NONE ? own->next : old)) {
		dad_retry(r);
		return;
	}
	r->aside = own->conflict = own->next == NODE_NONE;
	own->priority = own->conflict ? ADDRESS_ASIDE : ADDRESS_CONFIRMED;
	if (r->self != old) {
		count(r, COUNTER_ADDRESS_CHANGES);
		r->host.address_set(r->host.ctx, r->self);
	}
	if (own->conflict)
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

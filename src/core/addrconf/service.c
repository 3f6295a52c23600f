/* This folder's hooks and TLVs. */
#include "core/addrconf/internal.h"

DEFINE_TLV_CHECK(roll_call)
DEFINE_TLV_CHECK(roll_batch)
DEFINE_TLV_CHECK(roll_receipt)
DEFINE_TLV_CHECK(dad_result)
DEFINE_TLV_CHECK(members)

static const struct tlv_handler handlers[] = {
	{ TLV_ROLL_CALL, SCOPE_TWO_WAY, roll_call_check, roll_call_receive },
	{ TLV_ROLL_BATCH, SCOPE_TWO_WAY, roll_batch_check, roll_batch_receive },
	{ TLV_ROLL_RECEIPT, SCOPE_TWO_WAY, roll_receipt_check, roll_receipt_receive },
	{ TLV_MEMBERS, SCOPE_TWO_WAY, members_check, members_receive },
	{ TLV_DAD_RESULT, SCOPE_TWO_WAY, dad_result_check, dad_result_receive },
};

static void
start(struct router *r)
{
	node_list_init(r);
	dad_init(r);
	address_init(r);
}

static void
stop(struct router *r)
{
	rolls_free(r);
	node_list_clear(r);
	claims_clear(r);
}

static const struct tlv_provider tlv_provider = {
	.handlers = handlers,
	.handler_count = COUNT_OF(handlers),
	.hello_fill = dad_hello_fill,
	.hello_heard = dad_hello_heard,
};

static const struct link_listener link_listener = {
	.up = roll_link_up,
	.heard = dad_link_heard,
	.left = dad_review_conflicts,
};

const struct service addrconf_service = {
	.size = sizeof(struct addrconf),
	.link_size = sizeof(struct addrconf_peer),
	.link_listener = &link_listener,
	.tlv_provider = &tlv_provider,
	.start = start,
	.stop = stop,
	.members_wanted = node_list_members_wanted,
	.search_failed = dad_search_failed,
};

/* Has libnl parse one message at a time. Its caches would hold a copy of each table in memory. */
#include <errno.h>
#include <string.h>

#include "linux/netlink/netlink.h"

struct parser {
	parsed_visit *visit;
	void *arg;
	struct nlmsghdr *message;
	int error;
};

static void
blank_encap(struct nlattr *attrs, int len)
{
	struct nlattr *encap = nla_find(attrs, len, RTA_ENCAP);

	if (encap != NULL)
		encap->nla_type = RTA_UNSPEC;
}

/* libnl 3.7 rejects a route with any encapsulation but MPLS, and traild needs to know of none. */
static void
hide_encapsulation(struct nlmsghdr *route)
{
	const int header = sizeof(struct rtmsg);
	struct nlattr *multipath = nlmsg_find_attr(route, header, RTA_MULTIPATH);
	int left = multipath != NULL ? nla_len(multipath) : 0;
	struct rtnexthop *hop = multipath != NULL ? nla_data(multipath) : NULL;

	blank_encap(nlmsg_attrdata(route, header), nlmsg_attrlen(route, header));
	for (; left >= (int)sizeof(*hop) && RTNH_OK(hop, left); hop = RTNH_NEXT(hop)) {
		blank_encap((struct nlattr *)RTNH_DATA(hop), hop->rtnh_len - (int)sizeof(*hop));
		left -= RTNH_ALIGN(hop->rtnh_len);
	}
}

static void
take_parsed(struct nl_object *parsed, void *arg)
{
	const struct parser *parser = arg;

	parser->visit(parser->arg, parsed, parser->message);
}

static void
parse(void *arg, struct nlmsghdr *message)
{
	struct parser *parser = arg;
	struct nl_msg *msg;
	int error = -NLE_NOMEM;

	if (message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE)
		hide_encapsulation(message);
	parser->message = message;
	if ((msg = nlmsg_convert(message)) != NULL) {
		nlmsg_set_proto(msg, NETLINK_ROUTE);
		error = nl_msg_parse(msg, take_parsed, parser);
		nlmsg_free(msg);
	}
	/* libnl can parse what traild has made, so a dump goes on past an object that it can't. */
	if (error == -NLE_NOMEM)
		parser->error = -ENOMEM;
	else if (error < 0 && !(message->nlmsg_flags & NLM_F_MULTI))
		parser->error = -EBADMSG;
}

int
netlink_parse(struct nlmsghdr *message, parsed_visit *visit, void *arg)
{
	struct parser parser = { .visit = visit, .arg = arg };

	parse(&parser, message);
	return parser.error;
}

int
netlink_query(struct netlink *nl, struct nl_msg *msg, parsed_visit *visit, void *arg)
{
	struct parser parser = { .visit = visit, .arg = arg };
	int error = netlink_ask(nl, msg, parse, &parser);

	return error != 0 ? error : parser.error;
}

struct mac_addr
mac_of(const struct nl_addr *addr)
{
	struct mac_addr mac = { { 0 } };

	if (addr != NULL && nl_addr_get_len(addr) >= sizeof(mac))
		memcpy(&mac, nl_addr_get_binary_addr(addr), sizeof(mac));
	return mac;
}

bool
kind_among(const char *kind, const char *const *kinds)
{
	while (kind != NULL && *kinds != NULL && strcmp(kind, *kinds) != 0)
		kinds++;
	return kind != NULL && *kinds != NULL;
}

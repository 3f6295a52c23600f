/*
 * libnl builds and parses the messages, but this file sends and receives them: libnl 3.7 folds the
 * kernel's errno into a few codes of its own, drops the text of an extended acknowledgement, and
 * allocates for each message that it receives.
 */
#include <errno.h>
#include <stdalign.h>
#include <string.h>

#include "linux/netlink/netlink.h"

/* The kernel fills no more than this with a dump, unless it has seen a larger buffer. */
#define DATAGRAM_MAX 8192

struct exchange {
	struct netlink *nl;
	netlink_visit *visit;
	void *arg;
	bool done;
	int error;
};

int
netlink_open(struct netlink *nl, int protocol)
{
	const struct timeval timeout = { .tv_sec = 1 };
	const int on = 1;

	*nl = (struct netlink){ .sock = nl_socket_alloc() };
	if (nl->sock == NULL)
		return -ENOMEM;
	errno = 0;
	if (nl_connect(nl->sock, protocol) < 0) {
		int error = errno != 0 ? -errno : -EIO;

		netlink_close(nl);
		return error;
	}
	nl_socket_set_msg_buf_size(nl->sock, DATAGRAM_MAX); /* libnl reads too, to find a family */
	nl->fd = nl_socket_get_fd(nl->sock);
	nl->port = nl_socket_get_local_port(nl->sock);
	setsockopt(nl->fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(nl->fd, SOL_NETLINK, NETLINK_CAP_ACK, &on, sizeof(on));
	setsockopt(nl->fd, SOL_NETLINK, NETLINK_EXT_ACK, &on, sizeof(on));
	return 0;
}

void
netlink_close(struct netlink *nl)
{
	nl_socket_free(nl->sock);
	*nl = (struct netlink){ 0 };
}

int
netlink_join(struct netlink *nl, int group)
{
	if (setsockopt(nl->fd, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, &group, sizeof(group)) < 0)
		return -errno;
	return 0;
}

struct nl_msg *
netlink_message(int type, int flags, const void *header, size_t len)
{
	struct nl_msg *msg = nlmsg_alloc_simple(type, flags);

	if (msg != NULL)
		nlmsg_append(msg, (void *)header, len, NLMSG_ALIGNTO);
	return msg;
}

struct nl_msg *
netlink_put(struct nl_msg *msg, int type, const void *data, size_t len)
{
	if (msg != NULL)
		nla_put(msg, type, (int)len, data);
	return msg;
}

static int
receive(struct netlink *nl, int flags, netlink_visit *visit, void *arg)
{
	alignas(struct nlmsghdr) uint8_t buffer[DATAGRAM_MAX];
	struct nlmsghdr *message;
	ssize_t len;
	int left;

	do
		len = recv(nl->fd, buffer, sizeof(buffer), flags | MSG_TRUNC);
	while (len < 0 && errno == EINTR);
	if (len < 0)
		return -errno;
	if (len == 0 || (size_t)len > sizeof(buffer))
		return -ENOBUFS;
	left = (int)len;
	for (message = (void *)buffer; nlmsg_ok(message, left);
	     message = nlmsg_next(message, &left))
		visit(arg, message);
	return 0;
}

/* Takes the outcome from the message that ends an answer. */
static void
conclude(struct exchange *x, struct nlmsghdr *message)
{
	struct nlattr *text = NULL;

	x->done = true;
	if (x->error != 0 || nlmsg_datalen(message) < (int)sizeof(x->error))
		return;
	memcpy(&x->error, nlmsg_data(message), sizeof(x->error));
	if (message->nlmsg_type == NLMSG_ERROR && message->nlmsg_flags & NLM_F_ACK_TLVS)
		text = nlmsg_find_attr(message, sizeof(struct nlmsgerr), NLMSGERR_ATTR_MSG);
	if (text != NULL)
		nla_strlcpy(x->nl->reason, text, sizeof(x->nl->reason));
}

static void
take_answer(void *arg, struct nlmsghdr *message)
{
	struct exchange *x = arg;

	if (message->nlmsg_seq != x->nl->seq)
		return;
	if (message->nlmsg_flags & NLM_F_DUMP_INTR)
		x->error = -EINTR;
	if (message->nlmsg_type == NLMSG_ERROR || message->nlmsg_type == NLMSG_DONE)
		conclude(x, message);
	else if (x->visit != NULL)
		x->visit(x->arg, message);
}

static void
take_failure(void *arg, struct nlmsghdr *message)
{
	if (message->nlmsg_type == NLMSG_ERROR)
		conclude(arg, message);
}

static int
explain(struct netlink *nl, int error)
{
	if (error != 0 && nl->reason[0] == '\0')
		snprintf(nl->reason, sizeof(nl->reason), "%s", strerror(-error));
	return error;
}

int
netlink_ask(struct netlink *nl, struct nl_msg *msg, netlink_visit *visit, void *arg)
{
	struct exchange x = { .nl = nl, .visit = visit, .arg = arg };
	struct nlmsghdr *request;
	int error;

	nl->reason[0] = '\0';
	if (msg == NULL)
		return explain(nl, -ENOMEM);
	request = nlmsg_hdr(msg);
	request->nlmsg_seq = ++nl->seq;
	request->nlmsg_flags |= NLM_F_REQUEST | NLM_F_ACK; /* a dump ends in NLMSG_DONE instead */
	error = send(nl->fd, request, request->nlmsg_len, 0) < 0 ? -errno : 0;
	nlmsg_free(msg);
	while (error == 0 && !x.done)
		error = receive(nl, 0, take_answer, &x);
	return explain(nl, error != 0 ? error : x.error);
}

int
netlink_tell(struct netlink *nl, const void *messages, size_t len)
{
	struct exchange x = { .nl = nl };

	nl->reason[0] = '\0';
	if (send(nl->fd, messages, len, 0) < 0)
		return explain(nl, -errno);
	netlink_read(nl, UINT16_MAX, take_failure, &x);
	return explain(nl, x.error);
}

int
netlink_read(struct netlink *nl, unsigned limit, netlink_visit *visit, void *arg)
{
	int result = 0;

	while (limit-- > 0) {
		int error = receive(nl, MSG_DONTWAIT, visit, arg);

		if (error == -ENOBUFS)
			result = error;
		else if (error != 0)
			break;
	}
	return result;
}

bool
attr_copy(const struct nlattr *attr, void *to, size_t len)
{
	if (attr == NULL || nla_len(attr) < (int)len)
		return false;
	memcpy(to, nla_data(attr), len);
	return true;
}

bool
attr_ip(const struct nlattr *attr, struct ip_addr *ip)
{
	int family = attr != NULL && nla_len(attr) == sizeof(struct in_addr) ? AF_INET : AF_INET6;

	if (attr == NULL || (size_t)nla_len(attr) != family_size(family))
		return false;
	*ip = ip_from_wire(family, nla_data(attr));
	return true;
}

struct nlattr *
attr_in(const struct nlattr *nest, int type)
{
	return nest != NULL ? nla_find(nla_data(nest), nla_len(nest), type) : NULL;
}

uint32_t
attr_u32(const struct nlattr *attr)
{
	uint32_t value = 0;

	attr_copy(attr, &value, sizeof(value));
	return value;
}

uint8_t
attr_u8(const struct nlattr *attr)
{
	uint8_t value = 0;

	attr_copy(attr, &value, sizeof(value));
	return value;
}

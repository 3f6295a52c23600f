#include <endian.h>
#include <errno.h>
#include <stdalign.h>
#include <string.h>

#include "linux/nft/batch.h"

#include <linux/netfilter/nfnetlink_log.h>

#define LOG_MESSAGE(type) (NFNL_SUBSYS_ULOG << 8 | (type))
#define MESSAGE_SIZE (SAMPLE_BYTES_MAX + 548) /* with room for the attributes */
#define MESSAGES_PER_READ 16

int
samples_subscribe(struct netlink *nl, uint16_t group)
{
	const struct nfgenmsg header = { .version = NFNETLINK_V0, .res_id = htons(group) };
	const struct nfulnl_msg_config_cmd bind = { NFULNL_CFG_CMD_BIND };
	const struct nfulnl_msg_config_mode mode = {
		.copy_range = htonl(SAMPLE_BYTES_MAX),
		.copy_mode = NFULNL_COPY_PACKET,
	};
	struct nl_msg *msg =
	    netlink_message(LOG_MESSAGE(NFULNL_MSG_CONFIG), 0, &header, sizeof(header));

	netlink_put(msg, NFULA_CFG_CMD, &bind, sizeof(bind));
	netlink_put(msg, NFULA_CFG_MODE, &mode, sizeof(mode));
	return netlink_ask(nl, msg, NULL, NULL);
}

static bool
parse(struct nlmsghdr *message, struct sample *sample)
{
	struct nlattr *attr[NFULA_MAX + 1];
	struct nfulnl_msg_packet_hdr header;
	struct nfulnl_msg_packet_hw sender = { 0 };
	struct nfulnl_msg_packet_timestamp stamp;

	if (message->nlmsg_type != LOG_MESSAGE(NFULNL_MSG_PACKET) ||
	    nlmsg_parse(message, sizeof(struct nfgenmsg), attr, NFULA_MAX, NULL) < 0 ||
	    !attr_copy(attr[NFULA_PACKET_HDR], &header, sizeof(header)) ||
	    attr[NFULA_PAYLOAD] == NULL)
		return false;
	*sample = (struct sample){
		.arriving = header.hook == NF_INET_PRE_ROUTING,
		.unrouted = attr[NFULA_PREFIX] != NULL &&
		            nla_strcmp(attr[NFULA_PREFIX], LOG_PREFIX_UNROUTED) == 0,
		.mark = ntohl(attr_u32(attr[NFULA_MARK])),
		.ifindex = ntohl(attr_u32(attr[NFULA_IFINDEX_INDEV])),
		.packet = nla_data(attr[NFULA_PAYLOAD]),
		.len = (size_t)nla_len(attr[NFULA_PAYLOAD]),
	};
	if (header.hook == NF_INET_FORWARD)
		sample->out_ifindex = ntohl(attr_u32(attr[NFULA_IFINDEX_OUTDEV]));
	if (!sample->arriving)
		return true;
	attr_copy(attr[NFULA_HWADDR], &sender, sizeof(sender));
	if (attr_copy(attr[NFULA_TIMESTAMP], &stamp, sizeof(stamp)))
		sample->wall_time = (usec)(be64toh(stamp.sec) * SEC(1) + be64toh(stamp.usec));
	memcpy(sample->from.bytes, sender.hw_addr, sizeof(sample->from.bytes));
	return true;
}

/* The ruleset has the kernel send each sample as a datagram of its own. */
bool
samples_read(struct netlink *nl, unsigned limit, void (*take)(void *, const struct sample *),
             void *arg)
{
	alignas(struct nlmsghdr) uint8_t buffer[MESSAGES_PER_READ][MESSAGE_SIZE];
	struct mmsghdr header[MESSAGES_PER_READ];
	struct iovec part[MESSAGES_PER_READ];
	bool complete = true, more = true;
	struct sample sample;

	for (size_t i = 0; i < MESSAGES_PER_READ; i++) {
		part[i] = (struct iovec){ buffer[i], MESSAGE_SIZE };
		header[i] = (struct mmsghdr){ .msg_hdr = { .msg_iov = &part[i], .msg_iovlen = 1 } };
	}
	for (unsigned asked = 0; more && asked < limit; asked += MESSAGES_PER_READ) {
		int count = recvmmsg(nl->fd, header, MESSAGES_PER_READ, MSG_DONTWAIT, NULL);
		bool lost = count < 0 && errno == ENOBUFS;

		complete &= !lost;
		more = lost || count == MESSAGES_PER_READ;
		for (int i = 0; i < count; i++) {
			struct nlmsghdr *message = (void *)buffer[i];

			if (nlmsg_ok(message, (int)header[i].msg_len) && parse(message, &sample))
				take(arg, &sample);
		}
	}
	return complete;
}

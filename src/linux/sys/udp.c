#include <errno.h>
#include <net/ethernet.h>
#include <netinet/ip.h>
#include <string.h>
#include <unistd.h>

#include <linux/if_packet.h>
#include <linux/pkt_sched.h>

#include "linux/sys/sys.h"

#define TRAFFIC_CLASS IPTOS_CLASS_CS6 /* network control, which Wi-Fi sends as voice */

union packet_info {
	struct cmsghdr header;
	uint8_t space[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

static bool
set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

int
udp_open(struct udp *udp, uint16_t port)
{
	const struct sockaddr_in6 any = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
	const int type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;

	*udp = (struct udp){ .fd = socket(AF_INET6, type, 0), .bypass = -1, .port = port };
	if (udp->fd < 0 || !set_option(udp->fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) ||
	    !set_option(udp->fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) ||
	    !set_option(udp->fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0) ||
	    !set_option(udp->fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, 1) ||
	    !set_option(udp->fd, IPPROTO_IPV6, IPV6_TCLASS, TRAFFIC_CLASS) ||
	    !set_option(udp->fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_CONTROL) ||
	    bind(udp->fd, (const struct sockaddr *)&any, sizeof(any)) < 0)
		return -errno;
	/* Only a shaped queue needs the bypass, so the lack of packet sockets is no failure. */
	udp->bypass = socket(AF_PACKET, type, 0);
	if (udp->bypass >= 0) {
		set_option(udp->bypass, SOL_PACKET, PACKET_QDISC_BYPASS, 1);
		set_option(udp->bypass, SOL_SOCKET, SO_PRIORITY, TC_PRIO_CONTROL);
	}
	return 0;
}

void
udp_close(struct udp *udp)
{
	if (udp->fd >= 0)
		close(udp->fd);
	if (udp->bypass >= 0)
		close(udp->bypass);
	udp->fd = udp->bypass = -1;
}

bool
udp_set_member(struct udp *udp, uint32_t ifindex, bool member)
{
	struct ipv6_mreq request = { .ipv6mr_interface = ifindex };
	int option = member ? IPV6_JOIN_GROUP : IPV6_LEAVE_GROUP;

	memcpy(&request.ipv6mr_multiaddr, CONTROL_GROUP.bytes, sizeof(request.ipv6mr_multiaddr));
	return setsockopt(udp->fd, IPPROTO_IPV6, option, &request, sizeof(request)) == 0;
}

static int
send_queued(struct udp *udp, uint32_t ifindex, const struct udp6_flow *flow,
            const struct datagram *datagram)
{
	struct sockaddr_in6 to = {
		.sin6_family = AF_INET6,
		.sin6_port = htons(flow->port),
		.sin6_scope_id = ifindex,
	};
	struct in6_pktinfo source = { .ipi6_ifindex = ifindex };
	struct iovec payload = { (void *)datagram->bytes, datagram->len };
	union packet_info info = { .space = { 0 } };
	const struct msghdr message = {
		.msg_name = &to,
		.msg_namelen = sizeof(to),
		.msg_iov = &payload,
		.msg_iovlen = 1,
		.msg_control = &info,
		.msg_controllen = sizeof(info),
	};

	memcpy(&to.sin6_addr, &flow->to, sizeof(to.sin6_addr));
	memcpy(&source.ipi6_addr, &flow->from, sizeof(source.ipi6_addr));
	info.header.cmsg_len = CMSG_LEN(sizeof(source));
	info.header.cmsg_level = IPPROTO_IPV6;
	info.header.cmsg_type = IPV6_PKTINFO;
	memcpy(CMSG_DATA(&info.header), &source, sizeof(source));
	return sendmsg(udp->fd, &message, 0) < 0 ? -errno : 0;
}

static int
send_bypassing(struct udp *udp, uint32_t ifindex, const struct udp6_flow *flow,
               const struct datagram *datagram)
{
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(ETHERTYPE_IPV6),
		.sll_ifindex = (int)ifindex,
		.sll_halen = ETHER_ADDR_LEN,
		.sll_addr = { 0x33, 0x33 }, /* RFC 2464: a group's last 32 bits follow */
	};
	uint8_t headers[UDP6_HEADERS_SIZE];
	struct iovec parts[] = {
		{ headers, sizeof(headers) },
		{ (void *)datagram->bytes, datagram->len },
	};
	const struct msghdr message = {
		.msg_name = &to,
		.msg_namelen = sizeof(to),
		.msg_iov = parts,
		.msg_iovlen = COUNT_OF(parts),
	};

	if (datagram->to != NULL)
		memcpy(to.sll_addr, datagram->to->mac.bytes, ETHER_ADDR_LEN);
	else
		memcpy(to.sll_addr + 2, flow->to.bytes + 12, 4);
	udp6_headers(headers, flow, datagram->bytes, datagram->len);
	return sendmsg(udp->bypass, &message, 0) < 0 ? -errno : 0;
}

/* A packet that bypasses the queue is hidden from tcpdump and the firewall, so few packets do. */
int
udp_send(struct udp *udp, uint32_t ifindex, bool fifo, const struct ip_addr *from,
         const struct datagram *datagram)
{
	const struct udp6_flow flow = {
		.from = *from,
		.to = datagram->to != NULL ? datagram->to->link_local : CONTROL_GROUP,
		.port = udp->port,
		.traffic_class = TRAFFIC_CLASS,
	};
	int error;

	if (datagram->urgent && fifo && send_bypassing(udp, ifindex, &flow, datagram) == 0)
		return 0;
	error = send_queued(udp, ifindex, &flow, datagram);
	/* Somebody has flushed the kernel's own route to the link. */
	if (error == -ENETUNREACH)
		error = send_bypassing(udp, ifindex, &flow, datagram);
	return error;
}

bool
udp_receive(struct udp *udp, struct udp_arrival *arrival)
{
	struct iovec payload = { arrival->bytes, sizeof(arrival->bytes) };
	struct in6_pktinfo target = { 0 };
	struct sockaddr_in6 from;
	union packet_info info;
	struct msghdr message = {
		.msg_name = &from,
		.msg_namelen = sizeof(from),
		.msg_iov = &payload,
		.msg_iovlen = 1,
		.msg_control = &info,
		.msg_controllen = sizeof(info),
	};
	ssize_t len = recvmsg(udp->fd, &message, 0);

	if (len < 0)
		return false;
	if (CMSG_FIRSTHDR(&message) != NULL && info.header.cmsg_type == IPV6_PKTINFO)
		memcpy(&target, CMSG_DATA(&info.header), sizeof(target));
	arrival->ifindex = target.ipi6_ifindex;
	arrival->from = ip_from_wire(AF_INET6, &from.sin6_addr);
	arrival->to = ip_from_wire(AF_INET6, &target.ipi6_addr);
	arrival->len = (size_t)len;
	arrival->truncated = message.msg_flags & MSG_TRUNC;
	return true;
}

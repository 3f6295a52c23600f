#include <errno.h>
#include <net/ethernet.h>
#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/pkt_sched.h>
#include <linux/sockios.h>

#include "linux/sys/sys.h"
#include "traild/bytes.h"

#define TRAFFIC_CLASS IPTOS_CLASS_CS6 /* network control, which Wi-Fi sends as voice */
/* What the kernel charges a socket for the smallest datagram, and for the largest. */
#define CHARGE_MIN 768
#define CHARGE_MAX 2304

union packet_info {
	struct cmsghdr header;
	uint8_t space[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

/* An IPv6 packet for one hop. The kernel makes the headers anew unless the queue is bypassed. */
struct link_packet {
	const struct link_peer *to; /* NULL: to CONTROL_GROUP */
	struct udp6_flow flow;
	struct iovec headers, payload;
	bool urgent;
};

static bool
set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

static bool
set_urgent(int fd)
{
	return set_option(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, 1) &&
	       set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, TRAFFIC_CLASS) &&
	       set_option(fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_CONTROL);
}

/* A raw socket gets a copy of all ICMPv6, and the replies to a ping must not wake the daemon. */
static bool
filter_replies(int fd, uint16_t identifier)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0),
		BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, ECHO_SIZE, 0, 5),
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, offsetof(struct icmp6_hdr, icmp6_type)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ICMP6_ECHO_REPLY, 0, 3),
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, offsetof(struct icmp6_hdr, icmp6_id)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, identifier, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, ECHO_SIZE),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	const struct sock_fprog program = { COUNT_OF(code), code };

	return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) == 0;
}

int
udp_open(struct udp *udp, uint16_t port)
{
	const struct sockaddr_in6 any = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
	const int type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;

	*udp = (struct udp){
		.fd = socket(AF_INET6, type, 0), .echo = -1, .bypass = -1, .bulk = -1, .port = port
	};
	if (udp->fd < 0 || !set_option(udp->fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) ||
	    !set_option(udp->fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) ||
	    !set_option(udp->fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0) || !set_urgent(udp->fd) ||
	    bind(udp->fd, (const struct sockaddr *)&any, sizeof(any)) < 0)
		return -errno;
	udp->echo = socket(AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_ICMPV6);
	if (udp->echo < 0 || !filter_replies(udp->echo, port) || !set_urgent(udp->echo))
		return -errno;
	udp->bulk = socket(AF_INET6, type, 0);
	if (udp->bulk < 0 || !set_option(udp->bulk, IPPROTO_IPV6, IPV6_V6ONLY, 1) ||
	    !set_option(udp->bulk, IPPROTO_IPV6, IPV6_UNICAST_HOPS, 1) ||
	    !set_option(udp->bulk, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0) ||
	    !set_option(udp->bulk, SOL_SOCKET, SO_RCVBUF, 0))
		return -errno;
	/* Older kernels note when a sampled packet came only while some socket asks for times. */
	set_option(udp->echo, SOL_SOCKET, SO_TIMESTAMP, 1);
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
	if (udp->echo >= 0)
		close(udp->echo);
	if (udp->bypass >= 0)
		close(udp->bypass);
	if (udp->bulk >= 0)
		close(udp->bulk);
	udp->fd = udp->echo = udp->bypass = udp->bulk = -1;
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
send_queued(int fd, uint16_t port, uint32_t ifindex, struct link_packet *packet)
{
	struct sockaddr_in6 to = {
		.sin6_family = AF_INET6,
		.sin6_port = htons(port),
		.sin6_scope_id = ifindex,
	};
	struct in6_pktinfo source = { .ipi6_ifindex = ifindex };
	union packet_info info = { .space = { 0 } };
	const struct msghdr message = {
		.msg_name = &to,
		.msg_namelen = sizeof(to),
		.msg_iov = &packet->payload,
		.msg_iovlen = 1,
		.msg_control = &info,
		.msg_controllen = sizeof(info),
	};

	memcpy(&to.sin6_addr, &packet->flow.to, sizeof(to.sin6_addr));
	memcpy(&source.ipi6_addr, &packet->flow.from, sizeof(source.ipi6_addr));
	info.header.cmsg_len = CMSG_LEN(sizeof(source));
	info.header.cmsg_level = IPPROTO_IPV6;
	info.header.cmsg_type = IPV6_PKTINFO;
	memcpy(CMSG_DATA(&info.header), &source, sizeof(source));
	return sendmsg(fd, &message, 0) < 0 ? -errno : 0;
}

static int
send_bypassing(struct udp *udp, uint32_t ifindex, const struct link_packet *packet)
{
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(ETHERTYPE_IPV6),
		.sll_ifindex = (int)ifindex,
		.sll_halen = ETHER_ADDR_LEN,
		.sll_addr = { 0x33, 0x33 }, /* RFC 2464: a group's last 32 bits follow */
	};
	struct iovec parts[] = { packet->headers, packet->payload };
	const struct msghdr message = {
		.msg_name = &to,
		.msg_namelen = sizeof(to),
		.msg_iov = parts,
		.msg_iovlen = COUNT_OF(parts),
	};

	if (packet->to != NULL)
		memcpy(to.sll_addr, packet->to->mac.bytes, ETHER_ADDR_LEN);
	else
		memcpy(to.sll_addr + 2, packet->flow.to.bytes + 12, 4);
	return sendmsg(udp->bypass, &message, 0) < 0 ? -errno : 0;
}

/* A packet that bypasses the queue is hidden from tcpdump and the firewall, so few packets do. */
static int
send_packet(struct udp *udp, int fd, const struct outlet *outlet, struct link_packet *packet)
{
	int error;

	if (packet->urgent && outlet->fifo && send_bypassing(udp, outlet->ifindex, packet) == 0)
		return 0;
	error = send_queued(fd, fd == udp->fd ? udp->port : 0, outlet->ifindex, packet);
	/* Somebody has flushed the kernel's own route to the link. */
	if (error == -ENETUNREACH)
		error = send_bypassing(udp, outlet->ifindex, packet);
	return error;
}

static struct link_packet
packet_to(const struct udp *udp, const struct outlet *outlet, const struct link_peer *to,
          bool urgent)
{
	const struct udp6_flow flow = {
		.from = outlet->link_local,
		.to = to != NULL ? to->link_local : CONTROL_GROUP,
		.port = udp->port,
		.traffic_class = TRAFFIC_CLASS,
	};

	return (struct link_packet){ to, flow, .urgent = urgent };
}

int
udp_send(struct udp *udp, const struct outlet *outlet, const struct datagram *datagram)
{
	struct link_packet packet = packet_to(udp, outlet, datagram->to, datagram->urgent);
	uint8_t headers[UDP6_HEADERS_SIZE];

	packet.payload = (struct iovec){ (void *)datagram->bytes, datagram->len };
	if (datagram->bulk) {
		udp->bulk_credit -= udp->bulk_credit > 0;
		return send_queued(udp->bulk, udp->port, outlet->ifindex, &packet);
	}
	udp6_headers(headers, &packet.flow, datagram->bytes, datagram->len);
	packet.headers = (struct iovec){ headers, sizeof(headers) };
	return send_packet(udp, udp->fd, outlet, &packet);
}

bool
udp_has_room(struct udp *udp)
{
	int queued = 0;

	if (udp->bulk_credit == 0 && ioctl(udp->bulk, SIOCOUTQ, &queued) == 0)
		udp->bulk_credit =
		    (unsigned)GREATER(BULK_QUEUE * CHARGE_MIN - queued, 0) / CHARGE_MAX;
	return udp->bulk_credit > 0;
}

int
echo_send(struct udp *udp, const struct outlet *outlet, const struct link_peer *to, uint32_t token,
          size_t size)
{
	struct link_packet packet = packet_to(udp, outlet, to, true);
	size_t len = CLAMP(size, IPV6_HEADER_SIZE + ECHO_SIZE, UINT16_MAX);
	uint8_t *bytes = calloc(1, len);
	int error;

	if (bytes == NULL)
		return -ENOMEM;
	echo6_request(bytes, &packet.flow, token, len - IPV6_HEADER_SIZE - ECHO_SIZE);
	packet.headers = (struct iovec){ bytes, IPV6_HEADER_SIZE };
	packet.payload = (struct iovec){ bytes + IPV6_HEADER_SIZE, len - IPV6_HEADER_SIZE };
	error = send_packet(udp, udp->echo, outlet, &packet);
	free(bytes);
	return error;
}

/* Only a link-local sender has a scope, and so an interface. */
bool
echo_receive(struct udp *udp, struct echo_reply *reply)
{
	uint8_t message[ECHO_SIZE] = { 0 };
	struct reader data = reader_of(message + sizeof(struct icmp6_hdr), sizeof(reply->token));
	struct sockaddr_in6 from = { 0 };
	socklen_t len = sizeof(from);

	if (recvfrom(udp->echo, message, sizeof(message), 0, (struct sockaddr *)&from, &len) < 0)
		return false;
	*reply = (struct echo_reply){ from.sin6_scope_id, ip_from_wire(AF_INET6, &from.sin6_addr),
		                      read_u32(&data) };
	return true;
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

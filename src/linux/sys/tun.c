#include <errno.h>
#include <fcntl.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/if_tun.h>

#include "linux/sys/sys.h"
#include "wire/ip.h"

#define ADDR_GEN_MODE_NONE 1

int
tun_open(void)
{
	struct ifreq request = { .ifr_name = TUN_NAME, .ifr_flags = IFF_TUN | IFF_NO_PI };
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return -errno;
	if (ioctl(fd, TUNSETIFF, &request) < 0) {
		int error = -errno;

		close(fd);
		return error;
	}
	/* With a link-local address the device would solicit routers for ever. */
	sysctl_set(sysctl_conf(AF_INET6, TUN_NAME, "addr_gen_mode"), ADDR_GEN_MODE_NONE);
	return fd;
}

static int
raw_socket(bool v6)
{
	return socket(v6 ? AF_INET6 : AF_INET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
	              IPPROTO_RAW);
}

static int
link_socket(void)
{
	return socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

int
injector_open(struct injector *injector)
{
	*injector = (struct injector){ .fd = { -1, -1 }, .link_fd = -1, .inward_fd = -1 };
	for (size_t i = 0; i < COUNT_OF(injector->fd); i++) {
		injector->fd[i] = raw_socket(i > 0);
		if (injector->fd[i] < 0)
			return -errno;
	}
	injector->link_fd = link_socket();
	injector->inward_fd = link_socket();
	if (injector->link_fd < 0 || injector->inward_fd < 0 ||
	    setsockopt(injector->inward_fd, SOL_SOCKET, SO_MARK, &(uint32_t){ MARK_DELIVERED },
	               sizeof(uint32_t)) < 0)
		return -errno;
	return 0;
}

void
injector_close(struct injector *injector)
{
	for (size_t i = 0; i < COUNT_OF(injector->fd); i++) {
		if (injector->fd[i] >= 0)
			close(injector->fd[i]);
		injector->fd[i] = -1;
	}
	if (injector->link_fd >= 0)
		close(injector->link_fd);
	if (injector->inward_fd >= 0)
		close(injector->inward_fd);
	injector->link_fd = injector->inward_fd = -1;
}

static int
send_raw(struct injector *injector, const struct ip_addr *to, const uint8_t *packet, size_t len,
         uint32_t mark)
{
	struct sockaddr_in6 to6 = { .sin6_family = AF_INET6 };
	struct sockaddr_in to4 = { .sin_family = AF_INET };
	bool v6 = !ip_is_v4(to);

	if (injector->mark[v6] != mark &&
	    setsockopt(injector->fd[v6], SOL_SOCKET, SO_MARK, &mark, sizeof(mark)) < 0)
		return -errno;
	injector->mark[v6] = mark;
	memcpy(&to6.sin6_addr, to, sizeof(to6.sin6_addr));
	to4.sin_addr.s_addr = htonl(ip_low32(to));
	if (sendto(injector->fd[v6], packet, len, 0,
	           v6 ? (struct sockaddr *)&to6 : (struct sockaddr *)&to4,
	           v6 ? sizeof(to6) : sizeof(to4)) < 0)
		return -errno;
	return 0;
}

/*
 * A socket refuses more while the packets that it has in an interface's queue fill its buffer, and
 * in a user namespace that cannot be enlarged. Those packets outlive it, so a new socket takes
 * over. The queue's own limit then bounds them, as it does the packets that the kernel forwards.
 */
int
injector_send(struct injector *injector, const uint8_t *packet, size_t len, uint32_t mark)
{
	struct ip_header ip;
	int error, fd;
	bool v6;

	if (!ip_header_read(packet, len, &ip))
		return -EINVAL;
	v6 = !ip_is_v4(&ip.destination);
	error = send_raw(injector, &ip.destination, packet, len, mark);
	if ((error != -EAGAIN && error != -ENOBUFS) || (fd = raw_socket(v6)) < 0)
		return error;
	close(injector->fd[v6]);
	injector->fd[v6] = fd;
	injector->mark[v6] = 0;
	return send_raw(injector, &ip.destination, packet, len, mark);
}

static int
send_frame(int fd, const uint8_t *packet, size_t len, uint32_t ifindex, const struct mac_addr *mac)
{
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(packet[0] >> 4 == 4 ? ETHERTYPE_IP : ETHERTYPE_IPV6),
		.sll_ifindex = (int)ifindex,
		.sll_halen = sizeof(*mac),
	};

	memcpy(to.sll_addr, mac, sizeof(*mac));
	return sendto(fd, packet, len, 0, (const struct sockaddr *)&to, sizeof(to)) < 0 ? -errno
	                                                                                : 0;
}

int
injector_deliver(struct injector *injector, const uint8_t *packet, size_t len, uint32_t ifindex)
{
	/* Were the filter gone, nobody would take a frame for this address. */
	const struct mac_addr nobody = { { 0x02, 0x87, 0x24, 0, 0, 1 } };

	return send_frame(injector->inward_fd, packet, len, ifindex, &nobody);
}

static int
send_marked_frame(struct injector *injector, const uint8_t *packet, size_t len, uint32_t ifindex,
                  const struct mac_addr *mac, uint32_t mark)
{
	if (injector->link_mark != mark &&
	    setsockopt(injector->link_fd, SOL_SOCKET, SO_MARK, &mark, sizeof(mark)) < 0)
		return -errno;
	injector->link_mark = mark;
	return send_frame(injector->link_fd, packet, len, ifindex, mac);
}

int
injector_send_to(struct injector *injector, const uint8_t *packet, size_t len, uint32_t ifindex,
                 const struct mac_addr *mac, uint32_t mark)
{
	int error = send_marked_frame(injector, packet, len, ifindex, mac, mark), fd;

	/* Here ENOBUFS means that the queue itself is full. */
	if (error != -EAGAIN || (fd = link_socket()) < 0)
		return error;
	close(injector->link_fd);
	injector->link_fd = fd;
	injector->link_mark = 0;
	return send_marked_frame(injector, packet, len, ifindex, mac, mark);
}

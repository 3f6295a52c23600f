#include <errno.h>
#include <linux/filter.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <sodium.h>
#include <string.h>
#include <unistd.h>

#include "linux/sys/sys.h"
#include "traild/bytes.h"

#define ID_AT 4
#define ID_SIZE 2
#define DATA_AT 8
#define MESSAGE_SIZE 16
#define IPV4_HEADER_MAX 60

union address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* A raw socket hears all ICMP, so a filter takes only the identifier. IPv4 keeps its header. */
static int
attach_filter(const struct pinger *pinger, int family)
{
	struct sock_filter code[] = {
		BPF_STMT(family == AF_INET ? BPF_LDX | BPF_B | BPF_MSH : BPF_LDX | BPF_IMM, 0),
		BPF_STMT(BPF_LD | BPF_H | BPF_IND, ID_AT),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K,
		         (uint32_t)pinger->token[0] << 8 | pinger->token[1], 0, 1),
		BPF_STMT(BPF_RET | BPF_K, IPV4_HEADER_MAX + MESSAGE_SIZE),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	const struct sock_fprog program = { COUNT_OF(code), code };

	return setsockopt(pinger->fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

int
pinger_open(struct pinger *pinger, int family, uint32_t mark)
{
	int error;

	pinger->fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
	                    family == AF_INET ? (int)IPPROTO_ICMP : IPPROTO_ICMPV6);
	pinger->open = pinger->fd >= 0;
	randombytes_buf(pinger->token, sizeof(pinger->token));
	if (pinger->open && attach_filter(pinger, family) == 0 &&
	    setsockopt(pinger->fd, SOL_SOCKET, SO_MARK, &mark, sizeof(mark)) == 0)
		return 0;
	error = -errno;
	pinger_close(pinger);
	return error;
}

void
pinger_close(struct pinger *pinger)
{
	if (pinger->open)
		close(pinger->fd);
	pinger->open = false;
}

int
pinger_send(const struct pinger *pinger, uint32_t ifindex, const struct ip_addr *to, uint16_t seq)
{
	bool v4 = ip_is_v4(to);
	union address address = { .v6.sin6_family = (sa_family_t)ip_family(to) };
	struct writer out = STACK_WRITER(MESSAGE_SIZE), checksum = writer_of(out.bytes + 2, 2);

	memcpy(v4 ? (void *)&address.v4.sin_addr : &address.v6.sin6_addr, ip_wire(to),
	       family_size(ip_family(to)));
	write_u32(&out, (uint32_t)(v4 ? ICMP_ECHO : ICMP6_ECHO_REQUEST) << 24);
	write_bytes(&out, pinger->token, ID_SIZE);
	write_u16(&out, seq);
	write_bytes(&out, pinger->token + ID_SIZE, MESSAGE_SIZE - DATA_AT);
	if (v4) /* the kernel does this for IPv6 */
		write_u16(&checksum, inet_checksum(out.bytes, out.len));
	if (setsockopt(pinger->fd, SOL_SOCKET, SO_BINDTOIFINDEX, &ifindex, sizeof(ifindex)) < 0 ||
	    sendto(pinger->fd, out.bytes, out.len, 0, &address.any, sizeof(address)) < 0)
		return -errno;
	return 0;
}

bool
pinger_receive(const struct pinger *pinger, struct ip_addr *from)
{
	uint8_t bytes[IPV4_HEADER_MAX + MESSAGE_SIZE] = { 0 };
	union address address = { 0 };
	socklen_t size = sizeof(address);
	ssize_t len = recvfrom(pinger->fd, bytes, sizeof(bytes), 0, &address.any, &size);
	bool v4 = address.any.sa_family == AF_INET;
	const uint8_t *message = bytes + (v4 ? (bytes[0] & 0x0f) * 4 : 0);

	*from = (struct ip_addr){ { 0 } };
	if (len >= message - bytes + MESSAGE_SIZE &&
	    message[0] == (v4 ? ICMP_ECHOREPLY : ICMP6_ECHO_REPLY) &&
	    memcmp(message + DATA_AT, pinger->token + ID_SIZE, MESSAGE_SIZE - DATA_AT) == 0)
		*from = ip_from_wire(address.any.sa_family,
		                     v4 ? (void *)&address.v4.sin_addr : &address.v6.sin6_addr);
	return len >= 0;
}

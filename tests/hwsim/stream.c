/*
 * For guests, which have no Python: a stream of 50 datagrams of 500 bytes a second to one group.
 *
 *   stream send COUNT
 *   stream receive      until SIGTERM; then it prints how many came, and how many came twice
 *   stream listen       likewise, of the data frames that all radios sent
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <linux/if_packet.h>

#define GROUP "239.1.2.3"
#define PORT 9900
#define SIZE 500
#define PERIOD_NSEC 20000000
#define SECOND_NSEC 1000000000

#define TYPE_MASK 0x0c /* in the first byte of an 802.11 header */
#define TYPE_DATA 0x08
#define RECEIVER_AT 4

static volatile sig_atomic_t ended;

static int
must(int result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

static void
end(int signal)
{
	ended = signal;
}

/* Zero after SIGTERM. */
static size_t
next_packet(int fd, void *packet, size_t size)
{
	while (!ended) {
		ssize_t len = recv(fd, packet, size, MSG_TRUNC);

		if (len > 0)
			return (size_t)len;
		if (len < 0 && errno != EINTR && errno != EAGAIN)
			err(1, "recv");
	}
	return 0;
}

static void
prepare_to_receive(int fd, const void *address, socklen_t len)
{
	const struct timeval patience = { 1, 0 }; /* SIGTERM may come just before a wait */
	const int room = 8 << 20;

	must(setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof(room)), "SO_RCVBUFFORCE");
	must(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), "SO_RCVTIMEO");
	must(bind(fd, address, len), "bind");
	signal(SIGTERM, end);
}

static void
send_stream(const struct sockaddr_in *group, unsigned long count)
{
	int fd = must(socket(AF_INET, SOCK_DGRAM, 0), "socket");
	uint16_t datagram[SIZE / 2] = { 0 };
	struct timespec due;

	clock_gettime(CLOCK_MONOTONIC, &due);
	for (; datagram[0] < count; datagram[0]++) {
		must((int)sendto(fd, datagram, SIZE, 0, (const void *)group, sizeof(*group)),
		     "sendto");
		due.tv_nsec += PERIOD_NSEC;
		due.tv_sec += due.tv_nsec / SECOND_NSEC;
		due.tv_nsec %= SECOND_NSEC;
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
	}
}

static void
receive_stream(const struct sockaddr_in *group)
{
	static bool seen[UINT16_MAX + 1];
	const struct ip_mreq join = { .imr_multiaddr = group->sin_addr };
	int fd = must(socket(AF_INET, SOCK_DGRAM, 0), "socket");
	unsigned got = 0, twice = 0;
	uint16_t number;

	prepare_to_receive(fd, group, sizeof(*group));
	must(setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &join, sizeof(join)), "join");
	while (next_packet(fd, &number, sizeof(number)) > 0) {
		got += !seen[number];
		twice += seen[number];
		seen[number] = true;
	}
	printf("{\"stream\": {\"got\": %u, \"twice\": %u}}\n", got, twice);
}

/* hwsim0 shows every frame on the air, behind a radiotap header. */
static void
listen_to_air(void)
{
	const struct sockaddr_ll air = { .sll_family = AF_PACKET,
		                         .sll_protocol = htons(ETH_P_ALL),
		                         .sll_ifindex = (int)if_nametoindex("hwsim0") };
	int fd = must(socket(AF_PACKET, SOCK_RAW, 0), "socket");
	size_t frames[2] = { 0 }, bytes = 0, len;
	struct tpacket_stats stats;
	socklen_t size = sizeof(stats);
	uint8_t start[2 * UINT8_MAX];

	prepare_to_receive(fd, &air, sizeof(air));
	while ((len = next_packet(fd, start, sizeof(start))) > 0) {
		const uint8_t radiotap_len = start[2], *frame = start + radiotap_len;

		if ((frame[0] & TYPE_MASK) == TYPE_DATA) {
			frames[frame[RECEIVER_AT] & 1]++;
			bytes += len - radiotap_len;
		}
	}
	must(getsockopt(fd, SOL_PACKET, PACKET_STATISTICS, &stats, &size), "PACKET_STATISTICS");
	if (stats.tp_drops > 0)
		errx(1, "%u frames were missed", stats.tp_drops);
	printf("{\"frames\": {\"unicast\": %zu, \"multicast\": %zu, \"bytes\": %zu}}\n", frames[0],
	       frames[1], bytes);
}

int
main(int argc, char **argv)
{
	const struct sockaddr_in group = { .sin_family = AF_INET,
		                           .sin_port = htons(PORT),
		                           .sin_addr = { inet_addr(GROUP) } };

	if (argc == 3 && strcmp(argv[1], "send") == 0 && strtoul(argv[2], NULL, 10) <= UINT16_MAX)
		send_stream(&group, strtoul(argv[2], NULL, 10));
	else if (argc == 2 && strcmp(argv[1], "receive") == 0)
		receive_stream(&group);
	else if (argc == 2 && strcmp(argv[1], "listen") == 0)
		listen_to_air();
	else
		errx(2, "usage: stream send COUNT | receive | listen");
	return 0;
}

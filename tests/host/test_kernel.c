/*
 * What the kernel does with the host's routes. Each test has a network namespace with a TAP device
 * for a radio, calls the hooks as a router would, and reads the frames that leave.
 */
#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/icmp6.h>
#include <poll.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cmocka.h>
#include <linux/if_tun.h>
#include <netlink/route/route.h>

#include "linux/internal.h"
#include "wire/ip.h"

#define UNDO_FILE "test_kernel.undo"
#define DATA_PORT 9000
#define PACKETS 400
#define PATIENCE_MS 10000

struct family {
	const char *own, *target, *stranger; /* the last sends through this node */
};

static const struct family ipv4 = { "10.77.0.1", "10.77.0.9", "10.77.0.5" };
static const struct family ipv6 = { "fd77::a4d:1", "fd77::a4d:9", "fd77::a4d:5" };

enum origin {
	OWN,
	FORWARDED,
	RELEASED_IN_TRANSIT,
};

struct packet {
	uint8_t bytes[UDP6_HEADERS_SIZE];
	size_t len;
};

static struct {
	const struct family *family;
	struct event_base *loop;
	struct host *host;
	struct router_host hooks;
	int tap;
} box;

static struct ip_addr
address(const char *text)
{
	struct ip_addr addr;

	assert_true(ip_parse(text, &addr));
	return addr;
}

static struct link_peer
peer(size_t n)
{
	struct link_peer p = { .mac = { { 2, 0, 0, 0, 0, (uint8_t)n } } };

	p.link_local = ip_from_mac(&p.mac);
	return p;
}

static void
print_warning(void *ctx, const struct router_event *event)
{
	(void)ctx;
	if (event->level == EVENT_WARNING)
		print_message("%s\n", event->text);
}

static bool
open_radio(void)
{
	struct ifreq request = { .ifr_name = "wlan0", .ifr_flags = IFF_TAP | IFF_NO_PI };
	struct netlink nl;

	box.tap = open("/dev/net/tun", O_RDWR | O_CLOEXEC);
	if (box.tap < 0 || ioctl(box.tap, TUNSETIFF, &request) != 0)
		return false;
	assert_int_equal(sysctl_set(sysctl_conf(AF_INET6, "wlan0", "accept_dad"), 0), 0);
	assert_int_equal(netlink_open(&nl, NETLINK_ROUTE), 0);
	assert_int_equal(netdev_bring_up(&nl, if_nametoindex("wlan0"), 1500, 0), 0);
	netlink_close(&nl);
	return true;
}

static void
start(void **state)
{
	struct host_settings settings = {
		.router = {
			.engine = engine_at(0),
			.address = { address(ipv4.own), 16 },
			.ipv6_prefix = { address("fd77::"), 64 },
			.core_tuning = tuning_preset(&core_tunables),
			.engine_tuning = tuning_preset(&engine_info(engine_at(0))->tunables),
		},
		.iface = { { "wlan0", .cost = COST_UNIT } },
		.iface_count = 1,
		.port = CONTROL_PORT,
		.undo_path = UNDO_FILE,
	};
	const struct host_observer observer = { .event = print_warning };
	usec limit = host_now() + MSEC(PATIENCE_MS);
	struct host_failure failure;

	box.family = *state;
	if (unshare(CLONE_NEWNET) != 0 || !open_radio()) {
		print_message("skipped: no network namespace with a TAP device: %s\n",
		              strerror(errno));
		skip();
	}
	box.loop = event_base_new();
	box.host = host_start(box.loop, &settings, &observer, &failure);
	assert_string_equal(failure.text, "");
	while (!box.host->iface[0].in_router && host_now() < limit)
		event_base_loop(box.loop, EVLOOP_ONCE);
	box.hooks = host_hooks(box.host);
	for (size_t n = 0; n < NEXT_HOPS_MAX; n++) {
		struct link_peer p = peer(n);

		box.hooks.static_neighbor_set(box.host, &p);
	}
}

static int
stop(void **state)
{
	(void)state;
	if (box.host == NULL)
		return 0;
	host_stop(box.host, false);
	event_base_free(box.loop);
	close(box.tap);
	box.host = NULL;
	return 0;
}

static struct kernel_route
route_of(size_t count, enum spread spread, bool per_packet)
{
	struct ip_addr target = address(box.family->target);
	struct kernel_route route = {
		.destination = prefix_of_host(&target),
		.count = count,
		.spread = spread,
		.per_packet = per_packet,
	};

	for (size_t n = 0; n < count; n++)
		route.next_hop[n] = peer(n);
	return route;
}

/* An audit must also find the route just as it was given, or it would mend it for ever. */
static void
set_route(struct kernel_route route)
{
	struct audit audit;

	box.hooks.route_set(box.host, &route);
	assert_null(host_route_trouble(box.host, &route.destination));
	audit = desired_audit(&box.host->desired);
	assert_false(audit.unfinished);
	assert_int_equal(audit.restored, 0);
}

/* UDP from the stranger to the target. No relay looks at its checksum. */
static struct packet
transit_packet(uint16_t source_port)
{
	const struct udp6_flow flow = { address(box.family->stranger), address(box.family->target),
		                        DATA_PORT, 0 };
	/* The addresses are ipv4's, and the header's checksum is right for them. */
	struct packet p = { { 0x45,
		              0,
		              0,
		              28,
		              [8] = 64,
		              IPPROTO_UDP,
		              0x66,
		              0x2a,
		              10,
		              77,
		              0,
		              5,
		              10,
		              77,
		              0,
		              9,
		              [22] = DATA_PORT >> 8,
		              DATA_PORT & 0xff,
		              0,
		              8 },
		            28 };

	if (box.family == &ipv6) {
		udp6_headers(p.bytes, &flow, NULL, 0);
		p.bytes[7] = 64;
		p.len = UDP6_HEADERS_SIZE;
	}
	memcpy(p.bytes + p.len - 8, &source_port, sizeof(source_port));
	return p;
}

static int
socket_to_target(uint16_t source_port)
{
	struct ip_addr target = address(box.family->target);
	struct sockaddr_in6 at = { .sin6_family = AF_INET6, .sin6_port = htons(source_port) };
	int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	assert_int_equal(bind(fd, (struct sockaddr *)&at, sizeof(at)), 0);
	at.sin6_port = htons(DATA_PORT);
	memcpy(&at.sin6_addr, &target, sizeof(target));
	assert_int_equal(connect(fd, (struct sockaddr *)&at, sizeof(at)), 0);
	return fd;
}

static void
send_packet(enum origin origin, uint16_t source_port)
{
	struct ether_header header = {
		.ether_shost = { 2, 0, 0, 0, 0, 99 },
		.ether_type = htons(box.family == &ipv4 ? ETHERTYPE_IP : ETHERTYPE_IPV6),
	};
	struct packet p = transit_packet(source_port);
	const struct iovec frame[] = { { &header, sizeof(header) }, { p.bytes, p.len } };

	if (origin == OWN) {
		int fd = socket_to_target(source_port);

		assert_int_equal(send(fd, "", 0, 0), 0);
		close(fd);
	} else if (origin == FORWARDED) {
		memcpy(header.ether_dhost, &box.host->iface[0].dev.mac, ETHER_ADDR_LEN);
		assert_true(writev(box.tap, frame, COUNT_OF(frame)) > 0);
	} else {
		box.hooks.release(box.host, p.bytes, p.len, false);
	}
}

/* Of the next packet that is for the target. */
static size_t
next_hop_taken(void)
{
	struct ip_addr target = address(box.family->target);
	struct ip_header ip;
	struct pollfd ready = { box.tap, POLLIN, 0 };
	uint8_t frame[ETHER_MAX_LEN];
	ssize_t len;

	do {
		assert_int_equal(poll(&ready, 1, PATIENCE_MS), 1);
		len = read(box.tap, frame, sizeof(frame));
		assert_true(len > ETHER_HDR_LEN);
	} while (!ip_header_read(frame + ETHER_HDR_LEN, (size_t)len - ETHER_HDR_LEN, &ip) ||
	         !ip_equal(&ip.destination, &target));
	assert_in_range(frame[ETHER_ADDR_LEN - 1], 0, NEXT_HOPS_MAX - 1);
	return frame[ETHER_ADDR_LEN - 1];
}

/* The first `count` next hops each get half their share or more, which chance misses 1 in 10^8. */
static void
assert_spread(enum origin origin, unsigned flows, size_t count)
{
	unsigned taken[NEXT_HOPS_MAX] = { 0 };

	for (unsigned i = 0; i < PACKETS; i++) {
		send_packet(origin, (uint16_t)(10000 + i % flows));
		taken[next_hop_taken()]++;
	}
	for (size_t n = 0; n < NEXT_HOPS_MAX; n++)
		assert_in_range(taken[n], n < count ? PACKETS / count / 2 : 0,
		                n < count ? PACKETS : 0);
}

static void
assert_flow_keeps_its_path(enum origin origin)
{
	size_t first;

	send_packet(origin, 10000);
	first = next_hop_taken();
	for (int i = 0; i < 30; i++) {
		send_packet(origin, 10000);
		assert_int_equal(next_hop_taken(), first);
	}
}

static void
one_path_needs_no_rule(void **state)
{
	start(state);
	set_route(route_of(3, SPREAD_NONE, false));
	assert_spread(OWN, PACKETS, 1);
	assert_spread(FORWARDED, PACKETS, 1);
	assert_memory_equal(&box.host->policy, &(struct policy){ 0 }, sizeof(struct policy));
}

static void
only_own_flows_are_spread(void **state)
{
	start(state);
	set_route(route_of(2, SPREAD_OWN, false));
	assert_spread(OWN, PACKETS, 2);
	assert_flow_keeps_its_path(OWN);
	assert_spread(FORWARDED, PACKETS, 1);
	assert_spread(RELEASED_IN_TRANSIT, PACKETS, 1);
	set_route(route_of(1, SPREAD_OWN, false));
	assert_spread(OWN, PACKETS, 1);
}

static void
all_flows_are_spread(void **state)
{
	start(state);
	for (size_t count = NEXT_HOPS_MAX; count > 0; count--) {
		set_route(route_of(count, SPREAD_ALL, false));
		assert_spread(OWN, PACKETS, count);
		assert_spread(FORWARDED, PACKETS, count);
		assert_flow_keeps_its_path(FORWARDED);
	}
}

static void
only_own_packets_are_spread(void **state)
{
	start(state);
	for (size_t count = NEXT_HOPS_MAX; count > 0; count--) {
		set_route(route_of(count, SPREAD_OWN, true));
		assert_spread(OWN, 1, count);
		assert_spread(FORWARDED, PACKETS, 1);
		assert_spread(RELEASED_IN_TRANSIT, PACKETS, 1);
	}
}

static void
all_packets_are_spread(void **state)
{
	start(state);
	set_route(route_of(3, SPREAD_ALL, true));
	assert_spread(OWN, 1, 3);
	assert_spread(FORWARDED, 1, 3);
}

/* The source port of the next packet for the target that the TUN device has. */
static uint16_t
next_unrouted(void)
{
	struct ip_addr target = address(box.family->target);
	struct ip_header ip;
	struct pollfd ready = { box.host->tun_fd, POLLIN, 0 };
	uint8_t packet[1500];
	uint16_t port;
	ssize_t len;

	do {
		assert_int_equal(poll(&ready, 1, PATIENCE_MS), 1);
		len = read(box.host->tun_fd, packet, sizeof(packet));
		assert_true(len > 8);
	} while (!ip_header_read(packet, (size_t)len, &ip) || !ip_equal(&ip.destination, &target));
	memcpy(&port, packet + len - 8, sizeof(port));
	return port;
}

static void
a_released_packet_never_comes_back(void **state)
{
	struct kernel_route route;

	start(state);
	route = route_of(2, SPREAD_OWN, false);
	set_route(route);
	box.hooks.route_clear(box.host, &route.destination);
	send_packet(RELEASED_IN_TRANSIT, 1);
	send_packet(FORWARDED, 2);
	assert_int_equal(next_unrouted(), 2);
	send_packet(OWN, 10000);
	assert_int_equal(ntohs(next_unrouted()), 10000);
}

static void
a_route_has_its_mtu(void **state)
{
	socklen_t len = sizeof(int);
	struct kernel_route route;
	int fd, mtu = 0;

	start(state);
	route = route_of(1, SPREAD_NONE, false);
	route.mtu = 1400;
	set_route(route);
	fd = socket_to_target(10000);
	assert_int_equal(getsockopt(fd, IPPROTO_IPV6, IPV6_MTU, &mtu, &len), 0);
	close(fd);
	assert_int_equal(mtu, 1400);
}

static void
a_refused_route_does_not_leave_the_old_one(void **state)
{
	struct kernel_route route;

	start(state);
	route = route_of(1, SPREAD_NONE, false);
	set_route(route);
	route.next_hop[0].link_local = address("ff02::1");
	box.hooks.route_set(box.host, &route);
	assert_non_null(host_route_trouble(box.host, &route.destination));
	send_packet(FORWARDED, 2);
	assert_int_equal(next_unrouted(), 2);
	assert_true(desired_audit(&box.host->desired).unfinished);
	set_route(route_of(1, SPREAD_NONE, false));
	assert_spread(FORWARDED, 1, 1);
}

/* As another program would: a route with traild's key and protocol, but one next hop too many. */
static void
plant_wide_route(void)
{
	struct rtnl_route *route = rtnl_route_alloc();
	struct nl_sock *sock = nl_socket_alloc();
	struct nl_addr *addr;

	assert_int_equal(nl_addr_parse(box.family->target, AF_UNSPEC, &addr), 0);
	rtnl_route_set_dst(route, addr);
	nl_addr_put(addr);
	assert_int_equal(nl_addr_parse(box.family->own, AF_UNSPEC, &addr), 0);
	rtnl_route_set_pref_src(route, addr);
	nl_addr_put(addr);
	rtnl_route_set_scope(route, RT_SCOPE_UNIVERSE);
	rtnl_route_set_protocol(route, PROTOCOL_TRAILD);
	rtnl_route_set_priority(route, METRIC_NODE);
	for (size_t n = 0; n <= NEXT_HOPS_MAX; n++) {
		struct rtnl_nexthop *hop = rtnl_route_nh_alloc();
		struct link_peer p = peer(n);

		addr = nl_addr_build(AF_INET6, &p.link_local, sizeof(p.link_local));
		rtnl_route_nh_set_ifindex(hop, (int)if_nametoindex("wlan0"));
		if (box.family == &ipv4)
			rtnl_route_nh_set_via(hop, addr);
		else
			rtnl_route_nh_set_gateway(hop, addr);
		nl_addr_put(addr);
		rtnl_route_add_nexthop(route, hop);
	}
	assert_int_equal(nl_connect(sock, NETLINK_ROUTE), 0);
	assert_int_equal(rtnl_route_add(sock, route, NLM_F_REPLACE), 0);
	rtnl_route_put(route);
	nl_socket_free(sock);
}

static void
a_leftover_with_too_many_next_hops_is_removed(void **state)
{
	start(state);
	plant_wide_route();
	box.host->desired.adopting = false;
	assert_false(desired_audit(&box.host->desired).unfinished);
	send_packet(FORWARDED, 2);
	assert_int_equal(next_unrouted(), 2);
}

static void
a_next_hop_too_many_is_repaired(void **state)
{
	start(state);
	set_route(route_of(NEXT_HOPS_MAX, SPREAD_ALL, false));
	plant_wide_route();
	assert_int_equal(desired_audit(&box.host->desired).restored, 1);
	assert_spread(FORWARDED, PACKETS, NEXT_HOPS_MAX);
}

static void
run(const char *command)
{
	assert_int_equal(system(command), 0);
}

static void
a_refusal_keeps_the_errno_and_the_text_of_the_kernel(void **state)
{
	struct kernel_route route;
	struct kernel_object object;

	start(state);
	route = route_of(1, SPREAD_NONE, false);
	object = object_route(RT_TABLE_MAIN, &route.destination, METRIC_NODE);
	route_add_hop(&object.route, if_nametoindex("lo"), NULL); /* which is down */
	assert_int_equal(object_install(&box.host->requests, &object), -ENETDOWN);
	assert_non_null(strstr(box.host->requests.reason, "not up"));
}

/* libnl by itself refuses to parse these. */
static void
a_foreign_route_with_an_encapsulation_is_seen(void **state)
{
	struct ip_prefix single = { address("192.0.2.0"), 24 },
	                 multipath = { address("198.51.100.0"), 24 };
	struct foreign_routes foreign = { 0 };

	start(state);
	if (system("ip route add 192.0.2.0/24 encap ip dst 10.0.0.1 dev wlan0") != 0) {
		print_message("skipped: no ip command, or no lightweight tunnels\n");
		skip();
	}
	run("ip route add 198.51.100.0/24 nexthop encap ip dst 10.0.0.1 dev wlan0 "
	    "nexthop encap ip dst 10.0.0.2 dev wlan0");
	assert_int_equal(foreign_read(&box.host->requests, &foreign, (struct foreign_filter){ 0 }),
	                 0);
	assert_true(foreign_has_route(&foreign, &single));
	assert_true(foreign_has_route(&foreign, &multipath));
	foreign_free(&foreign);
}

/* An empty UDP packet between any two addresses of one family. */
static struct packet
packet_between(const char *source, const char *destination)
{
	const struct udp6_flow flow = { address(source), address(destination), DATA_PORT, 0 };
	struct packet p = { { 0x45, [3] = 28, [8] = 64, IPPROTO_UDP, [25] = 8 }, 28 };

	if (ip_is_v4(&flow.to)) { /* the kernel fills in the checksum of an injected packet */
		memcpy(p.bytes + 12, ip_wire(&flow.from), 4);
		memcpy(p.bytes + 16, ip_wire(&flow.to), 4);
	} else {
		udp6_headers(p.bytes, &flow, NULL, 0);
		p.len = UDP6_HEADERS_SIZE;
	}
	return p;
}

static void
route_to(const char *prefix)
{
	struct kernel_route route = route_of(1, SPREAD_NONE, false);

	assert_true(prefix_parse(prefix, &route.destination));
	box.hooks.route_set(box.host, &route);
}

static void
count_message(void *count, struct nlmsghdr *message)
{
	(void)message;
	++*(unsigned *)count;
}

static unsigned
samples_waiting(void)
{
	unsigned count = 0;

	netlink_read(&box.host->samples, UINT16_MAX, count_message, &count);
	netlink_read(&box.host->routine_samples, UINT16_MAX, count_message, &count);
	return count;
}

static unsigned
samples_of(const char *source, const char *destination)
{
	struct packet p = packet_between(source, destination);

	injector_send(&box.host->injector, p.bytes, p.len, MARK_RELEASED_TRANSIT);
	return samples_waiting();
}

struct sampling_case {
	const char *source, *destination;
	unsigned samples;
};

/* A run that took too long to tell is made again, once its keys have expired. */
static void
assert_sampling(const struct sampling_case *cases, size_t count)
{
	size_t done;
	usec start;

	reconcile_now(box.host);
	do {
		usleep(2 * SAMPLE_PERIOD);
		start = host_now();
		for (done = 0; done < count; done++)
			if (samples_of(cases[done].source, cases[done].destination) !=
			    cases[done].samples)
				break;
	} while (done < count && host_now() - start > SAMPLE_PERIOD / 2);
	assert_int_equal(done, count);
}

static void
data_is_sampled_by_pairs_of_nodes_and_prefixes(void **state)
{
	static const char *const routes[] = {
		"10.77.0.9/32",   "0.0.0.0/0",        "192.168.0.0/16",  "192.168.0.0/24",
		"192.168.7.0/24", "192.168.255.0/24", "fd77::a4d:9/128", "::/0",
		"2001:db8::/32",  "2001:db8:7::/48",
	};
	static const struct sampling_case cases[] = {
		{ "10.77.0.5", "10.77.0.9", 1 },
		{ "10.77.0.5", "10.77.0.9", 0 },
		{ "10.77.0.6", "10.77.0.9", 1 },
		{ "198.51.100.1", "10.77.0.9", 1 },
		{ "8.0.0.1", "10.77.0.9", 0 },
		{ "192.168.7.1", "10.77.0.9", 1 },
		{ "10.77.0.5", "192.168.1.0", 1 },
		{ "10.77.0.5", "192.168.6.255", 0 },
		{ "10.77.0.5", "192.168.8.0", 0 },
		{ "10.77.0.5", "192.168.7.0", 1 },
		{ "10.77.0.5", "192.168.7.255", 0 },
		{ "10.77.0.5", "192.168.0.255", 1 },
		{ "10.77.0.5", "192.168.255.255", 1 },
		{ "10.77.0.5", "192.169.0.0", 1 },
		{ "10.77.0.5", "192.167.255.255", 0 },
		{ "192.168.7.1", "192.168.1.1", 1 },
		{ "192.168.7.2", "192.168.2.2", 0 },
		{ "10.77.0.5", "224.0.0.9", 0 },
		{ "fd77::a4d:5", "fd77::a4d:9", 1 },
		{ "fd77::a4d:5", "fd77::a4d:9", 0 },
		{ "fd77::a4d:6", "fd77::a4d:9", 1 },
		{ "2001:db8:1::1", "fd77::a4d:9", 1 },
		{ "2001:db8:8::1", "fd77::a4d:9", 0 },
		{ "fd77::a4d:5", "2001:db8:7::1", 1 },
		{ "fd77::a4d:5", "2001:db8:7:ffff::1", 0 },
		{ "fd77::a4d:5", "2001:db8:8::", 1 },
		{ "fd77::a4d:5", "2001:db9::", 1 },
		{ "fd77::a4d:5", "2001:db7::", 0 },
	};

	start(state);
	for (size_t i = 0; i < COUNT_OF(routes); i++)
		route_to(routes[i]);
	assert_sampling(cases, COUNT_OF(cases));
}

static void
many_prefixes_come_and_go(void **state)
{
	static const struct sampling_case apart[] = {
		{ "fd77::a4d:5", "2001:db8:0::1", 1 },
		{ "fd77::a4d:5", "2001:db8:998::1", 1 },
		{ "fd77::a4d:5", "2001:db8:998::2", 0 },
		{ "fd77::a4d:5", "2001:db8:999::1", 1 },
	}, merged[] = {
		{ "fd77::a4d:5", "2001:db8:998::1", 1 },
		{ "fd77::a4d:5", "2001:db8:999::1", 0 },
	};
	char prefix[32];

	start(state);
	route_to("::/0");
	for (unsigned i = 0; i <= 998; i += 2) {
		snprintf(prefix, sizeof(prefix), "2001:db8:%u::/48", i);
		route_to(prefix);
	}
	assert_sampling(apart, COUNT_OF(apart));
	box.hooks.route_clear(box.host, &(struct ip_prefix){ address("2001:db8:998::"), 48 });
	assert_sampling(merged, COUNT_OF(merged));
}

static void
a_crowd_of_sources_hides_no_destination(void **state)
{
	usec began = host_now();
	unsigned sampled = 0;
	char text[32];

	start(state);
	route_to("10.77.0.9/32");
	for (unsigned node = 10; node < 30; node++) {
		snprintf(text, sizeof(text), "10.77.0.%u/32", node);
		route_to(text);
	}
	for (unsigned node = 10; node < 30; node++) {
		for (unsigned i = 0; i < 250; i++) {
			snprintf(text, sizeof(text), "10.77.%u.%u", node, i);
			sampled += samples_of(text, "10.77.0.9");
		}
		snprintf(text, sizeof(text), "10.77.0.%u", node);
		assert_int_equal(samples_of("10.77.0.5", text), 1);
	}
	assert_in_range(sampled, 250, 500 + (host_now() - began) * 2 * 2500 / SEC(1));
}

static void
a_held_packet_is_sampled_only_when_it_is_released(void **state)
{
	start(state);
	send_packet(OWN, 10000);
	assert_int_equal(ntohs(next_unrouted()), 10000);
	assert_int_equal(samples_waiting(), 0);
	set_route(route_of(1, SPREAD_NONE, false));
	assert_spread(RELEASED_IN_TRANSIT, PACKETS, 1);
	host_router_called(box.host);
	assert_int_equal(box.host->counter[HOST_SAMPLES] + samples_waiting(), 1);
}

static void
neighbors_with_one_alias_are_kept_apart(void **state)
{
	struct kernel_route route;
	struct link_peer twin = peer(1);

	start(state);
	route = route_of(1, SPREAD_NONE, false);
	twin.link_local = address("fe80::1:ff:fe00:0"); /* ends like that of peer 0 */
	box.hooks.static_neighbor_set(box.host, &twin);
	route.next_hop[0] = twin;
	set_route(route);
	send_packet(FORWARDED, 1);
	assert_int_equal(next_hop_taken(), 1);
	set_route(route_of(1, SPREAD_NONE, false));
	assert_spread(FORWARDED, 1, 1);
	box.hooks.static_neighbor_clear(box.host, &twin);
	assert_spread(FORWARDED, 1, 1);
}

static void
without_the_modules_packets_are_still_held_and_released(void **state)
{
	start(state);
	catch_close(box.host, true);
	for (size_t slot = 0; slot < IFACES_MAX; slot++) {
		box.host->catching.on[slot].target = 0;
		box.host->catching.on[slot].lacking = true;
	}
	reconcile_now(box.host);
	send_packet(FORWARDED, 2);
	assert_int_equal(next_unrouted(), 2);
	set_route(route_of(2, SPREAD_OWN, false));
	assert_spread(RELEASED_IN_TRANSIT, PACKETS, 1);
}

static void
count_sample(void *counts, const struct sample *sample)
{
	((unsigned *)counts)[sample->wall_time != 0]++;
}

/* Of a relayed packet's two samples, the one of its arrival has a time. */
static void
assert_samples(unsigned urgent, unsigned routine)
{
	unsigned count[2] = { 0 };

	assert_true(samples_read(&box.host->routine_samples, UINT16_MAX, count_sample, count));
	assert_int_equal(count[false], routine / 2);
	assert_int_equal(count[true], routine / 2);
	assert_int_equal(samples_waiting(), urgent);
}

static void
only_later_samples_of_relayed_flows_are_routine(void **state)
{
	start(state);
	set_route(route_of(1, SPREAD_NONE, false));
	for (int round = 0; round < 3; round++) {
		send_packet(FORWARDED, 1);
		assert_samples(round == 0 ? 2 : 0, round == 0 ? 0 : 2);
		send_packet(OWN, 10000);
		assert_samples(1, 0);
		usleep(2 * SAMPLE_PERIOD);
	}
}

static void
the_largest_packet_is_sampled_whole(void **state)
{
	uint8_t payload[SAMPLE_BYTES_MAX - UDP6_HEADERS_SIZE] = { 0 };
	unsigned count[2] = { 0 };
	int fd;

	start(state);
	set_route(route_of(1, SPREAD_NONE, false));
	fd = socket_to_target(10000);
	assert_int_equal(send(fd, payload, sizeof(payload), 0), sizeof(payload));
	close(fd);
	assert_true(samples_read(&box.host->samples, UINT16_MAX, count_sample, count));
	assert_int_equal(count[false], 1);
}

static void
the_largest_ruleset_fits_one_transaction(void **state)
{
	struct ruleset_plan plan;

	start(state);
	plan = box.host->ruleset.plan;
	plan.spray_own = plan.spray_transit = true;
	plan.watch_others[0] = plan.watch_others[1] = true;
	plan.tunnels.has_overlay = plan.tunnels.note_callers = true;
	memset(plan.tunnels.barred, 1, sizeof(plan.tunnels.barred));
	for (unsigned i = 0; i < IFACES_MAX; i++) {
		snprintf(plan.iface[i], IFACE_NAME_SIZE, "wlan%u", i);
		plan.tunnels.raw_ip[i] = plan.tunnels.carrier[i] = true;
	}
	assert_int_equal(ruleset_apply(&box.host->ruleset, &plan), 0);
}

static void
released_packets_wait_for_a_slow_interface(void **state)
{
	const unsigned count = 3000;

	start(state);
	set_route(route_of(1, SPREAD_NONE, false));
	if (system("tc qdisc add dev wlan0 root tbf rate 8bit burst 1600 limit 1000000") != 0) {
		print_message("skipped: no tc command, or no tbf\n");
		skip();
	}
	for (unsigned i = 0; i < count; i++)
		send_packet(RELEASED_IN_TRANSIT, (uint16_t)i);
	assert_int_equal(box.host->counter[HOST_RELEASE_FAILURES], 0);
	run("ip link set wlan0 txqueuelen 4000");
	run("tc qdisc change dev wlan0 root tbf rate 1gbit burst 1000000 limit 1000000");
	send_packet(OWN, 10000); /* the queue runs only when a packet comes */
	for (unsigned i = 0; i <= count; i++)
		assert_int_equal(next_hop_taken(), 0);
}

struct echo_frame {
	struct ether_header ether;
	uint8_t ip[IPV6_HEADER_SIZE], icmp[ECHO_SIZE];
};

static struct echo_frame
next_echo_request(void)
{
	struct pollfd ready = { box.tap, POLLIN, 0 };
	struct echo_frame frame;

	do
		assert_int_equal(poll(&ready, 1, PATIENCE_MS), 1);
	while (read(box.tap, &frame, sizeof(frame)) != sizeof(frame) ||
	       frame.ip[6] != IPPROTO_ICMPV6 || frame.icmp[0] != ICMP6_ECHO_REQUEST);
	return frame;
}

/* Adds to one byte of the message, and takes as much from the checksum's byte of the same weight.
 */
static void
change_echo(struct echo_frame *frame, size_t at)
{
	unsigned sum = (uint16_t) ~(frame->icmp[2] << 8 | frame->icmp[3]) + (at % 2 ? 1U : 256U);

	frame->icmp[at]++;
	sum = ~(sum + (sum >> 16));
	frame->icmp[2] = (uint8_t)(sum >> 8);
	frame->icmp[3] = (uint8_t)sum;
}

static struct echo_frame
reply_to(const struct echo_frame *request)
{
	struct echo_frame reply = *request;

	memcpy(reply.ether.ether_dhost, request->ether.ether_shost, ETHER_ADDR_LEN);
	memcpy(reply.ether.ether_shost, request->ether.ether_dhost, ETHER_ADDR_LEN);
	memcpy(reply.ip + 8, request->ip + 24, 16);
	memcpy(reply.ip + 24, request->ip + 8, 16);
	change_echo(&reply, 0);
	return reply;
}

static void
only_the_reply_to_an_echo_is_heard(void **state)
{
	const struct link_peer neighbor = peer(1);
	struct echo_frame request, reply, stray;
	struct echo_reply heard;

	start(state);
	for (int bypass = 0; bypass <= 1; bypass++) {
		box.host->iface[0].dev.fifo = bypass;
		box.hooks.echo(box.host, &neighbor, 0x01020304, 0);
		request = next_echo_request();
		assert_memory_equal(request.ether.ether_dhost, &neighbor.mac, ETHER_ADDR_LEN);
		assert_int_equal(request.ip[0], 0x6c); /* CS6 */

		stray = reply_to(&request);
		change_echo(&stray, 5); /* another program's identifier */
		assert_true(write(box.tap, &stray, sizeof(stray)) > 0);
		assert_false(echo_receive(&box.host->udp, &heard));

		reply = reply_to(&request);
		assert_true(write(box.tap, &reply, sizeof(reply)) > 0);
		assert_true(echo_receive(&box.host->udp, &heard));
		assert_int_equal(heard.token, 0x01020304);
		assert_int_equal(ifaces_slot(box.host, heard.ifindex), 0);
		assert_true(ip_equal(&heard.from, &neighbor.link_local));
		assert_int_equal(samples_waiting(), 0);
	}
}

static void
fail_if_parsed(void *arg, void *parsed, struct nlmsghdr *message)
{
	(void)arg, (void)parsed, (void)message;
	fail();
}

static void
only_a_dump_skips_what_libnl_cannot_parse(void **state)
{
	struct rtmsg header = { .rtm_family = AF_INET };
	struct nl_msg *msg = netlink_message(RTM_NEWROUTE, 0, &header, sizeof(header));

	(void)state;
	netlink_put(msg, RTA_OIF, "", 1); /* too short */
	assert_int_equal(netlink_parse(nlmsg_hdr(msg), fail_if_parsed, NULL), -EBADMSG);
	nlmsg_hdr(msg)->nlmsg_flags |= NLM_F_MULTI;
	assert_int_equal(netlink_parse(nlmsg_hdr(msg), fail_if_parsed, NULL), 0);
	nlmsg_free(msg);
}

static void
count_device(void *count, const struct netdev *dev)
{
	(void)dev;
	++*(unsigned *)count;
}

static void
a_link_message_without_the_state_of_its_device_is_ignored(void **state)
{
	/* The end of a scan, a wireless event, a bridge port, IPv6, and then a full report. */
	static const struct {
		uint8_t family;
		int attributes[4];
		unsigned devices;
	} cases[] = {
		{ AF_UNSPEC, { IFLA_IFNAME, IFLA_WIRELESS }, 0 },
		{ AF_UNSPEC, { IFLA_WIRELESS }, 0 },
		{ AF_BRIDGE, { IFLA_IFNAME, IFLA_MTU, IFLA_OPERSTATE }, 0 },
		{ AF_INET6, { IFLA_IFNAME, IFLA_MTU, IFLA_OPERSTATE }, 0 },
		{ AF_UNSPEC, { IFLA_IFNAME, IFLA_MTU, IFLA_OPERSTATE }, 1 },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct ifinfomsg header = { .ifi_family = cases[i].family, .ifi_index = 2 };
		struct nl_msg *msg = netlink_message(RTM_NEWLINK, 0, &header, sizeof(header));
		unsigned devices = 0;

		for (const int *type = cases[i].attributes; *type != 0; type++)
			netlink_put(msg, *type, "wl0", 4);
		netdev_parse(nlmsg_hdr(msg), count_device, &devices);
		assert_int_equal(devices, cases[i].devices);
		assert_int_equal(netdev_message_is_partial(nlmsg_hdr(msg)), devices == 0);
		nlmsg_free(msg);
	}
}

static bool
write_text(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	bool ok = fd >= 0 && write(fd, text, strlen(text)) > 0;

	return fd >= 0 && close(fd) == 0 && ok;
}

/* If it fails, so does each test's unshare(), which says so. */
static void
become_root(void)
{
	char uid_map[32], gid_map[32];

	snprintf(uid_map, sizeof(uid_map), "0 %u 1", geteuid());
	snprintf(gid_map, sizeof(gid_map), "0 %u 1", getegid());
	if (geteuid() != 0 && unshare(CLONE_NEWUSER) == 0 &&
	    write_text("/proc/self/uid_map", uid_map) && write_text("/proc/self/setgroups", "deny"))
		write_text("/proc/self/gid_map", gid_map);
}

#define ONCE(test) cmocka_unit_test_prestate_setup_teardown(test, NULL, stop, (void *)&ipv4)
#define IN_BOTH_FAMILIES(test)                                                                     \
	{ #test " (IPv4)", test, NULL, stop, (void *)&ipv4 },                                      \
	{                                                                                          \
#test " (IPv6)", test, NULL, stop, (void *)&ipv6                                   \
	}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH_FAMILIES(one_path_needs_no_rule),
		IN_BOTH_FAMILIES(only_own_flows_are_spread),
		IN_BOTH_FAMILIES(all_flows_are_spread),
		IN_BOTH_FAMILIES(only_own_packets_are_spread),
		IN_BOTH_FAMILIES(all_packets_are_spread),
		IN_BOTH_FAMILIES(a_released_packet_never_comes_back),
		IN_BOTH_FAMILIES(released_packets_wait_for_a_slow_interface),
		IN_BOTH_FAMILIES(a_route_has_its_mtu),
		IN_BOTH_FAMILIES(a_refused_route_does_not_leave_the_old_one),
		IN_BOTH_FAMILIES(a_leftover_with_too_many_next_hops_is_removed),
		IN_BOTH_FAMILIES(a_next_hop_too_many_is_repaired),
		IN_BOTH_FAMILIES(a_refusal_keeps_the_errno_and_the_text_of_the_kernel),
		IN_BOTH_FAMILIES(a_held_packet_is_sampled_only_when_it_is_released),
		IN_BOTH_FAMILIES(without_the_modules_packets_are_still_held_and_released),
		ONCE(neighbors_with_one_alias_are_kept_apart),
		ONCE(a_foreign_route_with_an_encapsulation_is_seen),
		ONCE(data_is_sampled_by_pairs_of_nodes_and_prefixes),
		ONCE(only_the_reply_to_an_echo_is_heard),
		IN_BOTH_FAMILIES(only_later_samples_of_relayed_flows_are_routine),
		IN_BOTH_FAMILIES(the_largest_packet_is_sampled_whole),
		ONCE(the_largest_ruleset_fits_one_transaction),
		ONCE(many_prefixes_come_and_go),
		ONCE(a_crowd_of_sources_hides_no_destination),
		cmocka_unit_test(a_link_message_without_the_state_of_its_device_is_ignored),
		cmocka_unit_test(only_a_dump_skips_what_libnl_cannot_parse),
	};

	become_root();
	return cmocka_run_group_tests(tests, NULL, NULL);
}

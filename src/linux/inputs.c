/* What the machine tells the router. */
#include <errno.h>
#include <event2/event.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "linux/internal.h"
#include "wire/ip.h"

/* No input is read for longer than this while others wait. */
#define READS_PER_TURN 64
/* So many turns empty a socket's full buffer. */
#define TURNS_PER_DRAIN 32
#define STALL_MIN (POLL_PERIOD + MSEC(200))

/* The poll timer keeps the daemon from sleeping for long, so a longer pause was a stall. */
static usec
input_time(struct host *host)
{
	usec now = host_now();

	host->stalled |= now - host->awake_at > STALL_MIN && host->awake_at != 0;
	return host->awake_at = now;
}

static void
read_control(struct host *host, unsigned limit)
{
	struct udp_arrival in;

	while (limit-- > 0 && udp_receive(&host->udp, &in)) {
		unsigned slot = ifaces_slot(host, in.ifindex);

		if (slot == IFACES_MAX || !ip_link_scoped(&in.from) || in.truncated)
			host->counter[HOST_DATAGRAMS_IGNORED]++;
		else
			router_receive(host->router, slot, &in.from, &in.to, in.bytes, in.len,
			               host_now());
	}
}

static void
read_echoes(struct host *host, unsigned limit)
{
	struct echo_reply reply;

	while (limit-- > 0 && echo_receive(&host->udp, &reply)) {
		unsigned slot = ifaces_slot(host, reply.ifindex);

		if (slot < IFACES_MAX)
			router_echo_reply(host->router, slot, &reply.from, reply.token, host_now());
	}
}

static void
take_sample(void *arg, struct nlmsghdr *message)
{
	struct host *host = arg;
	usec now = input_time(host);
	struct sample sample;
	unsigned slot;

	if (host->router == NULL || host->stalled || !sample_parse(message, &sample))
		return;
	host->counter[HOST_SAMPLES]++;
	if (!sample.arriving)
		router_data_out(host->router, sample.packet, sample.len, now);
	else if ((slot = ifaces_slot(host, sample.ifindex)) < IFACES_MAX)
		router_data_in(host->router, slot, &sample.from, sample.packet, sample.len, now);
}

static void
read_samples(struct host *host, unsigned limit)
{
	if (netlink_read(&host->samples, limit, take_sample, host) != 0)
		host->counter[HOST_SAMPLE_OVERFLOWS]++;
}

static void
read_tun(struct host *host, unsigned limit)
{
	uint8_t packet[TUN_MTU_MAX];
	struct ip_header ip;
	ssize_t len = 0;

	while (limit-- > 0 && (len = read(host->tun_fd, packet, sizeof(packet))) >= 0) {
		usec now = input_time(host);

		/* A command that is seconds old may do harm. TCP can tell for itself. */
		if (host->router != NULL && ip_header_read(packet, (size_t)len, &ip) &&
		    ip_routable(&ip.destination) && (!host->stalled || ip.protocol == IPPROTO_TCP))
			router_unrouted(host->router, packet, (size_t)len, now);
	}
	/* The device has been deleted, and its descriptor would be ready for ever. */
	if (len < 0 && errno == EBADFD) {
		input_watch(host, INPUT_TUN, -1);
		reconcile_soon(host);
	}
}

/* Any change to an address counts: the kernel drops routes with it, and does not say so. */
static void
take_notification(void *arg, const struct notification *n)
{
	struct host *host = arg;

	if (n->object.key.kind == OBJECT_ADDRESS || desired_affected_by(&host->desired, n) ||
	    foreign_affected_by(n))
		reconcile_soon(host);
}

static void
take_kernel_message(void *arg, struct nlmsghdr *message)
{
	struct host *host = arg;

	if (message->nlmsg_pid == host->requests.port ||
	    notification_parse(message, take_notification, host) == 0)
		return;
	/* It tells of a device, a queue or a sysctl, or it could not be parsed. */
	netdev_parse(message, ifaces_device_changed, host);
	reconcile_soon(host);
}

static void
read_notifications(struct host *host, unsigned limit)
{
	if (netlink_read(&host->notifications, limit, take_kernel_message, host) != 0) {
		host->counter[HOST_NETLINK_OVERFLOWS]++;
		reconcile_soon(host);
	}
}

static void
read_wifi(struct host *host, unsigned limit)
{
	wifi_read_events(&host->wifi, limit);
}

static void
set_deadline(struct host *host, usec deadline)
{
	struct itimerspec when = { 0 };

	host->deadline = deadline;
	if (deadline < NEVER) {
		deadline = GREATER(deadline, 1); /* zero would stop the timer */
		when.it_value.tv_sec = (time_t)(deadline / SEC(1));
		when.it_value.tv_nsec = (long)(deadline % SEC(1) * 1000);
	}
	timerfd_settime(host->deadline_fd, TFD_TIMER_ABSTIME, &when, NULL);
}

/* Reads first: the answers that the router is about to give up on may be waiting. */
static void
catch_up(struct host *host, usec now)
{
	const unsigned all = READS_PER_TURN * TURNS_PER_DRAIN;

	read_samples(host, all);
	read_control(host, all);
	read_echoes(host, all);
	if (host->stalled) {
		read_tun(host, all);
		host->counter[HOST_STALLS]++;
		host->stalled = false;
	}
	if (host->router != NULL)
		router_tick(host->router, now);
}

/* The timer stays readable until it is set again. */
static void
read_deadline(struct host *host, unsigned limit)
{
	(void)limit;
	host->deadline = LONG_AGO;
}

void
host_router_called(struct host *host)
{
	usec deadline = host->router != NULL ? router_deadline(host->router) : NEVER;

	if (deadline != host->deadline)
		set_deadline(host, deadline);
}

/* Doing what is due now is cheaper than waking up again for it. */
void
inputs_end_turn(struct host *host)
{
	usec now = input_time(host);

	if (host->stalled || (host->router != NULL && router_deadline(host->router) <= now))
		catch_up(host, now);
	reconcile_poll_early(host);
	host_router_called(host);
}

static void
on_readable(evutil_socket_t fd, short what, void *arg)
{
	static void (*const readers[HOST_INPUTS])(struct host *, unsigned limit) = {
		[INPUT_CONTROL] = read_control, [INPUT_SAMPLES] = read_samples,
		[INPUT_TUN] = read_tun,         [INPUT_KERNEL] = read_notifications,
		[INPUT_WIFI] = read_wifi,       [INPUT_DEADLINE] = read_deadline,
		[INPUT_ECHO] = read_echoes,
	};
	struct host *host = arg;

	(void)what;
	for (size_t i = 0; i < HOST_INPUTS; i++) {
		if (host->input[i] != NULL && event_get_fd(host->input[i]) == fd)
			readers[i](host, READS_PER_TURN);
	}
	inputs_end_turn(host);
}

bool
input_watch(struct host *host, enum host_input input, int fd)
{
	struct event **event = &host->input[input];

	if (*event != NULL)
		event_free(*event);
	*event = fd < 0 ? NULL : event_new(host->loop, fd, EV_READ | EV_PERSIST, on_readable, host);
	if (*event != NULL && event_add(*event, NULL) != 0) {
		event_free(*event);
		*event = NULL;
	}
	return fd < 0 || *event != NULL;
}

static void
on_ack_test(void *ctx, unsigned slot, enum ack_test result)
{
	const struct host *host = ctx;

	router_ack_test(host->router, slot, result, host_now());
}

static void
on_station_gone(void *ctx, unsigned slot, const struct mac_addr *mac)
{
	const struct host *host = ctx;

	router_station_gone(host->router, slot, mac, host_now());
}

struct wifi_listener
input_wifi_listener(struct host *host)
{
	return (struct wifi_listener){ host, on_ack_test, on_station_gone };
}

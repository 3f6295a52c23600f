/*
 * What the machine tells the router.
 *
 * Waking up costs far more than what the router does with a sample. So routine samples wait in a
 * socket of their own, which is read first whenever the daemon wakes, and at the router's request.
 */
#include <errno.h>
#include <event2/event.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "linux/internal.h"
#include "wire/ip.h"

/* No input is read for longer than this while others wait. */
#define READS_PER_TURN 64
#define READS_PER_DRAIN 2048 /* which empty a full socket */
#define ROUTINE_BATCH 64     /* a fraction of what the smallest buffer holds */
#define STALL_MIN (POLL_PERIOD + MSEC(200))

/* The poll timer keeps the daemon from sleeping for long, so a longer pause was a stall. */
static usec
input_time(struct host *host)
{
	usec now = host_now();

	if (now - host->awake_at > STALL_MIN && host->awake_at != 0)
		host->stall += now - host->awake_at;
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

/* One read of either socket of samples. */
struct batch {
	struct host *host;
	usec now;
	usec age_max;   /* zero unless they were left to wait */
	usec wall_time; /* if they were */
	usec age;       /* of the last sample, which serves for one that has no time of its own */
	unsigned count;
};

static void
take_sample(void *arg, const struct sample *sample)
{
	struct batch *b = arg;
	struct host *host = b->host;
	const struct mac_addr *from;
	unsigned slot;

	b->count++;
	if (host->router == NULL || host->stall > 0)
		return;
	if (sample->out_ifindex != 0) {
		dependants_sample(host, sample);
		return;
	}
	if (!sample->arriving)
		marks_note(host, sample);
	if (sample->unrouted)
		return;
	host->counter[HOST_SAMPLES]++;
	if (!sample->arriving) {
		relay_sample(host, sample, b->now);
		router_data_out(host->router, sample->packet, sample->len, b->age, b->now);
		return;
	}
	/* The wall clock may have been set, so its word counts only within what is possible. */
	b->age =
	    sample->wall_time != 0 ? CLAMP(b->wall_time - sample->wall_time, 0, b->age_max) : 0;
	if ((slot = ifaces_slot(host, sample->ifindex)) == IFACES_MAX)
		return;
	relay_sample(host, sample, b->now - b->age);
	from = host->iface[slot].dev.raw_ip ? &host->iface[slot].tunnel.far_mac : &sample->from;
	router_data_in(host->router, slot, from, sample->packet, sample->len, b->age, b->now);
}

static void
read_samples(struct host *host, unsigned limit)
{
	struct batch b = { .host = host, .now = input_time(host) };

	host->counter[HOST_SAMPLE_OVERFLOWS] +=
	    !samples_read(&host->samples, limit, take_sample, &b);
}

static void
read_routine_samples(struct host *host, unsigned limit)
{
	struct batch b = { .host = host, .now = input_time(host) };
	usec elapsed = b.now - host->routine.read_at, earlier;
	struct timespec wall;

	if (host->routine.waiting && clock_gettime(CLOCK_REALTIME, &wall) == 0) {
		b.wall_time = SEC(wall.tv_sec) + wall.tv_nsec / 1000;
		b.age = b.age_max = elapsed;
	}
	host->counter[HOST_SAMPLE_OVERFLOWS] +=
	    !samples_read(&host->routine_samples, limit, take_sample, &b);
	/* The mean over about the last ROUTINE_BATCH. */
	earlier = host->routine.gap * (ROUTINE_BATCH - LESSER(b.count, ROUTINE_BATCH));
	host->routine.gap = LESSER((earlier + elapsed) / GREATER(b.count, ROUTINE_BATCH),
	                           SAMPLE_WAIT_MAX / ROUTINE_BATCH);
	host->routine.read_at = b.now;
}

static void
read_tun(struct host *host, unsigned limit)
{
	uint8_t packet[TUN_MTU_MAX];
	struct ip_header ip;
	ssize_t len = 0;

	while (limit-- > 0 && (len = read(host->tun_fd, packet, sizeof(packet))) >= 0) {
		usec now = input_time(host);

		if (host->router == NULL || !ip_header_read(packet, (size_t)len, &ip))
			continue;
		if (ip_is_multicast(&ip.destination) ||
		    ip_is_broadcast(&ip.destination, &host->mesh)) {
			router_multicast(host->router, packet, (size_t)len, host->stall, now);
		} else if (ip_routable(&ip.destination)) {
			relay_unrouted(host, &ip);
			router_unrouted(host->router, packet, (size_t)len, host->stall, now);
		}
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

	if (n->object.key.kind != OBJECT_NEIGHBOR)
		host->relay.rules_checked = false;
	if (n->object.key.kind == OBJECT_ADDRESS || desired_affected_by(&host->desired, n) ||
	    others_outdated_by(host, n) || announce_affected_by(host, n) ||
	    uplinks_affected_by(host, n))
		reconcile_soon(host);
}

static void
take_kernel_message(void *arg, struct nlmsghdr *message)
{
	struct host *host = arg;

	if (message->nlmsg_pid == host->requests.port || netdev_message_is_partial(message) ||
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
	wifi_read(&host->wifi, limit);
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
	if (!host->routine.waiting || host->stall > 0)
		read_routine_samples(host, READS_PER_DRAIN);
	read_samples(host, READS_PER_DRAIN);
	read_control(host, READS_PER_DRAIN);
	read_echoes(host, READS_PER_DRAIN);
	if (host->stall > 0) {
		read_tun(host, READS_PER_DRAIN);
		host->counter[HOST_STALLS]++;
		host->stall = 0;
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

/* Returns when the routine samples are next to be read, unless the poll timer will do. */
static usec
plan_routine_samples(struct host *host)
{
	struct event *input = host->input[INPUT_ROUTINE_SAMPLES];
	usec due = router_samples_due(host->router), full = host->routine.gap * ROUTINE_BATCH;
	bool wait = due > host_now();

	if (wait != host->routine.waiting &&
	    (wait ? event_del(input) : event_add(input, NULL)) == 0)
		host->routine.waiting = wait;
	if (!wait)
		return NEVER;
	return full < POLL_PERIOD ? LESSER(due, host->routine.read_at + GREATER(full, MSEC(1)))
	                          : due;
}

void
host_router_called(struct host *host)
{
	usec deadline = NEVER;

	if (host->router != NULL) {
		catch_report_samples(host);
		deadline = plan_routine_samples(host);
		deadline = LESSER(deadline, router_deadline(host->router));
	}
	if (deadline != host->deadline)
		set_deadline(host, deadline);
}

void
inputs_begin_turn(struct host *host)
{
	if (host->routine.waiting)
		read_routine_samples(host, READS_PER_DRAIN);
}

/* Doing what is due now is cheaper than waking up again for it. */
void
inputs_end_turn(struct host *host)
{
	usec now = input_time(host);

	if (host->stall > 0 || (host->router != NULL && router_deadline(host->router) <= now))
		catch_up(host, now);
	reconcile_poll_early(host);
	host_router_called(host);
}

static void
on_readable(evutil_socket_t fd, short what, void *arg)
{
	static void (*const readers[HOST_INPUTS])(struct host *, unsigned limit) = {
		[INPUT_CONTROL] = read_control,
		[INPUT_SAMPLES] = read_samples,
		[INPUT_TUN] = read_tun,
		[INPUT_KERNEL] = read_notifications,
		[INPUT_WIFI] = read_wifi,
		[INPUT_DEADLINE] = read_deadline,
		[INPUT_ECHO] = read_echoes,
		[INPUT_ROUTINE_SAMPLES] = read_routine_samples,
		[INPUT_WIFI_WORKER] = read_wifi,
		[INPUT_UPLINK_CHECK] = uplink_checks_read,
		[INPUT_UPLINK_CHECK6] = uplink_checks_read,
	};
	struct host *host = arg;

	(void)what;
	inputs_begin_turn(host);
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

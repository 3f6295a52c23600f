/* One pass brings the machine from any state to the one that it should have. */
#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "linux/internal.h"

#define HOLDOFF_MIN MSEC(150) /* between two passes */
#define HOLDOFF_MAX MSEC(600)
#define HOLDOFF_PER_WORK 10 /* on a machine with huge tables a pass is long, and must be rarer */
#define BACKOFF_MIN MSEC(100)
#define BACKOFF_MAX SEC(8)
#define ADOPTION_TIME SEC(3) /* for the router to learn which old routes it still needs */
#define TUN_MTU_PRESET 1500

static void
report_repairs(struct host *host)
{
	char more[32] = "";

	if (host->repairs.count == 0)
		return;
	if (host->repairs.count > 1)
		snprintf(more, sizeof(more), " and %u more", host->repairs.count - 1);
	host_log(host, EVENT_WARNING, "repaired",
	         "put back %s%s, which another program removed or changed", host->repairs.first,
	         more);
	host->counter[HOST_REPAIRS] += host->repairs.count;
	host->repairs.count = 0;
}

static void
enforce_sysctls(struct host *host)
{
	struct sysctl_name name = { "" };
	unsigned count = sysctls_enforce(&host->sysctls, &name);

	host_repaired(host, count, "the sysctl net/", name.s);
}

static bool
check_sysctls(struct host *host, struct host_failure *failure)
{
	struct sysctls *s = &host->sysctls;
	int error = s->error;

	s->error = 0;
	if (error == 0)
		return true;
	return host_fail(failure, "cannot set /proc/sys/net/%s: %s; mount /proc/sys writable",
	                 s->culprit.s, strerror(-error));
}

/* Routing needs neither file, so a full disk only keeps them from being written until later. */
static void
keep_files(struct host *host)
{
	int error = sysctls_flush(&host->sysctls);

	if (error != 0)
		trouble_raise(
		    host, TROUBLE_UNDO, DISK_CURE,
		    "cannot write %s: %s; after a crash or a restart, traild could not put "
		    "the sysctls back",
		    host->sysctls.undo_path, strerror(-error));
	else
		trouble_clear(host, TROUBLE_UNDO);
	if (host->trouble[TROUBLE_ADDRESS].cure != NULL)
		address_keep(host);
}

static unsigned
tun_mtu(const struct host *host)
{
	unsigned mtu = UINT32_MAX;

	for (size_t i = 0; i < IFACES_MAX; i++) {
		const struct netdev *dev = &host->iface[i].dev;

		if (netdev_can_mesh(dev) && dev->mtu >= IPV6_MTU_MIN)
			mtu = LESSER(mtu, dev->mtu);
	}
	return mtu == UINT32_MAX ? TUN_MTU_PRESET : LESSER(mtu, TUN_MTU_MAX);
}

static int
remake_tun(struct host *host)
{
	input_watch(host, INPUT_TUN, -1);
	if (host->tun_fd >= 0) {
		close(host->tun_fd);
		host_repaired(host, 1, "the device ", TUN_NAME);
	}
	if (host->tun.ifindex != 0)
		sysctls_release(&host->sysctls, host->tun.ifindex);
	host->tun = (struct netdev){ 0 };
	host->tun_fd = tun_open();
	if (host->tun_fd < 0)
		return host->tun_fd;
	if (!input_watch(host, INPUT_TUN, host->tun_fd))
		return -ENOMEM;
	return netdev_get(&host->requests, TUN_NAME, &host->tun);
}

static bool
keep_tun(struct host *host, struct host_failure *failure)
{
	unsigned mtu = tun_mtu(host);
	struct netdev dev;
	int error = netdev_get(&host->requests, TUN_NAME, &dev);

	if (error == 0 && (dev.ifindex == 0 || host->input[INPUT_TUN] == NULL))
		error = remake_tun(host);
	else if (error == 0)
		host->tun = dev;
	if (error == 0 && (!host->tun.up || host->tun.mtu != mtu))
		error = netdev_bring_up(&host->requests, host->tun.ifindex, mtu, TUN_QUEUE);
	return error == 0 ||
	       host_fail(failure, "cannot set up the device " TUN_NAME ": %s", strerror(-error));
}

int
reconcile_ruleset(struct host *host)
{
	struct ruleset_plan plan = {
		.mesh = host->mesh,
		.mesh6 = host->settings.router.ipv6_prefix,
		.spray_own = host->policy.spray_own,
		.spray_transit = host->policy.spray_transit,
		.watch_others = { dependants_sought(host, false), dependants_sought(host, true) },
	};
	unsigned lacked = host->ruleset.lacks, news;
	int error;

	for (size_t i = 0; i < IFACES_MAX; i++) {
		const struct iface *iface = &host->iface[i];
		const char *name = iface->dev.ifindex != 0 ? iface->dev.name : iface->wanted.name;

		memcpy(plan.iface[i], name, strnlen(name, IFACE_NAME_SIZE - 1));
	}
	tunnels_plan_rules(host, &plan.tunnels);
	groups_plan_rules(host, &plan.groups);
	error = ruleset_apply(&host->ruleset, &plan);
	news = host->ruleset.lacks & ~lacked;
	if (news & RULESET_LIMIT)
		host_log(host, EVENT_INFO, "kernel_lacks",
		         "the kernel has no nft_limit: heavy traffic will cost more CPU time");
	if (news & RULESET_NOTRACK)
		host_log(
		    host, EVENT_INFO, "kernel_lacks",
		    "the kernel has no nft_ct: NAT here may spoil a flow's first packet, and a "
		    "firewall may take relayed packets for invalid");
	if (news & RULESET_NUMGEN)
		host_log(host, EVENT_WARNING, "kernel_lacks",
		         "the kernel has no nft_numgen: spreading flows, not packets");
	return error;
}

/*
 * Routes need their source address, so the TUN device has it while no interface is ready. IPv6
 * may prefer it to an uplink's own address on the same interface, unless it is deprecated there.
 */
static void
plan_address(struct host *host, bool v6)
{
	const struct ip_addr addr = host_node_address(host, host->address, v6);
	const struct foreign_route *uplink = v6 ? others_uplink(host, v6) : NULL;
	const struct ip_prefix address = prefix_of_host(&addr);
	const struct ip_addr broadcast = prefix_broadcast(&host->mesh);
	bool placed = false;

	desired_set_source(&host->desired, &addr);
	for (size_t i = 0; i < IFACES_MAX; i++) {
		struct kernel_object object = object_address(host->iface[i].dev.ifindex, &address);

		if (!host->iface[i].ready)
			continue;
		object.deprecated = uplink != NULL && uplink->ifindex == object.key.ifindex;
		if (!v6 && !host->settings.router.multicast.off)
			object.broadcast = ip_low32(&broadcast);
		desired_plan_add(&host->desired, object);
		placed = true;
	}
	if (!placed && host->tun.ifindex != 0)
		desired_plan_add(&host->desired, object_address(host->tun.ifindex, &address));
}

/* Returns whether all is in place. */
static bool
audit_kernel(struct host *host)
{
	struct audit audit;

	desired_plan_begin(&host->desired);
	for (const struct iface *iface = host->iface; iface < host->iface + IFACES_MAX; iface++) {
		if (iface->gave_link_local)
			desired_plan_add(&host->desired, iface_link_local(iface));
	}
	endpoints_plan(host);
	uplink_checks_plan(host);
	if (host->address != NODE_NONE) {
		for (int v6 = 0; v6 <= host_has_ipv6(host); v6++)
			plan_address(host, v6);
		fib_plan(host);
		rules_plan(host);
		groups_plan_routes(host);
	}
	audit = desired_audit(&host->desired);
	if (!host->losses_expected)
		host_repaired(host, audit.restored, "", audit.first_restored.s);
	host->losses_expected = false;
	return !audit.unfinished;
}

void
reconcile_kernel(struct host *host)
{
	forwarding_enable(host);
	reconcile_ruleset(host);
	audit_kernel(host);
	/* The full pass reports and retries whatever went wrong here. */
	reconcile_soon(host);
}

/* Tells the router of new settings, and of an uplink or a route that has come or gone. */
static void
update_router(struct host *host)
{
	if (announce_update(host) || host->settings_changed) {
		const struct router_config config = host_router_config(host);

		router_reconfigure(host->router, &config, host_now());
	}
	host->settings_changed = false;
}

/* After a failed allocation the desired state may lack a route, which only the router still has. */
static bool
may_have_forgotten(const struct host *host)
{
	return host->router != NULL &&
	       host->restated_failures != host->counter[HOST_ALLOCATION_FAILURES];
}

static bool
pass(struct host *host, struct host_failure *failure, bool *complete)
{
	bool ok = true, caught;
	int error;

	enforce_sysctls(host);
	error = ifaces_scan(host);
	if (error == 0)
		error = announce_scan(host);
	if (error == 0)
		error = uplinks_scan(host);
	/* A dump that a change has interrupted is no fault. */
	*complete = error == 0;
	if (error != 0 && error != -EINTR)
		ok = host_fail(failure, "cannot read the kernel's tables: %s", strerror(-error));
	ok &= keep_tun(host, failure);
	caught = catch_reconcile(host);
	caught &= uplink_checks_reconcile(host);
	forwarding_enable(host);
	dependants_scan(host);
	ok &= check_sysctls(host, failure);
	keep_files(host);
	if (host->router != NULL) {
		host_check_address(host);
		update_router(host);
	} else if (ok && error == 0) {
		ok = host_start_router(host, failure);
		/* The mesh's prefix is known only now. */
		*complete = host->router == NULL || others_read(host) == 0;
	}
	others_check_overlap(host);
	groups_scan(host);
	shapers_reconcile(host);
	error = reconcile_ruleset(host);
	if (error == 0)
		nat_reconcile(host);
	/* The ruleset guards the overlay's port. */
	if (error == 0 && *complete)
		caught &= overlay_reconcile(host);
	if (error == 0)
		error = pins_reconcile(host);
	if (error == 0)
		error = fib_map_prefixes(host);
	if (error != 0)
		ok = host_fail(failure, "cannot change the nftables table: %s", strerror(-error));
	/* An audit after a failed scan would remove the address that adopted routes need. */
	*complete = *complete && audit_kernel(host) && caught;
	if (may_have_forgotten(host)) {
		host->restated_failures = host->counter[HOST_ALLOCATION_FAILURES];
		router_restate(host->router);
	}
	if (host->router != NULL)
		ifaces_offer(host);
	uplink_checks_poll(host);
	host->relay.rules_checked = false;
	return ok;
}

bool
reconcile(struct host *host, struct host_failure *failure)
{
	usec start = host_now(), end;
	bool complete, ok;

	evtimer_del(host->reconcile_timer);
	host->reconcile_at = NEVER;
	host->desired.adopting &= start < host->adopt_until;
	ok = pass(host, failure, &complete);
	report_repairs(host);
	host_router_called(host);

	end = host_now();
	host->holdoff_until =
	    end + CLAMP((end - start) * HOLDOFF_PER_WORK, HOLDOFF_MIN, HOLDOFF_MAX);
	host->backoff = ok && complete ? 0 : CLAMP(host->backoff * 2, BACKOFF_MIN, BACKOFF_MAX);
	if (host->backoff != 0)
		reconcile_in(host, host->backoff);
	if (host->desired.adopting)
		reconcile_in(host, GREATER(host->adopt_until - end, 0));
	return ok;
}

void
reconcile_now(struct host *host)
{
	struct host_failure failure = { 0 };
	bool ok = reconcile(host, &failure);

	if (!ok && !host->failing)
		host_log(host, EVENT_WARNING, "host_trouble", "%s", failure.text);
	host->failing = !ok;
}

static void
on_reconcile_timer(evutil_socket_t fd, short what, void *host)
{
	(void)fd;
	(void)what;
	reconcile_now(host);
}

static void
poll_sysctls(struct host *host)
{
	const struct timeval period = timeval_of(POLL_PERIOD);

	host->polled_at = host_now();
	evtimer_add(host->poll_timer, &period);
	enforce_sysctls(host);
	radios_poll(host);
	peers_poll(host);
	uplink_checks_poll(host);
	keep_files(host);
	relay_review(host);
	if (host->repairs.count > 0 || may_have_forgotten(host))
		reconcile_soon(host);
}

void
reconcile_poll_early(struct host *host)
{
	if (host_now() - host->polled_at >= POLL_PERIOD * 3 / 4)
		poll_sysctls(host);
}

static void
on_poll_timer(evutil_socket_t fd, short what, void *host)
{
	(void)fd;
	(void)what;
	inputs_begin_turn(host);
	poll_sysctls(host);
	inputs_end_turn(host);
}

static void
on_refusal(void *ctx, const struct kernel_object *object, int error, bool news)
{
	struct host *host = ctx;
	/* The object's interface has just gone, and the next pass will find that out. */
	bool expected = error == -ENODEV || error == -ENETDOWN || host->withdrawing;

	host->counter[error == -ENOMEM ? HOST_ALLOCATION_FAILURES : HOST_KERNEL_REFUSALS]++;
	if (news && !expected)
		host_log(host, EVENT_WARNING, "kernel_refused",
		         "the kernel refuses %s: %s; will keep trying", object_text(object).s,
		         error == -ENOMEM ? strerror(ENOMEM) : host->requests.reason);
	if (host->backoff == 0)
		reconcile_soon(host);
}

bool
reconcile_init(struct host *host)
{
	const struct timeval period = timeval_of(POLL_PERIOD);

	host->desired = (struct desired_state){
		.nl = &host->requests,
		.refused = on_refusal,
		.ctx = host,
		.adopting = engine_info(host->settings.router.engine)->boot_silence == 0,
	};
	host->adopt_until = host_now() + ADOPTION_TIME;
	host->reconcile_at = NEVER;
	host->reconcile_timer = evtimer_new(host->loop, on_reconcile_timer, host);
	host->poll_timer = event_new(host->loop, -1, EV_PERSIST, on_poll_timer, host);
	return host->reconcile_timer != NULL && host->poll_timer != NULL &&
	       evtimer_add(host->poll_timer, &period) == 0;
}

/* Pings the addresses of uplink_check by the uplink, to see whether that leads anywhere. */
#include "linux/internal.h"

#define CHECK_PERIOD SEC(2) /* while all is well; otherwise a ping goes at each poll */
#define DOWN_TIME SEC(5)
#define DOWN_PINGS 5   /* and so many, in case the daemon was held up */
#define RETURN_PINGS 3 /* so many answers bring it back, and so many losses in a row undo them */

bool
uplink_checks_reconcile(struct host *host)
{
	bool done = true;

	for (int v6 = 0; v6 <= 1; v6++) {
		struct uplink *uplink = &host->uplink[v6];
		enum host_input input = v6 ? INPUT_UPLINK_CHECK6 : INPUT_UPLINK_CHECK;

		if (uplink_is_checked(host, v6) == uplink->pinger.open)
			continue;
		input_watch(host, input, -1);
		pinger_close(&uplink->pinger);
		uplink->check = CHECK_WAITING;
		uplink->asked = LONG_AGO;
		uplink->unanswered = 0;
		if (uplink_is_checked(host, v6) &&
		    (pinger_open(&uplink->pinger, v6 ? AF_INET6 : AF_INET, MARK_UPLINK_CHECK) !=
		         0 ||
		     !input_watch(host, input, uplink->pinger.fd))) {
			pinger_close(&uplink->pinger);
			done = false;
		}
	}
	return done;
}

/* The pings are bound to the uplink's device. That is not enough if the mesh uses it too. */
void
uplink_checks_plan(struct host *host)
{
	for (int v6 = 0; v6 <= 1 && !host->no_rules; v6++) {
		const struct uplink *uplink = &host->uplink[v6];
		const struct foreign_route *way = &uplink->route;
		struct kernel_object copy = object_route(TABLE_UPLINK, &way->prefix, METRIC_NODE);

		if (!uplink->pinger.open || (uplink->table == RT_TABLE_MAIN &&
		                             host_find_slot(host, way->ifindex) == IFACES_MAX))
			continue;
		route_add_hop(&copy.route, way->ifindex, &way->via);
		copy.route.source = way->source;
		copy.route.keeps_source = true;
		desired_plan_add(&host->desired, copy);
		desired_plan_add(&host->desired,
		                 object_rule(v6 ? AF_INET6 : AF_INET, RULE_UPLINK, TABLE_UPLINK,
		                             (struct rule_attrs){ .mark = MARK_UPLINK_CHECK,
		                                                  .mask = UINT32_MAX }));
	}
}

static void
set_state(struct host *host, struct uplink *uplink, enum check_state state)
{
	if (state == CHECK_DOWN)
		host_log(host, EVENT_WARNING, "uplink_dead",
		         "no address of uplink_check answers by %s",
		         netdev_name(uplink->route.ifindex).s);
	uplink->check = state;
	reconcile_soon(host);
}

static void
ask(struct host *host, struct uplink *uplink, bool v6)
{
	usec now = host_now();
	bool well = uplink->check == CHECK_UP && uplink->unanswered == 0;

	if (now - uplink->asked < (well ? CHECK_PERIOD : POLL_PERIOD / 2))
		return;
	if (uplink->check != CHECK_DOWN && uplink->unanswered >= DOWN_PINGS &&
	    now - uplink->silent_since >= DOWN_TIME)
		set_state(host, uplink, CHECK_DOWN);
	if (uplink->unanswered >= RETURN_PINGS)
		uplink->answers = 0;
	if (uplink->unanswered++ == 0)
		uplink->silent_since = now;
	uplink->asked = now;
	uplink->seq++;
	for (size_t i = 0; i < host->settings.uplink_check_count; i++) {
		const struct ip_addr *to = &host->settings.uplink_check[i];

		if (ip_is_v4(to) != v6) /* one that cannot be sent counts as lost */
			pinger_send(&uplink->pinger, uplink->route.ifindex, to, uplink->seq);
	}
}

void
uplink_checks_poll(struct host *host)
{
	for (int v6 = 0; v6 <= 1; v6++) {
		if (host->uplink[v6].pinger.open)
			ask(host, &host->uplink[v6], v6);
	}
}

static void
take_reply(struct host *host, struct uplink *uplink, const struct ip_addr *from)
{
	for (size_t i = 0; i < host->settings.uplink_check_count && uplink->unanswered > 0; i++) {
		if (!ip_equal(from, &host->settings.uplink_check[i]))
			continue;
		uplink->unanswered = 0;
		if (uplink->check == CHECK_WAITING ||
		    (uplink->check == CHECK_DOWN && ++uplink->answers >= RETURN_PINGS))
			set_state(host, uplink, CHECK_UP);
	}
}

void
uplink_checks_read(struct host *host, unsigned limit)
{
	struct ip_addr from;

	for (struct uplink *uplink = host->uplink; uplink < host->uplink + 2; uplink++) {
		for (unsigned i = 0;
		     i < limit && uplink->pinger.open && pinger_receive(&uplink->pinger, &from);
		     i++)
			take_reply(host, uplink, &from);
	}
}

/* The clock, the log and the other helpers that the host's files share. They call none of those. */
#include <event2/event.h>
#include <sodium.h>
#include <stdarg.h>
#include <string.h>
#include <time.h>
#include <utlist.h>

#include "linux/internal.h"

#define LOG_RATE ((struct rate){ SEC(5), 20 })
#define SETTLE_TIME MSEC(30) /* for the rest of a burst of changes to arrive */

usec
host_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return SEC(now.tv_sec) + now.tv_nsec / 1000;
}

/* Each kind of event has its own limit, so that a flood of one kind hides no other. */
static struct bucket *
bucket_for(struct host *host, const char *kind)
{
	struct log_limit *limit = host->log_limit;

	while (limit->kind != NULL && strcmp(limit->kind, kind) != 0 &&
	       limit < &host->log_limit[LOG_KINDS - 1])
		limit++;
	limit->kind = kind;
	return &limit->bucket;
}

void
host_log(struct host *host, enum event_level level, const char *kind, const char *format, ...)
{
	char text[400];
	const struct router_event event = { level, kind, NODE_NONE, .text = text };
	va_list args;

	if (!bucket_take(bucket_for(host, kind), LOG_RATE, host_now())) {
		host->counter[HOST_LOGS_SUPPRESSED]++;
		return;
	}
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	for (char *c = text; *c != '\0'; c++) {
		if (*c < ' ' || *c > '~')
			*c = '?';
	}
	host->observer.event(host->observer.ctx, &event);
}

bool
host_fail(struct host_failure *failure, const char *format, ...)
{
	va_list args;

	if (failure->text[0] != '\0')
		return false;
	va_start(args, format);
	vsnprintf(failure->text, sizeof(failure->text), format, args);
	va_end(args);
	return false;
}

int
host_announced_len(const struct host *host, const struct ip_addr *to)
{
	const struct announced_route *kept;
	int len = -1;

	LL_FOREACH (host->announced_routes, kept) {
		const struct ip_prefix *prefix = &kept->route.destination;

		if (prefix->len > len && prefix_contains(prefix, to) &&
		    foreign_conflict(&host->foreign, prefix) == NULL)
			len = prefix->len;
	}
	return len;
}

struct router_config
host_router_config(const struct host *host)
{
	struct router_config config = host->settings.router;

	config.announce = host->announced;
	return config;
}

bool
announce_list_has(const struct announce_list *list, const struct ip_prefix *prefix)
{
	for (size_t i = 0; i < list->count; i++) {
		if (prefix_equal(&list->item[i].prefix, prefix))
			return true;
	}
	return false;
}

bool
announce_list_has_default(const struct announce_list *list, bool v6)
{
	const struct ip_prefix all = family_default(v6 ? AF_INET6 : AF_INET);

	return announce_list_has(list, &all);
}

struct mac_addr
mac_random(void)
{
	struct mac_addr mac;

	randombytes_buf(&mac, sizeof(mac));
	mac.bytes[0] = (mac.bytes[0] & 0xfc) | 0x02;
	return mac;
}

struct timeval
timeval_of(usec span)
{
	return (struct timeval){ (time_t)(span / SEC(1)), (suseconds_t)(span % SEC(1)) };
}

void
reconcile_in(struct host *host, usec delay)
{
	usec now = host_now(), at = GREATER(now + delay, host->holdoff_until);
	struct timeval wait = timeval_of(at - now);

	if (at < host->reconcile_at && evtimer_add(host->reconcile_timer, &wait) == 0)
		host->reconcile_at = at;
}

void
reconcile_soon(struct host *host)
{
	reconcile_in(host, SETTLE_TIME);
}

void
host_repaired(struct host *host, unsigned count, const char *what, const char *name)
{
	if (count > 0 && host->repairs.count == 0)
		snprintf(host->repairs.first, sizeof(host->repairs.first), "%s%s", what, name);
	host->repairs.count += count;
}

unsigned
host_find_slot(const struct host *host, uint32_t ifindex)
{
	unsigned slot = 0;

	while (slot < IFACES_MAX && (ifindex == 0 || host->iface[slot].dev.ifindex != ifindex))
		slot++;
	return slot;
}

struct ip_addr
host_node_address(const struct host *host, node_id node, bool v6)
{
	struct ip_addr v4 = ip_from_v4(node), addr = host_mesh(host, true)->addr;

	memcpy(addr.bytes + sizeof(addr) - sizeof(node), ip_wire(&v4), sizeof(node));
	return v6 ? addr : v4;
}

bool
catches_on(const struct host *host, unsigned slot)
{
	const struct catcher *catcher = &host->catching.on[slot];

	return host->iface[slot].ready && catcher->target != 0 &&
	       catcher->ifindex == host->iface[slot].dev.ifindex;
}

unsigned
catch_first_slot(const struct host *host)
{
	unsigned slot = 0;

	while (slot < IFACES_MAX && !catches_on(host, slot))
		slot++;
	return slot;
}

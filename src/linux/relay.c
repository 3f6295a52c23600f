/*
 * Notices when the machine does not pass on what it gets to relay, and tells the router.
 *
 * The samples show such data arrive, and none of it leave. The kernel then says whether its routing
 * is to blame; if not, the firewall is. Once the data has taken another way, nothing shows that a
 * firewall has been cured. So the node offers itself again when any of its rules have changed, but
 * ever more rarely.
 */
#include <errno.h>

#include "linux/internal.h"
#include "wire/ip.h"

#define LOSSES_MIN 3        /* samples that arrive, with none leaving, */
#define LOSS_TIME MSEC(500) /* over at least so long, */
#define LOSS_MEMORY SEC(5)  /* and without such a pause */
#define BACKOFF_MIN SEC(2)
#define BACKOFF_MAX SEC(600) /* a block ends by then, since iptables-legacy tells of no change */

#define FIREWALL_CURE                                                                              \
	"let the firewall forward between mesh interfaces; beside Docker, add such a rule to the " \
	"chain DOCKER-USER"
#define ANNOUNCED_CURE                                                                             \
	"exempt them from that program's rule, as with \"ip rule add pref 100 iif INTERFACE "      \
	"lookup main suppress_prefixlength 0\", with any routing_table in place of main, and "     \
	"except on a gateway \"ip rule add pref 101 iif INTERFACE lookup 87248\""
_Static_assert(TABLE_LAST_RESORT == 87248, "the cure names the table");

/* Firewalls and VPNs mostly treat the families apart, and the mesh apart from the outside. */
static struct traffic *
traffic_to(struct host *host, const struct ip_addr *to)
{
	return &host->relay.traffic[2 * !ip_is_v4(to) + host_in_mesh(host, to)];
}

static bool
is_to_be_relayed(const struct host *host, const struct ip_header *ip)
{
	const struct ip_addr *to = &ip->destination;

	if (ip->hop_limit <= 1 || !ip_routable(&ip->source))
		return false;
	if (host_in_mesh(host, to))
		return ip_low32(to) != host->address;
	for (size_t i = 0; i < host->announced.count; i++) {
		if (prefix_contains(&host->announced.item[i].prefix, to))
			return false;
	}
	return fib_has_prefix_for(host, to);
}

static void
arrived(struct host *host, const struct ip_header *ip, uint32_t iif, usec when)
{
	struct traffic *t = traffic_to(host, &ip->destination);

	if (t->blocked || !is_to_be_relayed(host, ip))
		return;
	if (t->losses == 0 || when - t->last_loss > LOSS_MEMORY) {
		t->losses = 0;
		t->first_loss = when;
	}
	t->losses++;
	t->last_loss = when;
	t->witness = (struct route_question){ ip->destination, ip->source, iif };
	t->witness_len = ip->total_len;
}

void
relay_sample(struct host *host, const struct sample *sample, usec when)
{
	struct ip_header ip;

	if (host_find_slot(host, sample->ifindex) == IFACES_MAX ||
	    !ip_header_read(sample->packet, sample->len, &ip))
		return;
	if (sample->arriving) {
		arrived(host, &ip, sample->ifindex, when);
	} else {
		traffic_to(host, &ip.destination)->losses = 0;
		traffic_to(host, &ip.destination)->passed = true;
	}
}

void
relay_unrouted(struct host *host, const struct ip_header *ip)
{
	if (!host_in_mesh(host, &ip->source) || ip_low32(&ip->source) != host->address)
		traffic_to(host, &ip->destination)->losses = 0;
}

/* Who keeps the witness from going on, given that something does. */
static enum obstacle
find_obstacle(struct host *host, const struct traffic *t, struct route_answer *answer)
{
	int error = route_lookup(&host->requests, &t->witness, answer);
	struct first_hop hop;

	/* The sender may only be deaf to "packet too big". */
	if (!t->blocked && fib_first_hop(host, &t->witness.to, &hop) && t->witness_len > hop.mtu)
		return OBSTACLE_NONE;
	if (error != 0)
		return error == -ENOMEM || error == -ENODEV ? OBSTACLE_NONE : OBSTACLE_ROUTING;
	if (answer->type != RTN_UNICAST)
		return OBSTACLE_NONE;
	if (host_find_slot(host, answer->ifindex) < IFACES_MAX ||
	    answer->ifindex == host->tun.ifindex)
		return OBSTACLE_FIREWALL;
	/* The node may have a network of its own within an announced prefix. */
	return host_in_mesh(host, &t->witness.to) || others_own_table(host, answer->table)
	           ? OBSTACLE_ROUTING
	           : OBSTACLE_NONE;
}

static void
report(struct host *host, const struct traffic *t)
{
	const bool to_node = host_in_mesh(host, &t->witness.to);
	const char *cure = FIREWALL_CURE;
	char cause[64] = "its firewall drops them";

	if (t->blocked == OBSTACLE_ROUTING) {
		cure = to_node ? POLICY_RULE_CURE : ANNOUNCED_CURE;
		if (!others_own_table(host, t->way.table))
			cure = "remove that route";
		if (t->way.ifindex == 0)
			snprintf(cause, sizeof(cause), "a rule or a route refuses them");
		else
			snprintf(cause, sizeof(cause), "table %u sends them out of %s",
			         t->way.table, netdev_name(t->way.ifindex).s);
	}
	trouble_raise(
	    host, TROUBLE_RELAY, cure,
	    "this node gets IPv%d packets to relay to %s, but %s, so other nodes avoid it",
	    ip_is_v4(&t->witness.to) ? 4 : 6, to_node ? "other nodes" : "announced networks",
	    cause);
}

static void
judge(struct host *host, struct traffic *t, usec now)
{
	if (t->losses < LOSSES_MIN || t->last_loss - t->first_loss < LOSS_TIME ||
	    now < t->trusted_until)
		return;
	t->losses = 0;
	t->blocked = find_obstacle(host, t, &t->way);
	if (!t->blocked)
		return;
	if (now - t->blocked_at > 2 * BACKOFF_MAX)
		t->backoff = 0;
	t->backoff = CLAMP(2 * t->backoff, BACKOFF_MIN, BACKOFF_MAX);
	t->blocked_at = now;
	t->generation = ruleset_generation(&host->ruleset);
	t->suspect = true;
}

static bool
may_be_cured(struct host *host, const struct traffic *t, usec now)
{
	struct route_answer answer;

	if (now - t->blocked_at >= BACKOFF_MAX)
		return true;
	if (t->blocked == OBSTACLE_ROUTING)
		return find_obstacle(host, t, &answer) != OBSTACLE_ROUTING;
	return now - t->blocked_at >= t->backoff &&
	       ruleset_generation(&host->ruleset) != t->generation;
}

static void
review(struct host *host, struct traffic *t, usec now)
{
	/* A firewall that lets some data through must not make routes flap. */
	if (t->passed && t->blocked)
		t->trusted_until = now + t->backoff;
	if (t->passed)
		t->suspect = false;
	if (!t->blocked)
		judge(host, t, now);
	else if (t->passed || may_be_cured(host, t, now))
		t->blocked = OBSTACLE_NONE;
	t->passed = false;
}

void
relay_review(struct host *host)
{
	struct relay *relay = &host->relay;
	const struct traffic *blocked = NULL;
	bool suspect = false;
	usec now = host_now();

	if (host->router == NULL)
		return;
	if (!relay->rules_checked)
		relay->diverted = others_divert_mesh(host);
	relay->rules_checked = true;
	for (struct traffic *t = relay->traffic; t < relay->traffic + TRAFFIC_KINDS; t++) {
		/* Samples that were lost, or a cause that is known, explain what is missing. */
		if (relay->diverted || relay->overflows != host->counter[HOST_SAMPLE_OVERFLOWS])
			t->losses = 0;
		review(host, t, now);
		suspect |= t->suspect;
		if (t->blocked)
			blocked = t;
	}
	relay->overflows = host->counter[HOST_SAMPLE_OVERFLOWS];
	if (blocked != NULL)
		report(host, blocked);
	else if (suspect)
		trouble_suspend(host, TROUBLE_RELAY);
	else
		trouble_clear(host, TROUBLE_RELAY);
	router_set_blocked(host->router, blocked != NULL || relay->diverted, now);
}

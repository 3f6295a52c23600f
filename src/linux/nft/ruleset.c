/*
 * A packet is sampled if its key is not in a set, where the key then stays for SAMPLE_PERIOD. In a
 * key, a node's address stands for itself, and any other for its prefix's number (prefix_map.c).
 * A second set keeps the key for SAMPLE_MEMORY, and so tells a routine sample from a first one.
 */
#include <errno.h>
#include <net/ethernet.h>
#include <netinet/icmp6.h>
#include <netpacket/packet.h>
#include <string.h>

#include "linux/nft/batch.h"

#define SAMPLES_PER_SECOND 2500 /* of each kind: arriving, by pair and by destination */
#define TIMED_PER_SECOND 17     /* every packet of a flow that is slow enough to be salvaged */
#define TIMED_BURST 3
#define MARKS_PER_SECOND 200
#define MARKS_BURST 64
#define HEADER_BYTES_MAX 60
#define MTU_STEP 20
#define MSS_HEADERS6 60                 /* by which the kernel's "rt mtu" is less than the MTU */
#define HEARD_KEY_WORDS (1 + MAC_WORDS) /* an interface and a sender, before the destination */

/* A rule has no branches, so there is one for each form that a key can have. */
enum key_form {
	TO_PREFIX = 1,
	FROM_PREFIX = 2,
	FROM_ANY = 4,   /* the destination stands in for the source */
	ARRIVING = 8,   /* the previous hop does */
	BY_TUNNEL = 16, /* and has no MAC address */
};

struct sampler {
	struct nft *n;
	const struct nft_family *f;
	const struct ip_prefix *mesh;
	bool limited;
	bool tunnels; /* some interface has no MAC addresses */
};

static const struct nft_family *const ipv4 = &nft_families[0], *const ipv6 = &nft_families[1];
static const uint8_t zeros[16];

/* Starts a rule for the packets whose key has this form, and loads the key. Returns its set. */
static const char *
key_rule(const struct sampler *s, const char *chain, unsigned form)
{
	const struct nft_family *f = s->f;
	unsigned last = form & ARRIVING ? HEARD_KEY_WORDS : 1 + f->size / 4;
	struct nft *n = s->n;

	nft_rule(n, chain, f);
	if (form & ARRIVING && s->tunnels)
		nft_came_by_ethernet(n, !(form & BY_TUNNEL));
	nft_destination(n, f, 0);
	nft_is_within(n, f, s->mesh, !(form & TO_PREFIX));
	if (!(form & (ARRIVING | FROM_ANY))) {
		nft_source(n, f, 0);
		nft_is_within(n, f, s->mesh, !(form & FROM_PREFIX));
	}
	/* From right to left, because of nft_translate(). */
	nft_destination(n, f, last);
	if (form & TO_PREFIX)
		nft_translate(n, f->prefixes, last);
	if (form & ARRIVING) {
		(form & BY_TUNNEL ? nft_source_tunnel : nft_source_mac)(n, 1);
		nft_meta(n, NFT_META_IIF, 0);
		return f->heard;
	}
	(form & FROM_ANY ? nft_destination : nft_source)(n, f, 1);
	if (form & (form & FROM_ANY ? TO_PREFIX : FROM_PREFIX))
		nft_translate(n, f->prefixes, 1);
	nft_dscp(n, f);
	return f->sent;
}

/* Leaves out multicast, broadcast and link-local IPv6, and with them all control packets. */
static void
data_rule(const struct sampler *s, const char *chain)
{
	static const uint8_t multicast4[4] = { 224 }, link_local6[16] = { 0xfe, 0x80 };

	nft_rule(s->n, chain, s->f);
	nft_destination(s->n, s->f, 0);
	nft_compare(s->n, NFT_CMP_LT, s->f == ipv4 ? multicast4 : link_local6, s->f->size);
}

static void
jump_within_limit(const struct sampler *s, const char *chain)
{
	if (s->limited)
		nft_limit(s->n, SAMPLES_PER_SECOND, SAMPLES_BURST);
	nft_jump(s->n, chain);
}

/* Most packets have a key that was sampled lately, and meet no other rules than these. */
static void
divert_unseen(const struct sampler *s, const char *hook, unsigned form, const char *chain)
{
	nft_not_in(s->n, key_rule(s, hook, form));
	nft_jump(s->n, chain);
}

static void
log_and_end(struct nft *n, uint16_t group, bool arriving)
{
	nft_log(n, group, arriving ? HEADER_BYTES_MAX : SAMPLE_BYTES_MAX);
	nft_verdict(n, arriving ? NFT_RETURN : NF_ACCEPT); /* what arrives may yet be sprayed */
}

static void
take_sample(const struct sampler *s, const char *chain, unsigned form)
{
	const char *known = form & ARRIVING ? s->f->senders : s->f->flows;

	nft_add_to(s->n, key_rule(s, chain, form));
	nft_not_in(s->n, known);
	nft_add_to(s->n, known);
	log_and_end(s->n, LOG_GROUP, form & ARRIVING);

	key_rule(s, chain, form);
	nft_add_to(s->n, known);
	if (form & ARRIVING)
		log_and_end(s->n, LOG_GROUP_ROUTINE, true);
	else
		nft_jump(s->n, "known");
}

/*
 * The kernel gives the time only of a packet that arrives, which also serves when that is relayed.
 * So any other packet is reported at once, unless one of either kind has just been sampled, whose
 * time is then near enough.
 */
static void
write_known(struct nft *n, const struct ruleset_plan *plan, bool limited)
{
	nft_chain(n, "after_pause");
	nft_rule(n, "known", NULL);
	if (limited)
		nft_limit(n, TIMED_PER_SECOND, TIMED_BURST);
	nft_jump(n, "after_pause");
	nft_rule(n, "known", NULL);
	log_and_end(n, LOG_GROUP_ROUTINE, false);

	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->iface[i][0] == '\0')
			continue;
		nft_rule(n, "after_pause", NULL);
		nft_meta_is(n, NFT_META_IIFNAME, plan->iface[i], IFACE_NAME_SIZE);
		log_and_end(n, LOG_GROUP_ROUTINE, false);
	}
	nft_rule(n, "after_pause", NULL);
	log_and_end(n, LOG_GROUP, false);
}

static void
write_sets(struct nft *n, const struct nft_family *f)
{
	uint32_t heard = NFT_TYPE_PAIR(NFT_TYPE_PAIR(NFT_TYPE_IFINDEX, NFT_TYPE_MAC), f->type);
	uint32_t sent = NFT_TYPE_PAIR(NFT_TYPE_PAIR(NFT_TYPE_DSCP, f->type), f->type);
	size_t heard_len = HEARD_KEY_WORDS * sizeof(uint32_t) + f->size;
	size_t sent_len = sizeof(uint32_t) + 2 * f->size;

	nft_set(n, f->heard, heard, heard_len, SAMPLE_PERIOD);
	nft_set(n, f->senders, heard, heard_len, SAMPLE_MEMORY);
	nft_set(n, f->sent, sent, sent_len, SAMPLE_PERIOD);
	nft_set(n, f->flows, sent, sent_len, SAMPLE_MEMORY);
	nft_range_map(n, f, f->prefixes);
}

static void
write_arriving(const struct sampler *s)
{
	static const unsigned forms[] = { 0, TO_PREFIX, BY_TUNNEL, BY_TUNNEL | TO_PREFIX };
	const uint8_t to_us = PACKET_HOST;

	data_rule(s, "arriving");
	nft_meta_is(s->n, NFT_META_PKTTYPE, &to_us, sizeof(to_us));
	jump_within_limit(s, "by_sender");
	for (size_t i = 0; i < COUNT_OF(forms) && (s->tunnels || !(forms[i] & BY_TUNNEL)); i++) {
		divert_unseen(s, "prerouting", ARRIVING | forms[i], "unheard");
		take_sample(s, "by_sender", ARRIVING | forms[i]);
	}
}

static void
unrouted_rule(struct nft *n, const char *chain, const struct nft_family *f)
{
	const struct ip_addr gateway = catch_gateway(f == ipv4 ? AF_INET : AF_INET6);

	nft_rule(n, chain, f);
	nft_next_hop(n, f == ipv4 ? NFT_RT_NEXTHOP4 : NFT_RT_NEXTHOP6);
	nft_compare(n, NFT_CMP_EQ, ip_wire(&gateway), f->size);
}

static void
end_if_unrouted(struct nft *n, const char *chain, const struct nft_family *f, int verdict)
{
	unrouted_rule(n, chain, f);
	nft_verdict(n, verdict);
}

/* Where so many pairs talk that their limit is reached, each destination still gets its samples. */
static void
write_leaving(const struct sampler *s)
{
	end_if_unrouted(s->n, "leaving", s->f, NF_ACCEPT); /* it will not leave after all */
	data_rule(s, "leaving");
	jump_within_limit(s, "by_pair");
	for (unsigned form = 0; form <= (FROM_PREFIX | TO_PREFIX); form++) {
		divert_unseen(s, "postrouting", form, "unsent");
		take_sample(s, "by_pair", form);
	}
	data_rule(s, "crowded");
	jump_within_limit(s, "by_destination");
	for (unsigned form = FROM_ANY; form <= (FROM_ANY | TO_PREFIX); form++) {
		divert_unseen(s, "leaving", form, "crowded");
		take_sample(s, "by_destination", form);
	}
}

static void
write_sampling(struct nft *n, const struct ruleset_plan *plan, unsigned lacks)
{
	static const char *const chains[] = { "known",     "unheard", "arriving",
		                              "by_sender", "unsent",  "leaving",
		                              "by_pair",   "crowded", "by_destination" };
	struct sampler s = { n, ipv4, &plan->mesh, .limited = !(lacks & RULESET_LIMIT) };

	for (size_t i = 0; i < IFACES_MAX; i++)
		s.tunnels |= plan->tunnels.raw_ip[i];
	for (size_t i = 0; i < COUNT_OF(chains); i++)
		nft_chain(n, chains[i]);
	write_known(n, plan, s.limited);
	write_arriving(&s);
	write_leaving(&s);
	if (plan->mesh6.len == 0)
		return;
	s.f = ipv6;
	s.mesh = &plan->mesh6;
	write_arriving(&s);
	write_leaving(&s);
}

/* A relay sends a packet out where it came in, and IPv6 has no switch for its redirects. */
static void
write_redirect_ban(struct nft *n, const char name[IFACE_NAME_SIZE])
{
	const uint8_t icmp = IPPROTO_ICMPV6, redirect = ND_REDIRECT;

	nft_rule(n, "output", ipv6);
	nft_meta_is(n, NFT_META_L4PROTO, &icmp, sizeof(icmp));
	nft_payload(n, NFT_PAYLOAD_TRANSPORT_HEADER, 0, sizeof(redirect), 0);
	nft_compare(n, NFT_CMP_EQ, &redirect, sizeof(redirect));
	nft_meta_is(n, NFT_META_OIFNAME, name, IFACE_NAME_SIZE);
	nft_verdict(n, NF_DROP);
}

/* A held packet that the kernel routes anew must not come back to the daemon. */
static void
write_release_guards(struct nft *n, unsigned lacks)
{
	const uint32_t mask = MARK_RELEASED_MASK, released = MARK_RELEASED_OWN,
	               exits = MARK_RELEASED_EXIT;
	const char tun[IFACE_NAME_SIZE] = TUN_NAME;

	nft_chain(n, "released");
	nft_rule(n, "output", NULL);
	nft_meta(n, NFT_META_MARK, 0);
	nft_bitwise(n, &mask, zeros, sizeof(mask));
	nft_compare(n, NFT_CMP_EQ, &released, sizeof(released));
	nft_jump(n, "released");

	nft_rule(n, "released", NULL);
	nft_meta_is(n, NFT_META_OIFNAME, tun, sizeof(tun));
	nft_verdict(n, NF_DROP);
	end_if_unrouted(n, "released", ipv4, NF_DROP);
	end_if_unrouted(n, "released", ipv6, NF_DROP);
	if (lacks & RULESET_NOTRACK)
		return;
	/* The packet was tracked on its way to the TUN device, so NAT would see a port clash. */
	nft_rule(n, "released", NULL);
	nft_meta(n, NFT_META_MARK, 0);
	nft_compare(n, NFT_CMP_NEQ, &exits, sizeof(exits));
	nft_statement(n, "notrack");
}

/*
 * The table for next hop k holds only the routes that have one, and the highest marked k is tried
 * first. So marking for k one time in k + 1 is fair whatever the number of next hops.
 */
static void
write_hop_marks(struct nft *n)
{
	nft_chain(n, "deal");
	for (unsigned hop = 1; hop < NEXT_HOPS_MAX; hop++) {
		const uint32_t mark = MARK_HOP(hop), others = ~mark;

		nft_rule(n, "deal", NULL);
		nft_draw_is(n, NFT_NG_RANDOM, hop + 1, 0);
		nft_meta(n, NFT_META_MARK, 0);
		nft_bitwise(n, &others, &mark, sizeof(mark));
		nft_store_mark(n);
	}
}

static void
spray_mesh_packets(struct nft *n, const char *chain, const struct ip_prefix *mesh)
{
	const struct nft_family *f = ip_is_v4(&mesh->addr) ? ipv4 : ipv6;

	if (mesh->len == 0)
		return;
	nft_rule(n, chain, f);
	nft_destination(n, f, 0);
	nft_is_within(n, f, mesh, true);
	nft_meta_is(n, NFT_META_MARK, zeros, sizeof(uint32_t)); /* another program's mark stays */
	nft_jump(n, "deal");
}

/*
 * In IPv6 only the unmarked route learns the path's MTU, so a packet that the kernel must fragment
 * has to keep that route. A rule cannot compare two loaded values, and so there is one for each
 * step.
 */
void
ruleset_spare_oversized(struct nft *n, const char *chain)
{
	const uint8_t tcp = IPPROTO_TCP;

	nft_chain(n, "oversized");
	nft_rule(n, chain, ipv6);
	nft_meta(n, NFT_META_L4PROTO, 0);
	nft_compare(n, NFT_CMP_NEQ, &tcp, sizeof(tcp));
	nft_meta(n, NFT_META_LEN, 0);
	nft_compare_number(n, NFT_CMP_GT, IPV6_MTU_MIN, sizeof(uint32_t));
	nft_jump(n, "oversized");
	for (unsigned mtu = IPV6_MTU_MIN; mtu < ETHERMTU; mtu += MTU_STEP) {
		nft_rule(n, "oversized", ipv6);
		nft_meta(n, NFT_META_LEN, 0);
		nft_compare_number(n, NFT_CMP_GT, mtu, sizeof(uint32_t));
		nft_next_hop(n, NFT_RT_TCPMSS);
		nft_compare_number(n, NFT_CMP_LT, mtu + MTU_STEP - MSS_HEADERS6, sizeof(uint16_t));
		nft_verdict(n, NF_ACCEPT);
	}
}

static void
write_spraying(struct nft *n, const struct ruleset_plan *plan)
{
	write_hop_marks(n);
	nft_base_chain(n, "reroute", "route", NF_INET_LOCAL_OUT, PRIORITY_MANGLE);
	if (plan->mesh6.len != 0)
		ruleset_spare_oversized(n, "reroute");
	spray_mesh_packets(n, "reroute", &plan->mesh);
	spray_mesh_packets(n, "reroute", &plan->mesh6);
	if (plan->spray_transit) {
		spray_mesh_packets(n, "prerouting", &plan->mesh);
		spray_mesh_packets(n, "prerouting", &plan->mesh6);
	}
}

static void
iface_rule(struct nft *n, const char *chain, enum nft_meta_keys key, const char *name)
{
	nft_rule(n, chain, NULL);
	nft_meta_is(n, key, name, IFACE_NAME_SIZE);
}

/*
 * A relay may see only one direction of a connection. Connection tracking calls such packets
 * invalid, and many firewalls drop those. This late, notrack affects no others.
 */
static void
write_one_way_relief(struct nft *n, const struct ruleset_plan *plan)
{
	nft_base_chain(n, "forward", "filter", NF_INET_FORWARD, PRIORITY_RAW);
	nft_chain(n, "from_mesh");
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->iface[i][0] == '\0')
			continue;
		iface_rule(n, "forward", NFT_META_IIFNAME, plan->iface[i]);
		nft_jump(n, "from_mesh");
		iface_rule(n, "from_mesh", NFT_META_OIFNAME, plan->iface[i]);
		nft_statement(n, "notrack");
	}
}

/* Samples what the firewall has let through between other interfaces, until the daemon knows. */
static void
write_watch(struct nft *n, const struct ruleset_plan *plan)
{
	static const char tun[IFACE_NAME_SIZE] = TUN_NAME;

	nft_base_chain(n, "forwarded", "filter", NF_INET_FORWARD, PRIORITY_LAST);
	for (size_t i = 0; i <= IFACES_MAX; i++) {
		const char *name = i < IFACES_MAX ? plan->iface[i] : tun;

		if (name[0] == '\0')
			continue;
		iface_rule(n, "forwarded", NFT_META_IIFNAME, name);
		nft_verdict(n, NF_ACCEPT);
		iface_rule(n, "forwarded", NFT_META_OIFNAME, name);
		nft_verdict(n, NF_ACCEPT);
	}
	for (size_t i = 0; i < COUNT_OF(nft_families); i++) {
		if (!plan->watch_others[i])
			continue;
		nft_rule(n, "forwarded", &nft_families[i]);
		nft_limit(n, TIMED_PER_SECOND, TIMED_BURST);
		nft_log(n, LOG_GROUP, HEADER_BYTES_MAX);
	}
}

static void
write_iface(struct nft *n, const char name[IFACE_NAME_SIZE], bool has_ipv6)
{
	nft_rule(n, "unheard", NULL);
	nft_meta_is(n, NFT_META_IIFNAME, name, IFACE_NAME_SIZE);
	nft_jump(n, "arriving");
	nft_rule(n, "unsent", NULL);
	nft_meta_is(n, NFT_META_OIFNAME, name, IFACE_NAME_SIZE);
	nft_jump(n, "leaving");
	if (has_ipv6)
		write_redirect_ban(n, name);
}

/* Most packets have no mark, and meet only the first rule. */
static void
write_mark_reports(struct nft *n, unsigned lacks)
{
	nft_chain(n, "marked");
	nft_rule(n, "postrouting", NULL);
	nft_meta(n, NFT_META_MARK, 0);
	nft_compare(n, NFT_CMP_NEQ, zeros, sizeof(uint32_t));
	nft_jump(n, "marked");
	for (const struct nft_family *f = ipv4; f <= ipv6; f++) {
		unrouted_rule(n, "marked", f);
		if (!(lacks & RULESET_LIMIT))
			nft_limit(n, MARKS_PER_SECOND, MARKS_BURST);
		nft_log_as(n, LOG_GROUP, HEADER_BYTES_MAX, LOG_PREFIX_UNROUTED);
	}
}

/* The filter on an IP tunnel cannot see a packet's next hop, so it gets a mark to go by. */
static void
write_unrouted_marks(struct nft *n, const char name[IFACE_NAME_SIZE])
{
	for (const struct nft_family *f = ipv4; f <= ipv6; f++) {
		unrouted_rule(n, "postrouting", f);
		nft_meta_is(n, NFT_META_OIFNAME, name, IFACE_NAME_SIZE);
		nft_set_mark(n, MARK_CAUGHT);
	}
}

static int
write_table(struct ruleset *ruleset, const struct ruleset_plan *plan, unsigned lacks)
{
	bool has_ipv6 = plan->mesh6.len != 0;
	struct nft n = nft_begin(NFT_TABLE);

	if (ruleset->made) {
		nft_flush(&n, NULL);
	} else {
		nft_table(&n, true);
		write_sets(&n, ipv4);
		if (has_ipv6)
			write_sets(&n, ipv6);
	}
	nft_base_chain(&n, "prerouting", "filter", NF_INET_PRE_ROUTING, PRIORITY_RAW);
	nft_base_chain(&n, "postrouting", "filter", NF_INET_POST_ROUTING, PRIORITY_LAST);
	nft_base_chain(&n, "output", "filter", NF_INET_LOCAL_OUT, PRIORITY_RAW);
	write_mark_reports(&n, lacks);
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->tunnels.raw_ip[i])
			write_unrouted_marks(&n, plan->iface[i]);
	}
	tunnel_rules_write(&n, plan);
	group_rules_write(&n, plan);
	write_sampling(&n, plan, lacks);
	write_release_guards(&n, lacks);
	for (size_t i = 0; i < IFACES_MAX; i++) {
		if (plan->iface[i][0] != '\0')
			write_iface(&n, plan->iface[i], has_ipv6);
	}
	if (!(lacks & RULESET_NOTRACK))
		write_one_way_relief(&n, plan);
	if ((plan->watch_others[0] || plan->watch_others[1]) && !(lacks & RULESET_LIMIT))
		write_watch(&n, plan);
	if (plan->spray_own && !(lacks & RULESET_NUMGEN))
		write_spraying(&n, plan);
	return nft_commit(&n, &ruleset->nl);
}

int
ruleset_apply(struct ruleset *ruleset, const struct ruleset_plan *plan)
{
	const unsigned optional = RULESET_LIMIT | RULESET_NOTRACK | RULESET_NUMGEN;
	unsigned last = plan->spray_own ? optional : optional & ~RULESET_NUMGEN;
	int error = -ENOENT;

	/* Padding that differs only costs a needless write. */
	/* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison) */
	if (ruleset->made && memcmp(plan, &ruleset->plan, sizeof(*plan)) == 0)
		return 0;
	/* The kernel does not say which statement it lacks, so leave them out in turn. */
	for (unsigned lacks = 0; lacks <= last && error == -ENOENT; lacks++) {
		if ((lacks & ruleset->lacks) != ruleset->lacks)
			continue;
		error = write_table(ruleset, plan, lacks);
		if (error == 0) {
			ruleset->made = true;
			ruleset->lacks = lacks;
			ruleset->plan = *plan;
		}
	}
	return error;
}

static void
take_generation(void *id, struct nlmsghdr *message)
{
	*(uint32_t *)id = attr_u32(nlmsg_find_attr(message, sizeof(struct nfgenmsg), NFTA_GEN_ID));
}

uint32_t
ruleset_generation(struct ruleset *ruleset)
{
	const struct nfgenmsg header = { .version = NFNETLINK_V0 };
	struct nl_msg *msg =
	    netlink_message(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETGEN, 0, &header, sizeof(header));
	uint32_t id = 0;

	netlink_ask(&ruleset->nl, msg, take_generation, &id);
	return id;
}

/* Samples of data, taken and kept waiting as router.h allows. */
#include <uthash.h>
#include <utlist.h>

#include "inet.h"
#include "world.h"

struct sample {
	struct sample_key {
		struct ip_prefix destination;
		struct ip_prefix source; /* if it leaves */
		uint8_t dscp;            /* likewise */
		struct mac_addr from;    /* if it arrives */
	} key;
	usec taken;
	UT_hash_handle hh;
};

struct waiting_sample {
	struct waiting_sample *prev, *next;
	usec taken;
	bool arriving;
	unsigned iface;
	struct mac_addr from;
	size_t len;
	uint8_t bytes[];
};

/* The node or the prefix that an address is sampled as. */
static struct ip_prefix
sampled_as(const struct node *node, struct ip_addr addr)
{
	const struct announce_list *own = &node->config.announce;
	struct ip_prefix longest = prefix_of_host(&addr);
	const struct kernel_route *route;

	if (mesh_prefix_len(node, &addr) >= 0)
		return longest;
	route = table_match(node, &addr);
	longest.len = route != NULL ? route->destination.len : 0;
	for (size_t i = 0; i < own->count; i++)
		if (prefix_contains(&own->item[i].prefix, &addr))
			longest.len = GREATER(longest.len, own->item[i].prefix.len);
	return prefix_network(&longest);
}

static struct sample *
latest_sample(struct node *node, const struct mac_addr *from, const uint8_t *packet)
{
	struct sample_key key = { .destination = sampled_as(node, inet_destination(packet)) };
	struct sample *sample;

	if (from != NULL) {
		key.from = *from;
	} else {
		key.source = sampled_as(node, inet_source(packet));
		key.dscp = (uint8_t)inet_dscp(packet);
	}
	HASH_FIND(hh, node->samples, &key, sizeof(key), sample);
	if (sample == NULL) {
		sample = must_alloc(sizeof(*sample));
		*sample = (struct sample){ .key = key, .taken = LONG_AGO };
		HASH_ADD(hh, node->samples, key, sizeof(key), sample);
	}
	return sample;
}

void
samples_flush(struct node *node)
{
	if (node->waiting == NULL)
		return;
	router_enter(node);
	router_return(node);
}

static void
wake(struct sim *sim, struct node *node, void *payload)
{
	(void)sim, (void)payload;
	samples_flush(node);
}

void
sample_offer(struct node *node, unsigned iface, const struct mac_addr *from, bool relayed,
             const uint8_t *packet, size_t len)
{
	struct sample *latest = node->router != NULL ? latest_sample(node, from, packet) : NULL;
	usec now = node->sim->now, due;
	struct waiting_sample *sample;
	bool first = node->waiting == NULL;

	if (latest == NULL || now - latest->taken < SAMPLE_PERIOD)
		return;
	len = from != NULL ? inet_header_len(packet) : LESSER(len, SAMPLE_BYTES_MAX);
	sample = must_alloc(sizeof(*sample) + len);
	*sample = (struct waiting_sample){
		.taken = now, .arriving = from != NULL, .iface = iface, .len = len
	};
	if (from != NULL)
		sample->from = *from;
	memcpy(sample->bytes, packet, len);
	DL_APPEND(node->waiting, sample);
	due = relayed && now - latest->taken < SAMPLE_MEMORY ? samples_due(node) : now;
	latest->taken = now;
	/* A packet that leaves may do so inside a hook, and so needs an event of its own. */
	if (due <= now && from != NULL)
		samples_flush(node);
	else if (due <= now)
		schedule(node->sim, now, wake, node, 0);
	else if (first)
		arm_timer(node);
}

usec
samples_due(const struct node *node)
{
	if (node->waiting == NULL)
		return NEVER;
	return LESSER(router_samples_due(node->router), node->waiting->taken + SAMPLE_WAIT_MAX);
}

/* Samples that the router causes meanwhile wait for their own event. */
void
samples_report(struct node *node)
{
	struct waiting_sample *all = node->waiting, *s, *next;
	usec now = node->sim->now;

	node->waiting = NULL;
	DL_FOREACH_SAFE (all, s, next) {
		if (s->arriving)
			router_data_in(node->router, s->iface, &s->from, s->bytes, s->len,
			               now - s->taken, now);
		else
			router_data_out(node->router, s->bytes, s->len, now - s->taken, now);
		free(s);
	}
}

void
samples_forget(struct node *node)
{
	struct sample *sample = node->samples, *later;
	struct waiting_sample *waiting, *next;

	HASH_CLEAR(hh, node->samples);
	for (; sample != NULL; sample = later) {
		later = sample->hh.next;
		free(sample);
	}
	DL_FOREACH_SAFE (node->waiting, waiting, next)
		free(waiting);
	node->waiting = NULL;
}

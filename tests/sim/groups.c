/* Programs that join groups and send to them, and who got what. */
#include <err.h>

#include "inet.h"
#include "world.h"

#define FIRST_PORT 30000 /* the source port tells the stream */
#define DATA_PORT 9000

static struct ip_group
group_named(const char *address)
{
	struct ip_group group = { 0 };

	if (!ip_parse(address, &group.addr))
		errx(2, "%s is not an address", address);
	group.port = ip_is_multicast(&group.addr) ? 0 : DATA_PORT;
	return group;
}

static struct ip_group *
find_joined(const struct node *node, const struct ip_group *group)
{
	for (size_t i = 0; i < node->joined.count; i++)
		if (group_equal(&node->joined.item[i], group))
			return &node->joined.item[i];
	return NULL;
}

void
sim_join(struct sim *sim, unsigned index, const char *address)
{
	struct ip_group group = group_named(address);
	struct node *node = node_at(sim, index);

	if (find_joined(node, &group) == NULL)
		*APPEND(node->joined) = group;
}

void
sim_leave(struct sim *sim, unsigned index, const char *address)
{
	struct ip_group group = group_named(address);
	struct node *node = node_at(sim, index);
	struct ip_group *joined = find_joined(node, &group);

	if (joined != NULL)
		*joined = node->joined.item[--node->joined.count];
}

void
sim_stream_send(struct sim *sim, struct sim_stream *shown)
{
	struct stream *stream = (struct stream *)shown;
	struct node *node = node_at(sim, shown->source);
	uint32_t number = (uint32_t)shown->sent;
	uint8_t payload[PACKET_MAX] = { 0 }, packet[INET_HEADERS_MAX + PACKET_MAX];
	struct inet_udp udp = {
		.from = (ip_is_v4(&shown->group) ? sim_ipv4 : sim_ipv6)(sim, shown->source),
		.to = shown->group,
		.source_port = (uint16_t)(FIRST_PORT + stream->index),
		.ttl = 1,
		.payload = payload,
		.len = CLAMP(shown->size, sizeof(number), SIM_STREAM_SIZE_MAX),
	};

	memcpy(payload, &number, sizeof(number));
	*APPEND(stream->packets) =
	    (struct stream_packet){ sim->now, sim_alloc(sim, sim_size(sim) * sizeof(uint32_t)),
		                    sim_size(sim) };
	shown->sent++;
	if (node->router == NULL)
		return;

	size_t len = inet_make_udp(packet, &udp);

	router_multicast(router_enter(node), packet, len, 0, sim->now);
	router_return(node);
}

static void
emit(struct sim *sim, struct node *node, void *payload)
{
	struct sim_stream *stream = *(void **)payload;

	(void)node;
	if (stream->period == NEVER)
		return;
	sim_stream_send(sim, stream);
	*(void **)schedule(sim, sim->now + stream->period, emit, NULL, sizeof(void *)) = stream;
}

struct sim_stream *
sim_stream(struct sim *sim, unsigned source, const char *address, double rate)
{
	struct stream *stream = sim_alloc(sim, sizeof(*stream));

	stream->index = sim->streams.count;
	stream->shown = (struct sim_stream){ .source = source,
		                             .group = group_named(address).addr,
		                             .size = 500,
		                             .period = rate > 0 ? (usec)(1e6 / rate) : NEVER };
	*APPEND(sim->streams) = stream;
	*(void **)schedule(sim, sim->now, emit, NULL, sizeof(void *)) = stream;
	return &stream->shown;
}

double
sim_stream_delivery(const struct sim_stream *shown, unsigned node, usec start, usec end)
{
	const struct stream *stream = (const struct stream *)shown;
	size_t sent = 0, got = 0;

	for (size_t i = 0; i < stream->packets.count; i++) {
		const struct stream_packet *packet = &stream->packets.item[i];

		if (packet->sent >= start && packet->sent < end) {
			sent++;
			got += node < packet->nodes && packet->got[node] != 0;
		}
	}
	return sent > 0 ? (double)got / (double)sent : 0;
}

void
streams_free(struct sim *sim)
{
	for (size_t i = 0; i < sim->streams.count; i++)
		free(sim->streams.item[i]->packets.item);
	free(sim->streams.item);
}

bool
groups_has_joined(void *node, const struct ip_group *group)
{
	return find_joined(node, group) != NULL;
}

/* Forged packets belong to no stream, and are only counted. */
void
groups_deliver(void *ctx, const uint8_t *packet, size_t len)
{
	struct node *node = ctx;
	struct sim *sim = node->sim;
	struct ip_group group =
	    group_named(ip_text((struct ip_addr[]){ inet_destination(packet) }).s);
	const uint8_t *udp = packet + inet_header_len(packet);
	uint32_t number;

	node->stats.offered++;
	if (find_joined(node, &group) == NULL ||
	    len < inet_header_len(packet) + INET_UDP_HEADER + sizeof(number))
		return;
	memcpy(&number, udp + INET_UDP_HEADER, sizeof(number));

	size_t index = (size_t)(udp[0] << 8 | udp[1]) - FIRST_PORT;
	struct stream *stream = index < sim->streams.count ? sim->streams.item[index] : NULL;

	if (stream != NULL && number < stream->packets.count &&
	    node->index < stream->packets.item[number].nodes) {
		uint32_t *got = &stream->packets.item[number].got[node->index];

		TRACE(sim, node, "gets packet %u of stream %zu", number, index);
		stream->shown.duplicates += *got == node->starts;
		stream->shown.across_restarts += *got != 0 && *got != node->starts;
		*got = node->starts;
	}
}

void
groups_send_plain(void *ctx, const struct link_peer *to, const uint8_t *packet, size_t len)
{
	const struct edge *edge;

	if (medium_unicast(ctx, to, len, &edge) == SIM_IN_FLIGHT && edge->to->powered)
		groups_deliver(edge->to, packet, len);
}

bool
groups_has_room(void *ctx)
{
	const struct node *node = ctx;

	return node->sim->now >= node->congested_until;
}

void
sim_congest(struct sim *sim, unsigned node, usec span)
{
	node_at(sim, node)->congested_until = sim->now + span;
}

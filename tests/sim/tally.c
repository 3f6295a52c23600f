/* Figures, gathered over seeds. */
#include <err.h>
#include <inttypes.h>
#include <malloc.h>
#include <string.h>
#include <time.h>

#include "measure.h"

#define ROWS_MAX 256
#define TLV_TYPES 128

struct row {
	char name[48];
	double sum, least, most, last;
	unsigned count;
	bool fresh;
};

struct sheet {
	const char *title;
	struct row row[ROWS_MAX];
	size_t count;
};

static struct sheet figures;
static struct sheet losses = { .title = "Lost data packets a run, by where they ended" };
static struct sheet kinds = { .title = "Bytes a node a second, by TLV" };
static struct sheet messages = { .title = "TLVs a run" };
static struct sheet counters = { .title = "Routers' counters a run, summed over nodes" };

static struct {
	usec start;
	clock_t cpu_start;
	uint64_t bytes[TLV_TYPES], count[TLV_TYPES];
	uint64_t broadcast_bytes;
	uint64_t sensing; /* the bytes that would be saved without link sensing */
} window;

static void
add(struct sheet *sheet, const char *name, double value)
{
	struct row *row = sheet->row;

	while (row < sheet->row + sheet->count && strcmp(row->name, name) != 0)
		row++;
	if (row == sheet->row + sheet->count) {
		if (++sheet->count > ROWS_MAX)
			errx(1, "too many figures");
		*row = (struct row){ .least = value, .most = value };
		snprintf(row->name, sizeof(row->name), "%.47s", name);
	}
	row->sum += value;
	row->least = LESSER(row->least, value);
	row->most = GREATER(row->most, value);
	row->last = value;
	row->fresh = true;
	row->count++;
}

void
tally(const char *name, double value)
{
	add(&figures, name, value);
}

static void
count_tlvs(void *arg, const struct sim_frame *frame)
{
	size_t sensing = 0;
	bool alone = true;

	(void)arg;
	for (struct sim_tlv tlv = { 0 }; sim_next_tlv(frame, &tlv);) {
		if (tlv.type >= TLV_PROBE && tlv.type <= TLV_BEACON)
			sensing += tlv_size(tlv.len);
		else
			alone &= tlv.type == TLV_RECEPTION;
		window.bytes[tlv.type] += tlv_size(tlv.len);
		window.count[tlv.type]++;
	}
	window.broadcast_bytes += frame->broadcast ? SIM_FRAME_HEADERS + frame->len : 0;
	window.sensing += alone ? SIM_FRAME_HEADERS + frame->len : sensing;
}

static void
add_counter(void *sign, const struct counter_view *counter)
{
	add(&counters, counter->name, *(double *)sign * (double)counter->value);
}

static void
add_counters(struct sim *sim, double sign)
{
	for (unsigned n = 0; n < sim_size(sim); n++)
		if (sim_router(sim, n) != NULL)
			router_counters(sim_router(sim, n), add_counter, &sign);
}

void
tally_begin(struct sim *sim)
{
	memset(&window, 0, sizeof(window));
	window.start = sim_now(sim);
	window.cpu_start = clock();
	*sim_stats(sim) = (struct sim_stats){ .last_control = LONG_AGO };
	sim_hooks(sim)->sent = count_tlvs;
	add_counters(sim, -1);
}

/*
 * In microseconds, on 802.11g: multicasts at 1 Mb/s, and unicasts once each at 24 Mb/s. Besides its
 * bytes a frame takes its back-off, preamble and MAC header, and a unicast its acknowledgement.
 */
static double
airtime(const struct sim_stats *stats)
{
	return (double)stats->broadcasts * 840 + (double)window.broadcast_bytes * 8 +
	       (double)(stats->frames - stats->broadcasts) * 180 +
	       (double)(stats->bytes - window.broadcast_bytes) * 8 / 24;
}

void
tally_end(struct sim *sim)
{
	double node_seconds = sim_size(sim) * (double)(sim_now(sim) - window.start) / 1e6;
	const struct sim_stats *stats = sim_stats(sim);
	uint64_t headers = stats->bytes;

	tally("cpu_us_per_node_s",
	      (double)(clock() - window.cpu_start) * 1e6 / CLOCKS_PER_SEC / node_seconds);
	tally("frames_per_node_s", (double)stats->frames / node_seconds);
	tally("broadcasts_per_node_s", (double)stats->broadcasts / node_seconds);
	tally("bytes_per_node_s", (double)stats->bytes / node_seconds);
	tally("airtime_us_per_node_s", airtime(stats) / node_seconds);
	tally("sensing_bytes_per_node_s", (double)window.sensing / node_seconds);
	tally("mean_packet", (double)stats->bytes / (double)GREATER(stats->frames, 1));
	tally("largest_packet", (double)stats->largest);
	tally("route_changes", (double)stats->route_changes);
	for (uint8_t type = 0; type < TLV_TYPES; type++) {
		if (window.count[type] > 0) {
			add(&kinds, sim_tlv_name(type).s,
			    (double)window.bytes[type] / node_seconds);
			add(&messages, sim_tlv_name(type).s, (double)window.count[type]);
			headers -= window.bytes[type];
		}
	}
	add(&kinds, "headers and ICMP", (double)headers / node_seconds);
	add_counters(sim, 1);
}

void
tally_flows(struct sim *sim, size_t first)
{
	double sent = 0, delivered = 0, duplicates = 0, looped = 0, delay = 0, hops = 0;

	for (size_t i = first; i < sim_flow_count(sim); i++) {
		const struct sim_flow *flow = sim_flow_at(sim, i);

		sent += (double)flow->sent;
		delivered += (double)flow->delivered;
		duplicates += (double)flow->duplicates;
		for (const struct sim_packet *p = flow->packet; p < flow->packet + flow->sent;
		     p++) {
			looped += p->looped;
			if (p->fate != SIM_DELIVERED) {
				add(&losses, sim_fate_name(p->fate), 1);
				continue;
			}
			delay += (double)(p->arrived - p->sent) / 1e3;
			hops += p->hops;
		}
	}
	if (sent == 0)
		return;
	tally("delivery", delivered / sent);
	tally("packets_sent", sent);
	tally("packets_duplicated", duplicates);
	tally("packets_looped", looped);
	if (delivered > 0) {
		tally("delay_ms", delay / delivered);
		tally("hops", hops / delivered);
	}
}

void
tally_memory(struct sim *sim)
{
	double sum = 0, most = 0;

	for (unsigned n = 0; n < sim_size(sim); n++) {
		double before = (double)mallinfo2().uordblks, freed;

		sim_stop(sim, n, SIM_KILL);
		freed = before - (double)mallinfo2().uordblks;
		sum += freed;
		most = GREATER(most, freed);
	}
	tally("heap_kib", sum / sim_size(sim) / 1024);
	tally("largest_heap_kib", most / 1024);
}

void
tally_print_seed(uint32_t seed)
{
	printf("seed %" PRIu32 ":", seed);
	for (struct row *row = figures.row; row < figures.row + figures.count; row++) {
		if (row->fresh)
			printf(" %s=%.5g", row->name, row->last);
		row->fresh = false;
	}
	putchar('\n');
}

static void
print_means(const struct sheet *sheet, unsigned seeds)
{
	if (sheet->count > 0)
		printf("\n%s\n", sheet->title);
	for (const struct row *row = sheet->row; row < sheet->row + sheet->count; row++)
		if (row->sum != 0)
			printf("  %-28s %10.2f\n", row->name, row->sum / seeds);
}

void
tally_print(unsigned seeds)
{
	printf("%-30s %10s %10s %10s\n", "", "mean", "least", "most");
	for (const struct row *row = figures.row; row < figures.row + figures.count; row++) {
		printf("%-30s %10.5g %10.5g %10.5g", row->name, row->sum / row->count, row->least,
		       row->most);
		if (row->count < seeds)
			printf("  (only %u seeds)", row->count);
		putchar('\n');
	}
	print_means(&losses, seeds);
	print_means(&kinds, seeds);
	print_means(&messages, seeds);
	print_means(&counters, seeds);
}

/* PDMR's messages, as docs/wire.md lays them out. A reader returns false if one is malformed. */
#ifndef TRAILD_ENGINE_PDMR_MESSAGE_H
#define TRAILD_ENGINE_PDMR_MESSAGE_H

#include "traild/engine.h"

enum pdmr_kind {
	PDMR_HELLO,  /* a stamp, how many nodes the sender reaches, and its own record */
	PDMR_LEGEND, /* a part's heading, and records */
	PDMR_TAKEN,  /* a stamp */
	PDMR_NEWS,   /* records */
	PDMR_SETUP,
	PDMR_CONFIRM,
	PDMR_BREAK,
	PDMR_ECHO, /* four bytes, which come back */
	PDMR_ECHO_REPLY,
	PDMR_KINDS
};

#define LEGEND_PARTS_MAX 64
#define PAGE_FULL 1120 /* records up to here fit one packet, with any heading */
#define PAGE_ROOM 1400 /* a record with LINKS_MAX links must fit too */
#define SETUP_SIZE_MAX (16 + PIN_PATHS * HOPS_MAX * 4)
#define UNVISITED_MAX UINT16_MAX
#define AGE_UNIT MSEC(10)
#define AGE_MAX (UINT16_MAX * AGE_UNIT)

/* Names a legend and one hop of its journey. Of two, the greater in this order survives. */
struct stamp {
	uint32_t generation;
	node_id maker;
	uint32_t hops;
};

struct legend_part {
	struct stamp stamp;
	node_id target;
	uint16_t run; /* hops since the last pause */
	uint8_t index, count;
};

/* A list of records gives only the low bytes of each id: those in which the ids differ. */
struct id_code {
	node_id base;
	unsigned width;
};

/* What a node says of itself, but for its links. */
struct record_head {
	node_id node;
	uint16_t version;
	usec age;
	uint16_t unvisited;           /* hops since the legend was there */
	uint16_t load, priority_load; /* what it sends, in kilobytes a second */
	size_t link_count;
};

struct record_list {
	struct id_code code;
	struct reader rest;
};

/* The paths of one source to one destination. Best effort takes the first. */
struct path_set {
	struct path path[PIN_PATHS];
	size_t count;
};

/* Names one path of one set. */
struct lane {
	node_id source, destination;
	uint16_t serial;
	uint8_t index;
};

struct setup {
	struct lane lane;
	uint8_t dscp;
	struct path_set paths;
};

/* Goes back along a lane to its source. */
struct lane_report {
	struct lane lane;
	/* Confirm: the priority kbit/s that there is room for. Break: the node that lost a link. */
	uint32_t value;
};

void stamp_write(struct writer *out, const struct stamp *stamp);
bool stamp_read(struct reader *in, struct stamp *stamp);
void legend_part_write(struct writer *out, const struct legend_part *part);
bool legend_part_read(struct reader *in, struct legend_part *part);

/* `spread` has every bit in which some id differs from the base. */
struct id_code id_code_for(node_id base, uint32_t spread);
void record_list_begin(struct writer *out, struct id_code code);
size_t record_size(struct id_code code, size_t link_count);
/* Its links follow, in order of id. */
void record_head_write(struct writer *out, struct id_code code, const struct record_head *head);
void record_link_write(struct writer *out, struct id_code code, node_id node, unsigned cost);

struct record_list record_list_open(struct reader in);
/* False at the end, or if list->rest has failed. */
bool record_list_next(struct record_list *list, struct record_head *head, struct reader *links);
node_id record_link_read(struct reader *links, struct id_code code, unsigned *cost);

void setup_write(struct writer *out, const struct setup *setup);
bool setup_read(struct reader in, struct setup *setup);
void lane_report_write(struct writer *out, const struct lane_report *report);
bool lane_report_read(struct reader in, struct lane_report *report);

enum verdict pdmr_message_check(const struct router *r, unsigned kind, struct reader body);

#endif

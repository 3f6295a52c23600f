/* PDMR's messages, as docs/wire.md lays them out. */
#ifndef TRAILD_ENGINE_PDMR_MESSAGE_H
#define TRAILD_ENGINE_PDMR_MESSAGE_H

#include "traild/engine.h"

enum pdmr_kind {
	PDMR_HELLO,
	PDMR_LEGEND,
	PDMR_TAKEN, /* acknowledges a legend */
	PDMR_NEWS,  /* records, and nothing else */
	PDMR_SETUP,
	PDMR_CONFIRM,
	PDMR_BREAK,
	PDMR_ECHO,
	PDMR_ECHO_REPLY,
	PDMR_KINDS
};

#define LEGEND_PARTS_MAX 64
#define UNVISITED_MAX UINT16_MAX
#define PAGE_FULL 1120 /* a message of this size fits one packet */
#define PAGE_ROOM 1400 /* for any message with one record, which may have LINKS_MAX links */

/* Names a legend and one hop of its journey. Of two, the greater in this order survives. */
struct stamp {
	uint32_t generation;
	node_id maker;
	uint32_t hops;
};

/* The paths of one source to one destination. Best effort takes the first. */
struct path_set {
	struct path path[PIN_PATHS];
	size_t count;
};

/* Names one path of one set. */
struct path_id {
	node_id source, destination;
	uint16_t serial;
	uint8_t index;
};

struct setup {
	struct path_id id;
	uint8_t dscp;
	struct path_set paths;
};

struct pdmr_message {
	enum pdmr_kind kind;
	struct stamp stamp; /* hello, legend, taken */
	uint16_t reachable; /* hello: how many nodes the sender reaches */

	node_id target; /* legend: who is to take it */
	uint16_t run;   /* hops since its last pause */
	uint8_t part, parts;

	struct setup setup; /* a confirm or a break has only its id */
	/* Confirm: the kbit/s that there is room for. Break: the node that lost a link. Echo: a
	 * token. */
	uint32_t value;

	/* Hello, legend and news end in records, whose ids are short. */
	node_id id_base;
	size_t id_width;
	struct reader records;
};

/* These leave the records to the caller. Reading returns false if the message is malformed. */
bool pdmr_message_read(struct reader in, enum pdmr_kind kind, struct pdmr_message *m);
void pdmr_message_write(struct writer *out, struct pdmr_message *m);

#endif

/* The announced prefixes that this node takes, and the kernel's routes to them. */
#ifndef TRAILD_CORE_PREFIX_H
#define TRAILD_CORE_PREFIX_H

#include "core/route.h"
#include "wire/prefix.h"

#define UPSTREAMS_MAX 8 /* whose headings are kept; the oldest gives way */

struct prefix {
	struct ip_prefix destination;
	struct prefix *cover; /* the next shorter one that contains it */
	bool local;           /* this node announces it */
	node_id *owners;      /* the others that do, the nearest first as far as is known */
	size_t owner_count, owner_room;

	/*
	 * A copy of the route to the owner way.node, with the prefix's own traffic and held
	 * packets. Its search stands for a hunt among the owners.
	 */
	struct route way;
	struct kernel_route kernel;
	bool in_kernel;
	bool stale;
	struct prefix *next_stale;

	/* owner.c */
	struct timer idle_timer;
	node_id former; /* the last that carried data */
	usec needed;    /* by data, or a heading */
	usec last_data, busy_since;
	usec troubled, mended; /* when the owner's route began to fail, and last came back */
	usec patience;         /* the end of the wait for it */
	usec first_found;      /* of the other owners, or NEVER */
	node_id lost;
	usec lost_at;

	/* heading.c */
	struct upstream {
		node_id node, owner;
		uint32_t dissent;
		usec heard;
	} upstream[UPSTREAMS_MAX];
	struct told {
		node_id node;
		struct heading heading;
		usec when;
		unsigned times;
		struct bucket bucket;
	} told;
};

void prefixes_init(struct router *r);
void prefixes_free(struct router *r);
/* The catalog or the settings have changed. */
void prefixes_outdated(struct router *r);
/* Has prefixes_install() look at it again. */
void prefix_touch(struct prefix *p);
/* Brings the host up to date, after these routes. Returns those it looked at, by next_stale. */
struct prefix *prefixes_install(struct router *r, const struct route *visited);
void prefixes_release(struct prefix *visited);
void prefixes_restate(struct router *r);

/* The longest that contains the address, or NULL. None does within the mesh's own prefixes. */
struct prefix *prefix_match(const struct router *r, const struct ip_addr *addr);
struct prefix *prefix_find(const struct router *r, const struct ip_prefix *destination);
bool prefix_has_owner(const struct prefix *p, node_id node);

#endif

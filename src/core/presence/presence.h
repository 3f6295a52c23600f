/*
 * What the nodes of a mesh find out together, so that each need not search for it alone: which
 * nodes are absent, and whether any link has changed.
 *
 * Both rest on notices, which the first release does not pass on. So beside such a node nobody
 * counts as absent, and links always count as changed.
 */
#ifndef TRAILD_CORE_PRESENCE_H
#define TRAILD_CORE_PRESENCE_H

#include "core/neighbor/neighbor.h"

#define PRESENCE_SERVICE 1
extern const struct service presence_service;

enum presence {
	PRESENCE_KNOWN,   /* it has answered the last round of DAD, or been heard of since */
	PRESENCE_UNKNOWN, /* only a search can tell */
	PRESENCE_ABSENT,  /* a search is no use until the node_appeared hook is called for it */
};

enum presence presence_of(const struct router *r, node_id node);
/* There is a route to the node, or was until now. */
void presence_note(struct router *r, node_id node);
/*
 * Takes the node for absent, and has the mesh look out for it until then. False if that can't be
 * done, and the caller must go on searching.
 */
bool presence_await(struct router *r, node_id node, usec until);
/* Sources are to look for better paths. */
void presence_links_cheaper(struct router *r);
/* While this is called, a mesh that is still looks every few seconds for links that work again. */
void presence_await_mending(struct router *r);
/* When a link last came up or became cheaper, in a mesh that had been still. */
usec presence_mended(const struct router *r);

#endif

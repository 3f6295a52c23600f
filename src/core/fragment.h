/* Joins the parts of a TLV that was too large for one packet. A link has one in the making. */
#ifndef TRAILD_CORE_FRAGMENT_H
#define TRAILD_CORE_FRAGMENT_H

#include "core/link.h"

/* True once the TLV is whole. Its body lasts until reassembly_drop(). */
bool reassembly_add(struct link *link, const struct fragment *fragment, struct tlv *whole);
void reassembly_drop(struct link *link);
/* True if there is one left to sweep. */
bool reassembly_sweep(struct link *link);

#endif

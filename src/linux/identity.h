/* What tells this box from its clones, and the address that it last picked. */
#ifndef TRAILD_LINUX_IDENTITY_H
#define TRAILD_LINUX_IDENTITY_H

#include "linux/netdev.h"

/*
 * From the board's serial number, or else from a MAC address: that of `mesh`, unless it is NULL.
 * Returns false if the result may change once a mesh interface is there.
 */
bool identity_derive(struct netlink *nl, const struct netdev *mesh, uint8_t id[IDENTITY_SIZE]);

/* NODE_NONE unless the box with this identity saved it. */
node_id address_load(const char *path, const uint8_t id[IDENTITY_SIZE]);
int address_save(const char *path, const uint8_t id[IDENTITY_SIZE], node_id address);

#endif

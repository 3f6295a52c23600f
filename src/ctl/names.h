/* Nodes by their host names, as the roll call gives them. So names need neither DNS nor mDNS. */
#ifndef TRAILD_CTL_NAMES_H
#define TRAILD_CTL_NAMES_H

#include "ctl/client.h"

/* Finds the one node of that name in the reply to "show nodes". */
bool name_find(json_t *reply, const char *name, struct ip_addr *addr, struct line *problem);
/* Reads an address, or calls the roll for a name. A failure is left in the client. */
bool name_resolve(struct client *client, const char *text, struct ip_addr *addr);
/* Prints the names for a shell's completion, or nothing if the daemon can't be asked. */
void names_complete(FILE *out, struct client *client);

#endif

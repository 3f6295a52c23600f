/* The values that both a flag and the file can give. The caller adds the place to a problem. */
#ifndef TRAILD_CONFIG_VALUES_H
#define TRAILD_CONFIG_VALUES_H

#include "config/settings.h"

typedef bool value_setter(struct settings *settings, const char *text, struct line *problem);

value_setter set_engine, set_address, set_ipv6_prefix, set_key_file, set_socket;
/* An interface is added at the cost COST_UNIT. */
value_setter add_iface, add_announce, add_accept;

#endif

#include "core/common/settings.h"

#include "traild/router.h"

static const struct tunable settings[SETTING_COUNT] = {
	[SETTING_HOP_LIMIT] = { "hop_limit", TUNABLE_NUMBER, HOPS_MAX, 1, HOPS_MAX, NULL },
	[SETTING_ROUTE_LIFETIME] = { "route_lifetime", TUNABLE_SECONDS, SEC(30), 0, SEC(86400),
	                             NULL },
	[SETTING_HOLD_TIME] = { "hold_time", TUNABLE_SECONDS, SEC(8), MSEC(100), SEC(9), NULL },
	[SETTING_MAX_UDP_AGE] = { "max_udp_age", TUNABLE_SECONDS, SEC(1), MSEC(100), SEC(60),
	                          NULL },
	[SETTING_HOLD_PACKETS] = { "hold_packets", TUNABLE_NUMBER, 256, 1, 4096, NULL },
	[SETTING_HOLD_BYTES] = { "hold_bytes", TUNABLE_NUMBER, 262144, 2048, 16777216, NULL },
	[SETTING_MIN_PROBE_INTERVAL] = { "min_probe_interval", TUNABLE_SECONDS, MSEC(50), MSEC(40),
	                                 SEC(10), NULL },
	[SETTING_MAX_PROBE_INTERVAL] = { "max_probe_interval", TUNABLE_SECONDS, SEC(1), MSEC(40),
	                                 SEC(10), NULL },
	[SETTING_DRIVER_FEEDBACK] = { "driver_feedback", TUNABLE_SWITCH, 1, 0, 1, NULL },
	[SETTING_SALVAGE] = { "salvage", TUNABLE_SWITCH, 1, 0, 1, NULL },
	[SETTING_GATEWAY_HOLD] = { "gateway_hold", TUNABLE_SECONDS, SEC(60), SEC(5), SEC(86400),
	                           NULL },
	[SETTING_MULTICAST_RATE] = { "multicast_rate", TUNABLE_NUMBER, 8000, 64, 100000, NULL },
};

const struct tunable_group core_tunables = { settings, SETTING_COUNT };

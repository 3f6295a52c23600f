/* The protocol of sd_notify(3), which is too small to be worth libsystemd's memory. */
#ifndef TRAILD_DAEMON_NOTIFY_H
#define TRAILD_DAEMON_NOTIFY_H

#include "traild/base.h"

/* Does nothing without a service manager. */
void notify(const char *format, ...) PRINTF_LIKE(1, 2);
/* How often to send WATCHDOG=1, or zero. */
usec notify_watchdog_period(void);

#endif

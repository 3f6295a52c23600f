/* The doctor's judgement: info in, findings out, and no I/O. The names of findings are promises.
 */
#ifndef TRAILD_CTL_DOCTOR_CHECK_H
#define TRAILD_CTL_DOCTOR_CHECK_H

#include "ctl/doctor/system.h"
#include "ctl/value.h"

enum severity {
	SEVERITY_OK,
	SEVERITY_UNKNOWN, /* it could not be checked */
	SEVERITY_WARNING,
	SEVERITY_FAULT,
};

/* Appends to the array of findings. Only what is in order has no cure. */
void finding(json_t *findings, enum severity severity, const char *name, const char *cure,
             const char *format, ...) PRINTF_LIKE(5, 6);
bool findings_have_fault(const json_t *findings);

/* What a firewall must let pass. */
struct traffic {
	const char *ifaces[IFACES_MAX];
	size_t iface_count;
	unsigned port;
	struct ip_prefix mesh, ipv6_mesh; /* the second has length zero if there is none */
};

void check_kernel(json_t *findings, const struct kernel_info *info);
void check_iface(json_t *findings, const struct iface_info *info);
void check_firewall(json_t *findings, const struct firewall_info *info,
                    const struct traffic *traffic);

/* These take the daemon's replies. */
void check_daemon(json_t *findings, const json_t *status, const json_t *routes);
/* The daemon began to greet its neighbors so many seconds ago. */
void check_neighbors(json_t *findings, const json_t *status, const json_t *neighbors, double since);

#endif

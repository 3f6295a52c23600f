#include <errno.h>
#include <limits.h>
#include <netinet/ether.h>
#include <stdlib.h>
#include <string.h>

#include "linux/wifi/wifi.h"

/* The kernel does not tell what a radio was asked for: its BSSID and its multicast rate. */
static void
read_note(const char *folder, struct radio_facts *facts)
{
	char path[PATH_MAX], line[64];
	struct ether_addr bssid;
	char *rate;

	snprintf(path, sizeof(path), "%s/%s", folder, facts->name);
	read_first_line(path, line, sizeof(line));
	rate = strchr(line, ' ');
	facts->preset_bssid = (struct mac_addr){ { 0 } };
	facts->options.multicast_rate = 0;
	if (rate == NULL || ether_aton_r(line, &bssid) == NULL)
		return;
	memcpy(&facts->preset_bssid, &bssid, sizeof(facts->preset_bssid));
	facts->options.multicast_rate = (uint32_t)strtoul(rate, NULL, 10) / 100;
}

static int
join(struct job *job)
{
	struct radio_facts *facts = &job->facts;
	int error;

	/* The Pi's radio reports a width with which it then refuses to join. */
	if (facts->abilities.wide_cells)
		ibss_read_width(&job->nl80211, facts->ifindex, &facts->options);
	error = ibss_rejoin(&job->nl80211, facts->ifindex, &job->target, &facts->options);
	if (error != -EINVAL)
		return error;
	return ibss_rejoin(&job->nl80211, facts->ifindex, &job->target,
	                   &(struct ibss_options){ 0 });
}

void
job_run(void *arg)
{
	struct job *job = arg;
	struct radio_facts *facts = &job->facts;
	struct nl80211 *n = &job->nl80211;

	switch (job->kind) {
	case JOB_EXAMINE:
		job->error = nl80211_abilities(n, facts->ifindex, &facts->abilities);
		break;
	case JOB_TEST_ACKS:
		job->error = nl80211_send_test_frame(n, facts->ifindex, &facts->mac);
		break;
	case JOB_JOIN:
		job->error = join(job);
		break;
	case JOB_SCAN:
		job->error = ibss_scan(n, facts->ifindex, facts->cells.own.frequency);
		break;
	case JOB_READ_CELLS:
		read_note(job->notes, facts);
		job->error = ibss_read_cells(n, facts->ifindex, &facts->cells);
		break;
	case JOB_STATION:
		job->error = nl80211_station(n, facts->ifindex, &job->station, &job->report);
		break;
	}
}

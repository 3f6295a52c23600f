#include <errno.h>
#include <glob.h>
#include <netlink/genl/genl.h>
#include <string.h>
#include <unistd.h>

#include "ctl/doctor/internal.h"

#define SCAN_USEC 400000 /* for a scan of one channel to end */
#define SCANS 2          /* each hears about one beacon of a cell, and may miss it */

static void
on_answer(void *arg, struct nlmsghdr *message)
{
	struct nlattr *attrs[NL80211_ATTR_MAX + 1], *mesh[NL80211_MESHCONF_ATTR_MAX + 1];
	struct iface_info *info = arg;

	if (genlmsg_parse(message, 0, attrs, NL80211_ATTR_MAX, NULL) < 0)
		return;
	if (attrs[NL80211_ATTR_IFTYPE] != NULL)
		info->mode = attr_u32(attrs[NL80211_ATTR_IFTYPE]);
	if (attr_u32(attrs[NL80211_ATTR_PS_STATE]) == NL80211_PS_ENABLED)
		info->power_save = true;
	if (attrs[NL80211_ATTR_MESH_CONFIG] == NULL ||
	    nla_parse_nested(mesh, NL80211_MESHCONF_ATTR_MAX, attrs[NL80211_ATTR_MESH_CONFIG],
	                     NULL) < 0)
		return;
	info->mesh_forwards = attr_u8(mesh[NL80211_MESHCONF_FORWARDING]) != 0;
	info->mesh_learns =
	    mesh[NL80211_MESHCONF_NOLEARN] != NULL && attr_u8(mesh[NL80211_MESHCONF_NOLEARN]) == 0;
}

/* Only root may scan, but most radios also list the cells whose beacons they happen to hear. */
static void
look_for_cells(struct nl80211 *n, uint32_t ifindex, struct cells *cells)
{
	ibss_read_cells(n, ifindex, cells);
	for (int i = 0; i < SCANS && cells->own.frequency != 0 && cells->count == 0; i++) {
		if (ibss_scan(n, ifindex, cells->own.frequency) == -EPERM)
			return;
		usleep(SCAN_USEC);
		ibss_read_cells(n, ifindex, cells);
	}
}

static void
ask_nl80211(struct iface_info *info)
{
	static const uint8_t commands[] = { NL80211_CMD_GET_INTERFACE, NL80211_CMD_GET_POWER_SAVE,
		                            NL80211_CMD_GET_MESH_CONFIG };
	struct nl80211 n;

	if (!nl80211_open(&n))
		return;
	for (size_t i = 0; i < COUNT_OF(commands); i++)
		netlink_ask(&n.nl, nl80211_message(&n, commands[i], 0, info->dev.ifindex),
		            on_answer, info);
	if (info->mode == NL80211_IFTYPE_ADHOC)
		look_for_cells(&n, info->dev.ifindex, &info->cells);
	nl80211_close(&n);
}

/* Whether the start of any file that the pattern names passes the test. */
static bool
any_file(const char *pattern, bool (*test)(const char *text, size_t len, const char *name),
         const char *name)
{
	bool passed = false;
	char text[1024];
	glob_t found;

	if (glob(pattern, GLOB_NOSORT, NULL, &found) != 0)
		return false;
	for (size_t i = 0; i < found.gl_pathc && !passed; i++)
		passed = test(text, read_start(found.gl_pathv[i], text, sizeof(text)), name);
	globfree(&found);
	return passed;
}

static bool
is_one(const char *text, size_t len, const char *name)
{
	(void)len, (void)name;
	return text[0] == '1';
}

/* The text is a process's arguments, each with its NUL. */
static bool
is_program(const char *text, size_t len, const char *name)
{
	return len > 0 && strcmp(basename(text), name) == 0;
}

static bool
is_supplicant_on(const char *text, size_t len, const char *name)
{
	const char *previous = "";

	if (!is_program(text, len, "wpa_supplicant"))
		return false;
	for (const char *word = text; word < text + len; word += strlen(word) + 1) {
		if ((strcmp(previous, "-i") == 0 && strcmp(word, name) == 0) ||
		    (strncmp(word, "-i", 2) == 0 && strcmp(word + 2, name) == 0))
			return true;
		previous = word;
	}
	return false;
}

void
radio_inspect(struct iface_info *info)
{
	const char *name = info->name;
	struct line rfkill = line_format("/sys/class/net/%s/phy80211/rfkill*", name);
	char state[1024];

	ask_nl80211(info);
	if (info->mode == NOT_A_RADIO)
		return;
	info->soft_blocked = any_file(line_format("%s/soft", rfkill.s).s, is_one, name);
	info->hard_blocked = any_file(line_format("%s/hard", rfkill.s).s, is_one, name);
	info->wpa_supplicant = access(line_format("/run/wpa_supplicant/%s", name).s, F_OK) == 0 ||
	                       any_file("/proc/[0-9]*/cmdline", is_supplicant_on, name);

	/* The state file outlives NetworkManager, so it counts only while that runs. */
	read_start(line_format("/run/NetworkManager/devices/%u", info->dev.ifindex).s, state,
	           sizeof(state));
	info->network_manager = strstr(state, "\nmanaged=true") != NULL &&
	                        any_file("/proc/[0-9]*/cmdline", is_program, "NetworkManager");
	info->network_manager_connected = strstr(state, "\nconnection-uuid=") != NULL;
}

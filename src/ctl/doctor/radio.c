#include <glob.h>
#include <linux/nl80211.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <string.h>
#include <unistd.h>

#include "ctl/doctor/system.h"
#include "config/settings.h"

static enum radio_mode
mode_of(uint32_t iftype)
{
	switch (iftype) {
	case NL80211_IFTYPE_ADHOC:
		return RADIO_IBSS;
	case NL80211_IFTYPE_MESH_POINT:
		return RADIO_MESH;
	case NL80211_IFTYPE_STATION:
		return RADIO_STATION;
	default:
		return RADIO_OTHER;
	}
}

static void
read_mesh_config(struct iface_info *info, const struct nlattr *config)
{
	const struct nlattr *forwarding =
	    nla_find(nla_data(config), nla_len(config), NL80211_MESHCONF_FORWARDING);
	const struct nlattr *nolearn =
	    nla_find(nla_data(config), nla_len(config), NL80211_MESHCONF_NOLEARN);

	info->mesh_forwards = forwarding != NULL && nla_get_u8(forwarding) != 0;
	info->mesh_learns = nolearn != NULL && nla_get_u8(nolearn) == 0;
}

static int
on_answer(struct nl_msg *message, void *arg)
{
	struct nlattr *attrs[NL80211_ATTR_MAX + 1];
	struct iface_info *info = arg;

	if (genlmsg_parse(nlmsg_hdr(message), 0, attrs, NL80211_ATTR_MAX, NULL) < 0)
		return NL_SKIP;
	if (attrs[NL80211_ATTR_IFTYPE] != NULL)
		info->mode = mode_of(nla_get_u32(attrs[NL80211_ATTR_IFTYPE]));
	if (attrs[NL80211_ATTR_PS_STATE] != NULL)
		info->power_save = nla_get_u32(attrs[NL80211_ATTR_PS_STATE]) == NL80211_PS_ENABLED;
	if (attrs[NL80211_ATTR_MESH_CONFIG] != NULL)
		read_mesh_config(info, attrs[NL80211_ATTR_MESH_CONFIG]);
	return NL_OK;
}

static void
ask(struct nl_sock *sock, int family, uint8_t command, unsigned index)
{
	struct nl_msg *message = nlmsg_alloc();

	if (message != NULL &&
	    genlmsg_put(message, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, command, 0) != NULL &&
	    nla_put_u32(message, NL80211_ATTR_IFINDEX, index) == 0 &&
	    nl_send_auto(sock, message) >= 0)
		nl_recvmsgs_default(sock);
	nlmsg_free(message);
}

static void
ask_nl80211(struct iface_info *info)
{
	struct nl_sock *sock = nl_socket_alloc();
	int family = -1;

	if (sock != NULL && genl_connect(sock) == 0)
		family = genl_ctrl_resolve(sock, NL80211_GENL_NAME);
	if (family >= 0) {
		/* So that each request gets one message: its answer, or an error. */
		nl_socket_disable_auto_ack(sock);
		nl_socket_modify_cb(sock, NL_CB_VALID, NL_CB_CUSTOM, on_answer, info);
		ask(sock, family, NL80211_CMD_GET_INTERFACE, info->index);
		ask(sock, family, NL80211_CMD_GET_POWER_SAVE, info->index);
		ask(sock, family, NL80211_CMD_GET_MESH_CONFIG, info->index);
	}
	nl_socket_free(sock);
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
	if (info->mode == RADIO_NONE)
		return;
	info->soft_blocked = any_file(line_format("%s/soft", rfkill.s).s, is_one, name);
	info->hard_blocked = any_file(line_format("%s/hard", rfkill.s).s, is_one, name);
	info->wpa_supplicant = access(line_format("/run/wpa_supplicant/%s", name).s, F_OK) == 0 ||
	                       any_file("/proc/[0-9]*/cmdline", is_supplicant_on, name);

	/* The state file outlives NetworkManager, so it counts only while that runs. */
	read_start(line_format("/run/NetworkManager/devices/%u", info->index).s, state,
	           sizeof(state));
	info->network_manager = strstr(state, "\nmanaged=true") != NULL &&
	                        any_file("/proc/[0-9]*/cmdline", is_program, "NetworkManager");
	info->network_manager_connected = strstr(state, "\nconnection-uuid=") != NULL;
}

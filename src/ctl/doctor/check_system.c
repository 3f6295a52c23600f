#include <string.h>

#include "ctl/doctor/internal.h"

#define KERNEL_MAJOR 5
#define KERNEL_MINOR 13 /* nftables tables with an owner */
#define IPV6_MTU_MIN 1280
#define JOIN_CURE                                                                                  \
	"run \"systemctl enable traild-radio@%1$s; systemctl restart traild-radio@%1$s\", or "     \
	"\"traild-radio join %1$s\" for this boot only; either ends a connection to an access "    \
	"point"

static const char *const severities[] = {
	[SEVERITY_OK] = "ok",
	[SEVERITY_UNKNOWN] = "unknown",
	[SEVERITY_WARNING] = "warning",
	[SEVERITY_FAULT] = "fault",
};

void
finding(json_t *findings, enum severity severity, const char *name, const char *cure,
        const char *format, ...)
{
	struct line text;
	va_list args;

	va_start(args, format);
	text = line_vformat(format, args);
	va_end(args);
	json_array_append_new(findings,
	                      json_pack("{ss ss ss ss?}", "severity", severities[severity], "name",
	                                name, "text", text.s, "cure", cure));
}

bool
findings_have_fault(const json_t *findings)
{
	const json_t *item;
	size_t i;

	json_array_foreach (findings, i, item)
		if (text_is(item, "severity", severities[SEVERITY_FAULT]))
			return true;
	return false;
}

void
check_kernel(json_t *findings, const struct kernel_info *info)
{
	const struct {
		bool missing;
		const char *feature, *cure;
	} features[] = {
		{ info->no_ipv6, "IPv6, which carries the control packets",
		  "remove ipv6.disable=1 from the kernel's command line, or run \"modprobe "
		  "ipv6\"" },
		{ info->no_tun, "TUN devices",
		  "run \"modprobe tun\"; in a container, pass in /dev/net/tun" },
		{ info->no_nftables, "nftables",
		  "run \"modprobe nf_tables\", or reboot if the kernel was just upgraded" },
		{ info->no_nflog, "the netfilter log", "run \"modprobe nfnetlink_log\"" },
		{ info->no_rules, "policy routing", "use a kernel with CONFIG_IP_MULTIPLE_TABLES" },
	};
	size_t before = json_array_size(findings);

	if (info->major < KERNEL_MAJOR ||
	    (info->major == KERNEL_MAJOR && info->minor < KERNEL_MINOR))
		finding(
		    findings, SEVERITY_FAULT, "kernel_old",
		    line_format("upgrade to Linux %d.%d or later", KERNEL_MAJOR, KERNEL_MINOR).s,
		    "Linux %u.%u is too old", info->major, info->minor);
	for (size_t i = 0; i < COUNT_OF(features); i++)
		if (features[i].missing)
			finding(findings, SEVERITY_FAULT, "kernel_feature", features[i].cure,
			        "the kernel lacks %s", features[i].feature);
	if (!info->privileged)
		finding(findings, SEVERITY_UNKNOWN, "unprivileged", "run the doctor as root",
		        "the key file, nftables and the firewall were not checked");
	if (json_array_size(findings) == before)
		finding(findings, SEVERITY_OK, "kernel", NULL, "Linux %u.%u has what traild needs",
		        info->major, info->minor);
}

/* A finding about an interface. In the text and the cure, %1$s is the interface's name. */
struct iface_check {
	bool found;
	enum severity severity;
	const char *name, *text, *cure;
};

static void
add_findings(json_t *findings, const char *iface, const struct iface_check *checks, size_t count)
{
	for (const struct iface_check *c = checks; c < checks + count; c++)
		if (c->found)
			finding(findings, c->severity, c->name, line_format(c->cure, iface).s,
			        c->text, iface);
}

static void
check_radio(json_t *findings, const struct iface_info *info)
{
	bool mesh = info->mode == NL80211_IFTYPE_MESH_POINT,
	     peer_to_peer = mesh || info->mode == NL80211_IFTYPE_ADHOC;
	bool joined = peer_to_peer && info->dev.up && info->dev.carrier;
	const struct iface_check checks[] = {
		{ info->hard_blocked, SEVERITY_FAULT, "radio_blocked",
		  "%1$s is blocked by hardware",
		  "turn on the radio's switch, or enable it in the firmware's settings" },
		{ info->soft_blocked && !info->hard_blocked, SEVERITY_FAULT, "radio_blocked",
		  "%1$s is blocked by rfkill",
		  "run \"rfkill unblock wifi\"; on a Raspberry Pi, set the Wi-Fi country with "
		  "raspi-config" },
		{ info->mode == NL80211_IFTYPE_STATION, SEVERITY_FAULT, "radio_mode",
		  "%1$s is a client of access points, and not in IBSS or mesh mode", JOIN_CURE },
		{ !peer_to_peer && info->mode != NL80211_IFTYPE_STATION, SEVERITY_FAULT,
		  "radio_mode",
		  "%1$s is an access point or a monitor, and not in IBSS or mesh mode", JOIN_CURE },
		{ peer_to_peer && info->dev.up && !joined, SEVERITY_FAULT, "radio_not_joined",
		  mesh ? "%1$s has not joined a mesh" : "%1$s has not joined a cell", JOIN_CURE },
		{ mesh && joined && (info->mesh_forwards || info->mesh_learns), SEVERITY_FAULT,
		  "mesh_forwarding",
		  info->mesh_forwards
		      ? "802.11s on %1$s forwards frames underneath traild"
		      : "802.11s on %1$s chooses paths of its own underneath traild",
		  "run \"iw dev %1$s set mesh_param mesh_fwding=0 mesh_nolearn=1\"" },
		{ info->power_save, SEVERITY_WARNING, "power_save",
		  "power save is on for %1$s, which delays and loses frames",
		  "run \"iw dev %1$s set power_save off\"" },
		/* Either of these programs is welcome if it has joined the radio to the mesh. */
		{ info->network_manager && !(info->network_manager_connected && joined),
		  SEVERITY_WARNING, "network_manager",
		  "NetworkManager holds %1$s, and may change its mode or scan at any time",
		  "run \"traild-radio join %1$s\", which takes it over; or, except on a Raspberry "
		  "Pi's own radio, let NetworkManager join the mesh, with the profile that "
		  "traild-radio(8) names" },
		{ info->wpa_supplicant && !info->network_manager && !joined, SEVERITY_WARNING,
		  "wpa_supplicant", "wpa_supplicant holds %1$s, and has not joined it to a mesh",
		  "stop the wpa_supplicant that serves %1$s, as with \"systemctl disable --now "
		  "wpa_supplicant@%1$s\"; or let it join the mesh" },
	};

	add_findings(findings, info->name, checks, COUNT_OF(checks));
}

static void
check_cells(json_t *findings, const char *iface, const struct cells *cells)
{
	const struct cell *own = &cells->own;

	for (const struct cell *other = cells->other; other < cells->other + cells->count; other++)
		finding(
		    findings, SEVERITY_WARNING, "second_cell",
		    other->frequency != own->frequency
		        ? "set the same channel in radio.conf on every node"
		        : "traild merges the two within a minute or so, unless merge_cells is off; "
		          "if they stay apart, restart traild-radio on the nodes of one, or give "
		          "this mesh another name if the other is not yours",
		    "%s is in the cell %s on %u MHz, but hears a second one named \"%s\": %s on "
		    "%u MHz; nodes there cannot be reached",
		    iface, mac_text(&own->bssid).s, own->frequency, own->name,
		    mac_text(&other->bssid).s, other->frequency);
}

static void
check_link(json_t *findings, const char *name, const struct netdev *dev, bool radio)
{
	const struct iface_check checks[] = {
		{ !dev->up, SEVERITY_FAULT, "interface_down", "%1$s is down",
		  radio ? JOIN_CURE : "run \"ip link set %1$s up\"" },
		{ dev->up && !dev->carrier && !radio, SEVERITY_FAULT, "no_carrier",
		  "%1$s has no carrier", "check the cable, and its other end" },
		{ dev->up && dev->carrier && dev->dormant, SEVERITY_FAULT, "interface_dormant",
		  "%1$s is dormant",
		  "if no supplicant is meant to authenticate it, run \"ip link set %1$s mode "
		  "default state up\"" },
		{ dev->enslaved, SEVERITY_FAULT, "interface_enslaved",
		  "%1$s is a port of a bridge or a bond",
		  "run \"ip link set %1$s nomaster\", or give traild the bridge or bond instead" },
		{ !netdev_can_mesh(dev) && !radio, SEVERITY_FAULT, "interface_type",
		  "%1$s is not Wi-Fi, Ethernet or a point-to-point link that carries IPv4",
		  "name another; a GRE, IPIP or SIT tunnel needs a remote address, and SIT and "
		  "ip6tnl need \"mode any\"" },
	};

	add_findings(findings, name, checks, COUNT_OF(checks));
	if (!dev->raw_ip && dev->mtu < IPV6_MTU_MIN)
		finding(findings, SEVERITY_FAULT, "interface_mtu",
		        line_format("run \"ip link set %s mtu 1500\"", name).s,
		        "%s has an MTU of %u, and the control packets need %d", name, dev->mtu,
		        IPV6_MTU_MIN);
}

void
check_iface(json_t *findings, const struct iface_info *info)
{
	const struct cell *cell = &info->cells.own;
	size_t before = json_array_size(findings);

	if (info->dev.ifindex == 0 && iface_is_pattern(info->name)) {
		finding(findings, SEVERITY_WARNING, "interface_unmatched",
		        "if one is due, bring it up or correct the pattern; \"ip link\" lists the "
		        "interfaces",
		        "no interface that is up fits %s", info->name);
		return;
	}
	if (info->dev.ifindex == 0) {
		finding(findings, SEVERITY_FAULT, "interface_absent",
		        "plug it in, or correct its name; \"ip link\" lists the interfaces",
		        "there is no interface %s", info->name);
		return;
	}
	if (info->mode != NOT_A_RADIO)
		check_radio(findings, info);
	check_cells(findings, info->name, &info->cells);
	check_link(findings, info->name, &info->dev, info->mode != NOT_A_RADIO);
	if (json_array_size(findings) != before)
		return;
	if (cell->frequency != 0)
		finding(findings, SEVERITY_OK, "interface", NULL,
		        "%s is up, in the IBSS cell %s, named \"%s\", on %u MHz", info->name,
		        mac_text(&cell->bssid).s, cell->name, cell->frequency);
	else
		finding(findings, SEVERITY_OK, "interface", NULL, "%s is up%s", info->name,
		        info->mode == NL80211_IFTYPE_ADHOC        ? ", in an IBSS cell"
		        : info->mode == NL80211_IFTYPE_MESH_POINT ? ", in an 802.11s mesh"
		                                                  : "");
}

/* On a mesh interface, only what has the address of a LAN as its source stays there. */
static bool
keeps_multicast(const struct firewall_info *info, const struct host_settings *host,
                uint32_t ifindex)
{
	for (size_t i = 0; i < info->routes.count; i++)
		if (info->routes.route[i].attached && info->routes.route[i].ifindex == ifindex &&
		    ip_is_v4(&info->routes.route[i].prefix.addr))
			return true;
	return host_iface_for(host, netdev_name(ifindex).s) == NULL;
}

/* That is as it would be without traild, and so only a note. */
void
check_group_route(json_t *findings, const struct firewall_info *info,
                  const struct host_settings *host)
{
	uint32_t ifindex = info->group_ifindex;

	if (!host->router.multicast.off && ifindex != 0 &&
	    ifindex == info->routes.way_out[0].ifindex && keeps_multicast(info, host, ifindex))
		finding(
		    findings, SEVERITY_OK, "multicast_route", NULL,
		    "multicast that names no interface follows the default route to %s; to give "
		    "it to the mesh, run: ip route add 224.0.0.0/4 dev %s",
		    netdev_name(ifindex).s, host->iface[0].name);
}

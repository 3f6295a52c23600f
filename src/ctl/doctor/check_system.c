#include <string.h>

#include "ctl/doctor/check.h"
#include "ctl/doctor/firewall.h"
#include "linux/numbers.h"

#define KERNEL_MAJOR 5
#define KERNEL_MINOR 13 /* nftables tables with an owner */
#define IPV6_MTU_MIN 1280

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
		if (strcmp(text_at(item, "severity"), severities[SEVERITY_FAULT]) == 0)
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

static bool
is_joined(const struct iface_info *f)
{
	return (f->mode == RADIO_IBSS || f->mode == RADIO_MESH) && f->up && f->carrier;
}

static struct line
join_cure(const char *name)
{
	return line_format("run \"systemctl enable traild-radio@%s; systemctl restart "
	                   "traild-radio@%s\", or \"traild-radio join %s\" for this boot only; "
	                   "either ends a connection to an access point",
	                   name, name, name);
}

/* Either program may be what joined the radio to the mesh, and then it is welcome. */
static void
check_holder(json_t *findings, const struct iface_info *f)
{
	if (f->network_manager && !(f->network_manager_connected && is_joined(f)))
		finding(
		    findings, SEVERITY_WARNING, "network_manager",
		    line_format(
		        "run \"traild-radio join %s\", which takes it over; or let NetworkManager "
		        "join the mesh, with the profile that traild-radio(8) names",
		        f->name)
		        .s,
		    "NetworkManager holds %s, and may change its mode or scan at any time",
		    f->name);
	else if (f->wpa_supplicant && !f->network_manager && !is_joined(f))
		finding(findings, SEVERITY_WARNING, "wpa_supplicant",
		        line_format(
		            "stop the wpa_supplicant that serves %s, as with \"systemctl disable "
		            "--now wpa_supplicant@%s\"; or let it join the mesh",
		            f->name, f->name)
		            .s,
		        "wpa_supplicant holds %s, and has not joined it to a mesh", f->name);
}

static void
check_radio(json_t *findings, const struct iface_info *f)
{
	const char *name = f->name;

	if (f->hard_blocked)
		finding(findings, SEVERITY_FAULT, "radio_blocked",
		        "turn on the radio's switch, or enable it in the firmware's settings",
		        "%s is blocked by hardware", name);
	else if (f->soft_blocked)
		finding(findings, SEVERITY_FAULT, "radio_blocked",
		        "run \"rfkill unblock wifi\"; on a Raspberry Pi, set the Wi-Fi country "
		        "with raspi-config",
		        "%s is blocked by rfkill", name);
	if (f->mode != RADIO_IBSS && f->mode != RADIO_MESH)
		finding(findings, SEVERITY_FAULT, "radio_mode", join_cure(name).s,
		        "%s is %s, and not in IBSS or mesh mode", name,
		        f->mode == RADIO_STATION ? "a client of access points"
		                                 : "an access point or a monitor");
	else if (f->up && !f->carrier)
		finding(findings, SEVERITY_FAULT, "radio_not_joined", join_cure(name).s,
		        "%s has not joined a %s", name, f->mode == RADIO_IBSS ? "cell" : "mesh");
	if (f->mode == RADIO_MESH && is_joined(f) && (f->mesh_forwards || f->mesh_learns))
		finding(findings, SEVERITY_FAULT, "mesh_forwarding",
		        line_format("run \"iw dev %s set mesh_param mesh_fwding=0 mesh_nolearn=1\"",
		                    name)
		            .s,
		        "802.11s on %s %s underneath traild", name,
		        f->mesh_forwards ? "forwards frames" : "chooses paths of its own");
	if (f->power_save)
		finding(findings, SEVERITY_WARNING, "power_save",
		        line_format("run \"iw dev %s set power_save off\"", name).s,
		        "power save is on for %s, which delays and loses frames", name);
	check_holder(findings, f);
}

static void
check_link(json_t *findings, const struct iface_info *f)
{
	const char *name = f->name;

	if (!f->up)
		finding(findings, SEVERITY_FAULT, "interface_down",
		        f->mode != RADIO_NONE ? join_cure(name).s
		                              : line_format("run \"ip link set %s up\"", name).s,
		        "%s is down", name);
	else if (!f->carrier && f->mode == RADIO_NONE)
		finding(findings, SEVERITY_FAULT, "no_carrier",
		        "check the cable, and its other end", "%s has no carrier", name);
	else if (f->carrier && f->dormant)
		finding(findings, SEVERITY_FAULT, "interface_dormant",
		        line_format("if no supplicant is meant to authenticate it, run \"ip link "
		                    "set %s mode default state up\"",
		                    name)
		            .s,
		        "%s is dormant", name);
	if (f->enslaved)
		finding(findings, SEVERITY_FAULT, "interface_enslaved",
		        line_format("run \"ip link set %s nomaster\", or give traild the bridge or "
		                    "bond instead",
		                    name)
		            .s,
		        "%s is a port of a bridge or a bond", name);
	if (f->not_ethernet && f->mode == RADIO_NONE)
		finding(findings, SEVERITY_FAULT, "interface_type",
		        "name another; a tunnel must carry Ethernet, as VXLAN and GRETAP do",
		        "%s is neither Wi-Fi nor Ethernet", name);
	if (f->mtu < IPV6_MTU_MIN)
		finding(findings, SEVERITY_FAULT, "interface_mtu",
		        line_format("run \"ip link set %s mtu 1500\"", name).s,
		        "%s has an MTU of %u, and the control packets need %d", name, f->mtu,
		        IPV6_MTU_MIN);
}

void
check_iface(json_t *findings, const struct iface_info *f)
{
	size_t before = json_array_size(findings);

	if (f->index == 0) {
		finding(findings, SEVERITY_FAULT, "interface_absent",
		        "plug it in, or correct its name; \"ip link\" lists the interfaces",
		        "there is no interface %s", f->name);
		return;
	}
	if (f->mode != RADIO_NONE)
		check_radio(findings, f);
	check_link(findings, f);
	if (json_array_size(findings) == before)
		finding(findings, SEVERITY_OK, "interface", NULL, "%s is up%s", f->name,
		        f->mode == RADIO_IBSS   ? ", in an IBSS cell"
		        : f->mode == RADIO_MESH ? ", in an 802.11s mesh"
		                                : "");
}

/* Reports the packet if it is dropped. The rule is one that would let it pass. */
static bool
check_packet(json_t *findings, const json_t *ruleset, const struct trial_packet *packet,
             const char *what, const char *rule)
{
	struct packet_fate fate = firewall_try(ruleset, packet);

	if (fate.dropped)
		finding(findings, fate.doubtful ? SEVERITY_WARNING : SEVERITY_FAULT,
		        packet->way == WAY_THROUGH ? "firewall_forward" : "firewall_port",
		        line_format("allow it in the firewall's own settings; to try it, run: nft "
		                    "'insert rule %s %s %s %s accept'",
		                    fate.family, fate.table, fate.chain, rule)
		            .s,
		        "the firewall %s %s, in chain %s of table %s %s",
		        fate.doubtful ? "may drop" : "drops", what, fate.chain, fate.family,
		        fate.table);
	return fate.dropped;
}

static void
check_control_packets(json_t *findings, const json_t *ruleset, const char *iface, unsigned port,
                      enum way way)
{
	bool in = way == WAY_IN;
	struct trial_packet packet = {
		way,
		in ? iface : "",
		in ? "" : iface,
		{ { 0xfe, 0x80, [15] = 1 } },
		CONTROL_GROUP,
		"udp",
		port,
	};
	struct line what =
	    line_format("UDP port %u %s %s", port, in ? "coming in on" : "going out on", iface);
	struct line rule =
	    line_format("%s \"%s\" udp dport %u", in ? "iifname" : "oifname", iface, port);

	if (check_packet(findings, ruleset, &packet, what.s, rule.s))
		return;
	packet.destination = packet.source;
	check_packet(findings, ruleset, &packet, what.s, rule.s);
}

/* A relayed packet that has no route yet is forwarded to the TUN device. */
static void
check_forwarding(json_t *findings, const json_t *ruleset, const struct traffic *traffic,
                 const char *in, const struct ip_prefix *mesh)
{
	struct trial_packet packet = {
		WAY_THROUGH, in, NULL, mesh->addr, mesh->addr, "tcp", 49152
	};
	struct line outs = line_clean("\"" TUN_NAME "\"");

	for (size_t i = 0; i < traffic->iface_count; i++)
		outs = line_format("\"%s\", %s", traffic->ifaces[i], outs.s);
	for (size_t i = 0; i <= traffic->iface_count; i++) {
		packet.out = i < traffic->iface_count ? traffic->ifaces[i] : TUN_NAME;
		if (check_packet(findings, ruleset, &packet,
		                 line_format("IPv%d forwarded from %s to %s",
		                             ip_is_v4(&mesh->addr) ? 4 : 6, in, packet.out)
		                     .s,
		                 line_format("iifname \"%s\" oifname { %s }", in, outs.s).s))
			return;
	}
}

void
check_firewall(json_t *findings, const struct firewall_info *info, const struct traffic *traffic)
{
	size_t before = json_array_size(findings);

	if (info->legacy)
		finding(findings, SEVERITY_UNKNOWN, "firewall_unread",
		        line_format("check that they allow forwarding, and UDP port %u over IPv6",
		                    traffic->port)
		            .s,
		        "the rules of iptables-legacy were not checked");
	if (info->ruleset == NULL) {
		finding(findings, SEVERITY_UNKNOWN, "firewall_unread",
		        "install nftables, for its nft command", "the firewall was not checked");
		return;
	}
	for (size_t i = 0; i < traffic->iface_count; i++) {
		const char *iface = traffic->ifaces[i];

		check_control_packets(findings, info->ruleset, iface, traffic->port, WAY_IN);
		check_control_packets(findings, info->ruleset, iface, traffic->port, WAY_OUT);
		check_forwarding(findings, info->ruleset, traffic, iface, &traffic->mesh);
		if (traffic->ipv6_mesh.len > 0)
			check_forwarding(findings, info->ruleset, traffic, iface,
			                 &traffic->ipv6_mesh);
	}
	if (json_array_size(findings) == before)
		finding(findings, SEVERITY_OK, "firewall", NULL,
		        "the firewall lets UDP port %u and forwarded traffic pass", traffic->port);
}

"""Tunnels as mesh links. tests/hwsim has the kernel's own WireGuard, GRE, SIT and IPIP."""

import re
import shutil
import signal
from pathlib import Path

import pytest

from meshlab import Topology, wait_for
from support import (SERVER, delivery_of_next, examine, exchange, interfaces, prefix_route,
                     running_flow, untouched_state)

pytestmark = pytest.mark.skipif(not shutil.which("wireguard-go"), reason="needs wireguard-go")

IPV6 = ["-6", "fd77::/64"]
ALL = "0.0.0.0/0,::/0"
GUIDE = Path(__file__).parents[2] / "docs/guide.md"


def outside(n, v6=False):
    return f"2001:db8:{n + 1}::2" if v6 else f"192.168.{n}.2"


def sites(new_mesh, size, uplinked, radio=()):
    """Those nodes have a default route to one more node, which stands for the Internet."""
    mesh = new_mesh(Topology(size + 1, radio))
    internet = mesh[size]
    internet.sysctl("ipv4/ip_forward", 1)
    internet.sysctl("ipv6/conf/all/forwarding", 1)
    for n in uplinked:
        internet.ip(f"link add site{n} up type veth peer name eth0 netns {mesh[n].path}")
        internet.ip(f"address add 192.168.{n}.1/24 dev site{n}")
        internet.ip(f"address add 2001:db8:{n + 1}::1/64 dev site{n}")
        mesh[n].run("ip", "-batch", "-", stdin=f"""link set eth0 up
            address add {outside(n)}/24 dev eth0
            address add {outside(n, True)}/64 dev eth0
            route add default via 192.168.{n}.1
            route add default via 2001:db8:{n + 1}::1\n""")
    return mesh


def key_pair(node):
    private = node.run("wg", "genkey").strip()
    return private, node.run("wg", "pubkey", stdin=private).strip()


class WireGuard:
    """The nodes share /run, where wireguard-go has its socket, so each has a name of its own."""

    def __init__(self, mesh, n, address=None, mtu=1420, name=None, port=51820):
        self.node, self.name, self.port = mesh[n], name or f"wg{n}", port
        self.socket = Path(f"/run/wireguard/{self.name}.sock")
        private, self.key = key_pair(self.node)
        self.process = mesh.spawn(n, "wireguard-go", "-f", self.name)
        wait_for(self.socket.exists, "wireguard-go")
        self.node.run("wg", "set", self.name, "listen-port", port, "private-key", "/dev/stdin",
                      stdin=private)
        if address:
            self.node.ip(f"address add {address} dev {self.name}")
        self.node.ip(f"link set {self.name} up mtu {mtu}")

    def allow(self, other, allowed, endpoint=None):
        self.node.run("wg", "set", self.name, "peer", other.key, "allowed-ips", allowed,
                      "endpoint", f"{endpoint or outside(other.node.index)}:{other.port}")


def join(mesh, a, b, v6=False):
    """WireGuard with one peer that may send anything, and no address."""
    ends = WireGuard(mesh, a), WireGuard(mesh, b)
    for near, far in ends, ends[::-1]:
        near.allow(far, ALL, f"[{outside(far.node.index, True)}]" if v6 else None)
    return ends


def join_narrowly(mesh, a, b):
    """WireGuard as it is mostly set up: the peer may send only from its address."""
    ends = [WireGuard(mesh, n, f"172.31.0.{n + 1}/24") for n in (a, b)]
    for near, far in ends, ends[::-1]:
        near.allow(far, f"172.31.0.{far.node.index + 1}/32")
    return ends


def wait_linked(mesh, a, b):
    wait_for(lambda: all((mesh[x].traild.neighbor(mesh[y]) or {}).get("state") == "up"
                         for x, y in ((a, b), (b, a))), f"a link between n{a} and n{b}")


def carries_full_packets(mesh, source, target):
    for to in mesh[target].address, mesh[target].address6:
        wait_for(lambda: mesh[source].ping(to, "-s", 1450, timeout=1), "a full-size ping")
        assert mesh.transfer(source, target, 100_000, to=to).finish() == 100_000


@pytest.mark.parametrize("engine", ["dst", "pdmr"])
def test_wireguard_with_one_peer_joins_two_radio_cells(new_mesh, engine):
    mesh = sites(new_mesh, 4, [1, 2], radio=[(0, 1), (2, 3)])
    join(mesh, 1, 2)
    mesh.start(0, 1, 2, 3, engine=engine, args=IPV6, interfaces=["wlan0", "wg*"])
    mesh.wait_reachable(0, 3)
    carries_full_packets(mesh, 0, 3)
    assert delivery_of_next(running_flow(mesh, 3, 0), 50) == 1
    assert list(interfaces(mesh[1])) == ["wlan0", "wg1"]
    assert examine(mesh[1]) == {}


def test_first_packets_restarts_and_a_stop_on_a_link_without_ethernet(new_mesh):
    mesh = sites(new_mesh, 3, [0, 1], radio=[(1, 2)])
    join(mesh, 0, 1)
    before = untouched_state(mesh[0])
    mesh.start(0, args=IPV6, interfaces=["wg0"])
    mesh.start(1, args=IPV6, interfaces=["wg1", "wlan0"])
    mesh.start(2, args=IPV6)
    wait_linked(mesh, 0, 1)
    wait_linked(mesh, 1, 2)
    assert not mesh[0].route(mesh[2])
    assert mesh[0].ping(mesh[2], "-I", "wg0")

    flow = running_flow(mesh, 2, 0, to=mesh[0].address6)
    mesh[0].traild.kill()
    mesh.start(0, args=IPV6, interfaces=["wg0"])
    wait_linked(mesh, 0, 1)
    flow.wait(10)
    assert exchange(mesh[0], mesh[2], mesh[2].address6) == mesh[0].address6
    assert len(mesh[1].traild.show("neighbors")) == 2
    mesh[0].traild.stop()
    assert mesh[0].host_state() == before


@pytest.mark.parametrize("build", [join, join_narrowly])
def test_multicast_crosses_a_tunnel_once(new_mesh, build):
    mesh = sites(new_mesh, 3, [0, 1], radio=[(1, 2)])
    build(mesh, 0, 1)
    mesh.start(0, args=IPV6, interfaces=["wg0"])
    mesh.start(1, 2, args=IPV6, interfaces=["wlan0", "wg*"])
    wait_linked(mesh, 0, 1)
    wait_linked(mesh, 1, 2)
    face = [interfaces(mesh[0])["wg0"]["overlay"] or "wg0", "wlan0", "wlan0"]
    cases = [(group, *way) for group in ("239.1.2.3", "ff05::1:3") for way in ((0, 2), (2, 0))]
    for port, (group, source, target) in enumerate(cases, 9100):
        members = [mesh.member(n, group, port, face[n]) for n in (1, target)]
        sender = mesh.sender(source, group, port, face[source])
        for size in 4, 3000:
            number = sender.send(size)
            wait_for(lambda: all(number in member.arrived for member in members),
                     f"{size} bytes from n{source} to {group}", 10)
        assert not any(member.duplicates for member in members)


def test_flow_leaves_a_tunnel_that_fails_in_silence(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1], radio=[(0, 1)])
    join(mesh, 0, 1)
    mesh.start(0, 1, interfaces=[], config='interfaces = ("wg*", { name = "wlan0"; cost = 5.0; });')
    flow = running_flow(mesh, 0, 1)
    wait_for(lambda: (mesh[0].route(mesh[1]) or {}).get("dev") == "wg0", "the tunnel's use", 60)
    mesh[2].sysctl("ipv4/ip_forward", 0)
    wait_for(lambda: (mesh[0].route(mesh[1]) or {}).get("dev") == "wlan0", "the radio's use")
    flow.wait(10)


@pytest.mark.parametrize("address, allowed, mtu", [
    (24, "172.31.0.1/32", 1420),
    (24, "172.31.0.0/24", 1280),
    (32, "172.31.0.0/24", 1420),
    (24, ALL, 1420),
    (24, "0.0.0.0/0", 1200),
], ids=["host", "subnet_small", "subnet_from_host", "all", "ipv4_tiny"])
def test_hub_relays_between_peers_of_one_interface(new_mesh, address, allowed, mtu):
    """Whatever the spokes allow their hub, and however small the MTU."""
    mesh = sites(new_mesh, 3, [0, 1, 2])
    hub = WireGuard(mesh, 0, "172.31.0.1/24", mtu)
    before = mesh[0].host_state()
    mesh.start(0, args=IPV6, interfaces=["wg0"])
    mesh[0].traild.wait_log("waiting for wg0: it has no peer")
    for n in 1, 2:
        spoke = WireGuard(mesh, n, f"172.31.0.{n + 1}/{address}", mtu)
        mesh[n].ip(f"route replace 172.31.0.0/24 dev wg{n}")
        spoke.allow(hub, allowed)
        hub.allow(spoke, f"172.31.0.{n + 1}/32")
    mesh.start(1, 2, args=IPV6, interfaces=["wg*"])
    mesh.wait_reachable(1, 2)
    carries_full_packets(mesh, 1, 2)
    assert examine(mesh[0]) == examine(mesh[1]) == {}
    assert interfaces(mesh[0])["wg0"]["overlay"] == "traild1"

    mesh[0].run("wg", "set", "wg0", "peer", spoke.key, "remove")
    wait_for(lambda: "00:00:00:00:00:00 dst 172.31.0.3" not in mesh[0].run("bridge", "fdb"),
             "the peer to be forgotten")
    mesh[0].traild.stop()
    assert mesh[0].host_state() == before


def test_overlay_takes_new_peers_after_one_of_its_tunnels_has_gone(new_mesh):
    """The hub has a tunnel of its own to each spoke."""
    mesh = sites(new_mesh, 4, range(4))

    def connect(n):
        hub = WireGuard(mesh, 0, f"172.31.{n}.1/24", name=f"wgto{n}", port=51820 + n)
        spoke = WireGuard(mesh, n, f"172.31.{n}.2/24")
        hub.allow(spoke, f"172.31.{n}.2/32")
        spoke.allow(hub, f"172.31.{n}.1/32")
        wait_linked(mesh, 0, n)
        return hub

    def floods_to():
        entries = mesh[0].run("bridge", "fdb", "show", "dev", "traild1")
        return sorted(re.findall(r"00:00:00:00:00:00 dst (\S+)", entries))

    mesh.start(0, 1, 2, 3, interfaces=["wg*"])
    connect(1)
    connect(2).process.stop()
    connect(3)
    wait_for(lambda: floods_to() == ["172.31.1.2", "172.31.3.2"], "the present peers")
    mesh.wait_reachable(1, 3)


@pytest.mark.parametrize("build", [join, join_narrowly])
def test_restart_loses_no_packet(new_mesh, build):
    mesh = sites(new_mesh, 2, [0, 1])
    build(mesh, 0, 1)
    mesh.start(0, 1, interfaces=["wg*"])
    flows = running_flow(mesh, 0, 1), running_flow(mesh, 1, 0)
    firsts = [len(flow.sent) for flow in flows]
    mesh[0].traild.process.send_signal(signal.SIGUSR2)
    assert mesh[0].traild.wait_exit() == 0
    mesh.start(0, interfaces=["wg*"])
    wait_linked(mesh, 0, 1)
    assert delivery_of_next(flows[0], 200) == 1  # past the time for which old routes are kept
    for flow, first in zip(flows, firsts):
        assert flow.lost(first, first + 200) == []


def test_program_that_may_not_be_asked_is_named(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1])
    near, _ = join_narrowly(mesh, 0, 1)
    near.socket.parent.chmod(0)
    confined = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
    mesh.start(0, interfaces=["wg0"], wrapper=confined)
    mesh.start(1, interfaces=["wg1"])
    mesh[0].traild.wait_log("may not ask for its peers")
    assert "/run/wireguard" in examine(mesh[0])["tunnel_limited"]["cure"]
    near.socket.parent.chmod(0o755)
    mesh.wait_reachable(0, 1)
    assert examine(mesh[0]) == {}


def test_program_that_hangs_holds_up_nothing(new_mesh):
    mesh = sites(new_mesh, 3, [0, 1], radio=[(0, 2)])
    near, _ = join_narrowly(mesh, 0, 1)
    mesh.start(0, 1, 2, interfaces=["wlan0", "wg*"])
    wait_linked(mesh, 0, 1)
    near.process.process.send_signal(signal.SIGSTOP)
    mesh[0].ip("link add other type veth")  # has it read the peers again
    assert delivery_of_next(running_flow(mesh, 2, 0), 50) == 1
    assert interfaces(mesh[0])["wg0"]["overlay"] == "traild1"
    near.process.process.send_signal(signal.SIGCONT)
    mesh.wait_reachable(2, 1)


def test_overlay_has_nothing_to_do_with_the_outside(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1])
    join_narrowly(mesh, 0, 1)
    mesh.start(0, 1, interfaces=["wg*"])
    flow = running_flow(mesh, 0, 1)

    internet = mesh[2]
    internet.ip(f"link add vx up address 02:00:00:00:00:99 type vxlan id 8724 dstport 8726 "
                f"remote {outside(0)}")
    assert not internet.ping("fe80::1%vx", timeout=0.2)
    assert internet.ip("-s link show vx")[0]["stats64"]["tx"]["packets"] > 0
    assert "02:00:00:00:00:99" not in mesh[0].run("bridge", "fdb")

    internet.run("nft", "-f", "-", stdin="""table ip t { chain c {
        type filter hook prerouting priority 0; iifname "site0" udp dport 8726 counter; }; }""")
    mesh[0].ip("route del 172.31.0.0/24")
    sent = len(flow.sent)
    wait_for(lambda: len(flow.sent) > sent + 5, "more packets")
    assert "packets 0 " in internet.run("nft", "list", "table", "ip", "t")


def test_overlay_is_as_slow_as_its_tunnel(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1])
    ends = [WireGuard(mesh, n, f"172.31.0.{n + 1}/24") for n in (0, 1)]
    ends[0].allow(ends[1], "172.31.0.2/32")
    mesh[0].run(*"tc qdisc add dev wg0 root tbf rate 2mbit burst 4000 limit 40000".split())
    mesh.start(0, interfaces=["wg*"])

    def overlay_speed():
        shown = {i["name"]: i for i in mesh[0].traild.show("status")["interfaces"]}
        return shown.get(shown.get("wg0", {}).get("overlay"), {}).get("speed")

    wait_for(lambda: overlay_speed() == 2000, "the speed of the tunnel")


def test_doctor_names_allowed_ips_that_keep_the_mesh_out(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1])
    near, far = join(mesh, 0, 1)
    near.allow(far, "10.77.0.2/32")
    mesh.start(0, 1, interfaces=["wg*"])
    assert "AllowedIPs" in examine(mesh[0])["interface_waiting"]["text"]
    near.allow(far, "10.77.0.0/16,::/0")
    mesh.wait_reachable(0, 1)
    assert list(examine(mesh[0])) == ["tunnel_limited"]
    assert mesh[0].traild.log().count("drop traffic of announced networks") == 1
    near.allow(far, ALL)
    wait_for(lambda: examine(mesh[0]) == {}, "the cure to work")


def test_doctor_leads_the_overlay_through_a_firewall(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1])
    join_narrowly(mesh, 0, 1)
    mesh[0].run("nft", "-f", "-", stdin="""table inet wall { chain in {
        type filter hook input priority 0; policy drop; iifname "eth0" accept; }; }""")
    mesh.start(0, 1, interfaces=["wg*"])
    wait_for(lambda: "traild1" in interfaces(mesh[0]), "the overlay")
    for rule in 'iifname "traild1" udp dport 8724', 'iifname "wg0" udp dport 8726':
        cure = examine(mesh[0])["firewall_port"]["cure"]
        assert rule in cure
        mesh[0].run("sh", "-c", cure.partition("run: ")[2])
    assert examine(mesh[0]) == {}


def vxlan(mesh, name="vx0", far_end=outside, options=""):
    for n in 0, 1:
        mesh[n].ip(f"link add {name} up mtu 1330 {options} type vxlan id 1 dstport 4789 "
                   f"remote {far_end(1 - n)}")


def over_vxlan(mesh):
    vxlan(mesh)


def over_vxlan6(mesh):
    vxlan(mesh, far_end=lambda n: outside(n, True))


def over_wireguard(mesh):
    join(mesh, 0, 1)


def over_wireguard6(mesh):
    join(mesh, 0, 1, v6=True)


def over_secretive_program(mesh):
    """Like OpenVPN, or like wireguard-go to a daemon that is not root."""
    join(mesh, 0, 1)
    Path("/run/wireguard").rename("/run/hidden")


def over_secretive_program6(mesh):
    join(mesh, 0, 1, v6=True)
    Path("/run/wireguard").rename("/run/hidden")


def over_bridged_vxlan(mesh):
    for n in 0, 1:
        mesh[n].ip("link add br0 up type bridge")
    vxlan(mesh, "port", options="master br0")


def over_vxlan_in_wireguard(mesh):
    for n, end in enumerate(join(mesh, 0, 1)):
        mesh[n].ip(f"address add 172.31.0.{n + 1}/24 dev {end.name}")
    vxlan(mesh, far_end=lambda n: f"172.31.0.{n + 1}")


@pytest.mark.parametrize("build, name", [
    (over_vxlan, "vx0"), (over_vxlan6, "vx0"), (over_wireguard, "wg*"), (over_wireguard6, "wg*"),
    (over_secretive_program, "wg*"), (over_secretive_program6, "wg*"),
    (over_bridged_vxlan, "br0"), (over_vxlan_in_wireguard, "vx0"),
])
def test_tunnel_is_not_routed_into_itself(new_mesh, build, name):
    """Each end announces the networks that its outer addresses are in."""
    mesh = sites(new_mesh, 2, [0, 1])
    build(mesh)
    mesh[1].ip("address add 192.168.1.7/32 dev lo")
    mesh[1].ip("address add 2001:db8:2::7/128 dev lo")
    mesh.start(0, 1, args=IPV6, interfaces=[name])
    flow = running_flow(mesh, 0, 1)

    def announce(text):
        for n in 0, 1:
            mesh[n].traild.config_file.write_text(text.format(n, n + 1))
            assert mesh[n].traild.trailctl("reload").returncode == 0

    first = len(flow.sent)
    announce('announce = ["192.168.{}.0/24", "2001:db8:{}::/64"];')
    wait_for(lambda: mesh[0].route("192.168.1.0/24") and mesh[1].route("2001:db8:1::/64"), "routes")
    assert exchange(mesh[0], mesh[1], "192.168.1.7") == mesh[0].address
    assert exchange(mesh[0], mesh[1], "2001:db8:2::7") == mesh[0].address6
    end = len(flow.sent) + 25
    flow.wait(35)
    assert flow.lost(first, end) == []
    announce("")
    wait_for(lambda: "87247" not in mesh[0].run("ip", "route", "show", "table", "all"), "no copy")
    flow.wait(10)


def test_far_end_follows_the_uplink(new_mesh):
    mesh = sites(new_mesh, 2, [0, 1])
    vxlan(mesh)
    mesh.start(0, interfaces=["vx0"])
    mesh.start(1, interfaces=["vx0"], config='announce = ["192.168.1.0/24"];')
    wait_for(lambda: mesh[0].route("192.168.1.0/24"), "the route")
    flow = running_flow(mesh, 0, 1)
    mesh[2].ip("address add 192.168.0.9/24 dev site0")
    mesh[0].ip("route replace default via 192.168.0.9")
    wait_for(lambda: mesh[0].ip(f"route get {outside(1)}")[0].get("gateway") == "192.168.0.9",
             "the new gateway")
    mesh[0].ip("route del default")
    mesh[0].traild.wait_log("waiting for vx0: .*routed into itself")
    assert "routed into itself" in examine(mesh[0])["interface_waiting"]["text"]
    mesh[0].ip("route add default via 192.168.0.1")
    flow.wait(10)


@pytest.mark.parametrize("loss", [
    "route del default",
    "address add 169.254.7.7/16 dev eth0\nroute replace default dev eth0 src 169.254.7.7",
], ids=["route", "lease"])
def test_tunnel_is_not_routed_into_itself_when_a_gateway_replaces_the_uplink(new_mesh, loss):
    mesh = sites(new_mesh, 2, [0, 1], radio=[(0, 1)])
    vxlan(mesh)
    costs = 'interfaces = ("vx0", { name = "wlan0"; cost = 9.0; });'
    mesh.start(0, interfaces=[], config=costs)
    mesh.start(1, interfaces=[], config=costs, args=["-A", "0.0.0.0/0"])
    flow = running_flow(mesh, 0, 1)
    wait_for(lambda: prefix_route(mesh[0], "0.0.0.0/0"), "the gateway to be known")
    mesh[0].run("ip", "-batch", "-", stdin=loss + "\n")
    mesh[0].traild.wait_log("waiting for vx0: .*routed into itself")
    flow.wait(10)


def test_tunnel_that_runs_over_the_mesh_is_no_link_of_it(new_mesh):
    mesh = sites(new_mesh, 2, [], radio=[(0, 1)])
    vxlan(mesh, far_end=lambda n: mesh[n].address)
    mesh.start(0, 1, interfaces=[], config='interfaces = ("vx0", { name = "wlan0"; cost = 9.0; });')
    mesh[0].traild.wait_log("waiting for vx0: .*routed into itself")
    assert delivery_of_next(running_flow(mesh, 0, 1), 25) == 1
    assert [n["interface"] for n in mesh[0].traild.show("neighbors")] == ["wlan0"]


def test_tunnel_within_one_that_runs_over_the_mesh_is_no_link_of_it(new_mesh):
    mesh = sites(new_mesh, 2, [], radio=[(0, 1)])
    ends = join_narrowly(mesh, 0, 1)
    for near, far in ends, ends[::-1]:
        near.allow(far, f"172.31.0.{far.node.index + 1}/32", far.node.address)
    vxlan(mesh, far_end=lambda n: f"172.31.0.{n + 1}")
    mesh.start(0, 1, interfaces=["wlan0", "vx0"])
    mesh[0].traild.wait_log("waiting for vx0: .*routed into itself")
    mesh.wait_reachable(0, "172.31.0.2")


def test_peer_that_only_the_mesh_leads_to_is_no_neighbor(new_mesh):
    """Node 0 has a route of its own to node 1, but not to node 2, which has one to node 0."""
    mesh = sites(new_mesh, 3, [0, 1, 2])
    mesh[0].ip("route del default")
    mesh[0].ip("route add 192.168.1.0/24 via 192.168.0.1")
    mesh[1].run("nft", "-f", "-", stdin="""table ip nat { chain out {
        type nat hook postrouting priority srcnat; oifname "eth0" masquerade; }; }""")
    ends = [WireGuard(mesh, n, f"172.31.0.{n + 1}/24") for n in range(3)]
    for near in ends:
        for far in set(ends) - {near}:
            near.allow(far, f"172.31.0.{far.node.index + 1}/32")
    mesh.start(0, interfaces=["wg0"])
    mesh.start(1, interfaces=["wg1"], config='announce = ["0.0.0.0/0"];')
    mesh[3].ip(f"address add {SERVER} dev lo")
    mesh.wait_reachable(0, SERVER)
    assert prefix_route(mesh[0], "0.0.0.0/0")
    mesh[0].traild.wait_log("wg0: only the mesh leads to some")
    mesh.start(2, interfaces=["wg2"])
    mesh.wait_reachable(2, 0)
    assert mesh[2].traild.route(mesh[0])["hops"] == 2
    assert not mesh[0].traild.neighbor(mesh[2])


def test_backbone_of_the_guide(new_mesh):
    """A server and two sites, each with a radio cell."""
    section = GUIDE.read_text().partition("## A WireGuard backbone")[2].partition("\n## ")[0]
    server, site, settings = re.findall(r"^```\w*\n(.*?)^```", section, re.M | re.S)
    mesh = sites(new_mesh, 5, [0, 1, 2], radio=[(1, 3), (2, 4)])
    names = ["SERVER", "A", "B"]
    keys = {name: key_pair(mesh[0]) for name in names}
    for n, text in enumerate([server, site, site.replace("172.31.0.2", "172.31.0.3")]):
        text = text.replace("PRIVATE_KEY", keys[names[n]][0])
        text = text.replace("server.example.org", outside(0))
        path = mesh[n].directory / f"wg{n}.conf"
        path.write_text(re.sub(r"KEY_OF_(\w+)", lambda name: keys[name[1]][1], text))
        mesh[n].run("sh", "-c", f"wg-quick up {path} >{path}.out 2>&1 || ! cat {path}.out")
    mesh.start(0, interfaces=["wg*"], config=settings)
    mesh.start(1, 2, 3, 4, interfaces=[], config=settings)
    mesh.wait_reachable(3, 4)
    assert mesh[3].traild.route(mesh[4])["hops"] == 4
    assert mesh.transfer(3, 4, 100_000).finish() == 100_000
    assert examine(mesh[0]) == examine(mesh[1]) == examine(mesh[3]) == {}

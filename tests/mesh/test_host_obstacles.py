"""Firewalls, VPNs and networks that are in the mesh's way."""

import re
import shlex
import socket

import pytest

from meshlab import Topology, chain, ring, wait_for
from support import (SERVER, add_container, examine, nat_gateways, running_flow, troubles,
                     wait_path)

IPV6 = ["-6", "fd77::/64"]
STRICT = """table inet fw { chain pre { type filter hook prerouting priority mangle;
    fib saddr . iif oif missing drop; }; }"""


def add_vpn(node):
    node.ip("link add vpn0 up type veth peer name vpn1")
    node.ip("link set vpn1 up")
    for family in "-4", "-6":
        node.ip(f"{family} route add default dev vpn0 table 52")


def apply_cure(node, finding):
    node.run(*shlex.split(finding["cure"].partition("run: ")[2]))


@pytest.mark.parametrize("v6, harm, cure, name", [
    (False, "ip rule add pref 5270 lookup 52", "ip rule del pref 5270", "mesh_diverted"),
    (True, "ip -6 rule add pref 99 iif wlan0 lookup 52", "ip -6 rule del pref 99", "mesh_diverted"),
    (False, "ip rule add pref 99 to 10.77.0.3 lookup 52", "ip rule del pref 99", "relay_blocked"),
    (False, "ip rule add pref 99 iif wlan0 prohibit", "ip rule del pref 99", "relay_blocked"),
    (True, "ip6tables -P FORWARD DROP", "ip6tables -P FORWARD ACCEPT", "relay_blocked"),
], ids=["vpn", "vpn6", "one_node", "kill_switch", "firewall6"])
def test_blocked_relay_says_so_once_and_serves_again_when_cured(new_mesh, v6, harm, cure, name):
    mesh = new_mesh(ring(5))
    relay = mesh[1]
    add_vpn(relay)
    mesh.air.cut(0, 4)
    mesh.start(args=IPV6, config="dst = { improve_interval = 1; };")
    flow = running_flow(mesh, 0, 2, to=mesh[2].address6 if v6 else None)
    mesh.air.link(0, 4)
    relay.run(*harm.split())
    wait_path(mesh, [0, 4, 3, 2])
    flow.wait(10)
    assert name in examine(relay)
    assert [node for node in mesh if troubles(node)] == [relay]
    assert relay.traild.log().count("other nodes avoid") == 1
    relay.run(*cure.split())
    wait_path(mesh, [0, 1, 2])
    flow.wait(10)
    assert troubles(relay) == {}


def test_cure_for_a_full_tunnel_frees_relayed_packets_and_no_others(new_mesh):
    """The relay has the rules of wg-quick, which take only what would follow a default route."""
    mesh, outside = nat_gateways(new_mesh, chain(3), [2])
    relay = mesh[1]
    add_vpn(relay)
    relay.ip("rule add not fwmark 52 lookup 52")
    relay.ip("rule add lookup main suppress_prefixlength 0")
    mesh.start(0, 1)
    mesh.start(2, args=["-A", "0.0.0.0/0"])
    flow = mesh.flow(0, outside.index, to=SERVER)
    cure = wait_for(lambda: troubles(relay).get("relay_blocked"), "the relay to notice")["cure"]
    assert cure in relay.traild.log()
    for command in re.findall('"(.*?)"', cure):
        relay.run(*command.replace("INTERFACE", "wlan0").split())
    flow.wait(10)
    wait_for(lambda: not troubles(relay), "the trouble to end")
    assert relay.ip(f"route get {SERVER}")[0]["dev"] == "vpn0"


def test_blocked_relay_still_serves_where_there_is_no_other_way(new_mesh):
    mesh = new_mesh(chain(3))
    mesh[1].run("iptables", "-P", "FORWARD", "DROP")
    mesh.start(args=IPV6)
    mesh.flow(0, 2)
    wait_for(lambda: "relay_blocked" in troubles(mesh[1]), "the relay to notice")
    assert mesh[0].ping(mesh[1]) and mesh[1].ping(mesh[2]) and mesh[0].ping(mesh[2].address6)


def test_packets_that_no_relay_could_pass_on_raise_no_alarm(new_mesh):
    mesh = new_mesh(chain(3))
    mesh[2].ip("link set wlan0 mtu 1400")
    mesh.start()
    mesh.wait_reachable(0, 2)
    expiring, too_big = mesh.flow(0, 2), mesh.flow(0, 2, size=1450)
    expiring.sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
    too_big.sender.setsockopt(socket.IPPROTO_IP, 10, 3)  # IP_MTU_DISCOVER, IP_PMTUDISC_PROBE
    wait_for(lambda: len(too_big.sent) > 130, "three reviews")
    assert too_big.delivery(30, 100) == 0
    assert "avoid" not in mesh[1].traild.log()


def test_strict_reverse_path_rule_passes_a_source_without_a_route(new_mesh):
    mesh = new_mesh(chain(4))
    for node in mesh:
        node.run("nft", STRICT)
    mesh.start(args=IPV6, config="core = { route_lifetime = 1; };")
    flows = [running_flow(mesh, 0, 3, to=to) for to in (mesh[3].address, mesh[3].address6)]
    wait_for(lambda: not mesh[3].route(mesh[0]), "the way back to expire")
    for flow in flows:
        flow.wait(10)
    assert examine(mesh[3]) == {}


@pytest.mark.parametrize("rule", [
    ["nft", STRICT], "iptables -t raw -A PREROUTING -m rpfilter --invert -j DROP".split(),
], ids=["nft", "iptables"])
def test_strict_reverse_path_rule_is_found_where_it_harms(new_mesh, rule):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    mesh.add_medium("eth0", [(1, 2)])
    mesh[1].run(*rule)
    mesh.start(0)
    mesh.start(1, interfaces=["wlan0", "eth0"])
    mesh.start(2, interfaces=["eth0"])
    for _ in "eth0", "wlan0":
        apply_cure(mesh[1], examine(mesh[1])["firewall_reverse_path"])
    assert examine(mesh[1]) == {}
    assert mesh[2].ping(mesh[0])


def one_way_relays(new_mesh, hook, rules):
    """Node 0 sends to node 2 by node 1, and the replies take node 3."""
    mesh = new_mesh(ring(4))
    mesh.start(args=IPV6)
    for n, to, by in (0, 2, 1), (2, 0, 3):
        for address in mesh[to].address, mesh[to].address6:
            mesh[n].ip(f"route add {address} via inet6 {mesh.air.link_local(by)} dev wlan0")
        mesh[by].run("nft", f"""table inet fw {{
            chain base {{ type filter hook {hook} priority 0; {rules}; }}; }}""")
    return mesh


def test_relay_that_sees_one_direction_passes_it(new_mesh):
    mesh = one_way_relays(new_mesh, "forward", "ct state invalid drop")
    for to in mesh[2].address, mesh[2].address6:
        assert mesh.transfer(0, 2, 50000, to=to).finish() == 50000
    assert examine(mesh[1]) == {}


@pytest.mark.parametrize("hook, rules", [
    ("prerouting", "ct state invalid drop"),
    ("forward", "policy drop; ct state new,established accept"),
], ids=["early", "only_tracked"])
def test_rule_that_needs_both_directions_is_found(new_mesh, hook, rules):
    mesh = one_way_relays(new_mesh, hook, rules)
    assert not mesh[0].ping(mesh[2], timeout=0.5)
    apply_cure(mesh[3], examine(mesh[3])["firewall_invalid"])
    mesh.wait_reachable(0, 2)


def test_gateway_that_forwards_nothing_to_its_uplink_is_found(new_mesh):
    mesh, _ = nat_gateways(new_mesh, chain(2), [1])
    mesh[1].run(*"iptables -A FORWARD -o eth0 -j DROP".split())
    mesh.start(0)
    mesh.start(1, args=["-A", "0.0.0.0/0"])
    apply_cure(mesh[1], examine(mesh[1])["firewall_forward"])
    mesh.wait_reachable(0, "198.51.100.1")


@pytest.mark.parametrize("interfaces, address, harm", [
    (["wlan0", "wlan1"], None, "another mesh interface"),
    (["wlan0"], "192.168.1.5/24", "first address"),
    (["wlan0"], "169.254.7.7/16 scope link", None),
], ids=["several", "first_address", "link_scope"])
def test_masquerading_is_found_where_it_harms(new_mesh, interfaces, address, harm):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    mesh.add_medium("wlan1", [(0, 1)])
    node, container = mesh[0], add_container(mesh, 0, 2)
    if address:
        node.ip(f"address add {address} dev wlan0")
    nat = "iptables -t nat -I POSTROUTING -s 172.17.0.0/16 ! -o docker0".split()
    node.run(*nat, "-j", "MASQUERADE")
    mesh.start(0, 1, interfaces=interfaces)
    if harm:
        assert harm in examine(node)["firewall_masquerade"]["text"]
        node.run(*nat, "-d", "10.77.0.0/16", "-j", "SNAT", "--to", node.address)
    assert examine(node) == {}
    assert container.ping(mesh[1])


def test_network_that_overlaps_the_mesh_is_reported_while_it_does(new_mesh):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    mesh.add_medium("eth0", [(0, 2)])
    node = mesh[0]
    node.ip("address add 10.77.0.1/16 dev wlan0")
    mesh.start(0, 1, args=IPV6)
    for change, named in [("address {} 10.77.9.1/24 dev eth0", "10.77.9.0/24 on eth0"),
                          ("address {} 10.77.9.1/16 dev eth0", "10.77.0.0/16 on eth0"),
                          ("address {} 10.1.1.1/8 dev eth0", "10.0.0.0/8 on eth0"),
                          ("address {} fd77::9/64 dev eth0", "fd77::/64 on eth0"),
                          ("route {} default via 10.77.0.254 dev wlan0 onlink", "10.77.0.254")]:
        wait_for(lambda: not troubles(node), "no trouble")
        node.ip(change.format("add"))
        node.traild.wait_log(named)
        assert named in examine(node)["prefix_overlap"]["text"]
        assert node.traild.log().count(named) == 1
        node.ip(change.format("del"))

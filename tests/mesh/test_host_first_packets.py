"""A packet that waits for its route is treated like any other."""

import socket

import pytest

from meshlab import Topology, chain, wait_for
from support import examine, exchange, running_flow, untouched_state

IPV6 = ["-6", "fd77::/64"]
FOREIGN_FILTER = "protocol all u32 match u32 0 0 classid 1:1"  # passes every frame


def cold_chain(new_mesh, size, spare=0):
    """Only the first two nodes have talked."""
    mesh = new_mesh(Topology(size + spare, chain(size).edges))
    mesh.start(*range(size), args=IPV6)
    mesh.wait_reachable(0, 1)
    return mesh


def with_container(new_mesh):
    """Node 4 is a container on node 0, behind a rule like Docker's."""
    mesh = cold_chain(new_mesh, 4, spare=1)
    mesh.add_medium("eth0", [(0, 4)])
    mesh[0].ip("address add 192.168.0.2/32 dev lo")  # the first that NAT finds for traild0
    for n, host in (0, 1), (4, 2):
        mesh[n].ip(f"address add 172.17.0.{host}/16 dev eth0")
        mesh[n].ip(f"address add fd17::{host}/64 dev eth0 nodad")
    for gateway in "172.17.0.1", "fd17::1":
        mesh[4].ip(f"route add default via {gateway}")
    mesh[0].run("nft", "-f", "-", stdin="""table inet nat { chain out {
        type nat hook postrouting priority srcnat;
        iifname "eth0" oifname != "eth0" masquerade; }; }""")
    return mesh, mesh[4]


def filters(node, device="wlan0"):
    return node.run("tc", "filter", "show", "dev", device, "egress")


def test_a_container_calls_nodes_that_are_not_in_use(new_mesh):
    mesh, container = with_container(new_mesh)
    assert exchange(container, mesh[2], mesh[2].address) == mesh[0].address
    assert exchange(container, mesh[3], mesh[3].address6) == mesh[0].address6


def test_a_container_learns_that_a_node_is_absent(new_mesh):
    _, container = with_container(new_mesh)
    assert "Unreachable" in container.attempt("ping", "-nc1", "-W20", "10.77.9.9").stdout


def test_a_masqueraded_connection_outlives_its_route(new_mesh):
    mesh, container = with_container(new_mesh)
    with mesh[3].inside():
        listener = socket.create_server((mesh[3].address, 0))
    with container.inside():
        client = socket.create_connection(listener.getsockname(), timeout=30)
    with listener, client, listener.accept()[0] as server:
        server.settimeout(30)
        mesh.air.cut(0, 1)
        client.send(b"a")
        wait_for(lambda: not mesh[0].route(mesh[3]), "the route to go")
        held = mesh[0].traild.counter("data_held")
        wait_for(lambda: mesh[0].traild.counter("data_held") > held, "a packet to be held")
        mesh.air.link(0, 1)
        assert server.recv(1) == b"a"
        server.send(b"b")
        assert client.recv(1) == b"b"


def test_a_bound_socket_reaches_nodes_that_are_not_in_use(new_mesh):
    mesh = cold_chain(new_mesh, 4)
    assert mesh[0].ping(mesh[2].address, "-I", "wlan0")
    assert mesh[0].ping(mesh[3].address6, "-I", "wlan0")


def test_a_socket_may_be_bound_to_any_mesh_interface(new_mesh):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    mesh.add_medium("eth0", [(0, 2)])
    mesh.start(0, 2, interfaces=["wlan0", "eth0"])
    mesh.start(1)
    assert mesh[0].ping(mesh[2], "-I", "eth0")
    assert mesh[0].ping(mesh[1], "-I", "wlan0")


def test_the_firewall_sees_a_held_packet_once_and_with_its_mark(new_mesh):
    mesh = cold_chain(new_mesh, 4)
    mesh[0].run("nft", "-f", "-", stdin="""table inet fw { chain out {
        type filter hook postrouting priority filter;
        meta mark 7 oifname "wlan0" ct state new counter accept;
        icmp type echo-request drop; ip6 daddr fd77::/64 drop; }; }""")
    assert mesh[0].ping(mesh[2].address, "-m", 7)
    assert mesh[0].ping(mesh[3].address6, "-m", 7)
    assert "counter packets 2 " in mesh[0].run("nft", "list", "table", "inet", "fw")


def test_a_held_packet_has_its_mark_in_the_queue(new_mesh):
    """The large packets are cut in two."""
    mesh = new_mesh(Topology(5, [(0, 1), (1, 2), (1, 3), (1, 4)]))
    mesh.start(args=IPV6)
    mesh[0].run("nft", """table netdev tap { chain out {
        type filter hook egress device wlan0 priority 0;
        ether daddr 02:87:24:00:00:00 accept; meta mark 7 counter; }; }""")
    assert mesh[0].ping(mesh[2].address6, "-m", 7)
    assert mesh[0].ping(mesh[3].address, "-m", 7, "-s", 2000)
    assert mesh[0].ping(mesh[4].address6, "-m", 7, "-s", 2000)
    assert mesh[0].traild.counter("data_held") == 5
    assert "counter packets 5 " in mesh[0].run("nft", "list", "table", "netdev", "tap")


def test_a_greeting_comes_back_to_a_container_over_a_cold_route(new_mesh):
    mesh, container = with_container(new_mesh)
    for address, family in (mesh[2].address, socket.AF_INET), (mesh[3].address6, socket.AF_INET6):
        with mesh[2 if family == socket.AF_INET else 3].inside():
            listener = socket.create_server((address, 0), family=family)
        with container.inside():
            client = socket.create_connection(listener.getsockname()[:2], timeout=30)
        with listener, client, listener.accept()[0] as server:
            server.send(b"220")
            assert client.recv(3) == b"220"
    assert "TcpExtTCPSynRetrans" not in container.run("nstat", "-s", "-a")


def test_a_held_packet_keeps_its_dscp_and_hop_limit(new_mesh):
    mesh = cold_chain(new_mesh, 4)
    for n, header in (2, "ip ttl 8 ip"), (3, "ip6 hoplimit 7 ip6"):
        mesh[n].run("nft", f"""table inet fw {{ chain in {{ type filter hook input priority 0;
            {header} dscp ef accept;
            icmp type echo-request drop; ip6 daddr fd77::/64 drop; }}; }}""")
    for address in mesh[2].address, mesh[3].address6:
        assert mesh[0].ping(address, "-Q", 46 << 2, "-t", 9)


@pytest.mark.parametrize("caught", [True, False], ids=["filter", "no_filter"])
def test_firewall_rules_of_the_first_release_keep_working(new_mesh, caught):
    """They name traild0 beside the mesh interface."""
    mesh = new_mesh(chain(4))
    for node in mesh:
        node.run("nft", "-f", "-", stdin="""table inet fw {
            chain out { type filter hook output priority 0; policy drop;
                oifname { "lo", "wlan0", "traild0" } accept; }
            chain relay { type filter hook forward priority 0; policy drop;
                iifname { "wlan0", "traild0" } oifname { "wlan0", "traild0" } accept; }; }""")
        if not caught:
            node.run(*"tc qdisc add dev wlan0 ingress".split())
    mesh.start(args=IPV6)
    assert mesh[0].ping(mesh[2]) and mesh[0].ping(mesh[3].address6)
    assert list(examine(mesh[1])) == ([] if caught else ["no_filter"])


def test_a_fragmented_first_datagram_passes_nat(new_mesh):
    mesh, container = with_container(new_mesh)
    assert container.ping(mesh[2], "-s", 4000) and container.ping(mesh[3].address6, "-s", 4000)


def test_no_node_asks_by_arp_and_nothing_leaves_for_the_false_next_hop(new_mesh):
    mesh = new_mesh(chain(3))
    capture = mesh.capture(0)
    mesh.start(args=IPV6)
    assert mesh[0].ping(mesh[2]) and mesh[0].ping(mesh[1].address6)
    frames = [frame.data for frame in capture.frames]
    assert frames
    assert not [f for f in frames if f[12:14] == b"\x08\x06" or f[:3] == b"\x02\x87\x24"]


@pytest.mark.parametrize("priority", [2, 49152])
def test_a_clsact_of_the_administrator_is_shared_and_stays(new_mesh, priority):
    mesh = new_mesh(chain(3))
    node = mesh[0]
    node.run(*"tc qdisc add dev wlan0 clsact".split())
    node.run(*f"tc filter add dev wlan0 egress prio {priority} {FOREIGN_FILTER}".split())
    before = untouched_state(node), filters(node)
    mesh.start()
    assert node.ping(mesh[2], "-I", "wlan0")
    node.traild.stop()
    assert (node.host_state(), filters(node)) == before


def test_a_filter_added_later_neither_hides_packets_nor_goes_with_the_clsact(new_mesh):
    mesh = cold_chain(new_mesh, 3)
    node = mesh[0]
    node.run(*f"tc filter add dev wlan0 egress prio 5 {FOREIGN_FILTER}".split())
    node.traild.wait_log("put back the filter on wlan0")
    assert node.ping(mesh[2], "-I", "wlan0")
    node.traild.stop()
    assert "flowid 1:1" in filters(node) and "mirred" not in filters(node)


@pytest.mark.parametrize("commands", [
    ["qdisc add dev wlan0 ingress"],
    ["qdisc add dev wlan0 clsact", f"filter add dev wlan0 egress prio 1 {FOREIGN_FILTER}"],
], ids=["ingress", "first_filter"])
def test_without_room_for_the_filter_a_node_routes_and_says_so_once(new_mesh, commands):
    mesh = new_mesh(chain(3))
    node = mesh[0]
    node.run("tc", "-batch", "-", stdin="\n".join(commands) + "\n")
    mesh.start()
    assert node.ping(mesh[2])
    node.run(*"tc qdisc del dev wlan0 parent ffff:fff1".split())
    wait_for(lambda: node.route("10.77.0.0/17")["dev"] == "wlan0", "the filter to be tried again")
    assert node.traild.log().count("cannot catch unrouted packets on wlan0") == 1


def test_a_restart_takes_over_or_removes_the_filters_of_a_killed_run(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.add_medium("eth0", [(0, 1)])
    node = mesh[0]
    before = untouched_state(node)
    mesh.start(0, interfaces=["eth0", "wlan0"])
    mesh.start(1, 2)
    running_flow(mesh, 0, 1)
    node.traild.kill()
    mesh.start(0)
    assert node.ping(mesh[2], "-I", "wlan0")
    assert (filters(node).count("mirred"), filters(node, "eth0")) == (2, "")
    node.traild.stop()
    assert node.host_state()["tc qdisc"] == before["tc qdisc"]

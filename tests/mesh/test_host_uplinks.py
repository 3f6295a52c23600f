"""The mesh's prefixes beside the routes that a node has of its own."""

import socket

import pytest

from meshlab import Topology, wait_for
from support import exchange, prefix_route, running_flow, troubles, untouched_state, wait_owners

SERVER = "198.51.100.1"


def mesh_with_outside(new_mesh, size, uplinks):
    """A chain, and one more node that stands for the Internet and knows no route to the mesh."""
    mesh = new_mesh(Topology(size + 1, [(n, n + 1) for n in range(size - 1)]))
    outside = mesh[size]
    if uplinks:
        mesh.add_medium("eth0", [(n, size) for n in uplinks])
        outside.ip("address add 192.0.2.254/24 dev eth0")
    outside.ip(f"address add {SERVER}/32 dev lo")
    for n in uplinks:
        mesh[n].ip(f"address add 192.0.2.{n + 1}/24 dev eth0")
        mesh[n].ip("route add default via 192.0.2.254 metric 20600")
    return mesh, outside


def masquerade(node):
    node.run("nft", "-f", "-", stdin="""table ip nat { chain out {
        type nat hook postrouting priority srcnat; oifname "eth0" masquerade; }; }""")


def device_to(node, address):
    return node.ip(f"route get {address}")[0]["dev"]


def udp_socket(node, address=""):
    with node.inside():
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.settimeout(20)
    sock.bind((address, 7000))
    return sock


def advertise(router_node, device, prefix):
    option = bytes([3, 4, 64, 0xc0]) + bytes([0, 0, 7, 8]) * 2 + bytes(4)
    advertisement = bytes([134, 0, 0, 0, 64, 0, 7, 8]) + bytes(8)
    with router_node.inside(), socket.socket(socket.AF_INET6, socket.SOCK_RAW,
                                             socket.IPPROTO_ICMPV6) as router:
        router.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
        router.sendto(advertisement + option + socket.inet_pton(socket.AF_INET6, prefix),
                      ("ff02::1", 0, 0, socket.if_nametoindex(device)))


def test_held_packet_keeps_its_port_through_nat(new_mesh):
    mesh, outside = mesh_with_outside(new_mesh, 3, [2])
    masquerade(mesh[2])
    config = "core = { route_lifetime = 1; };"
    mesh.start(0, 1, config=config)
    mesh.start(2, config=config, args=["-A", "0.0.0.0/0"])
    with udp_socket(mesh[0]) as client, udp_socket(outside, SERVER) as server:
        client.sendto(b"question", (SERVER, 7000))
        _, seen_as = server.recvfrom(100)
        assert seen_as[0] == "192.0.2.3"
        wait_for(lambda: not mesh[2].route(mesh[0]), "the gateway to forget the way back")
        server.sendto(b"answer", seen_as)
        assert client.recvfrom(100) == (b"answer", (SERVER, 7000))


def test_own_uplink_and_network_are_never_overridden(new_mesh):
    mesh, _ = mesh_with_outside(new_mesh, 2, [0])
    node = mesh[0]
    mesh[1].ip("address add 203.0.113.1/24 dev lo")
    mesh.start(0)
    prefixes = ["0.0.0.0/0", "128.0.0.0/1", "192.0.2.128/25", "203.0.113.0/24"]
    mesh.start(1, args=[word for prefix in prefixes for word in ("-A", prefix)])
    running_flow(mesh, 0, 1, to="203.0.113.1")
    assert device_to(node, SERVER) == device_to(node, "192.0.2.254") == "eth0"
    troubled = {r["destination"] for r in node.traild.show("routes") if r.get("kernel_trouble")}
    assert troubled == set(prefixes[:3])
    node.ip("address flush dev eth0")
    wait_for(lambda: node.route("192.0.2.128/25") and node.route("128.0.0.0/1"),
             "the mesh's routes to take over")


def test_relay_with_a_private_uplink_passes_traffic_on(new_mesh):
    mesh, outside = mesh_with_outside(new_mesh, 3, [1, 2])
    masquerade(mesh[2])
    mesh.start(0, 1)
    mesh.start(2, args=["-A", "0.0.0.0/0"])
    mesh.wait_reachable(0, SERVER)
    with udp_socket(outside) as server:
        for n, seen_as in ((0, "192.0.2.3"), (1, "192.0.2.2")):
            with udp_socket(mesh[n]) as client:
                client.sendto(b"question", (SERVER, 7000))
                assert server.recvfrom(100)[1][0] == seen_as
    with_rules = mesh[1].run("ip", "rule")
    assert "87249" in with_rules
    mesh[1].run("sh", "-c", "while ip rule del protocol 87; do :; done")
    wait_for(lambda: mesh[1].run("ip", "rule") == with_rules, "the rules to come back")


def test_announced_network_is_not_sent_back_to_a_gateway(new_mesh):
    """Node 1 reaches its network by its private uplink, and later not at all."""
    mesh, outside = mesh_with_outside(new_mesh, 3, [1])
    masquerade(mesh[1])
    mesh.start(0)
    mesh.start(1, args=["-A", "198.51.100.0/24"])
    mesh.start(2, args=["-A", "0.0.0.0/0"])
    wait_for(lambda: "87249" in mesh[1].run("ip", "rule"), "node 1 to hear of the gateway")
    mesh.wait_reachable(0, SERVER)
    mesh[1].ip("address flush dev eth0")
    wait_for(lambda: mesh[1].route("198.51.100.0/24"), "the route that stops its packets")
    assert f"From {mesh[1].address} " in mesh[0].attempt("ping", "-nc1", "-W20", SERVER).stdout
    assert mesh[1].traild.counter("kernel_refusals") == 0
    assert mesh[1].traild.counter("kernel_repairs") == 0


@pytest.mark.parametrize("loss", ["route", "carrier"])
def test_gateway_announces_only_while_it_has_an_uplink(new_mesh, loss):
    mesh, outside = mesh_with_outside(new_mesh, 2, [])
    gateway = mesh[1]
    gateway.ip(f"link add eth0 up type veth peer name cable netns {outside.path}")
    outside.ip("link set cable up")
    outside.ip("address add 192.0.2.254/24 dev cable")
    gateway.ip("address add 192.0.2.2/24 dev eth0")
    gateway.ip("route add default via 192.0.2.254")
    masquerade(gateway)
    mesh.start(0)
    mesh.start(1, args=["-A", "0.0.0.0/0"], config="gateway_needs_uplink = true;")
    mesh.wait_reachable(0, SERVER)
    if loss == "route":
        gateway.ip("route del default via 192.0.2.254")
    else:
        outside.ip("link set cable down")
    gateway.traild.wait_log("no longer announcing 0.0.0.0/0")
    wait_for(lambda: all(r["destination"] != "0.0.0.0/0" for r in mesh[0].traild.show("routes")),
             "the default route to be withdrawn")
    if loss == "route":
        gateway.ip("route add default via 192.0.2.254")
    else:
        outside.ip("link set cable up")
    mesh.wait_reachable(0, SERVER)


def test_ipv6_uplink_keeps_its_advertised_router(new_mesh):
    mesh, _ = mesh_with_outside(new_mesh, 1, [0])
    node = mesh[0]
    mesh.start(0, args=["-6", "fd77::/64"])
    assert node.sysctl("ipv6/conf/all/forwarding").strip() == "1"
    advertise(mesh[1], "eth0", "2001:db8:1::")
    wait_for(lambda: device_to(node, "2001:db8::1") == "eth0", "the advertised default route")
    node.traild.stop()
    assert node.sysctl("ipv6/conf/eth0/accept_ra").strip() == "1"


@pytest.mark.parametrize("prefix", ["2001:db8::", "fd00:1::"])
def test_uplink_that_is_also_a_mesh_interface_keeps_working(new_mesh, prefix):
    """The router, node 2, knows no route to the mesh's addresses."""
    mesh = new_mesh(Topology(3, [(0, 1), (0, 2)]))
    node, router = mesh[0], mesh[2]
    router.sysctl("ipv6/conf/all/forwarding", 1)
    for address in "192.0.2.254/24", f"{SERVER}/32", f"{prefix}1/64", "fd77:1::1/128":
        router.ip(f"address add {address} dev wlan0")
    node.ip("address add 192.0.2.1/24 dev wlan0")
    node.ip("route add default via 192.0.2.254")
    advertise(router, "wlan0", prefix)
    mesh.wait_reachable(0, "fd77:1::1")
    mesh.start(0, 1, args=["-6", "fd77::/64"])
    assert node.ping(SERVER) and node.ping("fd77:1::1")
    assert exchange(node, mesh[1], mesh[1].address6) == node.address6
    assert node.traild.counter("kernel_repairs") == 0


def test_unrouted_packets_need_no_default_route_in_the_main_table(new_mesh):
    """Other routers would pass that on."""
    mesh, _ = mesh_with_outside(new_mesh, 1, [])
    mesh.start(0, args=["-6", "fd77::/64"])
    assert mesh[0].ip("-4 route show default") == mesh[0].ip("-6 route show default") == []
    for address in SERVER, "2001:db8::1":
        assert "\nFrom " in mesh[0].attempt("ping", "-nc1", "-W20", address).stdout


ZEROCONF = "address add 169.254.7.7/16 dev wlan0\n"
ANY_GATEWAY = 'announce = ["0.0.0.0/0"]; gateway_needs_uplink = true;'


@pytest.mark.parametrize("commands", [
    ZEROCONF + "route add default dev wlan0 src 169.254.7.7 metric 1002",
    ZEROCONF + "route add default dev wlan0",
    ZEROCONF + "route add default via 169.254.0.1",
    "route add default via inet6 fe80::77:ff:fe00:3 dev wlan0 proto babel",
    "route add default via 10.77.0.3 dev wlan0 onlink proto bird",
    "route add unreachable default metric 4294967295 proto babel",
], ids=["dhcpcd", "avahi", "gateway", "babeld", "bird", "retracted"])
def test_default_route_that_is_no_uplink(new_mesh, commands):
    mesh, _ = mesh_with_outside(new_mesh, 3, [2])
    masquerade(mesh[2])
    mesh.start(0, 1, 2, config=ANY_GATEWAY)
    mesh[1].run("ip", "-batch", "-", stdin=commands + "\n")
    mesh[1].traild.ask("reload")  # which reads the routes
    for n in 0, 1:
        mesh.wait_reachable(n, SERVER)
    assert prefix_route(mesh[0], "0.0.0.0/0")["owners"] == [mesh[2].address]


def test_uplink_without_a_gateway_is_one_beside_a_route_to_169_254(new_mesh):
    """Debian's avahi-autoipd adds that route to any interface, such as a modem's."""
    mesh, _ = mesh_with_outside(new_mesh, 2, [1])
    mesh[1].ip("route add default dev eth0")
    mesh[1].ip("route add 169.254.0.0/16 dev eth0 metric 1000")
    mesh.start(0, 1, config=ANY_GATEWAY)
    wait_owners(mesh, 0, "0.0.0.0/0", [1])
    assert device_to(mesh[1], SERVER) == "eth0"


def test_routes_go_in_the_chosen_table(new_mesh):
    """Node 1 also has a private uplink, and a network within one that node 2 announces."""
    mesh, outside = mesh_with_outside(new_mesh, 3, [1, 2])
    masquerade(mesh[2])
    before = untouched_state(mesh[1])
    options = {"config": "routing_table = 100;", "args": ["-6", "fd77::/64"]}
    mesh.start(0, 1, **options)
    options["args"] += ["-A", "0.0.0.0/0", "-A", "192.0.0.0/16"]
    mesh.start(2, **options)
    assert mesh[0].ping(mesh[2]) and mesh[0].ping(mesh[2].address6)
    assert exchange(mesh[0], outside, SERVER) == "192.0.2.3"
    wait_for(lambda: mesh[1].ip("route show table 100 type throw"), "the route that yields")
    assert exchange(mesh[1], outside, SERVER) == "192.0.2.2"
    assert [device_to(mesh[1], to) for to in ("192.0.2.9", "192.0.3.9")] == ["eth0", "wlan0"]
    for n in range(3):
        assert mesh[n].ip("-4 route show proto 87") == mesh[n].ip("-6 route show proto 87") == []
        assert troubles(mesh[n]) == {}
    mesh[1].traild.stop()
    assert mesh[1].host_state() == before


def add_routes(node, prefixes, how):
    node.run("ip", "-batch", "-", stdin="".join(f"route add {p} {how}\n" for p in prefixes))


def test_chosen_table_yields_to_each_route_of_a_large_table(new_mesh):
    """Node 1 announces a network in which node 0 has 300 routes, behind 5000 others."""
    mesh, _ = mesh_with_outside(new_mesh, 2, [0])
    node, by_bird = mesh[0], "via 192.0.2.254 proto bird"
    add_routes(node, (f"11.{n // 256}.{n % 256}.0/24" for n in range(5000)), by_bird)
    add_routes(node, (f"172.{16 + n // 256}.{n % 256}.0/24" for n in range(300)), by_bird)
    mesh.start(0, config="routing_table = 100;")
    mesh.start(1, args=["-A", "172.16.0.0/12"])
    wait_for(lambda: [device_to(node, to) for to in ("172.17.43.1", "172.17.44.1")]
             == ["eth0", "wlan0"], "each address to take its most specific route")
    add_routes(node, ["172.17.44.0/24"], by_bird)
    wait_for(lambda: device_to(node, "172.17.44.1") == "eth0", "a new route to count")
    assert troubles(node) == {}

    add_routes(node, (f"172.20.{n // 256}.{n % 256}" for n in range(4000)), by_bird)
    wait_for(lambda: "routes_unread" in troubles(node), "word that these are too many")
    assert node.ping(mesh[1])


def test_node_is_reached_past_many_routes_that_babeld_has_lost(new_mesh):
    mesh, _ = mesh_with_outside(new_mesh, 2, [])
    add_routes(mesh[0], (f"unreachable 10.77.0.{n}" for n in range(2, 202)),
               "metric 4294967295 proto babel")
    mesh.start(0)
    mesh.start(1, address="10.77.0.201/16")
    mesh.wait_reachable(0, "10.77.0.201")


@pytest.mark.parametrize("uplinks", [[1, 2], [2]], ids=["over_an_uplink", "over_the_mesh"])
def test_relay_keeps_the_traffic_of_others_out_of_its_vpn(new_mesh, uplinks):
    """OpenVPN overrides a default route with two halves of it, in the main table."""
    mesh, outside = mesh_with_outside(new_mesh, 3, uplinks)
    masquerade(mesh[2])
    mesh[1].ip("link add vpn0 up type veth peer name vpn1")
    mesh[1].ip("link set vpn1 up")
    add_routes(mesh[1], ["0.0.0.0/1", "128.0.0.0/1"], "dev vpn0")
    mesh.start(0, 1)
    mesh.start(2, args=["-A", "0.0.0.0/0"])
    mesh.wait_reachable(0, SERVER)
    assert exchange(mesh[0], outside, SERVER) == "192.0.2.3"
    assert device_to(mesh[1], SERVER) == "vpn0"

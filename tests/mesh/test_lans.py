"""Networks behind nodes: the kernel's routes, hundreds of them, and those of dead nodes."""

from meshlab import Topology, chain, wait_for
from support import (SERVER, exchange, nat_gateways, plug, prefix_route, running_flow, troubles,
                     wait_owners)

LAN, LAPTOP = "192.168.5.0/24", "192.168.5.9"


def prefixes(node):
    return {route["destination"] for route in node.traild.show("routes") if "owners" in route}


def wait_prefixes(node, wanted):
    wait_for(lambda: prefixes(node) == set(wanted), f"{node} to have {len(wanted)} prefixes")


def add_routes(node, networks):
    node.run("ip", "-batch", "-",
             stdin="".join(f"route add {net} dev eth1 proto static\n" for net in networks))


def test_routes_are_chosen_and_followed(new_mesh):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    node, laptop = mesh[1], mesh[2]
    plug(node, laptop)
    laptop.ip("link set eth0 up")
    for words in ("address add 192.168.5.1/24 dev eth1", "address add fd05::1/64 dev eth1 nodad",
                  "route add default via 192.168.5.9 proto static",
                  "route add 172.16.1.0/24 dev lo", "route add 172.17.1.0/24 dev lo",
                  "route add 172.18.1.0/24 dev lo proto 99",
                  "route add 172.16.2.0/24 dev lo table 7", "route add blackhole 172.16.3.0/24"):
        node.ip(words)
    mesh.start(0, args=["-6", "fd77::/64"])
    mesh.start(1, args=["-6", "fd77::/64"], config="""redistribute = ("172.16.0.0/16",
        { protocol = 99; priority = 7; }, { interface = "eth*"; });""")
    wait_prefixes(mesh[0], [LAN, "fd05::/64", "172.16.1.0/24", "172.18.1.0/24"])
    assert prefix_route(mesh[0], "172.18.1.0/24")["owner_priorities"] == [7]

    node.ip("route del 172.16.1.0/24")
    node.ip("route add 172.16.4.0/24 dev lo")
    laptop.ip("link set eth0 down")
    wait_prefixes(mesh[0], ["172.16.4.0/24", "172.18.1.0/24"])
    laptop.ip("link set eth0 up")
    wait_prefixes(mesh[0], [LAN, "fd05::/64", "172.16.4.0/24", "172.18.1.0/24"])


def test_laptop_moves_behind_its_former_node(new_mesh):
    """Nodes 3 and 4 are the laptop at either cable. Node 1 keeps its route without a carrier."""
    mesh = new_mesh(Topology(5, chain(3).edges))
    for n, laptop in (1, mesh[3]), (2, mesh[4]):
        plug(mesh[n], laptop)
        mesh[n].ip("address add 192.168.5.1/24 dev eth1")
        laptop.ip(f"address add {LAPTOP}/24 dev eth0")
    mesh.start(0, 1, 2, config='redistribute = ({ interface = "eth1"; });')
    for here, there, n in (3, 4, 1), (4, 3, 2), (3, 4, 1):
        mesh[there].ip("link set eth0 down")
        mesh[here].ip("link set eth0 up")
        mesh[here].ip("route add default via 192.168.5.1")
        running_flow(mesh, 0, here, to=LAPTOP).stop()
        wait_owners(mesh, 0, LAN, [n])
        mesh.wait_reachable(here, 0)
    mesh[1].traild.stop()
    assert mesh[1].run("cat", "/proc/sys/net/ipv4/conf/eth1/ignore_routes_with_linkdown") == "0\n"


def test_hundreds_of_prefixes_beside_an_old_node(new_mesh, release):
    """Node 0 is old. Node 3 takes only the default route."""
    mesh = new_mesh(Topology(5, [(0, 1), (1, 2), (2, 3)]))
    networks = [f"172.16.{n // 16}.{n % 16 * 16}/28" for n in range(520)]
    plug(mesh[2], mesh[4])
    mesh[4].ip("link set eth0 up")
    mesh[2].ip("address add 172.16.24.1/32 dev lo")
    add_routes(mesh[2], networks[40:400])
    mesh.start(0, build=release.directory)
    mesh.start(1)
    mesh.start(3, config='accept = ({ prefix = "0.0.0.0/0"; exact = true; });')
    listed = "".join(f'"{net}", ' for net in networks[:40])
    mesh.start(2, config=f"""announce = ({listed} {{ prefix = "0.0.0.0/0"; priority = 200; }});
        redistribute = ({{ protocol = "static"; }});""")
    wait_prefixes(mesh[1], ["0.0.0.0/0", *networks[:400]])
    wait_prefixes(mesh[0], ["0.0.0.0/0", *networks[:31]])
    wait_prefixes(mesh[3], ["0.0.0.0/0"])
    assert exchange(mesh[1], mesh[2], "172.16.24.1") == mesh[1].address

    add_routes(mesh[2], networks[400:])
    wait_prefixes(mesh[1], ["0.0.0.0/0", *networks[:511]])
    assert troubles(mesh[2]).keys() == {"too_many_prefixes"}
    assert mesh[0].traild.counter("malformed") == 0

    mesh[2].traild.kill()
    assert mesh[1].traild.ask("forget", mesh[2].address)["prefixes"] == 512
    for n in 0, 1:
        wait_prefixes(mesh[n], [])


def test_dead_prefix_falls_through_to_the_gateway_on_its_way(new_mesh):
    mesh, outside = nat_gateways(new_mesh, chain(3), [1], masquerade=False)
    mesh.start(0)
    mesh.start(1, config='announce = "0.0.0.0/0"; nat = true;')
    mesh.start(2, args=["-A", "198.51.100.0/24"])
    mesh[2].ip(f"address add {SERVER} dev lo")
    wait_owners(mesh, 0, "198.51.100.0/24", [2])
    assert exchange(mesh[0], mesh[2], SERVER) == mesh[0].address

    mesh.air.cut(1, 2)
    running_flow(mesh, 0, outside.index, to=SERVER)
    assert exchange(mesh[0], outside, SERVER) == "192.0.2.2"
    assert "cannot be found" in mesh[0].traild.trailctl("show", "routes").stdout
    mesh.air.link(1, 2)
    running_flow(mesh, 0, 2, to=SERVER)

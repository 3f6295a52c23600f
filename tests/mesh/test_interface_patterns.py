"""Interfaces that are named by a pattern, and come and go."""

from meshlab import Topology, chain, wait_for
from support import examine, interfaces, running_flow


def cable(mesh, a, b, name):
    mesh[a].ip(f"link add {name} up type veth peer name {name} netns {mesh[b].path}")
    mesh[b].ip(f"link set {name} up")


def wait_interfaces(node, *names):
    wait_for(lambda: set(interfaces(node)) == set(names), f"{node} to have {names}")


def test_interfaces_that_fit_are_taken_as_they_come_and_let_go(new_mesh):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    relay = mesh[1]
    mesh.start(0)
    mesh.start(1, interfaces=["wlan0", "vx*"])
    mesh.start(2, interfaces=[], config='interfaces = ["vx[0-9]"];')
    assert list(examine(mesh[2])) == ["interface_unmatched"]
    by_air = running_flow(mesh, 0, 1)
    first = len(by_air.sent)
    cable(mesh, 1, 2, "other")
    for name in "vx1", "vx2":
        cable(mesh, 1, 2, name)
        mesh.wait_reachable(0, 2)
        wait_interfaces(relay, "wlan0", name)
        assert examine(mesh[2]) == {}
        relay.ip(f"link del {name}")
        wait_interfaces(relay, "wlan0")

    cable(mesh, 1, 2, "vx3")
    mesh.wait_reachable(0, 2)
    relay.run("sh", "-ec", "ip link set vx3 down; ip link set vx3 name away up")
    wait_interfaces(relay, "wlan0")
    assert relay.address not in relay.run("ip", "address", "show", "dev", "away")
    assert relay.sysctl("ipv4/conf/away/accept_local") == "0"
    assert "clsact" not in relay.run("tc", "qdisc", "show", "dev", "away")
    end = len(by_air.sent)
    by_air.wait(5)
    assert by_air.lost(first, end) == []


def test_pattern_passes_over_what_cannot_serve_and_a_name_has_its_own_cost(new_mesh):
    mesh = new_mesh(Topology(2, []))
    for name in "cheap", "dear", "port", "idle":
        cable(mesh, 0, 1, name)
    mesh[0].ip("link add hub type bridge")
    mesh[0].ip("link set port master hub")
    mesh[0].ip("link set idle down")
    mesh.start(interfaces=[], config="""
        interfaces = ({ name = "*"; cost = 9.0; }, { name = "cheap"; cost = 2.0; });""")
    wait_interfaces(mesh[0], "wlan0", "cheap", "dear")
    wait_for(lambda: {n["interface"]: n["cost"] for n in mesh[0].traild.show("neighbors")}
             == {"cheap": 2, "dear": 9}, "both links at their costs")


def test_interface_that_is_one_too_many_waits_for_a_place(new_mesh):
    mesh = new_mesh(chain(2))
    node = mesh[0]
    node.run("ip", "-batch", "-", stdin="".join(
        f"link add vx{n} up type veth peer name end{n}\n" for n in range(16)))
    mesh.start(0, interfaces=["vx*"])
    mesh.start(1, interfaces=["vx*"])
    cable(mesh, 0, 1, "vxlast")
    node.traild.wait_log("waiting for vxlast: traild has 16 interfaces already")
    assert interfaces(node)["vxlast"]["state"] == "waiting"
    node.ip("link del vx3")
    mesh.wait_reachable(0, 1)

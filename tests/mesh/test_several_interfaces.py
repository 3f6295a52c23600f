"""Nodes with a radio and a cable."""

import pytest

from meshlab import Topology, chain, wait_for
from support import delivery_of_next, running_flow

BOTH = ["wlan0", "eth0"]
IPV6 = ["-6", "fd77::/64"]


def costs(**by_name):
    groups = (f'{{ name = "{name}"; cost = {cost}; }}' for name, cost in by_name.items())
    return f"interfaces = ({', '.join(groups)});"


def wait_device(mesh, source, target, device):
    wait_for(lambda: (mesh[source].route(mesh[target]) or {}).get("dev") == device,
             f"n{source} to route over {device}", 60)


def links_up(node):
    return {(n["node"], n["interface"]) for n in node.traild.show("neighbors")
            if n["state"] in ("up", "suspect")}


def set_mac(node, interface, mac):
    """The kernel makes a new link-local address of it."""
    for words in ("down", f"address {mac}", "up"):
        node.ip(f"link set {interface} {words}")


@pytest.mark.parametrize("same_mac", [False, True], ids=["own_macs", "one_mac"])
def test_cheaper_of_two_links_is_used_and_the_other_stands_by(new_mesh, same_mac):
    mesh = new_mesh(chain(2))
    cable = mesh.add_medium("eth0", [(0, 1)])
    if same_mac:  # as on two VLANs
        for node in mesh:
            set_mac(node, "eth0", mesh.air.mac(node.index))
    mesh.start(interfaces=BOTH, config=costs(wlan0=4.0, eth0=0.5))
    wait_for(lambda: links_up(mesh[0]) == {(mesh[1].address, name) for name in BOTH}, "two links")
    flow = running_flow(mesh, 0, 1)
    wait_device(mesh, 0, 1, "eth0")
    assert mesh[0].traild.route(mesh[1])["cost"] < 4
    cable.cut(0, 1)
    wait_device(mesh, 0, 1, "wlan0")
    flow.wait(10)
    cable.link(0, 1)
    mesh[1].ip("link set eth0 down")
    mesh[1].ip("link set eth0 up")
    wait_device(mesh, 0, 1, "eth0")
    flow.wait(10)


@pytest.mark.parametrize("engine", ["dst", "best"])
def test_two_cheap_hops_beat_a_dear_one(new_mesh, engine):
    mesh = new_mesh(Topology(3, [(0, 2)]))
    cable = mesh.add_medium("eth0", [(0, 1), (1, 2)])
    mesh.start(engine=engine, interfaces=BOTH, config=costs(wlan0=10.0, eth0=1.0))
    wait_for(lambda: len(links_up(mesh[0])) == len(links_up(mesh[2])) == 2, "all links")
    flow = running_flow(mesh, 0, 2)
    wait_for(lambda: mesh.path(0, 2) == [0, 1, 2], "the way by cable", 90)
    cable.cut(1, 2)
    wait_device(mesh, 0, 2, "wlan0")
    flow.wait(10)


def test_one_mac_on_two_links_is_two_neighbors(new_mesh):
    mesh = new_mesh(Topology(3, [(0, 1)]))
    cable = mesh.add_medium("eth0", [(1, 2)])
    set_mac(mesh[2], "eth0", mesh.air.mac(0))
    mesh.start(0, args=IPV6)
    mesh.start(1, args=IPV6, interfaces=BOTH)
    mesh.start(2, args=IPV6, interfaces=["eth0"])
    mesh.wait_reachable(0, 2)
    mesh.wait_reachable(2, mesh[0].address6)
    assert len({n["link_local"] for n in mesh[1].traild.show("neighbors")}) == 1
    assert links_up(mesh[1]) == {(mesh[0].address, "wlan0"), (mesh[2].address, "eth0")}

    # What proves one of them alive must not vouch for the other, nor its end take the other along.
    by_air, _ = running_flow(mesh, 1, 0), running_flow(mesh, 1, 2)
    cable.cut(1, 2)
    wait_for(lambda: links_up(mesh[1]) == {(mesh[0].address, "wlan0")}, "the cable's link to go")
    cable.link(1, 2)
    mesh.wait_reachable(1, 2)
    mesh[2].traild.stop()
    wait_for(lambda: not mesh[1].traild.neighbor(mesh[2]), "its goodbye")
    assert [n["dev"] for n in mesh[1].ip("neighbor show nud permanent")
            if n["lladdr"] == mesh.air.mac(0)] == ["wlan0"] * 2  # one for each family
    assert delivery_of_next(by_air, 25) > 0.9


def test_two_radios_of_one_node_in_one_cell(new_mesh):
    """They hear each other, and the neighbor hears the node twice."""
    mesh = new_mesh(chain(2))
    mesh[0].ip("link add link wlan0 name wlan1 up type macvlan mode bridge")
    mesh.start(0, interfaces=["wlan0", "wlan1"])
    mesh.start(1)
    wait_for(lambda: len(mesh[1].traild.show("neighbors")) == 2, "both radios")
    mesh.wait_reachable(1, 0)
    wait_for(lambda: mesh[0].traild.counter("censuses"), "a census")
    assert {node for node, _ in links_up(mesh[0])} == {mesh[1].address}
    assert not mesh[0].traild.ask("show", "neighbors")["strangers"]
    assert not mesh[0].traild.show("status")["address_clash"]

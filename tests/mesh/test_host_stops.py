"""A stop leaves forwarding on for those who have come to need it, and only for those."""

import pytest

from meshlab import Topology, wait_for
from support import SERVER, SERVER6, add_container, nat_gateways

IPV6 = ["-6", "fd77::/64"]


def forwarding(node):
    return [node.sysctl(f"ipv{version}/conf/all/forwarding") for version in (4, 6)]


def with_uplink(new_mesh):
    """Node 0 has an uplink and one neighbor. Node 2 is spare."""
    mesh, _ = nat_gateways(new_mesh, Topology(3, [(0, 1)]), [0])
    mesh.start(0, args=[*IPV6, "-A", "0.0.0.0/0"])
    return mesh, mesh[0]


@pytest.mark.parametrize("crash", [False, True], ids=["one_run", "after_a_crash"])
def test_a_new_bridge_keeps_it(new_mesh, crash):
    mesh, node = with_uplink(new_mesh)
    container = add_container(mesh, 0, 2)
    if crash:
        node.traild.ask("reload")
        node.traild.kill()
        mesh.start(0)
    node.traild.stop()
    assert "leaving IPv4 forwarding on, since docker0" in node.traild.log()
    assert forwarding(node) == ["1", "0"]
    assert container.ping(SERVER)


def test_packets_between_other_interfaces_keep_it(new_mesh):
    mesh, node = with_uplink(new_mesh)
    mesh.add_medium("usb0", [(0, 2)])
    for n in 0, 2:
        mesh[n].ip(f"address add fd17::{n + 1}/64 dev usb0 nodad")
    mesh[2].ip("route add default via fd17::1")
    mesh.wait_reachable(2, SERVER6)
    node.traild.stop()
    assert forwarding(node) == ["0", "1"]
    assert node.sysctl("ipv6/conf/eth0/accept_ra") == "2"
    assert mesh[2].ping(SERVER6)


def test_another_routing_daemon_keeps_it(new_mesh):
    _, node = with_uplink(new_mesh)
    node.ip("route add 10.77.0.9 via inet6 fe80::9 dev wlan0 proto babel")
    node.traild.stop()
    assert forwarding(node) == ["1", "0"]


def test_neither_the_mesh_nor_a_bridge_that_has_gone_keeps_it(new_mesh):
    mesh, node = with_uplink(new_mesh)
    mesh.start(1, args=IPV6)
    mesh.wait_reachable(1, SERVER)
    container = add_container(mesh, 0, 2)
    wait_for(lambda: container.ping(SERVER, timeout=1), "the container's uplink")
    node.ip("link del docker0")
    node.traild.stop()
    assert forwarding(node) == ["0", "0"]

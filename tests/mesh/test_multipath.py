"""MDST and LMDST spread traffic through the kernel's multipath routes."""

import pytest

from meshlab import Topology, wait_for
from support import running_flow

DIAMOND = Topology(4, [(0, 1), (1, 3), (0, 2), (2, 3)])


def paths(mesh):
    return len((mesh[0].traild.route(mesh[3]) or {}).get("next_hops", []))


def first_hops(mesh, flow):
    """The neighbors to which the source's packets go, while that flow delivers 30."""
    mesh.air.forget_carried()
    flow.wait(30)
    return {b for a, b in mesh.air.carried() if a == 0}


@pytest.mark.lasts(10)
@pytest.mark.parametrize("engine", ["mdst", "lmdst"])
def test_flows_take_both_paths_and_each_keeps_to_one(new_mesh, engine):
    mesh = new_mesh(DIAMOND)
    mesh.start(engine=engine)
    flow = running_flow(mesh, 0, 3)
    wait_for(lambda: paths(mesh) == 2 and len(first_hops(mesh, flow)) == 1, "two paths", 60)
    for _ in range(24):
        mesh.flow(0, 3, rate=2)
    wait_for(lambda: first_hops(mesh, flow) == {1, 2}, "flows on both paths")
    mesh.air.cut(1, 3)
    wait_for(lambda: first_hops(mesh, flow) == {2}, "all flows on the path that is left")


@pytest.mark.lasts(10)
def test_one_flow_takes_both_paths_packet_by_packet(new_mesh):
    mesh = new_mesh(DIAMOND)
    mesh[3].ip("link set wlan0 mtu 1400")
    mesh.start(engine="mdst", args=["-6", "fd77::/64"], config="mdst = { per_packet = true; };")
    flow = running_flow(mesh, 0, 3)
    wait_for(lambda: paths(mesh) == 2 and first_hops(mesh, flow) == {1, 2}, "both paths", 60)

    def oversized_ping():
        return mesh[0].ping(mesh[3].address6, "-s", 1400, timeout=1)
    wait_for(oversized_ping, "the path's MTU to be learnt")
    assert all(oversized_ping() for _ in range(12))

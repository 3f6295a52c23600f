"""IPv6 crosses the mesh on demand, as IPv4 does."""

import pytest

from meshlab import chain, ring, wait_for
from support import chain_at_rest, delivery_of_next, running_flow

IPV6 = ["-6", "fd77::/64"]


def test_first_ping_crosses_three_hops(new_mesh, engine):
    mesh = chain_at_rest(new_mesh, engine, 4, args=IPV6)
    assert mesh[0].ping(mesh[3].address6)
    assert mesh[0].route(mesh[3].address6)["gateway"] == mesh.air.link_local(1)
    assert mesh[3].ping(mesh[0].address6, "-s", 1452, "-M", "do")


def test_fragmented_first_ping_and_tcp(new_mesh):
    mesh = chain_at_rest(new_mesh, "dst", 4, args=IPV6)
    assert mesh[0].ping(mesh[2].address6, "-s", 4000)
    assert mesh.transfer(3, 1, 500_000, to=mesh[1].address6).finish() == 500_000


@pytest.mark.parametrize("absent", ["fd77::a4d:63", "fd77::1", "fd77::1:a4d:3"],
                         ids=["no_such_node", "outside_the_ipv4_prefix", "middle_bits_set"])
def test_absent_address_gives_icmpv6_unreachable(new_mesh, absent):
    mesh = new_mesh(chain(3))
    mesh.start(args=IPV6, config="core = { hold_time = 1; };")
    mesh.wait_reachable(0, mesh[2].address6)
    answer = mesh[0].attempt("ping", "-n", "-c", 1, "-W", 20, absent)
    assert f"From {mesh[0].address6} icmp_seq=1 Destination unreachable" in answer.stdout
    assert mesh[0].route(absent) is None


def test_flow_of_ipv6_alone_is_routed_around_a_silent_cut(new_mesh):
    mesh = new_mesh(ring(5))
    mesh.start(args=IPV6)
    flow = running_flow(mesh, 0, 2, to=mesh[2].address6)
    path = wait_for(lambda: mesh.path(0, 2), "a route")
    mesh.air.cut(*path[1:3])
    wait_for(lambda: mesh.path(0, 2) not in (None, path), "the other way round")
    flow.wait(10)
    assert delivery_of_next(flow, 25) > 0.9

"""Real traffic crosses the mesh through the kernel's routes, with every engine."""

import itertools
import time

import pytest

from meshlab import Topology, chain, grid, holds, ring, wait_for
from support import (ON_DEMAND, chain_at_rest, delivery_of_next, running_flow, wait_path,
                     wait_silent, watch_routes)


def test_first_ping_crosses_five_hops(new_mesh, engine):
    mesh = chain_at_rest(new_mesh, engine, 6)
    assert mesh[0].ping(mesh[5])
    assert mesh.path(0, 5) == [0, 1, 2, 3, 4, 5]
    assert mesh[5].ping(mesh[0], "-s", 1472, "-M", "do")


def test_no_packet_is_lost_while_the_route_is_found(new_mesh, engine):
    mesh = chain_at_rest(new_mesh, engine, 5)
    flow = mesh.flow(0, 4, rate=20, size=512)
    flow.wait(20)
    assert (flow.lost(0, 20), flow.hops) == ([], 4)
    assert flow.duplicates == 0 or any(node.traild.counter("data_salvaged") for node in mesh)


def test_tcp_connects_with_its_first_packet(new_mesh, engine):
    mesh = chain_at_rest(new_mesh, engine, 4)
    assert mesh.transfer(0, 3, 1_000_000).finish() == 1_000_000
    assert mesh.air.sent("data").bytes > 3_000_000


def test_every_pair_on_a_grid(new_mesh, engine):
    mesh = new_mesh(grid(3, 2))
    mesh.start(engine=engine)
    for source, target in itertools.combinations(range(6), 2):
        mesh.wait_reachable(source, target)


def test_route_crosses_two_media(new_mesh, engine):
    mesh = new_mesh(Topology(4, [(0, 1), (2, 3)]))
    mesh.add_medium("eth0", [(1, 2)])
    mesh.start(0, 3, engine=engine)
    mesh.start(1, 2, engine=engine, interfaces=["wlan0", "eth0"])
    mesh.wait_reachable(0, 3)
    assert mesh[1].route(mesh[3])["dev"] == "eth0"
    assert mesh[1].route(mesh[0])["dev"] == "wlan0"


def test_the_kernel_forwards_without_the_daemon(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start()
    flow = running_flow(mesh, 0, 2)
    held = mesh[1].traild.counter("data_held")
    flow.wait(50)
    assert mesh[1].traild.counter("data_held") == held


@pytest.mark.lasts(15)
def test_absent_node_gives_icmp_unreachable(new_mesh, engine):
    mesh = new_mesh(chain(3))
    mesh.start(engine=engine)
    mesh.wait_reachable(0, 2)
    answer = mesh[0].attempt("ping", "-n", "-c", 1, "-W", 10, "10.77.0.99")
    assert "Destination Host Unreachable" in answer.stdout
    assert mesh[0].route("10.77.0.99") is None


@pytest.mark.lasts(15)
def test_silent_cuts_are_routed_around(new_mesh, engine):
    mesh = new_mesh(ring(6))
    mesh.start(engine=engine)
    flow = running_flow(mesh, 0, 3)
    for hop in (0, 2):
        path = wait_for(lambda: mesh.path(0, 3), "a route")
        cut = path[hop:hop + 2]
        mesh.air.cut(*cut)
        flow.wait(25, timeout=20)
        wait_for(lambda: mesh.path(0, 3) not in (None, path), "the other way round")
        assert delivery_of_next(flow, 50) > 0.9
        mesh.air.link(*cut)


@pytest.mark.lasts(15)
def test_partition_heals(new_mesh, engine):
    mesh = new_mesh(chain(4))
    mesh.start(engine=engine)
    flow = running_flow(mesh, 0, 3)
    mesh.air.cut(1, 2)
    wait_for(lambda: not mesh.next_hops(0, 3), "the route to go")
    mesh.air.link(1, 2)
    flow.wait(10, timeout=60)


@pytest.mark.lasts(40)
def test_routes_have_their_own_protocol_and_change_in_one_request(new_mesh):
    mesh = new_mesh(ring(6))
    mesh.air.cut(0, 1)
    mesh.start()
    running_flow(mesh, 0, 1)
    protocol = mesh[0].route(mesh[1])["protocol"]
    assert protocol == "traild" or int(protocol) > 4  # unnamed, so no other daemon's
    changes = watch_routes(mesh, 0)
    mesh.air.link(0, 1)
    wait_path(mesh, [0, 1], timeout=90)
    [change] = changes(1)
    assert change.startswith(f"{mesh[1].address} via {mesh.air.alias(1)} ")


@pytest.mark.lasts(90)
@pytest.mark.parametrize("engine", ON_DEMAND)
def test_idle_mesh_falls_silent_and_wakes(new_mesh, engine):
    mesh = new_mesh(grid(3, 2))
    mesh.start(engine=engine)
    mesh.wait_reachable(0, 5)
    wait_silent(mesh, 30, timeout=70)
    assert mesh[0].ping(mesh[5])


@pytest.mark.lasts(90)
def test_only_unused_routes_expire(new_mesh):
    mesh = new_mesh(chain(5))
    mesh.start()
    flow = running_flow(mesh, 2, 0, rate=2)
    changes = watch_routes(mesh, 2)
    assert mesh[2].ping(mesh[4])
    start = time.monotonic()
    wait_for(lambda: not mesh[2].route(mesh[4]), "the unused route to expire", 120)
    assert mesh[2].traild.route(mesh[4]) is None
    holds(lambda: mesh[2].route(mesh[0]), "the route in use stays", (time.monotonic() - start) / 4)
    assert changes(0) == []
    assert flow.lost(0, -2) == []

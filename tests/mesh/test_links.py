"""Poor links are avoided, and good ones are not given up under load or delay."""

import signal
import time

import pytest

from meshlab import Topology, chain, holds, ring, wait_for
from support import delivery_of_next, running_flow, wait_path, watch_routes


@pytest.mark.lasts(45)
def test_lossy_link_is_left_for_a_longer_path(new_mesh, engine):
    mesh = new_mesh(ring(3))
    mesh.air.link(0, 1, loss=0.5)
    mesh.start(engine=engine)
    flows = [running_flow(mesh, 0, 1, rate=20), running_flow(mesh, 1, 0, rate=20)]
    wait_for(lambda: all(delivery_of_next(flow, 100) >= 0.98 for flow in flows),
             "both flows to run without loss", 90)
    assert mesh.path(0, 1) == [0, 2, 1]


@pytest.mark.lasts(45)
def test_link_that_turns_lossy_is_left(new_mesh):
    mesh = new_mesh(ring(3))
    mesh.start()
    flow = running_flow(mesh, 0, 1)
    wait_path(mesh, [0, 1])
    mesh.air.link(0, 1, loss=0.4)
    wait_for(lambda: delivery_of_next(flow, 250) >= 0.98, "the flow to run without loss", 90)
    assert flow.hops == 2


@pytest.mark.lasts(45)
def test_lossy_link_is_kept_when_it_is_the_only_one(new_mesh, engine):
    mesh = new_mesh(chain(3))
    mesh.air.link(1, 2, loss=0.3)
    mesh.start(engine=engine)
    flow = running_flow(mesh, 0, 2)
    assert delivery_of_next(flow, 1500) > 0.55  # the link itself lets 0.7 through
    assert mesh[1].traild.neighbor(mesh[2])["loss"] > 0.1


@pytest.mark.lasts(15)
def test_one_way_link_is_never_used(new_mesh, engine):
    mesh = new_mesh(ring(4))
    mesh.air.link(0, 1, one_way=True)
    mesh.start(engine=engine)
    flows = [running_flow(mesh, 0, 1), running_flow(mesh, 1, 0)]
    assert all(delivery_of_next(flow, 200) >= 0.98 for flow in flows)
    assert [flow.hops for flow in flows] == [3, 3]
    assert (0, 1) not in mesh.air.carried()


@pytest.mark.lasts(5)
def test_large_packets_cross_a_link_that_hides_its_mtu(new_mesh):
    mesh = new_mesh(chain(3))
    mesh[2].run("nft", "-f", "-", stdin="""table inet narrow { chain in {
        type filter hook prerouting priority -500; meta length > 1400 drop; }; }""")
    mesh.start()
    flow = mesh.flow(0, 2, size=1472)
    flow.wait(50)
    assert mesh[1].traild.neighbor(mesh[2])["dropped_size"] == 1500
    assert mesh[0].traild.neighbor(mesh[1])["dropped_size"] is None


@pytest.mark.lasts(75)
def test_long_way_round_improves_without_flapping(new_mesh, engine):
    mesh = new_mesh(ring(7))
    mesh.air.cut(1, 2)
    mesh.start(engine=engine)
    flow = running_flow(mesh, 0, 2, rate=20)
    assert flow.hops == 5
    first = len(flow.sent)
    mesh.air.link(1, 2)
    wait_path(mesh, [0, 1, 2], timeout=120)
    holds(lambda: mesh.path(0, 2) == [0, 1, 2], "the short path stays", 20)
    assert flow.delivery(first, -20) > 0.99


@pytest.mark.lasts(70)
def test_tcp_that_fills_a_slow_link_changes_no_route(new_mesh):
    mesh = new_mesh(ring(6))
    for n in range(6):
        mesh.air.limit_sender(n, 2_000_000)
    mesh.air.cut(0, 5)
    mesh.start()
    mesh.wait_reachable(0, 2)
    mesh.air.link(0, 5)
    watches = [watch_routes(mesh, n) for n in range(3)]
    transfer = mesh.transfer(0, 2)
    time.sleep(60)
    assert transfer.stop() * 8 / 60 > 1_500_000
    assert [changes(0) + changes(2) for changes in watches] == [[], [], []]


@pytest.mark.lasts(40)
@pytest.mark.parametrize("since", ["always", "lately"])
def test_neighbor_that_answers_late_is_kept(new_mesh, since):
    mesh = new_mesh(chain(3))
    mesh.air.delay_control(1, 0.1 if since == "always" else 0)
    mesh.start()
    flow = running_flow(mesh, 0, 2, rate=100)
    flow.wait(200)
    watches = [watch_routes(mesh, n) for n in range(2)]
    if since == "lately":  # in two steps, since this delay is less punctual than the simulator's
        mesh.air.delay_control(1, 0.05)
        flow.wait(200)
        mesh.air.delay_control(1, 0.1)
    assert delivery_of_next(flow, 3000) == 1
    assert [changes(2) for changes in watches] == [[], []]
    if since == "always":
        assert mesh[0].traild.neighbor(mesh[1])["rtt"] > 0.08


@pytest.mark.lasts(10)
def test_relay_holds_packets_during_a_repair(new_mesh):
    """The source's daemon is frozen, so it keeps sending. The detour is slow to answer."""
    mesh = new_mesh(Topology(4, [(0, 1), (1, 2), (1, 3), (3, 2)]))
    mesh.start()
    wait_for(lambda: mesh[3].traild.show("status")["neighbors"] == 2, "the detour's links")
    detour = mesh[3].traild.process
    detour.send_signal(signal.SIGSTOP)
    flow = running_flow(mesh, 0, 2, rate=20)
    mesh[0].traild.process.send_signal(signal.SIGSTOP)
    mesh.air.cut(1, 2)
    wait_for(lambda: not mesh.next_hops(1, 2), "the relay to notice the cut")
    first = len(flow.sent)
    wait_for(lambda: len(flow.sent) > first + 3, "packets to reach the relay")
    assert flow.lost(first, first + 3) == [first, first + 1, first + 2]
    detour.send_signal(signal.SIGCONT)
    flow.wait(5)
    assert flow.lost(first, first + 3) == []
    assert flow.hops == 3


@pytest.mark.parametrize("n", [1, 2], ids=["relay", "destination"])
def test_kernel_answers_for_a_stalled_daemon(new_mesh, n):
    def stalled() -> bool:
        neighbors = mesh[n - 1].traild.show("neighbors")
        return any(neighbor["stalled"] for neighbor in neighbors)

    mesh = new_mesh(chain(3))
    mesh.start()
    flow = running_flow(mesh, 0, 2, rate=100)
    mesh[n].traild.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(stalled, "the link to stall")
        assert delivery_of_next(flow, 300) == 1
    finally:
        mesh[n].traild.process.send_signal(signal.SIGCONT)
    wait_for(lambda: not stalled(), "the link to recover")
    assert mesh[n - 1].traild.counter("link_breaks") == 0

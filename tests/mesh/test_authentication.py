"""A neighbor without the key can neither join the mesh nor disturb it."""

import random
import secrets
import time

import pytest

from meshlab import Topology, chain, holds, ring, wait_for
from support import delivery_of_next, running_flow, watch_routes

OUTSIDER = 3


@pytest.fixture
def mesh(new_mesh):
    """A chain of three, and a fourth node in range of them all."""
    return new_mesh(Topology(4, [(0, 1), (1, 2), (0, 3), (1, 3), (2, 3)]))


def send_paced(node, frames, per_second=2000):
    """Slowly enough that the daemons get to read them."""
    for first in range(0, len(frames), 20):
        node.inject(frames[first:first + 20])
        time.sleep(20 / per_second)


def damaged(frame, rng):
    payload = bytearray(frame.payload)
    at = rng.randrange(len(payload))
    match rng.randrange(4):
        case 0:
            payload[at] ^= 1 << rng.randrange(8)
        case 1:
            del payload[at:]
        case 2:
            payload[at:] = rng.randbytes(rng.randrange(1, 1200))
        case 3:
            payload = rng.randbytes(rng.randrange(1400))
    return frame.with_payload(bytes(payload))


@pytest.mark.lasts(15)
@pytest.mark.parametrize("key", [secrets.token_hex(32), None], ids=["other_key", "no_auth"])
def test_node_without_the_key_stays_outside(mesh, key):
    mesh.start(0, 1, 2)
    flow = running_flow(mesh, 0, 2)
    mesh.start(OUTSIDER, key=key)
    assert not mesh[OUTSIDER].ping(mesh[1])
    assert mesh.path(0, 2) == [0, 1, 2]
    assert flow.lost(0, -20) == []
    for node in mesh.nodes[:OUTSIDER]:
        assert node.traild.neighbor(mesh[OUTSIDER]) is None
        assert node.route(mesh[OUTSIDER]) is None
        assert len([line for line in node.traild.log().splitlines() if "key" in line]) == 1


def test_mesh_without_keys(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start(key=None)
    assert mesh[0].ping(mesh[2])


def test_malformed_packets_are_counted(mesh):
    capture = mesh.capture(0)
    mesh.start(0, 1)
    assert mesh[0].ping(mesh[1])
    genuine = capture.control(outgoing=True)[0]
    mesh[OUTSIDER].inject(genuine.with_payload(genuine.payload[:size]) for size in range(5))
    wait_for(lambda: mesh[1].traild.counter("malformed") == 5, "five malformed packets")
    assert mesh[0].ping(mesh[1])


@pytest.mark.lasts(10)
def test_replay_cannot_keep_a_dead_link_alive(new_mesh):
    mesh = new_mesh(Topology(6, [*ring(5).edges, (5, 0)]))
    capture = mesh.capture(0)
    mesh.start(*range(5))
    mesh.air.cut(0, 4)
    flow = running_flow(mesh, 0, 2)
    flow.wait(50)
    mesh.air.link(0, 4)
    recorded = [f for f in capture.control(outgoing=False) if f.source_mac == mesh.air.mac(1)]
    mesh.air.cut(0, 1)

    def rerouted():
        send_paced(mesh[5], recorded, per_second=500)
        return mesh.path(0, 2) == [0, 4, 3, 2]

    deadline = time.monotonic() + 30
    while not rerouted():  # without a pause, in which the link could die regardless
        assert time.monotonic() < deadline
    holds(rerouted, "the replays do not bring the link back", 3)
    assert mesh[0].traild.counter("replayed") > 0
    flow.wait(10)


def test_replay_to_a_restarted_node_makes_no_neighbor(mesh):
    capture = mesh.capture(0)
    mesh.start(0, 1, 2)
    assert mesh[0].ping(mesh[2])
    recorded = capture.control(outgoing=False)
    mesh[1].traild.kill()
    mesh[2].traild.kill()
    mesh[0].traild.stop()
    mesh.start(0)
    before = mesh[0].traild.counter("packets_received")
    send_paced(mesh[OUTSIDER], recorded)
    wait_for(lambda: mesh[0].traild.counter("packets_received") > before, "the replays")
    holds(lambda: not mesh[0].traild.show("routes"), "no route", 2)
    assert [n for n in mesh[0].traild.show("neighbors") if n["state"] == "up"] == []


@pytest.mark.lasts(30)
@pytest.mark.weight(3)
def test_thirty_thousand_bad_packets_change_nothing(mesh):
    rng = random.Random(1)
    capture = mesh.capture(1)
    # With a quarantine, freed memory would look like growth.
    mesh.start(0, 1, 2,
               env={"ASAN_OPTIONS": "quarantine_size_mb=0:thread_local_quarantine_size_kb=0"})
    flow = running_flow(mesh, 0, 2)
    flow.wait(50)
    capture.stop()
    recorded = [frame for frame in capture.frames if frame.is_control]
    daemons = [node.traild for node in mesh.nodes[:OUTSIDER]]
    changes = watch_routes(mesh, 0)
    lines = [daemon.log().count("\n") for daemon in daemons]

    def barrage(count):
        send_paced(mesh[OUTSIDER], [frame if n % 3 == 0 else damaged(frame, rng)
                                    for n, frame in enumerate(rng.choices(recorded, k=count))])
        return [daemon.private_kib() for daemon in daemons]

    first = len(flow.sent)
    early, late = barrage(5_000), barrage(25_000)
    assert delivery_of_next(flow, 10) == 1
    assert flow.lost(first, -20) == []
    assert changes(2) == []
    assert sum(daemon.counter("packets_received") for daemon in daemons) > 20_000
    for daemon, logged, before, after in zip(daemons, lines, early, late):
        assert after - before < 200
        assert daemon.log().count("\n") - logged <= 12

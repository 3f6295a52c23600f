"""Control traffic stays bounded, and flows keep running, when very much happens at once."""

import contextlib
import ipaddress
import random
import socket
import time

import pytest

from meshlab import clique, grid, holds, wait_for
from support import delivery_of_next, running_flow, wait_silent

CHANNEL_BITS = 2_000_000


@pytest.mark.lasts(90)
@pytest.mark.weight(8)
def test_sixty_nodes_share_a_lossy_channel(new_mesh):
    rng = random.Random(1)
    mesh = new_mesh(clique(60), tries=4)
    mesh.air.set_links(dict.fromkeys(mesh.air.links, 0.2))
    mesh.air.limit_channel(CHANNEL_BITS)
    mesh.start(0, 1)
    early = running_flow(mesh, 0, 1, rate=10)
    mesh.start(*range(2, 60))
    flows = [mesh.flow(*rng.sample(range(60), 2), rate=4, size=512) for _ in range(20)]
    wait_for(lambda: all(len(flow.arrived) > 60 for flow in flows), "all flows to run", 90)
    assert early.delivery(0, -10) > 0.9
    assert sum(flow.delivery(0, -4) for flow in flows) / len(flows) > 0.9

    def challenges():
        return sum(node.traild.counter("challenges_sent") for node in mesh)

    def handshakes_are_over():
        before = challenges()
        early.wait(10)
        return challenges() - before < 60

    def overhead_bits_per_second():
        start, before = time.monotonic(), mesh.air.sent("overhead")
        early.wait(40)
        return (mesh.air.sent("overhead").bytes - before.bytes) * 8 / (time.monotonic() - start)

    # How long 1,770 handshakes last depends on how quickly this machine starts the daemons.
    # After them every window counts, for long enough that each source looks for a better path.
    wait_for(handshakes_are_over, "the handshakes to end", 40)
    windows = [overhead_bits_per_second() for _ in range(7)]
    assert max(windows) < CHANNEL_BITS / 5, windows
    assert sum(windows) / len(windows) < CHANNEL_BITS / 15, windows
    assert challenges() < 4 * 60 * 59

    for flow in [early, *flows]:
        flow.stop()
    wait_silent(mesh, 3, timeout=70)
    sent = mesh.air.sent("overhead")
    holds(lambda: mesh.air.sent("overhead") == sent, "the silence", 10)


@pytest.mark.lasts(40)
@pytest.mark.weight(6)
def test_scan_of_the_whole_prefix(new_mesh):
    mesh = new_mesh(grid(3, 3))
    mesh.start()
    flows = [running_flow(mesh, 0, 8), running_flow(mesh, 2, 6)]
    firsts = [len(flow.sent) for flow in flows]
    start, before = time.monotonic(), mesh.air.sent("overhead")
    with mesh[0].inside(), socket.socket(type=socket.SOCK_DGRAM) as scanner:
        for n, address in enumerate(ipaddress.ip_network("10.77.0.0/16").hosts()):
            with contextlib.suppress(OSError):
                scanner.sendto(b"anybody?", (str(address), 9))
            if n % 50 == 0:
                time.sleep(0.01)
            if n == 30_000:
                newcomer = mesh.flow(5, 3)
    overhead = mesh.air.sent("overhead").frames - before.frames
    assert overhead / 9 / (time.monotonic() - start) < 60
    assert newcomer.arrived, "another node's search was crowded out"
    for flow, first in zip(flows, firsts):
        assert flow.delivery(first, -20) > 0.99
    assert mesh[0].traild.show("status")["held_bytes"] < 2 ** 21
    mesh.wait_reachable(0, 7)
    assert delivery_of_next(flows[0], 50) == 1

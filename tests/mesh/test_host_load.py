"""What traffic costs the daemon, counted in samples and wake-ups, and what it does when behind."""

import socket
import time

import pytest

from meshlab import chain
from support import wait_owners

SAMPLES_PER_SECOND = 25  # for each key
IP_PKTINFO = 8


@pytest.mark.parametrize("outward", [True, False], ids=["destinations", "sources"])
def test_5000_outside_addresses_are_sampled_as_one(new_mesh, outward):
    mesh = new_mesh(chain(3))
    mesh[2].ip("address add 172.16.0.1/16 dev lo")
    mesh.start(0, 1)
    mesh.start(2, args=["-A", "172.16.0.0/16"])
    wait_owners(mesh, 0, "172.16.0.0/16", [2])
    mesh.wait_reachable(0, "172.16.0.1")
    with mesh[0].inside():
        inner = socket.socket(type=socket.SOCK_DGRAM)
    with mesh[2].inside():
        outer = socket.socket(type=socket.SOCK_DGRAM)
    with inner, outer:
        for sock in inner, outer:
            sock.bind(("", 9000))
            sock.settimeout(20)
        start, before = time.monotonic(), mesh[1].traild.counter("traffic_samples")
        for n in range(5000):
            outside = f"172.16.{n // 250}.{n % 250 + 1}"
            if outward:
                inner.sendto(b"x", (outside, 9000))
                outer.recv(1)
            else:
                source = bytes(4) + socket.inet_aton(outside) + bytes(4)
                outer.sendmsg([b"x"], [(socket.IPPROTO_IP, IP_PKTINFO, source)], 0,
                              (mesh[0].address, 9000))
                assert inner.recvfrom(1)[1][0] == outside
    samples = mesh[1].traild.counter("traffic_samples") - before
    # One key for arriving and one for leaving. A key's time is rounded to the kernel's ticks.
    assert 0 < samples <= 2 * (1.5 * SAMPLES_PER_SECOND * (time.monotonic() - start) + 2)
    listing = mesh[1].attempt("nft", "list", "ruleset")
    assert "172.16.0.0/16" in listing.stdout and not listing.stderr

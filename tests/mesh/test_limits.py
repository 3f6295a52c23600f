"""Memory runs out, or a neighbor with the key is faulty. tests/sim has much more of both."""

import hashlib
import itertools
import struct
from pathlib import Path

import pytest

from meshlab import chain, wait_for
from support import running_flow

NODES_MAX = 4096
FRAGMENT, PREFIXES, UPDATE = 8, 20, 64
FRAGMENT_SIZE = 1152


def disagreements(node):
    """The destinations that only one of the daemon and the kernel has a next hop for."""
    shown = {route["destination"].split("/")[0] for route in node.traild.show("routes")}
    return shown ^ {route["dst"] for family in "46"
                    for route in node.ip(f"-{family} route show proto 87 metric 8724")}


@pytest.mark.lasts(15)
def test_all_is_made_good_after_allocations_have_failed(new_mesh, tmp_path):
    mesh = new_mesh(chain(5))
    library, scarce = tmp_path / "scarce_memory.so", tmp_path / "scarce"
    mesh[0].run("cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library,
                Path(__file__).with_name("scarce_memory.c"))
    # With no expiry, nothing heals by starting afresh.
    mesh.start(args=["-6", "fd77::/64"], config="core = { route_lifetime = 0; };",
               env={"LD_PRELOAD": str(library), "SCARCE_MEMORY": str(scarce),
                    "ASAN_OPTIONS": "verify_asan_link_order=0"})
    scarce.touch()
    flows = [mesh.flow(a, b, rate=5, to=to) for a, b in ((0, 4), (4, 0), (1, 3), (3, 1))
             for to in (None, mesh[b].address6)]
    mesh[2].ip("link del traild0")
    wait_for(lambda: len(flows[0].sent) > 15, "three seconds of traffic")
    scarce.unlink()
    for counter in "refused", "kernel_entries_dropped":
        assert sum(node.traild.counter(counter) for node in mesh) > 0
    for flow in flows:
        flow.wait(3, timeout=60)
    wait_for(lambda: not any(disagreements(node) for node in mesh), "the kernels to catch up")


class Impostor:
    """Multicasts in a running node's name, with counters so high that its own are dropped."""

    def __init__(self, mesh, n, capture):
        self.node, self.key = mesh[n], bytes.fromhex(mesh.key)
        self.model = next(frame for frame in capture.control(outgoing=True) if frame.is_multicast)
        self.counters = itertools.count(int.from_bytes(self.model.payload[10:14], "big") + 10 ** 6)
        self.serials = itertools.count()

    def send(self, kind, body):
        if len(body) > FRAGMENT_SIZE:
            serial = next(self.serials) % 256
            for index, at in enumerate(range(0, len(body), FRAGMENT_SIZE)):
                self.send_one(FRAGMENT, struct.pack("!BBHB", kind, serial, len(body), index)
                              + body[at:at + FRAGMENT_SIZE])
        else:
            self.send_one(kind, body)

    def send_one(self, kind, body):
        packet = self.model.payload[:10] + struct.pack(
            "!IBH", next(self.counters) % 2 ** 32, kind, 0x8000 | len(body)) + body
        addresses = self.model.data[22:54]
        signature = hashlib.blake2b(addresses + packet, key=self.key, digest_size=16).digest()[:12]
        self.node.inject([self.model.with_payload(packet + signature)])


def update(seq, entries):
    """Each entry is a destination's depth in the tree, and the last 16 bits of its address."""
    return struct.pack("!HBBBB", seq % 2 ** 16, 0, 0, 0, 2) + b"".join(
        struct.pack("!BBH", 0x80 | depth, 10, node) for depth, node in entries)


@pytest.mark.lasts(10)
def test_faulty_neighbor_is_held_to_the_limits(new_mesh):
    mesh = new_mesh(chain(2))
    capture = mesh.capture(1)
    mesh.start(engine="best")
    flow = running_flow(mesh, 0, 1, rate=10)
    capture.stop()
    faulty, node = Impostor(mesh, 1, capture), mesh[0]
    seqs = itertools.count(0, 5000)

    faulty.send(UPDATE, update(0, [(0, 7), (1, 8), (2, 7)]))
    announcement = struct.pack("!B4B8sIBB", 0, 10, 77, 0, 2, b"anything", 1, 0, 1)
    faulty.send(PREFIXES, announcement + bytes([8, 127]))
    wait_for(lambda: node.traild.counter("malformed") == 2, "a cycle and a prefix to be refused")

    def overflows():
        faulty.send(UPDATE, update(next(seqs), [(0, n) for n in range(1000, 7000)]))
        return node.traild.counter("refused") > 0
    wait_for(overflows, "the tables to fill")
    wait_for(lambda: 2000 < node.traild.show("status")["routes"] <= NODES_MAX, "its routes")
    wait_for(lambda: not disagreements(node), "the kernel to have them")
    flow.wait(5)
    node.traild.stop()
    assert not node.ip("route show proto 87")

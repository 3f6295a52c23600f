"""Takes the README's picture of the map, on a mesh of real daemons. See docs/map.md."""

import socket
import sys
from pathlib import Path

from meshlab import Browser, Mesh, Topology, isolate, wait_for

NAMES = """workshop mill school library church water-tower bakery farm barn station clinic bridge
    quarry rover-1 rover-2 drone""".split()
EDGES = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 6), (4, 5), (5, 6), (5, 7), (7, 8),
         (6, 9), (9, 10), (5, 10), (0, 11), (11, 12), (1, 12), (12, 13), (13, 14), (12, 14),
         (8, 15), (7, 15), (2, 11)]
LOSSES = {(3, 6): 0.25, (2, 11): 0.2, (13, 14): 0.45, (8, 15): 0.3}
GATEWAYS = (9, 12)
TARGETS = (15, 13)


def start(mesh: Mesh) -> None:
    for node, name in zip(mesh, NAMES):
        with node.inside():
            socket.sethostname(name)
    mesh.start(*GATEWAYS, args=["-A", "0.0.0.0/0"])
    mesh.start(*(node.index for node in mesh if node.index not in GATEWAYS))
    flows = [mesh.flow(a, b) for a, b in [*LOSSES, *((0, target) for target in TARGETS)]]
    for flow in flows:
        flow.wait(10, timeout=60)
    for (a, b), loss in LOSSES.items():
        mesh.air.link(a, b, loss)
    for flow in flows:
        flow.wait(300, timeout=60)
    mesh.serve(0)


def show(browser: Browser) -> None:
    browser.resize(1200, 640, 1.5)
    browser.open("http://127.0.0.1:8724/")
    wait_for(lambda: len(browser.each("#map .node")) == len(NAMES) and any(browser.each("#health")),
             "the roll call and the doctor", 60)


if __name__ == "__main__":
    isolate()
    with Mesh(Topology(len(NAMES), EDGES)) as village, Browser(village[0]) as chromium:
        start(village)
        show(chromium)
        Path(sys.argv[1]).write_bytes(chromium.screenshot())

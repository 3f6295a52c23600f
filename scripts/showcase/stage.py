"""The demo's mesh, and the things that both the tour and the shell do with it."""

import os
import sys
import time

from meshlab import Flow, Mesh, Topology, wait_for

COLUMNS = 4
EDGES = [(0, 1), (1, 2), (2, 3), (4, 5), (5, 6), (6, 7), (0, 4), (1, 5), (3, 7)]
TOPOLOGY = Topology(2 * COLUMNS, EDGES)
RATE = 100

BOLD, DIM, RED, GREEN = 1, 2, 31, 32
ACROSS = {"idle": "──────────", "used": "━━━━━━━━━━", "cut": "───  X ───", "none": " " * 10}
DOWN = {"idle": "│", "used": "┃", "cut": "X", "none": " "}
COLORS = {"idle": DIM, "used": GREEN, "cut": RED, "none": DIM}


def styled(text: str, style: int) -> str:
    plain = not sys.stdout.isatty() or os.environ.get("NO_COLOR") or os.getenv("TERM") == "dumb"
    return text if plain else f"\033[{style}m{text}\033[0m"


def heading(text: str) -> None:
    print(f"\n{styled(text, BOLD)}")


def quote(text: str) -> None:
    for line in text.splitlines():
        print(f"    {line}".rstrip())


def draw(mesh: Mesh, path: list[int] | None = None) -> None:
    route = [set(pair) for pair in zip(path, path[1:])] if path else []

    def link(a: int, b: int, looks: dict[str, str]) -> str:
        state = ("none" if (a, b) not in EDGES else "cut" if (a, b) not in mesh.air.links
                 else "used" if {a, b} in route else "idle")
        return styled(looks[state], COLORS[state])

    def row(first: int) -> str:
        last = first + COLUMNS - 1
        return "".join(f"n{n} {link(n, n + 1, ACROSS)} " for n in range(first, last)) + f"n{last}"

    down = (" " * 13).join(link(n, n + COLUMNS, DOWN) for n in range(COLUMNS))
    print()
    quote(f"{row(0)}\n{down}\n{row(COLUMNS)}")
    print()


def start(mesh: Mesh) -> None:
    for node in mesh:
        node.address = f"10.77.0.{10 + node.index}"
    heading(f"Starting traild on {TOPOLOGY.size} nodes")
    print("Each is a network namespace with one bare interface, and hears only its neighbors.")
    print("n0 is 10.77.0.10, n1 is 10.77.0.11, and so on. This machine's network is not touched.")
    draw(mesh)
    quote(styled("n0# traild -a 10.77.0.10/16 -k key wlan0", DIM))
    mesh.start()


def path_of(mesh: Mesh, flow: Flow) -> list[int]:
    return wait_for(lambda: mesh.path(flow.source.index, flow.target.index), "a route", 10)


def cut_under(mesh: Mesh, flow: Flow, a: int, b: int) -> None:
    """Cut a link, wait until the flow runs again, and say what the cut cost it."""
    first, since = len(flow.sent), time.monotonic()
    mesh.air.cut(a, b)
    flow.wait(RATE, timeout=5)
    gap, end = flow.longest_gap(since), max(flow.arrived.copy())
    print(f"{styled(f'Outage: {gap * 1000:.0f} ms', BOLD)}, the longest wait for a packet. "
          f"Packets lost: {len(flow.lost(first, end))}.")

"""Who is in range of whom. Nodes are numbered from 0, and an edge works both ways."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

Pair = tuple[int, int]


@dataclass(frozen=True)
class Topology:
    size: int
    edges: Sequence[Pair] = ()


def chain(size: int) -> Topology:
    return Topology(size, [(n, n + 1) for n in range(size - 1)])


def ring(size: int) -> Topology:
    return Topology(size, [(n, (n + 1) % size) for n in range(size)])


def clique(size: int) -> Topology:
    return Topology(size, list(combinations(range(size), 2)))


def grid(columns: int, rows: int) -> Topology:
    cells = range(columns * rows)
    across = [(n, n + 1) for n in cells if (n + 1) % columns]
    return Topology(len(cells), across + [(n, n + columns) for n in cells[:-columns]])

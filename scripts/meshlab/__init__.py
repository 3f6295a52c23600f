"""Meshes of network namespaces that run real daemons, for the tests, the demo and benchmarks."""

from .browser import Browser
from .daemon import Daemon, Traild, engines, program
from .frames import CONTROL_PORT, Capture, Frame
from .isolation import ensure_privileges, isolate
from .medium import Medium
from .mesh import Mesh
from .node import Node
from .releases import RELEASES, Release
from .topology import Topology, chain, clique, grid, ring
from .traffic import Crowd, Flow, Tally, Transfer
from .wait import holds, wait_for

__all__ = [
    "CONTROL_PORT", "RELEASES", "Browser", "Capture", "Crowd", "Daemon", "Flow", "Frame", "Medium",
    "Mesh", "Node", "Release", "Tally", "Topology", "Traild", "Transfer", "chain", "clique",
    "engines", "ensure_privileges", "grid", "holds", "isolate", "program", "ring", "wait_for",
]

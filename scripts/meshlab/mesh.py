"""Nodes, the media between them, and all that runs on them."""

import itertools
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .background import Background
from .daemon import Daemon, Traild, program
from .frames import Capture
from .groups import GroupSender, Member
from .medium import Medium
from .node import Node
from .topology import Pair, Topology
from .traffic import Crowd, Flow, Transfer
from .wait import wait_for


class Mesh:
    """Every node has a wlan0 on the medium `air`. Methods take nodes by their numbers."""

    def __init__(self, topology: Topology, tries: int = 1) -> None:
        if os.getpid() != 1:
            raise RuntimeError("call isolate() before making a mesh")
        self.key = secrets.token_hex(32)
        self.directory = Path(tempfile.mkdtemp(prefix="mesh.", dir="/run"))
        self.directory.chmod(0o755)
        self.nodes = [Node(n, self.directory) for n in range(topology.size)]
        self.media: list[Medium] = []
        self.daemons: list[Daemon] = []
        self._background = Background()
        self._ports = itertools.cycle(range(9000, 10000))
        self.air = self.add_medium("wlan0", topology.edges, range(topology.size), tries)

    def __getitem__(self, n: int) -> Node:
        return self.nodes[n]

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __enter__(self) -> "Mesh":
        return self

    def __exit__(self, *_: object) -> None:
        faults = self.stop()
        logs = self.logs()
        self.close()
        if faults:
            raise RuntimeError("\n".join([logs, *faults]))

    def add_medium(self, interface: str, edges: Iterable[Pair],
                   members: Iterable[int] | None = None, tries: int = 1) -> Medium:
        """A further channel or cable. Its members default to the ends of its edges."""
        links = {pair: 0.0 for a, b in edges for pair in ((a, b), (b, a))}
        medium = Medium(self._background, len(self.media), interface, tries)
        self.media.append(medium)
        for n in sorted({a for a, _ in links}) if members is None else members:
            medium.plug(self[n])
        medium.set_links(links)
        return medium

    def spawn(self, n: int, *argv: object, env: Mapping[str, str] | None = None) -> Daemon:
        """Start any program. Unless the caller ends it, it must end with status 0 on SIGTERM."""
        self.daemons.append(Daemon(self[n], argv, env))
        return self.daemons[-1]

    def start(self, *nodes: int, wait: bool = True, **options: Any) -> None:
        """Start traild on those nodes, or on all, with the options of Traild."""
        options.setdefault("key", self.key)
        started = [Traild(self[n], **options) for n in nodes or range(len(self.nodes))]
        self.daemons += started
        if wait:
            for daemon in started:
                daemon.wait_ready()

    def serve(self, n: int, *address: str) -> Daemon:
        """Start trailctl serve for the node's daemon, and wait until it listens."""
        server = self.spawn(n, program("trailctl"), "-s", self[n].traild.socket, "serve", *address)
        server.wait_log("http://")
        return server

    def wait_reachable(self, source: int, target: int | str, timeout: float = 60) -> None:
        to = target if isinstance(target, str) else self[target].address
        wait_for(lambda: self[source].ping(to, timeout=1), f"n{source} to reach {to}", timeout)

    def next_hops(self, source: int, target: int) -> list[int]:
        """The neighbors that the kernel's host route leads to."""
        route = self[source].route(self[target]) or {}
        gateways = [hop.get("gateway") or hop.get("via", {}).get("host")
                    for hop in route.get("nexthops", [route])]
        return [node.index for gateway in gateways for node in self
                if any(gateway in (medium.link_local(node.index), medium.alias(node.index))
                       for medium in self.media)]

    def path(self, source: int, target: int) -> list[int] | None:
        """The nodes along the kernels' first next hops; None if these end early or loop."""
        path = [source]
        while path[-1] != target:
            hops = self.next_hops(path[-1], target)
            if not hops or hops[0] in path:
                return None
            path.append(hops[0])
        return path

    def flow(self, source: int, target: int, rate: float = 50, size: int = 64,
             to: str | None = None, dscp: int = 0) -> Flow:
        """Start UDP packets, to the target's IPv4 address unless another of its own is given."""
        return Flow(self._background, self[source], self[target], to or self[target].address,
                    next(self._ports), rate, size, dscp)

    def crowd(self) -> Crowd:
        return Crowd(self._background, self.nodes, next(self._ports))

    def member(self, n: int, group: str, port: int, interface: str | None = None) -> Member:
        return Member(self._background, self[n], group, port, interface)

    def sender(self, n: int, group: str, port: int, interface: str | None = None,
               rate: float = 0, size: int = 500) -> GroupSender:
        return GroupSender(self._background, self[n], group, port, interface, rate, size)

    def transfer(self, source: int, target: int, size: int | None = None,
                 to: str | None = None) -> Transfer:
        return Transfer(self[source], self[target], to or self[target].address, size)

    def capture(self, n: int, interface: str = "wlan0") -> Capture:
        return Capture(self._background, self[n], interface)

    def logs(self, total: int = 400) -> str:
        """The end of each daemon's log, in about so many lines in all."""
        lines = max(total // max(len(self.daemons), 1), 5)
        return "\n".join(f"{daemon}: {line}" for daemon in self.daemons
                         for line in daemon.log().splitlines()[-lines:])

    def stop(self) -> list[str]:
        """End all daemons, and list their faults: crashes, hangs and sanitizer reports."""
        for daemon in self.daemons:
            daemon.ask_to_end()
        return [fault for d in self.daemons if (fault := d.fault())] + self._background.errors

    def close(self) -> None:
        self._background.close()
        for medium in self.media:
            medium.close()
        for node in self:
            node.close()
        shutil.rmtree(self.directory)

"""One run of one daemon: the steps and the meters that scenarios are made of."""

import contextlib
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from meshlab import Daemon, Flow, Mesh, Tally, Topology
from meshlab.topology import Pair

from .contenders import Contender
from .netjson import Network

Figures = dict[str, float]


def run_for(seconds: float, until: Callable[[], object] = lambda: False) -> None:
    end = time.monotonic() + seconds
    while not until() and (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.02))


def delivery(flows: Sequence[Tally], possible: float | None = None) -> Figures:
    """The packets that arrived, and the further copies that did, in percent of those sent.

    Given the share that could have arrived, delivery is in percent of that.
    """
    sent = sum(len(flow.sent) for flow in flows)
    arrived = 100 * sum(len(flow.arrived) for flow in flows) / sent
    duplicates = {"duplicates": 100 * sum(flow.duplicates for flow in flows) / sent}
    if possible is None:
        return {"delivered": arrived, **duplicates}
    if not possible:
        raise ValueError("no flow's ends were ever connected: try more nodes or another seed")
    return {"delivered_of_ceiling": arrived / possible, **duplicates}


def finish(flows: Sequence[Flow], possible: float | None = None) -> Figures:
    """Ends the flows, and gives their delivery once the last packets have had time to arrive."""
    for flow in flows:
        flow.stop()
    run_for(1)
    return delivery(flows, possible)


def outage(flow: Flow, limit: float) -> float:
    """The flow's longest silence from now until two seconds' worth of packets have arrived."""
    start, wanted = time.monotonic(), len(flow.arrived) + 2 * flow.rate
    run_for(limit, lambda: len(flow.arrived) > wanted)
    return flow.longest_gap(start)


def reachable(links: Iterable[Pair], source: int) -> set[int]:
    seen = {source}
    while new := {b for a, b in links if a in seen} - seen:
        seen |= new
    return seen


class Trial(contextlib.ExitStack):
    mesh: Mesh

    def __init__(self, contender: Contender, seed: int, network: Network | None) -> None:
        super().__init__()
        self.contender, self.network = contender, network
        self.rng = random.Random(seed)
        self.daemons: list[Daemon] = []

    def build(self, topology: Topology, losses: Mapping[Pair, float] = {}, tries: int = 1) -> Mesh:
        self.mesh = self.enter_context(Mesh(topology, tries))
        self.mesh.air.set_links(self.mesh.air.links | dict(losses))
        for node in self.mesh:
            self.contender.prepare(node)
        return self.mesh

    def start(self) -> None:
        self.daemons = [self.contender.start(self.mesh, node) for node in self.mesh]

    def settle(self, seconds: float = 20) -> None:
        """Proactive routing may converge before anything is measured."""
        run_for(seconds if self.contender.proactive else 3)

    def random_pairs(self, count: int) -> list[Pair]:
        drawn = (self.rng.sample(range(len(self.mesh.nodes)), 2) for _ in range(count))
        return [(a, b) for a, b in drawn]

    def slow_flows(self, pairs: Sequence[Pair]) -> list[Flow]:
        """Four packets of 512 bytes a second, as in the papers, and out of step with each other."""
        flows = []
        for pair in pairs:
            flows.append(self.mesh.flow(*pair, rate=4, size=512))
            time.sleep(0.25 / min(len(pairs), 20))
        return flows

    @contextlib.contextmanager
    def metered(self) -> Iterator[Figures]:
        """Yields figures that it fills in afterwards, each for one node and one second."""
        def totals() -> list[float]:
            cpu_ms = 1000 * sum(daemon.cpu_seconds() for daemon in self.daemons)
            return [*self.mesh.air.sent("overhead"), cpu_ms]

        figures: Figures = {}
        before, start = totals(), time.monotonic()
        yield figures
        node_seconds = (time.monotonic() - start) * len(self.daemons)
        for name, old, new in zip(("frames", "bytes", "cpu_ms"), before, totals()):
            figures[name] = (new - old) / node_seconds
        figures["private_kib"] = max(daemon.private_kib() for daemon in self.daemons)

"""The scenarios by name, with what the manual's table shows of each."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

from . import multicast, scenarios, workloads
from .netjson import MAX_NODES
from .trial import Figures, Trial


class Scenario(NamedTuple):
    function: Callable[..., Figures]
    caption: str  # it and the function's docstring may hold {nodes}
    shown: str  # the names of figures
    nodes: int | None = None  # if it can run at other sizes

    def run(self, trial: Trial) -> Figures:
        return self.function(trial, self.nodes) if self.nodes else self.function(trial)

    @property
    def needs_multicast(self) -> bool:
        """Of the daemons, only traild carries it."""
        return self.function.__module__ == multicast.__name__

    @property
    def description(self) -> str:
        return " ".join(str(self.function.__doc__).format(nodes=self.nodes).split())


def _entry(function: Callable[..., Figures], caption: str, shown: str) -> tuple[str, Scenario]:
    nodes = inspect.signature(function).parameters.get("nodes")
    return (function.__name__.replace("_", "-"),
            Scenario(function, caption, shown, nodes.default if nodes else None))


SCENARIOS = dict([
    _entry(scenarios.cold, "ten daemons start on a chain", "first_packet_s"),
    _entry(scenarios.first, "a new flow over nine hops", "first_packet_ms"),
    _entry(scenarios.repair, "a silent cut under 100 packets/s", "outage_s"),
    _entry(workloads.slow_repair, "eight cuts under 4 packets/s",
           "longest_gap_s delivered duplicates"),
    _entry(scenarios.crash, "the only relay is killed and restarted, then replugged",
           "restart_outage_s replug_outage_s"),
    _entry(workloads.stall, "a daemon stops for 5 s", "relay_outage_s destination_outage_s"),
    _entry(workloads.away, "a robot returns after 6 s", "resumed_s oldest_s"),
    _entry(workloads.burst, "250 first packets at once", "delivered"),
    _entry(scenarios.idle, "25 nodes, no data", "bytes cpu_ms"),
    _entry(scenarios.steady, "25 nodes, 10 slow flows", "bytes cpu_ms private_kib"),
    _entry(workloads.fleet, "{nodes} nodes, all to all at 1 Hz",
           "delivered duplicates bytes cpu_ms"),
    _entry(workloads.fleet_moving, "{nodes} nodes at 10 m/s, and {nodes} switched off",
           "delivered_of_ceiling duplicates bytes"),
    _entry(workloads.poll, "one of {nodes} idle nodes asks the others",
           "answered_in_1_s slowest_ms total_bytes"),
    _entry(workloads.sweep, "250 addresses, {nodes} of them nodes",
           "answered_in_1_s slowest_ms total_bytes"),
    _entry(workloads.fping, "a /24 with {nodes} nodes", "found scan_s"),
    _entry(workloads.nmap, "a /24 with {nodes} nodes", "found scan_s"),
    _entry(workloads.connections, "short TCP among {nodes} moving nodes", "over_1_s"),
    _entry(scenarios.mobile, "30 nodes at 20 m/s, 20 slow flows, 30 s",
           "delivered_of_ceiling duplicates bytes cpu_ms"),
    _entry(scenarios.mobile_long, "the same for 180 s", "delivered_of_ceiling duplicates bytes"),
    _entry(scenarios.lossy, "a lossy link beside a clean path", "delivered"),
    _entry(scenarios.oneway, "a one-way link beside a clean path", "delivered"),
    _entry(scenarios.scale, "196 nodes, 26 hops, 50 slow flows",
           "delivered bytes cpu_ms private_kib"),
    _entry(scenarios.community, "{network}, 20 slow flows", "delivered bytes"),
    _entry(scenarios.relay, "TCP through a relay of 100 Mb/s", "megabits share_of_static"),
    _entry(scenarios.relay_cpu, "TCP through an unlimited relay", "megabits share_of_static"),
    _entry(scenarios.two_paths, "TCP over two paths of 2 Mb/s", "megabits"),
    _entry(multicast.group, "a stream to three members over lossy links",
           "delivered frames_a_packet frames_by_unicast"),
    _entry(multicast.group_moving, "five members among {nodes} nodes at 10 m/s",
           "delivered_of_ceiling duplicates frames_a_packet"),
    _entry(multicast.group_empty, "a stream without members", "share_of_flooding"),
    _entry(multicast.broadcast, "rare broadcasts among {nodes} nodes in range",
           "delivered frames_a_packet frames_at_most"),
    _entry(multicast.dds, "ten nodes start ddsperf", "found discovery_s"),
    _entry(multicast.group_relay, "a relay with 5 Mb/s of multicast",
           "delivered relay_cpu_500 relay_cpu_1000"),
])


def find(spec: str) -> Scenario:
    """By NAME or NAME:NODES."""
    name, colon, nodes = spec.partition(":")
    if name not in SCENARIOS:
        raise ValueError(f"no scenario {name!r}: there are {', '.join(SCENARIOS)}")
    scenario = SCENARIOS[name]
    if not colon:
        return scenario
    if not scenario.nodes:
        sized = ", ".join(name for name in SCENARIOS if SCENARIOS[name].nodes)
        raise ValueError(f"{name} has one size only; these have others: {sized}")
    least = min(scenario.nodes, 4)
    if not nodes.isdecimal() or not least <= int(nodes) <= MAX_NODES:
        raise ValueError(f"{spec}: the number of nodes must be from {least} to {MAX_NODES}")
    return scenario._replace(nodes=int(nodes))

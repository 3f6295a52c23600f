"""The scenarios, and their runs, each of which is made once and then kept."""

import hashlib
import json
import statistics
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

BUILT_IN = ("aodv", "dsr", "dsdv", "olsr")
# All of this project that a run of one of ns-3's own protocols depends on.
HARNESS = ("field.h", "main.cc", "radio.cc", "world.cc")
WARM_UP = 20
AT_REST = FOR_GOOD = 10**6  # seconds, as a pause and as a flow's length
PAUSES = (0, 30, AT_REST)


class RunFailed(Exception):
    pass


@dataclass(frozen=True)
class Scenario:
    name: str
    engines: tuple[str, ...]
    options: str  # for the program, whose presets are the dissertation's 30-node field
    seconds: int  # of traffic
    seeds: int = 3
    peers: tuple[str, ...] = BUILT_IN

    @property
    def protocols(self) -> tuple[str, ...]:
        return self.engines + self.peers


def field_name(flows: int, pause: int) -> str:
    return f"{flows} flows, " + ("at rest" if pause == AT_REST else f"pause {pause} s")


SCENARIOS = (
    *(Scenario(field_name(flows, pause), engines, f"--flows={flows} --pause={pause}", 60)
      for flows, engines in ((20, ("dst",)), (10, ("dst", "mdst"))) for pause in PAUSES),
    # The dissertation's 7 x 6 miles, scaled from its range of 4 miles to 250 m.
    Scenario("gateway", ("dst", "best"),
             f"--nodes=50 --width=438 --height=375 --pause={AT_REST} --flows=7 --flow-time=300 "
             "--rate=10 --uplink-rate=1.43", 60),
    Scenario("100 nodes", ("smldr", "dst"),
             "--nodes=100 --width=2200 --height=600 --min-speed=1 --pause=0 --flows=30 --rate=2 "
             f"--flow-time={FOR_GOOD}", 40, seeds=1),
    *(Scenario(f"802.11g, {name}{driver}", ("dst",),
               f"--radio=g --nodes=20 --width=500 --height=300 --flows=3 --rate=20 {movement}"
               + (" --pi-driver" if driver else ""), 60, peers=() if driver else ("aodv", "olsr"))
      for name, movement in (("at rest", f"--pause={AT_REST}"),
                             ("moving", "--min-speed=2 --max-speed=10"))
      for driver in ("", ", Pi's driver")),
)


def resized(scenario: Scenario, seconds: int | None, seeds: int | None) -> Scenario:
    return replace(scenario, seconds=seconds or scenario.seconds, seeds=seeds or scenario.seeds)


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    protocol: str
    seed: int

    def __str__(self) -> str:
        return f"{self.scenario.name}: {self.protocol}, seed {self.seed}"

    @property
    def arguments(self) -> list[str]:
        return [*self.scenario.options.split(), f"--time={WARM_UP + self.scenario.seconds}",
                f"--protocol={self.protocol}", f"--seed={self.seed}"]


@dataclass(frozen=True)
class Outcome:
    """What the program prints. See struct Tally."""

    world: str
    sent: int
    reachable: int
    delivered: int
    duplicates: int
    data_frames: int
    control_packets: int
    control_bytes: int
    warm_up_packets: int
    dsr_acks: int
    data_air_ms: int
    multicast_air_ms: int
    unicast_air_ms: int
    counters: dict[str, int]
    mean_delay_ms: float = 0
    median_delay_ms: float = 0


def simulate(program: Path, arguments: list[str]) -> str:
    done = subprocess.run([program, *arguments], capture_output=True, text=True)
    if done.returncode != 0:
        raise RunFailed(f"{done.stderr}{program} {' '.join(arguments)} "
                        f"ended with status {done.returncode}")
    return done.stdout


class Cache:
    def __init__(self, folder: Path, program: Path) -> None:
        self._folder, self._program = folder, program
        self._ours = hashlib.sha256(program.read_bytes())
        self._theirs = hashlib.sha256(
            b"".join((Path(__file__).parent / name).read_bytes() for name in HARNESS))
        folder.mkdir(parents=True, exist_ok=True)

    def _path(self, run: Run) -> Path:
        key = (self._theirs if run.protocol in BUILT_IN else self._ours).copy()
        key.update(" ".join(run.arguments).encode())
        return self._folder / f"{run.protocol}-{key.hexdigest()[:16]}.json"

    def outcome(self, run: Run) -> Outcome:
        path = self._path(run)
        if not path.exists():
            part = path.with_suffix(".part")
            part.write_text(simulate(self._program, run.arguments))
            part.replace(path)
        return Outcome(**json.loads(path.read_text()))


@dataclass(frozen=True)
class Summary:
    """One protocol in one scenario: means over the seeds."""

    delivery: float
    worst_delivery: float
    best_delivery: float
    ceiling: float  # the share of packets that had a path when they were sent
    delay_ms: float
    median_delay_ms: float
    packets: float  # of control, from all nodes, after the warm-up
    warm_up_packets: float
    load: float  # control bytes for each packet delivered
    data_air: float  # seconds that all radios together sent for
    multicast_air: float  # of control, likewise
    unicast_air: float
    breaks: float  # links that traild gave up


Summaries = dict[str, dict[str, Summary]]  # by scenario and protocol


def _summary(outcomes: list[Outcome]) -> Summary:
    mean = statistics.fmean
    deliveries = [o.delivered / o.sent for o in outcomes]
    return Summary(delivery=mean(deliveries), worst_delivery=min(deliveries),
                   best_delivery=max(deliveries),
                   ceiling=mean(o.reachable / o.sent for o in outcomes),
                   delay_ms=mean(o.mean_delay_ms for o in outcomes),
                   median_delay_ms=mean(o.median_delay_ms for o in outcomes),
                   packets=mean(o.control_packets for o in outcomes),
                   warm_up_packets=mean(o.warm_up_packets for o in outcomes),
                   load=mean(o.control_bytes / max(o.delivered, 1) for o in outcomes),
                   data_air=mean(o.data_air_ms for o in outcomes) / 1000,
                   multicast_air=mean(o.multicast_air_ms for o in outcomes) / 1000,
                   unicast_air=mean(o.unicast_air_ms for o in outcomes) / 1000,
                   breaks=mean(o.counters.get("link_breaks", 0) for o in outcomes))


def summarize(outcomes: dict[Run, Outcome]) -> Summaries:
    worlds: dict[tuple[Scenario, int], str] = {}
    groups: dict[str, dict[str, list[Outcome]]] = {}
    for run, outcome in outcomes.items():
        if worlds.setdefault((run.scenario, run.seed), outcome.world) != outcome.world:
            raise RunFailed(f"{run} had other movement or traffic than the rest")
        groups.setdefault(run.scenario.name, {}).setdefault(run.protocol, []).append(outcome)
    return {scenario: {protocol: _summary(group) for protocol, group in protocols.items()}
            for scenario, protocols in groups.items()}

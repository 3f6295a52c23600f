"""The finished runs, kept as JSON and shown as tables and plots."""

import json
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from plots import bars, beside, figure

from .scenarios import SCENARIOS
from .trial import Figures

HEADINGS = {
    "first_packet_s": "First packet, s",
    "first_packet_ms": "First packet, ms",
    "outage_s": "Outage, s",
    "restart_outage_s": "Outage at restart, s",
    "replug_outage_s": "Outage after replug, s",
    "delivered": "Delivered, %",
    "delivered_of_ceiling": "Delivered, % of the possible",
    "frames": "Frames/node/s",
    "bytes": "Bytes/node/s",
    "cpu_ms": "CPU ms/node/s",
    "private_kib": "Private KiB",
    "megabits": "Mb/s",
    "share_of_static": "% of static routes",
}

Samples = dict[str, dict[str, list[float]]]  # by figure, then by daemon


class Run(NamedTuple):
    scenario: str
    daemon: str
    seed: int
    network: str  # the name of the file, for the one scenario that takes one


def load(path: Path) -> dict[Run, Figures]:
    if not path.exists():
        return {}
    try:
        return {Run(*(entry[field] for field in Run._fields)): entry["figures"]
                for entry in json.loads(path.read_bytes())["runs"]}
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} does not hold results of this program") from None


def save(path: Path, results: dict[Run, Figures]) -> None:
    entries = [json.dumps({**run._asdict(), "figures": results[run]}) for run in sorted(results)]
    draft = path.with_suffix(".new")
    draft.write_text('{"runs": [\n' + ",\n".join(entries) + "\n]}\n")
    draft.replace(path)


def gather(results: dict[Run, Figures], scenario: str) -> Samples:
    samples: Samples = defaultdict(lambda: defaultdict(list))
    for run, figures in results.items():
        if run.scenario == scenario:
            for name, value in figures.items():
                samples[name][run.daemon].append(value)
    return samples


def _cell(values: list[float]) -> str:
    low, high = figure(min(values)), figure(max(values))
    return low if low == high else f"{figure(fmean(values))} ({low} to {high})"


def table(scenario: str, samples: Samples) -> str:
    """In Markdown, which also reads well in a terminal."""
    rows = [["Daemon", *(HEADINGS[name] for name in samples)]]
    rows += [[daemon, *(_cell(column[daemon]) for column in samples.values())]
             for daemon in next(iter(samples.values()))]
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join([f"## {scenario}", "", str(SCENARIOS[scenario].__doc__), "", *lines, ""])


def plot(scenario: str, samples: Samples) -> str:
    return beside(*(bars(f"{scenario}: {HEADINGS[name]}", samples[name]) for name in samples))


def headline(results: dict[Run, Figures]) -> str | None:
    """The three promises in one plot, if the runs for it are there."""
    panels = [("repair", "outage_s", "Outage after a silent cut, s"),
              ("idle", "bytes", "Idle: control bytes a node a second"),
              ("mobile", "delivered_of_ceiling", "Moving: delivered, % of the possible"),
              ("mobile", "bytes", "Moving: control bytes a node a second")]
    found = [(title, gather(results, scenario)[name]) for scenario, name, title in panels]
    if not all(samples for _, samples in found):
        return None
    return beside(*(bars(title, samples) for title, samples in found))

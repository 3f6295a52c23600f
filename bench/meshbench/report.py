"""The finished runs, kept as JSON and shown as tables and plots."""

import json
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from plots import bars, beside, figure

from .catalog import SCENARIOS, find
from .trial import Figures

HEADINGS = {
    "first_packet_s": "First packet, s",
    "first_packet_ms": "First packet, ms",
    "outage_s": "Outage, s",
    "restart_outage_s": "Outage at restart, s",
    "replug_outage_s": "Outage after replug, s",
    "delivered": "Delivered, %",
    "delivered_of_ceiling": "Delivered, % of the possible",
    "duplicates": "Duplicates, %",
    "longest_gap_s": "Longest gap, s",
    "relay_outage_s": "Outage at a relay, s",
    "destination_outage_s": "Outage at the destination, s",
    "resumed_s": "Resumes after, s",
    "oldest_s": "Oldest command, s",
    "answered": "Answered, %",
    "answered_in_1_s": "Answered within 1 s, %",
    "slowest_ms": "Slowest answer, ms",
    "found": "Found, %",
    "scan_s": "Scan, s",
    "over_1_s": "Over 1 s, %",
    "failed": "Failed, %",
    "median_ms": "Median, ms",
    "total_bytes": "Bytes/node in all",
    "frames": "Frames/node/s",
    "bytes": "Bytes/node/s",
    "cpu_ms": "CPU ms/node/s",
    "private_kib": "Private KiB",
    "megabits": "Mb/s",
    "frames_a_packet": "Frames a packet",
    "frames_at_most": "Frames at most",
    "frames_by_unicast": "Frames by unicast to each",
    "share_of_flooding": "Frames, % of flooding",
    "discovery_s": "All have found all, s",
    "relay_cpu_500": "Relay's CPU at 500 bytes, %",
    "relay_cpu_1000": "Relay's CPU at 1,000 bytes, %",
    "share_of_static": "% of static routes",
}
MORE_IS_BETTER = ("delivered", "delivered_of_ceiling", "answered", "answered_in_1_s", "found",
                  "megabits", "share_of_static")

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
    if not values:
        return ""
    low, high = figure(min(values)), figure(max(values))
    return low if low == high else f"{figure(fmean(values))} ({low} to {high})"


def table(scenario: str, samples: Samples) -> str:
    """In Markdown, which also reads well in a terminal."""
    rows = [["Daemon", *(HEADINGS[name] for name in samples)]]
    rows += [[daemon, *(_cell(column.get(daemon, [])) for column in samples.values())]
             for daemon in next(iter(samples.values()))]
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join([f"## {scenario}", "", find(scenario).description, "", *lines, ""])


def _compared(name: str, columns: list[list[float]]) -> list[str]:
    """Each column's mean. The best is bold, unless all are alike."""
    cells = [figure(fmean(values)) if values else "not run" for values in columns]
    means = [fmean(values) for values in columns if values]
    best = figure(max(means) if name in MORE_IS_BETTER else min(means))
    differ = len(set(map(figure, means))) > 1
    return [f"**{cell}**" if differ and cell == best else cell for cell in cells]


def summary(results: dict[Run, Figures], titles: dict[str, str]) -> str:
    """The table of docs/performance.md, with a column for each daemon that has a title."""
    def place(case: tuple[str, str]) -> tuple[int, int, str]:
        spec, network = case
        return list(SCENARIOS).index(spec.partition(":")[0]), find(spec).nodes or 0, network

    rows = [["Scenario", "Figure", *titles.values()], ["---", "---", *["--:"] * len(titles)]]
    results = {run: figures for run, figures in results.items() if run.daemon in titles}
    for spec, network in sorted({(run.scenario, run.network) for run in results}, key=place):
        scenario = find(spec)
        samples = gather({run: results[run] for run in results if run.network == network}, spec)
        label = f"`{spec}`: " + scenario.caption.format(nodes=scenario.nodes, network=network)
        for name in filter(samples.get, scenario.shown.split()):
            columns = [samples[name][daemon] for daemon in titles]
            rows.append([label, HEADINGS[name], *_compared(name, columns)])
            label = ""
    return "".join("|" + "|".join(f" {cell} " if cell else " " for cell in row) + "|\n"
                   for row in rows)


def plot(scenario: str, samples: Samples) -> str:
    return beside(*(bars(f"{scenario}: {HEADINGS[name]}", samples[name]) for name in samples))


def headline(results: dict[Run, Figures], titles: dict[str, str]) -> str | None:
    """The three promises in one plot, if the runs for it are there."""
    panels = [("repair", "outage_s", "Outage after a silent cut, s"),
              ("idle", "bytes", "Idle: control bytes a node a second"),
              ("mobile", "delivered_of_ceiling", "Moving: delivered, % of the possible"),
              ("mobile", "bytes", "Moving: control bytes a node a second")]
    found = [(title, gather(results, scenario)[name]) for scenario, name, title in panels]
    if not all(samples for _, samples in found):
        return None
    return beside(*(bars(title, {titles[daemon]: samples[daemon] for daemon in samples})
                    for title, samples in found))

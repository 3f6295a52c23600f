"""The results as Markdown tables, JSON and plots."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

import plots

from .claims import CLAIMS, Verdict, judge
from .runs import BUILT_IN, Outcome, Run, Summaries, summarize


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _figures(results: Summaries) -> str:
    return _table(
        ["Scenario", "Protocol", "Delivered", "Over seeds", "Had a path", "Mean delay, ms",
         "Median", "Control packets", "In warm-up", "Control bytes a packet delivered"],
        ([scenario, protocol, f"{s.delivery:.1%}",
          f"{s.worst_delivery:.0%} to {s.best_delivery:.0%}", f"{s.ceiling:.1%}",
          f"{s.delay_ms:.1f}", f"{s.median_delay_ms:.1f}", f"{s.packets:,.0f}",
          f"{s.warm_up_packets:,.0f}", f"{s.load:.1f}"]
         for scenario, protocols in results.items() for protocol, s in protocols.items()))


def _airtime(results: Summaries) -> str:
    return _table(
        ["Scenario", "Protocol", "Airtime of data, s", "Of control by multicast", "By unicast",
         "Link breaks"],
        ([scenario, protocol, f"{s.data_air:.2f}", f"{s.multicast_air:.2f}",
          f"{s.unicast_air:.2f}", "" if protocol in BUILT_IN else f"{s.breaks:.1f}"]
         for scenario, protocols in results.items() for protocol, s in protocols.items()))


def _claims(verdicts: list[Verdict]) -> str:
    return _table(["Claim", "Paper", "Ours", "Verdict"],
                  ([v.claim, v.paper, "" if v.ours is None else f"{v.ours:.3g}", v.verdict]
                   for v in verdicts))


def _plot(outcomes: dict[Run, Outcome], scenario: str) -> str:
    groups: dict[str, list[Outcome]] = {}
    for run, outcome in outcomes.items():
        if run.scenario.name == scenario:
            label = run.protocol.upper() if run.protocol in BUILT_IN else f"traild {run.protocol}"
            groups.setdefault(label, []).append(outcome)

    def chart(title: str, figure: Callable[[Outcome], float]) -> plots.Chart:
        return plots.bars(f"{scenario}: {title}",
                          {label: list(map(figure, group)) for label, group in groups.items()})

    return plots.beside(chart("delivered, %", lambda o: 100 * o.delivered / o.sent),
                        chart("control packets", lambda o: o.control_packets),
                        chart("mean delay, ms", lambda o: o.mean_delay_ms),
                        chart("control kB", lambda o: o.control_bytes / 1000))


def write(outcomes: dict[Run, Outcome], folder: Path) -> str:
    """Returns the tables."""
    results = summarize(outcomes)
    verdicts = [judge(claim, results) for claim in CLAIMS]
    tables = f"{_figures(results)}\n{_airtime(results)}\n{_claims(verdicts)}"
    document = {
        "claims": verdicts,
        "means": results,
        "runs": [{"scenario": run.scenario.name, "protocol": run.protocol, "seed": run.seed,
                  "arguments": run.arguments, **asdict(outcome)}
                 for run, outcome in outcomes.items()],
    }
    (folder / "papers.json").write_text(json.dumps(document, indent=1, default=asdict) + "\n")
    (folder / "papers.md").write_text(tables)
    for scenario in results:
        name = re.sub(r"\W+", "-", scenario)
        (folder / f"papers-{name}.svg").write_text(_plot(outcomes, scenario))
    return tables

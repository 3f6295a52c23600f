"""What the papers claim, and traild's own goal, each as a figure that the runs give."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass

from .runs import AT_REST, BUILT_IN, PAUSES, Summaries, field_name

BUSY, BUSY_AT_REST, LIGHT = field_name(20, 0), field_name(20, AT_REST), field_name(10, 0)
FIELDS = [field_name(flows, pause) for flows in (10, 20) for pause in PAUSES]

Measure = Callable[[Summaries], float]


@dataclass(frozen=True)
class Claim:
    text: str
    paper: str
    measure: Measure
    holds: Callable[[float], bool]


@dataclass(frozen=True)
class Verdict:
    claim: str
    paper: str
    ours: float | None
    verdict: str


def _ratio(figure: str, above: str, below: str, *scenarios: str) -> Measure:
    def mean(results: Summaries, protocol: str) -> float:
        return statistics.fmean(getattr(results[name][protocol], figure) for name in scenarios)

    return lambda results: mean(results, above) / mean(results, below)


def _lead(results: Summaries) -> float:
    return results[BUSY]["dst"].delivery / max(results[BUSY][name].delivery for name in BUILT_IN)


CLAIMS = (
    Claim("Control packets, DST / AODV: 20 flows, pause 0", "0.5",
          _ratio("packets", "dst", "aodv", BUSY), lambda ours: ours <= 0.5),
    Claim("Control packets, DST / AODV: 20 flows, at rest", "0.1",
          _ratio("packets", "dst", "aodv", BUSY_AT_REST), lambda ours: ours <= 0.1),
    Claim("Control packets, DST / DSR: 20 flows, pause 0", "0.1",
          _ratio("packets", "dst", "dsr", BUSY), lambda ours: ours <= 0.1),
    Claim("Mean delay, DST / AODV: all 30-node fields", "0.33 to 0.5",
          _ratio("delay_ms", "dst", "aodv", *FIELDS), lambda ours: ours <= 0.5),
    Claim("Control packets, BEST / DST: gateway", "3",
          _ratio("packets", "best", "dst", "gateway"), lambda ours: ours >= 3),
    Claim("Control packets, DSR / DST: gateway", "14",
          _ratio("packets", "dsr", "dst", "gateway"), lambda ours: ours >= 14),
    Claim("Delivery, MDST / DST: 10 flows, pause 0", "1.07",
          _ratio("delivery", "mdst", "dst", LIGHT), lambda ours: ours >= 1.07),
    Claim("Control bytes a packet delivered, MDST / DST: the same", "0.86",
          _ratio("load", "mdst", "dst", LIGHT), lambda ours: ours <= 0.86),
    Claim("Delivery, SMLDR: 100 nodes", "0.87",
          lambda results: results["100 nodes"]["smldr"].delivery, lambda ours: ours >= 0.87),
    Claim("Delivery, SMLDR / AODV: 100 nodes", "0.87 / 0.68 = 1.28",
          _ratio("delivery", "smldr", "aodv", "100 nodes"), lambda ours: ours >= 1.28),
    Claim("Delivery, DST / the best of ns-3's four: 20 flows, pause 0", "traild's goal: above 1",
          _lead, lambda ours: ours > 1),
)


def judge(claim: Claim, results: Summaries) -> Verdict:
    try:
        ours = claim.measure(results)
    except KeyError:
        return Verdict(claim.text, claim.paper, None, "not run")
    except ZeroDivisionError:
        return Verdict(claim.text, claim.paper, None, "too short a run to tell")
    return Verdict(claim.text, claim.paper, ours, "holds" if claim.holds(ours) else "does not hold")

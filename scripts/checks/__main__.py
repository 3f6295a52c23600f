"""Runs the chosen parts side by side, and says little unless something fails."""

import argparse
import os
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from . import build, layers, lint, suites
from .common import ROOT, Broken, Builds, Outcome, Result, Results, verdict

PARTS: dict[str, tuple[Callable[[Builds, str], Results], str]] = {
    "lint": (lint.lint, "clang-format, flake8, mypy, shellcheck and mandoc"),
    "tidy": (lint.tidy, "clang-tidy"),
    "build": (build.build, "no warnings, musl, a router without I/O or globals, make install"),
    "layers": (layers.layers, "which folder of src includes which, and circles of calls"),
    "dist": (build.dist, "make distcheck"),
    "unit": (suites.unit, "the cmocka programs, under ASan and UBSan"),
    "fuzz": (suites.fuzz, "each libFuzzer target, for a few seconds"),
    "mesh": (suites.mesh, "real daemons in network namespaces"),
    "hwsim": (suites.hwsim, "real daemons on simulated Wi-Fi, in QEMU"),
    "ns3": (suites.ns3, "a short run among moving nodes on ns-3's 802.11"),
}


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:8} {summary}" for name, (_, summary) in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/check", formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=f"parts:\n{listing}\n\nexample:\n  scripts/check lint tidy:src/core mesh:silent_cut")
    parser.add_argument("parts", nargs="*", metavar="PART[:NAME]", default=list(PARTS),
                        help="only this part, or only its tests or files with NAME in their name")
    parser.add_argument("--build-dir", type=Path, default=ROOT / "build", metavar="DIR",
                        help="where to build (default: build)")
    parser.add_argument("--no-skips", action="store_true", help="count a skipped test as failed")
    arguments = parser.parse_args()
    names = [choice.partition(":")[0] for choice in arguments.parts]
    for name in names:
        if name not in PARTS:
            parser.error(f"no part is called {name!r}; the parts are {', '.join(PARTS)}")
        if names.count(name) > 1:
            parser.error(f"{name} is named twice")
    return arguments


def run_part(builds: Builds, choice: str) -> list[Result]:
    name, _, pattern = choice.partition(":")
    results: list[Result] = []
    try:
        for result in PARTS[name][0](builds, pattern):
            results.append(result)
    except Broken as error:
        results.append(verdict("could not run", str(error)))
    except Exception:
        results.append(verdict("could not run", traceback.format_exc()))
    return results or [verdict("could not run", "nothing has that name")]


def summary(counts: Counter[Outcome]) -> str:
    return ", ".join(f"{counts[outcome]} {outcome.value}" for outcome in Outcome
                     if counts[outcome] or outcome != Outcome.SKIPPED)


def main() -> int:
    arguments = parse_arguments()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    builds = Builds(arguments.build_dir.resolve())
    start, total, failed = time.monotonic(), Counter[Outcome](), []
    print(f"Checking {', '.join(arguments.parts)}", flush=True)
    with ThreadPoolExecutor(len(PARTS)) as pool:
        running = {pool.submit(run_part, builds, choice): choice for choice in arguments.parts}
        for future in as_completed(running):
            part, counts = running[future], Counter[Outcome]()
            for result in future.result():
                if result.outcome != Outcome.PASSED:
                    print(f"\n=== {result.outcome.name} {part}: {result.name}\n{result.detail}\n")
                if result.outcome == Outcome.SKIPPED and arguments.no_skips:
                    result.outcome = Outcome.FAILED
                if result.outcome == Outcome.FAILED:
                    failed.append(f"FAILED {part}: {result.name}")
                counts[result.outcome] += 1
            print(f"{part:8} done after {time.monotonic() - start:3.0f} s ({summary(counts)})",
                  flush=True)
            total += counts
    print(*failed, summary(total), sep="\n")
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)

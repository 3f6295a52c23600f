"""Runs traild beside babeld and BIRD on meshes of network namespaces, and compares them."""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from meshlab import ensure_privileges

from . import report
from .contenders import Contender
from .netjson import read_network
from .report import Run
from .scenarios import SCENARIOS
from .trial import Figures

DAEMONS = ("traild", "babeld", "babeld:0.1", "bird")


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:12} {scenario.__doc__}" for name, scenario in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        prog="bench/peers", description=__doc__, epilog=f"scenarios:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO",
                        help="default: all, or with --topology only community")
    parser.add_argument("-d", "--daemon", action="append", metavar="NAME",
                        help="traild[:ENGINE], babeld[:HELLO_SECONDS] or bird; repeatable "
                             f"(default: {', '.join(DAEMONS)})")
    parser.add_argument("-s", "--seeds", type=int, nargs="+", default=[1, 2, 3], metavar="N",
                        help="default: 1 2 3")
    parser.add_argument("-t", "--topology", type=Path, metavar="FILE",
                        help="a NetJSON NetworkGraph, whose costs are ETX")
    parser.add_argument("-j", "--jobs", type=int, default=1, metavar="N", help="runs at once")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/peers"), metavar="DIR",
                        help="for JSON, tables and plots (default: build/peers)")
    parser.add_argument("--resume", action="store_true",
                        help="do not repeat runs whose results are there already")
    arguments = parser.parse_args()
    if not arguments.scenarios:
        arguments.scenarios = [name for name in SCENARIOS
                               if (name == "community") == bool(arguments.topology)]
    for name in arguments.scenarios:
        if name not in SCENARIOS:
            parser.error(f"no scenario {name!r}: there are {', '.join(SCENARIOS)}")
    if ("community" in arguments.scenarios) != bool(arguments.topology):
        parser.error("the scenario community and --topology need each other")
    if arguments.jobs < 1:
        parser.error("--jobs must be at least 1")
    try:
        arguments.daemon = [Contender.named(name) for name in arguments.daemon or DAEMONS]
        if arguments.topology:
            read_network(arguments.topology)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    return arguments


def measure(run: Run, topology: Path | None) -> Figures:
    """In a process of its own, which takes its namespaces with it."""
    argv = [sys.executable, "-m", "meshbench.one", run.scenario, run.daemon, str(run.seed)]
    done = subprocess.run(argv + ([str(topology)] if run.network else []), capture_output=True,
                          stdin=subprocess.DEVNULL, text=True)
    if done.returncode != 0:
        raise RuntimeError("\n".join(done.stderr.splitlines()[-10:]))
    return dict(json.loads(done.stdout))


def write_reports(output: Path, scenarios: list[str], results: dict[Run, Figures]) -> None:
    tables = []
    for scenario in scenarios:
        if samples := report.gather(results, scenario):
            tables.append(report.table(scenario, samples))
            (output / f"{scenario}.svg").write_text(report.plot(scenario, samples))
    if headline := report.headline(results):
        (output / "headline.svg").write_text(headline)
    (output / "results.md").write_text("\n".join(tables))
    print(*tables, f"Means and ranges over seeds. JSON and plots are in {output}.", sep="\n")


def main() -> int:
    arguments = parse_arguments()
    ensure_privileges()
    arguments.output.mkdir(parents=True, exist_ok=True)
    store = arguments.output / "results.json"
    results, failures = report.load(store), 0
    wanted = [Run(name, str(daemon), seed, arguments.topology.name if name == "community" else "")
              for name in arguments.scenarios for daemon in arguments.daemon
              for seed in arguments.seeds]
    pool = ThreadPoolExecutor(arguments.jobs)
    try:
        running = {pool.submit(measure, run, arguments.topology): run for run in wanted
                   if not (arguments.resume and run in results)}
        print(f"{len(running)} runs to make", file=sys.stderr)
        for count, future in enumerate(as_completed(running), 1):
            run = running[future]
            try:
                results[run] = future.result()
                outcome = " ".join(f"{name}={value:g}" for name, value in results[run].items())
            except RuntimeError as error:
                results.pop(run, None)
                outcome = f"FAILED\n{error}"
                failures += 1
            report.save(store, results)
            print(f"[{count}/{len(running)}] {run.scenario} {run.daemon} seed {run.seed}:",
                  outcome, file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    write_reports(arguments.output, arguments.scenarios,
                  {run: results[run] for run in wanted if run in results})
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (OSError, ValueError) as error:
        sys.exit(f"bench/peers: {error}")

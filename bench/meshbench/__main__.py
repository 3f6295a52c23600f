"""Runs traild beside babeld and BIRD on meshes of network namespaces, and compares them."""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from meshlab import ensure_privileges

from . import report
from .catalog import SCENARIOS, find
from .contenders import FAST_BABELD, Contender
from .netjson import read_network
from .report import Run
from .trial import Figures

DAEMONS = ("traild", "babeld", FAST_BABELD, "bird")
SEEDS = (1, 2, 3)


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name + '[:N]' * bool(scenario.nodes):16} {scenario.description}"
                        for name, scenario in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        prog="bench/peers", description=__doc__, epilog=f"scenarios:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO",
                        help="NAME, or NAME:N for N nodes "
                             "(default: all, or with --topology only community)")
    parser.add_argument("-d", "--daemon", action="append", metavar="NAME",
                        help="traild[:ENGINE][,SETTING...] as in traild,core.salvage=false, "
                             "babeld[:HELLO_SECONDS] or bird; repeatable "
                             f"(default: {', '.join(DAEMONS)})")
    parser.add_argument("-s", "--seeds", type=int, nargs="+", metavar="N", help="default: 1 2 3")
    parser.add_argument("-t", "--topology", type=Path, metavar="FILE",
                        help="a NetJSON NetworkGraph or NetworkCollection, whose metric is ETX")
    parser.add_argument("-j", "--jobs", type=int, default=1, metavar="N", help="runs at once")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/peers"), metavar="DIR",
                        help="for JSON, tables and plots (default: build/peers)")
    parser.add_argument("--resume", action="store_true",
                        help="do not repeat runs whose results are there already")
    parser.add_argument("--report", action="store_true",
                        help="run nothing, and print one table of the results that are there: "
                             "of all scenarios and seeds, unless some are named")
    arguments = parser.parse_args()
    if not arguments.scenarios and not arguments.report:
        arguments.scenarios = [name for name in SCENARIOS
                               if (name == "community") == bool(arguments.topology)]
    if ("community" in arguments.scenarios) != bool(arguments.topology) and not arguments.report:
        parser.error("the scenario community and --topology need each other")
    if arguments.jobs < 1:
        parser.error("--jobs must be at least 1")
    try:
        for spec in arguments.scenarios:
            find(spec)
        arguments.daemon = [Contender.named(name) for name in arguments.daemon or DAEMONS]
        for contender in arguments.daemon:
            contender.check_settings()
        if arguments.topology:
            read_network(arguments.topology, lambda text: print(text, file=sys.stderr))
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


def write_reports(output: Path, scenarios: list[str], results: dict[Run, Figures],
                  titles: dict[str, str]) -> None:
    tables = []
    for scenario in scenarios:
        if samples := report.gather(results, scenario):
            tables.append(report.table(scenario, samples))
            (output / f"{scenario}.svg").write_text(report.plot(scenario, samples))
    if headline := report.headline(results, titles):
        (output / "headline.svg").write_text(headline)
    (output / "results.md").write_text("\n".join(tables))
    print(*tables, f"Means and ranges over seeds. JSON and plots are in {output}.", sep="\n")


def report_stored(arguments: argparse.Namespace, store: Path, titles: dict[str, str]) -> None:
    stored = report.load(store)
    chosen = {run: stored[run] for daemon in titles for run in stored
              if run.daemon == daemon
              and (not arguments.scenarios or run.scenario in arguments.scenarios)
              and (not arguments.seeds or run.seed in arguments.seeds)
              and (not arguments.topology or run.network in ("", arguments.topology.name))}
    if not chosen:
        raise ValueError(f"{store} has no results for these scenarios, daemons and seeds")
    if headline := report.headline(chosen, titles):
        (arguments.output / "headline.svg").write_text(headline)
    print(report.summary(chosen, titles), end="")


def main() -> int:
    arguments = parse_arguments()
    store = arguments.output / "results.json"
    titles = {str(contender): contender.title for contender in arguments.daemon}
    if arguments.report:
        report_stored(arguments, store, titles)
        return 0
    ensure_privileges()
    arguments.output.mkdir(parents=True, exist_ok=True)
    results, failures = report.load(store), 0
    wanted = [Run(name, str(daemon), seed, arguments.topology.name if name == "community" else "")
              for name in arguments.scenarios for daemon in arguments.daemon
              if daemon.program == "traild" or not find(name).needs_multicast
              for seed in arguments.seeds or SEEDS]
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
                  {run: results[run] for run in wanted if run in results}, titles)
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (OSError, ValueError) as error:
        sys.exit(f"bench/peers: {error}")

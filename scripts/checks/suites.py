"""The test suites, counted case by case."""

import json
import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

from .common import (CORES, ROOT, Broken, Builds, Outcome, Result, Results, attempt, expect,
                     make_variable, run, verdict)

CMOCKA_CASE = re.compile(r"^\[ RUN +\] (.+?)\n(.*?)^\[ +(OK|FAILED|SKIPPED) +\] \1$", re.M | re.S)
CMOCKA_OUTCOMES = {"OK": Outcome.PASSED, "FAILED": Outcome.FAILED, "SKIPPED": Outcome.SKIPPED}
PYTEST_FOUND_NONE = 5
FUZZ_SECONDS = 3


def _cmocka_results(name: str, log: str) -> Results:
    cases = [Result(f"{name}: {case}", CMOCKA_OUTCOMES[word], output)
             for case, output, word in CMOCKA_CASE.findall(log)]
    yield from cases
    ending = log.splitlines()[-1]
    if ending.startswith("SKIP"):
        yield Result(name, Outcome.SKIPPED, log)
    elif not ending.startswith("PASS"):  # a leak or a crash belongs to no single case
        if all(case.outcome != Outcome.FAILED for case in cases):
            yield verdict(name, CMOCKA_CASE.sub("", log).strip())
    elif not cases:
        yield verdict(name, "")


def unit(builds: Builds, pattern: str) -> Results:
    """A pattern picks the programs that have it in their name, or in the name of a case."""
    build = builds.built("sanitized")
    make = ["make", "-s", f"-j{CORES}"]
    run(*make, "check", "TESTS=", cwd=build)
    tests = [name for name in make_variable(build, "TESTS").split()
             if pattern in name or (build / name).exists()
             and pattern.encode() in (build / name).read_bytes()]
    if not tests:
        return
    logs = {name: build / f"{name}.log" for name in tests}
    for log in logs.values():
        log.unlink(missing_ok=True)
    _, output = attempt(*make, "check", f"TESTS={' '.join(tests)}", cwd=build)
    for name, log in logs.items():
        if not log.exists():
            raise Broken(f"{output}{name} did not run")
        yield from _cmocka_results(name, log.read_text(errors="replace"))


def fuzz(builds: Builds, pattern: str) -> Results:
    build = builds.configured("fuzz")
    script = ("env", f"FUZZ_BUILD={build}", ROOT / "scripts/fuzz")
    for target in run(*script, "--list").split():
        if pattern in target:
            yield expect(target, *script, FUZZ_SECONDS, target)


def _pytest(folder: str, build: Path, pattern: str, *options: str, urgent: bool) -> Results:
    report = build / f"{Path(folder).name}.xml"
    report.unlink(missing_ok=True)
    status, output = attempt("env", f"TRAILD_BUILD={build}", sys.executable, "-m", "pytest", folder,
                             "-k", pattern, f"--junitxml={report}", "-o", "junit_logging=out-err",
                             *options, urgent=urgent)
    if status not in (0, 1, PYTEST_FOUND_NONE) or not report.exists():
        raise Broken(output)
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname', '').rpartition('.')[2]}: {case.get('name')}"
        if (skip := case.find("skipped")) is not None:
            yield Result(name, Outcome.SKIPPED, skip.get("message", ""))
        elif case.find("failure") is not None or case.find("error") is not None:
            yield Result(name, Outcome.FAILED, "\n".join(case.itertext()))
        else:
            yield Result(name, Outcome.PASSED)


def mesh(builds: Builds, pattern: str) -> Results:
    os.environ["TRAILD_QUICK_BUILD"] = str(builds.built("plain"))  # see tests/conftest.py
    yield from _pytest("tests/mesh", builds.built("sanitized"), pattern, urgent=True)


def hwsim(builds: Builds, pattern: str) -> Results:
    """The guest's clock counts instructions, so it does not mind waiting for a core."""
    if sys.implementation._multiarch != "x86_64-linux-gnu":
        yield Result("hwsim", Outcome.SKIPPED, "the guest borrows this system's amd64 programs")
        return
    run("tests/guest/make-image", "bare")
    yield from _pytest("tests/hwsim", builds.built("plain"), pattern, urgent=False)


def ns3(builds: Builds, _: str) -> Results:
    """A run depends only on its seed, so the machine's load can't fail it."""
    build = builds.built("plain")
    run("make", "-s", "CXXFLAGS=-O0", "bench/ns3/field", cwd=build)
    run("bench/papers", "20 flows, pause 0", "--protocols", "dst", "aodv", "--seconds=20",
        "--seeds=1", "--jobs=1", "--program", build / "bench/ns3/field",
        "--output", build / "papers")
    [means] = json.loads((build / "papers/papers.json").read_text())["means"].values()
    dst, aodv = means["dst"], means["aodv"]
    for name, holds in (("DST delivers more than AODV", dst["delivery"] > aodv["delivery"] > 0.5),
                        ("on half its control packets", 0 < dst["packets"] <= aodv["packets"] / 2)):
        yield verdict(name, "" if holds else f"dst: {dst}\naodv: {aodv}")

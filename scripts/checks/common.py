"""What the parts share: results, commands, and the builds, each made once."""

import enum
import os
import subprocess
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CORES = len(os.sched_getaffinity(0))
COMMAND_SECONDS = 1800

# Most work yields to the tests of real daemons, whose timers would notice a wait for a core.
YIELDING = ("nice", "-n", "19")


class Outcome(enum.Enum):
    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass
class Result:
    name: str
    outcome: Outcome
    detail: str = ""


Results = Iterator[Result]


class Broken(Exception):
    """A step failed that the rest of a part needs."""


def verdict(name: str, complaints: str) -> Result:
    return Result(name, Outcome.FAILED if complaints else Outcome.PASSED, complaints)


def attempt(*argv: object, cwd: Path = ROOT, urgent: bool = False) -> tuple[int, str]:
    words = [*([] if urgent else YIELDING), *map(str, argv)]
    done = subprocess.run(words, cwd=cwd, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True, errors="replace",
                          timeout=COMMAND_SECONDS)
    return done.returncode, done.stdout


def run(*argv: object, cwd: Path = ROOT, urgent: bool = False) -> str:
    status, output = attempt(*argv, cwd=cwd, urgent=urgent)
    if status != 0:
        raise Broken(f"{output}{argv[0]} ended with status {status}")
    return output


def expect(name: str, *argv: object, cwd: Path = ROOT) -> Result:
    """One result, from a command's exit status."""
    status, output = attempt(*argv, cwd=cwd)
    return verdict(name, (output or f"exit status {status}") if status else "")


def make_variable(build: Path, name: str) -> str:
    return run("make", "-s", f"--eval=print-variable: ; $(info $({name}))", "print-variable",
               cwd=build, urgent=True).splitlines()[-1]


class Builds:
    """Whichever part first needs a step takes it, and the others wait for that one."""

    FLAVORS: dict[str, list[str]] = {
        "plain": ["--enable-werror"],
        "sanitized": ["--enable-werror", "--enable-sanitizers", "CFLAGS=-O1 -g"],
        "fuzz": ["--enable-fuzzers", "CC=clang", "CFLAGS=-O1 -g"],
        "dist": [],
    }

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._locks: dict[str, threading.Lock] = {}
        self._errors: dict[str, str] = {}

    def _once(self, name: str, step: Callable[[], object]) -> None:
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._errors:
                self._errors[name] = ""
                try:
                    step()
                except Broken as error:
                    self._errors[name] = f"{name} failed, as shown for another part"
                    raise Broken(f"{error}\n{name} failed") from None
            if self._errors[name]:
                raise Broken(self._errors[name])

    def configured(self, flavor: str) -> Path:
        build = self.directory / flavor
        build.mkdir(parents=True, exist_ok=True)
        self._once("autoreconf", lambda: run("autoreconf", "--install", urgent=True))
        self._once(f"configuring the {flavor} build",
                   lambda: run(ROOT / "configure", *self.FLAVORS[flavor], cwd=build, urgent=True))
        return build

    def built(self, flavor: str) -> Path:
        """The programs, without the tests."""
        build = self.configured(flavor)
        self._once(f"the {flavor} build", lambda: run("make", "-s", f"-j{CORES}", cwd=build,
                                                      urgent=True))
        return build

"""The linters, on all code. A pattern picks files by their path."""

import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .common import CORES, ROOT, Builds, Result, Results, expect, make_variable, verdict

FOLDERS = (".ci", "bench", "debian", "include", "man", "scripts", "src", "systemd", "tests")


def _files(pattern: str, name: str, interpreter: str = "") -> list[str]:
    def wanted(path: Path) -> bool:
        if re.search(name, path.name):
            return True
        with path.open("rb") as file:
            return bool(interpreter and re.match(f"#!.*{interpreter}".encode(), file.readline()))

    paths = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*") if path.is_file())
    names = (str(path.relative_to(ROOT)) for path in paths if wanted(path))
    return sorted(name for name in names if pattern in name)


def lint(builds: Builds, pattern: str) -> Results:
    python = _files(pattern, r"\.py$", "python")
    linters = {
        "clang-format --dry-run --Werror": _files(pattern, r"\.(c|h|cc)$"),
        "flake8": python,
        f"mypy --scripts-are-modules --cache-dir {shlex.quote(str(builds.directory))}/mypy":
            [name for name in python if not name.startswith("tests/")],
        "shellcheck --external-sources": _files(pattern, r"\.sh$", r"\b(ba)?sh\b"),
        "mandoc -Tlint -Wwarning": _files(pattern, r"^trail.*\.[1-8](\.in)?$"),
    }
    for command, files in linters.items():
        if files:
            yield expect(command.split()[0], "env", "PATH=/usr/bin", *shlex.split(command), *files)
    if pattern in "tests/mutants":
        yield expect("the mutants apply", ROOT / "scripts/mutants", "--check")


def tidy(builds: Builds, pattern: str) -> Results:
    build = builds.configured("sanitized")
    flags = shlex.split(make_variable(build, "DEFS") + " " + make_variable(build, "AM_CPPFLAGS"))

    def check(name: str) -> Result:
        return expect(name, "clang-tidy", "--quiet", ROOT / name, "--", "-std=c17", "-I.",
                      f"-I{ROOT}/tests", *flags, cwd=build)

    if files := _files(pattern, r"\.c$"):
        with ThreadPoolExecutor(CORES) as pool:
            yield verdict("clang-tidy", "".join(r.detail for r in pool.map(check, files)))

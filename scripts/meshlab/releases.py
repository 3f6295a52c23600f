"""Earlier releases, built from git history, to run beside the code of today."""

import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
GIT = ("git", f"--git-dir={TOP / '.git'}")


@dataclass(frozen=True)
class Release:
    commit: str
    engines: tuple[str, ...]  # listed here, since tests are named before anything is built

    def __str__(self) -> str:
        return self.commit[:7]

    @property
    def directory(self) -> Path:
        """After build(), it holds the release's sources, and its programs at the top."""
        return TOP / "build" / f"release-{self}"

    def manual(self, page: str, section: str) -> str:
        """The mdoc source of one section of a manual page, such as "traild.8"."""
        text = (self.directory / "man" / page).read_text()
        found = re.search(rf"^\.Sh {section}\n(.*?)^\.Sh ", text, re.MULTILINE | re.DOTALL)
        if not found:
            raise ValueError(f"{page} of release {self} has no section {section}")
        return found[1]

    def why_absent(self) -> str | None:
        """Why it cannot be built here, if it cannot."""
        if not (TOP / ".git").exists() or not shutil.which("git"):
            return f"release {self} is built from history, which takes git and a clone"
        done = subprocess.run([*GIT, "cat-file", "-e", f"{self.commit}^{{commit}}"],
                              capture_output=True)
        if done.returncode != 0:
            return f"this clone's history lacks release {self}; try git fetch --unshallow"
        return None

    def build(self) -> None:
        """Does nothing if an earlier run has built it."""
        if self.directory.exists():
            return
        self.directory.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="release.", dir=self.directory.parent) as work:
            tree = Path(work, "tree")
            tree.mkdir()
            for argv in ([*GIT, "archive", "--output=../tree.tar", self.commit],
                         ["tar", "-xf", "../tree.tar"],
                         ["autoreconf", "--install"],
                         ["./configure", "--disable-dependency-tracking", "CFLAGS=-O0"],
                         ["make", "-s", f"-j{len(os.sched_getaffinity(0))}"]):
                done = subprocess.run(argv, cwd=tree, stdout=subprocess.PIPE,
                                      stderr=subprocess.STDOUT, text=True, errors="replace")
                if done.returncode != 0:
                    raise RuntimeError(f"{done.stdout}release {self}: {argv[0]} failed")
            try:
                tree.rename(self.directory)
            except OSError:
                if not self.directory.exists():  # or else another run was faster
                    raise


# To add a release, add a line.
RELEASES = [
    Release("2612e17c5b3e02bfc5c01af9de45af84d5d2c917",
            ("dst", "best", "mdst", "lmdst", "roam", "smldr", "pdmr")),
]

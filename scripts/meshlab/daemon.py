"""Programs that run on a node until they are stopped, and traild in particular."""

import contextlib
import functools
import json
import os
import re
import shutil
import signal
import socket
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .node import Node
from .wait import wait_for

SANITIZER_REPORT = re.compile(r"(Address|Leak|UndefinedBehavior)Sanitizer|: runtime error: ")


def program(name: str, build: Path | None = None) -> str:
    """Where one of the project's programs is: in that build, else $TRAILD_BUILD, else on $PATH."""
    if path := shutil.which(name, path=build or os.environ.get("TRAILD_BUILD")):
        return os.path.abspath(path)
    raise FileNotFoundError(f"no {name}: build it, and set TRAILD_BUILD to the build directory")


@functools.cache
def engines(build: Path | None = None) -> list[str]:
    """The engines that traild's help names, the default first."""
    text = subprocess.check_output([program("traild", build), "--help"], text=True)
    entry = re.search(r"--engine NAME(.*?)\n\s*-", text, re.DOTALL)
    if not entry:
        raise ValueError("traild --help does not list the engines")
    return re.findall(r"\w+", re.sub(r"\(.*?\)|^.*:", "", entry[1]))


class Daemon:
    def __init__(self, node: Node, argv: Sequence[object],
                 env: Mapping[str, str] | None = None) -> None:
        self.node = node
        self.argv = [str(word) for word in argv]
        self._end_expected = False
        self._log = node.directory / f"{len(list(node.directory.glob('*.log')))}.log"
        with node.inside(), self._log.open("w") as log:
            # In a group of its own, so that Ctrl-C at the terminal does not reach it.
            self.process = subprocess.Popen(self.argv, env={**os.environ, **(env or {})},
                                            stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                            process_group=0)
        with contextlib.suppress(PermissionError):  # a real node has its cores to itself
            os.setpriority(os.PRIO_PROCESS, self.process.pid, os.nice(0) - 15)

    def __repr__(self) -> str:
        return f"{Path(self.argv[0]).name} on {self.node}"

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_log(self, pattern: str, timeout: float = 30) -> str:
        """Wait for a line that matches, and return it."""
        return wait_for(lambda: re.search(f"^.*(?:{pattern}).*$", self.log(), re.MULTILINE),
                        f"{self} to log {pattern!r}", timeout)[0]

    def wait_exit(self, timeout: float = 30) -> int:
        """For a daemon that is meant to end by itself."""
        self._end_expected = True
        return self.process.wait(timeout)

    def kill(self) -> None:
        """End it as a crash would."""
        if not self.running:
            raise AssertionError(f"{self} had already ended")
        self.process.kill()
        self.wait_exit()

    def stop(self) -> None:
        """End it by SIGTERM, which must give exit status 0."""
        self.process.terminate()
        if status := self.wait_exit():
            raise AssertionError(f"{self} ended with status {status}")

    def ask_to_end(self) -> None:
        if self.running:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()

    def fault(self) -> str | None:
        """After ask_to_end(): what was wrong with its life or its end."""
        try:
            status = self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()
            return f"{self} did not end on SIGTERM"
        log = self.log()
        if report := SANITIZER_REPORT.search(log):
            start = log.rfind("\n", 0, report.start()) + 1
            return f"{self} has a sanitizer report:\n{log[start:start + 8000]}"
        return f"{self} ended with status {status}" if status and not self._end_expected else None

    def private_kib(self) -> int:
        rollup = Path(f"/proc/{self.process.pid}/smaps_rollup").read_text()
        return int(rollup.partition("\nAnonymous:")[2].split()[0])

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def cpu_seconds(self) -> float:
        return int(Path(f"/proc/{self.process.pid}/schedstat").read_text().split()[0]) / 1e9


class Traild(Daemon):
    """traild with its files in the node's directory.

    The address defaults to the node's own in a /16; "" passes none. A key of None is --no-auth.
    config is the text of its file, and wrapper is a command that runs it, such as setpriv.
    build is a folder with another version of traild and trailctl, such as a release's.
    """

    def __init__(self, node: Node, *, key: str | None, engine: str | None = None,
                 address: str | None = None, interfaces: Sequence[str] = ("wlan0",),
                 config: str = "", args: Sequence[object] = (), wrapper: Sequence[object] = (),
                 env: Mapping[str, str] | None = None, build: Path | None = None) -> None:
        self.build = build
        self.socket = node.directory / "traild.sock"
        self.config_file = node.directory / "traild.conf"
        self.key_file = node.directory / "key"
        self.config_file.write_text(config)
        argv = [*wrapper, program("traild", build), "-c", self.config_file, "-s", self.socket]
        if key is None:
            argv.append("--no-auth")
        else:
            self.key_file.touch(0o600)
            self.key_file.write_text(key + "\n")
            argv += ["-k", self.key_file]
        if engine:
            argv += ["-e", engine]
        if address != "":
            argv += ["-a", address or f"{node.address}/16"]
        super().__init__(node, [*argv, *args, *interfaces], env)
        node.traild = self

    def wait_ready(self) -> None:
        """Wait until it serves its control socket."""
        def listening() -> bool:
            if not self.running:
                raise AssertionError(f"{self} ended at its start:\n{self.log()}")
            with socket.socket(socket.AF_UNIX) as sock:
                return sock.connect_ex(str(self.socket)) == 0
        wait_for(listening, f"the control socket of {self}")
        self.show("status")

    def trailctl(self, *words: object) -> subprocess.CompletedProcess[str]:
        """Run trailctl, whatever its exit status."""
        done = self.node.attempt(program("trailctl", self.build), "-s", self.socket, *words)
        if SANITIZER_REPORT.search(done.stderr):
            raise AssertionError(done.stderr)
        return done

    def ask(self, *words: object) -> Any:
        """The JSON answer to a command that must succeed."""
        trailctl = program("trailctl", self.build)
        return json.loads(self.node.run(trailctl, "-s", self.socket, "--json", *words))

    def show(self, what: str) -> Any:
        """The answer to `show WHAT`, without any outer {WHAT: ...}.

        It goes to the socket itself: tests poll, and a sanitized trailctl takes 0.1 s to start.
        """
        with socket.socket(socket.AF_UNIX) as sock, sock.makefile("rb") as stream:
            sock.connect(str(self.socket))
            sock.settimeout(60)
            sock.sendall(f"show {what}\n".encode())
            answer = json.loads(stream.readline())
        if "error" in answer:
            raise RuntimeError(f"{self}: {answer['error']}")
        return answer.get(what, answer)

    def route(self, target: Node) -> dict[str, Any] | None:
        wanted = f"{target.address}/32"
        return next((r for r in self.show("routes") if r["destination"] == wanted), None)

    def neighbor(self, other: Node) -> dict[str, Any] | None:
        return next((n for n in self.show("neighbors") if n["node"] == other.address), None)

    def counter(self, name: str) -> int:
        return int(self.show("counters")[name])

"""A prompt from which to enter nodes, and to cut and restore links."""

import contextlib
import inspect
import os
import pty
import readline
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable

from meshlab import Flow, Mesh, Node, program

from . import stage
from .gate import Gate


class Mistake(Exception):
    pass


def _read_line(prompt: str) -> str:
    if sys.stdin.isatty():
        return input(prompt)
    # Unbuffered, since the lines after `enter` are for the node's shell.
    with open(0, "rb", buffering=0, closefd=False) as raw:
        line = raw.readline().decode(errors="replace")
    if not line:
        raise EOFError
    print(prompt + line.rstrip())
    return line


class Shell:
    """Each do_ method is a command, and its docstring is its help."""

    def __init__(self, mesh: Mesh, gate: Gate) -> None:
        self.mesh = mesh
        self.gate = gate
        self.served: set[Node] = set()
        self.flow: Flow | None = None
        self.commands: dict[str, Callable[..., None]] = {
            name[3:]: getattr(self, name) for name in vars(Shell) if name.startswith("do_")}
        for node in mesh:
            wrapper = node.directory / "trailctl"
            command = shlex.join([program("trailctl"), "-s", str(node.traild.socket)])
            wrapper.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            wrapper.chmod(0o755)

    def _node(self, word: str) -> Node:
        for node in self.mesh:
            if word in (node.name, str(node.index), node.address):
                return node
        raise Mistake(f"there is no node {word!r}; they are n0 to {self.mesh[-1]}")

    def _edge(self, first: str, second: str) -> tuple[int, int]:
        a, b = sorted((self._node(first).index, self._node(second).index))
        if (a, b) not in stage.EDGES:
            raise Mistake(f"n{a} and n{b} are not neighbors; `map` shows the links")
        return a, b

    def _within(self, node: Node, *argv: str) -> list[str]:
        return ["env", f"PATH={node.directory}:{os.environ['PATH']}", *argv]

    def do_map(self) -> None:
        """map: draw the mesh, and the route of the traffic"""
        flow = self.flow
        path = self.mesh.path(flow.source.index, flow.target.index) if flow else None
        stage.draw(self.mesh, path)

    def do_serve(self, name: str = "n0") -> None:
        """serve [NODE]: open the live map of n0, or of that node, to this machine's browser"""
        node = self._node(name)
        if node not in self.served:
            self.mesh.serve(node.index)
            self.served.add(node)
        print(f"The map of {node} is at {self.gate.lead_to(node)}")

    def do_enter(self, name: str) -> None:
        """enter NODE: a shell on that node, with trailctl, ping and ip; `exit` returns"""
        node = self._node(name)
        with node.inside():
            if not sys.stdin.isatty():
                subprocess.run(self._within(node, "bash"))
                return
            # Job control needs a terminal that belongs to the mesh's process namespace.
            columns, rows = shutil.get_terminal_size()
            start = node.directory / "bashrc"
            start.write_text(f"PS1='{node}# '; unset HISTFILE; stty cols {columns} rows {rows}\n")
            pty.spawn(self._within(node, "bash", "--rcfile", str(start)))

    def do_on(self, name: str, command: str, *arguments: str) -> None:
        """on NODE COMMAND: run one command there, as in: on n0 trailctl show routes"""
        node = self._node(name)
        with node.inside():
            subprocess.run(self._within(node, command, *arguments))

    def do_ping(self, source: str, target: str) -> None:
        """ping FROM TO: send three pings"""
        self.do_on(source, "ping", "-n", "-c", "3", "-i", "0.3", self._node(target).address)

    def do_traffic(self, source: str, target: str) -> None:
        """traffic FROM TO: keep 100 packets a second flowing, so that `cut` can time the outage"""
        a, b = self._node(source).index, self._node(target).index
        self.do_stop()
        self.flow = self.mesh.flow(a, b, stage.RATE)
        self.flow.wait(10, timeout=10)
        self.do_map()

    def do_stop(self) -> None:
        """stop: end that traffic"""
        if self.flow:
            self.flow.stop()
        self.flow = None

    def do_cut(self, a: str, b: str) -> None:
        """cut NODE NODE: cut a link, silently"""
        try:
            if self.flow:
                stage.cut_under(self.mesh, self.flow, *self._edge(a, b))
            else:
                self.mesh.air.cut(*self._edge(a, b))
        except TimeoutError:
            print("The traffic has not come back. Is there still a way?")
        self.do_map()

    def do_restore(self, a: str, b: str) -> None:
        """restore NODE NODE: bring a link back"""
        self.mesh.air.link(*self._edge(a, b))
        self.do_map()

    def do_log(self, name: str) -> None:
        """log NODE: show what its daemon has logged"""
        stage.quote(self._node(name).traild.log())

    def do_help(self) -> None:
        """help: show this list"""
        for command in self.commands.values():
            usage, _, summary = str(command.__doc__).partition(": ")
            print(f"    {usage:19}{summary}")

    def do_quit(self) -> None:
        """quit: stop the daemons, and remove the mesh"""
        raise EOFError

    def _execute(self, name: str, *words: str) -> None:
        command = self.commands.get("quit" if name == "exit" else name)
        if not command:
            raise Mistake(f"there is no command {name!r}; `help` lists them")
        try:
            inspect.signature(command).bind(*words)
        except TypeError:
            raise Mistake(f"usage: {str(command.__doc__).partition(': ')[0]}") from None
        command(*words)

    def _complete(self, text: str, index: int) -> str | None:
        words = [node.name for node in self.mesh] if readline.get_begidx() else self.commands
        return [*(f"{word} " for word in words if word.startswith(text)), None][index]

    def run(self) -> None:
        readline.set_completer(self._complete)
        readline.parse_and_bind("tab: complete")
        stage.heading("The mesh is yours. Try `serve`, `traffic n0 n3`, and then `cut n1 n2`.")
        self.do_help()
        with contextlib.suppress(EOFError):
            while True:
                try:
                    if words := shlex.split(_read_line("mesh> ")):
                        self._execute(*words)
                except (Mistake, TimeoutError, ValueError) as error:
                    print(error)
                except KeyboardInterrupt:
                    print()

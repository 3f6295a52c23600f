"""The programs that operators look for nodes with. Each returns the addresses that it found."""

import re
from collections.abc import Callable

from .node import Node

FIRST_NODES = "10.77.0.0/24"

Scanner = Callable[[Node], set[str]]


def run_fping(node: Node) -> set[str]:
    done = node.attempt("fping", "-a", "-g", FIRST_NODES, timeout=300)
    if done.returncode > 1:  # 1 only says that some did not answer
        raise RuntimeError(f"{node}: fping: {done.stderr}")
    return set(done.stdout.split())


def run_nmap(node: Node, mode: str = "--privileged") -> set[str]:
    """As root runs it: it makes its own packets, and captures the answers on one interface."""
    listing = node.run("nmap", mode, "-sn", "-n", "-oG", "-", FIRST_NODES, timeout=300)
    return set(re.findall(r"^Host: (\S+) .*Status: Up", listing, re.MULTILINE))


def run_nmap_as_user(node: Node) -> set[str]:
    return run_nmap(node, "--unprivileged")

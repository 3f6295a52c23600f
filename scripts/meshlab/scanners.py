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


def run_nmap(node: Node) -> set[str]:
    """As a user runs it. As root, it expects answers on traild0, or asks far nodes by ARP."""
    listing = node.run("nmap", "--unprivileged", "-sn", "-n", "-oG", "-", FIRST_NODES, timeout=300)
    return set(re.findall(r"^Host: (\S+) .*Status: Up", listing, re.MULTILINE))

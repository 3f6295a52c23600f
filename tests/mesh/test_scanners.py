"""The programs that operators look for nodes with find all of an idle mesh, at their first run."""

import pytest

from meshlab import grid
from meshlab.scanners import run_fping, run_nmap
from support import wait_silent


@pytest.mark.lasts(30)
@pytest.mark.weight(6)
@pytest.mark.parametrize("scanner", [run_fping, run_nmap], ids=["fping", "nmap"])
def test_a_scan_finds_every_node(new_mesh, scanner):
    """The nodes are spread over the /24, so each comes after searches for absent addresses."""
    mesh = new_mesh(grid(5, 5))
    addresses = [f"10.77.0.{10 * n + 7}" for n in range(25)]
    for n, address in enumerate(addresses):
        mesh.start(n, engine="dst", address=f"{address}/16")
    wait_silent(mesh, 3, timeout=60)
    assert scanner(mesh[0]) == set(addresses)

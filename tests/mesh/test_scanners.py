"""The programs that operators look for nodes with find all of an idle mesh, at their first run."""

import pytest

from meshlab import grid, wait_for
from meshlab.scanners import run_fping, run_nmap, run_nmap_as_user
from support import wait_silent


@pytest.mark.lasts(30)
@pytest.mark.weight(6)
@pytest.mark.parametrize("engine, scanner", [("dst", run_fping), ("dst", run_nmap_as_user),
                                             ("dst", run_nmap), ("best", run_nmap)])
def test_a_scan_finds_every_node(new_mesh, engine, scanner):
    """The nodes are spread over the /24, so each comes after searches for absent addresses."""
    mesh = new_mesh(grid(5, 5))
    addresses = [f"10.77.0.{10 * n + 7}" for n in range(25)]
    for n, address in enumerate(addresses):
        mesh.start(n, engine=engine, address=f"{address}/16")
    if engine == "dst":
        wait_silent(mesh, 3, timeout=60)
    else:
        wait_for(lambda: all(mesh[0].route(address) for address in addresses[1:]), "routes", 60)
    assert scanner(mesh[0]) == set(addresses)
    if scanner is run_nmap:  # now with routes, where it must not ask by ARP
        assert scanner(mesh[0]) == set(addresses)

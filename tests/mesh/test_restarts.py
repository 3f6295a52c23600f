"""Nodes reboot, leave, and have clocks that jump."""

import os
import random
from pathlib import Path

import pytest

from meshlab import chain, ring, wait_for
from support import delivery_of_next, running_flow, wait_silent

RESTARTS = int(os.environ.get("TRAILD_RESTARTS", 12))


def reboot(mesh, n, **options):
    """As after a power cut: the kernel has forgotten everything, and no file is left."""
    node = mesh[n]
    node.traild.kill()
    mesh.air.unplug(node)
    for path in node.directory.iterdir():
        if path.suffix != ".log":
            path.unlink()
    mesh.air.plug(node)
    mesh.start(n, **options)


@pytest.mark.lasts(20)
def test_rebooted_node_rejoins(new_mesh, engine):
    mesh = new_mesh(chain(3))
    mesh.start(engine=engine)
    flow = running_flow(mesh, 0, 2)
    for n in (1, 2):
        reboot(mesh, n, engine=engine)
        flow.wait(10, timeout=60)


@pytest.mark.lasts(5 * RESTARTS)
def test_many_reboots_at_30_percent_loss(new_mesh):
    rng = random.Random(1)
    mesh = new_mesh(ring(5))
    mesh.air.set_links(dict.fromkeys(mesh.air.links, 0.3))
    mesh.start()
    for _ in range(RESTARTS):
        n = rng.randrange(5)
        reboot(mesh, n)
        before = mesh.air.sent("control").frames
        flows = [mesh.flow(n, (n + 2) % 5, rate=10), mesh.flow((n + 3) % 5, n, rate=10)]
        for flow in flows:
            flow.wait(3, timeout=90)
            flow.stop()
        seconds = len(flows[1].sent) / 10
        assert mesh.air.sent("control").frames - before < 300 + 300 * seconds, "floods echo"
    wait_silent(mesh, 3, timeout=70)


@pytest.mark.lasts(15)
def test_wall_clock_jumps_a_day_either_way(new_mesh, tmp_path):
    mesh = new_mesh(ring(5))
    library, shift = tmp_path / "wall_clock.so", tmp_path / "shift"
    mesh[0].run("cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("wall_clock.c"))
    env = {"LD_PRELOAD": str(library), "WALL_CLOCK_SHIFT": str(shift),
           "ASAN_OPTIONS": "verify_asan_link_order=0"}
    mesh.start(0, 1, env=env)
    mesh.start(2, 3, 4)
    flow = running_flow(mesh, 0, 2)
    for days in (1, -1):
        (tmp_path / "next").symlink_to(str(days * 86400))
        (tmp_path / "next").replace(shift)
        assert delivery_of_next(flow, 100) == 1
        cut = mesh.path(0, 2)[:2]
        mesh.air.cut(*cut)
        flow.wait(25)
        mesh.air.link(*cut)
    dates = {line[:10] for line in mesh[0].traild.log().splitlines()}
    assert len(dates) >= 3, "the daemon did not see its clock jump"
    reboot(mesh, 1, env=env)
    mesh.wait_reachable(2, 1)


def mentions(node, other):
    """The places where one node still knows of another."""
    texts = {what: node.traild.trailctl("show", what).stdout for what in ("routes", "neighbors")}
    texts["kernel routes"] = node.run("ip", "route", "show", "table", "all")
    return [what for what, text in texts.items()
            if other.address in text.replace("/", " ").split()]


@pytest.mark.lasts(60)
@pytest.mark.parametrize("how", ["stop", "kill"])
def test_neighbor_that_leaves_is_forgotten(new_mesh, how):
    mesh = new_mesh(chain(3))
    mesh.start()
    flow = running_flow(mesh, 0, 2)
    assert mentions(mesh[1], mesh[2]) == ["routes", "neighbors", "kernel routes"]
    getattr(mesh[2].traild, how)()
    mesh.air.unplug(mesh[2])
    wait_for(lambda: not mesh.next_hops(0, 2), "the route to go")
    flow.stop()
    wait_for(lambda: not mentions(mesh[1], mesh[2]), "the neighbor to forget it", 120)
    wait_for(lambda: not mentions(mesh[0], mesh[2]), "the source to forget it")
    wait_for(lambda: mesh.air.link_local(2) not in mesh[1].run(
        "ip", "neighbor", "show", "nud", "permanent"), "the pinned entry to go")

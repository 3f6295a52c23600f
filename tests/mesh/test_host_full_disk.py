"""A full disk costs a warning, not the routing."""

import contextlib
import itertools

import pytest

from meshlab import chain, wait_for
from support import troubles


@pytest.mark.parametrize("limit", ["size=64k", "nr_inodes=32"])
def test_daemon_routes_and_writes_its_files_once_there_is_room(new_mesh, limit):
    mesh = new_mesh(chain(3))
    relay, disk = mesh[1], mesh.directory / "disk"
    disk.mkdir()
    relay.run("mount", "-t", "tmpfs", "-o", limit, "small", disk)
    try:
        with contextlib.suppress(OSError):
            for n in itertools.count():
                (disk / f"junk{n}").write_text("x")
        mesh.start(0, 2)
        mesh.start(1, wait=False, address="10.77.0.0/16", args=["-s", disk / "sock"])
        relay.traild.socket = disk / "sock"
        mesh.wait_reachable(0, 2)
        relay.traild.wait_log("cannot save the address")
        if limit.startswith("size"):
            assert set(troubles(relay)) == {"undo_unsaved", "address_unsaved"}
        assert relay.traild.log().count("cannot write") == 1
        for junk in disk.glob("junk*"):
            junk.unlink()
        relay.traild.wait_ready()
        wait_for(lambda: not troubles(relay), "the files to be written")
        relay.traild.kill()
        mesh.start(1, wait=False, args=["-s", disk / "sock"])
        relay.traild.socket = disk / "sock"
        relay.traild.wait_ready()
        relay.traild.stop()
        assert relay.sysctl("ipv4/ip_forward") == "0"
    finally:
        relay.run("umount", "--lazy", disk)

"""What docs/robots.md promises, with the real programs three hops apart."""

import re
import shutil
import socket

import pytest

from meshlab import chain, wait_for
from robots import INSTALLED, ROOT, Avahi, Cyclone, FastDds
from test_tunnels import join, sites

pytestmark = [pytest.mark.skipif(not INSTALLED, reason="needs DDS and avahi: run scripts/setup"),
              pytest.mark.lasts(20)]

RECIPE = re.search(r"```sh\n(.*?)```", (ROOT / "docs/robots.md").read_text(), re.DOTALL)[1]
ENDS = 0, 3


def pair(kind, mesh, *options):
    return [kind(mesh, n, *options) for n in ENDS]


def wait_samples(programs):
    before = [program.samples() for program in programs]
    for program, count in zip(programs, before):
        wait_for(lambda: program.samples() >= count + 10, f"samples for {program.process}", 60)


def expect_all_to_work(mesh, dds, avahis):
    for avahi, other in zip(avahis, reversed(ENDS)):
        wait_for(lambda: avahi.resolve(f"n{other}.local") == mesh[other].address, "a name")
    wait_samples(dds)
    for program in dds:
        program.process.kill()  # ddsperf calls it a failure if its peer ends first


def start(mesh, **options):
    mesh.start(0, 1, 2, 3, **options)
    mesh.wait_reachable(*ENDS)


def test_programs_work_as_they_come_and_live_through_a_restart(new_mesh):
    mesh = new_mesh(chain(4))
    start(mesh)
    dds, avahis = pair(Cyclone, mesh) + pair(FastDds, mesh), pair(Avahi, mesh)
    wait_samples(dds)
    mesh[0].traild.stop()
    mesh[3].traild.kill()
    mesh.start(*ENDS)
    mesh.wait_reachable(*ENDS)
    wait_samples(dds)  # these may have been on their way
    expect_all_to_work(mesh, dds, avahis)


def test_two_mesh_interfaces_and_ipv6(new_mesh):
    """Node 0 is on the mesh only by its second. avahi must not take its own echo for a rival."""
    mesh = new_mesh(chain(4))
    mesh.add_medium("eth0", [(0, 1), (2, 3)])
    mesh.air.cut(0, 1)
    start(mesh, interfaces=["wlan0", "eth0"], args=["-6", "fd77::/64"])
    avahis = pair(Avahi, mesh)
    expect_all_to_work(mesh, pair(Cyclone, mesh) + pair(FastDds, mesh), avahis)
    assert avahis[0].resolve("n3.local", version=6) == mesh[3].address6
    assert not any("conflict" in avahi.process.log() for avahi in avahis)


def test_a_cable_and_an_address_from_169_254(new_mesh):
    """Node 0 has the first, and node 3 the second, as dhcpcd leaves it."""
    mesh = sites(new_mesh, 4, [0], radio=chain(4).edges)
    mesh[3].ip("address add 169.254.7.3/16 dev wlan0")
    mesh[3].ip("route add default dev wlan0 src 169.254.7.3 metric 1003")
    start(mesh)
    expect_all_to_work(mesh, pair(Cyclone, mesh, RECIPE) + pair(FastDds, mesh), pair(Avahi, mesh))


def test_programs_that_start_before_traild(new_mesh):
    mesh = new_mesh(chain(4))
    dds, avahis = pair(Cyclone, mesh, RECIPE) + pair(FastDds, mesh, RECIPE), pair(Avahi, mesh)
    for avahi in avahis:
        avahi.process.wait_log("startup complete")
    start(mesh)
    expect_all_to_work(mesh, dds, avahis)


@pytest.mark.skipif(not shutil.which("wireguard-go"), reason="needs wireguard-go")
def test_wireguard_as_the_only_mesh_link(new_mesh):
    mesh = sites(new_mesh, 4, [0, 1], radio=[(1, 2), (2, 3)])
    mesh[0].ip("link delete wlan0")
    join(mesh, 0, 1)
    mesh.start(0, interfaces=["wg0"])
    mesh.start(1, 2, 3, interfaces=["wlan0", "wg*"])
    mesh.wait_reachable(*ENDS)
    expect_all_to_work(mesh, pair(Cyclone, mesh, RECIPE) + pair(FastDds, mesh),
                       [Avahi(mesh, 0, "allow-point-to-point=yes"), Avahi(mesh, 3)])


def test_a_ground_station_answers_the_broadcast_of_a_vehicle_with_a_cable(new_mesh):
    mesh = sites(new_mesh, 4, [0], radio=chain(4).edges)
    start(mesh)
    vehicle = mesh.sender(0, "10.77.255.255", 14550).socket
    with mesh[3].inside(), socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("", 14550))
        for sock in vehicle, station:
            sock.settimeout(20)
        vehicle.sendto(b"heartbeat", ("10.77.255.255", 14550))
        heartbeat, sender = station.recvfrom(100)
        station.sendto(b"command", sender)
        assert (heartbeat, sender[0], vehicle.recv(100)) == (b"heartbeat", "10.77.0.1", b"command")

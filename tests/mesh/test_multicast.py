"""Multicast and broadcast from ordinary sockets, through real kernels."""

import socket
import sys

import pytest

from meshlab import Topology, chain, ring, wait_for
from support import delivery_of_next, running_flow, wait_silent

GROUP = "239.1.2.3"
IPV6 = ["-6", "fd77::/64"]


def started(new_mesh, topology, **options):
    mesh = new_mesh(topology)
    mesh.start(**options)
    for a, b in topology.edges:
        wait_up(mesh, a, b)
    return mesh


def wait_up(mesh, a, b):
    wait_for(lambda: all((mesh[x].traild.neighbor(mesh[y]) or {}).get("state") == "up"
                         for x, y in ((a, b), (b, a))), f"the link {a}-{b}", 60)


def send_and_wait(sender, members, size=None):
    number = sender.send(size)
    wait_for(lambda: all(number in member.arrived for member in members),
             f"a datagram to {sender.group}:{sender.port}", 10)
    return number


def wait_more(members, packets=10):
    before = [len(member.arrived) for member in members]
    wait_for(lambda: all(len(m.arrived) >= n + packets for m, n in zip(members, before)),
             "more of the stream")


def is_carried(mesh, group, port, interface="wlan0", source=0, target=2):
    """A later datagram to a group that surely is shows that this one has had its time."""
    member = mesh.member(target, group, port, "wlan0")
    mesh.sender(source, group, port, interface).send()
    send_and_wait(mesh.sender(source, "239.9.9.9", 9999, "wlan0"),
                  [mesh.member(target, "239.9.9.9", 9999, "wlan0")])
    return bool(member.arrived)


def test_every_kind_of_datagram_reaches_every_member_once(new_mesh):
    mesh = started(new_mesh, chain(4), args=IPV6)
    cases = [(group, interface) for interface in (None, "wlan0") for group in (
        GROUP, "224.0.0.251", "255.255.255.255", "10.77.255.255", "ff05::1:3", "ff02::fb")]
    everyone = []
    for port, (group, interface) in enumerate(cases, 9100):
        members = [mesh.member(n, group, port, interface) for n in (0, 1, 3)]
        sender = mesh.sender(0, group, port, interface)
        for size in 4, 1400, 65507:
            number = send_and_wait(sender, members, size)
            assert {member.sizes[number] for member in members} == {size}
        own = mesh[0].address6 if ":" in group else mesh[0].address
        assert members[2].sources == {mesh.air.link_local(0) if group == "ff02::fb" else own}
        everyone += members
    assert not any(member.duplicates for member in everyone)


def test_a_stream_follows_joins_leaves_and_a_break(new_mesh, engine):
    mesh = started(new_mesh, ring(5), engine=engine)
    sender = mesh.sender(0, GROUP, 9100, rate=50)
    wait_for(lambda: mesh[2].traild.show("groups"), "the stream to be known")
    member = mesh.member(2, GROUP, 9100)
    wait_more([member])
    [shown] = mesh[0].traild.show("groups")
    assert (shown["group"], shown["sender"], shown["delivery"], shown["members"]) == (
        GROUP, mesh[0].address, "stream", [mesh[2].address])
    mesh.air.cut(1, 2)
    wait_more([member], 30)
    assert (member.duplicates, member.sources) == (0, {mesh[0].address})
    member.leave()
    wait_for(lambda: not mesh[0].traild.show("groups")[0]["members"], "the leave")
    sender.stop()


def test_a_broadcast_stream_goes_to_those_that_listen(new_mesh):
    mesh = started(new_mesh, chain(4))
    member = mesh.member(3, "255.255.255.255", 14550)
    sender = mesh.sender(0, "255.255.255.255", 14550, rate=50)
    wait_more([member], 30)
    table = mesh[0].traild.trailctl("show", "groups").stdout.splitlines()
    assert table[1].split()[:2] == ["255.255.255.255:14550", mesh[0].address]
    assert table[1].split()[-1] == mesh[3].address
    sender.stop()
    wait_silent(mesh, 4.5)


def test_what_belongs_to_one_link_stays_on_it(new_mesh):
    mesh = started(new_mesh, chain(3), args=IPV6)
    for group, port in [("255.255.255.255", 67), ("224.0.0.111", 6696), ("224.0.0.9", 520),
                        ("ff02::1:6", 6696), ("ff02::1:2", 547), ("ff05::1:3", 547),
                        ("ff02::1", 9100)]:
        neighbor = mesh.member(1, group, port, "wlan0")
        assert not is_carried(mesh, group, port), group
        assert neighbor.arrived, group


def test_settings_limit_what_is_carried(new_mesh):
    mesh = started(new_mesh, chain(3))

    def configure(text):
        mesh[0].traild.config_file.write_text(text)
        mesh[0].traild.ask("reload")

    configure('multicast_groups = ["239.0.0.0/8"]; multicast_ports = ["9999", "9100-9101"];')
    assert is_carried(mesh, GROUP, 9101)
    assert not is_carried(mesh, GROUP, 9102)
    assert not is_carried(mesh, "238.1.2.3", 9100)
    assert not is_carried(mesh, "255.255.255.255", 9100)

    configure("multicast = false;")
    near, far = (mesh.member(n, GROUP, 9200, "wlan0") for n in (1, 2))
    send_and_wait(mesh.sender(0, GROUP, 9200, "wlan0"), [near])
    send_and_wait(mesh.sender(1, GROUP, 9201), [mesh.member(2, GROUP, 9201)])
    assert not far.arrived


def test_a_cable_keeps_its_multicast(new_mesh):
    """Node 3 is a laptop. Node 0 first has it on a plain cable, and then on a mesh interface."""
    mesh = new_mesh(Topology(4, chain(3).edges))
    mesh.add_medium("eth0", [(0, 3)])
    for n in 0, 3:
        mesh[n].ip(f"address add 192.0.2.{n + 1}/24 dev eth0")
    mesh[0].ip("route add default via 192.0.2.4")
    mesh.start(1, 2)
    for port, interfaces in enumerate([["wlan0"], ["wlan0", "eth0"]], 9100):
        mesh.start(0, interfaces=interfaces)
        wait_up(mesh, 0, 1)
        wait_up(mesh, 1, 2)
        laptop = mesh.member(3, GROUP, port, "eth0")
        assert not is_carried(mesh, GROUP, port, interface=None)
        assert laptop.sources == {"192.0.2.1"}
        mesh[0].traild.stop()


def test_a_node_with_two_interfaces_gets_and_passes_each_datagram_once(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.add_medium("eth0", chain(3).edges)
    mesh.start(interfaces=["wlan0", "eth0"])
    wait_for(lambda: len([n for n in mesh[1].traild.show("neighbors") if n["state"] == "up"]) == 4,
             "all links")
    members = [mesh.member(n, GROUP, 9100, interface)
               for n in (1, 2) for interface in ("wlan0", "eth0")]
    sender = mesh.sender(0, GROUP, 9100, rate=50)
    wait_more(members, 30)
    sender.stop()
    assert not any(member.duplicates for member in members)


def test_one_hop_works_beside_an_earlier_release(new_mesh, release):
    mesh = new_mesh(chain(3))
    mesh.start(0, build=release.directory)
    mesh.start(1, 2)
    wait_up(mesh, 0, 1)
    wait_up(mesh, 1, 2)
    for port, (source, targets) in enumerate([(1, (0, 2)), (0, (1,))], 9100):
        members = [mesh.member(n, GROUP, port, "wlan0") for n in targets]
        sender = mesh.sender(source, GROUP, port, "wlan0", rate=50)
        wait_more(members, 20)
        sender.stop()
        assert not any(member.duplicates for member in members)


def test_a_crash_leaves_one_hop_multicast_and_a_restart_the_rest(new_mesh):
    mesh = started(new_mesh, chain(3))
    mesh[0].traild.kill()
    send_and_wait(mesh.sender(0, GROUP, 9100, "wlan0"), [mesh.member(1, GROUP, 9100)])
    mesh.start(0)
    far = mesh.member(2, GROUP, 9101)
    mesh.sender(0, GROUP, 9101, rate=50)
    wait_more([far])
    assert not far.duplicates


FIREHOSE = """
import signal, socket, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
sock = socket.socket(type=socket.SOCK_DGRAM)
while True:
    for _ in range(50):
        sock.sendto(bytes(1000), ("239.7.7.7", 9500))
    time.sleep(0.01)
"""


@pytest.mark.lasts(15)
def test_a_program_that_never_pauses_is_held_back_and_harms_no_flow(new_mesh):
    """It offers up to 40 Mb/s to radios of 2 Mb/s."""
    mesh = started(new_mesh, chain(3))
    for n in range(3):
        mesh.air.limit_sender(n, 2_000_000, queue_seconds=0.2)
    with mesh[2].inside():
        sink = socket.socket(type=socket.SOCK_DGRAM)
    with sink:
        sink.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                        socket.inet_aton("239.7.7.7") + bytes(4))
        flow = running_flow(mesh, 0, 2)
        hog = mesh.spawn(0, sys.executable, "-c", FIREHOSE)
        mesh[0].traild.wait_log("239.7.7.7.*multicast_rate")
        wait_for(lambda: mesh[2].traild.counter("multicast_delivered") > 100, "the stream")
        assert delivery_of_next(flow, 100) == 1
        hog.stop()
    assert mesh[0].traild.counter("multicast_limited") > 0
    assert [node.traild.counter("link_breaks") for node in mesh] == [0, 0, 0]
    assert mesh[2].traild.counter("replayed") == 0

"""The medium does what the other tests rely on. Routes here are static, and no daemon runs."""

import socket
import time

import pytest

from meshlab import CONTROL_PORT, chain, wait_for


@pytest.fixture
def mesh(new_mesh):
    mesh = new_mesh(chain(3))
    for node in mesh:
        node.ip(f"address add {node.address}/32 dev wlan0")
        node.sysctl("ipv4/ip_forward", 1)
        for target in set(mesh) - {node}:
            hop = node.index + (1 if target.index > node.index else -1)
            via = mesh.air.link_local(hop)
            node.ip(f"neighbor replace {via} lladdr {mesh.air.mac(hop)} dev wlan0")
            node.ip(f"route add {target.address} via inet6 {via} dev wlan0")
    return mesh


def control_socket(node):
    with node.inside():
        sock = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wlan0")
    sock.bind(("::", CONTROL_PORT))
    sock.settimeout(20)
    return sock


def test_links_are_cut_and_restored(mesh):
    flow = mesh.flow(0, 2)
    flow.wait(5)
    assert (flow.hops, mesh.path(0, 2)) == (2, [0, 1, 2])
    assert set(mesh.air.carried()) == {(0, 1), (1, 2)}
    mesh.air.cut(1, 2)
    assert not mesh[0].ping(mesh[2], timeout=0.3)
    mesh.air.link(1, 2, one_way=True)
    flow.wait(5)
    assert not mesh[0].ping(mesh[2], timeout=0.3)
    mesh.air.link(1, 2)
    assert mesh[0].ping(mesh[2])


def test_loss_is_as_asked(mesh):
    mesh.air.link(0, 1, loss=0.3)
    flow = mesh.flow(0, 1, rate=1000)
    flow.wait(1000)
    assert 0.6 < flow.delivery() < 0.8


@pytest.mark.parametrize("shared", [False, True])
def test_rate_is_limited(mesh, shared):
    start = time.monotonic()
    if shared:
        mesh.air.limit_channel(2_000_000)
    else:
        mesh.air.limit_sender(0, 2_000_000)
    assert mesh.transfer(0, 1, 600_000).finish() == 600_000
    assert time.monotonic() - start > 1.2


def test_pings_between_link_local_addresses_are_overhead(mesh):
    wait_for(lambda: mesh[0].ping(mesh.air.link_local(1) + "%wlan0"), "link-local addresses")
    assert mesh.air.sent("data").frames == 0


def test_control_packets_are_delayed_captured_and_injected(mesh):
    sender, receiver = control_socket(mesh[0]), control_socket(mesh[1])
    mesh.wait_reachable(0, 1)
    wait_for(lambda: mesh[0].ping(mesh.air.link_local(1) + "%wlan0"), "link-local addresses")
    capture = mesh.capture(0)
    mesh.air.delay_control(0, 0.3)
    start = time.monotonic()
    sender.sendto(b"late", (mesh.air.link_local(1), CONTROL_PORT))
    assert receiver.recv(100) == b"late"
    assert time.monotonic() - start >= 0.3
    capture.stop()
    [frame] = capture.control(outgoing=True)
    mesh[2].inject([frame.with_payload(b"altered")])
    assert receiver.recv(100) == b"altered"
    assert mesh.air.sent("control").frames == 2


@pytest.mark.parametrize("script, fault", [
    ("exit 3", "ended with status 3"),
    ("echo ERROR: AddressSanitizer: heap-use-after-free", "has a sanitizer report"),
])
def test_a_daemons_fault_is_noticed(mesh, script, fault):
    daemon = mesh.spawn(0, "sh", "-c", script)
    wait_for(lambda: not daemon.running, "its end")
    [found] = mesh.stop()
    assert found.startswith(f"sh on n0 {fault}")
    mesh.daemons.clear()


def test_host_state_shows_changes(mesh):
    before = mesh[0].host_state()
    assert mesh[0].host_state() == before
    mesh[0].sysctl("ipv4/conf/wlan0/rp_filter", 1)
    assert mesh[0].host_state() != before

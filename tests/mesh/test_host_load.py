"""What traffic costs the daemon, counted in samples and wake-ups, and what it does when behind."""

import os
import re
import resource
import signal
import socket
import time
from contextlib import ExitStack
from itertools import permutations
from pathlib import Path

import pytest

from meshlab import Topology, chain, holds, program, wait_for
from support import running_flow, wait_owners

SAMPLES_PER_SECOND = 25  # for each key
IP_PKTINFO = 8


def process_status(daemon, field):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"^{field}:\s+(\d+)", status, re.MULTILINE)[1])


@pytest.mark.lasts(10)
def test_relay_of_slow_flows_does_not_wake_for_each_packet(new_mesh):
    mesh = new_mesh(Topology(7, [(0, n) for n in range(1, 7)]))
    mesh.start()
    relay = mesh[0].traild
    flows = [mesh.flow(a, b, rate=2 + (a * 6 + b) / 50) for a, b in permutations(range(1, 7), 2)]

    def counts():
        return (sum(len(flow.arrived) for flow in flows), relay.counter("traffic_samples"),
                process_status(relay, "voluntary_ctxt_switches"),
                sum(node.traild.counter("probes_sent") for node in mesh))

    wait_for(lambda: all(len(flow.arrived) > 8 for flow in flows), "all flows to run")
    before = counts()
    flows[0].wait(10)
    packets, samples, wakeups, probes = (b - a for a, b in zip(before, counts()))
    assert samples > packets > 3 * wakeups
    assert probes < packets / 10, "late samples made late beacons"


@pytest.mark.parametrize("outward", [True, False], ids=["destinations", "sources"])
def test_5000_outside_addresses_are_sampled_as_one(new_mesh, outward):
    mesh = new_mesh(chain(3))
    mesh[2].ip("address add 172.16.0.1/16 dev lo")
    mesh.start(0, 1)
    mesh.start(2, args=["-A", "172.16.0.0/16"])
    wait_owners(mesh, 0, "172.16.0.0/16", [2])
    mesh.wait_reachable(0, "172.16.0.1")
    wait_for(lambda: "172.16.0.0/16" in mesh[1].run("nft", "list", "ruleset"), "the relay's map")
    with mesh[0].inside():
        inner = socket.socket(type=socket.SOCK_DGRAM)
    with mesh[2].inside():
        outer = socket.socket(type=socket.SOCK_DGRAM)
    with inner, outer:
        for sock in inner, outer:
            sock.bind(("", 9000))
            sock.settimeout(20)
        start, before = time.monotonic(), mesh[1].traild.counter("traffic_samples")
        for n in range(5000):
            outside = f"172.16.{n // 250}.{n % 250 + 1}"
            if outward:
                inner.sendto(b"x", (outside, 9000))
                outer.recv(1)
            else:
                source = bytes(4) + socket.inet_aton(outside) + bytes(4)
                outer.sendmsg([b"x"], [(socket.IPPROTO_IP, IP_PKTINFO, source)], 0,
                              (mesh[0].address, 9000))
                assert inner.recvfrom(1)[1][0] == outside
    samples = mesh[1].traild.counter("traffic_samples") - before
    # One key for arriving and one for leaving. A key's time is rounded to the kernel's ticks.
    assert 0 < samples <= 2 * (1.5 * SAMPLES_PER_SECOND * (time.monotonic() - start) + 2)
    listing = mesh[1].attempt("nft", "list", "ruleset")
    assert "172.16.0.0/16" in listing.stdout and not listing.stderr


def test_what_waited_through_a_stall_is_not_taken_for_fresh(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start()
    flow = running_flow(mesh, 0, 1)
    daemon = mesh[0].traild
    with mesh[0].inside():
        sender, client = socket.socket(type=socket.SOCK_DGRAM), socket.socket()
    with mesh[2].inside():
        robot, server = socket.socket(type=socket.SOCK_DGRAM), socket.create_server(("", 9001))
    with sender, client, robot, server:
        robot.bind(("", 9001))
        robot.settimeout(20)
        server.settimeout(20)
        client.setblocking(False)
        samples = daemon.counter("traffic_samples")
        daemon.process.send_signal(signal.SIGSTOP)
        flow.wait(2)
        sender.sendto(b"old", (mesh[2].address, 9001))
        client.connect_ex((mesh[2].address, 9001))
        flow.wait(100)
        flow.stop()
        daemon.process.send_signal(signal.SIGCONT)
        server.accept()[0].close()
        sender.sendto(b"new", (mesh[2].address, 9001))
        assert robot.recv(10) == b"new"
    assert daemon.counter("stalls") == 1
    assert daemon.counter("traffic_samples") - samples < SAMPLES_PER_SECOND


def test_answer_that_waited_through_a_stall_comes_before_the_timeout(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start(config="core = { hold_time = 2; };")
    wait_for(lambda: all(mesh[n].traild.neighbor(mesh[n + 1]) for n in range(2)), "the links")
    asker, relay = mesh[0].traild, mesh[1].traild
    relay.process.send_signal(signal.SIGSTOP)
    floods = asker.counter("floods")
    with mesh[0].inside(), socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.sendto(b"x", (mesh[2].address, 9001))
    wait_for(lambda: asker.counter("floods") > floods, "the search")
    asker.process.send_signal(signal.SIGSTOP)
    relay.process.send_signal(signal.SIGCONT)
    holds(lambda: not mesh[0].route(mesh[2]), "the stall", 2.5)
    asker.process.send_signal(signal.SIGCONT)
    wait_for(lambda: mesh[0].route(mesh[2]), "the route")
    assert asker.counter("searches_failed") == 0


def test_idle_daemon_sees_no_stall(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start()
    holds(lambda: mesh[0].traild.counter("stalls") == 0, "no stall", 3)


@pytest.mark.parametrize("capable", [True, False])
def test_memory_is_locked_only_where_no_limit_applies(new_mesh, monkeypatch, capable):
    """Few containers may lift the limit, so tests/system tries that, under the unit."""
    if plain := os.environ.get("TRAILD_QUICK_BUILD"):
        monkeypatch.setenv("TRAILD_BUILD", plain)
    mesh = new_mesh(chain(1))
    hard_limit = min(resource.getrlimit(resource.RLIMIT_MEMLOCK)[1] % 2 ** 63, 8 << 20)
    wrapper = ["prlimit", f"--memlock={hard_limit}",
               "setpriv", f"--bounding-set={'+' if capable else '-'}ipc_lock"]
    if b"__asan_init" in Path(program("traild")).read_bytes():
        pytest.skip("AddressSanitizer ignores mlockall")
    # In a user namespace the capability does not override the limit.
    capable &= Path("/proc/self/uid_map").read_text().split()[2] == str(2 ** 32 - 1)
    mesh.start(wrapper=wrapper)
    daemon = mesh[0].traild
    locked, size = process_status(daemon, "VmLck"), process_status(daemon, "VmSize")
    if capable:
        assert process_status(daemon, "VmRSS") < 0.9 * size < locked, "only used pages are resident"
    else:
        assert locked == 0


def test_first_burst_crosses_slow_links_whole(new_mesh):
    mesh = new_mesh(chain(4))
    for n in range(4):
        mesh.air.limit_sender(n, 20_000_000, queue_seconds=0.5)
    mesh.start()
    wait_for(lambda: all(mesh[n].traild.neighbor(mesh[n + 1]) for n in range(3)), "the links")
    with mesh[0].inside():
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with mesh[3].inside():
        receivers = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(5)]  # for their buffers
    with sender, ExitStack() as stack:
        for port, receiver in enumerate(receivers, 9001):
            stack.enter_context(receiver).bind(("", port))
            receiver.settimeout(20)
        mesh[0].traild.process.send_signal(signal.SIGSTOP)  # so that all of them are held
        for n in range(250):
            sender.sendto(bytes([n]) * 1000, (mesh[3].address, 9001 + n % 5))
        mesh[0].traild.process.send_signal(signal.SIGCONT)
        assert {receivers[n % 5].recv(1)[0] for n in range(250)} == set(range(250))

"""Other programs change what traild has set, the kernel refuses it, or traild itself is killed."""

import contextlib
import signal
import time

import pytest

from meshlab import chain, holds, wait_for
from support import delivery_of_next, running_flow, untouched_state

IPV6 = ["-6", "fd77::/64"]


def state(node):
    """Without the nftables table, whose sets follow the traffic."""
    return {what: value for what, value in node.host_state().items() if "nft " not in what}


@contextlib.contextmanager
def paused(daemon):
    """So that it finds all changes at once, however slow the machine."""
    daemon.process.send_signal(signal.SIGSTOP)
    yield
    daemon.process.send_signal(signal.SIGCONT)


def repairs(node):
    return [line for line in node.traild.log().splitlines() if "put back" in line]


def relay_at_work(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start(args=IPV6)
    flows = [running_flow(mesh, a, b, rate=20, to=to) for a, b in ((0, 2), (2, 0))
             for to in (None, mesh[b].address6)]
    return mesh, flows


TAMPERING = {
    "routes": ["ip route del 10.77.0.3", "ip route del 10.77.0.0/17",
               "ip route del default table 87248", "ip rule del lookup 87248",
               "ip -6 route del fd77::a4d:3", "ip route flush proto 87",
               "ip route replace blackhole 10.77.0.3 metric 8724",
               "ip route add 10.77.9.9 dev wlan0 proto 87; ip route del 10.77.0.3"],
    "addresses": ["ip address del 10.77.0.2/32 dev wlan0",
                  "ip address del fd77::a4d:2/128 dev wlan0", "ip address flush dev wlan0"],
    "neighbors": ["ip neighbor flush dev wlan0 nud permanent"],
    "filter": ["tc filter del dev wlan0 egress", "tc qdisc del dev wlan0 clsact"],
    "tun": ["ip link del traild0", "ip link set traild0 down"],
    "sysctls": [f"echo {value} >/proc/sys/net/{name}" for name, value in (
        ("ipv4/ip_forward", 0), ("ipv6/conf/all/forwarding", 0), ("ipv4/conf/all/rp_filter", 1),
        ("ipv4/conf/wlan0/forwarding", 0), ("ipv4/conf/wlan0/send_redirects", 1),
        ("ipv4/conf/wlan0/accept_local", 0))],
}


@pytest.mark.parametrize("what", TAMPERING)
def test_tampering_is_undone_with_one_line(new_mesh, what):
    mesh, flows = relay_at_work(new_mesh)
    relay = mesh[1]
    before = state(relay)
    for done, command in enumerate(TAMPERING[what], 1):
        with paused(relay.traild):
            relay.run("sh", "-ec", command)
        wait_for(lambda: len(repairs(relay)) >= done, f"a line after {command}")
        for flow in flows:
            flow.wait(3)
        wait_for(lambda: state(relay) == before, f"the state before {command}")
        assert len(repairs(relay)) == done


def test_endless_tampering_neither_fills_the_log_nor_hides_other_news(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start()
    node = mesh[0]

    def tampered_past_the_limit():
        node.attempt("ip", "route", "del", "10.77.0.0/17")
        time.sleep(0.1)
        return node.traild.counter("host_events_suppressed") > 0
    wait_for(tampered_past_the_limit, "a line to be held back", 90)
    node.ip("link set wlan0 down")
    node.traild.wait_log("waiting for wlan0")


def test_nftables_table_cannot_be_removed(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    before = mesh[0].run("nft", "list", "chain", "inet", "traild", "leaving")
    mesh[0].run("nft", "flush", "ruleset")
    assert mesh[0].attempt("nft", "delete", "table", "inet", "traild").returncode != 0
    assert mesh[0].run("nft", "list", "chain", "inet", "traild", "leaving") == before


def test_netlink_overflow_hides_no_change(new_mesh):
    mesh, flows = relay_at_work(new_mesh)
    relay = mesh[1]
    noise = "".join(f"route add blackhole 198.18.{n // 250}.{n % 250} table 9\n"
                    for n in range(5000))
    with paused(relay.traild):
        relay.run("ip", "-batch", "-", stdin=noise + "route del 10.77.128.0/17\n")
    wait_for(lambda: relay.route("10.77.128.0/17"), "the route to come back")
    assert relay.traild.counter("netlink_overflows") > 0
    flows[0].wait(5)


def test_refused_route_is_logged_once_shown_and_retried(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    node, gateway = mesh[0], mesh.air.alias(1)
    node.ip(f"address add {gateway}/32 dev lo")  # the kernel takes no gateway that it has itself
    flow = mesh.flow(0, 1, rate=20)
    node.traild.wait_log("refuses the route to 10.77.0.2/32")
    wait_for(lambda: node.traild.counter("kernel_refusals") >= 5, "further tries")
    assert node.traild.route(mesh[1])["kernel_trouble"]
    assert node.traild.log().count("refuses the route to 10.77.0.2/32") == 1
    assert node.traild.counter("kernel_refusals") < 20 + 3 * len(flow.sent) / flow.rate
    node.ip(f"address del {gateway}/32 dev lo")
    flow.wait(5)
    wait_for(lambda: not node.traild.route(mesh[1]).get("kernel_trouble"), "the next try")


def test_route_of_the_administrator_wins_and_is_shown(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    flow = running_flow(mesh, 0, 1)
    mesh[0].ip(f"route add {mesh[1].address} via inet6 {mesh.air.link_local(1)} dev wlan0")
    wait_for(lambda: mesh[0].traild.route(mesh[1]).get("kernel_trouble"), "trailctl to say so")
    flow.wait(5)
    assert len(mesh[0].ip(f"route show {mesh[1].address}")) == 2


def test_killed_relay_adopts_its_routes_and_sweeps_the_stale(new_mesh):
    mesh = new_mesh(chain(4))
    relay = mesh[1]
    relay.sysctl("ipv4/conf/all/rp_filter", 1)
    before = untouched_state(relay)
    mesh.start(args=IPV6)
    assert relay.ping(mesh[2])
    flow = running_flow(mesh, 0, 3)
    relay.traild.kill()
    stale = "10.77.9.9"
    relay.ip(f"route add {stale} via inet6 fe80::9 dev wlan0 proto 87 metric 8724")
    relay.ip("neighbor add fe80::9 lladdr 02:00:00:00:09:09 dev wlan0 protocol 87")
    relay.ip("rule add pref 32750 iif lo lookup 87240 protocol 87")
    mesh.start(1)
    wait_for(lambda: not relay.route(stale), "the stale route to go")
    wait_for(lambda: "87240" not in relay.run("ip", "rule"), "the stale rule to go")
    assert not relay.ip("neighbor show fe80::9 nud permanent")
    assert delivery_of_next(flow, 50) == 1
    relay.traild.stop()
    assert relay.host_state() == before


@pytest.mark.parametrize("engine, kept", [("dst", True), ("roam", False)])
def test_old_routes_stay_unless_the_engine_needs_a_silence(new_mesh, engine, kept):
    mesh = new_mesh(chain(1))
    mesh.start(engine=engine)
    mesh[0].traild.kill()
    mesh[0].ip("route add 10.77.9.9 via inet6 fe80::9 dev wlan0 proto 87 metric 8724")
    began = time.monotonic()
    mesh.start(engine=engine)
    if kept:
        wait_for(lambda: not mesh[0].route("10.77.9.9"), "the old route to go")
        assert time.monotonic() - began >= 3
    else:
        assert not mesh[0].route("10.77.9.9")


def test_restart_under_another_address_drops_the_old_one(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    mesh[0].traild.kill()
    mesh.start(0, address="10.77.5.5/16")
    mesh.wait_reachable(1, "10.77.5.5")
    assert f"{mesh[0].address}/32" not in mesh[0].run("ip", "address")


def test_undo_file_of_another_namespace_is_ignored(new_mesh):
    mesh = new_mesh(chain(2))
    mesh[1].sysctl("ipv4/ip_forward", 1)
    before = untouched_state(mesh[1])
    mesh.start(0)
    [undo] = mesh[0].directory.glob("*.undo")
    (mesh[1].directory / undo.name).write_text(undo.read_text())
    mesh.start(1)
    mesh[1].traild.stop()
    assert mesh[1].host_state() == before


def test_second_daemon_refuses_and_touches_nothing(new_mesh):
    mesh, flows = relay_at_work(new_mesh)
    relay, first = mesh[1], mesh[1].traild
    before = state(relay)
    argv = [f"{word}2" if word == str(first.socket) else word for word in first.argv]

    def assert_refused():
        second = mesh.spawn(1, *argv)
        assert second.wait_exit() == 1
        [line] = second.log().splitlines()
        assert "another traild" in line

    assert_refused()
    holds(lambda: state(relay) == before and not repairs(relay), "the first is untouched", 1)
    with paused(first):
        relay.ip("link del traild0")
        assert_refused()
    flows[0].wait(10)
    wait_for(lambda: state(relay) == before, "the first to have its device again")

"""Interfaces that come late, flap, lack IPv6, or have a smaller MTU."""

import pytest

from meshlab import Topology, chain, wait_for
from support import running_flow, wait_silent

IPV6 = ["-6", "fd77::/64"]


def test_tentative_address_is_waited_for(new_mesh):
    mesh = new_mesh(chain(2))
    node = mesh[0]
    node.ip("link set wlan0 down")
    node.sysctl("ipv6/conf/wlan0/accept_dad", 1)
    node.sysctl("ipv6/conf/wlan0/dad_transmits", 1000)
    mesh.start()
    node.traild.wait_log("waiting for wlan0: it is down")
    node.ip("link set wlan0 up")
    node.traild.wait_log("waiting for wlan0: .*tentative")
    node.sysctl("ipv6/conf/wlan0/dad_transmits", 1)
    node.ip("link set wlan0 down")
    node.ip("link set wlan0 up")
    mesh.wait_reachable(0, 1)


@pytest.mark.parametrize("trouble", [
    "ip link set wlan0 down; ip link set wlan0 up",
    "for i in $(seq 30); do ip link set wlan0 down; ip link set wlan0 up; done",
    "ip link set wlan0 mtu 1000; ip link set wlan0 mtu 1500",
    "ip link set wlan0 down; ip link set wlan0 name away; ip link set away name wlan0 up",
    "echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6",
], ids=["flap", "flaps", "tiny_mtu", "renamed", "ipv6_off"])
def test_relay_routes_again_after_trouble(new_mesh, trouble):
    mesh = new_mesh(chain(3))
    mesh.start(args=IPV6)
    flows = [running_flow(mesh, 0, 2), running_flow(mesh, 2, 1, to=mesh[1].address6)]
    mesh[1].run("sh", "-ec", trouble)
    for flow in flows:
        flow.wait(50)
    assert "ff12::8724" in mesh[1].run("ip", "maddress", "show", "dev", "wlan0")
    assert mesh[1].sysctl("ipv4/conf/wlan0/send_redirects").strip() == "0"


def test_remade_interface_is_set_up_again_and_leaks_nothing(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start()
    relay = mesh[1]
    flow = running_flow(mesh, 0, 2)
    descriptors = relay.traild.descriptors()
    for _ in range(3):
        mesh.air.unplug(relay)
        wait_for(lambda: relay.address in relay.run("ip", "address"), "the address to live on")
        mesh.air.plug(relay)
        flow.wait(20)
    assert relay.sysctl("ipv4/conf/wlan0/accept_local").strip() == "1"
    wait_for(lambda: relay.traild.descriptors() <= descriptors, "descriptors to be closed")
    relay.traild.stop()
    assert relay.sysctl("ipv4/conf/wlan0/accept_local").strip() == "0"
    assert relay.sysctl("ipv4/conf/wlan0/forwarding").strip() == "0"


@pytest.mark.parametrize("setting", ["disable_ipv6", "addr_gen_mode"])
def test_interface_without_a_link_local_address_gets_one(new_mesh, setting):
    mesh = new_mesh(chain(2))
    node = mesh[0]
    node.sysctl(f"ipv6/conf/wlan0/{setting}", 1)
    node.ip("-6 address flush dev wlan0")
    mesh.start()
    mesh.wait_reachable(0, 1)
    node.traild.stop()
    assert "fe80" not in node.run("ip", "address", "show", "dev", "wlan0")
    assert node.sysctl(f"ipv6/conf/wlan0/{setting}").strip() == "1"


def test_address_is_taken_from_an_interface_that_comes_late(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.air.unplug(mesh[0])
    mesh.start(0, address="")
    mesh.start(1)
    mesh.air.plug(mesh[0])
    mesh[0].ip(f"address add {mesh[0].address}/16 dev wlan0")
    mesh.wait_reachable(1, 0)


def test_renumbered_interface_is_said_to_need_a_restart(new_mesh):
    mesh = new_mesh(chain(1))
    node = mesh[0]
    node.ip("address add 10.77.0.1/16 dev wlan0")
    mesh.start(address="")
    node.run("sh", "-c", "ip -4 address flush dev wlan0; ip address add 10.77.0.9/16 dev wlan0")
    node.traild.wait_log("wlan0 now has 10.77.0.9/16.*restart")
    assert "address needs a restart" in node.traild.trailctl("reload").stderr
    node.traild.stop()
    mesh.start(address="")
    assert node.traild.show("status")["address"] == "10.77.0.9/16"


@pytest.mark.parametrize("address", [None, "10.77.0.1/32", "169.254.3.4/16"])
def test_interface_without_a_fit_address_is_a_wrong_setting(new_mesh, address):
    mesh = new_mesh(chain(1))
    if address:
        mesh[0].ip(f"address add {address} dev wlan0")
    mesh.start(address="", wait=False)
    assert mesh[0].traild.wait_exit() == 2
    assert "-a 10.77.0.5/16" in mesh[0].traild.log()
    assert mesh[0].sysctl("ipv4/ip_forward").strip() == "0"


@pytest.mark.parametrize("small", [[2], [1, 2], [3]], ids=["one_end", "both_ends", "target"])
def test_smaller_mtu_is_no_black_hole(new_mesh, small):
    mesh = new_mesh(chain(4))
    for n in small:
        mesh[n].ip("link set wlan0 mtu 1300")
    mesh.start(args=IPV6)
    for to in (mesh[3].address, mesh[3].address6):
        wait_for(lambda: mesh[0].ping(to, "-s", 1450, timeout=1), "a full-size ping")
        assert mesh[0].run("ip", "route", "get", to).split("mtu ")[1].split()[0] in ("1300", "lock")
    for to in (mesh[0].address, mesh[0].address6):
        assert mesh.transfer(3, 0, 200_000, to=to).finish() == 200_000
    assert mesh.transfer(0, 2, 200_000).finish() == 200_000


def test_tun_device_follows_the_mtu(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    for mtu in (1400, 1500):
        mesh[0].ip(f"link set wlan0 mtu {mtu}")
        wait_for(lambda: mesh[0].ip("link show traild0")[0]["mtu"] == mtu, f"an MTU of {mtu}")


def is_echo(frame):
    """Link sensing pings a neighbor's kernel beside its probes."""
    data = frame.data
    return data[12:14] == b"\x86\xdd" and data[20] == 58 and data[54] in (128, 129)


def test_relay_sends_no_redirect_and_resolves_no_address(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start(args=IPV6)
    wait_silent(mesh, 2)
    capture = mesh.capture(1)
    running_flow(mesh, 0, 2).wait(25)
    running_flow(mesh, 0, 2, to=mesh[2].address6).wait(25)
    kinds = {(frame.data[12:14], frame.data[23 if frame.data[12] == 8 else 20])
             for frame in list(capture.frames) if not is_echo(frame)}
    assert kinds == {(b"\x08\x00", 17), (b"\x86\xdd", 17)}, "all is UDP"


def test_reload_adds_and_removes_an_interface_under_traffic(new_mesh):
    mesh = new_mesh(Topology(4, [(0, 1), (1, 2)]))
    mesh.add_medium("eth0", [(1, 3)])
    relay = mesh[1]
    mesh.start(0, 2)
    mesh.start(3, interfaces=["eth0"])
    mesh.start(1, interfaces=[], config='interfaces = ["wlan0"];')
    flow = running_flow(mesh, 0, 2, rate=200)
    first = len(flow.sent)

    def reload(interfaces):
        relay.traild.config_file.write_text(f"interfaces = [{interfaces}];")
        assert relay.traild.trailctl("reload").returncode == 0

    reload('"eth0", "wlan0"')
    mesh.wait_reachable(0, 3)
    reload('"wlan0"')
    assert relay.address not in relay.run("ip", "address", "show", "dev", "eth0")
    assert not relay.ip("neighbor show dev eth0 nud permanent")
    assert relay.sysctl("ipv4/conf/eth0/accept_local").strip() == "0"
    assert "eth0" not in relay.run("nft", "--terse", "list", "table", "inet", "traild")
    end = len(flow.sent)
    flow.wait(20)
    assert flow.lost(first, end) == []

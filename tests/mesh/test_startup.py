"""traild sets up the host by itself, and leaves it as it was, also when it cannot start."""

import re
from pathlib import Path

import pytest

from meshlab import chain, wait_for


def limited_to(*capabilities):
    return ["setpriv", "--bounding-set=" + ",+".join(["-all", *capabilities])]


def settled_state(node):
    wait_for(lambda: "fe80::" in node.run("ip", "-6", "route", "show", "table", "local"),
             "a link-local address")
    return node.host_state()


def test_sigterm_restores_the_host(new_mesh, engine):
    mesh = new_mesh(chain(3))
    relay = mesh[1]
    for interface in ("all", "wlan0"):
        relay.sysctl(f"ipv4/conf/{interface}/rp_filter", 1)
    before = settled_state(relay)
    mesh.start(engine=engine)
    mesh.wait_reachable(0, 2)
    assert relay.host_state() != before
    relay.traild.stop()
    assert relay.host_state() == before
    assert not relay.traild.socket.exists()


def test_address_of_the_interface_is_used_and_kept(new_mesh):
    mesh = new_mesh(chain(3))
    for node in mesh:
        node.ip(f"address add {node.address}/16 dev wlan0")
    before = settled_state(mesh[0])
    mesh.start(address="")
    assert mesh[0].ping(mesh[2])
    mesh[0].traild.stop()
    assert mesh[0].host_state() == before


def test_absent_interface_is_warned_of_and_waited_for(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.air.unplug(mesh[1])
    mesh.start()
    mesh[1].traild.wait_log("wlan0.*wait|wait.*wlan0")
    mesh.air.plug(mesh[1])
    mesh.wait_reachable(0, 2)


def test_two_capabilities_are_enough(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start(wrapper=limited_to("net_admin", "net_raw"))
    assert mesh[0].ping(mesh[2])


WITHOUT_TUN = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev/net && exec "$@"', "sh"]


@pytest.mark.parametrize("wrapper, cause, cure", [
    pytest.param(limited_to(), "CAP_NET_ADMIN", "root", id="privileges"),
    pytest.param(limited_to("net_admin"), "CAP_NET_RAW", "root", id="raw_sockets"),
    pytest.param(WITHOUT_TUN, "TUN|/dev/net/tun", "modprobe|CONFIG_TUN", id="tun"),
    pytest.param([Path(__file__).with_name("without-nftables")], "nftables",
                 "modprobe|CONFIG_NF_TABLES", id="nftables"),
])
def test_what_is_lacking_is_named_in_one_line(new_mesh, wrapper, cause, cure):
    mesh = new_mesh(chain(1))
    before = settled_state(mesh[0])
    mesh.start(wrapper=wrapper, wait=False)
    assert mesh[0].traild.wait_exit() == 1
    [line] = mesh[0].traild.log().splitlines()
    assert re.search(cause, line) and re.search(cure, line)
    assert mesh[0].host_state() == before
    assert not mesh[0].traild.socket.exists()

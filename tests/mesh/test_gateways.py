"""Announced networks and gateways, through the kernel's own NAT."""

import pytest

from meshlab import chain, wait_for
from support import (SERVER, SERVER6, exchange, nat_gateways, prefix_route, running_flow,
                     wait_owners, wait_silent)

GATEWAY = ["-A", "0.0.0.0/0", "-A", "::/0"]
IPV6 = 'ipv6_prefix = "fd77::/64";'


@pytest.mark.lasts(8)
def test_first_packets_cross_a_nat_gateway_and_then_the_other(new_mesh, engine):
    mesh, outside = nat_gateways(new_mesh, chain(4), [0, 3])
    mesh.start(1, 2, engine=engine, config=IPV6)
    mesh.start(0, engine=engine, config=IPV6, args=GATEWAY)
    wait_owners(mesh, 2, "::/0", [0])
    assert exchange(mesh[2], outside, SERVER) == "192.0.2.1"
    assert exchange(mesh[2], outside, SERVER6) == "2001:db8::1"

    mesh.start(3, engine=engine, config=IPV6, args=GATEWAY)
    wait_owners(mesh, 2, "0.0.0.0/0", [0, 3])
    flow = running_flow(mesh, 2, outside.index, to=SERVER)
    mesh[0].traild.kill()
    wait_for(lambda: prefix_route(mesh[2], "0.0.0.0/0")["node"] == mesh[3].address, "the failover")
    flow.wait(10)
    assert exchange(mesh[2], outside, SERVER) == "192.0.2.4"
    assert exchange(mesh[2], outside, SERVER6) == "2001:db8::4"


def test_node_carried_into_an_idle_mesh_finds_the_gateway(new_mesh):
    mesh, outside = nat_gateways(new_mesh, chain(3), [0])
    mesh.air.cut(1, 2)
    mesh.start(1, 2)
    mesh.start(0, args=GATEWAY[:2])
    wait_owners(mesh, 1, "0.0.0.0/0", [0])
    wait_silent(mesh, 1)
    mesh.air.link(1, 2)
    assert not prefix_route(mesh[2], "0.0.0.0/0")
    mesh.wait_reachable(2, SERVER)
    assert mesh.transfer(2, outside.index, 200_000, to=SERVER).finish() == 200_000


def test_announcements_and_filter_follow_a_reload(new_mesh):
    def reload(n, config):
        mesh[n].traild.config_file.write_text(config)
        mesh[n].traild.ask("reload")

    mesh = new_mesh(chain(3))
    mesh[2].ip("address add 192.168.5.1/24 dev lo")
    before = mesh[0].host_state()
    mesh.start(0, 1)
    mesh.start(2, config='announce = ["192.168.5.0/24", "192.168.6.0/24"];')
    flow = running_flow(mesh, 0, 2, to="192.168.5.1")
    first = len(flow.sent)
    reload(2, 'announce = ["172.16.0.0/12", "192.168.5.0/24"];')
    wait_for(lambda: mesh[0].route("172.16.0.0/12") and not mesh[0].route("192.168.6.0/24"),
             "the new announcement")
    reload(0, 'accept = ["192.168.0.0/16"];')
    assert not mesh[0].route("172.16.0.0/12")
    reload(0, "")
    assert mesh[0].route("172.16.0.0/12")
    end = len(flow.sent)
    flow.wait(20)
    assert flow.lost(first, end) == []
    mesh[0].traild.stop()
    assert mesh[0].host_state() == before


def test_trailctl_shows_and_discovers_prefixes(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start(0, 1)
    mesh.start(2, args=["-A", "192.168.5.0/24"])
    wait_owners(mesh, 0, "192.168.5.0/24", [2])
    idle = prefix_route(mesh[0], "192.168.5.0/24")
    assert (idle["next_hops"], idle["cost"], idle["hops"]) == ([], None, None)

    route = mesh[0].traild.ask("discover", "192.168.5.1")["route"]
    assert (route["destination"], route["node"]) == ("192.168.5.0/24", mesh[2].address)
    assert (route["hops"], route["next_hops"][0]["node"]) == (2, mesh[1].address)
    text = mesh[0].traild.trailctl("show", "routes").stdout
    assert f"192.168.5.0/24 is announced by {mesh[2].address} (in use)" in text
    assert mesh[2].traild.ask("discover", "192.168.5.1")["route"] is None

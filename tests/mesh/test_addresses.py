"""Daemons with the same settings pick their own addresses. tests/sim has the harder cases."""

import json

import pytest

from meshlab import chain, clique, wait_for
from support import address, ipv6_of, wait_distinct

IPV6 = ["-6", "fd77::/64"]


def status(node):
    return node.traild.show("status")


def kernel_addresses(node):
    return {entry["local"] for device in node.ip("address") for entry in device["addr_info"]
            if entry["scope"] == "global"}


def faults(node):
    findings = json.loads(node.traild.trailctl("--json", "doctor").stdout)["findings"]
    return {item["name"] for item in findings if item["severity"] == "fault"}


@pytest.mark.lasts(15)
def test_six_nodes_fill_a_prefix_and_keep_their_addresses(new_mesh, engine):
    mesh = new_mesh(chain(6))
    mesh.start(engine=engine, address="10.77.0.0/29", args=IPV6)
    addresses = wait_distinct(mesh)
    assert any("this node is now" in node.traild.log() for node in mesh), "nothing clashed"
    for node, own in zip(mesh, addresses):
        assert kernel_addresses(node) == {own, ipv6_of(own)}
        mesh.wait_reachable(0, own)
        mesh.wait_reachable(5, ipv6_of(own))

    mover = next(node for node in mesh if "this node is now" in node.traild.log())
    mover.traild.stop()
    assert kernel_addresses(mover) == set()
    mesh.start(mover.index, engine=engine, address="10.77.0.0/29")
    assert address(mover) == addresses[mover.index]


def test_cloned_card_does_not_carry_the_address(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start(address="10.77.0.0/16")
    before = [address(node) for node in mesh]
    saved = [node.directory / "traild.sock.address" for node in mesh]
    assert before[0] in saved[0].read_text() and before[0] != before[1]
    mesh[1].traild.stop()
    saved[1].write_text(saved[0].read_text())
    mesh.start(1, address="10.77.0.0/16")
    assert address(mesh[1]) == before[1]
    mesh.wait_reachable(0, before[1])


def test_picked_address_yields_to_a_manual_one_under_traffic(new_mesh):
    mesh = new_mesh(chain(4))
    mesh.start(0, 1, 2, address="10.77.0.0/16")
    first = address(mesh[0])
    running = mesh.spawn(2, "sh", "-c", f'trap "exit 0" TERM; ping -qi 0.1 {first} & wait')
    wait_for(lambda: mesh[2].route(first) and mesh[0].route(address(mesh[2])), "routes")
    mesh.start(3, address=f"{first}/16")
    mesh[0].traild.wait_log(f"another node has {first}; this node is now")
    second = address(mesh[0])
    assert (kernel_addresses(mesh[0]), address(mesh[3])) == ({second}, first)
    wait_for(lambda: mesh[0].ping(first, timeout=1), "its old address to answer from afar")
    assert mesh[2].route(first)["gateway"] == mesh.air.alias(3)
    assert first not in [neighbor["node"] for neighbor in mesh[1].traild.show("neighbors")]
    assert running.running and "put back" not in mesh[0].traild.log()


def test_twins_three_hops_apart_are_reported_until_one_is_renumbered(new_mesh):
    mesh = new_mesh(chain(4))
    mesh.start(0, 1, 2)
    mesh.start(3, address=f"{mesh[0].address}/16")
    for twin in (mesh[0], mesh[3]):
        twin.traild.wait_log(f"another node was also given the address {mesh[0].address}")
    assert [status(node)["address_clash"] for node in mesh] == [True, False, False, True]
    assert faults(mesh[0]) == {"address_clash"}
    mesh[3].traild.stop()
    mesh.start(3)
    wait_for(lambda: not status(mesh[0])["address_clash"], "the clash to end", 60)
    mesh.wait_reachable(0, 3)


def test_node_that_is_left_over_says_so_and_waits(new_mesh):
    mesh = new_mesh(clique(3))
    mesh.start(address="10.77.0.0/30")
    [extra] = wait_for(lambda: [n for n in mesh if status(n)["prefix_full"]], "a full prefix", 60)
    a, b = (node for node in mesh if node is not extra)
    assert "prefix_full" in faults(extra)
    assert "no address left" in extra.traild.trailctl("show", "status").stdout
    wait_for(lambda: address(a) != address(b), "the other two to differ")
    mesh.wait_reachable(a.index, address(b))
    freed = address(a)
    a.traild.stop()
    extra.traild.wait_log(f"an address has come free; this node is now {freed}", 60)
    mesh.wait_reachable(b.index, freed)


@pytest.mark.parametrize("engine", ["dst", "best"])
def test_renumbered_node_leaves_no_trace(new_mesh, engine):
    mesh = new_mesh(chain(3))
    options = {"engine": engine, "args": IPV6, "config": "core = { route_lifetime = 5; };"}
    mesh.start(**options)
    mesh.wait_reachable(0, 2)
    old = (mesh[2].address, mesh[2].address6)

    def traces():
        texts = [json.dumps(node.traild.ask("show", what)) for node in mesh
                 for what in ("routes", "neighbors")]
        texts += [node.run("ip", "route", "show", "table", "all") for node in mesh]
        return {address for address in old for text in texts if address in text}

    assert traces() == set(old)
    mesh[2].traild.kill()
    mesh.start(2, address="10.77.9.9/16", **options)
    mesh.wait_reachable(0, "10.77.9.9")
    wait_for(lambda: not traces(), "the old address to go", 90)

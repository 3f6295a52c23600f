"""Nodes of an earlier release route with those of today, and can be upgraded in place."""

import signal

import pytest

from meshlab import chain, program, ring, wait_for
from support import (SERVER, SERVER6, address, delivery_of_next, exchange, ipv6_of, nat_gateways,
                     running_flow, untouched_state, wait_distinct, wait_owners)

IPV6 = ["-6", "fd77::/64"]
GATEWAY = 'announce = ["0.0.0.0/0", "::/0"]; gateway_needs_uplink = true;'
EXPEDITED = 46  # the DSCP of pdmr's priority traffic


def adopt_picked_addresses(nodes):
    """Wait until they differ, and let the mesh's methods use them."""
    for node, own in zip(nodes, wait_distinct(nodes)):
        node.address, node.address6 = own, ipv6_of(own)


@pytest.mark.lasts(40)
def test_old_and_new_nodes_alternate_on_a_ring(new_mesh, release, engine):
    """The even nodes are old. Six nodes fill the prefix, and 0 and 3 are gateways."""
    mesh, outside = nat_gateways(new_mesh, ring(6), [0, 3])
    nodes = mesh.nodes[:6]
    for n in range(6):
        mesh.start(n, build=None if n % 2 else release.directory, engine=engine,
                   address="10.77.0.0/29", args=IPV6, config=GATEWAY if n in (0, 3) else "")
    adopt_picked_addresses(nodes)
    assert any(node.traild.counter("address_changes") for node in nodes), "nothing clashed"
    for node in nodes[:2]:
        wait_for(lambda: {(n["node"], n["host_name"]) for n in node.traild.show("nodes")}
                 == {(n.address, n.name) for n in nodes}, f"{node} to list all nodes", 60)

    # An old relay and a new one each see the cut, and tell a source of the other kind.
    flows = [running_flow(mesh, a, b, rate=20, **options) for a, b, options in [
        (0, 2, {"dscp": EXPEDITED}), (3, 1, {"dscp": EXPEDITED}),
        (2, 0, {"to": mesh[0].address6}), (1, 3, {"to": mesh[3].address6})]]
    wait_for(lambda: {(1, 2), (2, 1)} <= mesh.air.carried().keys(), "data on the link to cut")
    mesh.air.cut(1, 2)
    for flow in flows:
        flow.wait(5, timeout=60)
        flow.stop()

    def uplink(n, verb):
        for network in "192.0.2.", "2001:db8::":
            mesh[n].ip(f"route {verb} default via {network}{outside.index + 1}")

    # What is left of the ring is 1, 0, 5, 4, 3, 2. Each end must use the gateway far from it.
    for client, near, far in (2, 3, 0), (1, 0, 3):
        uplink(near, "del")
        for prefix, server, network in (("0.0.0.0/0", SERVER, "192.0.2."),
                                        ("::/0", SERVER6, "2001:db8::")):
            for n in set(range(6)) - {far}:
                wait_owners(mesh, n, prefix, [far])
            mesh.wait_reachable(client, server)
            assert exchange(mesh[client], outside, server) == f"{network}{far + 1}"
        uplink(near, "add")

    for counter in "malformed", "bad_signature", "bad_announcements":
        assert [node.traild.counter(counter) for node in nodes] == [0] * 6, counter


@pytest.mark.lasts(20)
@pytest.mark.parametrize("ending", [signal.SIGUSR2, signal.SIGKILL], ids=["upgrade", "crash"])
@pytest.mark.parametrize("engine", ["dst", "pdmr"])  # pdmr leaves the most in the kernel
def test_new_relay_takes_over_and_undoes_what_the_old_one_left(new_mesh, release, engine, ending):
    mesh = new_mesh(chain(3))
    relay, key = mesh[1], mesh.directory / "made.key"
    relay.run(program("trailctl", release.directory), "keygen", key)
    relay.sysctl("ipv4/conf/all/rp_filter", 1)
    before = untouched_state(relay)
    options = {"engine": engine, "args": [*IPV6, "-k", key]}
    mesh.start(build=release.directory, **options)
    flow = running_flow(mesh, 0, 2, dscp=EXPEDITED)

    relay.traild.process.send_signal(ending)
    relay.traild.wait_exit()
    mesh.start(1, **options)
    mesh.wait_reachable(1, 0)
    mesh.wait_reachable(1, 2)
    wait_for(lambda: delivery_of_next(flow, 25) == 1, "the flow to run without loss")
    relay.traild.stop()
    assert relay.host_state() == before


def test_address_that_an_old_node_saved_is_kept(new_mesh, release):
    """The node is made to move, since it would pick its first address again without the file."""
    mesh = new_mesh(chain(2))
    mesh.start(0, build=release.directory, address="10.77.0.0/16")
    first = address(mesh[0])
    mesh.start(1, address=f"{first}/16")
    wait_for(lambda: address(mesh[0]) != first, "the picked address to yield", 60)
    saved = address(mesh[0])
    for node in mesh:
        node.traild.stop()
    mesh.start(0, address="10.77.0.0/16")
    assert address(mesh[0]) == saved

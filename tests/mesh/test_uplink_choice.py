"""Priorities, uplink_check and NAT, and what the doctor says of a gateway."""

import socket

import pytest

from meshlab import chain, wait_for
from support import SERVER, SERVER6, examine, exchange, nat_gateways, wait_owners

IPV6 = 'ipv6_prefix = "fd77::/64";'
BOTH = 'announce = ["0.0.0.0/0", "::/0"];'


def gateway(priority, more=""):
    return f'announce = ({{ prefix = "0.0.0.0/0"; priority = {priority}; }}); {more}'


def status(node):
    return node.traild.show("status")


def drop_from(outside, address):
    """The uplink dies beyond its switch: the carrier and the routes stay."""
    outside.run("nft", "-f", "-", stdin=f"""table ip outage {{ chain in {{
        type filter hook prerouting priority 0; ip saddr {address} drop; }}; }}""")


class Connection:
    """One UDP connection that outlasts its gateways."""

    def __init__(self, node, outside):
        with node.inside():
            self.client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with outside.inside():
            self.server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.server.bind((SERVER, 7000))
        for sock in self.client, self.server:
            sock.settimeout(0.2)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        self.server.close()

    def seen_as(self):
        """The address by which a question and its answer went, or None."""
        try:
            self.client.sendto(b"question", (SERVER, 7000))
            peer = self.server.recvfrom(100)[1]
            self.server.sendto(b"answer", peer)
            self.client.recv(100)
        except OSError:
            return None
        return peer[0]


@pytest.mark.lasts(35)
def test_fibre_first_and_a_backup_on_the_way_to_it(new_mesh):
    """Node 1 has a NAT rule of the user's, and relays the connection before it has to take it."""
    mesh, outside = nat_gateways(new_mesh, chain(4), [1, 3])
    mesh[3].run("nft", "flush", "ruleset")
    mesh.start(0, 2)
    mesh.start(1, config=gateway(50))
    mesh.start(3, config=gateway(200, f'nat = true; uplink_check = ["192.0.2.99", "{SERVER}"];'))
    for n in 0, 1:
        wait_owners(mesh, n, "0.0.0.0/0", [1, 3])
    with Connection(mesh[0], outside) as connection:
        assert wait_for(connection.seen_as, "an answer") == "192.0.2.4"
        assert [(s["is_gateway"], s["gateway"]) for s in map(status, mesh.nodes[:4])] == [
            (n in (1, 3), mesh[3].address) for n in range(4)]
        metrics = mesh[3].traild.trailctl("metrics").stdout.splitlines()
        assert {"traild_is_gateway 1", 'traild_uplink_up{family="ipv4",interface="eth0"} 1',
                f'traild_gateway_in_use{{family="ipv4",node="{mesh[3].address}"}} 1'} <= {*metrics}

        drop_from(outside, "192.0.2.4")
        wait_for(lambda: connection.seen_as() == "192.0.2.2", "the backup to take over", 60)
        assert examine(mesh[3])["uplink_dead"]["severity"] == "fault"
        assert not status(mesh[3])["is_gateway"], "its check was answered through the mesh"
        assert status(mesh[1])["gateway"] == mesh[1].address

        outside.run("nft", "delete", "table", "ip", "outage")
        wait_for(lambda: connection.seen_as() == "192.0.2.4", "the traffic to return", 90)


@pytest.mark.lasts(25)
def test_traffic_moves_to_an_old_gateway_that_outranks_the_backup(new_mesh, release):
    """Nodes 2 and 3 are old, and answer no probes."""
    mesh, outside = nat_gateways(new_mesh, chain(4), [0, 3])
    mesh.start(0, config=gateway(50))
    mesh.start(1)
    mesh.start(2, build=release.directory)
    wait_owners(mesh, 1, "0.0.0.0/0", [0])
    with Connection(mesh[1], outside) as connection:
        assert wait_for(connection.seen_as, "an answer") == "192.0.2.1"
        mesh.start(3, build=release.directory, args=["-A", "0.0.0.0/0"])
        wait_for(lambda: connection.seen_as() == "192.0.2.4", "the traffic to move", 90)
    assert [mesh[n].traild.counter("malformed") for n in range(4)] == [0] * 4


def test_nat_and_check_on_an_uplink_in_another_table(new_mesh):
    mesh, outside = nat_gateways(new_mesh, chain(2), [1], masquerade=False)
    node = mesh[1]
    for family, router, source in [("-4", "192.0.2.3", "10.77.0.0/16"),
                                   ("-6", "2001:db8::3", "fd77::/64")]:
        node.ip(f"{family} route del default")
        node.ip(f"{family} route add default via {router} table 100")
        node.ip(f"{family} rule add pref 100 iif wlan0 from {source} lookup 100")
        node.ip(f"{family} rule add pref 99 to {source} lookup main")
    before = node.host_state()
    mesh.start(0, config=IPV6)
    mesh.start(1, config=f'{IPV6} {BOTH} nat = true; uplink_check = ["{SERVER}", "{SERVER6}"];')
    for prefix in "0.0.0.0/0", "::/0":
        wait_owners(mesh, 0, prefix, [1])
    assert [(u["interface"], u["table"], u["check"], u["nat"]) for u in status(node)["uplinks"]] \
        == [("eth0", 100, "up", True)] * 2
    assert exchange(mesh[0], outside, SERVER) == "192.0.2.2"
    assert exchange(mesh[0], outside, SERVER6) == "2001:db8::2"

    node.ip("route del default table 100")
    wait_owners(mesh, 0, "0.0.0.0/0", [])
    node.ip("route add default via 192.0.2.3 table 100")
    wait_owners(mesh, 0, "0.0.0.0/0", [1])
    node.traild.stop()
    assert node.host_state() == before


def test_nat_on_an_uplink_that_the_mesh_shares(new_mesh):
    """Node 1 relays between its radio and its cable, and must not masquerade that."""
    mesh, outside = nat_gateways(new_mesh, chain(3), [1, 2], masquerade=False)
    mesh.air.cut(1, 2)
    mesh.media[1].link(1, 2)
    mesh[2].ip("address add 192.168.5.1/24 dev lo")
    mesh.start(0)
    mesh.start(1, interfaces=["wlan0", "eth0"],
               config=gateway(100, f'nat = "ipv4"; uplink_check = "{SERVER}";'))
    mesh.start(2, interfaces=["eth0"], args=["-A", "192.168.5.0/24"])
    wait_owners(mesh, 0, "0.0.0.0/0", [1])
    wait_owners(mesh, 0, "192.168.5.0/24", [2])
    assert exchange(mesh[0], outside, SERVER) == "192.0.2.2"
    for target in mesh[2].address, "192.168.5.1":
        assert exchange(mesh[0], mesh[2], target) == mesh[0].address


@pytest.mark.lasts(10)
def test_doctor_finds_what_a_gateway_lacks(new_mesh):
    mesh, _ = nat_gateways(new_mesh, chain(2), [1], masquerade=False)
    node = mesh[1]
    mesh.start(0)
    mesh.start(1, config=gateway(200))
    node.sysctl("ipv4/conf/eth0/forwarding", 0)
    node.run("nft", "-f", "-", stdin="""table inet filter { chain pass {
        type filter hook forward priority 0; policy drop; iifname "wlan0" accept; }; }""")
    assert examine(node).keys() == {"gateway_no_nat", "gateway_no_forwarding", "firewall_forward"}

    node.sysctl("ipv4/conf/eth0/forwarding", 1)
    node.run("nft", "add rule inet filter pass ct state established,related accept")
    node.traild.config_file.write_text(gateway(200, "nat = true;"))
    node.traild.ask("reload")
    assert examine(node) == {}

    node.ip("route del default")
    wait_for(lambda: not status(node)["uplinks"][0]["interface"], "the uplink to go")
    assert examine(node).keys() == {"gateway_no_uplink"}

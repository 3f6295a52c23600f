"""The guide's recipes for a laptop, Docker and babeld, run as they are written."""

import re
import shutil
import socket
import textwrap
from pathlib import Path

import pytest

from meshlab import Topology, chain, wait_for
from support import (SERVER, add_container, examine, exchange, nat_gateways, plug, troubles,
                     wait_owners)

TOP = Path(__file__).resolve().parents[2]
DOCKER = """*filter
:FORWARD DROP
:DOCKER-USER -
-A FORWARD -j DOCKER-USER
-A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A FORWARD -i docker0 -j ACCEPT
-A FORWARD -d 172.17.0.2 -o docker0 -p tcp --dport 80 -j ACCEPT
-A DOCKER-USER -j RETURN
COMMIT
*nat
-A PREROUTING ! -i docker0 -p tcp --dport 8080 -j DNAT --to-destination 172.17.0.2:80
-A POSTROUTING -s 172.17.0.0/16 ! -o docker0 -j MASQUERADE
COMMIT
"""


def recipe(heading, block=0):
    """The lines of one of the section's blocks of code."""
    section = (TOP / "docs/guide.md").read_text().partition(f"\n## {heading}\n")[2]
    blocks = re.findall(r"```\w+\n(.*?) *```", section, re.DOTALL)
    return textwrap.dedent(blocks[block]).splitlines()


@pytest.mark.parametrize("n", [0, 2], ids=["far", "gateway"])
def test_laptop_on_a_cable(new_mesh, n):
    """Node 2 is the gateway, and node 3 the laptop."""
    heading = "A laptop on a cable"
    if not (shutil.which("dnsmasq") and shutil.which("busybox")):
        pytest.skip("dnsmasq or busybox is missing; scripts/setup installs them")
    mesh, outside = nat_gateways(new_mesh, Topology(4, chain(3).edges), [2], masquerade=False)
    node, laptop = mesh[n], mesh[3]
    everywhere = [line for line in recipe("2. Set up") if line.endswith(";")]
    plug(node, laptop)
    node.ip(f"address add {recipe(heading)[0].split()[-1]} dev eth1")
    (node.directory / "dnsmasq.conf").write_text("\n".join(recipe(heading, 1)))
    mesh.spawn(n, "dnsmasq", "--no-daemon", "--no-ping", "--leasefile-ro",
               "-C", node.directory / "dnsmasq.conf")
    for k in range(3):
        mesh.start(k, config="\n".join(everywhere + recipe(heading, 2)))

    script = laptop.directory / "bound"
    script.write_text("""#!/bin/sh
        [ "$1" != bound ] || ip address add "$ip/$mask" dev eth0
        [ "$1" != bound ] || ip route add default via "$router"\n""")
    script.chmod(0o755)
    laptop.ip("link set eth0 up")
    laptop.run("busybox", "udhcpc", "-f", "-q", "-n", "-T", 1, "-t", 30, "-i", "eth0", "-s", script)
    own = laptop.ip("-4 address show eth0")[0]["addr_info"][0]["local"]
    for k in {0, 1, 2} - {n}:
        wait_owners(mesh, k, "192.168.5.0/24", [n])
    wait_owners(mesh, 0, "0.0.0.0/0", [2])
    for k in range(3):
        assert exchange(laptop, mesh[k], mesh[k].address) == own
    assert exchange(laptop, outside, SERVER) == "192.0.2.3"
    assert exchange(mesh[1], laptop, own) == mesh[1].address


def test_beside_docker(new_mesh):
    """Node 1 is a relay and a gateway, and node 4 is its container."""
    mesh, outside = nat_gateways(new_mesh, Topology(5, chain(4).edges), [1])
    host = mesh[1]
    mesh.start(0, 2, 3, args=["-6", "fd77::/64"])
    mesh.start(1, args=["-6", "fd77::/64", "-A", "0.0.0.0/0"])
    container = add_container(mesh, 1, 4)
    host.run("iptables-restore", stdin=DOCKER)
    host.run("ip6tables-restore", stdin="".join(line for line in DOCKER.splitlines(True)
                                                if "172.17" not in line))
    assert "DOCKER-USER" in examine(host)["firewall_forward"]["cure"]
    assert not mesh[0].ping(mesh[2], timeout=0.5)

    for line in recipe("Beside Docker"):
        if line.startswith("ExecStartPost="):
            host.run(*line.partition("=")[2].lstrip("-").split())
    assert examine(host) == {}
    assert exchange(container, mesh[3], mesh[3].address) == host.address
    assert mesh[0].ping(mesh[2]) and mesh[0].ping(mesh[2].address6)
    assert exchange(mesh[0], outside, SERVER) == "192.0.2.2"
    with container.inside():
        listener = socket.create_server(("", 80))
    with listener, mesh[3].inside():
        socket.create_connection((host.address, 8080), timeout=20).close()
    host.traild.stop()
    assert container.ping(SERVER)


def test_moving_from_babeld_node_by_node(new_mesh):
    """Node 3 is the gateway. Every babeld would pass on any route that it finds."""
    babeld = shutil.which("babeld") or shutil.which("babeld", path=TOP / "build/tools")
    if not babeld:
        pytest.skip("babeld is missing; scripts/setup fetches it")
    mesh, _ = nat_gateways(new_mesh, chain(4), [3])
    mesh[3].ip("route replace default via 192.0.2.5 proto static")

    def start_babeld(n, lines=()):
        lines = [*lines, "redistribute ip 0.0.0.0/0 eq 0 allow", "redistribute ip 10.0.0.0/8 allow",
                 "redistribute local ip 10.0.0.0/8 allow", "redistribute local deny"]
        (mesh[n].directory / "babeld.conf").write_text("\n".join(lines) + "\n")
        return mesh.spawn(n, babeld, "-c", mesh[n].directory / "babeld.conf", "-I", "", "-w",
                          "-S", mesh[n].directory / "babeld.state", "-h", 0.1, "wlan0")

    def all_is_reached():
        for source, target in (0, 3), (3, 1), (2, 0), (0, SERVER), (2, SERVER):
            mesh.wait_reachable(source, target)

    for n in range(4):
        mesh[n].ip(f"address add {mesh[n].address}/32 dev wlan0")
    old = [start_babeld(n) for n in range(4)]
    all_is_reached()
    for n in 1, 3, 0, 2:
        old[n].stop()
        old[n] = start_babeld(n, recipe("Coming from babeld"))
        mesh.wait_reachable(0, 3)
        mesh.start(n, args=["-A", "0.0.0.0/0"] if n == 3 else [])
        all_is_reached()
    assert len(mesh[0].traild.ask("show", "nodes")["nodes"]) == 4
    assert [troubles(mesh[n]) for n in range(4)] == [{}] * 4
    for n in 2, 0, 3, 1:
        old[n].stop()
        wait_for(lambda: not mesh[n].ip("route show proto babel"), "Babel's routes to go")
        all_is_reached()

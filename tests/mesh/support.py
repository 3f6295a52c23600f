"""What several test files share."""

import ipaddress
import json
import socket
import time

from meshlab import Topology, chain, engines, program, wait_for

PROACTIVE = ("best", "pdmr")
ON_DEMAND = [engine for engine in engines() if engine not in PROACTIVE]
SERVER, SERVER6 = "198.51.100.1", "2001:db8:ffff::1"


def chain_at_rest(new_mesh, engine, size, **options):
    """A chain that is ready for traffic, and has never carried any."""
    mesh = new_mesh(Topology(size + 2, [*chain(size).edges, (size, size + 1)]))
    mesh.start(*range(size), engine=engine, **options)
    if engine in PROACTIVE:
        wait_for(lambda: mesh.path(0, size - 1) and mesh.path(size - 1, 0), "routes", 60)
    else:  # Some engines keep silent after boot. That is over once it is for two later nodes.
        mesh.start(size, size + 1, engine=engine, **options)
        mesh.wait_reachable(size, size + 1)
    return mesh


def troubles(node):
    return {item["name"]: item for item in node.traild.show("status")["troubles"]}


def add_container(mesh, host, container):
    """Plugs a node without a daemon into a new bridge of another, as Docker would."""
    mesh[host].run("ip", "-batch", "-", stdin=f"""link add docker0 up type bridge
        link add veth0 up master docker0 type veth peer name eth0 netns {mesh[container].path}
        address add 172.17.0.1/16 dev docker0\n""")
    mesh[container].run("ip", "-batch", "-", stdin="""link set eth0 up
        address add 172.17.0.2/16 dev eth0
        route add default via 172.17.0.1\n""")
    return mesh[container]


def wait_silent(mesh, seconds, timeout=30):
    """Wait for a spell without any frame but data."""
    def silent():
        before = mesh.air.sent("overhead")
        time.sleep(seconds)
        return mesh.air.sent("overhead") == before
    wait_for(silent, f"{seconds} s of silence", timeout)


def running_flow(mesh, source, target, **options):
    """A flow whose packets have begun to arrive."""
    flow = mesh.flow(source, target, **options)
    flow.wait(10, timeout=60)
    return flow


def wait_path(mesh, path, timeout=60):
    wait_for(lambda: mesh.path(path[0], path[-1]) == path, f"the path {path}", timeout)


def delivery_of_next(flow, packets):
    """The share that arrives of so many packets, from now on."""
    first = len(flow.sent)
    wait_for(lambda: len(flow.sent) >= first + packets, "the flow", 30 + 2 * packets / flow.rate)
    flow.wait(5)
    return flow.delivery(first, first + packets)


def watch_routes(mesh, n):
    """Returns a function that lists the kernel's changes since now to its route to a node."""
    monitor = mesh.spawn(n, "sh", "-c", 'trap "exit 0" TERM; ip -4 monitor route & wait')

    def mark(address):
        def seen():
            mesh[n].ip(f"route add blackhole {address} table 9")
            mesh[n].ip(f"route del blackhole {address} table 9")
            return address in monitor.log()
        wait_for(seen, "ip monitor")

    def changes(target):
        mark("192.0.2.2")
        return [line for line in monitor.log().splitlines() if mesh[target].address in line.split()]

    mark("192.0.2.1")
    return changes


def untouched_state(node):
    wait_for(lambda: "fe80::" in node.run("ip", "-6", "route", "show", "table", "local"),
             "a link-local address")
    return node.host_state()


def examine(node, *words):
    """What is not in order, by name."""
    done = node.attempt(program("trailctl"), "-s", node.directory / "traild.sock", "--json",
                        *words, "doctor")
    report = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0 if report["healthy"] else 1, "")
    return {item["name"]: item for item in report["findings"] if item["severity"] != "ok"}


def interfaces(node):
    return {item["name"]: item for item in node.traild.show("status")["interfaces"]}


def address(node):
    return node.traild.show("status")["address"].partition("/")[0]


def ipv6_of(ipv4):
    return str(ipaddress.ip_address("fd77::") + int(ipaddress.ip_address(ipv4)))


def wait_distinct(nodes):
    def distinct():
        found = [address(node) for node in nodes]
        return len(set(found)) == len(found) and found
    return wait_for(distinct, "distinct addresses", 120)


def nat_gateways(new_mesh, topology, gateways, masquerade=True):
    """A mesh, and one more node that stands for the Internet and knows no route to the mesh."""
    size = topology.size
    mesh = new_mesh(Topology(size + 1, topology.edges))
    mesh.add_medium("eth0", [(n, size) for n in gateways])
    for n in [*gateways, size]:
        mesh[n].ip(f"address add 192.0.2.{n + 1}/24 dev eth0")
        mesh[n].ip(f"address add 2001:db8::{n + 1}/64 dev eth0 nodad")
    for server in SERVER, SERVER6:
        mesh[size].ip(f"address add {server} dev lo")
    for n in gateways:
        mesh[n].ip(f"route add default via 192.0.2.{size + 1}")
        mesh[n].ip(f"route add default via 2001:db8::{size + 1}")
    for n in gateways if masquerade else []:
        mesh[n].run("nft", "-f", "-", stdin="""table inet nat { chain out {
            type nat hook postrouting priority srcnat; oifname "eth0" masquerade; }; }""")
    return mesh, mesh[size]


def plug(node, laptop, name="eth1"):
    """Lays a cable from a node to one without a daemon, whose end is eth0 and stays down."""
    node.run("ip", "link", "add", name, "up", "type", "veth", "peer", "name", "eth0",
             "netns", laptop.path)


def prefix_route(node, prefix):
    return next((r for r in node.traild.show("routes") if r["destination"] == prefix), {})


def wait_owners(mesh, n, prefix, owners):
    wanted = {mesh[owner].address for owner in owners}
    wait_for(lambda: set(prefix_route(mesh[n], prefix).get("owners", [])) == wanted,
             f"n{n} to know {owners} as the owners of {prefix}", 60)


def exchange(client_node, server_node, address):
    """One datagram each way, neither sent twice. Returns the address that the server saw."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with client_node.inside():
        client = socket.socket(family, socket.SOCK_DGRAM)
    with server_node.inside():
        server = socket.socket(family, socket.SOCK_DGRAM)
    with client, server:
        client.settimeout(20)
        server.settimeout(20)
        server.bind((address, 0))
        client.sendto(b"question", server.getsockname())
        question, seen_as = server.recvfrom(100)
        server.sendto(b"answer", seen_as)
        assert (question, client.recv(100)) == (b"question", b"answer")
    return seen_as[0]

"""PDMR on the real kernel: pinned paths, and SWAN's queue and admission."""

import json

import pytest

from meshlab import Topology, chain, ring, wait_for

EF = 46
IPV6 = ["-6", "fd77::/64"]
TWO_LANES = Topology(6, [(0, 1), (1, 2), (2, 5), (0, 3), (3, 4), (4, 5)])
# Both paths go through node 3, which must tell them apart.
CROSSING = Topology(7, [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (3, 5), (4, 6), (5, 6)])
FORK = Topology(5, [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4)])


def start(mesh, *nodes, tuning="", **options):
    mesh.start(*nodes, engine="pdmr", config=f"pdmr = {{ {tuning} }};", **options)


def ipv6_of(n):
    return f"fd77::a4d:{n + 1:x}"


def shown_paths(mesh, source, target):
    """The links of each path that trailctl shows for priority traffic."""
    number = {node.address: node.index for node in mesh.nodes}
    route = mesh[source].traild.route(mesh[target]) or {"priority_paths": []}
    walks = [[source, *map(number.get, path)] for path in route["priority_paths"]]
    return [set(zip(walk, walk[1:])) for walk in walks]


def carried(mesh, flow):
    """What each link carries of the next 40 packets or so."""
    mesh.air.forget_carried()
    flow.wait(40)
    return mesh.air.carried()


def alternates(mesh, flow):
    counts = carried(mesh, flow)
    paths = shown_paths(mesh, flow.source.index, flow.target.index)
    if len(paths) != 2 or set(counts) != paths[0] | paths[1]:
        return False
    shares = [counts[link] for link in paths[0] ^ paths[1]]
    return max(shares) - min(shares) <= 1


def arriving_dscp(capture):
    """Of the last data packet that the capturing node received."""
    for frame in reversed(list(capture.frames)):
        if not frame.outgoing and not frame.is_control and not frame.is_multicast:
            word = int.from_bytes(frame.data[14:16], "big")
            return word >> (2 if word >> 12 == 4 else 6) & 63
    return None


def queues(node):
    listing = node.run("tc", "qdisc", "show", "dev", "wlan0").splitlines(keepends=True)
    return "".join(line for line in listing if "clsact" not in line)  # which queues nothing


def wait_queue(node):
    wait_for(lambda: "htb 8724:" in queues(node), "traild's queue")


def band(node, number):
    """The line of `tc class` and the packets sent, for 2 (priority) or 3 (best effort)."""
    lines = node.run("tc", "-s", "class", "show", "dev", "wlan0", "classid", f"8724:{number}")
    return lines.splitlines()[0], int(lines.splitlines()[1].split()[3])


@pytest.mark.parametrize("topology, ipv6, kind", [
    (TWO_LANES, False, "strict-link-disjoint"),
    (TWO_LANES, True, "strict-link-disjoint"),
    (CROSSING, False, "semi-node-disjoint"),
    (FORK, False, "semi-node-disjoint"),
], ids=["lanes", "lanes6", "crossing", "fork"])
def test_priority_alternates_and_best_effort_does_not(new_mesh, topology, ipv6, kind):
    mesh = new_mesh(topology)
    before = mesh[1].host_state()
    last = len(mesh.nodes) - 1
    start(mesh, args=IPV6)
    to = ipv6_of(last) if ipv6 else None
    voice = mesh.flow(0, last, dscp=EF, to=to)
    wait_for(lambda: alternates(mesh, voice), "packets to take both paths in turn", 60)
    assert mesh[0].traild.route(mesh[last])["priority_class"] == kind
    assert kind in mesh[0].traild.trailctl("show", "routes").stdout
    assert "traild_pins" in mesh[1].run("nft", "list", "ruleset")
    voice.stop()
    bulk = mesh.flow(0, last, to=to)
    wait_for(lambda: set(carried(mesh, bulk)) == shown_paths(mesh, 0, last)[0], "one path")
    assert mesh[1].traild.counter("kernel_refusals") == 0
    mesh[1].traild.stop()
    assert mesh[1].host_state() == before


def test_relays_follow_the_source_and_not_their_own_routes(new_mesh):
    """Node 4 has a short way of its own by node 2, which is on the other path."""
    mesh = new_mesh(Topology(7, [(0, 1), (1, 2), (2, 6), (0, 3), (3, 4), (4, 5), (5, 6), (4, 2)]))
    start(mesh)
    voice = mesh.flow(0, 6, dscp=EF)
    wait_for(lambda: mesh.next_hops(4, 6) == [2] and alternates(mesh, voice)
             and (4, 5) in mesh.air.carried(), "the source's paths", 60)
    assert mesh[0].traild.route(mesh[6])["priority_class"] == "node-disjoint"


def test_a_relay_reports_a_break(new_mesh):
    mesh = new_mesh(ring(7))
    start(mesh)
    flow = mesh.flow(0, 3)
    wait_for(lambda: set(carried(mesh, flow)) == {(0, 1), (1, 2), (2, 3)}
             and "jump pin" in mesh[2].run("nft", "list", "ruleset"), "the short path", 60)
    mesh.air.cut(2, 3)
    wait_for(lambda: set(carried(mesh, flow)) == {(0, 6), (6, 5), (5, 4), (4, 3)}, "the long path")
    assert mesh[2].traild.counter("path_breaks_sent") > 0


@pytest.mark.lasts(30)
def test_pins_lapse(new_mesh):
    def pinned(node):
        return "chain pin" in node.run("nft", "list", "ruleset") or "87300" in node.ip("rule")

    mesh = new_mesh(chain(3))
    start(mesh)
    flow = mesh.flow(0, 2)
    wait_for(lambda: pinned(mesh[0]) and pinned(mesh[1]), "pins")
    flow.stop()
    wait_for(lambda: not pinned(mesh[0]) and not pinned(mesh[1]), "the pins to go", 60)


@pytest.mark.parametrize("ipv6", [False, True])
def test_a_flow_without_room_goes_as_best_effort(new_mesh, ipv6):
    mesh = new_mesh(chain(3))
    start(mesh, tuning="priority_limit = 100;", args=IPV6)
    mesh.wait_reachable(0, 2)
    to = ipv6_of(2) if ipv6 else None
    capture = mesh.capture(2)
    greedy = mesh.flow(0, 2, 50, 1200, dscp=EF, to=to)
    wait_for(lambda: arriving_dscp(capture) == 0 and mesh[0].traild.counter("flows_refused"),
             "the flow to be demoted")
    greedy.wait(20)
    greedy.stop()
    mesh.flow(0, 2, 10, 64, dscp=EF, to=to)
    wait_for(lambda: arriving_dscp(capture) == EF, "a modest flow to be admitted")
    sent = band(mesh[1], 2)[1]
    wait_for(lambda: band(mesh[1], 2)[1] > sent + 5, "it to take the relay's priority queue")


@pytest.mark.weight(4)
def test_delay_limits_best_effort(new_mesh):
    mesh = new_mesh(chain(2))
    start(mesh)
    mesh.wait_reachable(0, 1)
    mesh.air.limit_links(500_000)
    wait_queue(mesh[0])
    mesh.flow(0, 1, 200, 1200)
    wait_for(lambda: "Kbit ceil" in band(mesh[0], 3)[0], "a limit on best effort")

    def overflows():
        listing = json.loads(mesh[0].run("tc", "-s", "-j", "qdisc", "show", "dev", "wlan0"))
        return any(queue["drops"] > 0 for queue in listing)

    wait_for(overflows, "the excess to be dropped on the node itself")


OWN_QUEUES = {
    "default": [],
    "fifo": ["root handle 5: pfifo limit 77"],
    "bucket": ["root handle 5: tbf rate 1mbit burst 4000 limit 9000"],
    "both": ["root handle 5: tbf rate 1mbit burst 4000 limit 9000",
             "parent 5:1 handle 6: pfifo limit 77"],
}


@pytest.mark.parametrize("own, successor", [
    *((own, None) for own in OWN_QUEUES), ("default", "pdmr"), ("both", "pdmr"), ("bucket", "dst")])
def test_the_interface_gets_its_queue_back(new_mesh, own, successor):
    mesh = new_mesh(chain(2))
    for words in OWN_QUEUES[own]:
        mesh[0].run(*f"tc qdisc add dev wlan0 {words}".split())
    before = queues(mesh[0])
    start(mesh, 0)
    wait_queue(mesh[0])
    assert all(words.split(": ")[1].split()[0] in queues(mesh[0]) for words in OWN_QUEUES[own])
    if successor:
        mesh[0].traild.kill()
        mesh.start(0, engine=successor)
    mesh[0].traild.stop()
    assert queues(mesh[0]) == before
    assert mesh[0].attempt("ping", "-c1", "-W5", f"{mesh.air.link_local(1)}%wlan0").returncode == 0


def test_a_killed_run_leaves_no_queue_on_an_interface_that_the_next_does_not_use(new_mesh):
    mesh = new_mesh(chain(2))
    before = queues(mesh[0])
    start(mesh, 0)
    wait_queue(mesh[0])
    mesh[0].traild.kill()
    start(mesh, 0, interfaces=["wlan1"])
    assert queues(mesh[0]) == before


TAMPERING = [
    "tc qdisc del dev wlan0 root",
    "tc qdisc del dev wlan0 parent 8724:3",
    "tc filter del dev wlan0 parent 8724: prio 1",
    "tc class change dev wlan0 classid 8724:2 htb rate 1mbit",
    "ip rule del priority 32690",
    "ip route del 10.77.0.0/16 table 87300",  # a flush may also remove the repair
]


def test_a_relay_undoes_tampering_and_after_a_crash_leaves_nothing(new_mesh):
    def steering():
        return [relay.run(*command.split()) for command in (
            "tc class show dev wlan0", "ip rule", "ip route show table 87300")] + [
            len(relay.run(*"tc filter show dev wlan0".split()).splitlines())]

    mesh = new_mesh(chain(3))
    relay = mesh[1]
    wait_for(lambda: "fe80::" in relay.run(*"ip -6 route show table local".split()), "an address")
    untouched = relay.host_state()
    start(mesh)
    voice = mesh.flow(0, 2, 20, dscp=EF)
    wait_for(lambda: "87300" in relay.run("ip", "rule"), "a pin")
    before = steering()
    for done, command in enumerate(TAMPERING, 1):
        relay.run(*command.split())
        wait_for(lambda: relay.traild.log().count("put back") >= done, f"a line after {command}")
        wait_for(lambda: steering() == before, f"the state before {command}")
        assert relay.traild.log().count("put back") == done
    relay.traild.kill()
    start(mesh, 1)
    wait_for(lambda: "jump pin" in relay.run("nft", "list", "ruleset"), "the pin to be renewed")
    voice.wait(5)
    relay.traild.stop()
    assert relay.host_state() == untouched


def test_classes_of_the_administrator_stay(new_mesh):
    mesh = new_mesh(chain(2))
    mesh[0].run(*"tc qdisc add dev wlan0 root handle 1: htb".split())
    start(mesh)
    mesh[0].traild.wait_log("wlan0 has a shaper of its own")
    mesh.wait_reachable(0, 1)
    assert queues(mesh[0]).startswith("qdisc htb 1: root") and "8724" not in queues(mesh[0])


def test_without_swan_the_queue_is_untouched(new_mesh):
    mesh = new_mesh(TWO_LANES)
    before = queues(mesh[0])
    start(mesh, tuning="swan = false; priority_limit = 16; priority_dscp = 34;")
    voice = mesh.flow(0, 5, dscp=34)
    wait_for(lambda: alternates(mesh, voice), "packets to take both paths in turn", 60)
    assert queues(mesh[0]) == before

"""Scenarios with the traffic that fleets and operators make, for any number of nodes."""

import contextlib
import math
import signal
import socket
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import permutations
from statistics import fmean, median

from meshlab import Mesh, Topology, chain, grid, ring
from meshlab.scanners import Scanner, run_fping, run_nmap

from .swarm import Swarm
from .trial import Figures, Trial, delivery, finish, reachable, run_for

STEP = 0.5  # seconds between moves
CALL_PORT, CALL_TIMEOUT = 9001, 5


def _square(nodes: int) -> Topology:
    """A grid, whose last row may be short."""
    side = math.ceil(math.sqrt(nodes))
    return Topology(nodes, [edge for edge in grid(side, side).edges if max(edge) < nodes])


def _start_and_rest(trial: Trial) -> None:
    """Afterwards tables are complete, and what a daemon says at its start is over."""
    trial.start()
    trial.settle(45)
    run_for(7)


def _connected_share(mesh: Mesh) -> float:
    nodes = len(mesh.nodes)
    return fmean(len(reachable(mesh.air.links, n)) - 1 for n in range(nodes)) / (nodes - 1)


def _all_to_all(trial: Trial, swarm: Swarm | None = None, absent: int = 0) -> Figures:
    mesh, nodes, possible = trial.mesh, len(trial.mesh.nodes), list[float]()

    def run(seconds: float) -> None:
        start = time.monotonic()
        for tick in range(1, round(seconds / STEP) + 1):
            if swarm:
                swarm.move(STEP)
                mesh.air.set_links(swarm.links())
                possible.append(_connected_share(mesh))
            run_for(start + tick * STEP - time.monotonic())

    _start_and_rest(trial)
    crowd = mesh.crowd()
    flows = {(a, b): crowd.add(a, b, after=trial.rng.random(), size=100)
             for a, b in permutations(range(nodes + absent), 2) if a < nodes}
    run(10)
    with trial.metered() as figures:
        run(30)
    crowd.stop()
    run_for(1)
    live = [flow for (_, target), flow in flows.items() if target < nodes]
    return delivery(live, fmean(possible) if swarm else None) | figures


def fleet(trial: Trial, nodes: int = 36) -> Figures:
    """{nodes} nodes on a grid all send to each other once a second."""
    trial.build(_square(nodes))
    return _all_to_all(trial)


def fleet_moving(trial: Trial, nodes: int = 25) -> Figures:
    """{nodes} nodes at 10 m/s send to each other once a second, and to {nodes} that are off."""
    swarm = Swarm(trial.rng, nodes, speed=10)
    trial.build(Topology(nodes), swarm.links())
    return _all_to_all(trial, swarm, absent=nodes)


def _ask_all(trial: Trial, nodes: int, addresses: int) -> Figures:
    mesh = trial.build(_square(nodes))
    _start_and_rest(trial)
    crowd, before = mesh.crowd(), mesh.air.sent("overhead")
    asked = {target: crowd.add(0, target, after=i / 100, count=1, echo=True)
             for i, target in enumerate(trial.rng.sample(range(1, addresses), addresses - 1))}
    run_for(max(12, addresses / 100 + 9))
    live = [asked[target] for target in range(1, nodes)]
    delays, shares = [delay for flow in live for delay in flow.delays()], delivery(live)
    return {"answered": shares["delivered"],
            "answered_in_1_s": 100 * sum(delay <= 1 for delay in delays) / len(live),
            "duplicates": shares["duplicates"],
            **({"slowest_ms": 1000 * max(delays)} if delays else {}),
            "total_bytes": (mesh.air.sent("overhead").bytes - before.bytes) / nodes}


def poll(trial: Trial, nodes: int = 100) -> Figures:
    """A corner of an idle grid of {nodes} asks every other node once, 10 ms apart."""
    return _ask_all(trial, nodes, nodes)


def sweep(trial: Trial, nodes: int = 25) -> Figures:
    """A corner of an idle grid of {nodes} asks 250 addresses once, 10 ms apart."""
    return _ask_all(trial, nodes, max(nodes, 250))


def _scan(trial: Trial, nodes: int, scanner: Scanner) -> Figures:
    mesh = trial.build(_square(nodes))
    _start_and_rest(trial)
    live = {node.address for node in mesh.nodes[1:250]}
    before, start = mesh.air.sent("overhead"), time.monotonic()
    found = scanner(mesh[0])
    return {"found": 100 * len(found & live) / len(live), "scan_s": time.monotonic() - start,
            "total_bytes": (mesh.air.sent("overhead").bytes - before.bytes) / nodes}


def fping(trial: Trial, nodes: int = 25) -> Figures:
    """A corner of an idle grid of {nodes} runs fping -g over a /24."""
    return _scan(trial, nodes, run_fping)


def nmap(trial: Trial, nodes: int = 25) -> Figures:
    """A corner of an idle grid of {nodes} runs nmap -sn over a /24, as root."""
    return _scan(trial, nodes, run_nmap)


def _serve(server: socket.socket) -> None:
    while True:
        with contextlib.suppress(ConnectionError), server.accept()[0] as peer:
            peer.send(b"x")


def _call(client: socket.socket, address: str) -> float:
    """The seconds until the server's byte came; a failure counts as endless."""
    start = time.monotonic()
    with client, contextlib.suppress(OSError):
        client.settimeout(CALL_TIMEOUT)
        client.connect((address, CALL_PORT))
        if client.recv(1):
            return time.monotonic() - start
    return math.inf


def connections(trial: Trial, nodes: int = 30) -> Figures:
    """600 short TCP connections join connected pairs of {nodes} nodes that move at 10 m/s."""
    swarm, calls = Swarm(trial.rng, nodes, speed=10), list[Future[float]]()
    mesh = trial.build(Topology(nodes), swarm.links())
    _start_and_rest(trial)
    for node in mesh:
        with node.inside():
            server = socket.create_server(("", CALL_PORT))
        threading.Thread(target=_serve, args=[server], daemon=True).start()
    with ThreadPoolExecutor(600) as pool:
        while len(calls) < 600:
            swarm.move(STEP)
            mesh.air.set_links(swarm.links())
            pairs = [(a, b) for a in range(nodes) for b in reachable(mesh.air.links, a) - {a}]
            for a, b in trial.rng.choices(sorted(pairs), k=10 if pairs else 0):
                with mesh[a].inside():
                    client = socket.socket()
                calls.append(pool.submit(_call, client, mesh[b].address))
                time.sleep(STEP / 10)
    times = [call.result() for call in calls]
    return {"over_1_s": 100 * fmean(seconds >= 1 for seconds in times),
            "failed": 100 * times.count(math.inf) / len(times),
            "median_ms": 1000 * min(median(times), CALL_TIMEOUT)}


def stall(trial: Trial, nodes: int = 4) -> Figures:
    """On a chain of {nodes}, the last relay's daemon stops for 5 s, and then the destination's."""
    mesh = trial.build(chain(nodes))
    trial.start()
    trial.settle()
    flow, figures = mesh.flow(0, nodes - 1, rate=100), {}
    for name, daemon in zip(("relay_outage_s", "destination_outage_s"), trial.daemons[-2:]):
        run_for(3)
        start = time.monotonic()
        daemon.process.send_signal(signal.SIGSTOP)
        run_for(5)
        daemon.process.send_signal(signal.SIGCONT)
        run_for(4)
        figures[name] = flow.longest_gap(start)
    return figures


def away(trial: Trial, nodes: int = 3) -> Figures:
    """The end of a chain of {nodes} gets 20 commands a second, and is out of range for 6 s."""
    mesh, robot = trial.build(chain(nodes)), nodes - 1
    trial.start()
    trial.settle()
    flow = mesh.flow(0, robot, rate=20)
    run_for(3)
    mesh.air.cut(robot - 1, robot)
    run_for(6)
    mesh.air.link(robot - 1, robot)
    back = time.monotonic()
    run_for(15)
    resumed = min((at for at in list(flow.arrived.values()) if at > back), default=back + 15)
    return {"resumed_s": resumed - back, "oldest_s": max(flow.delays(), default=0)}


def burst(trial: Trial, nodes: int = 4) -> Figures:
    """A flow begins with 250 datagrams at once, on a chain of {nodes} that passes 20 Mb/s."""
    mesh = trial.build(chain(nodes))
    for n in range(nodes):
        mesh.air.limit_sender(n, 20_000_000, queue_seconds=0.6)
    _start_and_rest(trial)
    flow = mesh.crowd().add(0, nodes - 1, rate=math.inf, size=500, count=250)
    run_for(3)
    return delivery([flow])


def slow_repair(trial: Trial, nodes: int = 8) -> Figures:
    """A flow of 4 packets a second crosses a ring of {nodes}, whose sides are cut in turns."""
    mesh = trial.build(ring(nodes))
    whole, quarter = mesh.air.links, nodes // 4
    cuts = [{nodes - quarter - 1, nodes - quarter}, {quarter, quarter + 1}]
    trial.start()
    trial.settle()
    flow, gaps = mesh.flow(0, nodes // 2, rate=4), []
    for cut in cuts * 4:
        run_for(3 + trial.rng.random())
        start = time.monotonic()
        mesh.air.set_links({pair: 0 for pair in whole if set(pair) != cut})
        run_for(3)
        gaps.append(flow.longest_gap(start))
    return {"longest_gap_s": max(gaps), **finish([flow])}

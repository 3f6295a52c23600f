"""Scenarios with a few flows. A scenario's docstring is its description in reports."""

import time
from statistics import fmean, median

from meshlab import Mesh, Topology, chain, grid, ring
from meshlab.topology import Pair

from .contenders import prepare_host
from .netjson import usable_links
from .swarm import Swarm
from .trial import Figures, Trial, finish, outage, reachable, run_for


def cold(trial: Trial) -> Figures:
    """Ten daemons start on a chain."""
    mesh = trial.build(chain(10))
    start = time.monotonic()
    trial.start()
    flow = mesh.flow(0, 9)
    run_for(60, lambda: flow.arrived)
    return {"first_packet_s": min(flow.arrived.values(), default=time.monotonic()) - start}


def first(trial: Trial) -> Figures:
    """A flow begins over nine hops, on a mesh at rest."""
    mesh = trial.build(chain(10))
    trial.start()
    trial.settle()
    flow = mesh.flow(0, 9, rate=10)
    run_for(3)
    figures = finish([flow])
    earliest = min(flow.arrived.values(), default=time.monotonic())
    return {"first_packet_ms": 1000 * (earliest - flow.sent[0]), **figures}


def repair(trial: Trial) -> Figures:
    """A link goes silent under 100 packets a second, on a ring of eight."""
    mesh = trial.build(ring(8))
    trial.start()
    flow = mesh.flow(0, 3, rate=100)
    trial.settle()
    flow.wait()
    mesh.air.forget_carried()
    run_for(trial.rng.uniform(0.2, 2))
    mesh.air.cut(*trial.rng.choice(sorted(mesh.air.carried())))
    return {"outage_s": outage(flow, 90)}


def crash(trial: Trial) -> Figures:
    """The only relay is killed and started again; then its interface is replaced."""
    mesh = trial.build(chain(5))
    trial.start()
    flow = mesh.flow(0, 4)
    trial.settle()
    killed = time.monotonic()
    trial.daemons[2].kill()
    trial.contender.start(mesh, mesh[2])
    run_for(10)
    flow.wait(timeout=60)
    restart = flow.longest_gap(killed)
    mesh.air.unplug(mesh[2])
    run_for(1)
    mesh.air.plug(mesh[2])
    trial.contender.prepare(mesh[2])
    return {"restart_outage_s": restart, "replug_outage_s": outage(flow, 30)}


def _carry(trial: Trial, pairs: list[Pair], seconds: float) -> Figures:
    with trial.metered() as figures:
        flows = trial.slow_flows(pairs)
        run_for(seconds)
    return finish(flows) | figures if flows else figures


def idle(trial: Trial) -> Figures:
    """A 5 x 5 grid carries no data."""
    trial.build(grid(5, 5))
    trial.start()
    run_for(20)
    return _carry(trial, [], 30)


def steady(trial: Trial) -> Figures:
    """Ten slow flows begin on a 5 x 5 grid."""
    trial.build(grid(5, 5))
    trial.start()
    run_for(20)
    return _carry(trial, trial.random_pairs(10), 30)


def scale(trial: Trial) -> Figures:
    """Fifty slow flows begin on a 14 x 14 grid, 26 hops across."""
    trial.build(grid(14, 14))
    trial.start()
    trial.settle()
    return _carry(trial, trial.random_pairs(50), 20)


def community(trial: Trial) -> Figures:
    """Twenty slow flows begin on the given network; a unicast frame gets four tries."""
    assert trial.network
    size, losses = trial.network
    trial.build(Topology(size), losses, tries=4)
    usable = usable_links(losses)
    pairs = [(a, b) for a, b in trial.random_pairs(200) if b in reachable(usable, a)]
    if not pairs:
        raise ValueError("the network has hardly any pair of nodes that could talk")
    trial.start()
    trial.settle(60)
    return _carry(trial, pairs[:20], 40)


def _swarm(trial: Trial, seconds: float) -> Figures:
    swarm, step, possible = Swarm(trial.rng, 30, speed=20), 0.5, list[bool]()
    mesh = trial.build(Topology(30), swarm.links())
    trial.start()
    trial.settle()
    pairs = trial.random_pairs(20)
    with trial.metered() as figures:
        flows, start = trial.slow_flows(pairs), time.monotonic()
        for tick in range(1, round(seconds / step) + 1):
            swarm.move(step)
            mesh.air.set_links(swarm.links())
            possible += [b in reachable(mesh.air.links, a) for a, b in pairs]
            run_for(start + tick * step - time.monotonic())
    return finish(flows, fmean(possible)) | figures


def mobile(trial: Trial) -> Figures:
    """Twenty slow flows among 30 nodes that move at 20 m/s, for 30 s."""
    return _swarm(trial, 30)


def mobile_long(trial: Trial) -> Figures:
    """Twenty slow flows among 30 nodes that move at 20 m/s, for 180 s."""
    return _swarm(trial, 180)


def _detour(trial: Trial) -> Figures:
    trial.start()
    for seconds in (30, 10):  # the first round is for learning
        flows = [trial.mesh.flow(0, 1, rate=20), trial.mesh.flow(1, 0, rate=20)]
        run_for(seconds)
        figures = finish(flows)
    return figures


def lossy(trial: Trial) -> Figures:
    """A direct link loses half of all frames, beside a clean path of two hops."""
    trial.build(ring(3), {(0, 1): 0.5, (1, 0): 0.5})
    return _detour(trial)


def oneway(trial: Trial) -> Figures:
    """A direct link works one way only, beside a clean path of three hops."""
    trial.build(ring(4), {(1, 0): 1})
    return _detour(trial)


def _megabits(mesh: Mesh, target: int, connections: int, seconds: float) -> float:
    transfers = [mesh.transfer(0, target) for _ in range(connections)]
    run_for(seconds / 4)
    before, start = sum(t.received for t in transfers), time.monotonic()
    run_for(seconds)
    received, elapsed = sum(t.received for t in transfers) - before, time.monotonic() - start
    for transfer in transfers:
        transfer.stop()
    return received * 8e-6 / elapsed


def _against_static(trial: Trial, bits_per_second: int | None) -> Figures:
    routed = trial.build(chain(3))
    trial.start()
    static = trial.enter_context(Mesh(chain(3)))
    for node in static:
        prepare_host(node)
    for a, via, b in ((0, 1, 2), (1, 2, 2), (2, 1, 0), (1, 0, 0)):
        static[a].ip(f"route add {static[b].address} via {static[via].address} dev wlan0 onlink")
    if bits_per_second:
        routed.air.limit_sender(1, bits_per_second)
        static.air.limit_sender(1, bits_per_second)
    trial.settle()
    rounds = [(_megabits(routed, 2, 1, 0.8), _megabits(static, 2, 1, 0.8)) for _ in range(15)]
    return {"megabits": median(ours for ours, _ in rounds),
            "share_of_static": 100 * median(ours / plain for ours, plain in rounds)}


def relay(trial: Trial) -> Figures:
    """TCP through one relay that passes 100 Mb/s, in turns with static routes."""
    return _against_static(trial, 100_000_000)


def relay_cpu(trial: Trial) -> Figures:
    """TCP through one relay as fast as the processor allows, in turns with static routes."""
    return _against_static(trial, None)


def two_paths(trial: Trial) -> Figures:
    """Eight TCP connections have two disjoint paths, whose relays each pass 2 Mb/s."""
    mesh = trial.build(ring(6))
    for n in (1, 2, 4, 5):
        mesh.air.limit_sender(n, 2_000_000)
    trial.start()
    trial.settle()
    flow = mesh.flow(0, 3, rate=5)
    flow.wait(10)
    return {"megabits": _megabits(mesh, 3, 8, 12)}

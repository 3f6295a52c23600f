"""Scenarios with groups. The stream is 50 datagrams of 500 bytes a second."""

import re
import time
from collections.abc import Sequence
from statistics import fmean

from meshlab import Daemon, Mesh, Topology, chain, clique, grid
from meshlab.groups import GroupSender, Member

from .swarm import Swarm
from .trial import Figures, Trial, delivery, reachable, run_for

GROUP, PORT, RATE, SIZE = "239.1.2.3", 9900, 50, 500


def _frames(mesh: Mesh) -> int:
    return mesh.air.sent("overhead").frames + mesh.air.sent("data").frames


def _at_rest(trial: Trial) -> None:
    """The last rounds of a start must not count as the scenario's frames."""
    trial.start()
    trial.settle()
    for _ in range(0 if trial.contender.proactive else 15):
        before = _frames(trial.mesh)
        run_for(2)
        if _frames(trial.mesh) == before:
            return


def _finish(sender: GroupSender, members: Sequence[Member],
            possible: float | None = None) -> Figures:
    sender.stop()
    run_for(1)
    for member in members:
        member.sent = sender.sent
    return delivery(members, possible)


def group(trial: Trial) -> Figures:
    """A stream crosses a 5 x 5 grid to three members in the far corner, and then flows do.

    Links lose 10% a try, and a unicast frame gets four tries.
    """
    topology, corner = grid(5, 5), (19, 23, 24)
    losses = {pair: 0.1 for a, b in topology.edges for pair in ((a, b), (b, a))}
    mesh = trial.build(topology, losses, tries=4)
    _at_rest(trial)
    members = [mesh.member(n, GROUP, PORT) for n in corner]
    before = _frames(mesh)
    sender = mesh.sender(0, GROUP, PORT, rate=RATE, size=SIZE)
    run_for(20)
    figures = _finish(sender, members)
    figures["frames_a_packet"] = (_frames(mesh) - before) / len(sender.sent)

    run_for(5)
    before = _frames(mesh)
    flows = [mesh.flow(0, n, rate=RATE, size=SIZE) for n in corner]
    run_for(20)
    for flow in flows:
        flow.stop()
    return figures | {"frames_by_unicast": (_frames(mesh) - before) / len(flows[0].sent)}


def group_moving(trial: Trial, nodes: int = 30) -> Figures:
    """A stream has five members among {nodes} nodes that move at 10 m/s, for 60 s."""
    swarm, step, possible = Swarm(trial.rng, nodes, speed=10), 0.5, list[bool]()
    mesh = trial.build(Topology(nodes), swarm.links())
    _at_rest(trial)
    source, *targets = trial.rng.sample(range(nodes), min(6, nodes))
    members = [mesh.member(n, GROUP, PORT) for n in targets]
    before, start = _frames(mesh), time.monotonic()
    sender = mesh.sender(source, GROUP, PORT, rate=RATE, size=SIZE)
    for tick in range(1, round(60 / step) + 1):
        swarm.move(step)
        mesh.air.set_links(swarm.links())
        possible += [n in reachable(mesh.air.links, source) for n in targets]
        run_for(start + tick * step - time.monotonic())
    figures = _finish(sender, members, fmean(possible))
    return figures | {"frames_a_packet": (_frames(mesh) - before) / len(sender.sent)}


def group_empty(trial: Trial) -> Figures:
    """A stream without members runs for 30 s on a 5 x 5 grid. A flood takes a frame a node."""
    mesh = trial.build(grid(5, 5))
    _at_rest(trial)
    before = _frames(mesh)
    sender = mesh.sender(trial.rng.randrange(25), GROUP, PORT, rate=RATE, size=SIZE)
    run_for(30)
    sender.stop()
    run_for(5)
    return {"share_of_flooding": 100 * (_frames(mesh) - before) / (25 * len(sender.sent))}


def broadcast(trial: Trial, nodes: int = 30) -> Figures:
    """Twenty rare broadcasts, each from any of {nodes} nodes that are all in range."""
    mesh = trial.build(clique(nodes))
    _at_rest(trial)
    frames, reached = [], []
    for port in range(PORT, PORT + 20):
        source = trial.rng.randrange(nodes)
        members = [mesh.member(n, "255.255.255.255", port) for n in range(nodes) if n != source]
        before = _frames(mesh)
        mesh.sender(source, "255.255.255.255", port, size=trial.rng.choice((20, 100, SIZE))).send()
        run_for(1)
        frames.append(_frames(mesh) - before)
        reached += [bool(member.arrived) for member in members]
        for member in members:
            member.leave()
    return {"delivered": 100 * fmean(reached), "frames_a_packet": fmean(frames),
            "frames_at_most": max(frames)}


def _peers_found(ddsperf: Daemon) -> int:
    return len(set(re.findall(r"participant (\S+): new$", ddsperf.log(), re.MULTILINE)))


def dds(trial: Trial) -> Figures:
    """Ten nodes start Cyclone DDS's ddsperf at once, with up to four hops between two."""
    rungs = [(n, n + 1) for n in range(0, 10, 2)]
    mesh = trial.build(Topology(10, rungs + [(a, b) for a in range(8) for b in range(2, 10)
                                             if b // 2 == a // 2 + 1]))
    _at_rest(trial)
    start = time.monotonic()
    programs = [mesh.spawn(n, "ddsperf", "pub", "10Hz", "sub") for n in range(10)]
    run_for(30, lambda: all(_peers_found(program) == 9 for program in programs))
    elapsed = time.monotonic() - start
    found = 100 * fmean(_peers_found(program) / 9 for program in programs)
    for program in programs:
        program.kill()
    return {"found": found, "discovery_s": elapsed}


def group_relay(trial: Trial) -> Figures:
    """A relay passes on 5 Mb/s of multicast, in datagrams of 500 bytes and then of 1,000."""
    mesh = trial.build(chain(3))
    _at_rest(trial)
    figures: Figures = {}
    for port, size in enumerate((SIZE, 1000), PORT):
        member = mesh.member(2, GROUP, port)
        sender = mesh.sender(0, GROUP, port, rate=5e6 / 8 / size, size=size)
        run_for(2)
        cpu, sent, start = trial.daemons[1].cpu_seconds(), len(sender.sent), time.monotonic()
        run_for(10)
        elapsed = time.monotonic() - start
        figures[f"relay_cpu_{size}"] = 100 * (trial.daemons[1].cpu_seconds() - cpu) / elapsed
        megabits = (len(sender.sent) - sent) * size * 8e-6 / elapsed
        figures["megabits"] = min(figures.get("megabits", megabits), megabits)
        delivered = _finish(sender, [member])["delivered"]
        figures["delivered"] = min(figures.get("delivered", delivered), delivered)
    return figures

"""The guided tour: silence, a first packet, a route, a cut and its repair, and a group."""

import time

from meshlab import Mesh, wait_for

from . import stage
from .stage import DIM, heading, quote, styled

SOURCE, TARGET = 0, 3
QUIET_SECONDS = 2
GROUP, PORT, MEMBERS, DATAGRAMS = "239.1.2.3", 9100, (3, 6), 100


def _show_silence(mesh: Mesh) -> None:
    def silent() -> bool:
        before = mesh.air.sent("overhead")
        time.sleep(QUIET_SECONDS)
        return mesh.air.sent("overhead") == before

    heading("With no traffic, the mesh falls silent")
    wait_for(silent, "the mesh to fall silent")
    print(f"After saying hello, the nodes sent no frame at all for {QUIET_SECONDS} s.")


def _show_ping(mesh: Mesh) -> None:
    heading(f"Pinging n{TARGET} from n{SOURCE}: the first packet waits while its route is found")
    command = f"ping -c 3 {mesh[TARGET].address}"
    quote(styled(f"n{SOURCE}# {command}", DIM))
    output = mesh[SOURCE].attempt(*command.split(), "-n", "-i", 0.3).stdout
    quote("\n".join(line for line in output.splitlines() if "icmp_seq" in line or "loss" in line))
    if " 3 received" not in output:
        raise RuntimeError("a ping went unanswered")


def _show_trailctl(mesh: Mesh, command: str) -> None:
    """Each of the tour's commands has something to say of the target."""
    quote(styled(f"n{SOURCE}# trailctl {command}", DIM))
    shown = mesh[SOURCE].traild.trailctl(*command.split())
    if mesh[TARGET].address not in shown.stdout:
        raise RuntimeError(f"trailctl {command} does not show n{TARGET}: {shown.stderr}")
    quote(shown.stdout)


def _show_route(mesh: Mesh, path: list[int]) -> None:
    stage.draw(mesh, path)
    _show_trailctl(mesh, "show routes")


def _show_group(mesh: Mesh) -> None:
    members = [mesh.member(n, GROUP, PORT) for n in MEMBERS]
    heading(f"Programs on {' and '.join(member.node.name for member in members)} join {GROUP}, "
            f"and one on n{SOURCE} sends to it with a TTL of 1")
    sender = mesh.sender(SOURCE, GROUP, PORT, rate=stage.RATE)
    wait_for(lambda: all(max(member.arrived.copy(), default=0) >= DATAGRAMS for member in members),
             "the group's datagrams", 10)
    _show_trailctl(mesh, "show groups")
    sender.stop()
    for member in members:
        got = sum(number in member.arrived for number in range(DATAGRAMS))
        print(f"{member.node} got {got} of the first {DATAGRAMS} datagrams, "
              f"and {member.duplicates} twice.")


def tour(mesh: Mesh) -> None:
    _show_silence(mesh)
    _show_ping(mesh)

    flow = mesh.flow(SOURCE, TARGET, stage.RATE)
    flow.wait(stage.RATE)
    path = stage.path_of(mesh, flow)
    heading(f"The route, now under {stage.RATE} packets a second")
    _show_route(mesh, path)

    a, b = path[1:3]
    heading(f"Cutting the link between n{a} and n{b}; neither is told")
    stage.cut_under(mesh, flow, a, b)

    heading("The new route")
    _show_route(mesh, stage.path_of(mesh, flow))
    flow.stop()

    _show_group(mesh)

    heading("A node can be found by its host name, with no DNS")
    _show_trailctl(mesh, f"discover n{TARGET}")

"""The guided tour: silence, a first packet, a route, a cut and its repair."""

import time

from meshlab import Mesh, wait_for

from . import stage
from .stage import DIM, heading, quote, styled

SOURCE, TARGET = 0, 3
QUIET_SECONDS = 2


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


def _show_route(mesh: Mesh, path: list[int]) -> None:
    stage.draw(mesh, path)
    quote(styled(f"n{SOURCE}# trailctl show routes", DIM))
    shown = mesh[SOURCE].traild.trailctl("show", "routes")
    if mesh[TARGET].address not in shown.stdout:
        raise RuntimeError(f"trailctl shows no route to n{TARGET}: {shown.stderr}")
    quote(shown.stdout)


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

"""The daemons that are compared. Each peer gets the host set-up that its manual asks for."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from meshlab import Daemon, Mesh, Node, engines

UNPACKED = Path(__file__).resolve().parents[2] / "build/tools"
PROACTIVE_ENGINES = ("best", "pdmr")

BIRD_CONFIG = """
router id {address};
protocol device {{}}
protocol direct {{ ipv4; interface "wlan0"; }}
protocol kernel {{ ipv4 {{ export where source = RTS_BABEL; }}; }}
protocol babel {{ interface "wlan0" {{ type wireless; }}; ipv4 {{ export all; }}; }}
"""


def prepare_host(node: Node) -> None:
    """What traild does by itself."""
    node.run("ip", "address", "replace", f"{node.address}/32", "dev", "wlan0")
    node.sysctl("ipv4/ip_forward", 1)
    for interface in ("all", "wlan0"):
        node.sysctl(f"ipv4/conf/{interface}/send_redirects", 0)
        node.sysctl(f"ipv4/conf/{interface}/rp_filter", 0)


@dataclass(frozen=True)
class Contender:
    program: str
    variant: str  # traild's engine, or babeld's seconds between hellos

    @classmethod
    def named(cls, name: str) -> "Contender":
        program, _, variant = name.partition(":")
        if program == "traild" and variant in ("", *engines()):
            return cls(program, variant or engines()[0])
        if program == "babeld" and (not variant or variant.replace(".", "", 1).isdecimal()):
            return cls(program, variant)
        if name == "bird":
            return cls(program, "")
        raise ValueError(f"no daemon {name!r}: there are traild[:{'|'.join(engines())}], "
                         "babeld[:SECONDS] and bird")

    def __str__(self) -> str:
        return f"{self.program}:{self.variant}" if self.variant else self.program

    @property
    def proactive(self) -> bool:
        return self.program != "traild" or self.variant in PROACTIVE_ENGINES

    def prepare(self, node: Node) -> None:
        if self.program != "traild":
            prepare_host(node)

    def start(self, mesh: Mesh, node: Node) -> Daemon:
        if self.program == "traild":
            mesh.start(node.index, engine=self.variant, wait=False)
            return node.traild
        peer = shutil.which(self.program) or UNPACKED / self.program
        if self.program == "babeld":
            return mesh.spawn(node.index, peer, "-c", "/dev/null", "-I", "", "-w",
                              "-S", node.directory / "state", "-h", self.variant or 4,
                              "-C", "redistribute local ip 10.77.0.0/16 allow",
                              "-C", "redistribute local deny", "wlan0")
        config = node.directory / "bird.conf"
        config.write_text(BIRD_CONFIG.format(address=node.address))
        return mesh.spawn(node.index, peer, "-f", "-c", config, "-s", node.directory / "socket")

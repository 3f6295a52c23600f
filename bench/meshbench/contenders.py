"""The daemons that are compared. Each peer gets the host set-up that its manual asks for."""

import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from meshlab import Daemon, Mesh, Node, engines, program

UNPACKED = Path(__file__).resolve().parents[2] / "build/tools"
PROACTIVE_ENGINES = ("best", "pdmr")
FAST_BABELD = "babeld:0.1"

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
    settings: tuple[str, ...] = ()  # traild's, each as GROUP.NAME=VALUE

    @classmethod
    def named(cls, spec: str) -> "Contender":
        name, *settings = spec.split(",")
        program, _, variant = name.partition(":")
        if program == "traild" and variant in ("", *engines()):
            return cls(program, variant or engines()[0], tuple(sorted(settings)))
        if settings and program != "traild":
            raise ValueError(f"{spec}: only traild takes settings")
        if program == "babeld" and (not variant or variant.replace(".", "", 1).isdecimal()):
            return cls(program, variant)
        if name == "bird":
            return cls(program, "")
        raise ValueError(f"no daemon {name!r}: there are traild[:{'|'.join(engines())}], "
                         "babeld[:SECONDS] and bird")

    def __str__(self) -> str:
        name = f"{self.program}:{self.variant}" if self.variant else self.program
        return ",".join([name, *self.settings])

    @property
    def title(self) -> str:
        """As the manual calls it."""
        titles = {f"traild:{engines()[0]}": "traild", FAST_BABELD: "Fast babeld", "bird": "BIRD"}
        name, *settings = str(self).split(",")
        return ", ".join([titles.get(name, name), *settings])

    def config(self) -> str:
        groups: dict[str, str] = {}
        for setting in self.settings:
            if not (match := re.fullmatch(r"(\w+)\.(\w+=[\w.-]+)", setting)):
                raise ValueError(f"{setting!r} is not a setting such as core.salvage=false")
            groups[match[1]] = groups.get(match[1], "") + f"{match[2]}; "
        return "".join(f"{group} = {{ {body}}};\n" for group, body in groups.items())

    def check_settings(self) -> None:
        """Lets traild refuse them now, and not in every run."""
        if not self.settings:
            return
        with tempfile.NamedTemporaryFile("w", buffering=1) as file:
            file.write(self.config())
            done = subprocess.run([program("traild"), "--check", "-c", file.name, "--no-auth",
                                   "-e", self.variant, "-a", "10.77.0.1/16", "wlan0"],
                                  capture_output=True, text=True)
        if done.returncode != 0:
            cause = re.sub(rf".*{re.escape(file.name)}[:\d]* ", "", done.stderr.strip())
            raise ValueError(f"{self}: {cause}")

    @property
    def proactive(self) -> bool:
        return self.program != "traild" or self.variant in PROACTIVE_ENGINES

    def prepare(self, node: Node) -> None:
        if self.program != "traild":
            prepare_host(node)

    def start(self, mesh: Mesh, node: Node) -> Daemon:
        if self.program == "traild":
            mesh.start(node.index, engine=self.variant, config=self.config(), wait=False)
            return node.traild
        peer = shutil.which(self.program) or UNPACKED / self.program
        if self.program == "babeld":
            # Quick hellos would shorten the update interval too, which costs bytes for no gain.
            return mesh.spawn(node.index, peer, "-c", "/dev/null", "-I", "", "-w",
                              "-S", node.directory / "state", "-h", self.variant or 4,
                              "-C", "default update-interval 16",
                              "-C", "redistribute local ip 10.77.0.0/16 allow",
                              "-C", "redistribute local deny", "wlan0")
        config = node.directory / "bird.conf"
        config.write_text(BIRD_CONFIG.format(address=node.address))
        return mesh.spawn(node.index, peer, "-f", "-c", config, "-s", node.directory / "socket")

"""One box of the mesh."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .frames import Frame, packet_socket
from .isolation import Namespace

if TYPE_CHECKING:
    from .daemon import Traild


def nth_address(index: int) -> str:
    return f"10.77.{index // 250}.{index % 250 + 1}"


class Node(Namespace):
    """Node 0 is 10.77.0.1, and so on. It has no address until a daemon or a test gives it one."""

    traild: "Traild"  # the latest that was started here

    def __init__(self, index: int, parent: Path) -> None:
        super().__init__(f"n{index}")
        self.index = index
        self.address = nth_address(index)
        self.address6 = f"fd77::a4d:{index // 250 << 8 | index % 250 + 1:x}"
        self.directory = parent / self.name
        self.directory.mkdir()
        self.sysctl("ipv4/ip_forward", 0)  # it is inherited from the machine
        self.sysctl("ipv6/conf/default/accept_dad", 0)
        self.sysctl("ipv6/conf/default/router_solicitations", 0)
        self.run("ip", "link", "set", "lo", "up")

    def ip(self, words: str) -> Any:
        """Run ip(8), and return what it prints as parsed JSON."""
        return json.loads(self.run("ip", "-json", *words.split()).strip() or "[]")

    def route(self, target: "Node | str") -> dict[str, Any] | None:
        """The kernel's route for exactly that address or prefix, in the main table."""
        address = address_of(target)
        found = self.ip(f"{'-6' if ':' in address else '-4'} route show exact {address}")
        return found[0] if found else None

    def ping(self, target: "Node | str", *options: object, timeout: float = 10) -> bool:
        """Whether one single echo request gets its reply."""
        argv = ["ping", "-n", "-c", 1, "-W", timeout, *options, address_of(target)]
        return self.attempt(*argv).returncode == 0

    def inject(self, frames: Iterable[Frame], interface: str = "wlan0") -> None:
        """Send frames as they are, to whoever hears this node."""
        with packet_socket(self, interface) as sock:
            for frame in frames:
                sock.send(frame.data)

    def host_state(self) -> dict[str, object]:
        """All that a routing daemon might change, in a form that two moments can be compared in."""
        commands = ["ip -brief link", "ip -brief address", "ip -4 route show table all",
                    "ip -6 route show table all", "ip -4 rule", "ip -6 rule", "ip nexthop",
                    "ip neighbor show nud permanent", "tc qdisc", "nft list ruleset"]
        state: dict[str, object] = {c: sorted(self.run(*c.split()).splitlines()) for c in commands}
        with self.inside():
            for path in Path("/proc/sys/net").glob("ipv[46]/**/*"):
                if path.is_file() and not re.search("secret|flush|_key", path.name):
                    state[str(path)] = path.read_text()
        return state


def address_of(target: Node | str) -> str:
    return target if isinstance(target, str) else target.address

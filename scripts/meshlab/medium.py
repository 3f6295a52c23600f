"""A radio channel: a bridge on which nftables decides who hears whom.

A cut is silent, as on the air: no carrier is lost, and no driver reports anything.
"""

import contextlib
import ctypes
import fcntl
import json
import random
import socket
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from .background import Background
from .frames import CONTROL_PORT, Capture, Frame, packet_socket
from .isolation import Namespace
from .node import Node
from .topology import Pair

SIOCETHTOOL = 0x8946
ETHTOOL_STXCSUM = 0x17

DATA = ("udp dport 9000-9999", "meta l4proto tcp", "icmp type { echo-request, echo-reply }",
        "ip6 saddr != fe80::/10 icmpv6 type { echo-request, echo-reply }")  # traild pings neighbors
MULTICAST = "ether daddr & 01:00:00:00:00:00 == 01:00:00:00:00:00"
RULES = f"""
table bridge air {{
    map links {{ type ifname . ifname : verdict; }}
    set used {{ type ifname . ifname; flags dynamic; }}
    set delayed {{ type ifname; }}
    counter data {{}}
    counter overhead {{}}
    counter control {{}}
    chain count {{
        type filter hook prerouting priority 0;
        {"; ".join(f"{match} counter name data accept" for match in DATA)}
        counter name overhead
        udp dport {CONTROL_PORT} counter name control iifname @delayed drop
    }}
    chain capacity {{ type filter hook prerouting priority 1; }}
    chain hear {{
        type filter hook forward priority 0; policy drop;
        iifname . oifname vmap @links
    }}
    chain deliver {{
        {"; ".join(f"{match} update @used {{ iifname . oifname counter }}" for match in DATA)}
        accept
    }}
}}
"""


class Count(NamedTuple):
    frames: int
    bytes: int


def _disable_offload(node: Node, interface: str) -> None:
    """Make frames look as on the air: no larger than the MTU, and with their checksums."""
    request = ctypes.create_string_buffer(struct.pack("II", ETHTOOL_STXCSUM, 0))
    with node.inside(), socket.socket(type=socket.SOCK_DGRAM) as sock:
        fcntl.ioctl(sock, SIOCETHTOOL,
                    struct.pack("16sP16x", interface.encode(), ctypes.addressof(request)))


class Medium:
    """Each member has one interface here. Like Wi-Fi, it can give a unicast frame several tries."""

    def __init__(self, background: Background, number: int, interface: str, tries: int) -> None:
        self.interface = interface
        self.links: dict[Pair, float] = {}  # from a sender to a hearer: the share that is lost
        self._background = background
        self._number = number
        self._tries = tries
        self._members: dict[int, Node] = {}
        self._loss_chains: set[int] = set()
        self._relays: dict[int, Capture] = {}
        self._delays: dict[int, float] = {}
        self._air = Namespace(f"air{number}")
        self._air.sysctl("ipv6/conf/default/disable_ipv6", 1)
        for family in ("ip", "ip6", "arp"):
            with contextlib.suppress(FileNotFoundError):
                self._air.sysctl(f"bridge/bridge-nf-call-{family}tables", 0)
        self._air.run(*"ip link add air up type bridge mcast_snooping 0".split())
        self._nft(RULES)

    def close(self) -> None:
        self._air.close()

    def _nft(self, script: str) -> None:
        self._air.run("nft", "-f", "-", stdin=script)

    def _list(self, kind: str, name: str) -> Any:
        listing = self._air.run("nft", "-j", "list", kind, "bridge", "air", name)
        return json.loads(listing)["nftables"][1][kind]

    def mac(self, n: int) -> str:
        return bytes([2, 0x77, self._number, 0, *divmod(n + 1, 256)]).hex(":")

    def alias(self, n: int) -> str:
        """The gateway by which traild's IPv4 routes name the node."""
        return socket.inet_ntoa(bytes([240]) + bytes.fromhex(self.mac(n).replace(":", ""))[3:])

    def link_local(self, n: int) -> str:
        raw = bytes.fromhex(self.mac(n).replace(":", ""))
        suffix = bytes([raw[0] ^ 2]) + raw[1:3] + b"\xff\xfe" + raw[3:]
        return socket.inet_ntop(socket.AF_INET6, b"\xfe\x80" + bytes(6) + suffix)

    def plug(self, node: Node) -> None:
        """Give the node its interface, which is up and has only a link-local address."""
        port, mac = f"p{node.index}", self.mac(node.index)
        self._members[node.index] = node
        self._air.run("ip", "-batch", "-", stdin=(
            f"link add {port} master air up type veth "
            f"peer name {self.interface} address {mac} netns {node.path}\n"
            f"link set {port} type bridge_slave learning off\n"))
        # The bridge learns nothing, so a frame with a borrowed address diverts no others.
        self._air.run("bridge", "fdb", "add", mac, "dev", port, "master", "static")
        _disable_offload(node, self.interface)
        node.run("ip", "link", "set", self.interface, "up")

    def unplug(self, node: Node) -> None:
        """Delete the node's interface."""
        self._air.run("ip", "link", "del", f"p{node.index}")
        del self._members[node.index]

    def set_links(self, links: Mapping[Pair, float]) -> None:
        """Replace all links in one step. Each is one direction, with its loss from 0 to 1."""
        self.links = dict(links)
        percents = {pair: round(loss * 100) for pair, loss in links.items() if loss < 0.995}
        script = [self._loss_chain(p) for p in set(percents.values()) - self._loss_chains]
        self._loss_chains.update(percents.values())
        script.append("flush map bridge air links")
        if percents:
            elements = ", ".join(f"p{a} . p{b} : goto loss{p}" for (a, b), p in percents.items())
            script.append(f"add element bridge air links {{ {elements} }}")
        self._nft("\n".join(script) + "\n")

    def _loss_chain(self, percent: int) -> str:
        unicast = round((percent / 100) ** self._tries * 10000)
        rules = [f"{MULTICAST} numgen random mod 100 < {percent} drop",
                 f"{MULTICAST} goto deliver",
                 f"numgen random mod 10000 < {unicast} drop"] if percent else []
        body = "; ".join([*rules, "goto deliver"])
        return f"table bridge air {{ chain loss{percent} {{ {body}; }}; }}"

    def link(self, a: int, b: int, loss: float = 0.0, one_way: bool = False) -> None:
        """Make, restore or change a link. If it is one way, b hears a and a does not hear b."""
        self.set_links(self.links | {(a, b): loss, (b, a): 1.0 if one_way else loss})

    def cut(self, a: int, b: int) -> None:
        self.set_links({pair: loss for pair, loss in self.links.items() if set(pair) != {a, b}})

    def limit_sender(self, n: int, bits_per_second: int, queue_seconds: float = 0.1) -> None:
        """Put a token bucket with a plain queue on the node's own interface."""
        self._members[n].run("tc", "qdisc", "replace", "dev", self.interface, "root", "tbf",
                             "rate", bits_per_second, "burst", 4000,
                             "latency", f"{queue_seconds * 1000:.0f}ms")

    def limit_links(self, bits_per_second: int, queue_seconds: float = 0.1) -> None:
        """Give each direction of each present link that rate, and a queue that no node can see."""
        queue = round(bits_per_second / 8 * queue_seconds)
        script = [f"qdisc add dev p{n} root handle 1: htb" for n in self._members]
        for a, b in self.links:
            port, band = f"dev p{b}", f"1:{a + 1:x}"
            script += [f"class add {port} parent 1: classid {band} htb rate {bits_per_second} "
                       "quantum 1514",
                       f"qdisc add {port} parent {band} bfifo limit {queue}",
                       f"filter add {port} parent 1: protocol all prio 1 u32 "
                       f"match ether src {self.mac(a)} classid {band}"]
        self._air.run("tc", "-batch", "-", stdin="\n".join(script) + "\n")

    def limit_channel(self, bits_per_second: int) -> None:
        """Let all senders share one rate. What exceeds it, after a burst, is lost."""
        rate = bits_per_second // 8
        self._nft("flush chain bridge air capacity\n"
                  f"add rule bridge air capacity limit rate over {rate} bytes/second drop\n")

    def delay_control(self, n: int, seconds: float) -> None:
        """Let the node's control packets arrive that much later. Zero ends it."""
        self._delays[n] = seconds
        if not seconds and (relay := self._relays.pop(n, None)):
            self._nft(f"delete element bridge air delayed {{ p{n} }}\n")
            relay.stop()
        if not seconds or n in self._relays:
            return
        sender = packet_socket(self._air, "air")
        self._background.adopt(sender)

        def deliver(frame: Frame) -> None:
            tries = 1 if frame.is_multicast else self._tries
            for (a, b), loss in self.links.items():
                meant = frame.is_multicast or frame.target_mac == self.mac(b)
                if a == n and meant and random.random() >= loss ** tries:
                    with contextlib.suppress(OSError):  # unplugged
                        sender.sendto(frame.data, (f"p{b}", 0))

        def hold(frame: Frame) -> None:
            if frame.is_control and not frame.outgoing:
                self._background.loop.call_later(self._delays[n], deliver, frame)

        self._relays[n] = Capture(self._background, self._air, f"p{n}", hold)
        self._nft(f"add element bridge air delayed {{ p{n} }}\n")

    def sent(self, kind: str) -> Count:
        """So far, of "data", "control", or "overhead": all but data, ARP and ND included."""
        counter = self._list("counter", kind)
        return Count(counter["packets"], counter["bytes"])

    def carried(self) -> dict[Pair, int]:
        """The data frames that each link has delivered in each direction, since forget_carried."""
        elements = [e["elem"] for e in self._list("set", "used").get("elem", [])]
        ends = (e["val"]["concat"] for e in elements)
        return {(int(a[1:]), int(b[1:])): e["counter"]["packets"]
                for (a, b), e in zip(ends, elements)}

    def forget_carried(self) -> None:
        self._nft("flush set bridge air used\n")

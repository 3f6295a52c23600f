"""Ordinary programs that join groups and send to them."""

import contextlib
import ipaddress
import socket
import struct
import time

from .background import Background
from .node import Node
from .traffic import Tally, enlarge_buffers, socket_on


def _interface_index(node: Node, interface: str | None) -> int:
    with node.inside():
        return socket.if_nametoindex(interface) if interface else 0


class Member(Tally):
    """Listens to a group or a broadcast address. Without an interface, the kernel picks one."""

    def __init__(self, background: Background, node: Node, group: str, port: int,
                 interface: str | None = None) -> None:
        super().__init__()
        self.node = node
        self.sources: set[str] = set()
        self.sizes: dict[int, int] = {}  # by the packet's number
        self._background = background
        self._socket = socket_on(node, group, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        enlarge_buffers(self._socket)
        self._socket.bind(("", port))
        address, index = ipaddress.ip_address(group), _interface_index(node, interface)
        if address.version == 6:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                                    struct.pack("16sI", address.packed, index))
        elif address.is_multicast:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                                    struct.pack("4s4xi", address.packed, index))
        background.adopt(self._socket, self._receive)

    def _receive(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                data, sender = self._socket.recvfrom(65536)
                number = int.from_bytes(data[:4], "big")
                self.sources.add(sender[0])
                self.sizes[number] = len(data)
                self.note_arrival(number)

    def leave(self) -> None:
        self._background.release(self._socket)


class GroupSender:
    """Sends numbered datagrams with the default TTL of 1: at a rate, or at each send()."""

    def __init__(self, background: Background, node: Node, group: str, port: int,
                 interface: str | None = None, rate: float = 0, size: int = 500) -> None:
        self.sent: list[float] = []
        self.group, self.port, self.size = group, port, size
        self._background, self._rate = background, rate
        self.socket = socket_on(node, group, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        enlarge_buffers(self.socket)
        index = _interface_index(node, interface)
        if ":" in group:
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
        elif ipaddress.ip_address(group).is_multicast:
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF,
                                   struct.pack("8xi", index))
        elif interface:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        background.adopt(self.socket)
        if rate:
            background.call(lambda: self._repeat(time.monotonic()))

    def send(self, size: int | None = None) -> int:
        """Returns the datagram's number."""
        number = len(self.sent)
        self.sent.append(time.monotonic())
        self.socket.sendto(struct.pack("!I", number).ljust(size or self.size, b"."),
                           (self.group, self.port))
        return number

    def _repeat(self, due: float) -> None:
        if not self._rate:
            return
        due = max(due, time.monotonic() - 0.02)  # the loop's timers are good to a millisecond
        while due <= time.monotonic():
            with contextlib.suppress(OSError):  # without a route the packet counts as lost
                self.send()
            due += 1 / self._rate
        self._background.loop.call_at(due, self._repeat, due)

    def stop(self) -> None:
        self._background.call(lambda: setattr(self, "_rate", 0))

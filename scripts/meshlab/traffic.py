"""Applications on the nodes: numbered UDP packets at a steady rate, and TCP transfers."""

import contextlib
import functools
import hashlib
import math
import os
import socket
import struct
import sys
import threading
import time
from collections.abc import Sequence

from .background import Background
from .node import Node, nth_address
from .wait import wait_for

IP_RECVTTL = 12
SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33
FIRST_TTL = 64


def socket_on(node: Node, address: str, kind: socket.SocketKind) -> socket.socket:
    with node.inside():
        return socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)


def enlarge_buffers(sock: socket.socket) -> None:
    for forced, plain in (SO_SNDBUFFORCE, socket.SO_SNDBUF), (SO_RCVBUFFORCE, socket.SO_RCVBUF):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, 4 << 20)
        except PermissionError:  # in a user namespace
            sock.setsockopt(socket.SOL_SOCKET, plain, 4 << 20)


class Tally:
    """When a flow's numbered packets left and arrived, by time.monotonic()."""

    def __init__(self) -> None:
        self.sent: list[float] = []
        self.arrived: dict[int, float] = {}  # by the packet's number, in the order of arrival
        self.duplicates = 0

    def note_arrival(self, number: int) -> None:
        self.duplicates += number in self.arrived
        self.arrived.setdefault(number, time.monotonic())

    def delays(self) -> list[float]:
        return [at - self.sent[number] for number, at in list(self.arrived.items())]

    def lost(self, first: int = 0, end: int | None = None) -> list[int]:
        """The packets in that range of numbers that have not arrived, or not yet."""
        return [n for n in range(len(self.sent))[first:end] if n not in self.arrived]

    def delivery(self, first: int = 0, end: int | None = None) -> float:
        numbers = range(len(self.sent))[first:end]
        return sum(n in self.arrived for n in numbers) / len(numbers)

    def longest_gap(self, since: float) -> float:
        """The longest time without an arrival, from then until now."""
        marks = [since, *(t for t in list(self.arrived.values()) if t > since), time.monotonic()]
        return max(b - a for a, b in zip(marks, marks[1:]))


class Flow(Tally):
    """Runs from its making until stop()."""

    def __init__(self, background: Background, source: Node, target: Node, address: str,
                 port: int, rate: float, size: int, dscp: int = 0) -> None:
        super().__init__()
        self.source, self.target, self.rate = source, target, rate
        self.hops = 0  # of the latest packet to arrive
        self._background, self._to, self._size = background, (address, port), size
        self._running = True
        self.sender = socket_on(source, address, socket.SOCK_DGRAM)
        self._receiver = socket_on(target, address, socket.SOCK_DGRAM)
        self._receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        if ":" in address:
            self._receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
            self.sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
        else:
            self._receiver.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
            self.sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        self._receiver.bind(("", port))
        background.adopt(self.sender)
        background.adopt(self._receiver, self._receive)
        background.call(lambda: self._send(time.monotonic()))

    def __repr__(self) -> str:
        return f"flow {self.source} to {self.target}"

    def _send(self, due: float) -> None:
        if not self._running:
            return
        payload = struct.pack("!I", len(self.sent)).ljust(self._size, b".")
        self.sent.append(time.monotonic())
        with contextlib.suppress(OSError):  # without a route the packet counts as lost
            self.sender.sendto(payload, self._to)
        due = max(due + 1 / self.rate, time.monotonic())
        self._background.loop.call_at(due, self._send, due)

    def _receive(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                data, [(_, _, ttl)], _, _ = self._receiver.recvmsg(4, socket.CMSG_SPACE(4))
                self.hops = FIRST_TTL + 1 - int.from_bytes(ttl, sys.byteorder)
                self.note_arrival(int.from_bytes(data, "big"))

    def stop(self) -> None:
        """Stop sending. Packets on their way still count."""
        self._background.call(lambda: setattr(self, "_running", False))

    def close(self) -> None:
        self.stop()
        self._background.release(self.sender)
        self._background.release(self._receiver)

    def wait(self, packets: int = 1, timeout: float = 30) -> None:
        """Wait until that many of the packets that are sent from now on have arrived."""
        first = len(self.sent)
        wait_for(lambda: len(self.sent) - first - len(self.lost(first)) >= packets,
                 f"{packets} more packets of {self}", timeout + packets / self.rate)


class Crowd:
    """Any number of IPv4 flows, which share one socket on each node and so cost little to start."""

    HEADER = struct.Struct("!II?")  # the flow, the packet's number, and whether to answer it

    def __init__(self, background: Background, nodes: Sequence[Node], port: int) -> None:
        self._background, self._port = background, port
        self._tallies: list[Tally] = []
        self._running = True
        self._sockets = [socket_on(node, node.address, socket.SOCK_DGRAM) for node in nodes]
        for sock in self._sockets:
            enlarge_buffers(sock)
            sock.bind(("", port))
            background.adopt(sock, functools.partial(self._receive, sock))

    def add(self, source: int, target: int, *, after: float = 0, rate: float = 1, size: int = 64,
            count: float = math.inf, echo: bool = False) -> Tally:
        """A target past the last node is nobody's address. With echo, its answers are tallied."""
        flow, tally, loop = len(self._tallies), Tally(), self._background.loop
        self._tallies.append(tally)

        def send(due: float) -> None:
            if not self._running:
                return
            payload = self.HEADER.pack(flow, len(tally.sent), echo).ljust(size, b".")
            tally.sent.append(time.monotonic())
            with contextlib.suppress(OSError):  # without a route the packet counts as lost
                self._sockets[source].sendto(payload, (nth_address(target), self._port))
            if len(tally.sent) < count:
                due = max(due + 1 / rate, time.monotonic())
                loop.call_at(due, send, due)

        first = time.monotonic() + after
        loop.call_soon_threadsafe(loop.call_at, first, send, first)
        return tally

    def _receive(self, sock: socket.socket) -> None:
        with contextlib.suppress(OSError):  # drained, or there is no route for an answer
            while True:
                data, sender = sock.recvfrom(self.HEADER.size)
                flow, number, echo = self.HEADER.unpack(data)
                if echo:
                    sock.sendto(self.HEADER.pack(flow, number, False), sender)
                else:
                    self._tallies[flow].note_arrival(number)

    def stop(self) -> None:
        """Stop sending. Packets on their way still count."""
        self._background.call(lambda: setattr(self, "_running", False))


class Transfer:
    """A TCP connection that sends as fast as it can: so many bytes, or until stop()."""

    def __init__(self, source: Node, target: Node, address: str, size: int | None) -> None:
        self.received = 0
        self._left = sys.maxsize if size is None else size
        self._running = True
        self._errors: list[OSError] = []
        self._sent_hash, self._received_hash = hashlib.sha256(), hashlib.sha256()
        listener = socket_on(target, address, socket.SOCK_STREAM)
        listener.listen()
        client = socket_on(source, address, socket.SOCK_STREAM)
        to = address, listener.getsockname()[1]
        self._threads = [threading.Thread(target=self._receive, args=[listener], daemon=True),
                         threading.Thread(target=self._send, args=[client, to], daemon=True)]
        for thread in self._threads:
            thread.start()

    def _send(self, sock: socket.socket, to: tuple[str, int]) -> None:
        block = os.urandom(16384)
        try:
            with sock:
                sock.connect(to)
                while self._running and self._left:
                    part = block[:self._left]
                    sock.sendall(part)
                    self._sent_hash.update(part)
                    self._left -= len(part)
        except OSError as error:
            self._errors.append(error)

    def _receive(self, listener: socket.socket) -> None:
        try:
            with listener, listener.accept()[0] as sock:
                while data := sock.recv(65536):
                    self._received_hash.update(data)
                    self.received += len(data)
        except OSError as error:
            self._errors.append(error)

    def finish(self, timeout: float = 60) -> int:
        """Wait for the end, check that all came through intact, and return how many bytes."""
        wait_for(lambda: self._errors or not any(t.is_alive() for t in self._threads),
                 "the end of a TCP transfer", timeout)
        if self._errors:
            raise self._errors[0]
        if self._sent_hash.digest() != self._received_hash.digest():
            raise AssertionError("a TCP transfer delivered other bytes than were sent")
        return self.received

    def stop(self) -> int:
        self._running = False
        return self.finish()

"""Ethernet frames: watching them, taking them apart, and making altered copies."""

import contextlib
import socket
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass

from .background import Background
from .isolation import Namespace

CONTROL_PORT = 8724
ETH_P_ALL = 3
ETH_P_IPV6 = b"\x86\xdd"
IP_START = 14
UDP_START = IP_START + 40


def _checksum(data: bytes) -> int:
    # Modulo 0xffff, a number equals the sum of its 16-bit digits.
    return 0xffff - int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff


@dataclass(frozen=True)
class Frame:
    data: bytes
    time: float = 0.0
    outgoing: bool = False

    @property
    def source_mac(self) -> str:
        return self.data[6:12].hex(":")

    @property
    def target_mac(self) -> str:
        return self.data[:6].hex(":")

    @property
    def is_multicast(self) -> bool:
        return bool(self.data[0] & 1)

    @property
    def is_control(self) -> bool:
        return (self.data[12:IP_START] == ETH_P_IPV6
                and self.data[IP_START + 6] == socket.IPPROTO_UDP
                and self.data[UDP_START + 2:UDP_START + 4] == CONTROL_PORT.to_bytes(2, "big"))

    @property
    def payload(self) -> bytes:
        """Of a control frame: what the daemon reads."""
        return self.data[UDP_START + 8:]

    def with_payload(self, payload: bytes) -> "Frame":
        """A control frame with the same addresses, and right lengths and checksum."""
        length = struct.pack("!H", 8 + len(payload))
        addresses, ports = self.data[IP_START + 8:UDP_START], self.data[UDP_START:UDP_START + 4]
        pseudo_header = addresses + length + bytes([0, socket.IPPROTO_UDP])
        checksum = struct.pack("!H", _checksum(pseudo_header + ports + length + payload))
        return Frame(self.data[:IP_START + 4] + length + self.data[IP_START + 6:UDP_START]
                     + ports + length + checksum + payload)


def packet_socket(where: Namespace, interface: str, receive: bool = False) -> socket.socket:
    with where.inside():
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.bind((interface, ETH_P_ALL if receive else 0))
    return sock


class Capture:
    """Collects the frames that an interface sends and hears, or hands each to a function."""

    def __init__(self, background: Background, where: Namespace, interface: str,
                 handler: Callable[[Frame], None] | None = None) -> None:
        self.frames: list[Frame] = []
        self._handle = handler or self.frames.append
        self._background = background
        self._socket = packet_socket(where, interface, receive=True)
        background.adopt(self._socket, self._read)

    def _read(self) -> None:
        with contextlib.suppress(OSError):  # drained, or the interface went down
            while True:
                data, (_, _, kind, *_) = self._socket.recvfrom(65536)
                self._handle(Frame(data, time.monotonic(), kind == socket.PACKET_OUTGOING))

    def control(self, outgoing: bool) -> list[Frame]:
        return [f for f in self.frames if f.is_control and f.outgoing == outgoing]

    def stop(self) -> None:
        self._background.call(self._read)
        self._background.release(self._socket)

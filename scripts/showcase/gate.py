"""The one way into the demo's mesh: a port on this machine's loopback, for a browser."""

import contextlib
import socket
import threading

from meshlab import Node

PORT = 8724


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


class Gate:
    """Make it before isolate(): its socket stays outside. It is closed until lead_to()."""

    def __init__(self) -> None:
        self._listener = socket.socket()
        self._node: Node | None = None

    def lead_to(self, node: Node) -> str:
        """Pass connections on to the node's own loopback from now on, and give the URL."""
        if not self._node:
            self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                self._listener.bind(("127.0.0.1", PORT))
            except OSError:
                self._listener.bind(("127.0.0.1", 0))
            self._listener.listen()
            threading.Thread(target=self._accept, daemon=True).start()
        self._node = node
        return f"http://127.0.0.1:{self._listener.getsockname()[1]}/"

    def _accept(self) -> None:
        while True:
            with contextlib.suppress(ConnectionError):
                outer, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=(outer,), daemon=True).start()

    def _relay(self, outer: socket.socket) -> None:
        assert self._node
        with outer, contextlib.suppress(OSError):
            with self._node.inside():
                inner = socket.create_connection(("127.0.0.1", PORT))
            with inner:
                threading.Thread(target=_copy, args=(outer, inner), daemon=True).start()
                _copy(inner, outer)

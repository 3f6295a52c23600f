"""One thread that moves packets while the main thread runs commands and waits."""

import asyncio
import contextlib
import os
import socket
import threading
from collections.abc import Callable


class Background:
    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self.errors: list[str] = []
        self._sockets: set[socket.socket] = set()
        self.loop.set_exception_handler(lambda _, context: self.errors.append(str(context)))
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()
        with contextlib.suppress(PermissionError):  # it is as punctual as the daemons
            os.setpriority(os.PRIO_PROCESS, self._thread.native_id or 0, os.nice(0) - 15)

    def call(self, function: Callable[[], object]) -> None:
        """Run a function in the thread, and wait for it."""
        async def task() -> None:
            function()
        asyncio.run_coroutine_threadsafe(task(), self.loop).result()

    def adopt(self, sock: socket.socket, on_readable: Callable[[], None] | None = None) -> None:
        """Watch a socket, and close it at the end."""
        sock.setblocking(False)
        self._sockets.add(sock)
        if on_readable:
            reader = on_readable
            self.call(lambda: self.loop.add_reader(sock, reader))

    def release(self, sock: socket.socket) -> None:
        if sock in self._sockets:
            self._sockets.remove(sock)
            self.call(lambda: self.loop.remove_reader(sock))
            sock.close()

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()
        while self._sockets:
            self._sockets.pop().close()

"""Debian's Chromium, without a screen, on a node of the mesh."""

import base64
import json
import os
import socket
import subprocess
import tempfile
from typing import Any

from .isolation import Namespace
from .wait import wait_for

# Its own sandbox does not work as root. It can reach nothing outside the mesh's namespaces.
FLAGS = """--headless --no-sandbox --no-zygote --disable-gpu --disable-software-rasterizer
    --disable-dev-shm-usage --disable-background-networking --disable-component-update
    --disable-extensions --no-first-run --no-proxy-server --hide-scrollbars
    --remote-debugging-pipe""".split()
# Or its own look-ups would show as traffic for a gateway.
FLAGS.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1")


class Browser:
    """One tab, driven by the DevTools protocol. `events` has all that the tab has reported."""

    def __init__(self, node: Namespace) -> None:
        self.events: list[dict[str, Any]] = []
        self._home = tempfile.TemporaryDirectory(dir="/run", ignore_cleanup_errors=True)
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(120)
        self._unread, self._id = b"", 0
        self._session: dict[str, str] = {}
        with node.inside(), theirs:
            self._process = subprocess.Popen(
                ["sh", "-c", 'exec chromium "$@" 3<&0 4<&0 </dev/null', "sh", *FLAGS,
                 f"--user-data-dir={self._home.name}", "about:blank"],
                env=os.environ | {"HOME": self._home.name, "TMPDIR": self._home.name},
                stdin=theirs.fileno(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        tab = wait_for(lambda: [target["targetId"] for target
                                in self.call("Target.getTargets")["targetInfos"]
                                if target["type"] == "page"], "a tab", 120)[0]
        self._session = self.call("Target.attachToTarget", targetId=tab, flatten=True)
        for domain in "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")

    def __enter__(self) -> "Browser":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._socket.close()
        self._home.cleanup()

    def _receive(self) -> Any:
        while b"\0" not in self._unread:
            if not (data := self._socket.recv(1 << 20)):
                raise RuntimeError("Chromium has ended")
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def call(self, method: str, **params: object) -> Any:
        self._id += 1
        command = {"id": self._id, "method": method, "params": params, **self._session}
        self._socket.sendall(json.dumps(command).encode() + b"\0")
        while (message := self._receive()).get("id") != self._id:
            self.events.append(message)
        if "error" in message:
            raise RuntimeError(f"{method}: {message['error']}")
        return message["result"]

    def resize(self, width: int, height: int, scale: float = 1) -> None:
        """A narrow window is a phone's."""
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height,
                  deviceScaleFactor=scale, mobile=width < 600)
        self.settle()

    def open(self, url: str) -> None:
        self.call("Page.navigate", url=url)

    def evaluate(self, script: str) -> Any:
        done = self.call("Runtime.evaluate", expression=script, returnByValue=True,
                         awaitPromise=True)
        if "exceptionDetails" in done:
            raise RuntimeError(f"{script}: {done['result'].get('description')}")
        return done["result"].get("value")

    def settle(self) -> None:
        """Wait until what the page has planned to draw is drawn."""
        for _ in range(3):
            self.evaluate("new Promise(requestAnimationFrame)")

    def each(self, selector: str, value: str = "e.textContent") -> list[Any]:
        """The value of an expression in e, for each element that the selector finds."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return list(self.evaluate(f"{found}.map(e => {value})"))

    def click(self, selector: str) -> None:
        box = self.each(selector, "e.getBoundingClientRect().toJSON()")[0]
        for kind in "mousePressed", "mouseReleased":
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1,
                      x=box["x"] + box["width"] / 2, y=box["y"] + box["height"] / 2)
        self.settle()

    def screenshot(self) -> bytes:
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

"""The map of trailctl serve, in a browser."""

import itertools
import json
import math
import random
import shutil
import socket
import socketserver
import threading

import pytest

from meshlab import Browser, holds, program, ring, wait_for
from meshlab.node import nth_address
from support import running_flow

pytestmark = pytest.mark.skipif(not shutil.which("chromium"),
                                reason="chromium is missing: run scripts/setup")

URL = "http://127.0.0.1:8724/"
MARKUP = "<img src=x onerror=alert(1)>"
DESKTOP, PHONE = (1280, 800), (360, 740)
BOX = "e.getBoundingClientRect().toJSON()"


def ends(browser, selector):
    return {frozenset(text.split()) for text in browser.each(f"#map {selector}", "e.dataset.ends")}


def steps(mesh, path):
    return {frozenset((mesh[a].address, mesh[b].address)) for a, b in itertools.pairwise(path)}


def reported(browser, method):
    browser.evaluate("0")
    return [event["params"] for event in browser.events if event["method"] == method]


def requests(browser):
    return [item["request"]["url"] for item in reported(browser, "Network.requestWillBeSent")]


def follows_a_mesh(mesh, browser):
    browser.open(URL)
    wait_for(lambda: len(ends(browser, ".link")) == 5, "the ring", 60)
    assert sorted(browser.each("#map text")) == [MARKUP[:23] + "…", "n0", "n1", "n2", "n4"]
    assert MARKUP in browser.each("#nodes button") and not browser.each("img")
    gateways = [mesh[0].address, mesh[2].address]
    wait_for(lambda: sorted(browser.each("#map path.node", "e.dataset.id")) == gateways, "diamonds")
    wait_for(lambda: "not signed" in browser.each("#doctor")[0], "the doctor's finding", 60)

    running_flow(mesh, 0, 2, rate=10)
    wait_for(lambda: ends(browser, ".route:not(.idle)") >= steps(mesh, [0, 1, 2]), "the route")
    mesh.air.cut(1, 2)
    wait_for(lambda: ends(browser, ".route:not(.idle)") >= steps(mesh, [0, 4, 3, 2]), "the repair")
    assert f"n4 › {MARKUP} › n2" in browser.each("#routes td")
    wait_for(lambda: ends(browser, ".link.lost") == steps(mesh, [1, 2]), "the lost link", 60)
    browser.click(f'#map [data-id="{mesh[3].address}"]')
    assert browser.each("#chosen h2") == [MARKUP]

    assert all(url.startswith(URL) for url in requests(browser))
    assert not reported(browser, "Log.entryAdded")

    window = browser.call("Browser.getWindowForTarget")["windowId"]
    browser.call("Browser.setWindowBounds", windowId=window, bounds={"windowState": "minimized"})
    wait_for(lambda: browser.evaluate("document.hidden"), "the page to be hidden")
    before = requests(browser)
    holds(lambda: requests(browser) == before, "a hidden page asks nothing", 2.5)
    browser.call("Browser.setWindowBounds", windowId=window, bounds={"windowState": "normal"})

    mesh[0].traild.stop()
    wait_for(lambda: "not running" in "".join(browser.each("#problem:not([hidden])")), "the news")


def large_mesh_replies(size):
    """What the daemon of node 0 would say, with nodes scattered so that each hears about eight."""
    rng = random.Random(1)
    places = [(rng.uniform(0, 1.5), rng.random()) for _ in range(size)]
    reach = math.sqrt(8 * 1.5 / math.pi / size)
    spans = {(a, b): math.dist(places[a], places[b]) / reach
             for a, b in itertools.combinations(range(size), 2)}
    edges = [{"from": nth_address(a), "to": nth_address(b), "cost": round(1 + 3 * span ** 16, 1)}
             for (a, b), span in spans.items() if span < 1]
    nodes = [{"node": nth_address(n), "host_name": f"{rng.choice(['roof', 'rover', 'mast'])}-{n}",
              "gateway": n in (7, 8)} for n in range(size)]
    return {"show topology": {"node": nth_address(0), "nodes": nodes, "edges": edges},
            "metrics": {"status": {"address": f"{nth_address(0)}/16", "engine": "dst"},
                        "neighbors": []},
            "show routes": {"routes": []}}


def serve_replies(mesh, n, replies):
    """Stands in for a daemon, since hundreds of real ones would cost too much."""
    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            reply = replies.get(self.rfile.readline().decode().strip(), {"error": "unknown"})
            self.wfile.write(json.dumps(reply).encode() + b"\n")

    path = str(mesh[n].directory / "replies.sock")
    daemon = socketserver.UnixStreamServer(path, Handler)
    threading.Thread(target=daemon.serve_forever, daemon=True).start()
    mesh.spawn(n, program("trailctl"), "-s", path, "serve", "127.0.0.1:80").wait_log("http")


def overlap(a, b):
    return (a["left"] < b["right"] and b["left"] < a["right"]
            and a["top"] < b["bottom"] - 1 and b["top"] < a["bottom"] - 1)


def is_clear_with_many_nodes(mesh, browser):
    replies = large_mesh_replies(200)
    graph = replies["show topology"]
    serve_replies(mesh, 0, replies)
    browser.open("http://localhost/")
    wait_for(lambda: len(browser.each("#map .node")) == 200, "the nodes", 60)
    for kind, least, most in ("good", 0, 1.5), ("fair", 1.5, 3), ("poor", 3, 99):
        assert ends(browser, f".link.{kind}") == {
            frozenset((e["from"], e["to"])) for e in graph["edges"] if least <= e["cost"] < most}

    for (width, height), least in (DESKTOP, 80), (PHONE, 20):
        browser.resize(width, height)
        assert browser.evaluate("document.documentElement.scrollWidth") == width
        assert len(browser.each("#map .node")) == 200
        assert len(browser.each("#map text.gateway, #map text.self")) == 3
        names = browser.each("#map text", BOX)
        assert len(names) >= least and min(name["height"] for name in names) >= 12
        assert not any(overlap(a, b) for a, b in itertools.combinations(names, 2))

    wanted = next(node["host_name"] for node in graph["nodes"][100:]
                  if node["host_name"] not in browser.each("#map text"))
    browser.click("#find")
    browser.call("Input.insertText", text=wanted)
    browser.settle()
    assert wanted in browser.each("#map text") and browser.each("#chosen h2") == [wanted]
    browser.click("#zoom-in")
    assert len(browser.each("#map .node")) < 200
    browser.click("#fit")
    assert len(browser.each("#map .node")) == 200


@pytest.mark.lasts(30)
@pytest.mark.weight(4)
def test_map(new_mesh):
    """One test, because starting the browser is most of the cost."""
    mesh = new_mesh(ring(5))
    with mesh[3].inside():
        socket.sethostname(MARKUP)
    mesh.start(1, 3, 4, key=None)
    mesh.start(0, 2, key=None, args=["-A", "0.0.0.0/0"])
    mesh.serve(0)
    with Browser(mesh[0]) as browser:
        browser.resize(*DESKTOP)
        follows_a_mesh(mesh, browser)
        is_clear_with_many_nodes(mesh, browser)
        assert not reported(browser, "Runtime.exceptionThrown")

"""trailctl serve as an HTTP server: what it offers, what it refuses, and its limits."""

import http.client
import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from meshlab import chain, holds, program, wait_for
from support import wait_silent

PORT = 8724
VISITORS_MAX = 64


def connect(node, address="127.0.0.1", port=PORT):
    with node.inside():
        return socket.create_connection((address, port), timeout=60)


def answer_on(sock, method="GET"):
    with sock:
        response = http.client.HTTPResponse(sock, method=method)
        response.begin()
        response.text = response.read().decode()
    return response


def ask(node, path, method="GET", host="localhost", header="Accept: */*", **where):
    sock = connect(node, **where)
    sock.sendall(f"{method} {path} HTTP/1.1\r\nHost: {host}\r\n{header}\r\n\r\n".encode())
    return sock


def get(node, path, method="GET", **options):
    return answer_on(ask(node, path, method, **options), method)


def is_closed(sock):
    try:
        return sock.recv(1, socket.MSG_DONTWAIT | socket.MSG_PEEK) == b""
    except BlockingIOError:
        return False
    except ConnectionError:
        return True


@pytest.fixture
def mesh(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    wait_for(lambda: mesh[0].traild.show("status")["neighbors"], "the link")
    return mesh


def test_it_offers_the_metrics_and_the_page(mesh):
    mesh.serve(0)

    def names(text):
        return [line.rsplit(" ", 1)[0] for line in text.splitlines()]

    metrics = get(mesh[0], "/metrics?any=query")
    assert metrics.getheader("Content-Type").startswith("text/plain; version=0.0.4")
    assert names(metrics.text) == names(mesh[0].traild.trailctl("metrics").stdout)
    page = get(mesh[0], "/")
    assert page.text.startswith("<!doctype html>")
    assert "default-src 'none'" in page.getheader("Content-Security-Policy")
    with ask(mesh[0], "/", "HEAD") as sock:
        head = sock.makefile("rb").read().decode()
    assert head.endswith("\r\n\r\n") and f"Content-Length: {len(page.text.encode())}\r" in head
    for path in "/nothing", "/page/main.js", "/metrics/", "/../index.html":
        assert get(mesh[0], path).status == 404
    for method in "POST", "PUT", "DELETE":
        assert get(mesh[0], "/metrics", method).status == 405


def test_loopback_answers_only_to_its_own_names(mesh):
    mesh.serve(0)
    mesh.serve(0, "[::1]:80")
    for where in {}, {"address": "::1", "port": 80}:
        for host in "localhost:8724", "LocalHost", "127.0.0.1:9000", "[::1]:8724", "[::1]":
            assert get(mesh[0], "/metrics", host=host, **where).status == 200, host
        for host in ("mesh.example", "localhost.example:8724", "127.0.0.1.example", "10.77.0.1",
                     "localhost:80@mesh.example", "[::1", "[::1]x", "", "x" * 5000):
            for path in "/", "/metrics":
                assert get(mesh[0], path, host=host, **where).status == 403, host
    assert get(mesh[0], "/", header="Host: mesh.example").status == 403
    assert get(mesh[0], "http://mesh.example/").status == 403
    for path in "/mesh.json", "/doctor.json":
        assert get(mesh[0], path, header="Sec-Fetch-Site: cross-site").status == 403

    with pytest.raises(ConnectionRefusedError):
        connect(mesh[1], mesh[0].address)
    mesh.serve(0, "0.0.0.0:81")
    assert get(mesh[1], "/", host="n0.local:81", address=mesh[0].address, port=81).status == 200


def test_a_wrong_address_is_explained(mesh):
    mesh.serve(0)
    for address, status, cause in [
            *((text, 2, "write it like") for text in
              ("8724", ":8724", "127.0.0.1", "::1:8724", "n0:80", "[::1]", "")),
            *((f"127.0.0.1:{port}", 2, "not a port") for port in ("", "65536", "-1", "80x")),
            ("localhost:8724", 1, "in use"), ("10.77.0.9:80", 1, "this machine has")]:
        done = mesh[0].traild.trailctl("serve", address)
        assert (done.returncode, done.stdout) == (status, "") and cause in done.stderr, address
    server = mesh.spawn(0, program("trailctl"), "--json", "serve", "127.0.0.1:0")
    url = json.loads(server.wait_log("url"))["url"]
    assert get(mesh[0], "/", port=int(url.rstrip("/").rpartition(":")[2])).status == 200


def test_the_mesh_is_asked_only_for_the_map_and_once_for_all(mesh):
    daemon = mesh[0].traild
    mesh.serve(0)
    wait_silent(mesh, 3)
    sent = daemon.counter("packets_sent")
    holds(lambda: all(get(mesh[0], path).status == 200 for path in ("/", "/metrics", "/node.json")),
          "the answers", 1)
    assert daemon.counter("packets_sent") == sent

    requests = daemon.counter("trailctl_requests")
    with ThreadPoolExecutor(20) as pool:
        graphs = list(pool.map(lambda _: get(mesh[0], "/mesh.json").text, range(40)))
    assert len(set(graphs)) == 1
    assert [node["label"] for node in json.loads(graphs[0])["nodes"]] == ["n0", "n1"]
    wait_silent(mesh, 6)  # longer than the answer is kept
    assert daemon.counter("trailctl_requests") == requests + 2  # the roll call, and this


def test_it_outlasts_the_daemon(mesh):
    server = mesh.serve(0)
    mesh[0].traild.process.send_signal(signal.SIGSTOP)
    waiting = ask(mesh[0], "/metrics")
    ask(mesh[0], "/node.json").close()
    assert get(mesh[0], "/").status == 200
    mesh[0].traild.process.send_signal(signal.SIGCONT)
    assert answer_on(waiting).status == 200
    mesh[0].traild.stop()
    wait_for(lambda: get(mesh[0], "/metrics").status == 503, "the failure")
    assert "traild is not running" in get(mesh[0], "/metrics").text
    mesh.start(0)
    wait_for(lambda: get(mesh[0], "/metrics").status == 200, "the metrics")
    with ask(mesh[0], "/doctor.json"):
        assert get(mesh[0], "/").status == 200
        server.stop()


def test_visitors_are_bounded(mesh):
    server = mesh.serve(0)
    idle = server.descriptors()
    waiting = ask(mesh[0], "/mesh.json")
    crowd = [connect(mesh[0]) for _ in range(3 * VISITORS_MAX)]
    assert get(mesh[0], "/metrics").status == 200
    assert server.descriptors() <= idle + VISITORS_MAX + 1
    assert answer_on(waiting).status == 200

    slow = connect(mesh[0])
    slow.sendall(b"GET / HTTP/1.1\r\nAccept: ")
    for sock in slow, *crowd:
        sock.setblocking(False)
    wait_for(lambda: is_closed(slow) or slow.send(b"x") == 0, "a slow visitor to be dropped", 15)
    assert all(map(is_closed, crowd))

    with connect(mesh[0]) as eager:
        eager.sendall(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n" * 50)
        assert eager.makefile("rb").read().count(b"HTTP/1.1 200") == 1

    waiting = [ask(mesh[0], "/doctor.json") for _ in range(2 * VISITORS_MAX)]
    assert "findings" in json.loads(answer_on(waiting[-1]).text)
    for request in (b"nonsense\r\n\r\n", b"GET / HTTP/1.1\r\nCookie: " + b"x" * 17000,
                    b"POST / HTTP/1.1\r\nContent-Length: 1000000000\r\n\r\n"):
        sock = connect(mesh[0])
        sock.sendall(request)
        assert answer_on(sock).status in (400, 413)
    wait_for(lambda: server.descriptors() == idle, "all connections to close")

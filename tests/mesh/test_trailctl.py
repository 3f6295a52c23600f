"""trailctl tells the truth about a running mesh."""

import re
import socket
from pathlib import Path

import pytest

from meshlab import chain, program
from support import running_flow


@pytest.fixture
def mesh(new_mesh):
    mesh = new_mesh(chain(4))
    mesh.start()
    return mesh


def test_status_names_the_engine_and_the_address(new_mesh, engine):
    mesh = new_mesh(chain(1))
    mesh.start(engine=engine)
    status = mesh[0].traild.show("status")
    assert (status["engine"], status["address"]) == (engine, "10.77.0.1/16")
    assert re.search(rf"engine\W+{engine}$", mesh[0].traild.trailctl("show", "status").stdout,
                     re.MULTILINE | re.IGNORECASE)


def test_routes_show_the_whole_path(mesh):
    running_flow(mesh, 0, 3)
    route = mesh[0].traild.route(mesh[3])
    [hop] = route["next_hops"]
    assert (route["hops"], hop["node"], hop["interface"]) == (3, "10.77.0.2", "wlan0")
    assert route["cost"] >= 3
    assert hop["path"] == ["10.77.0.2", "10.77.0.3", "10.77.0.4"]
    table = mesh[0].traild.trailctl("show", "routes").stdout
    assert re.search(r"^10\.77\.0\.4/32 .*\.2\b.*\.3\b.*\.4\b", table, re.MULTILINE)


def test_json_has_the_fields_that_the_daemon_gave(mesh):
    running_flow(mesh, 0, 3)
    daemon = mesh[0].traild
    for what in ("routes", "neighbors"):
        assert daemon.ask("show", what)[what][0].keys() == daemon.show(what)[0].keys()
    for what in ("status", "counters", "config"):
        answer = daemon.ask("show", what)
        assert answer.get(what, answer).keys() == daemon.show(what).keys()


def test_neighbors_are_an_aligned_table(mesh):
    running_flow(mesh, 0, 3)
    neighbors = mesh[1].traild.show("neighbors")
    assert sorted((n["node"], n["sensing"]) for n in neighbors) == [("10.77.0.1", "probes"),
                                                                    ("10.77.0.3", "probes")]
    header, *rows = mesh[1].traild.trailctl("show", "neighbors").stdout.splitlines()
    assert [row.index("wlan0") for row in rows] == [header.lower().index("interface")] * 2


def test_counters_follow_the_packets(mesh):
    capture = mesh.capture(0)
    before = mesh[0].traild.counter("packets_sent")
    assert mesh[0].ping(mesh[3])
    after = mesh[0].traild.counter("packets_sent")
    capture.stop()
    assert 0 < after - before <= len(capture.control(outgoing=True))
    assert "packets_sent" in mesh[0].traild.trailctl("show", "counters").stdout


def test_discover_finds_a_route_without_data(mesh):
    done = mesh[0].traild.trailctl("discover", mesh[3].address)
    assert done.returncode == 0 and mesh[1].address in done.stdout
    assert mesh.next_hops(0, 3) == [1]
    assert mesh.air.sent("data").frames == 0


@pytest.mark.lasts(10)
@pytest.mark.parametrize("address", ["10.77.0.99", "192.0.2.1"])
def test_discover_fails_for_an_address_that_nobody_has(mesh, address):
    done = mesh[0].traild.trailctl("discover", address)
    assert done.returncode != 0 and address in done.stderr


def named(new_mesh, *names):
    mesh = new_mesh(chain(len(names)))
    for node, name in zip(mesh, names):
        with node.inside():
            socket.sethostname(name)
    mesh.start()
    mesh.wait_reachable(0, len(names) - 1)
    return mesh


@pytest.mark.lasts(10)
def test_discover_takes_a_host_name(new_mesh):
    daemon = named(new_mesh, "base", "pi", "pi", "robot3")[0].traild
    found = daemon.ask("discover", "Robot3.local")
    assert (found["address"], found["route"]["hops"]) == ("10.77.0.4", 3)
    for name, advice in ("pi", "10.77.0.2, 10.77.0.3; use"), ("robot4", 'mean "robot3"?'):
        done = daemon.trailctl("discover", name)
        assert (done.returncode, done.stdout) == (1, "") and advice in done.stderr


def test_bash_completes_plain_host_names_with_one_roll_call(new_mesh):
    mesh = named(new_mesh, "base", "$(echo robot2)", "robot3")
    script = """source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                _trailctl "$1"; echo "${COMPREPLY[*]}" """

    def offers(*words):
        return mesh[0].run("bash", "-c", script, "bash",
                           Path(__file__).parents[2] / "conf/trailctl.bash", program("trailctl"),
                           "--socket", "=", mesh[0].traild.socket, *words).split()

    assert offers("discover", "") == ["base", "robot3"]
    mesh.air.cut(0, 1)
    assert offers("discover", "r") == ["robot3"]
    assert offers("discover", "base", "") == []


def test_key_from_keygen_makes_a_mesh(new_mesh):
    mesh = new_mesh(chain(3))
    key = mesh.directory / "made.key"
    mesh[0].run(program("trailctl"), "keygen", key)
    for node in mesh:
        mesh.spawn(node.index, program("traild"), "-c", "/dev/null", "-a", f"{node.address}/16",
                   "-k", key, "-s", node.directory / "sock", "wlan0")
    mesh.wait_reachable(0, 2)


def test_stopped_daemon_is_reported(mesh):
    mesh[0].traild.stop()
    done = mesh[0].traild.trailctl("show", "status")
    assert done.returncode == 1 and str(mesh[0].traild.socket) in done.stderr

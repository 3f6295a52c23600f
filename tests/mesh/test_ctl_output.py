"""What trailctl writes for other programs is taken by those programs."""

import hashlib
import json
import re
import secrets
import shutil
import socket
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from meshlab import chain, program, ring, wait_for

ROOT = Path(__file__).parents[2]
PROMTOOL = shutil.which("promtool") or shutil.which(ROOT / "build/tools/promtool")


def test_monitor_streams_events_until_the_daemon_stops(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start(0)
    daemon = mesh[0].traild
    monitors = [mesh.spawn(0, program("trailctl"), "-s", daemon.socket, *form, "monitor")
                for form in (["--json"], [])]
    for monitor in monitors:
        monitor.wait_log("monitoring")
    mesh.start(1)
    assert mesh[0].ping(mesh[1])
    monitors[1].wait_log(r"\d\d:\d\d:\d\d\.\d{3} +info +link_up .*10\.77\.0\.2")
    daemon.stop()
    assert [monitor.wait_exit() for monitor in monitors] == [0, 0]
    events = [json.loads(line) for line in monitors[0].log().splitlines()]
    assert all(set(event) == {"time", "level", "kind", "node", "text", "interface", "cost", "loss"}
               for event in events)
    assert ("link_up", "10.77.0.2") in [(event["kind"], event["node"]) for event in events]
    assert events[-1]["kind"] == "stopping"


def test_monitor_follows_cost_and_loss(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start(0)
    monitor = mesh.spawn(0, program("trailctl"), "-s", mesh[0].traild.socket, "--json", "monitor")
    first = json.loads(monitor.wait_log("monitoring"))
    assert (first["interface"], first["cost"], first["loss"]) == (None, None, None)
    mesh.start(1)
    up = json.loads(monitor.wait_log("link_up"))
    assert (up["interface"], up["cost"], up["loss"]) == ("wlan0", 1, 0)
    mesh.flow(0, 1)
    mesh.air.link(0, 1, loss=0.25)

    def worse():
        events = map(json.loads, monitor.log().split("\n")[:-1])
        return any(e["kind"] == "link_cost" and 1 < e["cost"] < 25 and 0.1 < e["loss"] < 1
                   for e in events)
    wait_for(worse, "a higher cost and loss", 60)
    monitor.kill()


def samples_of(node):
    lines = node.traild.trailctl("metrics").stdout.splitlines()
    return [line for line in lines if not line.startswith("#")]


def test_fingerprints_follow_a_rotation(new_mesh):
    def fingerprint(key):
        return hashlib.blake2b(key=bytes.fromhex(key), person=b"traildfp",
                               digest_size=16).hexdigest()[:16]

    mesh = new_mesh(chain(2))
    mesh.start(0)
    mesh.start(1, key=None)
    assert mesh[1].traild.show("status")["keys"] == []
    daemon, old, new = mesh[0].traild, mesh.key, secrets.token_hex(32)
    for keys in [old, new], [new, old, new], [new]:
        daemon.key_file.write_text("\n".join(keys))
        daemon.ask("reload")
        expected = [(fingerprint(key), key == keys[0]) for key in keys[:2]]
        assert [(k["fingerprint"], k["signs"]) for k in daemon.show("status")["keys"]] == expected
        assert [line for line in samples_of(mesh[0]) if "key_signs" in line] == [
            f'traild_key_signs{{fingerprint="{text}"}} {signs:d}' for text, signs in expected]
    assert f"{fingerprint(new)} (signs)" in daemon.trailctl("show", "status").stdout


def test_metrics_of_a_neighbor_that_has_left(new_mesh):
    def gauge(name):
        line, = (line for line in samples_of(mesh[0]) if re.match(rf"traild_{name}\b", line))
        return float(line.split()[-1])

    mesh = new_mesh(chain(2))
    mesh.start()
    wait_for(lambda: mesh[0].traild.show("status")["neighbors"] == 1, "the link")
    mesh[1].traild.kill()  # its kernel still answers
    wait_for(lambda: gauge("neighbor_last_heard_seconds") > 1, "the age to grow")
    assert gauge("neighbor_last_proved_seconds") > 1
    mesh[0].traild.show("nodes")
    assert (gauge("neighbor_up"), gauge("neighbors")) == (0, 0)


def test_monitor_fails_when_the_daemon_dies(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start()
    monitor = mesh.spawn(0, program("trailctl"), "-s", mesh[0].traild.socket, "monitor")
    monitor.wait_log("monitoring")
    mesh[0].traild.kill()
    assert monitor.wait_exit() == 1 and "hung up" in monitor.log()


@pytest.mark.skipif(not PROMTOOL, reason="promtool is missing: run scripts/setup")
def test_metrics_pass_promtool(new_mesh, engine):
    mesh = new_mesh(chain(2))
    mesh.start(engine=engine, interfaces=["wlan0", 'a"b\\'])
    mesh.wait_reachable(0, 1)
    text = mesh[0].traild.trailctl("metrics").stdout
    check = subprocess.run([PROMTOOL, "check", "metrics"], input=text, text=True,
                           capture_output=True)
    assert (check.returncode, check.stderr) == (0, "")
    lines = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    samples = {name: float(value) for name, value in lines}
    assert len(samples) == len(lines)
    assert not any(f"{name}_total" in samples for name in samples), "one family in OpenMetrics"
    assert samples["traild_neighbors"] == 1 and samples["traild_packets_sent_total"] > 0
    assert samples['traild_interface_up{interface="wlan0"}'] == 1
    assert samples[r'traild_interface_up{interface="a\"b\\"}'] == 0


def test_nodes_and_topology_show_the_whole_mesh(new_mesh, engine):
    mesh = new_mesh(ring(5))
    mesh.start(engine=engine)
    wait_for(lambda: all(node.traild.show("status")["neighbors"] == 2 for node in mesh),
             "the end of any boot silence")
    daemon = mesh[0].traild
    nodes = daemon.show("nodes")
    assert sorted((n["node"], n["host_name"], n["hops"]) for n in nodes) == [
        (node.address, node.name, hops) for node, hops in zip(mesh, [0, 1, 2, 2, 1])]
    assert len({n["identity"] for n in nodes}) == 5

    graph = daemon.ask("show", "topology")
    assert (graph["type"], graph["router_id"]) == ("NetworkGraph", mesh[0].address)
    assert sorted(sorted([link["source"], link["target"]]) for link in graph["links"]) == sorted(
        sorted([mesh[n].address, mesh[(n + 1) % 5].address]) for n in range(5))


@pytest.mark.lasts(20)
def test_host_name_of_any_bytes_stays_text(new_mesh):
    mesh = new_mesh(chain(2))
    with mesh[1].inside():
        socket.sethostname(b'\x1b[2J"];\n\\N&lt;\xff\xc3\xa9')
    shown = '\\x1b[2J"];\\x0a\\N&lt;\\xffé'
    mesh.start()
    daemon = mesh[0].traild
    wait_for(lambda: daemon.show("status")["neighbors"] == 1, "the link")
    assert shown in [node["host_name"] for node in daemon.show("nodes")]
    for what in "nodes", "topology":
        assert shown in daemon.trailctl("show", what).stdout
    dot = daemon.trailctl("show", "topology", "dot").stdout
    picture = ElementTree.fromstring(subprocess.check_output(["dot", "-Tsvg"], input=dot.encode()))
    assert {shown, "n0", mesh[1].address} <= {text.text for text in picture.findall(".//{*}text")}


def test_shown_configuration_is_a_valid_file(new_mesh, engine):
    mesh = new_mesh(chain(1))
    mesh.start(engine=engine, args=["-6", "fd77::/64", "-A", "::/0"])
    daemon = mesh[0].traild
    shown = mesh.directory / "shown.conf"
    shown.write_text(daemon.trailctl("show", "config").stdout)
    before = daemon.show("config")
    daemon.stop()
    mesh.spawn(0, program("traild"), "-c", shown).wait_log("started")
    after = mesh[0].run(program("trailctl"), "-c", shown, "-j", "show", "config")
    assert json.loads(after) == before


@pytest.mark.parametrize("line, offers", [
    ("d", "discover doctor"),
    ("show n", "neighbors nodes"),
    ("-s show --json show topology ", "dot netjson"),
    ("reload ", ""),
    ("--j", "--json"),
    ("-s /dev/nul", "/dev/null"),
])
def test_bash_completes_from_the_grammar(line, offers):
    script = """source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                _trailctl "$1"; echo "${COMPREPLY[*]}" """
    completion = ROOT / "conf/trailctl.bash"
    argv = ["bash", "-c", script, "bash", completion, program("trailctl"), *line.split(" ")]
    assert subprocess.check_output(argv, text=True).strip() == offers


def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        done = subprocess.run([program("trailctl"), "keygen", "-"], stdout=full,
                              stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "cannot write" in done.stderr

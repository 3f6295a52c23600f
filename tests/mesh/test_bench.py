"""bench/peers runs every daemon, and reads and reports faithfully."""

import json
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from meshbench.netjson import read_network

PEERS = Path(__file__).parents[2] / "bench/peers"
NODES = [{"id": "a"}, {"id": "b"}, {"id": "c"}]


def peers(*arguments):
    done = subprocess.run([PEERS, *map(str, arguments)], capture_output=True, text=True)
    print(done.stdout, done.stderr)
    return done


def graph(tmp_path, links):
    path = tmp_path / "graph.json"
    path.write_text(json.dumps({"type": "NetworkGraph", "nodes": NODES, "links": links}))
    return path


@pytest.mark.lasts(40)
def test_every_daemon_gets_a_packet_across(tmp_path):
    daemons = ["traild:dst", "babeld:0.1", "bird"]
    arguments = ["cold", *(f"-d{name}" for name in daemons), "-j3", "-o", tmp_path, "-s", 1]
    done = peers(*arguments)
    assert done.returncode == 0
    runs = json.loads((tmp_path / "results.json").read_text())["runs"]
    assert sorted(run["daemon"] for run in runs) == sorted(daemons)
    assert all(0 < run["figures"]["first_packet_s"] < 60 for run in runs)
    assert all(f"| {name} " in done.stdout for name in daemons)
    assert set(daemons) <= set(ElementTree.parse(tmp_path / "cold.svg").getroot().itertext())

    again = peers(*arguments, "--resume")
    assert "0 runs to make" in again.stderr and again.stdout == done.stdout


def test_netjson_gives_each_direction_its_loss(tmp_path):
    network = read_network(graph(tmp_path, [
        {"source": "a", "target": "b", "cost": 4},
        {"source": "b", "target": "c", "properties": {"forward": 1, "reverse": 0.25}},
        {"source": "a", "target": "c", "cost": 1},
        {"source": "c", "target": "a", "cost": 16}]))
    assert network == (3, {(0, 1): 0.5, (1, 0): 0.5, (1, 2): 0, (2, 1): 0.75,
                           (0, 2): 0, (2, 0): 0.75})


@pytest.mark.parametrize("link, cause", [
    ({"source": "a", "target": "z"}, "'z', which is not among the nodes"),
    ({"source": "a"}, "'target' is missing"),
    ({"source": "a", "target": "b", "cost": 0}, "the cost 0 is not an ETX"),
    ("a", "not lists of objects"),
])
def test_bad_topology_is_named(tmp_path, link, cause):
    done = peers("-t", graph(tmp_path, [link]))
    assert done.returncode == 2 and cause in done.stderr

"""bench/peers runs every daemon, and reads and reports faithfully."""

import json
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from meshbench import report
from meshbench.catalog import SCENARIOS
from meshbench.contenders import Contender
from meshbench.netjson import read_network
from meshbench.trial import delivery
from plots import figure
from meshlab import Tally, chain, wait_for

PEERS = Path(__file__).parents[2] / "bench/peers"
NODES = [{"id": "a"}, {"id": "b"}, {"id": "c"}]


def peers(*arguments):
    done = subprocess.run([PEERS, *map(str, arguments)], capture_output=True, text=True)
    print(done.stdout, done.stderr)
    return done


def graph(*links, nodes=NODES, metric="ETX"):
    return {"type": "NetworkGraph", "metric": metric, "nodes": nodes, "links": links}


def link(source, target, cost=1, **properties):
    return {"source": source, "target": target, "cost": cost, "properties": properties}


def collection(*parts):
    return {"type": "NetworkCollection", "collection": parts}


def written(tmp_path, document):
    path = tmp_path / "network.json"
    path.write_bytes(document if isinstance(document, bytes) else json.dumps(document).encode())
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


@pytest.mark.lasts(30)
def test_a_workload_runs_at_another_size_and_adds_to_the_results(tmp_path):
    earlier = report.Run("burst:5", "babeld", 1, "")
    report.save(tmp_path / "results.json", {earlier: {"delivered": 0}})
    assert peers("burst:5", "-d", "traild", "-o", tmp_path, "-s", 1).returncode == 0
    results = report.load(tmp_path / "results.json")
    assert results.pop(earlier) == {"delivered": 0}
    [figures] = results.values()
    assert figures["delivered"] > 0 and figures["duplicates"] == 0
    assert "on a chain of 5" in (tmp_path / "results.md").read_text()


def test_report_is_the_table_of_the_manual(tmp_path):
    report.save(tmp_path / "results.json", {
        report.Run("fleet", "traild:dst", 1, ""): {"delivered": 100, "duplicates": 0, "bytes": 300},
        report.Run("fleet", "traild:dst", 2, ""): {"delivered": 98, "duplicates": 0, "bytes": 200},
        report.Run("fleet", "babeld", 1, ""): {"delivered": 97, "duplicates": 0, "bytes": 100},
        report.Run("fleet:9", "babeld", 1, ""): {"bytes": 50},
        report.Run("repair", "traild:dst", 1, ""): {"outage_s": 0.2},
        report.Run("idle", "bird", 1, ""): {"bytes": 70}})
    done = peers("--report", "-o", tmp_path, "-d", "traild", "-d", "babeld")
    assert done.stdout.splitlines() == [
        "| Scenario | Figure | traild | babeld |",
        "| --- | --- | --: | --: |",
        "| `repair`: a silent cut under 100 packets/s | Outage, s | 0.200 | not run |",
        "| `fleet:9`: 9 nodes, all to all at 1 Hz | Bytes/node/s | not run | 50.0 |",
        "| `fleet`: 36 nodes, all to all at 1 Hz | Delivered, % | **99.0** | 97.0 |",
        "| | Duplicates, % | 0 | 0 |",
        "| | Bytes/node/s | 250 | **100** |"]
    assert "| 200 | not run |" in peers("fleet", "--report", "-o", tmp_path, "-s", 2).stdout
    assert "has no results" in peers("poll", "--report", "-o", tmp_path).stderr


def test_a_figure_that_rounds_up_keeps_three_digits():
    assert [figure(value) for value in (99.94, 99.99, 0.9999)] == ["99.9", "100", "1.00"]


def test_every_figure_in_the_manual_has_a_heading():
    shown = {name for scenario in SCENARIOS.values() for name in scenario.shown.split()}
    assert shown <= report.HEADINGS.keys()


def test_duplicates_are_not_deliveries():
    flow = Tally()
    flow.sent = [0, 0, 0, 0]
    for number in 0, 1, 1:
        flow.note_arrival(number)
    assert delivery([flow]) == {"delivered": 50, "duplicates": 25}
    assert delivery([flow], possible=0.5) == {"delivered_of_ceiling": 100, "duplicates": 25}


def test_crowd_tallies_each_flow_and_its_answers(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    mesh.wait_reachable(0, 1)
    crowd, before = mesh.crowd(), mesh.air.sent("data")
    absent = crowd.add(0, 2, count=1, echo=True)
    plain, asked = crowd.add(0, 1, rate=100, count=5), crowd.add(1, 0, rate=100, count=3, echo=True)
    wait_for(lambda: len(plain.arrived) == 5 and len(asked.arrived) == 3, "the packets")
    assert mesh.air.sent("data").frames - before.frames == 5 + 2 * 3
    assert len(absent.sent) == 1 and not absent.arrived


def test_settings_reach_traild(new_mesh):
    mesh = new_mesh(chain(1))
    Contender.named("traild,core.salvage=false,core.hop_limit=9").start(mesh, mesh[0]).wait_ready()
    core = mesh[0].traild.show("config")["core"]
    assert (core["salvage"], core["hop_limit"]) == (False, 9)


@pytest.mark.parametrize("arguments, cause", [
    ("flet", "no scenario 'flet'"),
    ("cold:5", "cold has one size only"),
    ("fleet:1", "must be from 4 to 1000"),
    ("fleet:many", "must be from 4 to 1000"),
    ("cold -d babeld,core.salvage=false", "only traild takes settings"),
    ("cold -d traild,salvage", "'salvage' is not a setting"),
    ("cold -d traild,core.salvag=false", "unknown"),
])
def test_bad_argument_is_named(arguments, cause):
    done = peers(*arguments.split())
    assert done.returncode == 2 and cause in done.stderr


def test_netjson_gives_each_direction_its_loss(tmp_path):
    network = read_network(written(tmp_path, graph(
        link("a", "b", 4), link("b", "c", forward=1, reverse=0.25), link("a", "c"),
        link("c", "a", 16))))
    assert network == (3, {(0, 1): 0.5, (1, 0): 0.5, (1, 2): 0, (2, 1): 0.75,
                           (0, 2): 0, (2, 0): 0.75})


def test_netjson_collection_is_one_network(tmp_path):
    network = read_network(written(tmp_path, collection(
        {"type": "NetworkRoutes", "routes": []},
        graph(link("a", "b"), nodes=NODES[:2]),
        graph(link("b", "c", 4), nodes=NODES[1:], metric="etx_ff"))))
    assert network == (3, {(0, 1): 0, (1, 0): 0, (1, 2): 0.5, (2, 1): 0.5})


def test_netjson_links_may_end_at_local_addresses(tmp_path):
    nodes = [{"id": "a", "local_addresses": ["a1", "a2", "lan"]},
             {"id": "b", "local_addresses": ["b1", "lan"]}]
    network = read_network(written(tmp_path, graph(
        link("a1", "b", 4), link("a2", "b1", 16), link("a1", "a2"), nodes=nodes)))
    assert network == (2, {(0, 1): 0.5, (1, 0): 0.5})


def test_netjson_may_come_from_trailctl(tmp_path):
    document = graph(link("a", "b", 16), link("b", "c", 0.5), metric="traild_cost")
    assert read_network(written(tmp_path, document)).losses == {
        (0, 1): 0.5, (1, 0): 0.5, (1, 2): 0, (2, 1): 0}


def test_netjson_needs_no_metric_where_links_give_their_losses(tmp_path):
    document = graph(link("a", "b", 2048, forward=1, reverse=0.5), metric="ff_dat_metric")
    assert read_network(written(tmp_path, document)).losses == {(0, 1): 0, (1, 0): 0.5}


@pytest.mark.parametrize("metric, warned", [("etx", False), (None, True)])
def test_netjson_without_a_metric_gets_a_warning(tmp_path, metric, warned):
    warnings = []
    read_network(written(tmp_path, graph(link("a", "b"), metric=metric)), warnings.append)
    assert any("names no metric" in warning for warning in warnings) == warned


@pytest.mark.parametrize("document, cause", [
    (b"digraph {}", "it is not JSON"),
    (b"\x1f\x8b\x08\xff", "it is not JSON"),
    ([], 'is neither "NetworkGraph" nor'),
    (collection({"type": "NetworkRoutes"}), "has no NetworkGraph"),
    (graph(), "it has no links"),
    (graph("a"), '"links" is not a list of objects'),
    (graph({"source": "a"}), "'target' is missing"),
    (graph(link("a", "z")), "'z', which is not among the nodes"),
    (graph(link("a", ["b"])), "['b'] is not a node's id"),
    (graph(nodes=[{"id": "a", "local_addresses": "x"}]), "are not a list"),
    (graph(link("a", "x"), nodes=[{"id": n, "local_addresses": ["x"]} for n in "abc"]),
     "an address of several nodes"),
    (graph(link("a", "b", 0)), "the cost 0 is not an ETX"),
    (graph(link("a", "b", forward=255)), "forward is 255, not a share"),
    (graph(link("a", "b", 2), metric="TQ"), "its metric is 'TQ'"),
    (collection(graph(link("a", "b", 2), metric="ff_dat_metric")), "its metric is 'ff_dat_metric'"),
    (graph(link("a", "b", 1024)), "every link loses 60% or more"),
    (graph(link(0, 1), nodes=[{"id": n} for n in range(1001)]), "the limit is 1000"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_bad_topology_is_named(tmp_path, document, cause):
    done = peers("-t", written(tmp_path, document))
    assert done.returncode == 2 and "network.json: " in done.stderr and cause in done.stderr

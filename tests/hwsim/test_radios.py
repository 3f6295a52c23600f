"""traild on the kernel's own Wi-Fi stack, with simulated radios."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from meshlab import program

HERE = Path(__file__).parent


def run_guest(mode, radios, script, *programs):
    """What the script reported, by moment, node and subject."""
    done = subprocess.run([HERE / "boot", mode, str(radios), HERE / script, program("traild"),
                           program("trailctl"), *programs], stdout=subprocess.PIPE, text=True)
    print(done.stdout)
    assert done.returncode == 0
    return {(moment, int(node), subject): json.loads(text)[subject] for moment, node, subject, text
            in re.findall(r"^(\w+) (\d+) (\w+) (\{.*)$", done.stdout, re.MULTILINE)}


@pytest.mark.lasts(500)
@pytest.mark.parametrize("mode", ["ibss", "mesh"])
def test_discovery_repair_by_driver_feedback_and_multicast(mode, tmp_path):
    subprocess.run(["cc", "-o", tmp_path / "stream", HERE / "stream.c"], check=True)
    seen = run_guest(mode, 5, "ring.sh", tmp_path / "stream")

    def route(moment, destination):
        [found] = [r for r in seen[moment, 0, "routes"] if r["destination"] == destination + "/32"]
        return found["hops"], found["next_hops"][0]["node"]

    def age(moment):
        return max(r["age"] for r in seen[moment, 0, "routes"])

    def rise(node, counter, earlier, later):
        return seen[later, node, "counters"][counter] - seen[earlier, node, "counters"][counter]

    assert route("discovered", "10.77.0.5") == (4, "10.77.0.2")

    assert route("healthy", "10.77.0.3") == (2, "10.77.0.2")
    assert [n["sensing"] for n in seen["settled", 1, "neighbors"]] == ["driver", "driver"]
    seconds = age("healthy") - age("settled")
    for n, links_in_use in (0, 1), (1, 2):
        assert rise(n, "beacons_sent", "settled", "healthy") == 0
        # A probe checks the driver's word every 0.75 s.
        assert rise(n, "probes_sent", "settled", "healthy") <= links_in_use * (seconds / 0.75 + 2)

    for counter in ("link_breaks", "challenges_sent", "route_changes"):
        assert [rise(n, counter, "healthy", "scanned") for n in (0, 1)] == [0, 0]

    assert route("repaired", "10.77.0.3") == (3, "10.77.0.5")
    assert rise(1, "link_breaks_by_driver", "healthy", "repaired") == 1
    assert rise(1, "link_breaks", "healthy", "repaired") == 1

    assert [seen["streamed", n, "stream"] for n in (2, 4)] == [{"got": 50, "twice": 0}] * 2


@pytest.mark.lasts(500)
def test_other_radios_follow_one_that_has_made_its_own_cell():
    seen = run_guest("ibss", 3, "cells.sh")
    preset, own = "02:ca:fe:00:00:01", "9a:00:00:00:00:01"

    def cells(moment):
        return [seen[moment, n, "interfaces"][0]["cell"] for n in range(3)]

    assert cells("apart") == [preset, preset, own]
    [warning] = [item for item in seen["apart", 1, "findings"] if item["name"] == "second_cell"]
    assert preset in warning["text"] and own in warning["text"]
    assert cells("merged") == [own] * 3

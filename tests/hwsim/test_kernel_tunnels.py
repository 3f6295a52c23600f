"""The tunnels of Debian's kernel as mesh links, each with its far end in an announced network."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from meshlab import program

HERE = Path(__file__).parent
DIRECT = ["gre", "gretap", "sit", "ip6gre", "ip6tnl", "wg_open"]


@pytest.mark.lasts(500)
def test_each_kind_of_tunnel_carries_full_packets_of_both_families():
    done = subprocess.run([HERE / "boot", "mesh", "1", HERE / "tunnels.sh", program("traild"),
                           program("trailctl"), "wg"], stdout=subprocess.PIPE, text=True)
    print(done.stdout)
    assert done.returncode == 0
    seen = {kind: json.loads(route)[0]["dev"]
            for kind, route in re.findall(r"^tunnel (\w+) (.*)$", done.stdout, re.MULTILINE)}
    assert seen == {"ipip": "traild1", "wg_narrow": "traild1", **{k: f"t_{k}" for k in DIRECT}}
    assert not re.search("cannot catch|kernel refuses|put back", done.stdout)
    doctor = json.loads(re.search(r"^doctor (.*)$", done.stdout, re.MULTILINE)[1])
    assert "interface_type" in [item["name"] for item in doctor["findings"]]

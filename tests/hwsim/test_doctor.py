"""The doctor reads a radio's state from the kernel's own Wi-Fi stack."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from meshlab import program

HERE = Path(__file__).parent
ALWAYS = {"daemon_absent", "settings_refused", "firewall_unread"}  # the guest is bare


@pytest.mark.lasts(500)
def test_doctor_names_each_fault_of_a_radio_and_joining_cures_it():
    done = subprocess.run([HERE / "boot", "mesh", "1", HERE / "doctor.sh", program("trailctl"),
                           program("traild-radio")], stdout=subprocess.PIPE, text=True)
    print(done.stdout)
    assert done.returncode == 0
    seen = {moment: [item["name"] for item in json.loads(text)["findings"]
                     if item["severity"] != "ok" and item["name"] not in ALWAYS]
            for moment, text in re.findall(r"^(\w+) (\{.*)$", done.stdout, re.MULTILINE)}
    blocked = ["radio_blocked", "radio_mode", "interface_down"]
    assert seen == {
        "mesh": [],
        "forwarding": ["mesh_forwarding"],
        "learning": ["mesh_forwarding"],
        "mesh_left": ["radio_not_joined"],
        "down": ["interface_down"],
        "ibss_unjoined": ["radio_not_joined"],
        "ibss": [],
        "station": ["radio_mode", "power_save"],
        "supplicant": ["radio_mode", "wpa_supplicant"],
        "manager_stopped": ["radio_mode"],
        "manager": ["radio_mode", "network_manager"],
        "blocked": blocked,
        "joined_ibss": [],
        "after_refusals": [],
        "joined_mesh": [],
        "no_modules": ["kernel_feature", "kernel_feature", *blocked],
    }
    for line in [
        r"join ibss 0 wlan0 joined .* in the cell 02:00:00:00:87:24$",
        r"ibss: Joined IBSS 02:00:00:00:87:24 .* SSID: my cell freq: 2437",
        r"join closed_channel 1 .*not taken the country DE.* on channel 52 \(no IR, radar",
        r"join absent 1 .*there is no interface wlan9",
        r"join cable 1 .*lo is not a Wi-Fi radio",
        r"join held 1 .*wpa_supplicant holds wlan0",
        r"join too_wide 1 .*cannot use the width 80MHZ on channel 1",
        r"join off_the_band 1 .*cannot use the width HT40- on channel 1",
        r"join wide_pi 1 .*cannot use the width HT20 in IBSS",
        r"pi: power save off, .* mcast-rate 5.5$",
        r"kept: Joined IBSS 02:00:00:00:87:24 .* SSID: my cell freq: 2437",
        r"join mesh 0 wlan0 joined",
        r"mesh: .* type mesh point .* channel 11 .* width: 20 MHz,",
    ]:
        assert re.search("^" + line, done.stdout, re.MULTILINE), line

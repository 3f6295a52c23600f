"""The systemd units, and how traild-radio reads its settings. tests/system runs them for real."""

import configparser
import re
import subprocess
from pathlib import Path

import pytest

from meshlab import program

TOP = Path(__file__).parents[2]


def test_service_is_confined():
    unit = Path(program("traild")).parent / "systemd/traild.service"
    done = subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=30", unit],
                          capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert re.findall(r"^(?:User|\w*Capabilit\w*)=(.*)", unit.read_text(), re.MULTILINE) == [
        "traild", "CAP_NET_ADMIN CAP_NET_RAW", "CAP_NET_ADMIN CAP_NET_RAW"]


def test_service_has_priority_and_may_lock_its_memory():
    unit = (Path(program("traild")).parent / "systemd/traild.service").read_text().splitlines()
    assert {"Nice=-10", "LimitMEMLOCK=infinity"} <= set(unit)


def check(path):
    return subprocess.run([program("traild-radio"), "-c", path, "check", "wlan0"],
                          capture_output=True, text=True, errors="replace")


def settings(path):
    done = check(path)
    assert (done.returncode, done.stderr) == (0, "")
    return dict(re.findall(r'^(\w+) = "?(.*?)"?;', done.stdout, re.MULTILINE))


def test_shipped_files_name_the_default_cell(tmp_path):
    (tmp_path / "empty").touch()
    default = settings(tmp_path / "empty")
    assert settings(TOP / "conf/radio.conf") == default
    profile = configparser.ConfigParser()
    profile.read(TOP / "conf/trail.nmconnection")
    assert [profile["wifi"][key] for key in ("ssid", "channel", "bssid")] == [
        default[key] for key in ("name", "channel", "bssid")]


def test_radio_settings_as_people_save_them(tmp_path):
    text = '# für alle\n\n\tmode = "MESH" ; # why\nname="a #1 $(b)"\nchannel=36\ncountry = de'
    for newline, encoding in [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r", "latin-1"),
                              ("\r\n", "utf-16")]:
        (tmp_path / "conf").write_bytes(text.replace("\n", newline).encode(encoding))
        assert settings(tmp_path / "conf") == {
            "mode": "mesh", "name": "a #1 $(b)", "channel": "36", "width": "NOHT",
            "bssid": "02:00:00:00:87:24", "country": "DE"}


def test_wrong_radio_settings_are_refused(tmp_path):
    path = tmp_path / "conf"
    for line, cause in {
        "chanel = 6;": 'no setting "chanel"',
        "channel = 2412;": "1 to 13",
        "channel = 06;": "1 to 13",
        'mode = "adhoc";': '"ibss" or "mesh"',
        "name = “trail”;": "plain ASCII",
        f"name = {'n' * 33};": "1 to 32",
        'name = "";': "1 to 32",
        'name = "open': "one setting a line",
        "mode = ibss; channel = 1;": "one setting a line",
        'bssid = "03:00:00:00:00:01";': "local unicast",
        'country = "D\x1bE";': 'two letters, as in "DE" or "US", not "D?E"',
        "width = 20;": "HT20",
        "country = US\ncountry = DE": "set twice",
    }.items():
        path.write_text(f"# first\r\n{line}\n")
        done = check(path)
        assert done.returncode == 2, line
        assert f"{path}:{2 + line.count(chr(10))}: " in done.stderr and cause in done.stderr


@pytest.mark.parametrize("path, cause", [("/nowhere", "cannot read"), ("/dev/zero", "cannot read"),
                                         ("/bin/bash", "larger than")])
def test_wrong_radio_file_is_refused(path, cause):
    done = check(path)
    assert done.returncode == 2 and cause in done.stderr

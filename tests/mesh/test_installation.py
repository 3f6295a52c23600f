"""The systemd units, and how traild-radio reads its settings. tests/system runs them for real."""

import configparser
import json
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


def test_map_service_is_confined():
    unit = Path(program("traild")).parent / "systemd/traild-serve.service"
    done = subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=20", unit],
                          capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert {"CapabilityBoundingSet=", "Environment=LISTEN=127.0.0.1:8724"} <= set(
        unit.read_text().splitlines())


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


def test_radio_settings_have_the_syntax_of_traild_conf(tmp_path):
    path = tmp_path / "conf"
    for text in ['name = "roof"; channel = 11; mcast_rate = 5.5;',
                 'name\u00a0=\u00a0"roof";\nchannel =\u00a011;\u200b\nmcast-rate = 5.5',
                 '/* name = \'old\'\nname = \'older\'\n*/ name : "roof", // why\n'
                 'channel =\n 011;\nmode = " IBSS ";\nmcast_rate = "5.5";\n\x1a']:
        path.write_text(text, encoding="utf-8")
        assert settings(path) == {"mode": "ibss", "name": "roof", "channel": "11", "width": "NOHT",
                                  "bssid": "02:00:00:00:87:24", "mcast_rate": "5.5"}
    shown = subprocess.check_output([program("trailctl"), "--json", "radio-conf", path])
    assert json.loads(shown).items() >= {"frequency": 2462, "country": None,
                                         "mcast_rate": 5.5}.items()


def test_wrong_radio_settings_are_refused(tmp_path):
    path = tmp_path / "conf"
    for line, cause in {
        "chanel = 6;": 'no setting "chanel"; did you mean "channel"?',
        "channel = 2412;": "1 to 13",
        "channel = 6.5;": "1 to 13",
        "channel = [1, 6];": "one text or number",
        'mode = "adhoc";': '"ibss" or "mesh"',
        "mode = 'mesh';": "a single quote",
        "name = 'roof';": "single quotes become part of the name",
        "name = 'my roof';": "a single quote",
        "name = “trail”;": "a curly quote",
        'name = "Straße";': "plain ASCII",
        f"name = {'n' * 33};": "1 to 32",
        'name = "";': "1 to 32",
        'name = "open': "never ends",
        "mode = ibss; channel = 1;": "double quotes",
        'bssid = "03:00:00:00:00:01";': "local unicast",
        'country = "D\x1bE";': r'two letters, as in "DE" or "US", not "D\x1bE"',
        "width = 20;": "HT20",
        "mcast_rate = 13;": "1, 2, 5.5",
        "mcast_rate = 12M;": "1, 2, 5.5",
        "mcast_rate = 6\nmcast-rate = 6": "remove one",
        "country = US\ncountry = DE": "remove one",
    }.items():
        path.write_text(f"# first\r\n{line}\n")
        done = check(path)
        assert (done.returncode, done.stdout) == (2, ""), line
        assert f"{path}:{2 + line.count(chr(10))}: " in done.stderr and cause in done.stderr


@pytest.mark.parametrize("path, cause", [("/nowhere", "cannot read"), ("/dev/zero", "a pipe"),
                                         ("/bin/bash", "larger than")])
def test_wrong_radio_file_is_refused(path, cause):
    done = check(path)
    assert done.returncode == 2 and cause in done.stderr

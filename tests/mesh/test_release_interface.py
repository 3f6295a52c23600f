"""What an earlier release offered to people and their scripts is still there.

The lists of flags, settings, commands, fields and metrics come from the release's own manual
pages and programs.
"""

import json
import re
import subprocess
import time
from pathlib import Path

import pytest

from meshlab import Topology, chain, engines, program
from support import running_flow, wait_owners

TOP = Path(__file__).parents[2]
LAN = "192.168.5.0/24"

# JSON members whose text may change.
PROSE = {"help", "text", "cure", "detail", "reason", "version", "key", "key_file", "control_socket"}


def output(*argv):
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, f"{argv}: {done.stderr}"
    return done.stdout


def find_all(pattern, text):
    """Finding nothing is a failure: it would leave a test with nothing to check."""
    found = re.findall(pattern, text, re.MULTILINE)
    assert found, f"nothing matches {pattern}"
    return found


def leaves(value, path=()):
    """Each scalar of a JSON value, with the names that lead to it. "[]" is any item of a list."""
    if isinstance(value, dict):
        for name, member in value.items():
            yield from leaves(member, (*path, name))
    elif isinstance(value, list):
        for item in value:
            yield from leaves(item, (*path, "[]"))
    else:
        yield path, value


def uncommented(text):
    """A shipped file, with the settings that it only suggests."""
    return re.sub(r"^#(?=\S|\t)", "", text, flags=re.MULTILINE)


def test_engines(release):
    assert list(release.engines) == engines(release.directory)
    assert set(release.engines) <= set(engines())
    assert release.engines[0] == engines()[0], "the default"


def test_flags(new_mesh, release):
    mesh = new_mesh(chain(1))
    folder = mesh[0].directory
    output(program("trailctl", release.directory), "keygen", folder / "old.key")
    (folder / "old.conf").write_text('interfaces = "wlan0"; key_file = "old.key";')
    values = {"--config": folder / "old.conf", "--key-file": folder / "old.key",
              "--socket": folder / "traild.sock", "--engine": release.engines[-1],
              "--address": "10.9.0.1/24", "--ipv6-prefix": "fd09::/64", "--announce": LAN}
    harmless = {"traild": ["--check", "-c", folder / "old.conf"], "trailctl": ["keygen", "-"]}
    for name, rest in harmless.items():
        entries = find_all(r"^\.It (Fl .*)", release.manual(f"{name}.8", "DESCRIPTION"))
        for entry in entries:
            spellings = ["-" + word for word in find_all(r"Fl (\S+)", entry)]
            value = [values[spellings[-1]]] if re.search(r"Fl \S+ Ar", entry) else []
            for flag in spellings:
                output(program(name), flag, *value, *rest)

    def settings(build):
        mesh.start(build=build, args=[word for pair in values.items() for word in pair])
        shown = set(leaves(mesh[0].traild.show("config")))
        mesh[0].traild.stop()
        return shown

    assert settings(release.directory) - settings(None) == set()


def tuning(release, group):
    """For each tuning value of a group, the ends of its range or else all its choices."""
    [text] = find_all(rf"(?s)^\.Ss {group}\n(.*?)^\.El", release.manual("traild.conf.5", "TUNING"))
    values = {}
    for entry in text.split(".It Ic ")[1:]:
        name, _, _, default, *rest = entry.partition("\n")[0].split()
        if default in ("true", "false"):
            values[name] = ["true", "false"]
        elif default == "Qq":
            values[name] = [f'"{word}"' for word in find_all(r"^\.Cm (\w+)", entry)]
        else:
            _, least, _, most = rest
            values[name] = [least, most]
    return values


def test_tuning_takes_the_whole_released_range(new_mesh, release, engine):
    mesh = new_mesh(chain(1))
    groups = {group: tuning(release, group) for group in ("core", engine)}
    for turn in range(max(len(v) for values in groups.values() for v in values.values())):
        config = "".join(
            f"{group} = {{ {' '.join(f'{k} = {v[turn % len(v)]};' for k, v in values.items())} }};"
            for group, values in groups.items())
        shown = []
        for build in release.directory, None:
            mesh.start(build=build, engine=engine, config=config)
            shown.append(mesh[0].traild.show("config"))
            mesh[0].traild.stop()
        assert all(shown[0][group].keys() == groups[group].keys() for group in groups)
        assert set(leaves(shown[0])) - set(leaves(shown[1])) == set()


def test_configuration_files(new_mesh, release):
    """The shipped file, with and without its suggestions, and what `show config` makes of each."""
    mesh = new_mesh(chain(1))
    file, key, socket = (mesh.directory / name for name in ("old.conf", "old.key", "old.sock"))
    output(program("trailctl", release.directory), "keygen", key)
    shipped = (release.directory / "conf/traild.conf").read_text()
    shipped = re.sub(r'(?<=^key_file = ").*(?=")', str(key), shipped, flags=re.MULTILINE)
    shipped = re.sub(r"^#?control_socket.*", "", shipped, flags=re.MULTILINE)
    shipped += f'control_socket = "{socket}";\n'

    def show_config(text, build):
        file.write_text(text)
        daemon = mesh.spawn(0, program("traild", build), "-c", file)
        daemon.wait_log("started")
        trailctl = [program("trailctl", build), "-s", socket, "show", "config"]
        shown = mesh[0].run(*trailctl), set(leaves(json.loads(mesh[0].run(*trailctl, "-j"))))
        daemon.stop()
        return shown

    for text in shipped, uncommented(shipped):
        written, settings = show_config(text, release.directory)
        # The release writes its defaults out, and so they hold even if today's differ.
        assert settings - show_config(written, None)[1] == set()
        names = find_all(r"^(\w+) = [^{]", text)
        assert {s for s in settings if s[0][0] in names} - show_config(text, None)[1] == set()
    documented = find_all(r"^\.It Ic (\w+)", release.manual("traild.conf.5", "SETTINGS"))
    assert set(documented) <= set(find_all(r"^(\w+) =", written)), "this test leaves some out"


def test_radio_files(release, tmp_path):
    def check(text, build):
        (tmp_path / "conf").write_text(text)
        shown = output(program("traild-radio", build), "-c", tmp_path / "conf", "check", "wlan0")
        return set(shown.splitlines())

    shipped = (release.directory / "conf/radio.conf").read_text()
    manual = release.manual("traild-radio.8", "SETTINGS")
    texts = ["", shipped, uncommented(shipped)]
    assert set(find_all(r"^\.It Ic (\w+)", manual)) == set(find_all(r"^(\w+) =", texts[-1]))
    for name, choices in find_all(r"^\.It Ic (\w+) No = Cm (.*)", manual):
        texts += [f'{name} = "{choice}";' for choice in choices.split(" | ")]
    texts += ['mode = MESH\nchannel = "36"\nwidth=ht40+;\nbssid = 0A:00:00:00:00:FF#c\ncountry=no']
    texts += [f"\tname\t= {name} # /* it's" for name in (
        "007", "true", "1e3", "bob's", "a//b", "/*", "a,", "@include", "{", r"a\n", r'"a\\b\x41\"',
        '" a\tb "', '"a; # b"', "\"'roof'\"")]
    for text in texts:
        assert check(text, release.directory) - check(text, None) == set()


def test_names_of_events_and_findings(release):
    """Most take a rare fault to provoke, so this only looks for them in the source."""
    def source(top):
        return "".join(path.read_text() for path in (top / "src").rglob("*.[ch]"))

    calls = find_all(r"EVENT_(?:INFO|WARNING),([^,]*),", source(release.directory))
    events = find_all(r'"(\w+)"', " ".join(calls))
    entries = find_all(r"^\.It Cm (.*)", release.manual("trailctl.8", "FINDINGS"))
    findings = find_all(r"\w+", " ".join(entries))
    assert {*events, *findings} - set(find_all(r'"(\w+)"', source(TOP))) == set()


class Scene:
    """Node 0 has a neighbor that announces a network, and one with the wrong key.

    Scenes differ only in the versions of node 0's programs, so their answers can be compared.
    """

    def __init__(self, new_mesh, release, engine, traild, trailctl):
        self.mesh = mesh = new_mesh(Topology(3, [(0, 1), (0, 2)]))
        options = {"engine": engine, "args": ["-6", "fd77::/64"]}
        mesh.start(0, build=traild, interfaces=["wlan0", "absent0"], **options)
        self.trailctl = [program("trailctl", trailctl), "-s", mesh[0].traild.socket,
                         "-c", mesh[0].traild.config_file]
        self.monitor = mesh.spawn(0, *self.trailctl, "--json", "monitor")
        self.monitor.wait_log("monitoring")
        mesh.start(1, build=release.directory, config=f'announce = "{LAN}";', **options)
        mesh.start(2, build=release.directory, key="0123456789abcdef" * 4, **options)

    def settle(self):
        running_flow(self.mesh, 0, 1, rate=10)
        self.mesh.flow(2, 0, rate=2)  # keeps the node with the wrong key talking
        wait_owners(self.mesh, 0, LAN, [1])
        self.mesh[0].traild.wait_log("ignoring")

    def run(self, *words):
        done = self.mesh[0].attempt(*self.trailctl, *words)
        assert done.stdout and not done.stderr, f"{words}: {done.stderr}"
        return done

    def json_facts(self, words):
        done = self.run("--json", *words)
        return {("exit status", done.returncode), *facts(json.loads(done.stdout))}

    def metrics(self):
        """The types and the samples, without their values."""
        text = re.sub(r'version=".*?"', "version", self.run("metrics").stdout)
        return {*find_all(r"^# TYPE .*", text), *find_all(r"^(\w.*) \S+$", text)}

    def events(self):
        """It stops the daemon, to have the last one."""
        self.mesh[0].traild.stop()
        assert self.monitor.wait_exit() == 0
        events = [json.loads(line) for line in self.monitor.log().splitlines()]
        return facts([e for e in events if e["kind"] in ("monitoring", "link_up", "stopping")])


def facts(answer):
    """What a script may rely on: each field, and its type or its word unless it is null."""
    found = set()
    for path, value in leaves(answer):
        found.add((path, "exists"))
        if type(value) in (int, float):
            found.add((path, "number"))
        elif value is not None:
            found.add((path, "text" if PROSE & set(path) else value))
    return found


def commands(release):
    """All but `monitor`, which does not end, with the arguments that they need."""
    arguments = {"discover": ["10.77.0.2"], "keygen": ["-"]}
    text = output(program("trailctl", release.directory), "--help")
    return [[*name.split(), *arguments.get(name, [])]
            for name in find_all(r"^  ([a-z]+(?: [a-z]+)*) ", text) if name != "monitor"]


def assert_covers(old, new, look):
    """A state such as "suspect" comes and goes, so a difference counts only if it lasts."""
    deadline = time.monotonic() + 20
    while (missing := look(old) - look(new)) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert missing == set()


def compare_answers(new_mesh, release, engine, traild, trailctl, chosen):
    old = Scene(new_mesh, release, engine, release.directory, release.directory)
    new = Scene(new_mesh, release, engine, traild, trailctl)
    old.settle()
    new.settle()
    # The released doctor has nft list an owned table, whose flag nft 1.0.6 reads from freed memory.
    by_chance = {(("findings", "[]", "name"), "firewall")} if trailctl else set()
    untrue = {(("metric",), "etx")}  # NetJSON's costs never were plain ETX
    for words in chosen:
        assert_covers(old, new, lambda scene: scene.json_facts(words) - by_chance - untrue)
        new.run(*words)
    assert_covers(old, new, Scene.metrics)
    assert old.events() - new.events() == set()


@pytest.mark.lasts(30)
@pytest.mark.parametrize("old_one", ["neither", "trailctl", "traild"])
def test_every_command_answers_as_it_did(new_mesh, release, old_one):
    traild, trailctl = (release.directory if old_one == name else None
                        for name in ("traild", "trailctl"))
    compare_answers(new_mesh, release, None, traild, trailctl, commands(release))


@pytest.mark.lasts(20)
def test_engine_keeps_its_fields_and_metrics(new_mesh, release, engine):
    chosen = [["show", what] for what in ("status", "routes", "neighbors", "counters", "config")]
    compare_answers(new_mesh, release, engine, None, None, chosen)

"""scripts/demo does what the README says."""

import os
import pty
import re
import select
import subprocess
import urllib.request
from pathlib import Path

import pytest

DEMO = Path(__file__).parents[2] / "scripts/demo"


def demo(*arguments, typed="", **env):
    done = subprocess.run([DEMO, *arguments], input=typed, capture_output=True, text=True,
                          env=os.environ | env)
    print(done.stdout, done.stderr)
    return done


@pytest.mark.lasts(20)
def test_tour():
    before = subprocess.check_output(["ip", "link"])
    done = demo()
    assert done.returncode == 0
    assert "3 received" in done.stdout
    assert re.search(r"Outage: \d+ ms", done.stdout)
    assert re.search(r"239.1.2.3 +10.77.0.10 .* 10.77.0.13 10.77.0.16\n", done.stdout)
    assert len(re.findall(r"got [1-9]\d* of .* and 0 twice", done.stdout)) == 2
    assert re.search(r"discover n3\n.*10.77.0.13", done.stdout, re.DOTALL)
    first, second = re.findall(r"n0 .*\n.*\n.* n7", done.stdout)[1:]
    assert "X" not in first and "X" in second and "━" in second
    assert subprocess.check_output(["ip", "link"]) == before


def test_tour_fails_if_the_daemon_does(tmp_path):
    (tmp_path / "traild").symlink_to("/bin/false")
    done = demo(TRAILD_BUILD=str(tmp_path))
    assert done.returncode == 1
    assert "Traceback" not in done.stderr


@pytest.mark.lasts(15)
def test_shell_with_typed_commands():
    done = demo("--shell", typed="""
        traffic n0 n1
        cut n0 n1
        enter n0
        trailctl show routes; echo "on $(uname -n)"
        exit
        restore n0 n1
        ping 0 10.77.0.17
        cut n0 n7
        cut n0
        enter n9
        dance
        """)
    assert done.returncode == 0
    for expected in ("Outage:", "10.77.0.11/32", "on n0", "3 received", "not neighbors",
                     "usage: cut NODE NODE", "no node 'n9'", "no command 'dance'", "mesh is gone"):
        assert expected in done.stdout


def test_shell_at_a_terminal():
    pid, terminal = pty.fork()
    if pid == 0:
        os.execv(DEMO, [DEMO, "--shell"])

    def converse(typed, expected):
        os.write(terminal, typed.encode())
        seen = b""
        while expected.encode() not in seen:
            assert select.select([terminal], [], [], 60)[0], seen
            seen += os.read(terminal, 4096)
        return seen.decode()

    converse("", "mesh> ")
    converse("enter n2\n", "n2# ")
    converse("ping 10.77.0.14\n", "bytes from")
    converse("\x03", "n2# ")
    converse("exit\n", "mesh> ")
    converse("on n2 ping 10.77.0.14\n", "bytes from")
    converse("\x03", "mesh> ")
    converse("on n2 trailctl show routes\n", "10.77.0.14/32")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    url = re.search(r"http://\S+", converse("serve n2\n", "/\r\n"))[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + "metrics") as page:
        assert b'address="10.77.0.12/16"' in page.read()
    converse("quit\n", "mesh is gone")
    assert os.waitpid(pid, 0)[1] == 0

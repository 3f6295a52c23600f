"""traild as a process: bad input, a second daemon, signals, systemd, and unruly clients."""

import json
import os
import resource
import signal
import socket
import stat

import pytest

from meshlab import chain, program, wait_for
from support import untouched_state


@pytest.mark.parametrize("flags, config, key_mode, cause", [
    (["--adress", "10.77.0.1/16"], "", 0o600, 'did you mean "address"'),
    (["-a", "10.77.0.1"], "", 0o600, "no prefix length"),
    ([], '\nengien = "dst";', 0o600, 'conf:2: engien: unknown setting; did you mean "engine"'),
    ([], "", 0o644, "chmod 640"),
    (["-k", "/run/absent"], "", 0o600, "trailctl keygen"),
], ids=["flag", "address", "file", "open_key", "no_key"])
def test_bad_input_is_one_line_and_changes_nothing(new_mesh, flags, config, key_mode, cause):
    mesh = new_mesh(chain(1))
    node, folder = mesh[0], mesh[0].directory
    (folder / "conf").write_text(config)
    (folder / "key").write_text(mesh.key)
    (folder / "key").chmod(key_mode)
    before = untouched_state(node)
    for check in [], ["--check"]:
        done = node.attempt(program("traild"), "-c", folder / "conf", "-k", folder / "key",
                            "-s", folder / "sock", "-a", "10.77.0.1/16", *check, *flags, "wlan0")
        assert done.returncode == 2
        [line] = done.stderr.splitlines()
        assert cause in line
    assert node.host_state() == before
    assert sorted(path.name for path in folder.iterdir()) == ["conf", "key"]


def test_check_does_not_look_at_the_host(new_mesh):
    node = new_mesh(chain(1))[0]
    node.run("setpriv", "--bounding-set=-net_admin,-net_raw", program("traild"), "--check",
             "-c", "/dev/null", "--no-auth", "-s", "/absent/sock", "absent0")


@pytest.mark.parametrize("name", ["traild.sock", "other.sock"])
def test_second_daemon_leaves_the_first_alone(new_mesh, name):
    mesh = new_mesh(chain(2))
    mesh.start()
    mesh.flow(0, 1).wait(10)
    node = mesh[0]
    before = node.host_state(), sorted(node.directory.iterdir())
    done = node.attempt(program("traild"), "-c", "/dev/null", "--no-auth", "-a", "10.9.0.1/16",
                        "-s", node.directory / name, "wlan0")
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert "already" in line or "another" in line
    after = node.host_state(), sorted(node.directory.iterdir())
    for state, _ in before, after:
        del state["nft list ruleset"]  # its sets follow the traffic
    assert after == before
    assert node.traild.route(mesh[1])


def test_restart_by_sigusr2_keeps_a_relay_forwarding(new_mesh):
    mesh = new_mesh(chain(3))
    relay = mesh[1]
    before = relay.host_state()
    mesh.start()
    flow = mesh.flow(0, 2)
    flow.wait(10)
    relay.traild.process.send_signal(signal.SIGUSR2)
    assert relay.traild.wait_exit() == 0
    assert mesh.next_hops(1, 2) == [2] and relay.sysctl("ipv4/ip_forward") == "1"
    mesh.start(1)
    flow.wait(10)
    flow.stop()
    relay.traild.stop()
    assert relay.host_state() == before
    assert not list(relay.directory.glob("traild.sock*"))


@pytest.mark.parametrize("name", ["/run/notify", "@notify"])
def test_systemd_hears_of_readiness_life_reloads_and_the_end(new_mesh, name):
    mesh = new_mesh(chain(1))
    with mesh[0].inside():
        manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind(name.replace("@", "\0"))
    manager.settimeout(30)

    def hear():
        while (message := manager.recv(1024).decode()) == "WATCHDOG=1":
            pass
        return message

    mesh.start(env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "3000000"}, wait=False)
    daemon = mesh[0].traild
    assert hear() == "READY=1"
    assert daemon.show("status")["address"] == "10.77.0.1/16"
    assert [manager.recv(1024), manager.recv(1024)] == [b"WATCHDOG=1"] * 2
    daemon.config_file.write_text("nonsense")
    daemon.process.send_signal(signal.SIGHUP)
    assert hear().startswith("RELOADING=1\nMONOTONIC_USEC=")
    assert hear().startswith(f"READY=1\nSTATUS={daemon.config_file}:")
    daemon.stop()
    assert hear() == "STOPPING=1"


def connect(daemon, text=b""):
    client = socket.socket(socket.AF_UNIX)
    client.connect(str(daemon.socket))
    client.settimeout(30)
    try:
        client.sendall(text)
    except ConnectionError:
        pass  # the daemon may hang up on it at any time
    return client


@pytest.mark.lasts(10)
def test_hundreds_of_silent_and_junk_clients(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.start()
    daemon = mesh[0].traild
    at_rest = daemon.descriptors()
    kinds = [b"", b"show", b"monitor\n", b"metrics\n", b"discover 10.77.9.9\n", b"\0" * 50 + b"\n"]
    crowd = [connect(daemon, text) for _ in range(100) for text in (*kinds, os.urandom(3000))]
    assert daemon.descriptors() <= at_rest + 33
    assert mesh[0].ping(mesh[2])
    assert mesh[2].address in daemon.trailctl("show", "routes").stdout
    assert daemon.ask("show", "counters")["counters"]["trailctl_clients_dropped"] > 300
    assert len(daemon.log().splitlines()) < 20
    assert connect(daemon).recv(1) == b""  # after its time is up
    for client in crowd:
        client.close()
    wait_for(lambda: daemon.descriptors() <= at_rest, "the descriptors to be closed")


def test_running_out_of_descriptors_does_not_spin(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start()
    daemon = mesh[0].traild
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    before = daemon.cpu_seconds()
    client = connect(daemon, b"show routes\n")
    client.settimeout(2)
    with pytest.raises(TimeoutError):
        client.recv(1)
    assert daemon.cpu_seconds() - before < 0.1
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)
    client.settimeout(30)
    assert json.loads(client.recv(100)) == {"routes": []}


def test_socket_is_closed_to_others_whatever_the_umask(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start(wrapper=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    path = mesh[0].traild.socket
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    assert not any(other.stat().st_mode & stat.S_IWOTH for other in path.parent.glob("*.sock*"))
    path.chmod(0)  # a user namespace has no second user to try it with
    done = mesh[0].attempt("setpriv", "--bounding-set=-dac_override", program("trailctl"),
                           "-s", path, "show", "status")
    assert done.returncode == 1 and "socket's group" in done.stderr


def test_key_reaches_no_log_and_no_dump(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start(args=["-v"])
    daemon = mesh[0].traild
    assert mesh[0].ping(mesh[1])
    commands = ["show status", "show routes", "show neighbors", "show counters", "show config",
                "metrics", "doctor", "reload", f"discover {mesh.key}"]
    results = [daemon.trailctl(*form, *c.split()) for c in commands for form in ([], ["--json"])]
    for text in mesh.key, f"key = {mesh.key};", f'engine = "{mesh.key}";', f"k{mesh.key} = 1;":
        daemon.config_file.write_text(text)
        results.append(daemon.trailctl("reload"))
        assert results[-1].returncode == 2
    daemon.config_file.write_text("")
    daemon.key_file.write_text(mesh.key[:-1])
    results.append(daemon.trailctl("reload"))
    everything = daemon.log() + "".join(done.stdout + done.stderr for done in results)
    assert not any(mesh.key[i:i + 12] in everything for i in range(52))

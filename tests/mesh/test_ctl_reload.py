"""A reload equals a fresh start, loses no packet, and changes nothing if it fails."""

import secrets
import signal

import pytest

from meshlab import chain, wait_for


def assert_nothing_lost(flow, first):
    end = len(flow.sent)
    flow.wait(20)
    assert flow.lost(first, end) == []


def reload(daemon, config):
    daemon.config_file.write_text(config)
    assert daemon.ask("reload") == {"reloaded": True}


@pytest.mark.lasts(10)
def test_key_is_rotated_node_by_node(new_mesh, engine):
    mesh = new_mesh(chain(3))
    mesh.start(engine=engine)
    flow = mesh.flow(0, 2)
    flow.wait(20, timeout=60)
    first, old, new = len(flow.sent), mesh.key, secrets.token_hex(32)
    for keys in [old, new], [new, old], [new]:
        for node in mesh:
            node.traild.key_file.write_text("\n".join(keys))
            node.traild.ask("reload")
            flow.wait(10)
    assert_nothing_lost(flow, first)
    assert not any(node.traild.ask("show", "neighbors")["strangers"] for node in mesh)

    mesh[2].traild.stop()
    mesh.start(2, engine=engine, key=old)
    wait_for(lambda: mesh[1].traild.ask("show", "neighbors")["strangers"], "the old key's refusal")


def test_interfaces_come_and_go_under_traffic(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.air.cut(1, 2)
    mesh.add_medium("eth0", [(1, 2)])
    plain = 'interfaces = ["wlan0"];'
    mesh.start(0, 1, interfaces=[], config=plain)
    mesh.start(2, interfaces=["eth0"])
    daemon = mesh[1].traild
    flow = mesh.flow(0, 1)
    flow.wait(20)
    first, fresh = len(flow.sent), daemon.show("config")
    cable = mesh[1].ip("-4 address show dev eth0"), mesh[1].sysctl("ipv4/conf/eth0/send_redirects")

    reload(daemon, 'interfaces = ({ name = "eth0"; cost = 2.5; }, "wlan0");'
                   'core = { hop_limit = 9; };')
    mesh.wait_reachable(0, 2)
    assert daemon.neighbor(mesh[2])["cost"] >= 2.5
    assert daemon.show("config")["core"]["hop_limit"] == 9

    reload(daemon, plain)
    assert daemon.show("config") == fresh
    assert not daemon.neighbor(mesh[2])
    assert cable == (mesh[1].ip("-4 address show dev eth0"),
                     mesh[1].sysctl("ipv4/conf/eth0/send_redirects"))
    assert_nothing_lost(flow, first)


def test_interface_that_carries_the_traffic_is_given_up(new_mesh):
    mesh = new_mesh(chain(3))
    mesh.add_medium("eth0", [(0, 1), (1, 2)])
    mesh.start(interfaces=[], config='interfaces = ("wlan0", { name = "eth0"; cost = 0.5; });')

    def ways():
        return {(mesh[a].route(mesh[b]) or {}).get("dev") for a, b in ((0, 2), (1, 2))}

    flow = mesh.flow(0, 2)
    flow.wait(20)
    wait_for(lambda: ways() == {"eth0"}, "the cable to be used")
    wait_for(lambda: [link["state"] for link in mesh[1].traild.show("neighbors")] == ["up"] * 4,
             "all links")
    first = len(flow.sent)
    reload(mesh[1].traild, 'interfaces = ["wlan0"];')
    wait_for(lambda: ways() == {"wlan0"}, "the radio to be used")
    assert_nothing_lost(flow, first)


@pytest.mark.parametrize("mistake, status, cause", [
    ("prot = 1;", 2, 'traild.conf:2: prot: unknown setting; did you mean "port"?'),
    ("port = 1;", 1, "a change of port needs a restart"),
], ids=["typo", "restart"])
def test_refused_reload_changes_nothing(new_mesh, mistake, status, cause):
    mesh = new_mesh(chain(2))
    mesh.start()
    daemon = mesh[0].traild
    before = daemon.show("config")
    daemon.config_file.write_text('announce = "192.168.5.0/24";\n' + mistake)
    daemon.key_file.write_text(secrets.token_hex(32))
    done = daemon.trailctl("reload")
    assert done.returncode == status and cause in done.stderr
    assert cause in daemon.log()
    assert daemon.show("config") == before
    assert mesh[0].ping(mesh[1])


def test_sighup_reloads_and_flags_still_win(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start(args=["-A", "192.168.1.0/24"])
    daemon = mesh[0].traild
    daemon.config_file.write_text('announce = "192.168.2.0/24"; accept = [];')
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_log("reloaded")
    config = daemon.show("config")
    assert (config["announce"], config["accept"]) == (["192.168.1.0/24"], [])


def test_reload_turns_signing_on(new_mesh):
    mesh = new_mesh(chain(2))
    key = mesh.directory / "key"
    key.touch(0o600)
    key.write_text(mesh.key)
    without_flag = ["bash", "-c", 'exec ${@#--no-auth}', "bash"]
    mesh.start(0, key=None, config="no_auth = true;", wrapper=without_flag)
    mesh.start(1)
    assert not mesh[0].ping(mesh[1], timeout=1)
    reload(mesh[0].traild, f'key_file = "{key}";')
    assert mesh[0].traild.show("status")["authenticated"]
    mesh.wait_reachable(0, 1)

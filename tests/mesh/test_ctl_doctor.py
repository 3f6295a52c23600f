"""The doctor finds real faults, and its cures work. tests/hwsim has those of radios."""

import secrets
import shlex

import pytest

from meshlab import chain, program, wait_for
from support import examine, nat_gateways


def test_healthy_mesh_has_no_finding(new_mesh, engine):
    mesh = new_mesh(chain(2))
    mesh.start(engine=engine, args=["-6", "fd77::/64"])
    mesh.wait_reachable(0, 1)
    assert examine(mesh[0]) == {}


def test_firewall_is_read_beside_the_plainest_table_of_traild(new_mesh):
    """nft 1.0.6 breaks off when it lists that table as JSON."""
    mesh = new_mesh(chain(2))
    mesh[0].run("nft", "-j", '{"nftables": [{"table": {"family": "ip", "name": "a \'name; $x"}}]}')
    mesh.start()
    assert examine(mesh[0]) == {}


def test_neighbor_that_was_cut_off_in_silence_does_not_count(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    assert examine(mesh[0]) == {}
    mesh.air.cut(0, 1)
    assert list(examine(mesh[0])) == ["no_neighbors"]


@pytest.mark.parametrize("name, options", [
    ("neighbor_key", {"key": secrets.token_hex(32)}),
    ("neighbor_key", {"key": None}),
    ("neighbor_engine", {"engine": "best"}),
    ("neighbor_prefix", {"address": "10.88.0.2/16"}),
    ("address_clash", {"address": "10.77.0.1/16"}),
], ids=["key", "no_key", "engine", "prefix", "address"])
def test_neighbor_that_differs(new_mesh, name, options):
    """Neither heard the other start, so the doctor has to ask."""
    mesh = new_mesh(chain(2))
    mesh.air.cut(0, 1)
    mesh.start(0)
    mesh.start(1, **options)
    assert list(examine(mesh[0])) == ["no_neighbors"]
    mesh.air.link(0, 1)
    found = examine(mesh[0])
    assert list(found) == [name] and found[name]["severity"] == "fault"


def test_neighbor_with_another_mtu(new_mesh):
    mesh = new_mesh(chain(2))
    mesh[1].ip("link set wlan0 mtu 1400")
    mesh.start()
    assert "MTU of 1400" in examine(mesh[0])["neighbor_mtu"]["text"]


def test_file_that_was_spoilt_since_the_start(new_mesh):
    mesh = new_mesh(chain(2))
    mesh.start()
    mesh[0].traild.key_file.chmod(0o644)
    assert "chmod 640" in examine(mesh[0])["reload_refused"]["cure"]
    assert mesh[0].traild.counter("reloads_refused") == 0


def test_without_a_daemon_the_file_and_the_machine_are_examined(new_mesh):
    node = new_mesh(chain(1))[0]
    config = node.directory / "conf"
    config.write_text('interfaces = ["wlan0", "wlan9", "lo"]; key_file = "absent";')
    node.ip("link set wlan0 down")
    before = node.host_state()
    found = examine(node, "-c", config)
    assert set(found) == {"daemon_absent", "settings_refused", "interface_down", "interface_absent",
                          "interface_type"}
    assert "trailctl keygen" in found["settings_refused"]["cure"]
    assert node.host_state() == before


@pytest.mark.parametrize("damage, name", [
    ("ip link set wlan0 down", "interface_down"),
    ("ip link set wlan0 mtu 1000", "interface_mtu"),
    ("ip link set wlan0 mode dormant state dormant", "interface_dormant"),
    ("ip link add br0 type bridge; ip link set wlan0 master br0", "interface_enslaved"),
], ids=["down", "mtu", "dormant", "bridged"])
def test_cure_for_an_interface_works(new_mesh, damage, name):
    mesh = new_mesh(chain(2))
    mesh.start(1)
    mesh[0].run("sh", "-c", damage)
    mesh.start(0)
    found = examine(mesh[0])
    assert set(found) == {name, "interface_waiting"}
    mesh[0].run(*shlex.split(found[name]["cure"].split('"')[1]))
    mesh.wait_reachable(0, 1)


def test_missing_tun_device_and_missing_privileges(new_mesh):
    node = new_mesh(chain(1))[0]
    doctor = [program("trailctl"), "-c", "/dev/null", "-s", "/run/absent", "doctor", "wlan0"]
    hide = ["unshare", "-m", "sh", "-c", 'mount -t tmpfs none /dev/net && exec "$@"', "sh"]
    assert "the kernel lacks TUN" in node.attempt(*hide, *doctor).stdout
    output = node.attempt("setpriv", "--bounding-set=-net_admin", *doctor).stdout
    assert "run the doctor as root" in output and "lacks" not in output


def firewall(hook, policy, rules, family="inet"):
    return f"""table {family} wall {{
        set ports {{ type inet_service; elements = {{ 53, 8724 }}; }}
        chain mesh {{ udp dport @ports accept; }}
        chain base {{ type filter hook {hook} priority 0; policy {policy}; {rules} }}
    }}"""


@pytest.mark.parametrize("ruleset, name", [
    (firewall("input", "drop", "ct state established,related accept; tcp dport 22 accept;"),
     "firewall_port"),
    (firewall("input", "accept", "udp dport 1024-9000 counter drop;", "ip6"), "firewall_port"),
    (firewall("output", "accept", 'oifname "wlan*" meta l4proto udp drop;'), "firewall_port"),
    (firewall("forward", "drop", "", "ip"), "firewall_forward"),
    (firewall("forward", "accept", "ip saddr 10.0.0.0/8 drop;"), "firewall_forward"),
    (firewall("input", "drop", 'iifname vmap { "lo": accept, "wlan0": jump mesh };'), None),
    (firewall("input", "drop", "ip6 saddr fe80::/10 udp dport { 546, 8724 } accept;"), None),
    (firewall("forward", "drop", "ip daddr 10.77.0.0/16 accept;"), None),
    (firewall("input", "drop", "", "ip"), None),
    (firewall("input", "drop", "").replace("set ports", "flags dormant; set ports"), None),
], ids=["policy", "range", "output", "forward", "source", "map", "set", "prefix", "other_family",
        "dormant"])
def test_firewall_is_judged_as_the_kernel_does(new_mesh, ruleset, name):
    mesh = new_mesh(chain(3))
    relay = mesh[1]
    relay.run("nft", ruleset)
    mesh.start()
    effects = "no_neighbors", "link_one_way"
    found = {key: item for key, item in examine(relay).items() if key not in effects}
    assert list(found) == ([name] if name else [])
    if name:
        assert not mesh[0].ping(mesh[2], timeout=1)
        relay.run(*shlex.split(found[name]["cure"].partition("run: ")[2]))
        wait_for(lambda: not examine(relay), "the cure to work")
    mesh.wait_reachable(0, 2)


@pytest.mark.parametrize("ruleset, group", [
    (firewall("input", "drop", "udp sport 8724 udp dport 8724 accept; meta nfproto ipv4 accept;"),
     "239.255.0.1"),
    (firewall("input", "accept", "ip daddr 224.0.0.0/4 drop;", "ip"), "239.255.0.1"),
    (firewall("input", "accept", "ip daddr 255.255.255.255 drop;"), "255.255.255.255"),
    (firewall("input", "accept", "ip6 daddr ff02::fb drop;"), "ff02::fb"),
    (firewall("output", "accept", "ip daddr 224.0.0.0/4 drop;"), "239.255.0.1"),
], ids=["source_port", "group", "broadcast", "ipv6", "output"])
def test_firewall_that_stops_only_multicast(new_mesh, ruleset, group):
    mesh = new_mesh(chain(2))
    mesh[1].run("nft", ruleset)
    mesh.start(args=["-6", "fd77::/64"])
    source = int("hook output" in ruleset)
    member = mesh.member(1 - source, group, 9100, "wlan0")
    mesh.sender(source, group, 9100, "wlan0", rate=10)
    [(name, found)] = examine(mesh[1]).items()
    assert (name, found["severity"], len(member.arrived)) == ("firewall_multicast", "warning", 0)
    mesh[1].run(*shlex.split(found["cure"].partition("run: ")[2]))
    assert examine(mesh[1]) == {}
    wait_for(lambda: member.arrived, "the cure to work")


@pytest.mark.parametrize("config", ["multicast = false;", 'multicast_groups = ["238.0.0.0/8"];'])
def test_firewall_may_stop_what_is_not_carried(new_mesh, config):
    mesh = new_mesh(chain(2))
    mesh[0].run("nft", firewall("input", "accept", "ip daddr 239.0.0.0-255.255.255.255 drop;"))
    mesh.start(config=config)
    assert examine(mesh[0]) == {}


def test_multicast_that_follows_a_cable_gets_a_note(new_mesh):
    def notes(n):
        return [item for item in mesh[n].traild.ask("doctor")["findings"]
                if item["name"] == "multicast_route"]

    mesh, _ = nat_gateways(new_mesh, chain(2), [0])
    mesh.start(0, 1)
    [note] = notes(0)
    assert note["severity"] == "ok" and "eth0" in note["text"]
    mesh[0].run(*shlex.split(note["text"].partition("run: ")[2]))
    assert notes(0) == notes(1) == []
    member = mesh.member(1, "239.1.2.3", 9100)
    mesh.sender(0, "239.1.2.3", 9100, rate=10)
    wait_for(lambda: member.arrived, "the advice to work")

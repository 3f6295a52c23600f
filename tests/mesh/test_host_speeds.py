"""The router hears how fast each interface can send."""

import array
import fcntl
import socket
import struct

from meshlab import chain, wait_for

TUNSETIFF, TUNSETCARRIER, IFF_TAP = 0x400454ca, 0x400454e2, 2
SIOCETHTOOL, ETHTOOL_GSET, ETHTOOL_SSET = 0x8946, 1, 2
BUCKET = "burst 4000 limit 40000"


def wait_speed(node, kbits):
    def shown():
        [interface] = node.traild.show("status")["interfaces"]
        return interface["state"], interface["speed"]

    wait_for(lambda: shown() == ("up", kbits), f"a speed of {kbits}")


def tc(node, *lines):
    node.run("tc", "-batch", "-", stdin="\n".join(lines) + "\n")


def test_a_bucket_is_followed(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start(engine="pdmr")  # which puts a queue of its own inside a bucket
    wait_speed(mesh[0], None)
    for verb, kbits in ("replace", 1000), ("change", 50000):
        tc(mesh[0], f"qdisc {verb} dev wlan0 root handle 1: tbf rate {kbits}kbit {BUCKET}")
        wait_speed(mesh[0], kbits)
    tc(mesh[0], "qdisc del dev wlan0 root")
    wait_speed(mesh[0], None)


def test_an_htb_counts_by_what_its_default_class_can_borrow(new_mesh):
    mesh = new_mesh(chain(1))
    mesh.start()
    tc(mesh[0], "qdisc add dev wlan0 root handle 1: htb default 20",
       "class add dev wlan0 parent 1: classid 1:1 htb rate 8mbit",
       "class add dev wlan0 parent 1:1 classid 1:10 htb rate 100kbit",
       "class add dev wlan0 parent 1:1 classid 1:20 htb rate 1mbit ceil 20mbit")
    wait_speed(mesh[0], 8000)
    for rates, kbits in ("1mbit ceil 5mbit", 5000), ("9mbit ceil 20mbit", 9000):
        tc(mesh[0], f"class change dev wlan0 parent 1:1 classid 1:20 htb rate {rates}")
        wait_speed(mesh[0], kbits)
    tc(mesh[0], f"qdisc add dev wlan0 parent 1:20 tbf rate 2mbit {BUCKET}")
    wait_speed(mesh[0], 2000)
    tc(mesh[0], "class del dev wlan0 classid 1:20")
    wait_speed(mesh[0], None)


def test_a_cable_is_followed(new_mesh):
    """A TAP device can be given any speed, and a macvlan passes that on as a cable's."""
    mesh = new_mesh(chain(1))
    with mesh[0].inside():
        tap, sock = open("/dev/net/tun", "rb", buffering=0), socket.socket()

    def negotiate(megabits):
        fcntl.ioctl(tap, TUNSETCARRIER, struct.pack("i", 0))
        wait_for(lambda: mesh[0].traild.show("status")["interfaces"][0]["state"] == "waiting",
                 "the loss of carrier")
        settings = array.array("H", [ETHTOOL_GSET] + [0] * 21)  # a struct ethtool_cmd
        request = struct.pack("16sP16x", b"port", settings.buffer_info()[0])
        fcntl.ioctl(sock, SIOCETHTOOL, request)
        settings[0], settings[6] = ETHTOOL_SSET, megabits
        fcntl.ioctl(sock, SIOCETHTOOL, request)
        fcntl.ioctl(tap, TUNSETCARRIER, struct.pack("i", 1))

    with tap, sock:
        fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", b"port", IFF_TAP))
        mesh[0].ip("link set port up")
        mesh[0].ip("link add link port name eth0 up type macvlan")
        mesh.start(interfaces=["eth0"])
        negotiate(100)
        wait_speed(mesh[0], 100000)
        tc(mesh[0], f"qdisc add dev eth0 root tbf rate 50mbit {BUCKET}")
        wait_speed(mesh[0], 50000)
        negotiate(10)
        wait_speed(mesh[0], 10000)
        negotiate(0xffff)  # unknown
        wait_speed(mesh[0], 50000)

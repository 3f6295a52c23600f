"""tshark, with the dissector, reads all that daemons send, and agrees with them on what it says."""

import json
import random
import re
import struct
import subprocess
from pathlib import Path

import pytest

from meshlab import ring, wait_for
from meshlab.frames import CONTROL_PORT, Frame
from support import running_flow

ROOT = Path(__file__).resolve().parents[2]
COMPLAINTS = ["malformed", "unknown", "extra"]
CORE = {"HELLO", "CHALLENGE", "RESPONSE", "GOODBYE", "PROBE", "ANSWER", "BEACON", "ROLL_CALL",
        "ROLL_BATCH", "ROLL_RECEIPT", "SEAL", "PREFIXES", "DIGEST"}
# The dissector keeps the names with which these were released.
RELEASED_AS = {"DAD_RESULT": "SEAL", "GATEWAY_HINT": "HEADING", "LINK_CHECK": "DOUBT"}
TRACING = ["QUERY", "REPLY", "UPDATE"]
# What each engine is sure to send, and the field that names the far end of a flow.
ENGINES = {
    "dst": (TRACING, "tree.node"), "mdst": (TRACING, "tree.node"), "lmdst": (TRACING, "tree.node"),
    "best": (["UPDATE"], "tree.node"),
    "roam": (["FRAME", "CALL"], "destination"),
    "smldr": (["REQUEST", "REPLY"], "destination"),
    "pdmr": (["HELLO", "LEGEND", "TAKEN", "SETUP", "CONFIRM"], "pdmr.node"),
}


def dissect(directory, frames, fields, *options):
    """For each frame, the values of these fields and of the complaints. No script may fail."""
    capture = directory / "capture.pcap"
    capture.write_bytes(struct.pack("<IHH8xII", 0xa1b2c3d4, 2, 4, 65535, 1) + b"".join(
        struct.pack("<8xII", len(frame.data), len(frame.data)) + frame.data for frame in frames))
    names = [*(f"traild.{name}" for name in [*fields, *COMPLAINTS]), "_ws.lua.error"]
    # Another home, since a second copy of the dissector would not load.
    done = subprocess.run(
        ["tshark", "-n", "-r", capture, "-X", f"lua_script:{ROOT}/conf/traild.lua", *options,
         "-T", "json", *(f"-e{name}" for name in names)],
        capture_output=True, text=True, errors="replace",
        env={"HOME": str(directory), "PATH": "/usr/bin"})
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    rows = [{name.removeprefix("traild."): values
             for name, values in packet["_source"]["layers"].items()}
            for packet in json.loads(done.stdout)]
    assert len(rows) == len(frames)
    assert [f.payload.hex() for f, row in zip(frames, rows) if "_ws.lua.error" in row] == []
    return rows


def values(rows, field):
    return {value for row in rows for value in row.get(field, [])}


@pytest.mark.lasts(15)
def test_capture_of_real_daemons(new_mesh, engine, tmp_path):
    kinds, far_end = ENGINES[engine]
    mesh = new_mesh(ring(5))
    captures = [mesh.capture(node.index) for node in mesh]
    mesh.start(0, 1, 3, 4, engine=engine)
    mesh.start(2, engine=engine, args=["-A", "192.168.5.0/24"])
    flow = running_flow(mesh, 0, 2)
    wait_for(lambda: all(node.traild.counter("censuses") for node in mesh), "a census", 60)
    nodes = mesh[0].traild.show("nodes")
    mesh.air.cut(*wait_for(lambda: mesh.path(0, 2), "a path")[-2:])
    flow.wait(50, timeout=60)
    mesh[2].traild.stop()
    for capture in captures:
        capture.stop()

    # As heard, since a sender's own capture lacks what bypasses its queue.
    frames = [frame for capture in captures for frame in capture.control(outgoing=False)]
    rows = dissect(tmp_path, frames, ["message", "sender", "signature", "identity", "hello.mac",
                                      "entry.host_name", "entry.neighbor", "prefix", far_end])
    assert [row for row in rows if row.keys() & COMPLAINTS] == []
    assert values(rows, "message") >= CORE | {f"{engine} {kind}" for kind in kinds}
    assert [row["signature"] for row in rows] == [[f.payload[-12:].hex()] for f in frames]
    assert all(row.get("hello.mac", [f.source_mac])[0] == f.source_mac
               for f, row in zip(frames, rows))
    assert values(rows, "prefix") == {"192.168.5.0/24"}
    addresses = {node.address for node in mesh}
    assert values(rows, "sender") == values(rows, "entry.neighbor") == addresses
    assert mesh[2].address in values(rows, far_end) <= addresses
    assert values(rows, "identity") == {node["identity"] for node in nodes}
    assert values(rows, "entry.host_name") == {node.name for node in mesh.nodes[1:]}


BLANK = Frame(bytes.fromhex("333300008724 020000000001 86dd 60000000 0000 11 01"
                            "fe800000000000000000000000000001 ff120000000000000000000000008724")
              + struct.pack("!HH", CONTROL_PORT, CONTROL_PORT))


def tlv(kind, body):
    length = struct.pack("!H", 0x8000 | len(body)) if len(body) > 127 else bytes([len(body)])
    return bytes([kind]) + length + body


def packet(engine, kind, body):
    """Unsigned, from 10.77.1.1."""
    body = bytes.fromhex(body) if isinstance(body, str) else body
    return BLANK.with_payload(bytes([0x10, engine, 10, 77, 1, 1, *bytes(8)]) + tlv(kind, body))


LANE = "0a4d0001 0a4d0002 0005 01"
# Messages and parts that a short run may not have, as docs/wire.md spells them.
RARE = [
    (packet(1, 12, "00000007 01 01 0a4d0002 00000009 0a4d0003 0a4d0004"),
     {"ruling.node": ["10.77.0.2"], "ruling.address": ["10.77.0.3"], "seal.asked": ["10.77.0.4"]}),
    (packet(1, 13, "00000007 01 01 8380e8a401 02 0a"),
     {"revision": ["1"], "nodes": ["10.77.0.1-10.77.0.3", "10.77.0.8"]}),
    (packet(1, 14, "00 0a4d0002 0009 40 03 8280e8a401"),
     {"origin": ["10.77.0.2"], "notice.age": ["3"], "nodes": ["10.77.0.1"]}),
    (packet(1, 20, "02 03 0a4d0002 0102030405060708 00000001 00 04 00 18c0a805 40 70fd7700010002"),
     {"owner": ["10.77.0.2"], "prefix": ["0.0.0.0/0", "192.168.5.0/24", "::/0", "fd77:1:2::/48"]}),
    (packet(1, 21, "00000001 01"), {"message": ["DIGEST"], "digest.value": ["0x00000001"]}),
    (packet(1, 21, "00000001 02 00000005"), {"digest.parts": ["0x00000005"]}),
    (packet(1, 24, "02 03 01 0a4d0002 0102030405060708 00000001 00 02 00 c8 18c0a805 32"),
     {"prefix": ["0.0.0.0/0", "192.168.5.0/24"], "announcement.priority": ["200", "50"]}),
    (packet(1, 25, "0a4d0003 0a4d0002 0102030405060708 02 00000007"),
     {"refusal.by": ["10.77.0.3"], "announcement.version": ["7"]}),
    (packet(1, 26, "82 0a4d0009 0a4d0002 0a4d0003"),
     {"owner": ["10.77.0.9"], "gateway_probe.path": ["10.77.0.2", "10.77.0.3"]}),
    (packet(1, 22, "0a4d0002 0a4d0003 00000004 080a"),
     {"heading.lost": ["10.77.0.3"], "prefix": ["10.0.0.0/8"]}),
    (packet(1, 22, "0a4d0002 0a4d0003 00000030 080a 00000010 01 0a4d0005"),
     {"heading.unnamed": ["0x00000010"], "heading.marker": ["10.77.0.5"]}),
    (packet(1, 15, "01 0a4d0002 00000007 00000009 40 0003 05 8280e8a401"
                   "04 ef010203 0000 0005 8680e8a401"),
     {"cast.seq": ["9"], "group": ["239.1.2.3"], "nodes": ["10.77.0.1", "10.77.0.3"]}),
    (packet(1, 16, "02 0a4d0002 00000007 00000009 40 0003 00 0a4d0001 01 04 ffffffff 38d6"),
     {"message": ["XCAST"], "report.sender": ["10.77.0.1"], "group.port": ["14550"]}),
    (packet(1, 16, "00 0a4d0002 00000007 00000009 40 0003 00"
                   "4500001d 00000000 01110000 0a4d0002 ef010203 2328 2328 0009 0000 2e"),
     {"cast.kind": ["0"], "cast.age": ["3"]}),
    (packet(1, 23, "0a4d0002"), {"doubt.node": ["10.77.0.2"]}),
    (packet(1, 32, "0a4d0002 80"), {"heard": ["10.77.0.2"], "reception": ["128"]}),
    (packet(1, 33, "000003e8"), {"speed": ["1000"]}),
    (packet(1, 34, "0a4d0002 0f"), {"retest.target": ["10.77.0.2"], "retest.left": ["15"]}),
    (packet(1, 64, "0001 01 0a4d0002 01 0a4d0003 0009 01 0a4d0004 0a4d0005"
                   "02 000a0102 810a0203 820a0104 810a0105"),
     {"tracing.ask": ["10.77.0.2"], "tracing.ack_seq": ["9"], "tracing.break_to": ["10.77.0.5"],
      "tree.path": ["10.77.1.2 10.77.2.3", "10.77.1.2 10.77.2.3 10.77.1.4",
                    "10.77.1.2 10.77.1.5"]}),
    (packet(5, 64, "01 0a4d0002 0001 0002 0003 0004 00 ff 0e 03 0a4d0005 001402 0a4d0006 40 01"),
     {"channel.record": ["0", "255", "14"], "roam.cost": ["20"], "origin": ["10.77.0.6"]}),
    (packet(6, 66, "0a4d0002"), {"message": ["smldr ERROR"], "destination": ["10.77.0.2"]}),
    (packet(6, 67, "0a4d0002 00000003 001e 0014 02"), {"smldr.limiting": ["20"]}),
    (packet(6, 68, "0a4d0002 0a4d0003 0004"), {"message": ["smldr ACK"], "search_id": ["4"]}),
    (packet(7, 67, "01 0a4d0200 05 0001 0002 0003 0004 0005 0001 06 0a"),
     {"pdmr.node": ["10.77.2.5"], "pdmr.neighbor": ["10.77.2.6"], "pdmr.load": ["4"]}),
    (packet(7, 68, LANE + "2e 02 01 0a4d0003 02 0a4d0004 0a4d0005"),
     {"pdmr.dscp": ["46"], "pdmr.relay": ["10.77.0.3", "10.77.0.4", "10.77.0.5"]}),
    (packet(7, 70, LANE + "0a4d0003"), {"pdmr.broken_at": ["10.77.0.3"]}),
    (packet(7, 72, "00000009"), {"message": ["pdmr ECHO_REPLY"], "pdmr.token": ["0x00000009"]}),
]


def test_rare_messages(tmp_path):
    rows = dissect(tmp_path, [frame for frame, _ in RARE], {f for _, said in RARE for f in said})
    assert [row for row in rows if row.keys() & COMPLAINTS] == []
    assert [{f: row.get(f) for f in said} for (_, said), row in zip(RARE, rows)] == [
        said for _, said in RARE]


def test_fragments_are_joined(tmp_path):
    whole = bytes.fromhex("0001 00 00 00 02") + b"".join(
        struct.pack("!BBH", 0x80, 10, 0x200 + n) for n in range(600))
    frames = [packet(2, 8, struct.pack("!BBHB", 64, 7, len(whole), i) + whole[1152 * i:][:1152])
              for i in (2, 0, 1)]
    rows = dissect(tmp_path, frames, ["message", "tree.node"], "-2")
    assert [row["message"] for row in rows] == [["FRAGMENT"]] * 2 + [["FRAGMENT", "best UPDATE"]]
    assert rows[2]["tree.node"] == [f"10.77.{2 + n // 256}.{n % 256}" for n in range(600)]


def test_no_type_is_unknown_and_no_damage_breaks_it(tmp_path):
    header = (ROOT / "src/wire/message.h").read_text()
    types = {name: int(number) for name, number in re.findall(r"TLV_(\w+) = (\d+),", header)}
    good = [packet(1, number, "") for number in types.values()]
    odd = [packet(1, 63, "00"), packet(99, 64, "00"), BLANK.with_payload(b"\x20" + bytes(20)),
           packet(1, 6, "0001 02 03"), packet(1, 6, "0001"),
           BLANK.with_payload(b"\x11" + bytes(20))]
    chance, damaged = random.Random(1), []
    for frame, _ in RARE:
        for at in range(1, len(frame.payload)):
            start, rest = frame.payload[:at], frame.payload[at + 1:]
            damaged += [start, start + chance.randbytes(1) + rest, start + b"\0" + rest]
    damaged += [packet(engine, kind, chance.randbytes(size)).payload for size in (0, 9, 40)
                for engine in range(1, 8) for kind in (*range(33), *range(64, 74))]
    rows = dissect(tmp_path, good + odd + [BLANK.with_payload(p) for p in damaged], ["message"])
    assert [row["message"] for row in rows[:len(good)]] == [
        [RELEASED_AS.get(name, name)] for name in types]
    assert [[c for c in COMPLAINTS if c in row] for row in rows[len(good):][:len(odd)]] == [
        ["unknown"], ["unknown"], ["unknown"], ["extra"], ["malformed"], ["malformed"]]


def test_another_port(tmp_path):
    frame = Frame(BLANK.data[:-4] + struct.pack("!HH", 5555, 5555)).with_payload(
        packet(1, 4, "").payload)
    assert dissect(tmp_path, [frame], ["message"], "-otraild.port:5555") == [
        {"message": ["GOODBYE"]}]

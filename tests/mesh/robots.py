"""The programs that robots find each other with, as Debian ships them."""

import fcntl
import re
import shutil
import socket
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
TOOLS = ROOT / "build/tools"
AVAHI = shutil.which("avahi-daemon") or shutil.which(TOOLS / "avahi-daemon")
INSTALLED = AVAHI and shutil.which("ddsperf") and Path("/usr/include/fastdds").exists()


def spawn_apart(mesh, n, script):
    """With a /run and shared memory of its own, so that only the network joins two nodes."""
    return mesh.spawn(n, "unshare", "--mount", "sh", "-ec",
                      f"mount -t tmpfs none /run; mount -t tmpfs none /dev/shm\n{script}")


class Cyclone:
    """`prelude` is shell text that runs before the program."""

    def __init__(self, mesh, n, prelude=""):
        self.process = spawn_apart(mesh, n, f"{prelude}\nexec ddsperf pub 10Hz sub")

    def samples(self):
        """How many it has got from other nodes."""
        return int([0, *re.findall(r" total (\d+) lost", self.process.log())][-1])


def fast_dds_program():
    """It takes seconds to compile, so the tests share it, and it is kept."""
    source, program = Path(__file__).with_name("fast_dds.cc"), TOOLS / "fast_dds"
    with source.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
            TOOLS.mkdir(parents=True, exist_ok=True)
            subprocess.run(["c++", "-o", program, source, "-lfastrtps", "-lfastcdr"], check=True)
    return program


class FastDds:
    def __init__(self, mesh, n, prelude=""):
        self.process = spawn_apart(mesh, n, f"{prelude}\nexec {fast_dds_program()}")

    def samples(self):
        senders = re.findall(r"^sample from (.*)\n", self.process.log(), re.MULTILINE)
        return sum(sender != self.process.node.name for sender in senders)


class Avahi:
    """It insists on a user of its own name, and has no D-Bus here."""

    def __init__(self, mesh, n, setting=""):
        self.process = spawn_apart(mesh, n, f"""
            echo avahi:x:0:0::/: >/run/passwd; mount --bind /run/passwd /etc/passwd
            echo avahi:x:0: >/run/group; mount --bind /run/group /etc/group
            printf '%s\\n' '[server]' enable-dbus=no {setting} >/run/conf
            exec {AVAHI} -f /run/conf --no-drop-root --no-chroot --no-rlimits""")

    def resolve(self, name, version=4):
        """Asks as libnss-mdns does. None if nobody answers."""
        self.process.wait_log("startup complete")
        with socket.socket(socket.AF_UNIX) as sock, sock.makefile("rw") as stream:
            sock.connect(f"/proc/{self.process.process.pid}/root/run/avahi-daemon/socket")
            print(f"RESOLVE-HOSTNAME-IPV{version} {name}", file=stream, flush=True)
            words = stream.readline().split()
        return words[-1] if words[0] == "+" else None

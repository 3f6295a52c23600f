"""Private namespaces: nothing in them touches the machine's network or outlives the process."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

CLONE_NEWNS = 0x00020000
CLONE_NEWUTS = 0x04000000
CLONE_NEWUSER = 0x10000000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000
MS_RECURSIVE_PRIVATE = 0x44000
PR_SET_PDEATHSIG = 1

_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *args: object) -> None:
    if getattr(_libc, name)(*args) != 0:
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")


def _user_namespaces_suffice() -> bool:
    probe = "ip link add type bridge && ip link add type veth && ip tuntap add mode tun"
    argv = ["unshare", "-Urnmpf", "--mount-proc", "sh", "-c", probe + " && nft add table bridge t"]
    return subprocess.run(argv, capture_output=True).returncode == 0


def ensure_privileges() -> None:
    """Become root of a user namespace where the system allows it, or else start again by sudo."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    uid, gid = os.geteuid(), os.getegid()
    if uid == 0:
        return
    if _user_namespaces_suffice():
        _call("unshare", CLONE_NEWUSER)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {uid} 1")
        Path("/proc/self/gid_map").write_text(f"0 {gid} 1")
        return
    if not shutil.which("sudo"):
        sys.exit("this system lets only root make a mesh of namespaces: run this as root")
    print("This system lets only root make a mesh of namespaces, so using sudo.", flush=True)
    kept = [f"{name}={value}" for name, value in os.environ.items()
            if name in ("PYTHONPATH", "CI") or name.startswith("TRAILD_")]
    os.execvp("sudo", ["sudo", "env", "PYTHONDONTWRITEBYTECODE=1", *kept,
                       sys.executable, *sys.orig_argv[1:]])


def isolate() -> None:
    """Go on as process 1 of new namespaces, with an empty network and an empty /run.

    The calling process only waits, and exits with the status of the one that returns from here.
    When either ends, the kernel ends everything that was started inside. Call it before any thread.
    """
    ensure_privileges()
    sys.stdout.flush()
    _call("unshare", CLONE_NEWPID)
    if child := os.fork():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        os._exit(status if status >= 0 else 128 - status)
    _call("prctl", PR_SET_PDEATHSIG, signal.SIGKILL)
    _call("unshare", CLONE_NEWNET | CLONE_NEWNS | CLONE_NEWUTS)
    _call("mount", None, b"/", None, MS_RECURSIVE_PRIVATE, None)
    _call("mount", b"proc", b"/proc", b"proc", 0, None)
    _call("mount", b"tmpfs", b"/run", b"tmpfs", 0, b"mode=755")


def _open_current() -> list[int]:
    return [os.open(f"/proc/thread-self/ns/{kind}", os.O_RDONLY) for kind in ("net", "uts")]


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = _open_current()
    try:
        yield
    finally:
        for fd in home:
            _call("setns", fd, 0)
            os.close(fd)


class Namespace:
    """A network stack with a host name of its own."""

    def __init__(self, name: str) -> None:
        self.name = name
        with _returning():
            _call("unshare", CLONE_NEWNET | CLONE_NEWUTS)
            _call("sethostname", name.encode(), len(name))
            self._fds = _open_current()
        self.path = f"/proc/{os.getpid()}/fd/{self._fds[0]}"

    def __repr__(self) -> str:
        return self.name

    def close(self) -> None:
        while self._fds:
            os.close(self._fds.pop())

    @contextlib.contextmanager
    def inside(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile belong to the namespace."""
        with _returning():
            for fd in self._fds:
                _call("setns", fd, 0)
            yield

    def attempt(self, *argv: object, stdin: str = "",
                timeout: float = 60) -> subprocess.CompletedProcess[str]:
        """Run a command to its end, whatever its exit status."""
        with self.inside():
            return subprocess.run([str(word) for word in argv], input=stdin, timeout=timeout,
                                  capture_output=True, text=True, errors="replace")

    def run(self, *argv: object, stdin: str = "", timeout: float = 60) -> str:
        """Run a command that must succeed, and return its output."""
        done = self.attempt(*argv, stdin=stdin, timeout=timeout)
        if done.returncode != 0:
            raise RuntimeError(f"{self}: {' '.join(done.args)}: exit status {done.returncode}\n"
                               f"{done.stdout}{done.stderr}")
        return done.stdout

    def sysctl(self, name: str, value: object = None) -> str:
        """Read a setting such as "ipv4/ip_forward", after changing it if a value is given."""
        path = Path("/proc/sys/net", name)
        with self.inside():
            if value is not None:
                path.write_text(str(value))
            return path.read_text().strip()

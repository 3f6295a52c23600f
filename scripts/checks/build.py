"""What the build must yield: no warnings, a router without I/O, an installation, a tarball."""

import re
import shlex
import shutil
from pathlib import Path

from .common import CORES, ROOT, Builds, Results, attempt, expect, make_variable, run, verdict

# All that the router may call outside itself. None of it makes a system call or reads a clock,
# but for the allocator.
PURE = re.compile(r"""(__)?(
    malloc | calloc | realloc | reallocarray | free | qsort | bsearch | abs | llabs
  | mem(chr|cmp|cpy|move|set) | explicit_bzero | v?snprintf | inet_(ntop|pton)
  | str(n?len|n?cmp|n?casecmp|r?chr|n?cpy|c?spn|tou?ll?) | errno_location | ctype_\w+_loc
  | crypto_(generichash|shorthash|auth|verify)(?!\w*keygen)\w* | sodium_(memcmp|memzero|bin2hex)
  | assert_fail | stack_chk_(fail|guard) | aeabi_\w+ | popcount[sd]i2 | _GLOBAL_OFFSET_TABLE_
)(_chk)?""", re.VERBOSE)
WRITABLE = re.compile(r"\.t?bss|\.t?data(?!\.rel\.ro)|\*COM\*")

INSTALLED = ("sbin/traild", "bin/trailctl", "traild.conf", "traild.service", "man8/traild.8",
             "man5/traild.conf.5", "man8/trailctl.8", "sbin/traild-radio", "radio.conf",
             "traild-radio@.service", "sysusers.d/traild.conf", "man8/traild-radio.8",
             "traild.lua", "traild-serve.service")


def _purity(library: Path) -> Results:
    lines = run("nm", "--format=sysv", "--print-file-name", library.name, cwd=library.parent)
    rows = [[cell.strip() for cell in line.split("|")] for line in lines.splitlines()]
    symbols = [(*row[0].split(":")[1:], row[6]) for row in rows if len(row) == 7]
    own = {name for _, name, section in symbols if section != "*UND*"}
    if "router_new" not in own:
        yield verdict("symbols", f"found no router in {library}")
    yield verdict("the router does no I/O", "\n".join(
        f"{file} calls {name}" for file, name, _ in symbols
        if name not in own and not PURE.fullmatch(name)))
    yield verdict("the router has no globals", "\n".join(
        f"{file} has the writable {name}" for file, name, section in symbols
        if WRITABLE.match(section)))


def _installation(build: Path) -> Results:
    stage = build / "stage"
    shutil.rmtree(stage, ignore_errors=True)
    run("make", "install", f"DESTDIR={stage}", cwd=build)
    missing = [name for name in INSTALLED if not list(stage.rglob(name))]
    yield verdict("make install", "\n".join(f"{name} was not installed" for name in missing))
    daemon = f"{stage}{make_variable(build, 'sbindir')}/traild"
    yield expect("the installed daemon runs", daemon, "--version")


def _musl(build: Path) -> Results:
    """It only compiles: Debian has the libraries for glibc alone, but their headers suit both."""
    glibc = set(run("dpkg", "--listfiles", "libc6-dev").splitlines())
    headers = build / "headers-without-glibc"
    shutil.rmtree(headers, ignore_errors=True)
    headers.mkdir()
    for folder in "", run("gcc", "-print-multiarch").strip():
        for path in Path("/usr/include", folder).iterdir():
            if str(path) not in glibc and not (headers / path.name).exists():
                (headers / path.name).symlink_to(path)
    flags = " ".join(make_variable(build, name) for name in ("DEFS", "AM_CPPFLAGS", "AM_CFLAGS"))
    yield expect("it compiles against musl", "musl-gcc", "-fsyntax-only", *shlex.split(flags),
                 "-I.", "-idirafter", headers, *sorted(ROOT.glob("src/**/*.c")), cwd=build)


def build(builds: Builds, _: str) -> Results:
    directory = builds.built("plain")
    yield verdict("no warnings", "")
    yield from _purity(directory / "libtrail.a")
    yield from _musl(directory)
    yield from _installation(directory)


def dist(builds: Builds, _: str) -> Results:
    """It builds every test, but leaves the simulator's to the part `unit`."""
    build = builds.configured("dist")
    quick = [name for name in make_variable(build, "TESTS").split() if "/sim/" not in name]
    status, output = attempt("make", "-s", f"-j{CORES}", "distcheck", f"TESTS={' '.join(quick)}",
                             "DISTCHECK_CONFIGURE_FLAGS=CFLAGS=-O0", cwd=build)
    yield verdict("make distcheck", "\n".join(output.splitlines()[-60:]) if status else "")

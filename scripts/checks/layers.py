"""The structure of src: which folder may include which, and which files call each other."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath

from .common import ROOT, Builds, Results, run, verdict

COMMON = "wire/*.h core/common/common.h"
NEIGHBOR = f"{COMMON} core/neighbor/neighbor.h"
PRESENCE = f"{NEIGHBOR} core/presence/presence.h"
ROUTE = f"{PRESENCE} core/route/route.h"

# What each folder of src may include, besides its own headers and include/traild. A header that no
# row names is private to its folder. A * stands for one name, and the first row that fits counts.
MAY_INCLUDE = {
    "base":          "",
    "wire":          "",

    "engine/lib":    "",
    "engine/*":      "engine/lib/*.h",
    "engine":        "engine/*/engine.h",

    "core/common":   "wire/*.h",
    "core/neighbor": COMMON,
    "core/addrconf": NEIGHBOR,
    "core/presence": NEIGHBOR,
    "core/route":    PRESENCE,
    "core/prefix":   ROUTE,
    "core/multicast": ROUTE,
    "core":          f"{ROUTE} core/prefix/prefix.h core/addrconf/addrconf.h "
                     "core/multicast/multicast.h",

    # Only the files directly in linux see struct host.
    "linux/sys":     "wire/ip.h linux/numbers.h",
    "linux/netlink": "linux/numbers.h linux/sys/*.h",
    "linux/nft":     "linux/numbers.h linux/netlink/*.h",
    "linux/wifi":    "linux/numbers.h linux/netlink/*.h",
    "linux":         "wire/ip.h linux/*/*.h",

    "config":        "linux/host.h",
    "daemon":        "linux/host.h config/*.h",
    "ctl/doctor":    "linux/numbers.h linux/netlink/netlink.h linux/wifi/nl80211.h "
                     "config/*.h ctl/*.h",
    "ctl/serve":     "config/*.h ctl/*.h ctl/doctor/doctor.h",
    "ctl":           "config/*.h ctl/doctor/doctor.h ctl/serve/serve.h",
}

CIRCLE_MAX = 8  # files of one folder that may call each other in a circle

SRC = ROOT / "src"
PUBLIC = ROOT / "include"


def _fits(path: Path, pattern: str) -> bool:
    return PurePath("/", path.relative_to(SRC)).match(f"/{pattern}")


def _included(file: Path) -> Iterator[Path]:
    """The project's headers that it names, found as the compiler finds them."""
    for name in re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', file.read_text(), re.MULTILINE):
        places = (Path(os.path.normpath(folder / name)) for folder in (file.parent, PUBLIC, SRC))
        if header := next((place for place in places if place.is_file()), None):
            yield header


def _forbidden_includes() -> Iterator[str]:
    for file in sorted([*SRC.rglob("*.[ch]"), *PUBLIC.rglob("*.h")]):
        rows = [""] if PUBLIC in file.parents else [
            row for folder, row in MAY_INCLUDE.items() if _fits(file.parent, folder)]
        if not rows:
            yield f"the folder of {file.relative_to(ROOT)} has no row in scripts/checks/layers.py"
            continue
        allowed = rows[0].split()
        for header in _included(file):
            listed = SRC in header.parents and any(_fits(header, entry) for entry in allowed)
            if not (listed or header.parent == file.parent or PUBLIC in header.parents):
                yield f"{file.relative_to(ROOT)} may not include {os.path.relpath(header, ROOT)}"


def _calls(build: Path) -> dict[Path, set[Path]]:
    """For each source file, those whose functions or data it names."""
    defined_in: dict[str, Path] = {}
    needs: dict[Path, set[str]] = {}
    for source in sorted(path.relative_to(ROOT) for path in SRC.rglob("*.c")):
        listing = run("nm", "--extern-only", "--portability", build / source.with_suffix(".o"))
        symbols = re.findall(r"^(\S+) (\w) ", listing, re.MULTILINE)
        needs[source] = {name for name, kind in symbols if kind == "U"}
        defined_in |= {name: source for name, kind in symbols if kind != "U"}
    return {source: {defined_in[name] for name in names & defined_in.keys()}
            for source, names in needs.items()}


def _forbidden_circles(calls: dict[Path, set[Path]]) -> Iterator[str]:
    def reached_from(start: Path) -> set[Path]:
        reached = {start}
        while further := {callee for file in reached for callee in calls[file]} - reached:
            reached |= further
        return reached

    reach = {file: reached_from(file) for file in calls}
    circles = {tuple(sorted(other for other in reach[file] if file in reach[other]))
               for file in calls}
    for circle in sorted(circles):
        names = " ".join(map(str, circle))
        if len({file.parent for file in circle}) > 1:
            yield f"a circle of calls spans folders: {names}"
        elif len(circle) > CIRCLE_MAX:
            yield f"a circle of calls has {len(circle)} files, more than {CIRCLE_MAX}: {names}"


def layers(builds: Builds, _: str) -> Results:
    yield verdict("includes", "\n".join(_forbidden_includes()))
    yield verdict("circles of calls", "\n".join(_forbidden_circles(_calls(builds.built("plain")))))

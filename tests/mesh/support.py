"""What several test files know about the engines."""

import time

from meshlab import Topology, chain, engines, wait_for

PROACTIVE = ("best", "pdmr")
ON_DEMAND = [engine for engine in engines() if engine not in PROACTIVE]


def chain_at_rest(new_mesh, engine, size, **options):
    """A chain that is ready for traffic, and has never carried any."""
    mesh = new_mesh(Topology(size + 2, [*chain(size).edges, (size, size + 1)]))
    mesh.start(*range(size), engine=engine, **options)
    if engine in PROACTIVE:
        wait_for(lambda: mesh.path(0, size - 1) and mesh.path(size - 1, 0), "routes", 60)
    else:  # Some engines keep silent after boot. That is over once it is for two later nodes.
        mesh.start(size, size + 1, engine=engine, **options)
        mesh.wait_reachable(size, size + 1)
    return mesh


def wait_silent(mesh, seconds, timeout=30):
    """Wait for a spell without any frame but data."""
    def silent():
        before = mesh.air.sent("overhead")
        time.sleep(seconds)
        return mesh.air.sent("overhead") == before
    wait_for(silent, f"{seconds} s of silence", timeout)


def running_flow(mesh, source, target, **options):
    """A flow whose packets have begun to arrive."""
    flow = mesh.flow(source, target, **options)
    flow.wait(10, timeout=60)
    return flow


def wait_path(mesh, path, timeout=60):
    wait_for(lambda: mesh.path(path[0], path[-1]) == path, f"the path {path}", timeout)


def delivery_of_next(flow, packets):
    """The share that arrives of so many packets, from now on."""
    first = len(flow.sent)
    wait_for(lambda: len(flow.sent) >= first + packets, "the flow", 30 + 2 * packets / flow.rate)
    flow.wait(5)
    return flow.delivery(first, first + packets)


def watch_routes(mesh, n):
    """Returns a function that lists the kernel's changes since now to its route to a node."""
    monitor = mesh.spawn(n, "sh", "-c", 'trap "exit 0" TERM; ip -4 monitor route & wait')

    def mark(address):
        def seen():
            mesh[n].ip(f"route add blackhole {address} table 9")
            mesh[n].ip(f"route del blackhole {address} table 9")
            return address in monitor.log()
        wait_for(seen, "ip monitor")

    def changes(target):
        mark("192.0.2.2")
        return [line for line in monitor.log().splitlines() if mesh[target].address in line.split()]

    mark("192.0.2.1")
    return changes

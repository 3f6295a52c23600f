"""What every test of real daemons can ask for."""

import os

import pytest

from meshlab import Mesh, engines

pytest_plugins = ["meshlab.runner"]


def pytest_generate_tests(metafunc):
    """A test with an `engine` argument runs for every engine, unless it lists its own."""
    marks = metafunc.definition.iter_markers("parametrize")
    listed = any("engine" in mark.args[0] for mark in marks)
    if "engine" in metafunc.fixturenames and not listed:
        metafunc.parametrize("engine", engines())


@pytest.fixture(autouse=True)
def quick_build(request):
    """Sanitized daemons are slow to start, and these engines reach no host code of their own."""
    engine = getattr(request.node, "callspec", None) and request.node.callspec.params.get("engine")
    if engine in ("best", "lmdst", "roam", "smldr") and "TRAILD_QUICK_BUILD" in os.environ:
        os.environ["TRAILD_BUILD"] = os.environ["TRAILD_QUICK_BUILD"]


@pytest.fixture
def new_mesh(request):
    """Makes meshes. A crash, a hang or a sanitizer report of any daemon fails the test."""
    meshes = request.node.meshes = []

    def make(topology, **options):
        meshes.append(Mesh(topology, **options))
        return meshes[-1]

    return make


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if call.when != "call":
        return
    for mesh in getattr(item, "meshes", []):
        logs = mesh.logs()
        faults = mesh.stop()
        if faults or report.failed:
            report.outcome = "failed"
            report.longrepr = "\n".join([report.longreprtext, *faults, "",
                                         mesh.logs() if faults else logs])

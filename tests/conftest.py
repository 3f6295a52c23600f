"""What every test of real daemons can ask for."""

import os

import pytest

from meshlab import RELEASES, Mesh, engines

pytest_plugins = ["meshlab.runner"]


def pytest_generate_tests(metafunc):
    """A test runs for every `release` and every `engine`, if it has such arguments.

    With both, it gets the engines of that release. It may also list engines of its own.
    """
    marks = metafunc.definition.iter_markers("parametrize")
    listed = any("engine" in mark.args[0] for mark in marks)
    each_engine = "engine" in metafunc.fixturenames and not listed
    if "release" in metafunc.fixturenames and each_engine:
        pairs = [(release, engine) for release in RELEASES for engine in release.engines]
        metafunc.parametrize("release, engine", pairs, ids=str)
    elif "release" in metafunc.fixturenames:
        metafunc.parametrize("release", RELEASES, ids=str)
    elif each_engine:
        metafunc.parametrize("engine", engines())


def parameter(item, name):
    return item.callspec.params.get(name) if hasattr(item, "callspec") else None


def pytest_collection_finish(session):
    """Build the releases that the chosen tests need, before any test's time runs."""
    for release in RELEASES:
        items = [item for item in session.items if parameter(item, "release") == release]
        if not items or session.config.option.collectonly:
            continue
        if reason := release.why_absent():
            for item in items:
                item.add_marker(pytest.mark.skip(reason=reason))
        else:
            release.build()


@pytest.fixture(autouse=True)
def quick_build(request):
    """Sanitized daemons are slow to start, and these engines reach no host code of their own."""
    engine = parameter(request.node, "engine")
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

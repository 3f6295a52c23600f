"""A pytest plugin that runs each test in namespaces of its own, many at a time.

Tests of a mesh mostly wait, so far more of them than there are cores can run at once.
"""

import json
import os
import signal
import sys
import tempfile
import traceback
from typing import IO, Any, NoReturn

import pytest
from _pytest.runner import runtestprotocol

from .isolation import ensure_privileges, isolate

GRACE_SECONDS = 150


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--jobs", type=int, default=8 * (os.cpu_count() or 1),
                     help="how many tests of ordinary weight run at once")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "lasts(seconds): a long test; it starts early")
    config.addinivalue_line("markers", "weight(jobs): a busy test; it counts as that many")
    try:
        ensure_privileges()
    except SystemExit as refusal:
        raise pytest.UsageError(refusal) from None


def _marked(item: pytest.Item, name: str, default: int) -> int:
    marker = item.get_closest_marker(name)
    return int(marker.args[0]) if marker else default


def _time_out(*_: object) -> NoReturn:
    pytest.fail("the test ran out of time")


def _run_isolated(item: pytest.Item, results: IO[str]) -> NoReturn:
    status = 1
    try:
        isolate()
        signal.signal(signal.SIGALRM, _time_out)
        signal.alarm(2 * _marked(item, "lasts", 0) + GRACE_SECONDS)
        serialize = item.config.hook.pytest_report_to_serializable
        json.dump([serialize(config=item.config, report=report)
                   for report in runtestprotocol(item, log=False)], results)
        results.flush()
        status = 0
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
    finally:
        os._exit(status)


def _report(item: pytest.Item, results: IO[str], status: int) -> None:
    reports: list[Any]
    if status == 0:
        results.seek(0)
        revive = item.config.hook.pytest_report_from_serializable
        reports = [revive(config=item.config, data=data) for data in json.load(results)]
    else:
        cause = f"the test's process ended with status {os.waitstatus_to_exitcode(status)}"
        reports = [pytest.TestReport(item.nodeid, item.location, {}, "failed", cause, "call")]
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for report in reports:
        if isinstance(report.longrepr, list):  # why it was skipped: JSON has no tuples
            report.longrepr = tuple(report.longrepr)
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)


def pytest_runtestloop(session: pytest.Session) -> bool | None:
    if session.testsfailed or session.config.option.collectonly:
        return None
    jobs = session.config.option.jobs
    waiting = sorted(session.items, key=lambda item: -_marked(item, "lasts", 0))
    running: dict[int, tuple[pytest.Item, IO[str]]] = {}
    while waiting or running:
        load = sum(_marked(item, "weight", 1) for item, _ in running.values())
        if waiting and (not running or load + _marked(waiting[0], "weight", 1) <= jobs):
            item = waiting.pop(0)
            results: IO[str] = tempfile.TemporaryFile("w+")
            running[os.fork() or _run_isolated(item, results)] = item, results
            continue
        pid, status = os.wait()
        item, results = running.pop(pid)
        with results:
            _report(item, results, status)
        if session.shouldfail:
            waiting.clear()
    return True

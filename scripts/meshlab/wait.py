"""Waiting for conditions, so that a slow machine makes a test slower and not wrong."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 30) -> T:
    """Return the condition's first true value. It is asked ever less often, as asking costs."""
    deadline, pause = time.monotonic() + timeout, 0.02
    while True:
        expired = time.monotonic() > deadline
        if value := condition():
            return value
        if expired:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.4)


def holds(condition: Callable[[], object], what: str, seconds: float) -> None:
    """Fail if the condition is false at any look during that time."""
    start = time.monotonic()
    while True:
        elapsed = time.monotonic() - start
        if not condition():
            raise AssertionError(f"no longer true after {elapsed:.1f} s: {what}")
        if elapsed >= seconds:
            return
        time.sleep(min(0.5, seconds - elapsed))

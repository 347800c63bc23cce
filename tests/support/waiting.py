"""Waiting for what another process or thread does."""

import time

DEADLINE_S = 300


def until(condition, what):
    """The first true value of `condition`. The deadline only keeps a broken run from hanging."""
    deadline = time.monotonic() + DEADLINE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return found

"""Waiting for what another process or thread does."""

import time

DEADLINE_S = 600


def until(condition, what, pause_s=0.02):
    """The first true value of `condition`. The deadline only keeps a broken run from hanging."""
    deadline = time.monotonic() + DEADLINE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(pause_s)
    return found

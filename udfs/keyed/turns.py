"""Lets the Python operators of thread mode take turns, since they share one interpreter.

Arrow, numpy and the kernels give up the interpreter lock hundreds of times in a round. If another operator has work,
each time is a switch of threads, and those switches take longer than a small round does.
"""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

# Longer work is mostly in kernels, and gains from running beside the others.
_LONGEST_TURN_S = 0.1

_lock = threading.Lock()
_ends_at = 0.0


@contextmanager
def turn() -> Iterator[None]:
    """Wait for the operator whose turn it is, unless it has been at work for long."""
    global _ends_at
    is_mine = _lock.acquire(timeout=max(_ends_at - time.monotonic(), 0))
    if is_mine:
        _ends_at = time.monotonic() + _LONGEST_TURN_S
    try:
        yield
    finally:
        if is_mine:
            _lock.release()


def in_turns(items: Iterable[Item]) -> Iterator[Item]:
    """Make the items in turns, and hand them on between turns, since Flink may not take them at once."""
    rest, has_more = iter(items), True
    while has_more:
        some, has_more = [], False
        with turn():
            stop_at = time.monotonic() + _LONGEST_TURN_S / 2
            for item in rest:
                some.append(item)
                if has_more := time.monotonic() >= stop_at:
                    break
        yield from some

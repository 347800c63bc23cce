"""Shares a kernel's work among threads. Kernels hold no interpreter lock, so each thread has a core of its own."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Result = TypeVar("Result")

# Under half of a round is in such kernels, so more would hardly shorten it.
_MOST_THREADS = 4


def in_parts(work: Callable[[slice], Result], count: int, least: int) -> list[Result]:
    """Call `work` on consecutive parts of `count` rows, which must not depend on each other.

    A part has at least `least` rows: as many as take clearly longer than starting a thread does.
    """
    if (threads := _threads_for(count, least)) < 2:
        return [work(slice(0, count))]
    first, *rest = (slice(count * part // threads, count * (part + 1) // threads) for part in range(threads))
    # Threads that outlived the call would be missing in a process that the user forks.
    with ThreadPoolExecutor(len(rest)) as pool:
        others = pool.map(work, rest)
        return [work(first), *others]


def _threads_for(count: int, least: int) -> int:
    return int(min(count // least, numba.config.NUMBA_NUM_THREADS, _MOST_THREADS))

"""Tells the times that no working clock gave."""

import numpy as np
from numpy.typing import NDArray

from .times import DAY_MS, YEAR_2100_MS

# A reader that was never set starts in 1970 or 2000, and may have run for years.
_YEAR_2005_MS = 1_104_537_600_000
_NEW_RECORDING_DAYS = 30
_NEAR_RECORDING_DAYS = 300
_NEAR_RECORDING_SHARE = 0.01

NEVER_SET = "the clock of {source} was never set: its time is before 2005"
ABSURD = "the clock of {source} is absurd: its time is after 2099"
FAR_OFF = "the clock of {source} is wrong: its time is months or years away from the others"


def wrong_clocks(times_ms: NDArray[np.int64], trusted: bool) -> list[tuple[NDArray[np.bool_], str]]:
    """The times that are wrong whatever the others are, with a reason in which to name the `{source}`."""
    earliest_ms = 0 if trusted else _YEAR_2005_MS
    if not len(times_ms) or (earliest_ms <= times_ms.min() and times_ms.max() < YEAR_2100_MS):
        return []
    return [(times_ms < earliest_ms, NEVER_SET), (times_ms >= YEAR_2100_MS, ABSURD)]


def believable_ms(times_ms: NDArray[np.int64], counts: NDArray[np.int64]) -> tuple[int, int]:
    """The range [start, end) of times to keep, given ascending times and the rows at each.

    A month without a row separates recordings. The largest is kept, and so is each that is near it and no trifle.
    """
    firsts = np.flatnonzero(np.diff(times_ms, prepend=-YEAR_2100_MS) > _NEW_RECORDING_DAYS * DAY_MS)
    starts_ms, ends_ms = times_ms[firsts], times_ms[np.append(firsts[1:], len(times_ms)) - 1]
    sizes = np.add.reduceat(counts, firsts)
    largest = int(np.argmax(sizes))
    start_ms, end_ms, near_ms = starts_ms[largest], ends_ms[largest], _NEAR_RECORDING_DAYS * DAY_MS
    weighty = np.flatnonzero(sizes >= _NEAR_RECORDING_SHARE * sizes.sum())
    for later in weighty[weighty > largest]:
        end_ms = ends_ms[later] if starts_ms[later] - end_ms <= near_ms else end_ms
    for earlier in weighty[weighty < largest][::-1]:
        start_ms = starts_ms[earlier] if start_ms - ends_ms[earlier] <= near_ms else start_ms
    return int(start_ms), (int(end_ms) // 1000 + 1) * 1000

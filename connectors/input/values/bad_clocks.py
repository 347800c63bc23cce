"""Tells the times that no working clock gave."""

import re
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from ..base import limits
from .times import DAY_MS, YEAR_2100_MS

# A reader that was never set starts in 1970 or 2000, and may have run for years.
_YEAR_2005_MS = 1_104_537_600_000
_NEW_RECORDING_DAYS = 30
_NEAR_RECORDING_DAYS = 300
_NEAR_RECORDING_SHARE = 0.01
_NEXT_SEASON_DAYS = 800
_LARGE_RECORDING_SHARE = 0.1

NEVER_SET = "the clock of {source} was never set: its time is before 2005"
ABSURD = "the clock of {source} is absurd: its time is after 2099"
FAR_OFF = "the clock of {source} is wrong: its time is months or years away from the others"
AHEAD = "the clock of {source} is wrong: its time is minutes or more ahead of Kafka's"
_FAULT = re.compile(r"the clock of (?:reader )?(.+) (?:was never set|is absurd|is wrong): (its time .+)")


def wrong_clocks(
    times_ms: NDArray[np.int64], trusted: bool, latest_ms: int | None = None
) -> list[tuple[NDArray[np.bool_], str]]:
    """The times that are wrong whatever the others are, with a reason in which to name the `{source}`."""
    earliest_ms = 0 if trusted else _YEAR_2005_MS
    end_ms = YEAR_2100_MS if latest_ms is None else min(latest_ms + 1, YEAR_2100_MS)
    if not len(times_ms) or (earliest_ms <= times_ms.min() and times_ms.max() < end_ms):
        return []
    return [(times_ms < earliest_ms, NEVER_SET), (times_ms >= YEAR_2100_MS, ABSURD), (times_ms >= end_ms, AHEAD)]


def clock_faults(reasons: Iterable[str]) -> dict[str, str]:
    """Each source whose clock these reasons for rejecting rows blame, with what is wrong with it."""
    return {found[1]: found[2] for found in map(_FAULT.fullmatch, reasons) if found}


def believable_ms(
    times_ms: NDArray[np.int64], counts: NDArray[np.int64], sources: Callable[[int, int], Iterable[str]]
) -> tuple[int, int]:
    """The range [start, end) of times to keep, given ascending times, the rows at each, and who sent those in a range.

    A month without a row separates recordings. The largest is kept, and so is each that is near a kept one and no
    trifle. One further off needs a clock that runs, and that either a second clock or the largest recording bears out.
    """
    firsts = np.flatnonzero(np.diff(times_ms, prepend=-YEAR_2100_MS) > _NEW_RECORDING_DAYS * DAY_MS)
    starts_ms, ends_ms = times_ms[firsts], times_ms[np.append(firsts[1:], len(times_ms)) - 1]
    shares = np.add.reduceat(counts, firsts) / counts.sum()
    largest = int(np.argmax(shares))
    start_ms, end_ms = int(starts_ms[largest]), int(ends_ms[largest])

    def clocks(part: int) -> set[str]:
        """A reader's antennas share one."""
        return {name.rpartition("/")[0] or name for name in sources(int(starts_ms[part]), int(ends_ms[part]) + 1000)}

    for part in (*range(largest + 1, len(firsts)), *reversed(range(largest))):
        gap_days = max(starts_ms[part] - end_ms, start_ms - ends_ms[part]) / DAY_MS
        wider_ms = min(start_ms, int(starts_ms[part])), max(end_ms, int(ends_ms[part]))
        is_near = gap_days <= _NEAR_RECORDING_DAYS and shares[part] >= _NEAR_RECORDING_SHARE
        may_be_season = (
            ends_ms[part] > starts_ms[part]
            and (gap_days <= _NEXT_SEASON_DAYS or shares[part] >= _LARGE_RECORDING_SHARE)
            and wider_ms[1] - wider_ms[0] <= limits.SPAN_DAYS * DAY_MS
        )
        if is_near or (may_be_season and (len(own := clocks(part)) > 1 or own & clocks(largest))):
            start_ms, end_ms = wider_ms
    return start_ms, (end_ms // 1000 + 1) * 1000


def long_pauses(times_ms: NDArray[np.int64]) -> list[str]:
    """A warning if ascending times have a gap that could also be a wrong clock's."""
    before = np.flatnonzero(np.diff(times_ms) > _NEAR_RECORDING_DAYS * DAY_MS)[:1]
    days = (times_ms[index : index + 2].astype("M8[ms]").astype("M8[D]") for index in before)
    return [f"nothing was recorded between {last} and {first}; both sides are used" for last, first in days]

"""The read rates of Eq. 1 and the interrogations that they apply to, as kernels take them."""

from typing import NamedTuple

import numpy as np

from .compiled import array_routine, kernel, routine
from .passes import Passes
from .tuning import Tuning


class Hearers(NamedTuple):
    """The read rate table without its zeros. Location `a` is heard by `reader[offsets[a]:offsets[a + 1]]`."""

    offsets: np.ndarray
    reader: np.ndarray
    rate: np.ndarray


class Sensing(NamedTuple):
    start: int
    end: int
    """The epochs of the recent history."""
    began: int
    """The first epoch of the recording."""
    interrogated: np.ndarray
    """For each reader and `t`, its interrogations in the `t` epochs from `start`."""
    home: np.ndarray
    on_belt: np.ndarray
    hears: np.ndarray
    """For each reader, whether it reads items (column 0) and containers (column 1). A photocell reads no item."""
    stands_in_for: np.ndarray
    """For each reader, a location in its range whose own reader has been down, or NONE."""
    passes: Passes
    hearers: Hearers
    concentration: float
    """Of the Beta distribution of a resting tag's own rate with a reader. The paper's is infinite."""
    tuning: Tuning


@kernel
def running_totals(active: np.ndarray) -> np.ndarray:
    totals = np.empty((len(active), active.shape[1] + 1), np.int32)
    for reader in range(len(active)):
        total = 0
        totals[reader, 0] = 0
        for t in range(active.shape[1]):
            total += int(active[reader, t])
            totals[reader, t + 1] = total
    return totals


@routine
def rate_of(hearers: Hearers, reader: int, location: int) -> float:
    """The chance that `reader` reads a tag at `location`, strays aside."""
    if location >= 0:
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            if hearers.reader[pair] == reader:
                return hearers.rate[pair]
    return 0.0


@array_routine
def cut_short(sensing: Sensing, end: int) -> Sensing:
    return Sensing(sensing.start, end, *sensing[2:])


def locations_of(hearers: Hearers) -> np.ndarray:
    """The location of each pair."""
    return np.repeat(np.arange(len(hearers.offsets) - 1), np.diff(hearers.offsets))


def group_by(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and row numbers such that key `k` has `rows[offsets[k]:offsets[k + 1]]`. Negative keys are left out."""
    return _group_by(keys.astype(np.int64), count)


@kernel
def _group_by(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.zeros(count + 2, np.int64)
    for key in keys:
        if key >= 0:
            offsets[key + 2] += 1
    for key in range(count):
        offsets[key + 2] += offsets[key + 1]
    rows = np.empty(offsets[-1], np.int64)
    for row in range(len(keys)):
        if keys[row] >= 0:
            rows[offsets[keys[row] + 1]] = row
            offsets[keys[row] + 1] += 1
    return offsets[:-1], rows

"""Lists of lists in two flat arrays: list `k` is the entries from `offsets[k]` to `offsets[k + 1]`."""

import numpy as np

from .jit import kernel


def owners(offsets: np.ndarray) -> np.ndarray:
    """The list that each entry is in."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranges(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and entries of the lists `range(starts[k], ends[k])`."""
    offsets = np.append(0, np.cumsum(ends - starts))
    return offsets, np.repeat(starts - offsets[:-1], ends - starts) + np.arange(offsets[-1])


def take_lists(offsets: np.ndarray, entries: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and entries of these lists. A negative number takes an empty one."""
    taken, rows = ranges(offsets[which], offsets[np.where(which < 0, which, which + 1)])
    return taken, entries[rows]


def group_by(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and row numbers such that key `k` has `rows[offsets[k]:offsets[k + 1]]`. Negative keys are left out."""
    return _group_by(keys.astype(np.int64, copy=False), count)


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

"""Groups the bursts at each location into loads: the tags that went by together."""

import math

import numpy as np

from ..native.jit import kernel

_WIDEST_LOAD = 12.0
"""In standard errors of the least exact time among its bursts. It only bounds the search."""


@kernel
def group_in_time(location: np.ndarray, time: np.ndarray, error: np.ndarray, load_cost: float) -> np.ndarray:
    """Each burst's load, numbered from 0. The bursts are sorted by location, then time.

    This is the likeliest division into runs, if a burst's time is normal around its load's, and loads attract bursts by
    their size (a Chinese restaurant process). Without the latter, any large load would be better off split.
    """
    count = len(time)
    best, first, log_factorial = np.zeros(count + 1), np.zeros(count + 1, np.int64), np.zeros(count + 1)
    for size in range(1, count + 1):
        log_factorial[size] = log_factorial[size - 1] + math.log(size)
    for end in range(1, count + 1):
        best[end], total, moment, square, widest = -np.inf, 0.0, 0.0, 0.0, 0.0
        for start in range(end - 1, -1, -1):
            offset, precision, widest = time[end - 1] - time[start], error[start] ** -2, max(widest, error[start])
            if location[start] != location[end - 1] or offset > _WIDEST_LOAD * widest:
                break
            total, moment, square = total + precision, moment + precision * offset, square + precision * offset**2
            score = best[start] - (square - moment**2 / total) / 2 + log_factorial[end - start - 1] - load_cost
            if score > best[end]:
                best[end], first[end] = score, start
    load, end = np.zeros(count, np.int64), count
    while end:
        end = first[end]
        load[end] = end > 0
    for i in range(1, count):
        load[i] += load[i - 1]
    return load


def medians(values: np.ndarray, group: np.ndarray, count: int, default: float = 0.0) -> np.ndarray:
    """The median of each group's values."""
    sizes, ordered = np.bincount(group, minlength=count), np.append(values[np.lexsort((values, group))], default)
    starts = np.cumsum(sizes) - sizes
    return np.where(sizes > 0, (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2, default)

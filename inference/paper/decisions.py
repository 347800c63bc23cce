"""What the paper reads off the point evidence: change points (A.2) and critical regions (4.1)."""

import numpy as np

from ..data.tags import NONE
from ..native.jit import kernel

_REGION_BINS = 3
_REGION_LEAD = 15.0
"""The lead of the best container over the second that makes a window a critical region."""


@kernel
def change_point(evidence: np.ndarray, prior: np.ndarray, first: int) -> tuple[float, int, int]:
    """The statistic of Eq. 6, the bin in which the change is, and the best candidate before it.

    `evidence` is one object's, by candidate and bin, and counts from the bin `first`.
    """
    before, after = prior.copy(), np.zeros(len(prior))
    unchanged = -np.inf
    for candidate in range(len(prior)):
        for t in range(first, evidence.shape[1]):
            after[candidate] += evidence[candidate, t]
        unchanged = max(unchanged, before[candidate] + after[candidate])
    best, cut, old = unchanged, first, 0
    for t in range(first, evidence.shape[1]):
        leader, best_after = 0, -np.inf
        for candidate in range(len(prior)):
            leader = candidate if before[candidate] > before[leader] else leader
            best_after = max(best_after, after[candidate])
        if before[leader] + best_after > best:
            best, cut, old = before[leader] + best_after, t, leader
        for candidate in range(len(prior)):
            before[candidate] += evidence[candidate, t]
            after[candidate] -= evidence[candidate, t]
    return best - unchanged, cut, old


@kernel
def critical_region(evidence: np.ndarray, first: int, end: int) -> int:
    """The first bin of the last window that begins from `first` to `end` and has a clear leader, or NONE."""
    for start in range(min(end, evidence.shape[1]) - 1, first - 1, -1):
        best, second = -np.inf, -np.inf
        for candidate in range(len(evidence)):
            total = 0.0
            for t in range(start, min(start + _REGION_BINS, evidence.shape[1])):
                total += evidence[candidate, t]
            best, second = max(best, total), max(second, min(best, total))
        if second > -np.inf and best - second >= _REGION_LEAD:
            return start
    return NONE


def region_weights(evidence: np.ndarray, start: int) -> np.ndarray:
    return evidence[:, start : start + _REGION_BINS].sum(axis=1)

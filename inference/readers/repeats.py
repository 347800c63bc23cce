"""Notices a reader that tells of each tag once, and is not declared to. Goods at rest there would seem to vanish."""

import numpy as np

from ..data.reads import Reads, epoch_of, reader_of
from ..data.site_index import SiteIndex
from ..native.jit import procedure
from ..tuning import Tuning
from .interrogations import Schedule

_SETTLED = -20
"""The count from which a reader is known to repeat tags, or has been reported."""


def find_single_reporters(
    schedule: Schedule, reads: Reads, span: range, ignored: np.ndarray, site_index: SiteIndex, tuning: Tuning
) -> list[int]:
    """The readers, once each, whose reports that were a tag's only and last now outnumber those that were repeats."""
    counts = schedule.single_reports
    watched = (counts > _SETTLED) & (site_index.given_periods == 0) & ~site_index.mobile & ~site_index.reports_once
    watched &= ~site_index.gates[site_index.home] & schedule.marks.any(axis=1)
    if watched.any():
        gaps = np.maximum(tuning.transit_s, 2.5 * schedule.learned_period)
        _count(reads, ignored, span.start, span.stop, watched, gaps, counts)
    found = np.flatnonzero(counts >= tuning.least_single_reports)
    counts[found] = _SETTLED
    return found.tolist()


@procedure
def _count(
    reads: Reads, ignored: np.ndarray, start: int, end: int, watched: np.ndarray, gaps: np.ndarray, counts: np.ndarray
) -> None:
    offsets, packed = reads
    for tag in range(len(offsets) - 1):
        last = offsets[tag + 1] - 1
        if last < offsets[tag] or ignored[tag] or not watched[reader_of(packed[last])]:
            continue
        reader, epoch, repeated = reader_of(packed[last]), epoch_of(packed[last]), False
        for row in range(offsets[tag], last):
            repeated |= reader_of(packed[row]) == reader and epoch - epoch_of(packed[row]) <= gaps[reader]
        counts[reader] += -1 if repeated else start <= epoch < end

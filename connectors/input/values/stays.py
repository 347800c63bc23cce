"""Rows that sum up a stay, and the reads that are filled in for them.

    first seen                          last seen
    r    f         f         f         f    f         r: the row's own read   f: filled in
         :10       :20       :30       :40

The steps are those of Unix time, so that to inference a reader's rows look like its interrogations of all its tags.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....inference.tables import READS, TIME

STAYS = READS.append(pa.field("last_seen", TIME))
# A row whose two times are closer than this is one read.
SHORTEST_MS = 2000
STEP_MS = 10_000

_READS_AT_ONCE = 1_000_000


def filled_in_counts(first_ms: NDArray[np.int64], last_ms: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each stay, the steps between its ends, and one for its last."""
    return (last_ms - 1) // STEP_MS - first_ms // STEP_MS + 1


def filled_in(stays: pa.Table) -> Iterator[pa.Table]:
    """The reads after each stay's first, a bounded number at a time, with all of its columns but `last_seen`."""
    first_ms, last_ms = ends_ms(stays)
    counts = filled_in_counts(first_ms, last_ms)
    ends, total = np.cumsum(counts), int(counts.sum())
    for start in range(0, total, _READS_AT_ONCE):
        numbers = np.arange(start, min(start + _READS_AT_ONCE, total))
        stay = np.searchsorted(ends, numbers, "right")
        steps = first_ms[stay] // STEP_MS + 1 + numbers - (ends[stay] - counts[stay])
        times = pa.array(np.minimum(steps * STEP_MS, last_ms[stay]), TIME)
        yield stays.drop_columns(["time", "last_seen"]).take(stay).add_column(0, "time", times)


def ends_ms(stays: pa.Table) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    return stays["time"].cast(pa.int64()).to_numpy(), stays["last_seen"].cast(pa.int64()).to_numpy()

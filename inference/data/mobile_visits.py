"""Where mobile readers were, and so which location each of their reads speaks of."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..tables import POSITIONS
from .site_index import SiteIndex
from .tags import NONE

_TIME_BITS = 40


class Visits(NamedTuple):
    """Sorted by `fixed`, then time."""

    fixed: np.ndarray
    """The number of the reader as reads name it."""
    start_ms: np.ndarray
    end_ms: np.ndarray
    reader: np.ndarray
    """Its number at the visited location."""


_NO_VISITS = Visits._make([*np.zeros((3, 0), np.int64), np.zeros(0, np.int32)])


def merge_positions(known: pa.Table, new: pa.Table, start: int) -> pa.Table:
    """Both, by reader and time, without the visits that were over by `start`."""
    rows = pa.concat_tables([known, new.select(POSITIONS.names).cast(POSITIONS)])
    rows = rows.sort_by([("reader_id", "ascending"), ("time", "ascending"), ("location", "ascending")])
    ids, times_ms = rows["reader_id"].combine_chunks(), rows["time"].cast(pa.int64()).to_numpy()
    over = pc.equal(ids[1:], ids[:-1]).to_numpy(zero_copy_only=False) & (times_ms[1:] <= start * 1000)
    return rows.filter(np.append(~over, True))


def visits_of(positions: pa.Table, site_index: SiteIndex) -> Visits:
    """Each reader's `positions` are sorted by time."""
    if not len(positions):
        return _NO_VISITS
    rows = list(zip(positions["reader_id"].to_pylist(), positions["location"].to_pylist(), strict=True))
    fixed = np.array([site_index.reader(reader_id) for reader_id, _ in rows], np.int64)
    visiting = np.array([site_index.reader(reader_id, location or "") for reader_id, location in rows], np.int32)
    order = np.argsort(fixed, kind="stable")
    fixed, start_ms = fixed[order], positions["time"].cast(pa.int64()).to_numpy()[order]
    end_ms = np.where(np.diff(fixed, append=NONE) == 0, np.roll(start_ms, -1), np.iinfo(np.int64).max)
    return Visits(fixed, start_ms, end_ms, visiting[order])


def place(readers: np.ndarray, times_ms: np.ndarray, visits: Visits) -> None:
    """Renumber each read of a mobile reader that falls in one of its visits."""
    rows = np.flatnonzero(np.isin(readers, visits.fixed, kind="table"))
    fixed, origin_ms = readers[rows].astype(np.int64), visits.start_ms.min()
    keys = visits.fixed << _TIME_BITS | visits.start_ms - origin_ms
    visit = np.searchsorted(keys, (fixed << _TIME_BITS) + (times_ms[rows] - origin_ms), side="right") - 1
    known = (visit >= 0) & (visits.fixed[visit] == fixed)
    readers[rows[known]] = visits.reader[visit[known]]

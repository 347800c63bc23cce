"""Turns a round's tables into slots, reader numbers and packed reads.

New names are numbered in sorted order, so that nothing depends on the order of rows or dictionaries.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .kinds import kinds_of
from .layout import Layout
from .reads import pack_reads
from .site import Site
from .tables import READS
from .tags import NONE, Registry

_TIME_BITS = 40


class Visits(NamedTuple):
    """Where mobile readers were, sorted by `fixed`, then time."""

    fixed: np.ndarray
    """The number of the reader as reads name it."""
    start_ms: np.ndarray
    end_ms: np.ndarray
    reader: np.ndarray
    """Its number at the visited location."""


def split_late(reads: pa.Table, start: int, end: int) -> tuple[pa.Table, pa.Table]:
    """The reads of the epochs from `start` to `end`, and the older ones."""
    if not len(reads):
        return reads, READS.empty_table()
    times_ms = reads["time"].cast(pa.int64())
    bounds = pc.min_max(times_ms).as_py()
    if bounds["max"] >= end * 1000:
        raise ValueError(f"a read at {bounds['max']} ms is past the end of the round, {end} s")
    if bounds["min"] >= start * 1000:
        return reads, READS.empty_table()
    late = pc.less(times_ms, start * 1000)
    return reads.filter(pc.invert(late)), reads.filter(late).select(READS.names).cast(READS)


def enrol(registry: Registry, ids: pa.Array, now: int, catalog: pa.Table, site: Site, layout: Layout) -> np.ndarray:
    """Give slots to new ids, and note what the catalog and the site say of them."""
    slots = registry.add(ids, now)
    registry.tags.kind[slots], registry.tags.listed[slots] = kinds_of(ids, catalog)
    if site.reference_tags:
        fixed = pc.is_in(ids, value_set=pa.array(list(site.reference_tags))).to_numpy(zero_copy_only=False)
        for slot, name in zip(slots[fixed], ids.filter(pa.array(fixed)).to_pylist(), strict=True):
            registry.tags.fixed_at[slot], registry.tags.listed[slot] = layout.location(site.reference_tags[name]), True
    return slots


class Names:
    """A dictionary column, with the dictionaries of its chunks end to end."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        chunks = [chunk for chunk in column.chunks if len(chunk)]
        self._codes = [chunk.indices.to_numpy() for chunk in chunks]
        self._firsts = np.cumsum([0, *(len(chunk.dictionary) for chunk in chunks)])
        self.names = pa.concat_arrays([pa.array([], pa.string()), *(chunk.dictionary for chunk in chunks)])

    def numbered(self, numbers: np.ndarray, number_new: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
        """Each row's number, given each name's or NONE. The new names that rows use are passed on, sorted."""
        numbers = np.where(numbers == NONE, ~np.arange(len(numbers)), numbers).astype(np.int32)
        rows, done = np.empty(sum(map(len, self._codes)), np.int32), 0
        for codes, first in zip(self._codes, self._firsts, strict=False):
            np.take(numbers[first:], codes, out=rows[done : done + len(codes)], mode="clip")
            done += len(codes)
        if len(unknown := np.flatnonzero(rows < 0)):
            entries = ~rows[unknown]
            used = np.flatnonzero(np.bincount(entries))
            names = self.names.take(used)
            new = pc.unique(names).sort()
            numbers[used] = number_new(new)[pc.index_in(names, value_set=new).to_numpy()]
            rows[unknown] = numbers[entries]
        return rows


def tag_slots(column: pa.ChunkedArray, registry: Registry, enrol_new: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
    names = Names(column)
    return names.numbered(registry.find(names.names), enrol_new)


def packed_reads(reads: pa.Table, layout: Layout, visits: Visits) -> np.ndarray:
    names = Names(reads["reader_id"])
    distinct = names.names.dictionary_encode()
    numbers = layout.find(distinct.dictionary.to_pylist())[distinct.indices.to_numpy()]
    readers = names.numbered(numbers, lambda new: np.array([layout.reader(name) for name in new.to_pylist()]))
    times_ms = reads["time"].cast(pa.int64()).to_numpy()
    if len(visits.fixed):
        _place_mobile(readers, times_ms, visits)
    has_rssi = "rssi" in reads.column_names and reads["rssi"].null_count < len(reads)
    rssi = np.array(reads["rssi"], np.float32) if has_rssi else np.empty(0, np.float32)
    packed = np.empty(len(reads), np.int64)
    times_ms = times_ms.view()
    times_ms.flags.writeable = rssi.flags.writeable = False  # always, or numba would compile the kernel twice
    pack_reads(times_ms, readers, rssi, packed)
    return packed


def mobile_visits(positions: pa.Table, layout: Layout) -> Visits:
    """`positions` is sorted by time."""
    rows = list(zip(positions["reader_id"].to_pylist(), positions["location"].to_pylist(), strict=True))
    fixed = np.array([layout.reader(reader_id) for reader_id, _ in rows], np.int64)
    visiting = np.array([layout.reader(reader_id, location or "") for reader_id, location in rows], np.int32)
    order = np.argsort(fixed, kind="stable")
    fixed, start_ms = fixed[order], positions["time"].cast(pa.int64()).to_numpy()[order]
    end_ms = np.where(np.diff(fixed, append=NONE) == 0, np.roll(start_ms, -1), np.iinfo(np.int64).max)
    return Visits(fixed, start_ms, end_ms, visiting[order])


def _place_mobile(readers: np.ndarray, times_ms: np.ndarray, visits: Visits) -> None:
    rows = np.flatnonzero(np.isin(readers, visits.fixed, kind="table"))
    fixed, origin_ms = readers[rows].astype(np.int64), visits.start_ms.min()
    keys = visits.fixed << _TIME_BITS | visits.start_ms - origin_ms
    visit = np.searchsorted(keys, (fixed << _TIME_BITS) + (times_ms[rows] - origin_ms), side="right") - 1
    known = (visit >= 0) & (visits.fixed[visit] == fixed)
    readers[rows[known]] = visits.reader[visit[known]]

"""Takes a round's tables into the state: new tags, catalog rows and reads.

New names are numbered in sorted order, so that nothing depends on the order of rows or dictionaries.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data import mobile_visits
from ..data.reads import EPOCH_SHIFT, Batch, Reads, count_codes, no_reads, sort_batches, split_by_reader
from ..data.tags import NEVER, NONE, forget_beliefs
from ..kinds import kinds_of
from ..model.link_level import update_levels
from ..native.numbering import Numbering
from ..state import State
from ..tables import CATALOG, NOTHING, READS
from .dormancy import wake


def split_late(reads: pa.Table, start: int, end: int) -> tuple[pa.Table, pa.Table]:
    """The reads of the epochs from `start` to `end`, and the older ones."""
    if not len(reads):
        return reads, NOTHING.late
    times_ms = reads["time"].cast(pa.int64())
    chunks = [chunk.to_numpy() for chunk in times_ms.chunks if len(chunk)]
    if (last_ms := max(chunk.max() for chunk in chunks)) >= end * 1000:
        raise ValueError(f"a read at {last_ms} ms is past the end of the round, {end} s")
    if min(chunk.min() for chunk in chunks) >= start * 1000:
        return reads, NOTHING.late
    late = pc.less(times_ms, start * 1000)
    return reads.filter(pc.invert(late)), reads.filter(late).select(READS.names).cast(READS)


class Ingest:
    """`catalog` is the site's own. Rows that come later are kept in the state."""

    def __init__(self, state: State, catalog: pa.Table | None) -> None:
        self._state = state
        self._catalog = (CATALOG.empty_table() if catalog is None else catalog).select(["tag_id", "kind"])

    @property
    def has_catalog(self) -> bool:
        return bool(len(self._catalog) or len(self._state.tables["catalog"]))

    def enrol(self, ids: pa.Array, now: int) -> np.ndarray:
        """Give slots to new ids, and note what the catalog and the site say of them."""
        state, references = self._state, self._state.site.reference_tags
        slots = state.registry.add(ids, now)
        tags, updates = state.registry.tags, state.tables["catalog"].select(["tag_id", "kind"])
        tags.kind[slots], tags.listed[slots] = kinds_of(ids, pa.concat_tables([self._catalog, updates]))
        if references:
            fixed = pc.is_in(ids, value_set=pa.array(list(references))).to_numpy(zero_copy_only=False)
            for slot, name in zip(slots[fixed], ids.filter(pa.array(fixed)).to_pylist(), strict=True):
                tags.fixed_at[slot], tags.listed[slot] = state.site_index.location(references[name]), True
        return slots

    def take_catalog(self, rows: pa.Table) -> None:
        """What was believed of a tag whose kind changes, and of its contents, is forgotten."""
        if not len(rows):
            return
        state, rows = self._state, rows.select(CATALOG.names).cast(CATALOG)
        old = state.tables["catalog"]
        state.tables["catalog"] = pa.concat_tables(
            [old.filter(pc.invert(pc.is_in(old["tag_id"], rows["tag_id"]))), rows]
        )
        ids = pc.unique(rows["tag_id"])
        wake(state, ids)
        slots, tags = state.registry.find(ids), state.registry.tags
        kinds, _ = kinds_of(ids.filter(pa.array(slots != NONE)), rows)
        slots = slots[slots != NONE]
        changed = slots[tags.kind[slots] != kinds]
        tags.kind[slots], tags.listed[slots] = kinds, True
        forget_beliefs(tags, np.concatenate([changed, np.flatnonzero(np.isin(tags.container, changed))]))

    def take_positions(self, positions: pa.Table, start: int) -> mobile_visits.Visits:
        """Returns all visits of the history that begins at `start`."""
        tables = self._state.tables
        if len(positions):
            tables["positions"] = mobile_visits.merge_positions(tables["positions"], positions, start)
        return mobile_visits.visits_of(tables["positions"], self._state.site_index)

    def take_reads(
        self, reads: pa.Table, visitors: pa.Table, visits: mobile_visits.Visits, now: int
    ) -> tuple[Reads, Reads]:
        """Add them to the histories, and return each one's share, sorted and without duplicates."""
        state = self._state
        if not len(reads) and not len(visitors):
            return (no_reads(len(state.registry)),) * 2
        own, visiting = (self._numbered(table, visits, now) for table in (reads, visitors))
        tags = state.registry.tags
        fresh = sort_batches(own + visiting, len(tags.alive))
        read = np.flatnonzero(np.diff(fresh.offsets))
        tags.visitor[read] = False
        for batch in visiting:
            tags.visitor[batch.slots[batch.tags]] = True
        first, last = (fresh.packed[ends] >> EPOCH_SHIFT for ends in (fresh.offsets[read], fresh.offsets[read + 1] - 1))
        tags.first_read[read] = np.where(tags.read_count[read], np.minimum(tags.first_read[read], first), first)
        # A lone read that comes again in a later round is still one read.
        repeated = (tags.read_count[read] == 1) & (first == last) & (last == tags.last_read[read])
        tags.read_count[read] += np.diff(fresh.offsets)[read] - repeated
        tags.last_read[read] = np.maximum(tags.last_read[read], last)
        if len(read):
            state.began = int(first.min()) if state.began == NEVER else min(state.began, int(first.min()))
        staying, passing = split_by_reader(fresh, state.passing_readers())
        if any(len(batch.rssi) for batch in own + visiting):
            # A reader that reports on change tells of a tag at the edge of its range, however strong the tag is.
            for part in (staying, passing):
                update_levels(tags.level, part, ~state.site_index.reports_once)
        state.history.add(staying)
        state.pass_history.add(passing)
        return staying, passing

    def _admit(self, ids: pa.Array, now: int) -> None:
        wake(self._state, ids)
        self.enrol(ids.filter(pa.array(self._state.registry.find(ids) == NONE)), now)

    def _numbered(self, reads: pa.Table, visits: mobile_visits.Visits, now: int) -> list[Batch]:
        registry, site_index = self._state.registry, self._state.site_index
        parts = [part for part in reads.to_batches() if len(part)]
        slots = _numbers([part["tag_id"] for part in parts], registry.find, partial(self._admit, now=now))
        readers = _numbers([part["reader_id"] for part in parts], site_index.find, site_index.add)
        return [_batch(*numbered, visits) for numbered in zip(parts, slots, readers, strict=True)]


def _numbers(
    columns: Sequence[pa.DictionaryArray], find: Callable[[pa.Array], np.ndarray], add: Callable[[pa.Array], object]
) -> list[np.ndarray]:
    """For each column the numbers of its dictionary's names. A new name gets one only if a row uses it."""
    numbers = [find(column.dictionary) for column in columns]
    if all(found.min() != NONE for found in numbers):
        return numbers
    new, waiting = Numbering(), []
    for column, found in zip(columns, numbers, strict=True):
        if found.min() == NONE:
            codes = np.flatnonzero((found == NONE) & (count_codes(_frozen(column.indices), len(found)) > 0))
            waiting.append((found, codes, new.numbers(column.dictionary.take(codes))))
    if len(new.names):
        add(new.names.sort())
        given = find(new.names)
        for found, codes, places in waiting:
            found[codes] = given[places]
    return numbers


def _batch(reads: pa.RecordBatch, slots: np.ndarray, readers: np.ndarray, visits: mobile_visits.Visits) -> Batch:
    times_ms, reader_codes = _frozen(reads["time"].cast(pa.int64())), _frozen(reads["reader_id"].indices)
    if len(visits.fixed):
        placed = readers[reader_codes]
        mobile_visits.place(placed, times_ms, visits)
        reader_codes, readers = _frozen(placed), np.arange(placed.max() + 1, dtype=np.int32)
    has_rssi = "rssi" in reads.schema.names and reads["rssi"].null_count < len(reads)
    rssi = _frozen(np.asarray(reads["rssi"] if has_rssi else (), np.float32))
    return Batch(times_ms, _frozen(reads["tag_id"].indices), slots, reader_codes, readers, rssi)


def _frozen(values: pa.Array | np.ndarray) -> np.ndarray:
    """Read-only whether or not it is Arrow's memory, or numba would compile a kernel for each."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view

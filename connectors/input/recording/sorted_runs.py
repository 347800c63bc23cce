"""Reads that were parsed once and lie in a scratch folder as sorted runs, merged by time on demand."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....inference.groups import compact_names
from ....inference.native.grouping import distinct_rows
from ....inference.tables import READS, TIME
from ..text.cells import recoded

VERSION = 1
INDEX_FILE, RUNS_FILE, SECONDS_FILE = "index.json", "runs.arrows", "seconds.arrows"
REJECTED_FILE, USER_MEMORY_FILE = "rejected.arrows", "user_memory.arrows"
NAME_FILES = {"tag_id": "tags.arrows", "reader_id": "readers.arrows"}
NAMES = pa.schema({"name": pa.string()})
# A tag or a reader is its row in the file of names.
RUNS = pa.schema(
    {"time": TIME, "tag_id": pa.int32(), "reader_id": pa.int32(), "rssi": pa.float32(), "line": pa.uint32()}
)
SECONDS = pa.schema({"second": pa.int64(), "reads": pa.int64()})
_BATCH_ROWS = 1_000_000
_SPARSE_NAMES_PER_READ = 16


class Recording:
    """The reads of some files, in time order. `record` fills the folder, and any process can open it."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        index = json.loads((self.folder / INDEX_FILE).read_text("utf-8"))
        if index["version"] != VERSION:
            raise ValueError(f"{self.folder} was written by another version of rfinfer")
        self.reads: int = index["reads"]
        self.filled_in: int = index["filled_in"]
        """Those of the reads that were no rows, but filled in for rows that sum up a stay."""
        self.skipped: int = index["skipped"]
        self.first_ms: int = index["first_ms"]
        self.last_ms: int = index["last_ms"]
        self.reader_reads: dict[str, int] = index["reader_reads"]
        self.reader_ids = list(self.reader_reads)
        self.warnings: list[str] = index["warnings"]
        self._twins: dict[str, str] = index["twins"]

    @cached_property
    def rejected(self) -> pa.Table:
        return mapped(self.folder / REJECTED_FILE).read_all()

    @cached_property
    def user_memory(self) -> pa.Table:
        """The distinct pairs of `tag_id` and `user_memory`, where the files had such a column."""
        pairs = mapped(self.folder / USER_MEMORY_FILE).read_all()
        pairs = pairs.set_column(0, "tag_id", renamed(pairs["tag_id"].combine_chunks(), self._twins))
        return distinct_rows(pairs).sort_by("tag_id")

    @cached_property
    def tag_ids(self) -> pa.Array:
        """Each tag that was read, once."""
        runs = [between(run, self.first_ms, self.last_ms + 1) for run in self._runs]
        return pc.unique(renamed(tags_in(runs, self._names["tag_id"]), self._twins))

    @property
    def tag_names(self) -> pa.Array:
        """Quicker than `tag_ids`, and more if a tag has two spellings or only reads that were set aside."""
        return self._names["tag_id"]

    @property
    def tag_count(self) -> int:
        return len(self.tag_names)

    def spans(self, max_rows: int = _BATCH_ROWS, round_s: int | None = None) -> list[tuple[int, int]]:
        """Ranges [start, end) in ms that together hold every read. None is empty or crosses the end of a round.

        A range has at most `max_rows` reads, unless one second has more.
        """
        (seconds, before), spans, first = self._seconds, [], 0
        while first < len(seconds):
            end = max(first + 1, int(np.searchsorted(before, before[first] + max_rows, "right")) - 1)
            if round_s:
                end = min(end, int(np.searchsorted(seconds, (seconds[first] // round_s + 1) * round_s)))
            spans.append((int(seconds[first]) * 1000, (int(seconds[end - 1]) + 1) * 1000))
            first = end
        return spans

    def count_before(self, times_ms: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many reads there are before the second of each of these times."""
        seconds, before = self._seconds
        return before[np.searchsorted(seconds, times_ms // 1000)]

    def between(self, start_ms: int, end_ms: int) -> pa.Table:
        """The reads in [start, end) as one chunk in time order, whose dictionaries hold only what it uses."""
        start_ms, end_ms = max(start_ms, self.first_ms), min(end_ms, self.last_ms + 1)
        firsts_ms, lasts_ms = self._extents_ms
        runs = (self._runs[index] for index in np.flatnonzero((firsts_ms < end_ms) & (lasts_ms >= start_ms)))
        parts = [part for run in runs if len(part := between(run, start_ms, end_ms))]
        if not parts:
            return READS.empty_table()
        merged = {name: _joined([part[name] for part in parts]) for name in READS.names}
        merged |= {column: _with_names(merged[column].to_numpy(), names) for column, names in self._names.items()}
        if self._twins:
            tags = merged["tag_id"]
            merged["tag_id"] = recoded(tags.indices.to_numpy(), renamed(tags.dictionary, self._twins))
        return in_time_order(pa.table(merged, schema=READS))

    def batches(self, max_rows: int = _BATCH_ROWS, round_s: int | None = None) -> Iterator[pa.Table]:
        return (self.between(*span) for span in self.spans(max_rows, round_s))

    def table(self) -> pa.Table:
        """All reads, for a recording that fits in memory."""
        return self.between(self.first_ms, self.last_ms + 1)

    @cached_property
    def _seconds(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The seconds that have reads, and the number of reads before each and after the last."""
        table = mapped(self.folder / SECONDS_FILE).read_all()
        return table["second"].to_numpy(), np.append(0, np.cumsum(table["reads"].to_numpy()))

    @cached_property
    def _runs(self) -> list[pa.RecordBatch]:
        return list(mapped(self.folder / RUNS_FILE))

    @cached_property
    def _names(self) -> dict[str, pa.Array]:
        return {column: mapped(self.folder / file).read_next_batch()[0] for column, file in NAME_FILES.items()}

    @cached_property
    def _extents_ms(self) -> NDArray[np.int64]:
        return np.array([times_ms(run)[[0, -1]] for run in self._runs]).T


def mapped(path: Path) -> pa.RecordBatchStreamReader:
    """An Arrow stream whose batches stay on disk until they are touched."""
    with pa.memory_map(bytes(path)) as file:
        return pa.ipc.open_stream(file.read_buffer())


def times_ms(rows: pa.RecordBatch | pa.Table) -> NDArray[np.int64]:
    return np.asarray(rows["time"].cast(TIME).cast(pa.int64()).to_numpy())


def in_time_order(table: pa.Table) -> pa.Table:
    times = times_ms(table)
    return table if np.all(times[:-1] <= times[1:]) else table.take(np.argsort(times, kind="stable"))


def between(run: pa.RecordBatch, start_ms: int, end_ms: int) -> pa.RecordBatch:
    first, end = np.searchsorted(times_ms(run), [start_ms, end_ms])
    return run.slice(first, end - first)


def tags_in(runs: Sequence[pa.RecordBatch], names: pa.Array) -> pa.Array:
    """Those of the tags' names that the runs use."""
    used = np.zeros(len(names), np.bool_)
    for run in runs:
        used[run["tag_id"].to_numpy()] = True
    return names.filter(pa.array(used))


def renamed(names: pa.Array, new_names: dict[str, str]) -> pa.Array:
    if not new_names:
        return names
    place = pc.index_in(names, value_set=pa.array(new_names.keys(), pa.string()))
    return pc.coalesce(pa.array(new_names.values(), pa.string()).take(place), names)


def _joined(parts: list[pa.Array]) -> pa.Array:
    return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)


def _with_names(codes: NDArray[np.int32], names: pa.Array) -> pa.DictionaryArray:
    """With a dictionary of only the names that are used. In a long recording those are a few of very many."""
    first, last = int(codes.min()), int(codes.max())
    if last - first > _SPARSE_NAMES_PER_READ * len(codes):
        used, codes = np.unique(codes, return_inverse=True)
        return pa.DictionaryArray.from_arrays(codes.astype(np.int32), names.take(used), safe=False)
    return compact_names(
        pa.DictionaryArray.from_arrays(codes - first if first else codes, names[first : last + 1], safe=False)
    )

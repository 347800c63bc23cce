"""The recent history: one chunk of reads per round, which is written once and dropped whole.

Where rounds are short, the chunks of each past minute become one, since every selection visits every chunk.
"""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from ..native.jit import prefetch, procedure
from ..native.ragged import take_lists
from ..native.storage import pack, unpack
from ..native.threads import in_parts
from .reads import (
    EIGHTHS_MASK,
    EPOCH_SHIFT,
    READER_SHIFT,
    RSSI_SHIFT,
    Reads,
    epoch_of,
    first_from,
    reader_of,
    rssi_of,
    sort_reads,
    split_by_reader,
    tags_of,
)

_AHEAD = 8
_MINUTE_S, _LEAST_JOINED = 60, 3


class History:
    """Chunks by the end of their round. A chunk has the reads since the end of the one before.

    Its parts of the state are named `prefix` and that end. Only if it is `timed` do they hold times within the epoch.
    """

    def __init__(self, prefix: str, round_s: int, parts: Mapping[str, bytes], *, timed: bool = False) -> None:
        self._prefix, self._round_s, self._timed = prefix, round_s, timed
        self._longest_s = round_s * (_MINUTE_S // round_s if round_s * _LEAST_JOINED <= _MINUTE_S else 1)
        ends = sorted(int(name.removeprefix(prefix)) for name in parts if name.startswith(prefix))
        self._chunks = {end: _load_chunk(parts[f"{prefix}{end}"]) for end in ends}
        self._changed: set[int] = set()
        self._stored = set(ends)

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def add(self, reads: Reads) -> None:
        if not len(reads.packed):
            return
        first, last = (self._round_end(int(read)) for read in (reads.packed.min(), reads.packed.max()))
        if first == last and last not in self._chunks:
            self._chunks[last] = reads
            self._changed.add(last)
            return
        tags, ends = tags_of(reads), self._round_end(reads.packed)
        for end in np.unique(ends).tolist():
            new_tags, new_packed = tags[ends == end], reads.packed[ends == end]
            if (old := self._chunks.get(end)) is not None:
                new_tags, new_packed = np.append(tags_of(old), new_tags), np.append(old.packed, new_packed)
            self._chunks[end] = sort_reads(new_tags, new_packed, new_tags.max() + 1)
            self._changed.add(end)

    def join_before(self, until: int) -> None:
        """Call it between `add` and `select`, since late reads may have made a chunk within a joined one's time."""
        for number, ends in groupby(sorted(self._chunks), lambda end: (end - 1) // self._longest_s):
            if len(alike := list(ends)) > 1 and (number + 1) * self._longest_s <= until:
                chunks = [self._chunks.pop(end) for end in alike]
                tags, packed = np.concatenate([*map(tags_of, chunks)]), np.concatenate([one.packed for one in chunks])
                self._chunks[alike[-1]] = sort_reads(tags, packed, tags.max(initial=0) + 1)
                self._changed.add(alike[-1])

    def select(self, wanted: np.ndarray, start: int) -> Reads:
        """The reads from `start` on of the tags that the mask `wanted` marks."""
        tags, chunks = np.flatnonzero(wanted), [(end, chunk) for end, chunk in self._chunks.items() if end > start]
        offsets = np.zeros(len(wanted) + 1, np.int64)
        for end, chunk in chunks:
            _count(*chunk, tags, start, end - self._longest_s >= start, offsets[1:])
        np.cumsum(offsets, out=offsets)
        packed, filled_from = np.empty(offsets[-1], np.int64), offsets[1:].copy()

        def copy(rows: slice) -> None:
            for _, chunk in sorted(chunks, reverse=True):
                _prepend(*chunk, tags[rows], offsets, filled_from, packed)

        in_parts(copy, len(tags), least=5000)
        return Reads(offsets, packed)

    def hand_over(self, readers: np.ndarray, other: "History") -> None:
        """Move the reads of the readers that the mask marks."""
        for end, chunk in list(self._chunks.items()):
            self._chunks[end], taken = split_by_reader(chunk, readers)
            if len(taken.packed):
                other.add(taken)
                self._changed.add(end)

    def renumber(self, kept: np.ndarray) -> None:
        """Follow `Registry.subset` of these sorted slots."""
        for end, chunk in self._chunks.items():
            self._chunks[end] = Reads(*take_lists(*chunk, kept[kept < len(chunk.offsets) - 1]))
            self._changed.add(end)

    def drop_before(self, start: int) -> None:
        for end in [end for end in self._chunks if end <= start]:
            del self._chunks[end]

    def save(self) -> dict[str, bytes | None]:
        """The chunks that changed since the last call, and None for those dropped."""
        parts: dict[str, bytes | None] = {f"{self._prefix}{end}": None for end in self._stored - self._chunks.keys()}
        for end in self._changed & self._chunks.keys():
            parts[f"{self._prefix}{end}"] = _save_chunk(self._chunks[end], end, self._timed)
        self._changed, self._stored = set(), set(self._chunks)
        return parts

    def _round_end(self, packed: Any) -> Any:
        return ((packed >> EPOCH_SHIFT) // self._round_s + 1) * self._round_s


@procedure
def _count(
    offsets: np.ndarray, packed: np.ndarray, tags: np.ndarray, start: int, whole: bool, counts: np.ndarray
) -> None:
    """Add to `counts` the reads that each of the sorted `tags` has in a chunk from `start` on."""
    for tag in tags:
        if tag >= len(offsets) - 1:
            break
        low, high = offsets[tag], offsets[tag + 1]
        counts[tag] += high - (low if whole else first_from(packed, low, high, start))


@procedure
def _prepend(
    offsets: np.ndarray, packed: np.ndarray, tags: np.ndarray, limits: np.ndarray, firsts: np.ndarray, out: np.ndarray
) -> None:
    """Copy as many of each tag's last reads in a chunk as fit in `out` between its limit and its first read there."""
    for i, tag in enumerate(tags):
        if tag >= len(offsets) - 1:
            break
        if i + _AHEAD < len(tags) and tags[i + _AHEAD] < len(offsets) - 1:
            prefetch(packed, offsets[tags[i + _AHEAD]])
        high, end = offsets[tag + 1], firsts[tag]
        count = min(high - offsets[tag], end - limits[tag])
        for j in range(count):
            out[np.uint64(end - count + j)] = packed[np.uint64(high - count + j)]
        firsts[tag] = end - count


def _save_chunk(chunk: Reads, end: int, timed: bool) -> bytes:
    """Narrow columns halve the size, at a tenth of the time that compression takes."""
    size = len(chunk.packed)
    ages, readers, rssi = np.empty(size, np.uint16), np.empty(size, np.uint32), np.empty(size, np.uint8)
    _split(chunk.packed, end, ages, readers, rssi)
    arrays = {
        "end": [end],
        "counts": np.diff(chunk.offsets).astype(np.uint32),
        "ages": ages,
        "readers": readers.astype(np.min_scalar_type(readers.max(initial=0))),
        "rssi": rssi if rssi.any() else rssi[:0],
    }
    if timed:
        arrays["eighths"] = (chunk.packed & EIGHTHS_MASK).astype(np.uint8)
    return pack(arrays, compress=False)


@procedure
def _split(packed: np.ndarray, end: int, ages: np.ndarray, readers: np.ndarray, rssi: np.ndarray) -> None:
    for i in range(len(packed)):
        ages[i], readers[i], rssi[i] = end - epoch_of(packed[i]), reader_of(packed[i]), rssi_of(packed[i])


def _load_chunk(data: bytes) -> Reads:
    arrays = unpack(data)
    epochs = arrays["end"][0] - arrays["ages"].astype(np.int64)
    packed = epochs << EPOCH_SHIFT | arrays["readers"].astype(np.int64) << READER_SHIFT
    if len(arrays["rssi"]):
        packed |= arrays["rssi"].astype(np.int64) << RSSI_SHIFT
    packed |= arrays.get("eighths", EIGHTHS_MASK // 2)
    return Reads(np.append(0, np.cumsum(arrays["counts"], dtype=np.int64)), packed)

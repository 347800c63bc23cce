"""The recent history: one chunk of reads per round, which is written once and dropped whole."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .reads import EPOCH_SHIFT, READER_MASK, READER_SHIFT, RSSI_MASK, Reads, copy_from, count_from, sort_reads, tags_of
from .storage import pack, unpack

_PART = "reads/"


class History:
    """Chunks by the end of their round. A chunk has the reads from `round_s` before that."""

    def __init__(self, round_s: int, parts: Mapping[str, bytes]) -> None:
        self._round_s = round_s
        ends = sorted(int(name.removeprefix(_PART)) for name in parts if name.startswith(_PART))
        self._chunks = {end: _load_chunk(parts[f"{_PART}{end}"]) for end in ends}
        self._changed: set[int] = set()
        self._stored = set(ends)

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def add(self, tags: np.ndarray, packed: np.ndarray, tag_count: int) -> Reads:
        """Add reads in any order, and return them sorted and without duplicates."""
        reads = sort_reads(tags, packed, tag_count)
        if not len(reads.packed):
            return reads
        first, last = (self._round_end(int(read)) for read in (reads.packed.min(), reads.packed.max()))
        if first == last and last not in self._chunks:
            self._chunks[last] = reads
            self._changed.add(last)
            return reads
        tags, ends = tags_of(reads), self._round_end(reads.packed)
        for end in np.unique(ends).tolist():
            new_tags, new_packed = tags[ends == end], reads.packed[ends == end]
            if (old := self._chunks.get(end)) is not None:
                new_tags, new_packed = np.append(tags_of(old), new_tags), np.append(old.packed, new_packed)
            self._chunks[end] = sort_reads(new_tags, new_packed, tag_count)
            self._changed.add(end)
        return reads

    def select(self, wanted: np.ndarray, start: int) -> Reads:
        """The reads from `start` on of the tags that the mask `wanted` marks."""
        tags = np.flatnonzero(wanted)
        chunks = [chunk for end, chunk in sorted(self._chunks.items()) if end > start]
        offsets = np.zeros(len(wanted) + 1, np.int64)
        for chunk in chunks:
            count_from(chunk, tags, start, offsets[1:])
        np.cumsum(offsets, out=offsets)
        packed, ends = np.empty(offsets[-1], np.int64), offsets.copy()
        for chunk in chunks:
            copy_from(chunk, tags, start, ends, packed)
        return Reads(offsets, packed)

    def drop_before(self, start: int) -> None:
        for end in [end for end in self._chunks if end <= start]:
            del self._chunks[end]

    def save(self) -> dict[str, bytes | None]:
        """The chunks that changed since the last call, and None for those dropped."""
        parts: dict[str, bytes | None] = {f"{_PART}{end}": None for end in self._stored - self._chunks.keys()}
        parts |= {f"{_PART}{end}": _save_chunk(self._chunks[end], end) for end in self._changed & self._chunks.keys()}
        self._changed, self._stored = set(), set(self._chunks)
        return parts

    def _round_end(self, packed: Any) -> Any:
        return ((packed >> EPOCH_SHIFT) // self._round_s + 1) * self._round_s


def _save_chunk(chunk: Reads, end: int) -> bytes:
    """Narrow columns halve the size, at a tenth of the time that compression takes."""
    low = chunk.packed.astype(np.uint32)
    readers, rssi = (low >> READER_SHIFT) & READER_MASK, low.astype(np.uint8)
    arrays = {
        "end": [end],
        "counts": np.diff(chunk.offsets).astype(np.uint32),
        "ages": np.uint16(end & 0xFFFF) - (chunk.packed >> EPOCH_SHIFT).astype(np.uint16),
        "readers": readers.astype(np.min_scalar_type(readers.max())),
        "rssi": rssi if rssi.any() else rssi[:0],
    }
    return pack(arrays, compress=False)


def _load_chunk(data: bytes) -> Reads:
    arrays = unpack(data)
    epochs = arrays["end"][0] - arrays["ages"].astype(np.int64)
    packed = epochs << EPOCH_SHIFT | arrays["readers"].astype(np.int64) << READER_SHIFT
    if len(arrays["rssi"]):
        packed |= arrays["rssi"] & RSSI_MASK
    return Reads(np.append(0, np.cumsum(arrays["counts"], dtype=np.int64)), packed)

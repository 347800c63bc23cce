"""Reads in the form that kernels use: one integer each, sorted by tag, epoch and reader (the sparse x and y of A.3).

bit  62 ............ 30 | 29 ..... 11 | 10 ........................ 3 | 2 ............................... 0
     epoch (Unix time)  | reader      | signal strength, or 0 for none | eighths of a second left in the epoch
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..native.jit import array_routine, prefetch, procedure, routine
from ..native.ragged import group_by, owners

EPOCH_SHIFT, READER_SHIFT, RSSI_SHIFT = 30, 11, 3
READER_MASK, RSSI_MASK, EIGHTHS_MASK = (1 << 19) - 1, 255, 7
LAST_EPOCH = (1 << 33) - 86_400
_RSSI_OFFSET_DB = 130
_INSERTION_STEPS_PER_READ = 8
_READS_PER_LINE = 8
"""Of the processor's cache."""
_AHEAD = 24


class Reads(NamedTuple):
    """Tag `t` has `packed[offsets[t]:offsets[t + 1]]`."""

    offsets: np.ndarray
    packed: np.ndarray


class Batch(NamedTuple):
    """Reads as they come. `tags` are places in `slots`, and `readers` in `reader_numbers`."""

    times_ms: np.ndarray
    tags: np.ndarray
    slots: np.ndarray
    readers: np.ndarray
    reader_numbers: np.ndarray
    rssi: np.ndarray
    """In dBm, with NaN for a missing value, or empty."""


@routine
def epoch_of(read: int) -> int:
    return read >> EPOCH_SHIFT


@routine
def reader_of(read: int) -> int:
    return (read >> READER_SHIFT) & READER_MASK


@routine
def rssi_of(read: int) -> int:
    return (read >> RSSI_SHIFT) & RSSI_MASK


@routine
def time_of(read: int) -> float:
    """In seconds, to the middle of its eighth."""
    return epoch_of(read) + 1 - ((read & EIGHTHS_MASK) + 0.5) / 8


@routine
def first_from(packed: np.ndarray, low: int, high: int, epoch: int) -> int:
    """The index of the first read of `packed[low:high]` in or after `epoch`."""
    if low == high or epoch_of(packed[low]) >= epoch:
        return low
    if epoch_of(packed[high - 1]) < epoch:
        return high
    while low < high:
        middle = (low + high) >> 1
        if epoch_of(packed[middle]) < epoch:
            low = middle + 1
        else:
            high = middle
    return low


@routine
def rows_between(reads: Reads, tag: int, start: int, end: int) -> tuple[int, int]:
    low, high = reads.offsets[tag], reads.offsets[tag + 1]
    low = first_from(reads.packed, low, high, start)
    return low, first_from(reads.packed, low, high, end)


@array_routine
def reads_between(reads: Reads, tag: int, start: int, end: int) -> np.ndarray:
    low, high = rows_between(reads, tag, start, end)
    return reads.packed[low:high]


@routine
def fetch_reads(reads: Reads, tag: int) -> None:
    """Ask for a tag's reads ahead of their use. Waiting for memory takes longer than most of what is done with them."""
    for row in range(reads.offsets[tag], reads.offsets[tag + 1] + _READS_PER_LINE - 1, _READS_PER_LINE):
        prefetch(reads.packed, row)


def count_codes(codes: np.ndarray, size: int) -> np.ndarray:
    """Like `np.bincount`, which would first make a wider copy."""
    counts = np.zeros(size, np.int32)
    _count_codes(codes, counts)
    return counts


@procedure
def _count_codes(codes: np.ndarray, counts: np.ndarray) -> None:
    for code in codes:
        counts[np.uint32(code)] += 1


def sort_batches(batches: Sequence[Batch], tag_count: int) -> Reads:
    """Sort by tag, keeping of each tag, epoch and reader only the first of the strongest reads."""
    offsets = np.zeros(tag_count + 1, np.int64)
    for batch in batches:
        np.add.at(offsets[1:], batch.slots, count_codes(batch.tags, len(batch.slots)).astype(np.int64))
    np.cumsum(offsets, out=offsets)
    packed, ends = np.empty(offsets[-1], np.int64), offsets.copy()
    for batch in batches:
        _scatter(batch, ends, packed)
    return Reads(offsets, packed[: _tidy(offsets, packed)])


def sort_reads(tags: np.ndarray, packed: np.ndarray, tag_count: int) -> Reads:
    """The same for reads that are packed already."""
    offsets, rows = group_by(tags, tag_count)
    packed = packed[rows]
    return Reads(offsets, packed[: _tidy(offsets, packed)])


@procedure
def _scatter(batch: Batch, ends: np.ndarray, out: np.ndarray) -> None:
    times_ms, tags, slots, readers, reader_numbers, rssi = batch
    for i in range(len(tags)):
        if i + 3 * _AHEAD < len(tags):
            prefetch(slots, tags[i + 3 * _AHEAD])
            prefetch(ends, slots[np.uint32(tags[i + 2 * _AHEAD])])
            prefetch(out, ends[np.uint32(slots[np.uint32(tags[i + _AHEAD])])])
        strength = 0
        if len(rssi) and not np.isnan(rssi[i]):
            strength = int(min(max(rssi[i] + _RSSI_OFFSET_DB + 0.5, 1.0), RSSI_MASK))
        slot, reader = np.uint32(slots[np.uint32(tags[i])]), np.int64(reader_numbers[np.uint32(readers[i])])
        eighths = times_ms[i] // 125
        read = (eighths >> 3) << EPOCH_SHIFT | reader << READER_SHIFT | strength << RSSI_SHIFT
        out[np.uint64(ends[slot])] = read | ~eighths & EIGHTHS_MASK
        ends[slot] += 1


@procedure
def _tidy(offsets: np.ndarray, packed: np.ndarray) -> int:
    """Sort each tag's reads and close the gaps that duplicates leave. Returns how many reads remain."""
    kept = 0
    for tag in range(len(offsets) - 1):
        low, high = offsets[tag], offsets[tag + 1]
        own, in_order = packed[low:high], True
        for i in range(len(own) - 1):
            in_order &= own[i] >> READER_SHIFT < own[i + 1] >> READER_SHIFT
        if not in_order:
            _sort_nearly_sorted(packed, low, high)
        offsets[tag] = kept
        if in_order and kept == low:
            kept = high
            continue
        for i in range(len(own)):
            read, is_last = own[i], i + 1 == len(own) or own[i] >> READER_SHIFT != own[i + 1] >> READER_SHIFT
            packed[np.uint64(kept)] = read
            kept += is_last
    offsets[-1] = kept
    return kept


@routine
def _sort_nearly_sorted(values: np.ndarray, low: int, high: int) -> None:
    """Insertion sort, after Shell's wider passes if the values turn out to be in no order."""
    if not _insert(values, low, high, 1, _INSERTION_STEPS_PER_READ * (high - low)):
        gap = high - low
        while gap > 1:
            gap = max(1, gap * 4 // 9)
            _insert(values, low, high, gap, np.iinfo(np.int64).max)


@routine
def _insert(values: np.ndarray, low: int, high: int, gap: int, steps: int) -> bool:
    for i in range(low + gap, high):
        value, j = values[i], i
        while j >= low + gap and values[j - gap] > value:
            values[j] = values[j - gap]
            j -= gap
            steps -= 1
        values[j] = value
        if steps < 0:
            return False
    return True


def tags_of(reads: Reads) -> np.ndarray:
    """The tag of each read."""
    return owners(reads.offsets).astype(np.int32)


def no_reads(tag_count: int) -> Reads:
    return Reads(np.zeros(tag_count + 1, np.int64), np.zeros(0, np.int64))


def merge(first: Reads, second: Reads) -> Reads:
    if not len(second.packed):
        return first
    tags, packed = np.append(tags_of(first), tags_of(second)), np.append(first.packed, second.packed)
    return sort_reads(tags, packed, max(len(first.offsets), len(second.offsets)) - 1)


def only(reads: Reads, kept: np.ndarray) -> Reads:
    """The reads that the mask `kept` marks."""
    return Reads(np.append(0, np.cumsum(kept))[reads.offsets], reads.packed[kept])


def split_by_reader(reads: Reads, marked: np.ndarray) -> tuple[Reads, Reads]:
    """The reads of the readers that the mask does not mark, which take the place of `reads`, and of those it does."""
    if not marked.any():
        return reads, no_reads(len(reads.offsets) - 1)
    # Memory that is never written costs nothing.
    taken = Reads(np.zeros_like(reads.offsets), np.empty_like(reads.packed))
    _split_by_reader(reads, marked, taken)
    kept = Reads(reads.offsets, reads.packed[: reads.offsets[-1]])
    return kept, Reads(taken.offsets, taken.packed[: taken.offsets[-1]].copy())


@procedure
def _split_by_reader(reads: Reads, marked: np.ndarray, taken: Reads) -> None:
    offsets, packed = reads
    row, moved = 0, 0
    for tag in range(len(offsets) - 1):
        for i in range(row, offsets[tag + 1]):
            read = packed[np.uint64(i)]
            if marked[np.uint64(reader_of(read))]:
                taken.packed[np.uint64(moved)] = read
                moved += 1
            else:
                packed[np.uint64(i - moved)] = read
        row = offsets[tag + 1]
        offsets[tag + 1], taken.offsets[tag + 1] = row - moved, moved

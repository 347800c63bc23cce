"""Reads in the form that kernels use: one integer each, sorted by tag, epoch and reader (the sparse x and y of A.3).

bit  62 ............ 30 | 29 ...... 8 | 7 .... 0
     epoch (Unix time)  | reader      | signal strength, or 0 for none
"""

from typing import NamedTuple

import numpy as np

from .compiled import array_routine, kernel, routine

EPOCH_SHIFT, READER_SHIFT = 30, 8
READER_MASK, RSSI_MASK = (1 << 22) - 1, 255
LAST_EPOCH = (1 << 33) - 86_400
_RSSI_OFFSET_DB = 130
_INSERTION_STEPS_PER_READ = 8


class Reads(NamedTuple):
    """Tag `t` has `packed[offsets[t]:offsets[t + 1]]`."""

    offsets: np.ndarray
    packed: np.ndarray


@routine
def epoch_of(read: int) -> int:
    return read >> EPOCH_SHIFT


@routine
def reader_of(read: int) -> int:
    return (read >> READER_SHIFT) & READER_MASK


@routine
def rssi_of(read: int) -> int:
    return read & RSSI_MASK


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


@array_routine
def reads_between(reads: Reads, tag: int, start: int, end: int) -> np.ndarray:
    low, high = reads.offsets[tag], reads.offsets[tag + 1]
    low = first_from(reads.packed, low, high, start)
    return reads.packed[low : first_from(reads.packed, low, high, end)]


@kernel
def pack_reads(times_ms: np.ndarray, readers: np.ndarray, rssi: np.ndarray, out: np.ndarray) -> None:
    """`rssi` is in dBm, with NaN for a missing value, or is empty."""
    for i in range(len(out)):
        strength = 0
        if len(rssi) and not np.isnan(rssi[i]):
            strength = int(min(max(rssi[i] + _RSSI_OFFSET_DB + 0.5, 1.0), RSSI_MASK))
        out[i] = (times_ms[i] // 1000) << EPOCH_SHIFT | np.int64(readers[i]) << READER_SHIFT | strength


@kernel
def sort_reads(tags: np.ndarray, packed: np.ndarray, tag_count: int) -> Reads:
    """Sort by tag, keeping of each tag, epoch and reader only the strongest read."""
    offsets = np.zeros(tag_count + 1, np.int64)
    for tag in tags:
        offsets[tag + 1] += 1
    for tag in range(tag_count):
        offsets[tag + 1] += offsets[tag]
    ends = offsets.copy()
    out = np.empty(len(packed), np.int64)
    for i in range(len(packed)):
        out[ends[tags[i]]] = packed[i]
        ends[tags[i]] += 1
    kept = 0
    for tag in range(tag_count):
        low, high = offsets[tag], ends[tag]
        _sort_nearly_sorted(out, low, high)
        offsets[tag] = kept
        for i in range(low, high):
            if i + 1 == high or out[i] >> READER_SHIFT != out[i + 1] >> READER_SHIFT:
                out[kept] = out[i]
                kept += 1
    offsets[tag_count] = kept
    return Reads(offsets, out[:kept])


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


@kernel
def count_from(reads: Reads, tags: np.ndarray, start: int, counts: np.ndarray) -> None:
    """Add to `counts` the reads that each of the sorted `tags` has from `start` on."""
    for tag in tags:
        if tag >= len(reads.offsets) - 1:
            break
        high = reads.offsets[tag + 1]
        counts[tag] += high - first_from(reads.packed, reads.offsets[tag], high, start)


@kernel
def copy_from(reads: Reads, tags: np.ndarray, start: int, ends: np.ndarray, out: np.ndarray) -> None:
    """Append the reads that `count_from` counts to `out`, in which each tag's reads so far end at `ends`."""
    packed = reads.packed
    for tag in tags:
        if tag >= len(reads.offsets) - 1:
            break
        high, end = reads.offsets[tag + 1], ends[tag]
        low = first_from(packed, reads.offsets[tag], high, start)
        for i in range(high - low):
            out[end + i] = packed[low + i]
        ends[tag] = end + high - low


def tags_of(reads: Reads) -> np.ndarray:
    """The tag of each read."""
    return np.repeat(np.arange(len(reads.offsets) - 1, dtype=np.int32), np.diff(reads.offsets))

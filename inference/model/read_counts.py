"""The reads of a set of tags that share a path, counted by reader and epoch."""

from typing import NamedTuple

import numpy as np

from ..data.reads import Reads, epoch_of, fetch_reads, first_from, reader_of, rssi_of
from ..data.tags import NONE
from ..native.jit import routine

MOST_READERS = 256
"""Readers of one carrier in one recent history. Reads by any further ones are left out."""
_AHEAD = 4


class TagSets(NamedTuple):
    """Set `c` is the tags `members[offsets[c]:offsets[c + 1]]`."""

    offsets: np.ndarray
    members: np.ndarray


class ReadCounts(NamedTuple):
    """Work space, with a row for each reader that heard the tag set and a column for each epoch."""

    row_of: np.ndarray
    reader: np.ndarray
    total: np.ndarray
    counts: np.ndarray
    measured: np.ndarray
    """Reads that have a signal strength. The last column says whether the row has any."""
    strength: np.ndarray
    """The sum of those strengths."""


def new_read_counts(reader_count: int, width: int) -> ReadCounts:
    rows = min(reader_count, MOST_READERS)
    counts, measured, strength = (np.zeros((rows, width + 1), np.float32) for _ in range(3))
    row_of = np.full(reader_count, NONE)
    return ReadCounts(row_of, np.full(rows, NONE), np.zeros(rows, np.int64), counts, measured, strength)


def solo(tags: np.ndarray) -> TagSets:
    return TagSets(np.arange(len(tags) + 1), tags)


@routine
def count_reads(
    read_counts: ReadCounts, reads: Reads, members: np.ndarray, start: int, antenna_gain: np.ndarray
) -> tuple[int, float]:
    """Fill the read counts with the reads from `start` on. Returns the rows used, and the mean strength or 0."""
    row_of, total, counts, packed = read_counts.row_of, read_counts.total, read_counts.counts, reads.packed
    for row in range(len(total)):
        if read_counts.reader[row] == NONE:
            break
        if read_counts.measured[row, -1]:
            read_counts.measured[row], read_counts.strength[row] = 0, 0
        row_of[read_counts.reader[row]], read_counts.reader[row] = NONE, NONE
    rows, measured, strength = 0, 0, 0.0
    for tag in members[:_AHEAD]:
        fetch_reads(reads, tag)
    for place, tag in enumerate(members):
        if place + _AHEAD < len(members):
            fetch_reads(reads, members[place + _AHEAD])
        high = reads.offsets[tag + 1]
        for i in range(first_from(packed, reads.offsets[tag], high, start), high):
            read = packed[np.uint64(i)]
            reader, t = reader_of(read), np.uint64(epoch_of(read) - start)
            row = row_of[reader]
            if row == NONE:
                if rows == len(total):
                    continue
                row, rows = rows, rows + 1
                row_of[reader], read_counts.reader[row], total[row] = row, reader, 0
                for epoch in range(counts.shape[1]):
                    counts[row, epoch] = 0
            counts[np.uint64(row), t] += 1
            total[np.uint64(row)] += 1
            rssi = rssi_of(read)
            if rssi:
                read_counts.measured[row, t] += 1
                read_counts.measured[row, -1] = 1
                read_counts.strength[row, t] += rssi - antenna_gain[reader]
                measured += 1
                strength += rssi - antenna_gain[reader]
    return rows, strength / max(measured, 1)

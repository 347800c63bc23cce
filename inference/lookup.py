"""Finds names in a list of them. Arrow would hash the whole list for every call, and a round makes several."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .compiled import prefetch, procedure, routine

MISSING = -1
WORD = 8
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_AHEAD = 16


class Texts(NamedTuple):
    """Text `i` is the `lengths[i]` bytes from `starts[i]`, and `words[b]` is the eight bytes from byte `b`."""

    words: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray


class Lookup:
    """The names are distinct, or null."""

    def __init__(self, names: pa.Array) -> None:
        self._names = texts_of(names)
        self._table = np.full(1 << (2 * len(names) + 1).bit_length(), MISSING, np.int32)
        rows = np.flatnonzero(names.is_valid().to_numpy(zero_copy_only=False))
        _insert(rows, self._buckets(self._names), self._table)

    def find(self, names: pa.Array) -> np.ndarray:
        """Each name's place in the list, or MISSING."""
        wanted, places = texts_of(names), np.empty(len(names), np.int32)
        _find(wanted, self._buckets(wanted), self._names, self._table, places)
        return places

    def _buckets(self, texts: Texts) -> np.ndarray:
        return digests_of(texts) >> np.uint64(65 - len(self._table).bit_length())


def words_of(data: bytes | pa.Buffer) -> np.ndarray:
    return np.ndarray(len(data) - WORD + 1, np.uint64, data, strides=(1,))


def digests_of(texts: Texts) -> np.ndarray:
    """A hash of each text, whose high bits are the best mixed."""
    digests = np.empty(len(texts.starts), np.uint64)
    _digest(texts, digests)
    return digests


def texts_of(names: pa.Array) -> Texts:
    _, offsets, data = names.buffers()
    bounds = np.frombuffer(offsets, np.uint32, len(names) + 1, 4 * names.offset) if len(names) else np.zeros(1, "u4")
    # Two words at least, and never writable, or numba would take the view for another type and compile again.
    words = words_of(data if len(data or b"") > WORD else bytes(data or b"").ljust(2 * WORD))
    words.flags.writeable = False
    return Texts(words, bounds[:-1].copy(), np.diff(bounds))


@routine
def word_at(words: np.ndarray, start: int, length: int) -> np.uint64:
    """Up to eight of the `length` bytes from `start`."""
    inside = min(start, len(words) - 1)
    word = words[np.uint64(inside)] >> np.uint64(8 * (start - inside))
    return word & (~np.uint64(0) >> np.uint64(8 * max(WORD - length, 0)))


@routine
def same_text(texts: Texts, row: int, others: Texts, other: int) -> bool:
    start, other_start, length = texts.starts[row], others.starts[other], texts.lengths[row]
    if others.lengths[other] != length:
        return False
    difference = np.uint64(0)
    for done in range(0, length, WORD):
        rest = length - done
        difference |= word_at(texts.words, start + done, rest) ^ word_at(others.words, other_start + done, rest)
    return not difference


@procedure
def _digest(texts: Texts, digests: np.ndarray) -> None:
    words, starts, lengths = texts
    for row in range(len(starts)):
        digest = np.uint64(lengths[row]) * _MULTIPLIER
        for done in range(0, lengths[row], WORD):
            digest = (digest ^ word_at(words, starts[row] + done, lengths[row] - done)) * _MULTIPLIER
            digest ^= digest >> np.uint64(32)
        digests[row] = digest * _MULTIPLIER


@procedure
def _insert(rows: np.ndarray, buckets: np.ndarray, table: np.ndarray) -> None:
    for i, row in enumerate(rows):
        prefetch(table, buckets[rows[min(i + _AHEAD, len(rows) - 1)]])
        bucket = np.int64(buckets[row])
        while table[bucket] != MISSING:
            bucket = (bucket + 1) & (len(table) - 1)
        table[bucket] = row


@procedure
def _find(wanted: Texts, buckets: np.ndarray, names: Texts, table: np.ndarray, places: np.ndarray) -> None:
    for row in range(len(places)):
        places[row] = table[buckets[row]]
    for row in range(len(places)):
        if row + 2 * _AHEAD < len(places) and min(places[row + _AHEAD], places[row + 2 * _AHEAD]) != MISSING:
            prefetch(names.starts, places[row + 2 * _AHEAD])
            prefetch(names.lengths, places[row + 2 * _AHEAD])
            prefetch(names.words, names.starts[places[row + _AHEAD]])
        bucket = np.int64(buckets[row])
        while places[row] != MISSING and not same_text(wanted, row, names, places[row]):
            bucket = (bucket + 1) & (len(table) - 1)
            places[row] = table[bucket]

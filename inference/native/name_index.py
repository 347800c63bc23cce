"""Finds names in a list of them. Arrow would hash the whole list for every call, and a round makes several."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .jit import prefetch, procedure, routine

MISSING = -1
WORD = 8
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_AHEAD = 16


class Texts(NamedTuple):
    """Text `i` is the `lengths[i]` bytes from `starts[i]`, and `words[b]` is the eight bytes from byte `b`."""

    words: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray


class NameIndex:
    """A growing list of distinct names, each with a number. The first are numbered by place, nulls aside."""

    def __init__(self, names: pa.Array) -> None:
        self._count, self._text = 0, np.zeros(2 * WORD, np.uint8)
        self._bounds, self._lengths = np.zeros((2, 1), np.uint32)
        self._digests, self._numbers = np.zeros(0, np.uint64), np.zeros(0, np.int32)
        self._table = np.full(2, MISSING)
        """Each entry in the low half of a number, under a part of its digest that spares most comparisons of text."""
        self.add(names.drop_null(), np.flatnonzero(names.is_valid().to_numpy(zero_copy_only=False)))

    def __len__(self) -> int:
        return self._count

    def names(self) -> pa.Array:
        """In the order in which they were added."""
        return pa.StringArray.from_buffers(self._count, pa.py_buffer(self._bounds), pa.py_buffer(self._text))

    def add(self, names: pa.Array, numbers: np.ndarray) -> None:
        if not len(names):
            return
        first, new = self._count, texts_of(names)
        text = np.frombuffer(names.buffers()[2] or b"", np.uint8)[new.starts[0] : new.starts[-1] + new.lengths[-1]]
        used = int(self._bounds[first])
        self._text = _written(self._text, used, text)
        self._bounds = _written(self._bounds, first + 1, used + np.cumsum(new.lengths))
        self._lengths = _written(self._lengths, first, new.lengths)
        self._digests = _written(self._digests, first, digests_of(new))
        self._numbers, self._count = _written(self._numbers, first, numbers), first + len(names)
        if 2 * self._count >= len(self._table):
            first, self._table = 0, np.full(1 << (3 * self._count).bit_length(), MISSING)
        _insert(self._digests[first : self._count], first, self._table)

    def find(self, names: pa.Array) -> np.ndarray:
        """Each name's number, or MISSING."""
        wanted, found = texts_of(names), np.empty(len(names), np.int32)
        known = Texts(_frozen_words(self._text), self._bounds, self._lengths)
        _find(wanted, digests_of(wanted), known, self._table, self._numbers, found)
        return found


def _written(array: np.ndarray, start: int, values: np.ndarray) -> np.ndarray:
    """The array with the values from `start` on, or a copy with room to spare if they do not fit."""
    if start + len(values) > len(array):
        array = np.append(array[:start], np.zeros(len(values) + start // 2 + len(values) // 8, array.dtype))
    array[start : start + len(values)] = values
    return array


def words_of(data: bytes | pa.Buffer | np.ndarray) -> np.ndarray:
    return np.ndarray(len(data) - WORD + 1, np.uint64, data, strides=(1,))


def digests_of(texts: Texts) -> np.ndarray:
    """A hash of each text, whose high bits are the best mixed."""
    digests = np.empty(len(texts.starts), np.uint64)
    _digest(texts, digests)
    return digests


def texts_of(names: pa.Array) -> Texts:
    _, offsets, data = names.buffers()
    bounds = np.frombuffer(offsets, np.uint32, len(names) + 1, 4 * names.offset) if len(names) else np.zeros(1, "u4")
    return Texts(_frozen_words(data or b""), bounds[:-1].copy(), np.diff(bounds))


def _frozen_words(data: bytes | pa.Buffer | np.ndarray) -> np.ndarray:
    """Two words at least, and never writable, or numba would take the view for another type and compile again."""
    words = words_of(data if len(data) > WORD else bytes(data).ljust(2 * WORD))
    words.flags.writeable = False
    return words


@routine
def word_at(words: np.ndarray, start: int, length: int) -> np.uint64:
    """Up to eight of the `length` bytes from `start`."""
    inside = min(start, len(words) - 1)
    word = words[np.uint64(inside)] >> np.uint64(8 * (start - inside))
    return word & (~np.uint64(0) >> np.uint64(8 * max(WORD - length, 0)))


@routine
def fetch_texts(texts: Texts, soon: int, later: int) -> None:
    """Ask for the bytes of one text ahead of their use, and for the place of another."""
    prefetch(texts.starts, later)
    prefetch(texts.lengths, later)
    prefetch(texts.words, texts.starts[soon])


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


@routine
def _bucket(digest: np.uint64, table: np.ndarray) -> int:
    return int(np.int64(digest >> np.uint64(32)) * len(table) >> 32)


@routine
def _mark(digest: np.uint64) -> int:
    return int(np.int64(digest) & 0x7FFFFFFF)


@routine
def _probe(table: np.ndarray, bucket: int, mark: int) -> int:
    """The first bucket from this one on that has the mark or is empty."""
    while table[bucket] != MISSING and table[bucket] >> 32 != mark:
        bucket = (bucket + 1) & (len(table) - 1)
    return bucket


@procedure
def _insert(digests: np.ndarray, first: int, table: np.ndarray) -> None:
    for i, digest in enumerate(digests):
        prefetch(table, _bucket(digests[min(i + _AHEAD, len(digests) - 1)], table))
        table[_probe(table, _bucket(digest, table), MISSING)] = _mark(digest) << 32 | first + i


@procedure
def _find(
    wanted: Texts, digests: np.ndarray, known: Texts, table: np.ndarray, numbers: np.ndarray, found: np.ndarray
) -> None:
    """In two passes, of which the first tells the second what memory to ask for."""
    for row, digest in enumerate(digests):
        prefetch(table, _bucket(digests[min(row + _AHEAD, len(digests) - 1)], table))
        found[row] = np.int32(table[_probe(table, _bucket(digest, table), _mark(digest))])
    for row, digest in enumerate(digests):
        if row + 2 * _AHEAD < len(found):
            fetch_texts(known, max(found[row + _AHEAD], 0), found[row + 2 * _AHEAD])
            prefetch(numbers, found[row + _AHEAD])
        entry, bucket = found[row], _bucket(digest, table)
        while entry != MISSING and not same_text(wanted, row, known, entry):
            bucket = _probe(table, bucket, _mark(digest))
            entry, bucket = np.int32(table[bucket]), (bucket + 1) & (len(table) - 1)
        found[row] = MISSING if entry == MISSING else numbers[entry]

"""A compiled splitter for large blocks without quotes, which also finds each column's distinct values.

Arrow's own reader takes as long to dictionary-encode the ids as to parse the file, because each look-up waits for
memory. Here hashing, look-up and comparison are separate short loops, whose waits overlap, over eight bytes at a time.
Every line that is not plain is left to `delimited`.
"""

import contextlib
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ....inference.native.jit import prefetch, procedure, routine
from ....inference.native.name_index import WORD, Texts, digests_of, fetch_texts, same_text, texts_of, word_at, words_of
from ....inference.tables import TIME

Form = Literal["text", "repeating", "time"]
Words = NDArray[np.uint64]
Places = NDArray[np.uint32]

_ONES, _LOW_BITS = np.uint64(0x0101010101010101), np.uint64(0x7F7F7F7F7F7F7F7F)
_NEWLINE, _RETURN = b"\n\r"
# A hash table starts small, to stay in cache, and gives way to one for all rows if it gets half full.
_FIRST_SLOT_BITS = 17
_AHEAD = 16
_MINUTE_BYTES = len("2026-03-04T09:15")
# For each byte of `:SS.mmmZ`: its least value, what takes its greatest to 15, and the bits that it then may not have.
_SECONDS_ZERO, _SECONDS_HEADROOM, _SECONDS_MUST_BE_CLEAR = (
    np.uint64(int.from_bytes(bytewise, "little"))
    for bytewise in (b":00.000Z", bytes([15, 10, 6, 15, 6, 6, 6, 15]), b"\xf0" * WORD)
)


def scan(
    block: bytes, lines: int, delimiter: str, width: int, fields: Mapping[int, Form]
) -> tuple[dict[int, pa.Array], NDArray[np.bool_]]:
    """The columns of the lines that have `width` fields, and which lines have not. The block ends with a newline.

    `fields` has the place of each wanted field, and its form. A `time` stays text unless all are like ours.
    """
    words = words_of(block)
    row_of_field = np.full(width + 1, len(fields))  # The fields that are not wanted share a spare row.
    row_of_field[list(fields)] = range(len(fields))
    starts, lengths = np.empty((2, len(fields) + 1, lines + 1), np.uint32)
    irregular = np.zeros(lines, np.bool_)
    rows = _split(np.frombuffer(block, np.uint8), words, ord(delimiter), row_of_field, starts, lengths, irregular)
    builders = {"text": _gathered, "repeating": _encoded, "time": _times}
    columns = {
        place: builders[form](words, starts[row, :rows], lengths[row, :rows])
        for row, (place, form) in enumerate(fields.items())
    }
    return columns, irregular


def _gathered(words: Words, starts: Places, lengths: Places) -> pa.Array:
    offsets = np.zeros(len(starts) + 1, np.uint32)
    np.cumsum(lengths, out=offsets[1:])
    values = pa.allocate_buffer(int(offsets[-1]) + WORD)
    _copy(words, starts, offsets, words_of(values))
    return pa.Array.from_buffers(pa.binary(), len(starts), [None, pa.py_buffer(offsets), values])


def _times(words: Words, starts: Places, lengths: Places) -> pa.Array:
    """Timestamps, if all are like 2026-03-04T09:15:00.120Z. Arrow judges and parses each run of one minute once."""
    within_ms, is_new = np.empty(len(starts), np.uint32), np.empty(len(starts), np.bool_)
    if _split_minutes(words, starts, lengths, within_ms, is_new):
        firsts = np.flatnonzero(is_new)
        with contextlib.suppress(pa.ArrowInvalid):
            first_ms = _gathered(words, starts[firsts], lengths[firsts]).cast(pa.string()).cast(TIME).view(pa.int64())
            minute_ms = first_ms.to_numpy() - within_ms[firsts]
            return pa.array(np.repeat(minute_ms, np.diff(firsts, append=len(starts))) + within_ms, TIME)
    return _gathered(words, starts, lengths)


def dictionary_encode(names: pa.Array) -> pa.DictionaryArray:
    """Like Arrow's, for text without nulls, and several times faster when the names do not fit in cache."""
    encoded = _encoded(*texts_of(names))
    return pa.DictionaryArray.from_arrays(encoded.indices, encoded.dictionary.view(names.type), safe=False)


def _encoded(words: Words, starts: Places, lengths: Places) -> pa.DictionaryArray:
    rows = Texts(words, starts, lengths)
    digests, (codes, firsts) = digests_of(rows), np.empty((2, len(starts)), np.uint32)
    for bits in (_FIRST_SLOT_BITS, (2 * len(starts)).bit_length()):
        if (distinct := _number(digests, bits, np.zeros(1 << bits, np.uint64), codes, firsts)) >= 0:
            break
    values = _gathered(words, starts[firsts[:distinct]], lengths[firsts[:distinct]])
    if _differ(rows, codes, texts_of(values)):
        return _gathered(words, starts, lengths).dictionary_encode()  # Two values have the same digest.
    return pa.DictionaryArray.from_arrays(codes.view(np.int32), values, safe=False)


@routine
def _marks(word: np.uint64, byte: int) -> np.uint64:
    """The top bit of each byte of `word` that equals `byte`."""
    zeroed = word ^ (_ONES * np.uint64(byte))
    return ~(((zeroed & _LOW_BITS) + _LOW_BITS) | zeroed | _LOW_BITS)


@procedure
def _split(
    data: NDArray[np.uint8],
    words: Words,
    delimiter: int,
    row_of_field: NDArray[np.int64],
    starts: Places,
    lengths: Places,
    irregular: NDArray[np.bool_],
) -> int:
    width = len(row_of_field) - 1
    start = field = line = rows = 0
    for base in range(0, len(data), WORD):
        word = word_at(words, base, WORD)
        marks = _marks(word, delimiter) | _marks(word, _NEWLINE) | _marks(word, _RETURN)
        while marks:
            at: Any = base + (np.int64(trailing_zeros(marks)) >> 3)
            marks &= marks - np.uint64(1)
            byte = data[np.uint64(at)]
            if at >= start:  # Else this is the newline after a return, which ended the field.
                row = np.uint64(row_of_field[np.uint64(min(field, width))])
                starts[row, np.uint64(rows)], lengths[row, np.uint64(rows)] = start, at - start
                start, field = at + 1, field + 1
            if byte == _RETURN:
                start += 1
                field += 0 if data[at + 1] == _NEWLINE else width
            elif byte == _NEWLINE:
                irregular[np.uint64(line)] = field != width
                line, rows, field = line + 1, rows + (field == width), 0
    return rows


@procedure
def _copy(words: Words, starts: Places, offsets: Places, values: Words) -> None:
    for row in range(len(starts)):
        for done in range(0, offsets[row + 1] - offsets[row], WORD):
            values[np.uint64(offsets[row] + done)] = word_at(words, starts[row] + done, WORD)


@procedure
def _number(digests: Words, bits: int, slots: Words, codes: Places, firsts: Places) -> int:
    """Numbers the distinct digests, and returns how many there are, or -1 if the table gets half full.

    A slot holds a digest whose low `bits` are replaced by its number plus one, so a look-up touches memory once.
    """
    low, distinct = np.uint64(len(slots) - 1), 0
    for row in range(len(digests)):
        prefetch(slots, digests[min(row + _AHEAD, len(digests) - 1)] >> np.uint64(64 - bits))
        slot, key = digests[row] >> np.uint64(64 - bits), digests[row] << np.uint64(bits)
        while slots[slot] and slots[slot] & ~low != key:
            slot = (slot + np.uint64(1)) & low
        if not slots[slot]:
            firsts[distinct] = row
            distinct += 1
            slots[slot] = key | np.uint64(distinct)
            if 2 * distinct > len(slots):
                return -1
        codes[row] = (slots[slot] & low) - np.uint64(1)
    return distinct


@procedure
def _differ(rows: Texts, codes: Places, values: Texts) -> bool:
    """Whether any row is not the value that its code names."""
    different = False
    for row in range(len(codes)):
        if row + 2 * _AHEAD < len(codes):
            fetch_texts(values, codes[row + _AHEAD], codes[row + 2 * _AHEAD])
        different |= not same_text(rows, row, values, codes[row])
    return different


@procedure
def _split_minutes(words: Words, starts: Places, lengths: Places, within_ms: Places, is_new: NDArray[np.bool_]) -> bool:
    """Whether every value is 16 bytes of date and minute, then `:SS.mmmZ`. `is_new` marks each change of minute."""
    date = minute = np.uint64(0)
    for row in range(len(starts)):
        start = np.uint64(starts[row])
        if lengths[row] != _MINUTE_BYTES + WORD:
            return False
        # A digit becomes its value, and the right punctuation zero.
        rest = words[start + np.uint64(_MINUTE_BYTES)] ^ _SECONDS_ZERO
        if (rest | (rest + _SECONDS_HEADROOM)) & _SECONDS_MUST_BE_CLEAR:
            return False
        within: Any = 0
        for shift in (8, 16, 32, 40, 48):
            within = 10 * within + (np.int64(rest >> np.uint64(shift)) & 0xF)
        within_ms[row] = within
        is_new[row] = not row or words[start] != date or words[start + np.uint64(WORD)] != minute
        date, minute = words[start], words[start + np.uint64(WORD)]
    return True

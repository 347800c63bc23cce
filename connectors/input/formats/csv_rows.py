"""Splits CSV and its relatives into columns. Compiled code takes the regular lines, and Python the few others."""

import csv
import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from ....errors import InputError
from ..base import limits
from ..base.column_names import TIME_COLUMNS, Layout
from ..base.rows import Rows
from ..text.byte_streams import HEAD_BYTES, count_of, line_starts
from ..text.cells import as_bytes
from .csv_header import Header, find_header

SCANNER_BYTES = 8 << 20
_NEWLINE, _RETURN, _QUOTE = b'\n\r"'
_REPEATING = pa.dictionary(pa.int32(), pa.binary())
Block = tuple[bytes, int, int]


def delimited_rows(blocks: Iterator[Block], file: str, layout: Layout) -> Iterator[Callable[[], Rows]]:
    """One task for each block of lines. The tasks can run in any order, and on any thread."""
    header, head = _read_header(blocks, file, layout)
    splitter = _Splitter(file, header, layout)
    for line, text in header.early_rows.items():
        yield partial(splitter.split, text + b"\n", line, 1)
    if header.strays:
        yield splitter.strays
    for block in _whole_rows(itertools.chain([head], blocks)):
        yield partial(splitter.split, *block)


def _read_header(blocks: Iterator[Block], file: str, layout: Layout) -> tuple[Header, Block]:
    """The header and the lines below it, taking no more blocks than needed: on a pipe, the next may be long coming."""
    head, count = b"", 0
    for block, _, lines in blocks:
        head, count = head + block, count + lines
        if count > limits.LINES_ABOVE_HEADER:
            break
        try:
            if find_header(_first_lines(head), layout, file).line < count:
                break
        except InputError:
            continue
    header = find_header(_first_lines(head), layout, file)
    start = 0
    for _ in range(header.line):
        start = head.find(b"\n", start) + 1 or len(head)
    return header, (head[start:], header.line + 1, count - header.line)


def _first_lines(head: bytes) -> list[bytes]:
    most = 2 * limits.LINES_ABOVE_HEADER
    lines = head[: limits.LINE_BYTES + HEAD_BYTES].split(b"\n", most)
    return [line.rstrip(b"\r") for line in lines[:most]]


def _whole_rows(blocks: Iterator[Block]) -> Iterator[Block]:
    """Moves a quoted value that runs over the end of a block into the next."""
    held: list[bytes] = []
    end = 0
    for block, first, count in blocks:
        block, first, count, end = b"".join([*held, block]), first - len(held), count + len(held), first + count
        held = []
        if b'"' in block[-HEAD_BYTES:] and count_of(block, b'"') % 2 and block.endswith(b"\n"):
            tail = [line + b"\n" for line in block[-HEAD_BYTES:-1].split(b"\n")]
            tail = tail[len(block) > HEAD_BYTES :][-limits.LINES_IN_A_ROW :]
            opening = [index for index, line in enumerate(tail) if line.count(b'"') % 2]
            held = tail[opening[-1] :] if opening else []
            block = block[: len(block) - sum(map(len, held))]
        if block:
            yield block, first, count - len(held)
    if held:
        yield b"".join(held), end - len(held), len(held)


class _Splitter:
    def __init__(self, file: str, header: Header, layout: Layout) -> None:
        self._file, self._header, self._layout = file, header, layout
        self._scanner_loaded = False
        beyond = range(len(header.headings), header.width)
        self._places = header.places | {f"+{place}": place for place in beyond}
        self._types = {name: pa.binary() if name in (*TIME_COLUMNS, "date") else _REPEATING for name in self._places}
        needed = {name for group in layout.required for name in group}
        self._least_fields = 1 + max(place for name, place in header.places.items() if name in needed)
        self._too_many = f"more fields than the header's {len(header.headings)}: quote values that hold a separator"

    def split(self, block: bytes, first_line: int, count: int) -> Rows:
        starts = cache(partial(line_starts, block))
        if self._header.respell:
            respelled = b"\n".join(map(self._header.respell, block.split(b"\n")))
            columns, indices, failed = self._columns(respelled, count, cache(partial(line_starts, respelled)))
        else:
            columns, indices, failed = self._columns(block, count, starts)
        lines = indices + first_line
        unreadable = [(first_line + i, reason, block[starts()[i] : starts()[i + 1]]) for i, reason in failed]
        rows = Rows(
            self._file,
            {name: columns[name] for name in self._header.places},
            lines,
            text_of=lambda index: block[slice(*starts()[lines[index] - first_line :][:2])],
            is_filler=self._is_filler,
            headings={name: self._header.headings[place] for name, place in self._header.places.items()},
            titles=self._header.titles,
            notes=self._header.notes,
            default_reader=self._header.reader,
            unreadable=unreadable,
        )
        for name in columns.keys() - self._header.places.keys():
            filled = np.array([bool(value.strip()) for value in columns[name].dictionary.to_pylist()], np.bool_)
            rows.reject(filled[columns[name].indices.to_numpy()], self._too_many)
        return rows

    def strays(self) -> Rows:
        """No rows, but the lines above the header that may be data in some other layout."""
        rows, reason = self.split(b"", 1, 0), "above the header, and unlike the rows below it"
        rows.unreadable = [(line, reason, text) for line, text in self._header.strays.items()]
        return rows

    def _is_filler(self, text: bytes) -> bool:
        return self._header.is_repeated(text, self._layout, self._file) or self._header.is_filler(text)

    def _columns(
        self, block: bytes, count: int, starts: Callable[[], NDArray[np.int64]]
    ) -> tuple[dict[str, pa.Array], NDArray[np.int64], list[tuple[int, str]]]:
        """The columns, each row's line within the block, and the lines that are no row, with the reason."""
        quotes = count_of(block, b'"') if b'"' in block else 0
        columns: dict[str, pa.Array] | None
        is_large = len(block) >= (min(HEAD_BYTES, SCANNER_BYTES) if self._scanner_loaded else SCANNER_BYTES)
        if is_large and not quotes and block.endswith(b"\n"):
            columns, irregular = self._by_scanner(block, count)
            if not irregular.any():
                return columns, np.arange(count), []
            rows, failed = self._by_python(block, starts(), irregular, np.zeros(count, np.bool_))
        elif quotes % 2 == 0 and (columns := self._by_arrow(block, count)) is not None:
            return columns, np.arange(count), []
        else:
            irregular, open_quote = self._irregular(block, starts())
            rows, failed = self._by_python(block, starts(), irregular, open_quote)
            edges = starts()[np.flatnonzero(np.diff(~irregular, prepend=False, append=False))].reshape(-1, 2)
            regular = b"".join(memoryview(block)[start:end] for start, end in edges.tolist())
            columns = self._by_arrow(regular, int((~irregular).sum()))
            if columns is None:  # Quotes in the middle of values can mislead the count of fields.
                irregular[:] = True
                rows, failed = self._by_python(block, starts(), irregular, open_quote)
                columns = {name: pa.array([], kind) for name, kind in self._types.items()}
        for name, place in self._places.items() if rows else ():
            values = [fields[place].encode("latin-1") if place < len(fields) else b"" for _, fields in rows]
            regular_values = as_bytes(columns[name]) if name in TIME_COLUMNS else columns[name]
            columns[name] = pa.concat_arrays([regular_values, pa.array(values, self._types[name])])
        indices = np.concatenate([np.flatnonzero(~irregular), np.array([index for index, _ in rows], np.int64)])
        return columns, indices, failed

    def _by_arrow(self, block: bytes, count: int) -> dict[str, pa.Array] | None:
        """The columns, if each of the `count` lines is one row of the usual width."""
        if not count:
            return {name: pa.array([], kind) for name, kind in self._types.items()}
        types = {str(place): self._types[name] for name, place in self._places.items()}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(self._header.width))), use_threads=False, block_size=len(block) + 1
                ),
                arrow_csv.ParseOptions(delimiter=self._header.delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=types, include_columns=list(types)),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count:
            return None
        return {name: single_chunk(table[str(place)]) for name, place in self._places.items()}

    def _by_scanner(self, block: bytes, count: int) -> tuple[dict[str, pa.Array], NDArray[np.bool_]]:
        from ..text.scanner import Form, scan

        self._scanner_loaded = True
        forms: dict[str, Form] = {"time": "time", "last_seen": "time", "date": "text"}
        fields = {place: forms.get(name, "repeating") for name, place in self._places.items()}
        columns, irregular = scan(block, count, self._header.delimiter, self._header.width, fields)
        return {name: columns[place] for name, place in self._places.items()}, irregular

    def _irregular(self, block: bytes, starts: NDArray[np.int64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which lines Arrow cannot take, and which of these leave a quote open."""
        data = np.frombuffer(block, np.uint8)
        delimiters = np.flatnonzero(data == ord(self._header.delimiter))
        open_quote = np.zeros(len(starts) - 1, np.bool_)
        if b'"' in block:
            quotes = np.flatnonzero(data == _QUOTE)
            quotes_before = np.searchsorted(quotes, starts)
            open_quote = np.diff(quotes_before) % 2 == 1
            line = np.searchsorted(starts, delimiters, "right") - 1
            delimiters = delimiters[(np.searchsorted(quotes, delimiters) - quotes_before[line]) % 2 == 0]
        irregular = open_quote | (np.diff(np.searchsorted(delimiters, starts)) != self._header.width - 1)
        if b"\r" in block:
            returns = np.flatnonzero(data[:-1] == _RETURN)
            irregular[np.searchsorted(starts, returns[data[returns + 1] != _NEWLINE], "right") - 1] = True
        return irregular, open_quote

    def _by_python(
        self, block: bytes, starts: NDArray[np.int64], irregular: NDArray[np.bool_], open_quote: NDArray[np.bool_]
    ) -> tuple[list[tuple[int, list[str]]], list[tuple[int, str]]]:
        """Splits the irregular lines, and marks as such the lines within a quoted value."""
        rows, failed, taken = [], [], 0
        for index in np.flatnonzero(irregular).tolist():
            if index < taken:
                continue
            text = block[starts[index] : starts[index + 1]]
            found = self._split(text)
            closing = np.flatnonzero(open_quote[index + 1 : index + limits.LINES_IN_A_ROW])
            if found is None and open_quote[index] and len(closing):
                end = index + 2 + int(closing[0])
                if (found := self._split(block[starts[index] : starts[end]])) is not None:
                    irregular[index:end], taken = True, end
            if found is None:
                failed.append((index, "a quote is not closed, or a value is too long"))
            for fields in found or ():
                if reason := self._fault(fields, text):
                    failed.append((index, reason))
                else:
                    rows.append((index, fields))
        return rows, failed

    def _split(self, text: bytes) -> list[list[str]] | None:
        lines = [line.decode("latin-1") for line in text.splitlines(keepends=True)]
        try:
            return list(csv.reader(lines, delimiter=self._header.delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return None

    def _fault(self, fields: list[str], text: bytes) -> str | None:
        headings = len(self._header.headings)
        if any(field.strip() for field in fields[headings:]):
            return self._too_many
        # Some programs leave off empty fields at the end. A last line that is short and unfinished was cut off.
        if len(fields) < (self._least_fields if text.endswith(b"\n") else min(headings, self._header.width)):
            return f"fewer fields than the header's {headings}"
        return None


def single_chunk(column: pa.ChunkedArray) -> pa.Array:
    """The column as one array, without a copy where it is one already."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

"""Reads logs with a record in each line, and tables with a JSON record in a cell of each row."""

import csv
import re
from collections.abc import Iterable, Iterator

from ....errors import InputError
from ..base import limits
from ..base.column_names import Layout
from ..base.rows import Rows
from .csv_header import find_header
from .json_records import Records
from .log_lines import JSON_START, record_in

_MAY_HOLD_A_RECORD = re.compile(rb"""\{\s*["']|\w ?=|\w ?: |[A-Za-z]:""")
_QUOTED_JSON = re.compile(r'(?:^|([,;\t|]))"[^"]*\{\s*""')
_AN_EPC = re.compile(r"[0-9A-Fa-f]{24}")


def is_log(head: bytes, layout: Layout) -> bool:
    """Whether a line holds a whole record, before any line is the header of a table."""
    lines = head.split(b"\n")[: limits.LINES_ABOVE_HEADER]
    if layout.is_numbered:
        return False
    probe, reader = Records("", layout.without("reader_id")), _Lines()
    for index, line in enumerate(lines):
        if not index or _MAY_HOLD_A_RECORD.search(line):
            reader.add(line, index + 1, probe)
        if probe.has_whole_row():
            try:
                find_header([line.rstrip(b"\r") for line in lines[:index]], layout, "")
            except InputError:
                return True
            return False
    return False


def log_rows(blocks: Iterable[tuple[bytes, int, int]], records: Records) -> Iterator[Rows]:
    reader = _Lines()
    for block, first_line, _ in blocks:
        for number, line in enumerate(block.removesuffix(b"\n").split(b"\n"), first_line):
            reader.add(line, number, records)
        yield records.take()


class _Lines:
    def __init__(self) -> None:
        self._first = ""

    def add(self, line: bytes, number: int, records: Records) -> None:
        text = line.decode(errors="surrogateescape").strip()
        self._first = self._first or text
        if text.startswith(("#", "//")):
            records.skip()
        elif (record := self._cells(text) or record_in(text)) and (JSON_START.search(text) or records.is_data(record)):
            records.add(record, number, line)
        elif JSON_START.search(text) or _AN_EPC.search(text):
            records.reject(number, "the line holds neither one whole JSON value nor pairs like key=value", line)
        else:
            records.skip()

    def _cells(self, text: str) -> dict[str, str] | None:
        """A row with JSON in a quoted cell. The file's first line names the cells, if it is a header."""
        if not (quoted := _QUOTED_JSON.search(text)):
            return None
        delimiter = quoted[1] or max(",;\t|", key=self._first.count)
        try:
            headings, cells = (next(csv.reader([one], delimiter=delimiter)) for one in (self._first, text))
        except csv.Error:
            return None
        if len(headings) != len(cells) or JSON_START.search(self._first):
            headings = [f"cell {number}" for number in range(len(cells))]
        return dict(zip(headings, cells, strict=True))

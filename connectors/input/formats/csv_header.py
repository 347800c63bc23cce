"""Finds the header of a delimited file below its titles and comments, and how its rows are separated."""

import csv
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from ....errors import InputError
from ..base import limits
from ..base.column_names import Layout

_DELIMITERS = ",;\t|"
_COMMENT = re.compile(r"^\s*(//|#)\s*")
_SAMPLE_ROWS = 50
_HEARTBEAT = re.compile(rb'(^|[,;\t|])"?\*{8,}"?([,;\t|]|\s*$)')
_FILLER = re.compile(rb"""[\s,;|"\x00\x1a]*$|[\s"]*(//|#|```)""")


@dataclass(frozen=True)
class Header:
    line: int
    """0 if the file has none."""
    text: bytes
    headings: list[str]
    places: dict[str, int]
    delimiter: str
    width: int
    """The number of fields in most rows, which need not be that of the headings."""
    reader: str
    """The reader that ItemTest names above the header."""

    def is_filler(self, text: bytes) -> bool:
        """Whether a line is blank, a comment, a heartbeat, or this header again, as where files were joined."""
        text = text.removeprefix(b"\xef\xbb\xbf")
        return bool(_FILLER.match(text) or _HEARTBEAT.search(text)) or text.strip() == self.text


def find_header(lines: list[bytes], layout: Layout, chosen: Mapping[str, str], file: str) -> Header:
    """The first line that names every required column. The error is about the line that came nearest."""
    texts = [_shown(line) for line in lines[: limits.LINES_ABOVE_HEADER + _SAMPLE_ROWS]]
    if all(_FILLER.match(line) and not _COMMENT.match(text) for line, text in zip(lines, texts, strict=False)):
        raise InputError(f"the file is empty: it should hold {layout.holds}", file)
    by_number = layout.is_reads and all(chosen.get(name, "").isdecimal() for name in ("time", "tag_id"))
    nearest: tuple[tuple[int, int], int, list[str]] = ((-1, 0), 0, [])
    for index, text in enumerate(texts[: limits.LINES_ABOVE_HEADER]):
        for delimiter in sorted(_DELIMITERS, key=text.count, reverse=True):
            headings = [heading.strip() for heading in _split(_COMMENT.sub("", text), delimiter)]
            if len(headings) > limits.COLUMNS and any(headings[limits.COLUMNS :]):
                raise InputError(f"more columns than the limit of {limits.COLUMNS:,}", file, index + 1)
            del headings[limits.COLUMNS :]
            found = layout.match(headings, chosen)
            if not layout.missing(found, chosen):
                # Where columns are given by number, a line with a digit for its time is already a row.
                above = index if by_number and re.search(r"\d", headings[found["time"]]) else index + 1
                rows = [row for row, line in zip(texts[above:], lines[above:], strict=False) if not _FILLER.match(line)]
                delimiter, width = _shape(rows[:_SAMPLE_ROWS], delimiter, len(headings))
                places = layout.columns(headings, chosen, file, index + 1)
                named = re.search(r"ReaderName=([^,;\t\"\n]+)", "\n".join(texts[:index]))
                own_text = lines[index].strip() if above > index else b""
                width = max(min(width, limits.COLUMNS), max(places.values()) + 1)
                return Header(above, own_text, headings, places, delimiter, width, named[1].strip() if named else "")
            nearest = max(nearest, ((len(found), len(headings)), index, headings), key=lambda one: one[0])
    (matched, _), index, headings = nearest
    if not matched:
        names = ", ".join(group[0] for group in layout.required)
        advice = "Add a header, or give --column time=NAME and so on, with each column's name or number"
        advice = advice if layout.is_reads else "Add a header with these names"
        raise InputError(f"no header names the columns {names}; found {texts[index][:80]!r}. {advice}", file, index + 1)
    layout.columns(headings, chosen, file, index + 1)
    raise AssertionError("a header that lacks a column was accepted")


def _shape(rows: list[str], delimiter: str, headings: int) -> tuple[str, int]:
    """The rows' delimiter and width. ItemTest writes commas in its header whatever it writes in the rows."""

    def usual_width(candidate: str) -> int:
        return Counter(len(_split(row, candidate)) for row in rows).most_common(1)[0][0] if rows else headings

    widths = {candidate: usual_width(candidate) for candidate in delimiter + _DELIMITERS}
    best = min(widths, key=lambda candidate: abs(widths[candidate] - headings))
    return (best, widths[best]) if widths[best] > 1 else (delimiter, headings)


def _split(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]


def _shown(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")

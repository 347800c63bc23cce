"""Finds the header of a delimited file below its titles and comments, and how its rows are separated."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ....errors import InputError
from ..base import limits
from ..base.column_names import Layout, is_temperature
from .respellings import BLANK, blank_separated, ibutton_row, words_of

# Commas come last, since headings and numbers hold them too.
_DELIMITERS = "\t;|,"
_COMMENT = re.compile(r"^\s*(//|#) *")
_SAMPLE_ROWS = 50
_HEARTBEAT = re.compile(rb'(^|[,;\t| ])"?\*{8,}"?([,;\t| ]|\s*$)')
_FILLER = re.compile(rb"""[\s,;|"\x00\x1a]*$|[\s"]*(//|#|```)|[\s|+:]*[-=]{3}[-=\s|+:]*$""")
_A_TIME = re.compile(r"\d:\d\d|\d{10}")
_AN_EPC = re.compile(r"[0-9A-Fa-f]{24}")
_CELLS_SHOWN = 8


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
    respell: Callable[[bytes], bytes] | None
    """What makes a line into fields between delimiters, if it is not yet."""
    titles: list[str]
    early_rows: dict[int, bytes]
    """The rows above the header by their lines, as where a file was sorted or a log began before its header."""
    strays: dict[int, bytes]
    """Lines above the header that hold a read, but not in its columns."""
    notes: list[str]

    @property
    def reader(self) -> str:
        """The reader that ItemTest names above the header."""
        named = re.search(r"ReaderName=([^,;\t\"\n]+)", "\n".join(self.titles))
        return named[1].strip() if named else ""

    def is_filler(self, text: bytes) -> bool:
        """Whether a line is blank, a comment, a heartbeat, or this header again, as where files were joined."""
        text = text.removeprefix(b"\xef\xbb\xbf")
        return bool(_FILLER.match(text) or _HEARTBEAT.search(text)) or text.strip() == self.text

    def is_repeated(self, text: bytes, layout: Layout, file: str) -> bool:
        """Whether a line is another header that says the same. Any other is refused, as its rows would mislead."""
        if not self.text or layout.is_numbered or re.search(rb"\d:\d\d:|\d{10}|[0-9A-F]{16}", text):
            return False
        for _, headings in _splits(_shown(text).strip("\ufeff\r\n"), _DELIMITERS):
            if not layout.missing(found := layout.match(headings)):
                if all(_said(self.headings, self.places, name) == _said(headings, found, name) for name in found):
                    return True
                cause = f"a second header has other columns or units: split the file at {_shown(text).strip()[:80]!r}"
                raise InputError(cause, file)
        return False


def find_header(lines: list[bytes], layout: Layout, file: str) -> Header:
    """The first line that names every required column. The error is about the line that came nearest."""
    lines = lines[: limits.LINES_ABOVE_HEADER + _SAMPLE_ROWS]
    texts = [_shown(line) for line in lines]
    if all(_FILLER.match(line) and not _COMMENT.match(text) for line, text in zip(lines, texts, strict=True)):
        raise InputError(f"the file is empty: it should hold the site's {layout.name}", file)
    nearest: tuple[tuple[int, int], int, list[str]] = ((-1, 0), 0, [])
    for delimiters in (_DELIMITERS, BLANK):
        for index, text in enumerate(texts[: limits.LINES_ABOVE_HEADER]):
            for delimiter, headings in _splits(text, delimiters):
                if len(headings) > limits.COLUMNS and any(headings[limits.COLUMNS :]) and delimiter != BLANK:
                    raise InputError(f"more columns than the limit of {limits.COLUMNS:,}", file, index + 1)
                del headings[limits.COLUMNS :]
                if delimiter == BLANK and not layout.is_numbered and not _is_above_words(texts[index + 1 :], headings):
                    continue
                found = layout.match(headings)
                if layout.is_numbered and _is_row(headings, layout):
                    if _FILLER.match(lines[index]):
                        break
                    if not layout.missing(layout.match([""] * len(headings))):
                        return _header(lines, texts, index, delimiter, [""] * len(headings), layout, file)
                elif not layout.missing(found) and not (layout.is_numbered and _is_title(texts[index + 1 :], layout)):
                    return _header(lines, texts, index, delimiter, headings, layout, file)
                nearest = max(nearest, ((len(found), len(headings)), index, headings), key=lambda one: one[0])
    (matched, _), index, headings = nearest
    if not matched or (layout.is_numbered and any(map(_A_TIME.search, headings))):
        missing = layout.missing(layout.match([""] * len(headings))) or layout.absent(())
        cells = ", ".join(f"{number} is {cell[:32]!r}" for number, cell in enumerate(headings[:_CELLS_SHOWN], 1))
        advice = layout.advice(missing, "NUMBER") + f". For a date apart, add {layout.flag('date')}=NUMBER" * (
            "time" in missing
        )
        cause = f"no header in the first {limits.LINES_ABOVE_HEADER} lines names the columns {', '.join(missing)}"
        raise InputError(f"{cause}. In this line, {cells}. {advice}", file, index + 1)
    layout.columns(headings, file, index + 1)
    raise InputError("no row has a time in the column of that number", file, index + 1)


def _header(
    lines: list[bytes], texts: list[str], index: int, delimiter: str, headings: list[str], layout: Layout, file: str
) -> Header:
    """The header at this line, or above it if the `headings` are blank."""
    above = index + any(headings)
    places = layout.columns(headings, file, index + 1)
    rows = [line for line in lines[above:] if not _FILLER.match(line)][:_SAMPLE_ROWS]
    respell = None
    if delimiter == BLANK:
        respell, delimiter = blank_separated(texts[index] if any(headings) else "", len(headings)), "\t"
    elif delimiter == "," and len(headings) == 3 and (places.get("unit"), places.get("temp")) == (1, 2):
        respell = ibutton_row
    samples = [_shown(respell(row) if respell else row) for row in rows]
    delimiter, width = (delimiter, len(headings)) if respell else _shape(samples, delimiter, len(headings))
    if not any(headings):
        headings = [""] * max(len(headings), width)
    width = max(min(width, limits.COLUMNS), max(places.values()) + 1)
    required = [places[name] for group in layout.required for name in group if name in places][:2]
    usual = {_pattern(_split(row, delimiter), required[:1]) for row in samples}
    titles, early_rows, strays = [], {}, {}
    for number, line in enumerate(lines[:index], 1):
        cells = _split(_shown(respell(line) if respell else line), delimiter)
        has_values = all(re.search(r"\d", "".join(cells[place : place + 1])) for place in required[:1])
        is_like_rows = has_values and (not usual or _pattern(cells, required[:1]) in usual) and len(cells) >= width
        if _FILLER.match(line):
            titles.append(texts[number - 1])
        elif is_like_rows and all(cells[place].strip() for place in required) and not cells[0].strip().endswith(":"):
            early_rows[number] = line
        elif layout.is_reads and _AN_EPC.search(texts[number - 1]) and _A_TIME.search(texts[number - 1]):
            strays[number] = line
        else:
            titles.append(texts[number - 1])
    notes = []
    if "temp" in places:
        # Some loggers give the units a row of their own.
        below = (_split(row, delimiter)[places["temp"] :][:1] for row in samples[:2] if not re.search(r"\d", row))
        titles += [f"unit ({cell})" for cells in below for cell in cells]
        if "temp" not in layout.chosen and sum(map(is_temperature, headings)) > 1:
            chosen = headings[places["temp"]]
            notes.append(f"of several temperatures, {chosen!r} is used; {layout.flag('temp')}=NUMBER takes another")
    own_text = lines[index].strip() if above > index else b""
    return Header(above, own_text, headings, places, delimiter, width, respell, titles, early_rows, strays, notes)


def _splits(text: str, delimiters: str) -> Iterator[tuple[str, list[str]]]:
    """The ways in which a line may be a header, with the likeliest delimiter first."""
    text = _COMMENT.sub("", text)
    if delimiters == BLANK:
        yield from ((BLANK, words) for words in words_of(text) if "\t" not in text)
        return
    for delimiter in delimiters:
        yield delimiter, [heading.strip() for heading in _split(text, delimiter)]


def _is_row(cells: list[str], layout: Layout) -> bool:
    """Where columns are given by number, a line with a digit for its time or tag is no header."""
    place = int(layout.chosen[layout.required[0][0]]) - 1
    counts_from_zero = cells == list(map(str, range(len(cells))))  # The header that pandas makes up.
    return not counts_from_zero and bool(re.search(r"\d", re.sub(r"(?i)(gmt|utc).*", "", "".join(cells[place:][:1]))))


def _is_title(below: list[str], layout: Layout) -> bool:
    """Where columns are given by number, the header is the last line above the rows."""
    text = next((text for text in below if not _FILLER.match(text.encode())), None)
    splits = [cells for delimiters in (_DELIMITERS, BLANK) for _, cells in _splits(text or "", delimiters)]
    return text is not None and not any(_is_row(cells, layout) for cells in splits)


def _is_above_words(below: list[str], headings: list[str]) -> bool:
    """Whether blanks separate the next rows too, so that a line of words is a header and no sentence."""
    rows = [text for text in below if not _FILLER.match(text.encode())]
    return len(headings) > 1 and bool(rows) and 2 * len(rows[0].split()) > len(headings)


def _pattern(cells: list[str], places: list[int]) -> tuple[str, ...]:
    """The punctuation of some cells."""
    return tuple(
        re.sub(r"\w+", "0", re.sub(r"[.,]\d+", "", cell.strip())) for place in places for cell in cells[place:][:1]
    )


def _said(headings: list[str], places: dict[str, int], name: str) -> tuple[int, str] | None:
    """Where a header has a column and what it calls it, but for letter case, spacing and a logger's serial number."""
    return (places[name], re.sub(r"\(lgr.*|[\s_]", "", headings[places[name]].lower())) if name in places else None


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

"""Finds the header of a delimited file below its titles and comments, and how its rows are separated."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ....errors import InputError
from ....inference.kinds import KINDS
from ..base import limits
from ..base.column_names import Layout, counts_from_zero, is_temperature
from .respellings import A_TIME, BLANK, blank_separated, ibutton_row, words_of

# Commas come last, since headings and numbers hold them too.
_DELIMITERS = "\t;|,"
_COMMENT = re.compile(r"^\s*(//|#) *")
_SAMPLE_ROWS = 50
_HEARTBEAT = re.compile(rb'(^|[,;\t| ])"?\*{8,}"?([,;\t| ]|\s*$)')
_FILLER = re.compile(rb"""[\s,;|"\x00\x1a]*$|[\s"]*(//|#|```)|[\s|+:]*[-=]{3}[-=\s|+:]*$""")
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
    """Lines above the header that may be data, but are unlike the rows."""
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
    nearest: tuple[tuple[int, bool, int], int, list[str]] = ((-1, False, 0), 0, [])
    for delimiters in (_DELIMITERS, BLANK):
        for index, text in enumerate(texts[: limits.LINES_ABOVE_HEADER]):
            for delimiter, cells in _splits(text, delimiters):
                if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]) and delimiter != BLANK:
                    raise InputError(f"more columns than the limit of {limits.COLUMNS:,}", file, index + 1)
                del cells[limits.COLUMNS :]
                below = (text for text in texts[index + 1 :] if not _FILLER.match(text.encode()))
                if layout.is_numbered and _is_row(cells, layout):
                    headings, may_be_it = [""] * len(cells), not _FILLER.match(lines[index])
                elif layout.is_numbered:  # The header is the last line above the rows.
                    rows = _splits(next(below, "0"), delimiters)
                    headings, may_be_it = cells, any(_is_row(row, layout) for _, row in rows)
                else:  # A line of words is a header, and no sentence, if blanks separate the next line too.
                    headings, may_be_it = cells, delimiter != BLANK or 2 * len(next(below, "").split()) > len(cells)
                found = layout.match(headings)
                if may_be_it and not layout.missing(found):
                    return _header(lines, index, delimiter, headings, layout, file)
                if may_be_it or A_TIME.search(text):
                    nearest = max(
                        nearest,
                        ((len(found), delimiter != BLANK and len(cells) > 1, len(cells)), index, cells),
                        key=lambda one: one[0],
                    )
    (matched, *_), index, cells = nearest
    is_json = any(re.search(r'\{\s*"+\w+"+:|(^|\s)\{\s*$', text) for text in texts)
    if (is_json or re.search(r"\w{2}=\w.*\w{2}=\w", texts[index])) and (
        matched < len(layout.required) - 1 or not cells[0].isidentifier()
    ):
        needed = layout.without("reader_id").absent(())
        cause = f"no line holds a record with the fields {', '.join(needed)}. {layout.advice(needed)}"
        raise InputError(f"{cause}. Else {'cut out the JSON' if is_json else 'make a CSV file of it'}", file)
    if matched and not layout.is_numbered and not A_TIME.search(texts[index]):
        layout.columns(cells, file, index + 1)
    missing = layout.missing(layout.match([""] * len(cells))) or layout.absent(())
    shown = ", ".join(f"{number} is {cell[:32]!r}" for number, cell in enumerate(cells[:_CELLS_SHOWN], 1))
    cause = f"no header in the first {limits.LINES_ABOVE_HEADER} lines names the columns {', '.join(missing)}"
    date = f". For a date apart, add {layout.flag('date')}=NUMBER" * ("time" in missing)
    raise InputError(f"{cause}. In this line, {shown}. {layout.advice(missing, 'NUMBER')}{date}", file, index + 1)


def _header(lines: list[bytes], index: int, delimiter: str, headings: list[str], layout: Layout, file: str) -> Header:
    """The header at this line, or above it if the `headings` are blank."""
    above = index + any(headings)
    places = layout.columns(headings, file, index + 1)
    respell = None
    if delimiter == BLANK:
        respell, delimiter = blank_separated(_shown(lines[index]) if any(headings) else "", len(headings)), "\t"
    elif delimiter == "," and len(headings) == 3 and (places.get("unit"), places.get("temp")) == (1, 2):
        respell = ibutton_row
    texts = [_shown(respell(line) if respell else line) for line in lines]
    samples = [texts[row] for row in range(above, len(lines)) if not _FILLER.match(lines[row])][:_SAMPLE_ROWS]
    delimiter, width = (delimiter, len(headings)) if respell else _shape(samples, delimiter, len(headings))
    headings = headings if any(headings) else [""] * max(len(headings), width)
    width = max(min(width, limits.COLUMNS), max(places.values()) + 1)
    rows = [_named(_split(text, delimiter), places) for text in samples]
    titles = []
    early_rows: dict[int, bytes] = {}
    strays: dict[int, bytes] = {}
    for number, (line, text) in enumerate(zip(lines[:index], texts, strict=False), 1):
        cells = _split(text, delimiter)
        is_row = len(cells) >= min(width, len(headings)) and _is_like(_named(cells, places), rows)
        is_read = is_row is None or (layout.is_reads and _AN_EPC.search(text) and A_TIME.search(text))
        if _FILLER.match(line) or cells[0].strip().endswith(":") or not (is_row or is_read):
            titles.append(_shown(line))
        else:
            (early_rows if is_row else strays)[number] = line
    # Some loggers give the units a row of their own.
    titles += [f"unit ({row['temp']})" for row in rows[:2] if "temp" in row and not re.search(r"\d", row["time"])]
    notes = []
    if "temp" in places and "temp" not in layout.chosen and sum(map(is_temperature, headings)) > 1:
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
    """Where columns are given by number, a line with a time, a tag or a kind in its place is no header."""
    numbers = {name: layout.chosen.get(name, "") for name in ("time", "tag_id", "kind")}
    first, *others = _named(cells, {name: int(one) - 1 for name, one in numbers.items() if one.isdecimal()}).values()
    has_digit = re.search(r"\d", re.sub(r"(?i)(gmt|utc).*", "", first))
    is_data = has_digit or any(_AN_EPC.search(cell) or cell.lower() in KINDS for cell in others)
    return bool(is_data) and not (len(cells) > 1 and counts_from_zero(cells))


def _named(cells: list[str], places: dict[str, int]) -> dict[str, str]:
    return {name: "".join(cells[place:][:1]).strip() for name, place in places.items()}


def _is_like(line: dict[str, str], rows: list[dict[str, str]]) -> bool | None:
    """Whether a line above the header is one more of the rows below it. None if only its time is like theirs."""

    def punctuation(row: dict[str, str]) -> str:
        return re.sub(r"\w+", "0", re.sub(r"[.,]\d+", "", row["time"]))

    subject = next(name for name in ("temp", "tag_id", "reader_id") if name in line)
    is_plausible = re.search(r"\d", line[subject]) or any(line[subject] == row[subject] for row in rows)
    if "time" not in line:
        is_usual = any(line.get(name) == row[name] for row in rows for name in ("kind", "location") if name in row)
        return bool(is_usual or _AN_EPC.search(line[subject]) or line.get("kind", "").lower() in KINDS)
    if not A_TIME.search(line["time"]) or (rows and punctuation(line) not in map(punctuation, rows)):
        return False
    return True if is_plausible else None if line[subject] else False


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

"""Makes CSV of the lines of tables that are not quite CSV: columns between blanks, and iButtons' rows."""

import re
from collections.abc import Callable, Iterator

BLANK = " "
# Of day or since the epoch, but not an offset.
A_TIME = re.compile(r"(?<![+\d-])\d\d?:\d\d|\d:\d\d:\d\d|\d{10}")
_ALIGNED = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r'"[^"]*"|\S+(?: [AaPp][Mm]\b)?')
_WORD_OR_TIME = re.compile(
    r"(?:\d+[-/.]\w+[-/.]\d+ +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?(?: [+-]\d\d:?\d\d\b)?|" + _WORD.pattern
)
_IBUTTON_ROW = re.compile(rb'^([^"]*),([^,\d]+),(-?\d+)(?:[.,](\d+))?(?=\s*$)')


def words_of(header: str) -> Iterator[list[str]]:
    """A line's cells if several blanks separate them, and if one does."""
    if len(aligned := _ALIGNED.findall(header)) > 1 and not A_TIME.search(header):
        yield aligned
    yield [word.strip('"') for word in _WORD.findall(header)]


def blank_separated(header: str, width: int) -> Callable[[bytes], bytes]:
    """What puts tabs between a row's cells. A row whose cells cannot be told is left as it is, and so set aside."""
    spans = [heading.span() for heading in _ALIGNED.finditer(header)]

    def respelled(line: bytes) -> bytes:
        text = line.decode(errors="surrogateescape").rstrip()
        if not text:
            return b""
        for pattern in (_ALIGNED, _WORD, _WORD_OR_TIME):
            if len(cells := pattern.findall(text)) == width and (pattern is _ALIGNED or len(spans) != width):
                break
        else:
            cells = _under(spans, text) if len(spans) == width else []
        return "\t".join(cells or [text.replace("\t", " ")]).encode(errors="surrogateescape")

    return respelled


def ibutton_row(line: bytes) -> bytes:
    """The iButton viewer quotes nothing, though its locale may put a comma into the time and into the value."""
    return _IBUTTON_ROW.sub(rb'"\1",\2,\3.\g<4>0', line)


def _under(spans: list[tuple[int, int]], text: str) -> list[str]:
    """The cells of a row in which some are empty or close together, by the headings that they stand under."""
    cells = [""] * len(spans)
    place, last_end = None, 0
    for word in _WORD.finditer(text):
        above = [index for index, (start, end) in enumerate(spans) if start < word.end() and word.start() < end]
        # A word under no heading may go on the cell before it, as a time does its date.
        place = above[0] if above else place if word.start() == last_end + 1 else None
        if place is None or len(above) > 1:
            return []
        cells[place], last_end = f"{cells[place]} {word[0]}".strip(), word.end()
    return cells

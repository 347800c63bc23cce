"""An object's open match, and the bytes in which it goes to the next site.

    version: u8 | alerted: u8 | CRC-32 of the view's column names: u32 | since in ms: i64 | JSON

The JSON is a list of columns: the gaps between the rows in ms, then the view's own columns. In a column
`[value, count]` stands for a value that repeats. Nothing names the object, so objects that were together have the
same bytes, or nearly, and the handoff stores those once.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, groupby, pairwise
from typing import Any

VERSION = 1

# A match keeps all of its first rows, 12 hours' worth of heartbeats. After those, each gap is at least a fixed share
# of the match's age, so that the rows grow with the logarithm of its length.
DENSE_ROWS = 144
_AGE_PER_GAP = 32
MAX_ROWS = 1024

# Every open match is saved at every heartbeat, and the items of one case have the same.
_REMEMBERED_BODIES = 4096
_HEADER = struct.Struct("<BBIq")
_END_OF_YEAR_9999_MS = 253_402_300_800_000

Cells = tuple[str | None, ...]


class BadMatch(ValueError):
    """Bytes that are no match of this view."""


@dataclass(slots=True)
class Match:
    """The rows of an unbroken run of a condition. Once it has alerted it needs none."""

    since_ms: int
    rows: list[tuple[int, Cells]] = field(default_factory=list)
    alerted: bool = False

    @property
    def last_ms(self) -> int:
        return self.rows[-1][0] if self.rows else self.since_ms

    def has_room(self, time_ms: int) -> bool:
        """Whether a row of this time is kept."""
        if len(self.rows) < DENSE_ROWS:
            return not self.alerted
        return len(self.rows) < MAX_ROWS and (time_ms - self.last_ms) * _AGE_PER_GAP > time_ms - self.since_ms

    def followed_by(self, later: "Match") -> "Match":
        """One match of two stays."""
        joined = Match(min(self.since_ms, later.since_ms), alerted=self.alerted or later.alerted)
        if not joined.alerted:
            joined.rows = list(self.rows)
            for row in later.rows:
                if row[0] > self.last_ms and joined.has_room(row[0]):
                    joined.rows.append(row)
        return joined


def layout_of(columns: Sequence[str]) -> int:
    """What two sites' views must agree on to share matches."""
    return zlib.crc32(json.dumps(list(columns)).encode())


def encode(match: Match, layout: int) -> bytes:
    return _HEADER.pack(VERSION, match.alerted, layout, match.since_ms) + _body(match.since_ms, tuple(match.rows))


@lru_cache(_REMEMBERED_BODIES)
def _body(since_ms: int, rows: tuple[tuple[int, Cells], ...]) -> bytes:
    times_ms = [since_ms, *(time_ms for time_ms, _ in rows)]
    gaps_ms = [later - earlier for earlier, later in pairwise(times_ms)]
    columns = [gaps_ms, *zip(*(cells for _, cells in rows), strict=True)] if rows else []
    return json.dumps([_packed(column) for column in columns], separators=(",", ":")).encode()


def decode(data: bytes, columns: Sequence[str]) -> Match:
    """Raises `BadMatch` for anything but a sound match of a view with these columns."""
    if data[:1] > bytes([VERSION]):
        raise BadMatch(f"it has version {data[0]} and this release reads up to {VERSION}; upgrade rfinfer")
    try:
        _, alerted, layout, since_ms = _HEADER.unpack_from(data)
        if layout != layout_of(columns):
            raise BadMatch("the query's global view has other columns at the site that it comes from")
        unpacked = [_unpacked(column) for column in json.loads(data[_HEADER.size :])]
        match = Match(since_ms, alerted=bool(alerted))
        if not alerted:
            match.rows = _rows(since_ms, unpacked, len(columns))
    except BadMatch:
        raise
    except (struct.error, ValueError, TypeError, RecursionError) as error:
        raise BadMatch("it is damaged") from error
    if not 0 <= since_ms <= match.last_ms < _END_OF_YEAR_9999_MS:
        raise BadMatch("its times are impossible")
    return match


def _rows(since_ms: int, unpacked: list[list[Any]], width: int) -> list[tuple[int, Cells]]:
    gaps_ms, *columns = unpacked
    if not gaps_ms or len(columns) != width or not all(type(gap) is int and gap >= 0 for gap in gaps_ms):
        raise ValueError("rows of another shape")
    # Encoding fails for a cell that is no text, or is text that Java cannot take.
    "".join(cell for column in columns for cell in column if cell is not None).encode()
    times_ms = (since_ms + elapsed_ms for elapsed_ms in accumulate(gaps_ms))
    return [(row[0], row[1:]) for row in zip(times_ms, *columns, strict=True)]


def _packed(column: Iterable[Any]) -> list[Any]:
    counted = ((value, sum(1 for _ in repeats)) for value, repeats in groupby(column))
    return [value if count == 1 else [value, count] for value, count in counted]


def _unpacked(column: list[Any]) -> list[Any]:
    values: list[Any] = []
    for item in column:
        value, count = item if isinstance(item, list) else (item, 1)
        if len(values) + count > MAX_ROWS:
            raise ValueError("too many rows")
        values += [value] * count
    return values

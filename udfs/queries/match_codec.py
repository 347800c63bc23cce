"""An object's open match, and the bytes in which it goes to the next site.

    version: u8 | alerted: u8 | CRC-32 of the view's column names: u32 | since in ms: i64 | JSON

The JSON is a list of columns: the clock, the gaps between the rows in ms, then the view's own columns. The clock is
`until_ms`, `bridge_ms` and each pause, with times counted from `since`; version 1 has none. In the other columns
`[value, count]` stands for a value that repeats.
Nothing names the object, so objects that were together have the same bytes,
or nearly, and the handoff stores those once.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import accumulate, groupby, pairwise
from typing import Any

VERSION = 2

# A match keeps all of its first rows, 12 hours' worth of heartbeats. After those, each gap is at least a fixed share
# of the match's age, so that the rows grow with the logarithm of its length.
DENSE_ROWS = 144
_AGE_PER_GAP = 32
MAX_ROWS = 1024
_MAX_PAUSES = 64

# Objects that were together have the same rows.
_REMEMBERED_BODIES = 4096
_HEADER = struct.Struct("<BBIq")
_END_OF_YEAR_9999_MS = 253_402_300_800_000

Cells = tuple[str | None, ...]


class BadMatch(ValueError):
    """Bytes that are no match of this view."""


@dataclass(slots=True)
class Match:
    """The rows of a run of a condition, and the time that counts towards its limit. Once alerted it needs no rows."""

    since_ms: int
    rows: list[tuple[int, Cells]] = field(default_factory=list)
    alerted: bool = False
    until_ms: int | None = None
    """Up to when the condition is known to have held. Version 1 does not say."""
    bridge_ms: int | None = None
    """The longest gap after that which counts if the condition then holds again. None: any."""
    pauses: tuple[tuple[int, int], ...] = ()
    """The end and the length of each stretch that does not count."""

    @property
    def last_ms(self) -> int:
        return self.rows[-1][0] if self.rows else self.since_ms

    def has_room(self, time_ms: int) -> bool:
        """Whether a row of this time is kept."""
        if len(self.rows) < DENSE_ROWS:
            return not self.alerted
        return len(self.rows) < MAX_ROWS and (time_ms - self.last_ms) * _AGE_PER_GAP > time_ms - self.since_ms

    def holds_at(self, time_ms: int) -> None:
        """Take the next evidence of the condition. A gap before it that is too long becomes a pause."""
        gap_ms = 0 if self.until_ms is None else time_ms - self.until_ms
        if self.bridge_ms is not None and gap_ms > self.bridge_ms:
            self._pause(((time_ms, gap_ms),))
        if gap_ms >= 0:
            self.until_ms = time_ms

    def counted_ms(self, time_ms: int) -> int:
        paused_ms = sum(min(max(time_ms - end_ms + length_ms, 0), length_ms) for end_ms, length_ms in self.pauses)
        return time_ms - self.since_ms - paused_ms

    def reaches_ms(self, limit_ms: int) -> int:
        """When the time that counts passes the limit, if the condition holds from `until_ms` on."""
        due_ms = self.since_ms + limit_ms
        for end_ms, length_ms in self.pauses:
            if due_ms >= end_ms - length_ms:
                due_ms += length_ms
        return due_ms

    def followed_by(self, later: "Match") -> "Match":
        """One match of two stays."""
        joined = replace(self, since_ms=min(self.since_ms, later.since_ms), rows=[])
        joined.holds_at(later.since_ms)
        joined._pause(later.pauses)
        joined.alerted, joined.until_ms, joined.bridge_ms = (
            self.alerted or later.alerted,
            later.until_ms,
            later.bridge_ms,
        )
        if not joined.alerted:
            joined.rows = list(self.rows)
            for row in later.rows:
                if row[0] > self.last_ms and joined.has_room(row[0]):
                    joined.rows.append(row)
        return joined

    def _pause(self, pauses: tuple[tuple[int, int], ...]) -> None:
        self.pauses += pauses
        if len(self.pauses) > _MAX_PAUSES:
            # The oldest become one, which keeps their total.
            oldest, rest = self.pauses[: -_MAX_PAUSES + 1], self.pauses[-_MAX_PAUSES + 1 :]
            self.pauses = ((oldest[-1][0], sum(length_ms for _, length_ms in oldest)), *rest)


def layout_of(columns: Sequence[str]) -> int:
    """What two sites' views must agree on to share matches."""
    return zlib.crc32(json.dumps(list(columns)).encode())


def began_ms(data: bytes) -> int:
    """The `since` of an encoded match. The earlier it is, the more time is lost with the match."""
    return int(_HEADER.unpack_from(data)[-1]) if len(data) >= _HEADER.size else _END_OF_YEAR_9999_MS


def encode(match: Match, layout: int) -> bytes:
    """A match that came without a clock keeps version 1."""
    since_ms, columns = match.since_ms, _body(match.since_ms, tuple(match.rows))
    if match.until_ms is None:
        return _HEADER.pack(1, match.alerted, layout, since_ms) + b"[" + columns[1:] + b"]"
    clock = [match.until_ms - since_ms, match.bridge_ms]
    clock += [number for end_ms, length_ms in match.pauses for number in (end_ms - since_ms, length_ms)]
    body = b"[" + json.dumps(clock, separators=(",", ":")).encode() + columns + b"]"
    return _HEADER.pack(VERSION, match.alerted, layout, since_ms) + body


@lru_cache(_REMEMBERED_BODIES)
def _body(since_ms: int, rows: tuple[tuple[int, Cells], ...]) -> bytes:
    times_ms = [since_ms, *(time_ms for time_ms, _ in rows)]
    gaps_ms = [later - earlier for earlier, later in pairwise(times_ms)]
    columns = [gaps_ms, *zip(*(cells for _, cells in rows), strict=True)] if rows else []
    return "".join("," + json.dumps(_packed(column), separators=(",", ":")) for column in columns).encode()


def decode(data: bytes, columns: Sequence[str]) -> Match:
    """Raises `BadMatch` for anything but a sound match of a view with these columns."""
    if data[:1] > bytes([VERSION]):
        raise BadMatch(f"it has version {data[0]} and this release reads up to {VERSION}; upgrade rfinfer")
    try:
        version, alerted, layout, since_ms = _HEADER.unpack_from(data)
        if layout != layout_of(columns):
            raise BadMatch("the query's global view has other columns at the site that it comes from")
        body = json.loads(data[_HEADER.size :])
        clock, *packed = body if version > 1 else [[None, None], *body]
        match = Match(since_ms, [], bool(alerted), *_clock(since_ms, *clock))
        unpacked = [_unpacked(column) for column in packed]
        if not alerted:
            match.rows = _rows(since_ms, unpacked, len(columns))
    except BadMatch:
        raise
    except (struct.error, ValueError, TypeError, RecursionError) as error:
        raise BadMatch("it is damaged") from error
    if not 0 <= since_ms <= match.last_ms < _END_OF_YEAR_9999_MS:
        raise BadMatch("its times are impossible")
    return match


def _clock(
    since_ms: int, until: Any, bridge_ms: Any, *pauses: Any
) -> tuple[int | None, int | None, tuple[tuple[int, int], ...]]:
    numbers = [*(number for number in (until, bridge_ms) if number is not None), *pauses]
    if len(pauses) > 2 * _MAX_PAUSES or not all(type(n) is int and 0 <= n < _END_OF_YEAR_9999_MS for n in numbers):
        raise ValueError("a clock of another shape")
    ends_ms = (since_ms + end for end in pauses[::2])
    return None if until is None else since_ms + until, bridge_ms, tuple(zip(ends_ms, pauses[1::2], strict=True))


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

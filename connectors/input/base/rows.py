"""A block of rows as a file had them, and the account of the rows that cannot be used."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....inference.native.grouping import grouped
from . import limits

REJECTED = pa.schema({"file": pa.string(), "line": pa.int64(), "reason": pa.string(), "text": pa.string()})
NO_DATA = "no data by design"
"""The reason for which a row is skipped rather than rejected."""


class BadValue(Exception):
    """Why a value cannot be used. It does not quote the value, so that rows can be counted by reason."""


class Parsed(NamedTuple):
    """Every row of some input is in `table`, in `rejected` or counted in `skipped`."""

    table: pa.Table
    rejected: pa.Table
    skipped: int
    """Rows that are no data by design: blank rows, comments, repeated headers and readers' status events."""


@dataclass
class Rows:
    """Rows before their values are understood. A column is text (binary, perhaps dictionary-encoded) or typed."""

    file: str
    columns: dict[str, pa.Array]
    lines: NDArray[np.int64]
    text_of: Callable[[int], bytes]
    """The row at an index as it was written."""
    is_filler: Callable[[bytes], bool] = lambda _text: False
    """Whether a row that could not be used was never meant as data."""
    headings: Mapping[str, str | list[str]] = field(default_factory=dict)
    """The file's own name of each column, which may hold a unit. One for each row, where records differ in it."""
    titles: Sequence[str] = ()
    """The lines around the header, which may state a unit or a zone."""
    notes: Sequence[str] = ()
    default_reader: str = ""
    reader_is_optional: bool = False
    """Whether an antenna alone names a reader, as in formats that leave out the reader's name."""
    unreadable: list[tuple[int, str, bytes]] = field(default_factory=list)
    """Line, reason and text of what could not be split into columns."""
    skipped: int = 0
    latest_ms: int | None = None
    """For rows that have just arrived: the time after which none can have been measured."""
    reasons: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def reject(self, which: NDArray[np.bool_], reason: str) -> None:
        """Set rows aside. A row keeps the first reason that it was given."""
        for index in np.flatnonzero(which).tolist():
            self.reasons.setdefault(index, reason)

    def under_headings(self, name: str) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        """Each heading of a column, and which rows have it."""
        headings = self.headings.get(name, "")
        if isinstance(headings, str):
            yield headings, np.ones(len(self), np.bool_)
        else:
            each = np.array(headings, object)
            yield from ((heading, each == heading) for heading in dict.fromkeys(headings))

    def usable(self) -> NDArray[np.bool_]:
        keep = np.ones(len(self), np.bool_)
        keep[list(self.reasons)] = False
        return keep

    def settle(self, table: pa.Table) -> Parsed:
        """Split `table`, which has one row for each of these, by what was set aside."""
        failed = self.unreadable + [(int(self.lines[i]), why, self.text_of(i)) for i, why in self.reasons.items()]
        rejected = sorted(row for row in failed if row[1] != NO_DATA and not self.is_filler(row[2]))
        return Parsed(
            table.filter(self.usable()) if self.reasons else table,
            rejected_table((self.file, *row) for row in rejected),
            self.skipped + len(failed) - len(rejected),
        )


def rejected_table(rows: Iterable[tuple[str, int, str, bytes]]) -> pa.Table:
    """File, line, reason and text as a `REJECTED` table."""
    shown = [
        (file, line, reason, text[: limits.REJECTED_TEXT_CHARS].rstrip(b"\r\n").decode(errors="backslashreplace"))
        for file, line, reason, text in rows
    ]
    return pa.table(list(zip(*shown, strict=True)), schema=REJECTED) if shown else REJECTED.empty_table()


def describe_rejected(rejected: pa.Table, most: int = 5) -> list[str]:
    """One sentence for each of the commonest reasons."""
    groups = grouped(rejected, ["file", "reason"], [("line", "min"), ("line", "count")])
    groups = groups.sort_by([("line_count", "descending"), ("file", "ascending"), ("line_min", "ascending")])
    sentences = [
        f"{group['file']}, line {group['line_min']}: set aside"
        + (f", like {group['line_count'] - 1:,} more" if group["line_count"] > 1 else "")
        + f": {group['reason']}"
        for group in groups.slice(0, most).to_pylist()
    ]
    if len(groups) > most:
        sentences.append(f"{groups['line_count'].to_numpy()[most:].sum():,} more rows set aside for other reasons")
    return sentences

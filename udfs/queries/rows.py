"""The rows that go from Python to SQL. Times are Unix milliseconds."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa


class FeedRow(NamedTuple):
    """A row of any of the views, which `for_view` names. The files in sql/views say what each makes of the columns."""

    for_view: str
    time_ms: int
    tag_id: str = ""
    kind: str = ""
    type: str = ""
    location: str = ""
    container: str = ""
    container_type: str = ""
    confidence: float | None = None
    further: tuple[str, ...] = ()
    packed_in: tuple[str, ...] = ()
    surely_in: tuple[str, ...] = ()
    maybe_in: tuple[str, ...] = ()
    beside: tuple[str, ...] = ()
    temp: float | None = None
    other_ms: int | None = None
    on_route: bool | None = None
    old_container: str = ""
    readers: int = 0
    """A bit for each reader of `status` that the row is meant for."""
    signal: tuple[Any, ...] = ()
    """For global views: the name of a method of `Runs`, and its arguments."""
    later: tuple[str | float | None, ...] = ()
    """Further values. Flink's row type can be part of a saved query's state and must not change, so these travel as
    text at the end of `further`, last first."""


class RunRow(NamedTuple):
    """A row of a global view. Its own columns travel as text, so that one function can serve every query."""

    tag_id: str
    time_ms: int
    since_ms: int
    phase: str
    replayed: bool
    cells: tuple[str | None, ...]
    counted_ms: int
    """It travels as one more cell, for the same reason as `FeedRow.later`."""


def rows_of(table: pa.Table | None, *columns: str) -> Iterator[tuple[Any, ...]]:
    """These columns of each row, with times as numbers."""
    if table is None or not len(table):
        return iter(())
    chosen = (table[name] for name in columns)
    plain = (column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column for column in chosen)
    # By way of numpy, since Arrow's own conversion makes a scalar object for every cell.
    return zip(*(column.to_numpy().tolist() for column in plain), strict=True)


def table_of(rows: Sequence[Sequence[Any]], schema: pa.Schema) -> pa.Table:
    """The reverse of `rows_of`."""
    return pa.table(list(zip(*rows, strict=True)), schema=schema) if rows else schema.empty_table()

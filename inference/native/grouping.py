"""Arrow's grouping, in one thread so that the order of the groups is fixed, and safe for a table with no rows."""

from collections.abc import Sequence

import pyarrow as pa


def grouped(table: pa.Table, keys: Sequence[str], aggregates: Sequence[tuple[str, str]] = ()) -> pa.Table:
    """A row for each distinct value of the `keys`, with a column `NAME_FUNCTION` for each aggregate."""
    if not len(table):
        # To group no rows, Arrow 16 allocates by an uninitialised length, often gigabytes. One row gives the columns.
        blank = pa.table({field.name: pa.nulls(1, field.type) for field in table.schema})
        return grouped(blank, keys, aggregates).slice(0, 0)
    return table.group_by(list(keys), use_threads=False).aggregate(list(aggregates))


def distinct_rows(table: pa.Table) -> pa.Table:
    return grouped(table, table.column_names)


def last_rows(table: pa.Table, key: str) -> pa.Table:
    """The last row for each value of `key`, in the order in which the values first come."""
    rows = pa.table({"key": table[key], "row": pa.array(range(len(table)), pa.int64())})
    return table.take(grouped(rows, ["key"], [("row", "max")])["row_max"])

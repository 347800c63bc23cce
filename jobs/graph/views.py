"""The views that one half of a query reads, in a database of their own, so that no query sees another's."""

import secrets
from collections.abc import Collection, Sequence
from typing import Any

from pyflink.table import StreamTableEnvironment, Table

from ...sql.tokens import identifier
from ..flink.table_bridge import view_sql

PLAIN_VIEWS = ("events", "changes", "passes", "sensors", "catalog", "silences")
FEED, FEED_BY_ROUND, FEED_BY_TIME, RUNS, STOCK = (
    f"default_database.{name}" for name in ("feed", "feed_by_round", "feed_by_time", "runs", "final_stock")
)

# The columns that the views had from the start. They hide a catalog column of the same name. Any other column of a
# view came later, when queries may have used its name already, and so it gives way.
_FIRST = {
    *("time", "site", "tag_id", "rowtime", "kind", "location", "container", "confidence", "type", "container_type"),
    *("packed_in", "surely_in", "maybe_in", "beside", "temp", "temp_time", "on_route"),
    *("old_container", "new_container", "new_container_type", "detected"),
}
_FIRST_IN: dict[str, tuple[str, ...]] = {"passes": ("direction", "read"), "sensors": ("sensor_id",)}
_FIRST_IN["silences"] = ("zone", "last_location", "last_read", "audible", "silent_s", "previous_s", "read_count")
_FIRST_IN["stock"] = ("zone", "last_location", "last_read")
_SECOND_NAME = "rfinfer_{}"


class Views:
    """Making one switches `tables` to its database."""

    def __init__(
        self, tables: StreamTableEnvironment, half: str, further: Sequence[str], shown: Collection[str] | None
    ) -> None:
        """`further` are the catalog's further columns, and `shown` the later columns to show, or None for all."""
        self._tables, self._further, self._shown = tables, further, shown
        self.left_out: set[str] = set()
        """The later columns that a view could have shown."""
        database = f"{half}_{secrets.token_hex(4)}"
        tables.execute_sql(f"CREATE DATABASE {database}")
        tables.use_database(database)

    def of_objects(self, view: str, feed: str, *, reader: int = 0, hidden: str = "") -> Table:
        """A view of the feed with the catalog's columns. `hidden` adds to the SELECT list in the view's file."""
        sql = view_sql(view, feed=feed, further=f", further AS `$further`{hidden}", bit=1 << reader)
        own = list(columns_of(self._tables.sql_query(sql)))
        first = {*_FIRST, *_FIRST_IN.get(view, ())}
        further = {
            name: f"`$further`[{number}]"
            for number, name in enumerate(self._further if "$further" in own else (), 1)
            if name and name.lower() not in first
        }
        columns = {}
        for name in own:
            if name in first or (name.startswith("$") and name != "$further"):
                columns[name] = identifier(name)
            elif name != "$further":
                columns |= dict.fromkeys(self._names_of(name, further), identifier(name))
        listed = ", ".join(f"{source} AS {identifier(name)}" for name, source in (columns | further).items())
        return self._tables.sql_query(f"SELECT {listed} FROM (\n{sql}\n)")

    def _names_of(self, later: str, further: Collection[str]) -> list[str]:
        second = _SECOND_NAME.format(later)
        names = [name for name in (later, second) if name not in further]
        if self._shown is None:
            return names[:1]
        self.left_out.update(name for name in names if name not in self._shown)
        return [name for name in names if name in self._shown]


def columns_of(table: Table) -> dict[str, Any]:
    """Java's logical types by column name. PyFlink's own conversion does not know them all."""
    columns = table._j_table.getResolvedSchema().getColumns()
    return {column.getName(): column.getDataType().getLogicalType() for column in columns}

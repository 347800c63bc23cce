"""Lets a local block read the query's own tables.

A plain join would keep every row of `status` for ever, and lose its time attribute. So the table's rows are gathered
by key into a versioned table with one version, which a temporal join looks up. No watermark passes that join before
the table has been read to its end.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from py4j.protocol import Py4JJavaError
from pyflink.table import ChangelogMode, Schema, StreamTableEnvironment, Table
from pyflink.util.exceptions import JavaException

from ...errors import InputError
from ...sql.lookups import Join, memberships
from ...sql.tokens import Token, identifier, split
from .views import columns_of


class Lookups:
    """The joins of one step of a local block. Its methods give SQL, and add to `joins` what that needs."""

    def __init__(
        self, tables: StreamTableEnvironment, file: Path, step: int, source: str, text: Callable[[Sequence[Token]], str]
    ) -> None:
        self._tables, self._file, self._step, self._source, self._text = tables, file, step, source, text
        self.joins: list[str] = []

    def join(self, join: Join) -> str:
        """The condition that a row has passed the join. One that has not must stay, since it ends a run."""
        rows, keys, filters = f"{self._text(join.rows)} AS {join.alias}", {}, ["TRUE"]
        for term in split(join.condition, "and"):
            sides = [self._text(side) for side in split(term, "=")]
            own = [side for side in sides if self._is_about(side, rows)]
            if self._is_about(self._text(term), rows):
                filters.append(f"({self._text(term)}\n)")
            elif len(sides) == 2 and len(own) == 1:
                keys[own[0]] = sides[1 - sides.index(own[0])]
            else:
                keys.clear()
                break
        if not keys:
            cause = (
                "in a global view, ON must equate columns of the table with those of status; put other tests in WHERE"
            )
            raise InputError(cause, self._file, join.rows[0].line)
        names = ", ".join(map(identifier, columns_of(self._tables.sql_query(f"SELECT * FROM {rows}"))))
        distinct = f"(SELECT DISTINCT * FROM {rows} WHERE {' AND '.join(filters)}) AS {join.alias}"
        found = self._look_up(distinct, keys, f"ARRAY_AGG(ROW({names}))")
        self.joins.append(f"LEFT JOIN UNNEST({found}) AS {join.alias} ({names}) ON TRUE")
        return "TRUE" if join.is_outer else f"{found} IS NOT NULL"

    def expression(self, tokens: Sequence[Token]) -> str:
        """A condition or a list of columns, with a look-up for each IN (SELECT ...)."""
        result = list(tokens)
        for test in reversed(list(memberships(tokens))):
            operand, rows = self._text(test.operand), f"{self._text(test.rows)} AS listed (`value`)"
            found = self._look_up(rows, {"`value`": operand}, "COUNT(*)")
            verdict = f"{found} IS {'' if test.is_negated else 'NOT '}NULL"
            sql = f" CASE WHEN ({operand}\n) IS NOT NULL THEN {verdict} END"
            result[test.places.start : test.places.stop] = [replace(tokens[test.places.start], kind="sign", sql=sql)]
        return self._text(result)

    def _look_up(self, rows: str, keys: dict[str, str], gathered: str) -> str:
        """The column that holds `gathered` of the `rows` in which each key equals its value, or NULL without any."""
        name = f"`$lookup{self._step}.{len(self.joins)}`"
        columns = {f"$key{number}": key for number, key in enumerate(keys)}
        listed = ", ".join(f"{key}\n AS `{column}`" for column, key in columns.items())
        known = " AND ".join(f"({key}\n) IS NOT NULL" for key in keys)
        sql = f"SELECT {listed}, {gathered} AS `$found` FROM {rows} WHERE {known} GROUP BY {', '.join(keys)}"
        self._tables.create_temporary_view(name, self._versioned(self._tables.sql_query(sql), list(columns)))
        equal = " AND ".join(f"{name}.`{column}` = ({keys[key]}\n)" for column, key in columns.items())
        self.joins.append(f"LEFT JOIN {name} FOR SYSTEM_TIME AS OF {self._source}.`$rowtime` ON {equal}")
        return f"{name}.`$found`"

    def _versioned(self, table: Table, keys: Sequence[str]) -> Table:
        schema = Schema.new_builder()
        for name, logical in columns_of(table).items():
            schema.column(name, logical.copy(name not in keys).asSerializableString())
        schema.column_by_expression("$since", "TIMESTAMP '1970-01-01 00:00:00.000'")
        schema.watermark("$since", "SOURCE_WATERMARK()").primary_key(*keys)
        changes = self._tables.to_changelog_stream(table, Schema.new_builder().build(), ChangelogMode.all())
        return self._tables.from_changelog_stream(changes, schema.build(), ChangelogMode.all())

    def _is_about(self, expression: str, rows: str) -> bool:
        """Whether it needs no other columns than those of `rows`."""
        try:
            self._tables.sql_query(f"SELECT {expression}\nFROM {rows}")
        except (JavaException, Py4JJavaError):
            return False
        return True

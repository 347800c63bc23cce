"""Plans one query in Flink SQL: its views, its local block, its global block, and its alerts as JSON."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyflink.table import StreamTableEnvironment, Table
from pyflink.util.exceptions import JavaException

from ...errors import InputError
from ...inference.tables import TIME
from ...sql.query import GlobalView, Query
from ...sql.tokens import Token, identifier, literal, render
from ..flink.table_bridge import view_sql

PLAIN_VIEWS = ("events", "changes", "passes", "sensors", "catalog")
FEED, FEED_BY_ROUND, RUNS = (f"default_database.{name}" for name in ("feed", "feed_by_round", "runs"))

# Every global view has these, so its own columns of the same names would only repeat them.
_GIVEN = ("time", "site", "tag_id", "rowtime")
_ADDED = ("since", "elapsed_s", "phase", "replayed")
# A catalog column cannot have the name of one of the views' own.
_TAKEN = {
    *(*_GIVEN, "kind", "location", "container", "confidence", "type", "container_type", "packed_in", "beside", "temp"),
    *(
        "surely_in",
        "maybe_in",
        "temp_time",
        "on_route",
        "old_container",
        "new_container",
        "new_container_type",
        "detected",
    ),
}
# These hide a catalog column in one view alone.
_TAKEN_IN = {"passes": ("direction", "read")}
_ARROW_TYPES = {
    **dict.fromkeys(("CHAR", "VARCHAR"), pa.string()),
    **dict.fromkeys(("TINYINT", "SMALLINT", "INTEGER", "BIGINT"), pa.int64()),
    **dict.fromkeys(("FLOAT", "DOUBLE", "DECIMAL"), pa.float64()),
    **dict.fromkeys(("TIMESTAMP_WITHOUT_TIME_ZONE", "TIMESTAMP_WITH_LOCAL_TIME_ZONE"), TIME),
    "BOOLEAN": pa.bool_(),
}
_PLACE = re.compile(r"(?:From line|[Aa]t line) (\d+), column \d+(?: to line \d+, column \d+)?:?")
_UPDATES = "doesn't support consuming update"


class QueryPlan:
    """Each half of a query has a database of its own, so that no query sees another's views."""

    def __init__(self, tables: StreamTableEnvironment, query: Query, index: int, further: Sequence[str]) -> None:
        self._tables, self.query, self._index = tables, query, index
        self._further_names = further
        self.view_columns: dict[str, str] = {}
        """The global view's own columns with their SQL types, known after `local_block`."""
        self.schema = pa.schema([])
        """Of the alerts, known after `alerts`."""

    def local_block(self, view: GlobalView, reader: int) -> Table:
        """A batch per round of the view's condition, judged for each row of `status`."""
        self._use(f"local{self._index}")
        hidden = ", place AS `$place`, time_ms AS `$time_ms`, round_ms AS `$round_ms`"
        self._define("status", feed=FEED_BY_ROUND, further=self._further("status"), bit=1 << reader)
        with self.blame(view.select):
            self.view_columns = self._own_columns(self._tables.sql_query(render(view.select)), view)
            self._tables.drop_temporary_view("status")
            self._define("status", feed=FEED_BY_ROUND, further=self._further("status") + hidden, bit=1 << reader)
            # The condition becomes a column: were it to filter, nothing would end a run.
            parts = view.columns, view.condition, view.confirmation
            columns, condition, confirmation = ("".join(token.sql for token in part) + "\n" for part in parts)
            carried = "`$place`, `$time_ms`, `$round_ms`, site, tag_id, rowtime"
            judged = f"({condition}) AS `$holds`, ({confirmation if view.confirmation else True}) AS `$confirmed`"
            verdicts = f"SELECT {carried}, {judged}, {columns} FROM status"
            self._tables.create_temporary_view("verdicts", self._tables.sql_query(verdicts))
            values = "".join(f", CAST({identifier(name)} AS STRING)" for name in self.view_columns)
            self._define("items", feed=FEED_BY_ROUND, values=values, bit=1 << reader)
            return self._view("batches", reader=reader)

    def alerts(self, site_name: str, view_reader: int | None, status_reader: int | None) -> Table:
        """The result of the file's last SELECT, each row as one JSON text."""
        self._use(f"global{self._index}")
        for name in self.query.words.intersection(PLAIN_VIEWS):
            self._define(name, feed=FEED, further=self._further(name))
        if status_reader is not None:
            self._define("status", feed=FEED, further=self._further("status"), bit=1 << status_reader)
        if self.query.view is not None:
            values = "".join(
                f", TRY_CAST(cells[{number}] AS {sql_type}) AS {identifier(name)}"
                for number, (name, sql_type) in enumerate(self.view_columns.items(), 1)
            )
            table = self._view("global_view", runs=RUNS, values=values, reader=view_reader)
            self._tables.create_temporary_view(self.query.view.name, table)
        *definitions, select = self.query.statements
        for definition in definitions:
            with self.blame(definition):
                self._tables.execute_sql(render(definition))
        with self.blame(select):
            return self._as_json(self._tables.sql_query(render(select)), site_name, select[0].line)

    @contextmanager
    def blame(self, statement: Sequence[Token]) -> Iterator[None]:
        """Turn Flink's refusal into a message with the file, the line and the reason."""
        try:
            yield
        except (JavaException, Py4JJavaError) as error:
            reason, line = _reason(str(error))
            is_inside = line is not None and statement[0].line <= line <= statement[-1].line
            raise InputError(reason, self.query.file, line if is_inside else statement[0].line) from error

    def _own_columns(self, table: Table, view: GlobalView) -> dict[str, str]:
        columns = {}
        for name, logical in _columns(table).items():
            if name in _ADDED:
                cause = f"a global view has the column {name} already; give yours another name"
                raise InputError(cause, self.query.file, view.select[0].line)
            if name in _GIVEN:
                continue
            if logical.getTypeRoot().name() not in _ARROW_TYPES or name.startswith("EXPR$"):
                cause = (
                    "the columns of a global view travel between sites: list them, each with a name, and each a text, "
                )
                raise InputError(
                    f"{cause}number, boolean or timestamp, unlike {name}", self.query.file, view.select[0].line
                )
            is_text = _ARROW_TYPES[logical.getTypeRoot().name()] == pa.string()
            columns[name] = "STRING" if is_text else logical.copy(True).asSerializableString()
        return columns

    def _as_json(self, result: Table, site_name: str, line: int) -> Table:
        columns = _columns(result)
        for name, instead in (("time", "window_end AS `time`"), ("tag_id", "'' AS tag_id")):
            if name not in columns:
                cause = (
                    f"the SELECT must have the columns `time` and tag_id; add {name}, or a stand-in such as {instead}"
                )
                raise InputError(cause, self.query.file, line)
        order = ["time", "tag_id", *(name for name in columns if name not in ("time", "tag_id"))]
        cells = {name: _cell(identifier(name), columns[name]) for name in order}
        self.schema = pa.schema({name: arrow_type for name, (arrow_type, _) in cells.items()})
        if self.schema.field("time").type != TIME:
            raise InputError("the column `time` must be a timestamp", self.query.file, line)
        self._tables.create_temporary_view("`$result`", result)
        row = ", ".join(f"KEY {literal(name)} VALUE {cell}" for name, (_, cell) in cells.items())
        names = f"KEY 'site' VALUE {literal(site_name)}, KEY 'query' VALUE {literal(self.query.name)}"
        return self._tables.sql_query(f"SELECT JSON_OBJECT({names}, KEY 'row' VALUE JSON_OBJECT({row})) FROM `$result`")

    def _further(self, view: str) -> str:
        """The catalog's further columns, as the end of a view's SELECT list."""
        return "".join(
            f", further[{number}] AS {identifier(name)}"
            for number, name in enumerate(self._further_names, 1)
            if name and name.lower() not in {*_TAKEN, *_TAKEN_IN.get(view, ())}
        )

    def _use(self, database: str) -> None:
        self._tables.execute_sql(f"CREATE DATABASE {database}")
        self._tables.use_database(database)

    def _view(self, file: str, **parts: object) -> Table:
        return self._tables.sql_query(view_sql(file, **parts))

    def _define(self, name: str, **parts: object) -> None:
        self._tables.create_temporary_view(identifier(name), self._view(name, **parts))


def _columns(table: Table) -> dict[str, Any]:
    """Java's logical types by column name. PyFlink's own conversion does not know them all."""
    columns = table._j_table.getResolvedSchema().getColumns()
    return {column.getName(): column.getDataType().getLogicalType() for column in columns}


def _cell(column: str, logical: Any) -> tuple[pa.DataType, str]:
    """A column's type in the alerts, and the SQL that puts it into JSON."""
    root = logical.getTypeRoot().name()
    arrow_type = _ARROW_TYPES.get(root)
    if arrow_type == TIME:
        return TIME, f"DATE_FORMAT(CAST({column} AS TIMESTAMP(3)), 'yyyy-MM-dd''T''HH:mm:ss.SSS''Z''')"
    if arrow_type is not None:
        return arrow_type, column
    if root == "ARRAY" and _ARROW_TYPES.get(logical.getElementType().getTypeRoot().name(), TIME) != TIME:
        return pa.list_(_ARROW_TYPES[logical.getElementType().getTypeRoot().name()]), column
    return pa.string(), f"CAST({column} AS STRING)"


def _reason(trace: str) -> tuple[str, int | None]:
    """The innermost message of a Java stack trace, and the line of SQL that it names."""
    if _UPDATES in trace:
        return (
            "this SELECT would revise its rows, and an alert is final; group by a window, and use no outer join",
            None,
        )
    messages = re.findall(r"^(?:Caused by: |: )?(?:[\w$]+\.)+[\w$]+: (.+)$", trace, re.MULTILINE)
    place = _PLACE.search(trace)
    reason = " ".join(_PLACE.sub("", messages[-1] if messages else trace.partition("\n")[0]).split())
    if keyword := re.match(
        r'Encountered "(?:[,.] )?(time|reads|value|year|month|day|hour|minute|second)\b', reason, re.I
    ):
        reason = f"{reason.rstrip(' .')}; {keyword[1]} is a reserved word, so write `{keyword[1]}`"
    return reason.replace(" .", ".") if reason.endswith(" .") else reason, place and int(place[1])

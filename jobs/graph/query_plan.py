"""Plans one query in Flink SQL: its views, its local block, its global block, and its alerts as JSON."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyflink.table import StreamTableEnvironment, Table
from pyflink.table.expressions import call_sql
from pyflink.table.udf import UserDefinedFunctionWrapper
from pyflink.util.exceptions import JavaException

from ...errors import InputError
from ...inference.tables import TIME
from ...sql.definitions import created, python_function, with_absolute_path
from ...sql.global_view import GlobalView
from ...sql.mistakes import NeverFires
from ...sql.query import Query
from ...sql.rewrites import by_rowtime, empty_as_null, own_time_places
from ...sql.tokens import Token, identifier, literal, render
from ...udfs.sql_functions import query_functions
from ..flink.failures import sql_mistake
from ..flink.table_bridge import view_sql
from .lookups import Lookups
from .physical_plan import physical_plan
from .views import FEED, FEED_BY_ROUND, FEED_BY_TIME, PLAIN_VIEWS, RUNS, STOCK, Views, columns_of

# Every global view has these, so its own columns of the same names would only repeat them.
_GIVEN = ("time", "site", "tag_id", "rowtime")
_ADDED = ("since", "elapsed_s", "phase", "replayed")
# What goes with a row of `status` through the steps of a local block, whichever columns they select.
_CARRIED = ("place", "time_ms", "round_ms", "other_ms", "site", "tag_id", "rowtime")
_ARROW_TYPES = {
    **dict.fromkeys(("CHAR", "VARCHAR"), pa.string()),
    **dict.fromkeys(("TINYINT", "SMALLINT", "INTEGER", "BIGINT"), pa.int64()),
    **dict.fromkeys(("FLOAT", "DOUBLE", "DECIMAL"), pa.float64()),
    **dict.fromkeys(("TIMESTAMP_WITHOUT_TIME_ZONE", "TIMESTAMP_WITH_LOCAL_TIME_ZONE"), TIME),
    "BOOLEAN": pa.bool_(),
}
_REVISES = (
    "this SELECT would revise its rows, and an alert is final; group by a window, order OVER by rowtime, and use "
    "NOT IN or an outer join only against a table in files. `rfinfer query` takes any SELECT"
)
_TIME_HINT = "order by rowtime, and write a window as TABLE(TUMBLE(TABLE events, DESCRIPTOR(`time`), INTERVAL ...))"
_VIEW_TIME_HINT = "a query with a global view orders and windows by rowtime"


class QueryPlan:
    """One query in a table environment that has the feed."""

    def __init__(
        self, tables: StreamTableEnvironment, query: Query, further: Sequence[str], *, is_resumed: bool = False
    ) -> None:
        self._tables, self.query, self._further = tables, query, further
        self._must_fire = not (query.is_shipped or is_resumed)
        self.view_columns: dict[str, str] = {}
        """The global view's own columns with their SQL types, known after `local_block`."""
        self.schema = pa.schema([])
        """Of the rows, known after `alerts` or `answer`."""
        self.must_settle = False
        """Whether the alerts are a changelog, known after `alerts`."""

    @property
    def windows_by_own_time(self) -> bool:
        """Whether it reads `FEED_BY_TIME`. A table of the file's own may have a time attribute of that name."""
        query = self.query
        has_own_watermark = any(name.lower() == "watermark" for name in query.names)
        return query.view is None and not has_own_watermark and any(map(own_time_places, query.statements))

    def local_block(self, view: GlobalView, reader: int) -> Table:
        """A batch per round of the view's condition, judged for each row of `status`."""
        tables = self._tables

        def judge(views: Views) -> Table:
            needed = ("function", "table") if view.lookups else ("function",)
            self._create([one for one in self.query.statements if (created(one) or [""])[0] in needed])
            tables.create_temporary_view("status", views.of_objects("status", FEED_BY_ROUND, reader=reader))
            with self.blame(view.select):
                plain = tables.sql_query(render(view.select))
                self.view_columns = self._own_columns(plain, view)
                if self._must_fire and physical_plan(plain).is_empty:
                    raise self._never(view.select)
                hidden = "".join(f", {name} AS `${name}`" for name in _CARRIED) + ", TRUE AS `$holds`"
                return self._verdicts(view, views.of_objects("status", FEED_BY_ROUND, reader=reader, hidden=hidden))

        verdicts = self._with_views("local", judge)
        with self.blame(view.select):
            tables.create_temporary_view("verdicts", verdicts)
            values = "".join(f", CAST({identifier(name)} AS STRING)" for name in self.view_columns)
            tables.create_temporary_view(
                "items", self._view("items", feed=FEED_BY_ROUND, values=values, bit=1 << reader)
            )
            return self._view("batches", reader=reader)

    def alerts(self, site_name: str, view_reader: int | None, status_reader: int | None) -> Table:
        """The result of the file's last SELECT as a standing query, each row as one JSON text."""
        select = self.query.statements[-1]
        result = self._with_views(
            "global", lambda views: self._result(views, view_reader, status_reader, self.windows_by_own_time)
        )
        with self.blame(select):
            row = self._json_row(result, self._alert_columns(result, select[0].line))
            if not self.query.is_shipped:
                plan = physical_plan(result)
                if self._must_fire and plan.is_empty:
                    raise self._never(select)
                if not plan.settles([table.name for table in self.query.own_tables]):
                    raise InputError(_REVISES, self.query.file, select[0].line)
                self.must_settle = not plan.only_inserts
            names = f"KEY 'site' VALUE {literal(site_name)}, KEY 'query' VALUE {literal(self.query.name)}"
            self._tables.create_temporary_view("`$result`", result)
            return self._tables.sql_query(f"SELECT JSON_OBJECT({names}, KEY 'row' VALUE {row}) FROM `$result`")

    def answer(self, view_reader: int | None, status_reader: int | None) -> Table:
        """The same in batch mode, where the SELECT may have any columns and any order."""
        named = any(name.startswith("rfinfer_") for name in self.query.names)
        views = Views(self._tables, "global", self._further, self.query.names if named else None)
        if "stock" in self.query.words:
            self._tables.create_temporary_view("stock", views.of_objects("stock", STOCK))
        result = self._result(views, view_reader, status_reader, by_own_time=False)
        with self.blame(self.query.statements[-1]):
            # Not through a view, which would lose the order.
            return result.select(call_sql(self._json_row(result, list(columns_of(result)))))

    @contextmanager
    def blame(self, statement: Sequence[Token]) -> Iterator[None]:
        """Turn Flink's refusal into a message with the file, the line and the reason."""
        try:
            yield
        except (JavaException, Py4JJavaError) as error:
            reason, line = sql_mistake(str(error))
            if "doesn't support consuming update" in reason:
                reason = _REVISES
            elif reason.startswith("Object '") and reason.endswith("not found"):
                views = ", ".join(sorted([*PLAIN_VIEWS, "status"]))
                reason = f"{reason}; the views are {views}, and in `rfinfer query` also stock"
            elif "time attribute" in reason or "rowtime or proctime" in reason:
                reason = f"{reason.rstrip('.')}; {_VIEW_TIME_HINT if self.query.view else _TIME_HINT}"
            is_inside = line is not None and statement[0].line <= line <= statement[-1].line
            raise InputError(reason, self.query.file, line if is_inside else statement[0].line) from error

    def _with_views(self, half: str, plan: Callable[[Views], Table]) -> Table:
        """A query that can do without the views' later columns gets none, so it keeps its meaning and its state."""
        if self.query.is_shipped:
            return plan(Views(self._tables, half, (), self.query.names))
        views = Views(self._tables, half, self._further, ())
        try:
            return plan(views)
        except InputError:
            if views.left_out.isdisjoint(self.query.names):
                raise
        return plan(Views(self._tables, half, self._further, self.query.names))

    def _verdicts(self, view: GlobalView, rows: Table) -> Table:
        """The conditions become a column: were they to filter, nothing would end a run."""
        for number, step in enumerate(view.steps, 1):
            self._tables.create_temporary_view(f"`$step{number}`", rows)
            lookups = Lookups(self._tables, self.query.file, number, step.source, self._text)
            holds = ["`$holds`", *map(lookups.join, step.joins), f"({lookups.expression(step.condition) or 'TRUE'}\n)"]
            columns = [*(f"`${name}`" for name in _CARRIED), f"{' AND '.join(holds)} AS `$holds`"]
            if number == len(view.steps):
                columns += [f"`${name}` AS {name}" for name in ("site", "tag_id", "rowtime")]
                columns.append(f"({lookups.expression(view.confirmation) or 'TRUE'}\n) AS `$confirmed`")
            listed = ", ".join([*columns, lookups.expression(step.columns)])
            source = "\n".join([step.source, *lookups.joins])
            rows = self._tables.sql_query(f"SELECT {listed}\nFROM `$step{number}` AS {source}")
        return rows

    def _result(self, views: Views, view_reader: int | None, status_reader: int | None, by_own_time: bool) -> Table:
        tables, feed = self._tables, FEED_BY_TIME if by_own_time else FEED
        for name in self.query.words.intersection(PLAIN_VIEWS):
            tables.create_temporary_view(identifier(name), views.of_objects(name, feed))
        if status_reader is not None:
            tables.create_temporary_view("status", views.of_objects("status", feed, reader=status_reader))
        if self.query.view is not None:
            values = "".join(
                f", TRY_CAST(cells[{number}] AS {sql_type}) AS {identifier(name)}"
                for number, (name, sql_type) in enumerate(self.view_columns.items(), 1)
            )
            if "counted_s" in self.query.names and "counted_s" not in self.view_columns:
                values += ", CAST(cells[CARDINALITY(cells)] AS BIGINT) / 1000 AS counted_s"
            with self.blame(self.query.view.select):
                table = self._view("global_view", runs=RUNS, values=values, reader=view_reader)
                tables.create_temporary_view(self.query.view.name, table)
        *definitions, select = (by_rowtime(one) if by_own_time else one for one in self.query.statements)
        self._create(definitions)
        with self.blame(select):
            return tables.sql_query(render(empty_as_null(select, self._further)))

    def _create(self, definitions: Sequence[list[Token]]) -> None:
        file, defined = self.query.file, {what[1].word for what in map(created, definitions) if what}
        for name, function in query_functions().items():
            if name in map(str.lower, self.query.names) and name not in defined:
                self._tables.create_temporary_function(name, function)
        for definition in definitions:
            with self.blame(definition):
                match python_function(definition, file):
                    case name, UserDefinedFunctionWrapper() as function:
                        self._tables.create_temporary_function(name, function)
                    case name, _:
                        cause = f"{name} is a plain Python object; make it a function of Flink's with @udf"
                        raise InputError(cause, file, definition[0].line)
                    case None:
                        rewritten = empty_as_null(with_absolute_path(definition, file), self._further)
                        self._tables.execute_sql(render(rewritten))

    def _text(self, tokens: Sequence[Token]) -> str:
        return "".join(token.sql for token in empty_as_null(tokens, self._further))

    def _never(self, statement: Sequence[Token]) -> InputError:
        return NeverFires("its conditions contradict each other", self.query.file, statement[0].line)

    def _own_columns(self, table: Table, view: GlobalView) -> dict[str, str]:
        columns = {}
        for name, logical in columns_of(table).items():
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

    def _alert_columns(self, result: Table, line: int) -> list[str]:
        columns = columns_of(result)
        for name, instead in (("time", "window_end AS `time`"), ("tag_id", "'' AS tag_id")):
            if name not in columns:
                cause = (
                    f"the SELECT must have the columns `time` and tag_id; add {name}, or a stand-in such as {instead}"
                )
                raise InputError(cause, self.query.file, line)
        if _ARROW_TYPES.get(columns["time"].getTypeRoot().name()) != TIME:
            raise InputError("the column `time` must be a timestamp", self.query.file, line)
        return ["time", "tag_id", *(name for name in columns if name not in ("time", "tag_id"))]

    def _json_row(self, result: Table, order: Sequence[str]) -> str:
        columns = columns_of(result)
        cells = {name: _cell(identifier(name), columns[name]) for name in order}
        self.schema = pa.schema({name: arrow_type for name, (arrow_type, _) in cells.items()})
        return "JSON_OBJECT(" + ", ".join(f"KEY {literal(name)} VALUE {sql}" for name, (_, sql) in cells.items()) + ")"

    def _view(self, file: str, **parts: object) -> Table:
        return self._tables.sql_query(view_sql(file, **parts))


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

"""The query side of a site's job.

rounds -> views -+-> local block -> batches -> open matches -> global block -+-> alerts
                 |                                  '-> handoffs             |
                 '-> SELECT over events, passes and the other views --------'
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyflink.common import Types
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.table import Schema, StreamTableEnvironment, Table

from ...errors import InputError
from ...inference.settings import Settings
from ...inference.tables import TIME
from ...sql.conditions import of_statements, of_view, silences_for
from ...sql.interest import Interest
from ...sql.mistakes import noted, raise_all
from ...sql.query import Query
from ...sql.selection import Queries
from ...sql.type_names import TypeNames
from ...udfs.keyed.workarounds import FRAME_TYPE
from ...udfs.queries.feed import Demand
from ...udfs.queries.feed_function import FEED_TYPE, FeedViews
from ...udfs.queries.match_function import RUN_TYPE, HoldMatches, ViewShape, handed_over_tag
from ...udfs.queries.settle import Settle
from ..flink.table_bridge import interval, table_environment, to_changelog, to_stream, view_sql
from ..savepoints.query_compatibility import query_uid
from .query_plan import QueryPlan
from .views import FEED, FEED_BY_ROUND, FEED_BY_TIME, PLAIN_VIEWS, RUNS


@dataclass(frozen=True)
class QueryStreams:
    """What a site's queries give."""

    alerts: DataStream
    """JSON objects with `site`, `query` and `row`."""
    state: DataStream | None
    """Frames with the open matches of departing objects, if any query has a global view."""
    schemas: dict[str, pa.Schema]


class QueryGraph:
    """The query side of one site, from its rounds up to the tables that the global blocks read."""

    def __init__(
        self, env: StreamExecutionEnvironment, rounds: DataStream, site_name: str, queries: Queries, settings: Settings
    ) -> None:
        self.tables = tables = table_environment(env)
        self._site_name = site_name
        demand, self._status_readers = _demand(queries)
        self._view_readers = demand.global_views
        feed = _keyed(rounds, FeedViews(site_name, settings, demand, queries.routes), FEED_TYPE, site_name, "feed")
        self.sources = [feed]
        self.mistakes: list[InputError] = []
        """Of the queries whose local block Flink refuses. They have no plan."""
        self.plans: list[QueryPlan] = []
        self.state: DataStream | None = None
        """Frames with the open matches of departing objects, if any query has a global view."""

        tables.create_temporary_view(FEED, _timed(tables, feed, "rowtime_ms"))
        if demand.global_views:
            tables.create_temporary_view(FEED_BY_ROUND, _timed(tables, feed, "round_ms"))
        batches, shapes = [], {}
        for query in queries.chosen:
            plan = QueryPlan(tables, query, queries.further_columns, is_resumed=query.name in queries.resumed)
            with noted(self.mistakes):
                if (view := query.view) is not None:
                    reader = demand.global_views[query.name]
                    block = plan.local_block(view, reader)
                    with plan.blame(view.select):
                        batches.append(to_stream(tables, block, self._uid(query, "local"), [feed], label=label(query)))
                    columns = tuple(plan.view_columns)
                    shapes[reader] = ViewShape(query.name, columns, view.limit_ms, view.reads_temp, view.in_total)
                self.plans.append(plan)
        if batches:
            runs = _keyed(_union(batches), HoldMatches(site_name, shapes), RUN_TYPE, site_name, "matches")
            self.state = runs.get_side_output(handed_over_tag())
            tables.create_temporary_view(RUNS, _timed(tables, runs, "rowtime_ms"))
            self.sources.append(runs)
        if any(plan.windows_by_own_time for plan in self.plans):
            unshifted, delay_s = f"{FEED_BY_TIME}_ahead", settings.delay_s
            tables.create_temporary_view(unshifted, _timed(tables, feed, f"rowtime_ms - {delay_s * 1000}"))
            held_back = tables.sql_query(view_sql("own_time", feed=unshifted, delay=interval(delay_s)))
            tables.create_temporary_view(FEED_BY_TIME, held_back)

    def readers(self, query: Query) -> tuple[int | None, int | None]:
        """The places among the readers of `status` of the query's global view, and of its other statements."""
        return self._view_readers.get(query.name), self._status_readers.get(query.name)

    def alerts(self, plan: QueryPlan) -> DataStream:
        """JSON objects with `site`, `query` and `row`."""
        query, uid = plan.query, self._uid(plan.query, "global")
        result = plan.alerts(self._site_name, *self.readers(query))
        with plan.blame(query.statements[-1]):
            if not plan.must_settle:
                return to_stream(self.tables, result, uid, self.sources, label=label(query))
            changelog = to_changelog(self.tables, result, uid, self.sources, label=label(query))
        settled = changelog.key_by(lambda row: row[0], Types.STRING()).process(Settle(), Types.STRING())
        return settled.name(f"{label(query)} settle").uid(f"{uid}/settle")

    def _uid(self, query: Query, block: str) -> str:
        return f"{query_uid(self._site_name, query.name, query.fingerprint)}/{block}"


def attach(
    env: StreamExecutionEnvironment, rounds: DataStream, site_name: str, queries: Queries, settings: Settings
) -> QueryStreams:
    """Run the queries on a site's rounds. Raises one `InputError` for all the queries that Flink refuses."""
    graph = QueryGraph(env, rounds, site_name, queries, settings)
    alerts, mistakes = [], list(graph.mistakes)
    for plan in graph.plans:
        with noted(mistakes):
            alerts.append(graph.alerts(plan))
    raise_all(mistakes)
    return QueryStreams(_union(alerts), graph.state, {plan.query.name: plan.schema for plan in graph.plans})


def label(query: Query) -> str:
    """What the names of a user's query's tasks start with. Shipped queries have none, and share the feed's task."""
    return "" if query.is_shipped else f"[query {query.name!a}]"


def check(queries: Queries) -> None:
    """Plan the user's queries on a job that never runs, to find their mistakes before any data is read."""
    if queries.users_own:
        attach(*dry_run(), "site", replace(queries, chosen=queries.users_own), Settings())


def dry_run() -> tuple[StreamExecutionEnvironment, DataStream]:
    """An environment and rounds to plan on."""
    env = StreamExecutionEnvironment.get_execution_environment()
    return env, env.from_collection([""], Types.STRING()).map(str.encode, FRAME_TYPE)


def alert_table(rows: Iterable[Mapping[str, Any]], schema: pa.Schema) -> pa.Table:
    """The `row` objects of one query's alerts as a table."""
    rows = list(rows)
    return pa.table([_column([row.get(field.name) for row in rows], field.type) for field in schema], schema=schema)


def _column(cells: list[Any], arrow_type: pa.DataType) -> pa.Array:
    if arrow_type == TIME:
        return pa.array(cells, pa.string()).cast(TIME)
    if arrow_type in (pa.float64(), pa.list_(pa.float64())):
        cells = [_floats(cell) for cell in cells]
    return pa.array(cells, arrow_type)


def _floats(cell: Any) -> Any:
    """JSON has NaN and the infinities as text."""
    if isinstance(cell, list):
        return [_floats(item) for item in cell]
    return None if cell is None else float(cell)


def _demand(queries: Queries) -> tuple[Demand, dict[str, int]]:
    """What the queries read, and the place among the readers of each that reads `status` outside a global view."""
    interests: list[Interest] = []
    global_views, status_readers = {}, {}
    for query in queries.chosen:
        if query.view is not None:
            global_views[query.name] = len(interests)
            interests.append(of_view(query.view))
        if "status" in query.words:
            status_readers[query.name] = len(interests)
            interests.append(of_statements(query.statements))
    views = {view for view in PLAIN_VIEWS if any(view in query.words for query in queries.chosen)}
    type_names = next((query.type_names for query in queries.chosen), TypeNames())
    reading_temp = [query.name for query in queries.chosen if query.view and query.view.reads_temp]
    further, silences = queries.further_columns, silences_for(queries.chosen)
    return Demand(views, interests, global_views, further, type_names, reading_temp, silences), status_readers


def _keyed(stream: DataStream, function: Any, row_type: Any, site_name: str, name: str) -> DataStream:
    uid = f"{site_name}/views/{name}"
    return stream.key_by(lambda _: site_name, Types.STRING()).process(function, row_type).name(uid).uid(uid)


def _union(streams: list[DataStream]) -> DataStream:
    return streams[0].union(*streams[1:]) if len(streams) > 1 else streams[0]


def time_columns(rowtime_ms: str) -> dict[str, str]:
    """The SQL for the two timestamps of a row from Python, which has them as numbers."""
    sources = {"time": "time_ms", "rowtime": rowtime_ms}
    return {name: f"CAST(TO_TIMESTAMP_LTZ({source}, 3) AS TIMESTAMP(3))" for name, source in sources.items()}


def _timed(tables: StreamTableEnvironment, stream: DataStream, column: str) -> Table:
    """A table whose `rowtime` is `column`. It keeps the stream's watermarks: new ones would stall at idle subtasks."""
    schema = Schema.new_builder()
    for name, expression in time_columns(column).items():
        schema.column_by_expression(name, expression)
    return tables.from_data_stream(stream, schema.watermark("rowtime", "SOURCE_WATERMARK()").build())

"""The query side of a site's job.

rounds -> views -+-> local block -> batches -> open matches -> global block -+-> alerts
                 |                                  '-> handoffs             |
                 '-> SELECT over events, passes and the other views --------'
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import pyarrow as pa
from pyflink.common import Types
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.table import Schema, StreamTableEnvironment, Table

from ...inference.settings import Settings
from ...inference.tables import TIME
from ...sql.interest import Interest, mentioned, of_condition
from ...sql.query import Query
from ...sql.selection import Queries
from ...udfs.keyed.workarounds import FRAME_TYPE
from ...udfs.queries.feed import Demand
from ...udfs.queries.feed_function import FEED_TYPE, FeedViews
from ...udfs.queries.match_function import RUN_TYPE, HoldMatches, ViewShape, handed_over_tag
from ..flink.table_bridge import table_environment, to_stream
from ..savepoints.query_compatibility import query_uid
from .query_plan import FEED, FEED_BY_ROUND, PLAIN_VIEWS, RUNS, QueryPlan


@dataclass(frozen=True)
class QueryStreams:
    """What a site's queries give."""

    alerts: DataStream
    """JSON objects with `site`, `query` and `row`."""
    state: DataStream | None
    """Frames with the open matches of departing objects, if any query has a global view."""
    schemas: dict[str, pa.Schema]


def attach(
    env: StreamExecutionEnvironment, rounds: DataStream, site_name: str, queries: Queries, settings: Settings
) -> QueryStreams:
    """Run the queries on a site's rounds. Raises `InputError` for a query that Flink refuses."""
    tables = table_environment(env)
    demand, status_readers = _demand(queries)
    function = FeedViews(site_name, settings, demand, queries.routes)
    feed = _keyed(rounds, function, FEED_TYPE, site_name, "feed")
    tables.create_temporary_view(FEED, _timed(tables, feed, "rowtime_ms"))
    plans = [QueryPlan(tables, query, index, queries.further_columns) for index, query in enumerate(queries.chosen)]

    batches, shapes, sources, state = [], {}, [feed], None
    if demand.global_views:
        tables.create_temporary_view(FEED_BY_ROUND, _timed(tables, feed, "round_ms"))
    for plan in plans:
        if (view := plan.query.view) is not None:
            reader = demand.global_views[plan.query.name]
            block = plan.local_block(view, reader)
            with plan.blame(view.select):
                batches.append(to_stream(tables, block, _uid(site_name, plan.query, "local"), sources))
            shapes[reader] = ViewShape(plan.query.name, tuple(plan.view_columns), view.limit_ms)
    if batches:
        runs = _keyed(_union(batches), HoldMatches(site_name, shapes), RUN_TYPE, site_name, "matches")
        state = runs.get_side_output(handed_over_tag())
        tables.create_temporary_view(RUNS, _timed(tables, runs, "rowtime_ms"))
        sources.append(runs)

    alerts = []
    for plan in plans:
        name = plan.query.name
        result = plan.alerts(site_name, demand.global_views.get(name), status_readers.get(name))
        with plan.blame(plan.query.statements[-1]):
            alerts.append(to_stream(tables, result, _uid(site_name, plan.query, "global"), sources))
    return QueryStreams(_union(alerts), state, {plan.query.name: plan.schema for plan in plans})


def check(queries: Queries) -> None:
    """Plan the user's queries on a job that never runs, to find their mistakes before any data is read."""
    if queries.users_own:
        env = StreamExecutionEnvironment.get_execution_environment()
        nothing = env.from_collection([""], Types.STRING()).map(str.encode, FRAME_TYPE)
        attach(env, nothing, "site", replace(queries, chosen=queries.users_own), Settings())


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
            named = mentioned(query.view.select)
            interests.append(replace(of_condition(query.view.condition), beside=named.beside, limits_c=named.limits_c))
        if "status" in query.words:
            status_readers[query.name] = len(interests)
            interests.append(mentioned(list(chain(*query.statements))))
    views = {view for view in PLAIN_VIEWS if any(view in query.words for query in queries.chosen)}
    return Demand(views, interests, global_views, queries.further_columns), status_readers


def _uid(site_name: str, query: Query, block: str) -> str:
    return f"{query_uid(site_name, query.name, query.fingerprint)}/{block}"


def _keyed(stream: DataStream, function: Any, row_type: Any, site_name: str, name: str) -> DataStream:
    uid = f"{site_name}/views/{name}"
    return stream.key_by(lambda _: site_name, Types.STRING()).process(function, row_type).name(uid).uid(uid)


def _union(streams: list[DataStream]) -> DataStream:
    return streams[0].union(*streams[1:]) if len(streams) > 1 else streams[0]


def _timed(tables: StreamTableEnvironment, stream: DataStream, column: str) -> Table:
    """A table whose `rowtime` is `column`. It keeps the stream's watermarks: new ones would stall at idle subtasks."""
    schema = Schema.new_builder()
    for name, source in (("time", "time_ms"), ("rowtime", column)):
        schema.column_by_expression(name, f"CAST(TO_TIMESTAMP_LTZ({source}, 3) AS TIMESTAMP(3))")
    return tables.from_data_stream(stream, schema.watermark("rowtime", "SOURCE_WATERMARK()").build())

"""The query side of a site's job.

rounds -> views -+-> local block -> batches -> open matches -> global block -+-> alerts
                 |                                  '-> handoffs             |
                 '-> SELECT over events, changes, sensors, catalog, status --'
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import pyarrow as pa
from pyflink.common import Types
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.table import Schema, StreamTableEnvironment, Table

from ..inference.settings import Settings
from ..inference.tables import TIME
from ..sql.interest import Interest, mentioned, of_condition
from ..sql.query import Query
from ..sql.selection import Queries
from ..udfs.matches import RUN_TYPE, HoldMatches, ViewShape, handed_over_tag
from ..udfs.monitoring.feed import Demand
from ..udfs.views import FEED_TYPE, FeedViews
from ..udfs.workarounds import FRAME_TYPE
from .query_plan import FEED, FEED_BY_ROUND, PLAIN_VIEWS, RUNS, QueryPlan
from .query_restore import query_uid

_TABLE_OPTIONS = {
    "table.local-time-zone": "UTC",
    # Else the operators, and with them the state in a savepoint, would depend on the planner's guess of cost.
    "table.optimizer.agg-phase-strategy": "ONE_PHASE",
}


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
    tables = StreamTableEnvironment.create(env)
    for option, value in _TABLE_OPTIONS.items():
        tables.get_config().set(option, value)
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
                batches.append(_texts(tables, block, _uid(site_name, plan.query, "local"), sources))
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
            alerts.append(_texts(tables, result, _uid(site_name, plan.query, "global"), sources))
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
            shown = mentioned(query.view.columns).beside
            interest = of_condition(query.view.condition)
            interests.append(replace(interest, beside=interest.beside | shown))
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


def _texts(tables: StreamTableEnvironment, table: Table, uid: str, sources: list[DataStream]) -> DataStream:
    """A table of one text column as a stream, with a uid on each of its operators.

    The planner's own uids depend on the whole job, so an added query would cost all the others their state.
    """
    jvm = get_gateway().jvm
    stream = tables._j_tenv.toDataStream(table._j_table, jvm.org.apache.flink.table.api.DataTypes.STRING())
    stream.getTransformation().setOutputType(Types.STRING().get_java_type_info())
    seen = {source._j_data_stream.getTransformation().getId() for source in sources}
    counts: Counter[str] = Counter()
    pending = [stream.getTransformation()]
    while pending:
        step = pending.pop()
        if step.getId() not in seen:
            seen.add(step.getId())
            pending.extend(step.getInputs())
            if step.getClass().getSimpleName() not in ("PartitionTransformation", "UnionTransformation"):
                operator = "".join(filter(str.isalpha, step.getName().partition("[")[0].partition("(")[0]))
                counts[operator] += 1
                step.setUid(f"{uid}/{operator}{counts[operator]}")
    return DataStream(stream)

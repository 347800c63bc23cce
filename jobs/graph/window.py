"""The graph of `--history window`, in which a pandas UDF infers over a SQL window and no belief is kept.

frames -> one frame per round -> HOP window, infer_frames -> what is new since the last round -> rounds
"""

from functools import partial

from pyflink.common import Types
from pyflink.datastream import DataStream, KeyedProcessFunction, StreamExecutionEnvironment
from pyflink.table import DataTypes, Schema
from pyflink.table.udf import udaf

from ...inference.settings import Settings
from ...inference.site import Site
from ...udfs.keyed.workarounds import FRAME_TYPE, spread_key
from ...udfs.tracking.window import CollectRounds, infer_frames, window_length_s
from ...udfs.tracking.window_news import ReportNews
from ..flink.table_bridge import interval, table_environment, to_stream, view_sql


def infer_over_window(
    env: StreamExecutionEnvironment,
    frames: DataStream,
    site: Site,
    settings: Settings,
    heartbeat_s: int | None,
    tells_stock: bool,
) -> DataStream:
    """The same rounds as the main graph gives. A window holds the whole site, so `groups` has no effect."""
    rounds = _keyed(frames, CollectRounds(site.name, settings), site.name, "rounds")
    tables = table_environment(env)
    schema = Schema.new_builder().column_by_metadata("rowtime", "TIMESTAMP_LTZ(3)")
    tables.create_temporary_view("rounds", rounds, schema.watermark("rowtime", "SOURCE_WATERMARK()").build())
    infer = partial(infer_frames, site=site, settings=settings)
    function = udaf(lambda column: infer(column), result_type=DataTypes.BYTES(), func_type="pandas")
    tables.create_temporary_system_function("infer_frames", function)
    query = view_sql("window", round=interval(settings.round_s), window=interval(window_length_s(settings)))
    windows = to_stream(tables, tables.sql_query(query), f"{site.name}/window/infer", [rounds], frames=True)
    return _keyed(windows, ReportNews(site, settings, heartbeat_s, tells_stock), site.name, "news")


def _keyed(frames: DataStream, function: KeyedProcessFunction, site_name: str, name: str) -> DataStream:
    key, uid = spread_key(site_name, 0), f"{site_name}/window/{name}"
    return frames.key_by(lambda _: key, Types.STRING()).process(function, FRAME_TYPE).name(uid).uid(uid)

"""The job graph of one site. A job that serves several sites builds it once for each.

    frames -> [tag shards -> router] -> RFINFER per container group -> [merge] -> rounds -> queries

The steps in brackets exist only with more than one group. `--history window` has a graph of its own up to the rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa
from pyflink.common import Types
from pyflink.datastream import DataStream, StreamExecutionEnvironment

from ...connectors.frames import peek
from ...inference.settings import Settings
from ...inference.site import Site
from ...sql.selection import Queries
from ...udfs.keyed.round_function import RoundFunction
from ...udfs.keyed.workarounds import FRAME_TYPE, spread_key
from ...udfs.tracking.routing import MergeGroups, RouteToGroups, to_shards
from ...udfs.tracking.track_group import TRACKER_UID, TrackGroup
from .queries import attach
from .window import infer_over_window


@dataclass(frozen=True)
class Plan:
    """What to run for a site."""

    site: Site
    settings: Settings
    queries: Queries = field(default_factory=Queries)
    tells_stock: bool = False
    """Whether each round's frame also has the rows of the stock that changed in it."""
    may_be_saved: bool = True
    """Whether a savepoint can be taken. Otherwise the state that only `rfinfer migrate` reads is not kept."""
    repeats_present: bool = True
    """Whether a list of what is present is sent again if it has not changed. The queries do not need that."""


@dataclass(frozen=True)
class Outputs:
    """What a site's graph gives to its sink."""

    rounds: DataStream
    """A frame for each round that found or passed on anything."""
    query_state: DataStream | None = None
    """Frames with the open matches of departing objects."""
    alerts: DataStream | None = None
    """JSON objects with `site`, `query` and `row`."""
    schemas: dict[str, pa.Schema] = field(default_factory=dict)
    """The columns of each query's `row`."""


def build(env: StreamExecutionEnvironment, plan: Plan, frames: DataStream, sink: Callable[[Outputs], None]) -> None:
    """Infer from `frames`, whose watermarks close the rounds, and run the queries on the result."""
    if plan.settings.history == "window":
        rounds = infer_over_window(env, frames, plan.site, plan.settings, plan.queries.heartbeat_s, plan.tells_stock)
    else:
        rounds = _infer(plan, frames)
    if not plan.queries:
        sink(Outputs(rounds))
        return
    streams = attach(env, rounds, plan.site.name, plan.queries, plan.settings)
    sink(Outputs(rounds, streams.state, streams.alerts, streams.schemas))


def _infer(plan: Plan, frames: DataStream) -> DataStream:
    site, settings = plan.site, plan.settings
    heartbeat_s = plan.queries.heartbeat_s
    # A list of what is present must have that of every group.
    is_watched = plan.tells_stock or plan.queries.reads_status or (heartbeat_s is not None and settings.groups > 1)
    track = TrackGroup(
        site,
        settings,
        heartbeat_s,
        tells_stock=plan.tells_stock,
        may_sleep=not is_watched,
        keeps_departures=plan.may_be_saved,
        repeats_present=plan.repeats_present,
    )
    if settings.groups == 1:
        return _keyed(frames, track, site.name, TRACKER_UID, parts=1)
    shards = frames.flat_map(partial(to_shards, shards=settings.groups), FRAME_TYPE).name("shard")
    # Staying with the source saves a trip through the network for the undivided frames.
    shards.set_parallelism(frames._j_data_stream.getParallelism())
    routed = _keyed(shards, RouteToGroups(site, settings), site.name, "router", parts=settings.groups)
    by_group = _keyed(routed, track, site.name, TRACKER_UID, parts=settings.groups)
    return _keyed(by_group, MergeGroups(site, settings), site.name, "merge", parts=1)


def _keyed(frames: DataStream, function: RoundFunction, site_name: str, name: str, parts: int) -> DataStream:
    keyed = frames.key_by(lambda data: spread_key(site_name, peek(data).part % parts), Types.STRING())
    return keyed.process(function, FRAME_TYPE).name(f"{site_name}/{name}").uid(f"{site_name}/{name}")

"""Inference over a table in memory, with no Flink."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .data.reads import LAST_EPOCH
from .kinds import KINDS
from .method import combine, replay
from .settings import Settings
from .site import Site
from .tables import PASSES, POSITIONS, READS, TIME
from .tracker import Tracker


@dataclass(frozen=True)
class Inference:
    events: pa.Table
    """`time, tag_id, kind, location, container, confidence, zone`, as in events.csv."""
    changes: pa.Table
    """`time, tag_id, old_container, new_container, detected`, as in changes.csv."""
    site: Site
    """The site with the read rates, overlaps and periods that were learned."""
    passes: pa.Table = field(default_factory=PASSES.empty_table)
    """`time, tag_id, location, direction, container, confidence, read`, as in passes.csv."""


def infer(
    reads: Any, *, tags: Any = None, site: Site | None = None, settings: Settings | None = None, positions: Any = None
) -> Inference:
    """Infer locations and containers. Each table is an Arrow table, a pandas DataFrame or a dict of columns.

    `reads` has `time`, `tag_id`, `reader_id` and optionally `rssi`, in any order. `tags` has `tag_id` and `kind`.
    `positions` has `time`, `reader_id` and `location`. Times are timestamps, taken as UTC if they have no zone.
    """
    settings = settings or Settings()
    if settings.groups > 1:
        raise InputError("groups spread the Flink job over cores; infer() takes groups=1")
    given = pa.table(reads)
    columns = _columns(given, "reads", ["time", "tag_id", "reader_id"])
    rssi = given["rssi"].cast(pa.float32()) if "rssi" in given.column_names else pa.nulls(len(given), pa.float32())
    encoded = [columns[name].combine_chunks().dictionary_encode() for name in ("tag_id", "reader_id")]
    table = pa.table([columns["time"], *encoded, rssi], schema=READS)
    if positions is not None:
        positions = pa.table(_columns(pa.table(positions), "positions", POSITIONS.names))
    tracker = Tracker(site or Site(), settings, None if tags is None else _catalog(pa.table(tags)))
    output = combine(replay(tracker, table, settings.round_s, positions=positions))
    order = [("time", "ascending"), ("tag_id", "ascending")]
    return Inference(output.events, output.changes.sort_by(order), tracker.learned_site(), output.passes.sort_by(order))


def _catalog(tags: pa.Table) -> pa.Table:
    columns = _columns(tags, "tags", ["tag_id", "kind"])
    if unknown := set(pc.unique(columns["kind"]).to_pylist()) - set(KINDS):
        raise InputError(f"tags: kind {min(unknown)!r} is not one of {', '.join(KINDS)}")
    return pa.table(columns)


def _columns(table: pa.Table, what: str, names: list[str]) -> dict[str, pa.ChunkedArray]:
    """These columns, complete, with `time` in milliseconds and the others as text."""
    for name in names:
        if name not in table.column_names:
            raise InputError(f"{what}: there is no column {name!r} among {', '.join(table.column_names)}")
        if table[name].null_count:
            raise InputError(f"{what}: {name} is missing in row {pc.index(table[name].is_null(), True)}")
    return {name: _times(table[name], what) if name == "time" else table[name].cast(pa.string()) for name in names}


def _times(column: pa.ChunkedArray, what: str) -> pa.ChunkedArray:
    if len(column) and not pa.types.is_timestamp(column.type):
        raise InputError(f"{what}: time must be a timestamp, not {column.type}; pandas.to_datetime converts it")
    times = column.cast(TIME, safe=False)
    bounds = pc.min_max(times.cast(pa.int64())).as_py()
    if len(times) and not 0 <= bounds["min"] <= bounds["max"] < LAST_EPOCH * 1000:
        raise InputError(f"{what}: a time is before 1970 or after 2241")
    return times

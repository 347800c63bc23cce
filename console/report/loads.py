"""Passes grouped into loads: an outermost container, with all that went through a door in it."""

import pandas as pd
import pyarrow as pa

from ...inference.tables import TIME

LOADS = pa.schema(
    {
        "time": TIME,
        "location": pa.string(),
        "direction": pa.string(),
        "load": pa.string(),
        "objects": pa.int64(),
        "read": pa.int64(),
    }
)
# Passes of one load that are further apart than this are separate trips.
_TOGETHER = pd.Timedelta(seconds=10)
_TRIP = ["location", "direction", "load"]


def loads_of(passes: pa.Table) -> pa.Table:
    """A row for each trip of a load, in time order. A loose object is a load of its own."""
    if not len(passes):
        return LOADS.empty_table()
    rows = passes.sort_by("time").to_pandas()
    packed = rows.loc[rows["container"] != "", ["time", "location", "tag_id", "container"]]
    packed = packed.rename(columns={"tag_id": "container", "container": "outer"})
    rows = pd.merge_asof(
        rows, packed, on="time", by=["location", "container"], tolerance=_TOGETHER, direction="nearest"
    )
    rows["load"] = rows["outer"].where(rows["outer"].notna(), rows["container"])
    rows["load"] = rows["load"].where(rows["load"] != "", rows["tag_id"])
    rows["is_new"] = rows.groupby(_TRIP, sort=False)["time"].diff() > _TOGETHER
    rows["trip"] = rows.groupby(_TRIP, sort=False)["is_new"].cumsum()
    trips = rows.groupby([*_TRIP, "trip"], sort=False)
    loads = trips.agg(time=("time", "first"), objects=("read", "size"), read=("read", "sum")).reset_index()
    return pa.Table.from_pandas(loads, LOADS, preserve_index=False)

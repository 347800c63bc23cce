"""The catalog as keyed state, which updates change row by row."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyflink.datastream.state import MapState

from ...connectors.frames import Frame, decode, encode
from ...inference.native.grouping import grouped

CATALOG_ENTRY = "catalog"


def stored_catalog(state: MapState) -> pa.Table | None:
    """The catalog as it stands, if there is one."""
    stored = state.get(CATALOG_ENTRY)
    return None if stored is None else decode(stored).table("catalog")


def update_catalog(state: MapState, updates: pa.Table) -> pa.Table:
    """Store the last row of each tag, and return those that are new or differ from what was stored."""
    rows = pa.table({"tag_id": updates["tag_id"], "row": np.arange(len(updates))})
    last = grouped(rows, ["tag_id"], [("row", "max")])["row_max"]
    updates = updates.take(last.sort())
    catalog = stored_catalog(state)
    if catalog is None:
        catalog = updates
    else:
        both = pa.concat_tables([catalog, updates], promote_options="default")
        catalog, updates = both.slice(0, len(catalog)), both.slice(len(catalog))
        before = catalog.take(pc.index_in(updates["tag_id"], value_set=catalog["tag_id"]))
        differs = pc.is_null(before["tag_id"])
        for old, new in zip(before.columns, updates.columns, strict=True):
            differs = pc.or_(differs, pc.coalesce(pc.not_equal(old, new), pc.xor(old.is_null(), new.is_null())))
        updates = updates.filter(differs)
        kept = catalog.filter(pc.invert(pc.is_in(catalog["tag_id"], value_set=updates["tag_id"])))
        catalog = pa.concat_tables([kept, updates]).combine_chunks()
    if len(updates):
        state.put(CATALOG_ENTRY, encode(Frame("", 0, {"catalog": catalog})))
    return updates

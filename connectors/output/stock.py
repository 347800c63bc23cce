"""stock.csv: every object that a site knows, as it stands at the end of a run."""

import pyarrow as pa
import pyarrow.compute as pc

from ...inference.native.grouping import last_rows
from ...inference.tables import STOCK

STOCK_FILE = pa.schema(
    [
        *(STOCK.field(name) for name in ("tag_id", "kind")),
        ("type", pa.string()),
        *(STOCK.field(name) for name in ("zone", "location", "container", "confidence", "last_read", "last_location")),
    ]
)


def stock_rows(stock: pa.Table, catalog: pa.Table, elsewhere: pa.Table) -> pa.Table:
    """Each object's latest row of `STOCK`. One that another site has read since it was last read here has left."""
    rows = last_rows(stock.sort_by("time"), "tag_id")
    seen = _look_up(rows, last_rows(elsewhere.sort_by("time"), "tag_id"), "time")
    has_left = pc.greater(seen, rows["last_read"]).fill_null(False)
    columns = {name: rows[name] for name in STOCK.names} | {"type": _look_up(rows, catalog, "type").fill_null("")}
    columns |= {name: pc.if_else(has_left, "", rows[name]) for name in ("zone", "location")}
    return pa.table([columns[name] for name in STOCK_FILE.names], schema=STOCK_FILE)


def _look_up(rows: pa.Table, table: pa.Table, column: str) -> pa.ChunkedArray:
    return table[column].take(pc.index_in(rows["tag_id"], value_set=table["tag_id"].combine_chunks()))

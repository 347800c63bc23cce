"""`--history window`: what goes into the window, and the pandas aggregate over it."""

from collections.abc import Iterator
from dataclasses import fields

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyflink.datastream import RuntimeContext

from ...connectors.frames import Frame, decode, encode, end_of_input
from ...inference.handoff import KEEP_S
from ...inference.native.grouping import last_rows
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import READS, RoundInput, RoundOutput
from ..keyed.catalog_state import stored_catalog, update_catalog
from ..keyed.round_function import Round, RoundFunction
from ..keyed.workarounds import byte_map

WINDOW_STATE = "window"
"""Before the window: the catalog, each mobile reader's last position, and arrivals for `KEEP_S` or until they are read.
After it: what has been told of each tag until it departs, the last passes, the stock, and the sensors."""

_WAITING = "waiting"
# Tables that inference takes have this prefix, since the queries get some of the same names in other rounds.
_INPUT = "input "


def window_length_s(settings: Settings) -> int:
    """Whole rounds, which a HOP window needs."""
    return -(-settings.span_s // settings.round_s) * settings.round_s


class CollectRounds(RoundFunction):
    """Emits a frame per round with all that the window must know of the tags that were read in it."""

    def __init__(self, site_name: str, settings: Settings) -> None:
        super().__init__(settings.round_s)
        self._site_name, self._length_s = site_name, window_length_s(settings)
        self._watched_s = self._length_s + settings.retention_s + settings.round_s

    def open(self, runtime_context: RuntimeContext) -> None:
        super().open(runtime_context)
        self._state = byte_map(runtime_context, WINDOW_STATE)

    def next_round_s(self, key: str, until_s: int) -> int | None:
        return until_s + self.round_s if self._may_have_stock else None

    def close_round(self, closed: Round) -> Iterator[Frame]:
        tables, until_s = dict(closed.tables), closed.until_s
        if "end" in tables:
            until_s = max(pc.max(tables["end"]["time"]).value // 1000, until_s - self.round_s) + 1
        if "end" in tables or closed.drained:
            tables |= end_of_input(self._site_name, until_s * 1000 - 1).tables
        if "catalog" in tables:
            update_catalog(self._state, tables["catalog"])
        # Its time is that of the last round with reads.
        waiting = decode(self._state.get(_WAITING) or encode(Frame("", 0)))
        given = Frame("", 0, closed.tables)
        arrivals, positions = (
            pa.concat_tables([waiting.table(name), given.table(name)]) for name in ("arrivals", "positions")
        )
        reads = given.table("reads")
        is_late = pc.less(_ms(reads), (closed.until_s - self._length_s) * 1000)
        tables |= {"late": reads.filter(is_late), "round": pa.table({"reads": [len(reads)]})}

        read = pa.chunked_array(
            [chunk.dictionary.take(chunk.indices.unique()) for chunk in reads["tag_id"].chunks], pa.string()
        )
        has_come = pc.is_in(arrivals["tag_id"], value_set=read)
        inputs = {"reads": reads, "arrivals": arrivals.filter(has_come), "positions": positions}
        if (catalog := stored_catalog(self._state)) is not None:
            inputs["catalog"] = catalog.select(["tag_id", "kind", "type"]).filter(
                pc.is_in(catalog["tag_id"], value_set=read)
            )
        is_fresh = pc.greater(_ms(arrivals), (until_s - KEEP_S) * 1000)
        kept = {"arrivals": arrivals.filter(pc.and_not(is_fresh, has_come)), "positions": _last(positions, "reader_id")}
        last_read_ms = until_s * 1000 if len(reads) else waiting.time_ms
        self._state.put(_WAITING, encode(Frame("", last_read_ms, kept)))
        self._may_have_stock = "end" not in tables and until_s * 1000 - last_read_ms < self._watched_s * 1000

        passed_on = {name: table for name, table in tables.items() if name not in ("reads", "positions")}
        yield Frame(
            self._site_name, until_s * 1000, passed_on | {_INPUT + name: table for name, table in inputs.items()}
        )


def infer_frames(column: pd.Series, site: Site, settings: Settings) -> bytes:
    """The newest frame of a window, with what the E and M kernels make of all of them in place of their input."""
    # Only the worker that infers pays for loading the kernels.
    from ...inference.tracker import Tracker

    frames = sorted((decode(bytes(data)) for data in column), key=lambda frame: frame.time_ms)
    inputs = {}
    for name in ("reads", "arrivals", "positions", "catalog"):
        if found := [frame.tables[_INPUT + name] for frame in frames if _INPUT + name in frame.tables]:
            inputs[name] = pa.concat_tables(found)
    catalog = _last(inputs.pop("catalog"), "tag_id") if "catalog" in inputs else None
    newest, tracker = frames[-1], Tracker(site, settings, catalog)
    output = tracker.step(newest.time_ms // 1000, RoundInput(**inputs), final=True)
    tables = {name: table for name, table in newest.tables.items() if not name.startswith(_INPUT)}
    tables |= {table.name: getattr(output, table.name) for table in fields(RoundOutput) if table.name != "late"}
    counts = pc.value_counts(newest.tables.get(_INPUT + "reads", READS.empty_table())["tag_id"].cast(pa.string()))
    tables["read_counts"] = pa.Table.from_struct_array(counts)
    if "end" in tables or "learn" in tables:
        learned = tracker.learned_site().model_dump_json()
        tables["learned"] = pa.table({"site": [learned], "reads": [len(inputs.get("reads", ()))]})
    return encode(Frame(newest.site, newest.time_ms, tables))


def _ms(table: pa.Table) -> pa.ChunkedArray:
    return table["time"].cast(pa.int64())


def _last(table: pa.Table, key: str) -> pa.Table:
    """The last row for each value of `key`."""
    return last_rows(table.sort_by("time") if "time" in table.column_names else table, key)

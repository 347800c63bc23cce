"""The keyed function that feeds the query views of a site from its rounds."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, get_args, get_origin

import pyarrow as pa
from pyflink.common import Row, TypeInformation, Types
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from ...connectors.frames import decode
from ...inference.method import round_end_s
from ...inference.settings import Settings
from ..keyed.catalog_state import stored_catalog, update_catalog
from ..keyed.turns import in_turns
from ..keyed.workarounds import byte_map
from .feed import Demand, Feed
from .rows import FeedRow
from .sensors_and_routes import Routes

FEED_STATE = "feed"
"""The catalog, which lives as long as the site, and `Feed.save`."""

_FEED_ENTRY = "feed"
_ADDED_NUMBERS = ("place", "round_ms", "rowtime_ms")
_COLUMNS = {name: hint for name, hint in FeedRow.__annotations__.items() if name != "later"}
_ARRAYS = [place for place, hint in enumerate(_COLUMNS.values()) if hint == tuple[str, ...]]
_FURTHER = FeedRow._fields.index("further")
_FLINK_TYPES = {str: Types.STRING, int: Types.LONG, float: Types.DOUBLE, bool: Types.BOOLEAN}


def row_type(columns: Mapping[str, Any]) -> TypeInformation:
    """Flink's type of rows whose columns have these annotations. Any may be None, and a tuple holds texts."""
    types = [
        Types.OBJECT_ARRAY(Types.STRING()) if get_origin(hint) is tuple else _FLINK_TYPES[(*get_args(hint), hint)[0]]()
        for hint in columns.values()
    ]
    return Types.ROW_NAMED(list(columns), types)


FEED_TYPE = row_type(_COLUMNS | {"signal": str, "site": str} | dict.fromkeys(_ADDED_NUMBERS, int))
"""A `FeedRow`, then its site, its place in its round, and two times that no watermark has passed yet."""


class FeedViews(KeyedProcessFunction):
    """Takes one frame per round, in order, all under one key."""

    def __init__(self, site_name: str, settings: Settings, demand: Demand, routes: pa.Table | None) -> None:
        self._site_name, self._settings, self._demand, self._routes = site_name, settings, demand, routes

    def open(self, runtime_context: RuntimeContext) -> None:
        self._state = byte_map(runtime_context, FEED_STATE)
        self._feed: Feed | None = None

    def process_element(self, data: bytes, ctx: KeyedProcessFunction.Context) -> Iterator[Row]:
        return in_turns(self._rows(data))

    def _rows(self, data: bytes) -> Iterator[Row]:
        frame, settings = decode(data, only=self._demand.tables), self._settings
        if self._feed is None:
            routes, saved = Routes(self._routes, self._site_name), self._state.get(_FEED_ENTRY) or b""
            self._feed = Feed(self._demand, routes, stored_catalog(self._state), saved)
        tables = dict(frame.tables)
        if "catalog" in tables:
            tables["catalog"] = update_catalog(self._state, tables["catalog"])
        frontier_ms = frame.time_ms - (0 if "end" in tables else settings.lag_s * 1000)
        # The watermark that closes this round follows the frame, so this is the earliest time that is not late.
        round_ms = round_end_s(frame.time_ms - 1, settings.round_s) * 1000 - 1
        delay_ms = settings.delay_s * 1000
        for place, row in enumerate(self._feed.round(tables, frontier_ms)):
            signal = json.dumps([place, *row.signal]) if row.signal else ""
            rowtime_ms = max(row.time_ms + delay_ms, round_ms) if row.for_view != "catalog" else round_ms
            cells: list[Any] = list(row[:-2])
            for array in _ARRAYS:
                cells[array] = list(cells[array])  # Process mode takes no tuple for an array.
            cells[_FURTHER] += [None if value is None else str(value) for value in reversed(row.later)]
            yield Row(*cells, signal, self._site_name, place, round_ms, rowtime_ms)
        self._state.put(_FEED_ENTRY, self._feed.save())

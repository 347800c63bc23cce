"""With more than one container group: frames to tag shards, shards to groups, and the groups' rounds back into one."""

from collections.abc import Iterator

import pyarrow as pa
from pyflink.datastream import RuntimeContext

from ...connectors.frames import Frame, Header, decode, encode
from ...inference.groups import MEMBERS, route, split_by_shard
from ...inference.method import round_end_s
from ...inference.native.grouping import distinct_rows
from ...inference.settings import Settings
from ...inference.site import Site
from ..keyed.catalog_state import stored_catalog, update_catalog
from ..keyed.round_function import Round, RoundFunction
from ..keyed.workarounds import byte_map

ROUTER_STATE = "router"
"""`members`, in which a tag lives as `inference.groups` says, and the shard's part of the catalog."""

_MEMBERS = "members"
_BY_TAG = ("reads", "catalog")
_FOR_EVERY_GROUP = ("arrivals", "elsewhere", "positions", "catalog", "learn", "end")
_IN_TIME_ORDER = ("events", "present", "changes", "passes", "departures", "silences", "stock")


def to_shards(data: bytes, shards: int) -> Iterator[bytes]:
    """A frame divided by tag. The first shard also takes the tables that are not divided."""
    frame = decode(data)
    divided = {name: split_by_shard(table, shards) for name, table in frame.tables.items() if name in _BY_TAG}
    for shard in range(shards):
        tables = (frame.tables if shard == 0 else {}) | {name: parts[shard] for name, parts in divided.items()}
        if any(len(table) for table in tables.values()):
            yield encode(Frame(frame.site, frame.time_ms, tables, shard))


class RouteToGroups(RoundFunction):
    """Keyed by site and tag shard. It waits for the end of a round, since only then is a tag's first read known."""

    def __init__(self, site: Site, settings: Settings) -> None:
        super().__init__(settings.round_s)
        self._site, self._settings = site, settings

    def open(self, runtime_context: RuntimeContext) -> None:
        super().open(runtime_context)
        self._state = byte_map(runtime_context, ROUTER_STATE)

    def close_round(self, closed: Round) -> Iterator[Frame]:
        others = dict(closed.tables)
        reads = others.pop("reads", None)
        if "catalog" in others:
            update_catalog(self._state, others["catalog"])
        by_group = [
            {name: table for name, table in others.items() if group == 0 or name in _FOR_EVERY_GROUP}
            for group in range(self._settings.groups)
        ]
        if reads is not None:
            stored = self._state.get(_MEMBERS)
            members = MEMBERS.empty_table() if stored is None else decode(stored).tables[_MEMBERS]
            routed = route(members, reads, self._site, self._settings, stored_catalog(self._state))
            self._state.put(_MEMBERS, encode(Frame("", 0, {_MEMBERS: routed.members})))
            for tables, own, visitors in zip(by_group, routed.reads, routed.visitors, strict=True):
                tables.update(reads=own, visitors=visitors)
        for group, tables in enumerate(by_group):
            yield Frame(self._site.name, (closed.until_s - self.round_s) * 1000, tables, group)


class MergeGroups(RoundFunction):
    """Keyed by site. What it emits does not depend on the order in which the groups finished."""

    def __init__(self, site: Site, settings: Settings) -> None:
        super().__init__(settings.round_s)
        self._site_name = site.name

    def rounds_of(self, header: Header) -> tuple[int, int]:
        until_s = round_end_s(header.time_ms - 1, self.round_s)
        return until_s, until_s

    def close_round(self, closed: Round) -> Iterator[Frame]:
        tables = {name: _merged(name, table) for name, table in closed.tables.items()}
        until_s = tables["end"]["time"][0].value // 1000 + 1 if "end" in tables else closed.until_s
        yield Frame(self._site_name, until_s * 1000, tables)


def _merged(name: str, table: pa.Table) -> pa.Table:
    if name in _IN_TIME_ORDER:
        return _sorted(table, "time", "tag_id")
    if name == "evidence":
        return _sorted(table, "detected", "tag_id", "candidate", "time")
    if name == "notices":
        return _sorted(distinct_rows(table), *table.column_names)
    if name == "learned":
        return table.sort_by([("reads", "descending"), ("site", "ascending")]).slice(0, 1)
    return table.slice(0, 1) if name == "end" else table


def _sorted(table: pa.Table, *columns: str) -> pa.Table:
    return table.sort_by([(column, "ascending") for column in columns])

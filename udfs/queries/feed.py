"""Turns a site's rounds into the rows of the views, in the order of time.

Events stay `lag_s` behind their round, so sensor readings, handoffs and departures wait here until the events of
their time are known:

    reads    ---------------------------|  the round's end
    events   -------------------|          the frontier
    waiting                     |-------|
"""

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...connectors.output.rounds import STILL_PRESENT
from ...errors import RfinferError
from ...inference.tables import EVENTS, PASSES, SENSORS, SILENCES
from ...sql.interest import HEARTBEAT_S, Interest
from ...sql.type_names import TypeNames
from .held_objects import Entry
from .object_status import Stock
from .open_runs import MATCH_KEEP_S
from .rows import FeedRow, rows_of
from .sensors_and_routes import HOLD_MS, Routes, Thermometers

VERSION = 2

# What happens first within one instant.
_HANDOFF, _SENSOR, _EVENT, _HEARTBEAT, _DEPARTURE = range(5)
_ANNOUNCED = -1
_HEARTBEAT_MS = HEARTBEAT_S * 1000
_FOR_STATUS = ("events", "present", *STILL_PRESENT, "departures", "query_state", "announced", "arrivals")


@dataclass(frozen=True)
class Demand:
    """What the running queries read. Nothing else is made."""

    views: Collection[str]
    interests: Sequence[Interest]
    """The readers of `status`."""
    global_views: Mapping[str, int]
    """For each query that has a global view, that view's place among the readers."""
    further_columns: Sequence[str] = ()
    type_names: TypeNames = field(default_factory=TypeNames)
    reading_temp: Collection[str] = ()
    """The queries whose global view's condition reads the temperature."""
    silences: pc.Expression = field(default_factory=lambda: pc.scalar(True))
    """Which rows of `silences` are wanted."""

    @property
    def tables(self) -> set[str]:
        """Those of a round that the feed reads. At a large site the others have millions of rows."""
        return {"catalog", "sensors", "end", *self.views, *(_FOR_STATUS if self.interests else ())}


class Feed:
    """An object is held from its first event, or its departure elsewhere, until it has left the site."""

    def __init__(self, demand: Demand, routes: Routes, catalog: pa.Table | None = None, saved: bytes = b"") -> None:
        self._demand = demand
        self._global = sum(1 << reader for reader in demand.global_views.values())
        temp_readers = sum(1 << demand.global_views[query] for query in demand.reading_temp)
        self._stock = Stock(demand.interests, routes, len(demand.further_columns), temp_readers)
        for tag_id, entry in self._entries(catalog):
            self._stock.enter(tag_id, entry)
        state = json.loads(saved) if saved else {}
        if state.get("version", VERSION) > VERSION:
            raise RfinferError("the savepoint's queries were written by a newer release; upgrade rfinfer")
        self._frontier_ms: int | None = state.get("frontier_ms")
        self._waiting: list[Sequence[Any]] = state.get("waiting", [])
        self._stock.thermometers = Thermometers(state.get("sensors"))
        self._lacks_zones = bool(saved)
        self._stock.load(state.get("objects", {}))
        self._present: list[tuple[Any, ...]] | None = None
        """The rows that matter here, of the tracker's last list."""
        self._agreed_revision: int | None = None
        """The stock's, when it last agreed with that list."""

    def save(self) -> bytes:
        """All but the catalog."""
        state = {"version": VERSION, "frontier_ms": self._frontier_ms, "waiting": self._waiting}
        all_but_objects = json.dumps(state | {"sensors": self._stock.thermometers.latest})
        return f'{all_but_objects[:-1]}, "objects": {self._stock.save()}}}'.encode()

    def round(self, tables: Mapping[str, pa.Table], frontier_ms: int) -> Iterator[FeedRow]:
        """The rows of a round whose events reach up to `frontier_ms`. Its catalog rows must be new or changed ones."""
        start_ms = self._frontier_ms
        frontier_ms = frontier_ms if start_ms is None else max(frontier_ms, start_ms)
        yield from self._catalog(tables.get("catalog"), frontier_ms if start_ms is None else start_ms)
        yield from self._plain_views(tables)
        present, departed = self._listed(tables), set[str]()
        if present and self._agreed_revision != self._stock.revision:
            self._reconsider(present)
        for time_ms, steps in self._instants(tables, frontier_ms):
            yield from self._instant(time_ms, steps, departed)
        if present is not None:
            yield from self._reconcile(present, departed, frontier_ms)
        self._frontier_ms = frontier_ms
        yield from self._signal(self._global, "tick", frontier_ms, "end" in tables)

    def _listed(self, tables: Mapping[str, pa.Table]) -> list[tuple[Any, ...]] | None:
        """What is present, if the round says. That is also kept for later queries, and `status` alone needs it here."""
        if not self._demand.interests:
            return None
        if (listed := self._stock.relevant(tables.get("present"))) is None:
            return self._present if STILL_PRESENT.keys() <= tables.keys() else None
        self._present, self._agreed_revision = list(rows_of(listed, *EVENTS.names[1:])), None
        self._stock.last_reads = dict(rows_of(listed.filter(listed["last_read"].is_valid()), "tag_id", "last_read"))
        return self._present

    def _catalog(self, catalog: pa.Table | None, time_ms: int) -> Iterator[FeedRow]:
        for tag_id, entry in self._entries(catalog):
            yield from self._signal(self._stock.enter(tag_id, entry), "forget", time_ms, tag_id)
            if "catalog" in self._demand.views:
                yield FeedRow("catalog", time_ms, tag_id, entry.kind, entry.type, further=entry.further)
        yield from self._stock.status(time_ms)

    def _entries(self, catalog: pa.Table | None) -> Iterator[tuple[str, Entry]]:
        if catalog is None:
            return
        names = ["tag_id", "kind", "type", *self._demand.further_columns]
        blank = pa.nulls(len(catalog), pa.string())
        columns = [(catalog[name] if name in catalog.column_names else blank).cast(pa.string()) for name in names]
        table = pa.table([column.fill_null("") for column in columns], names=names)
        # Most tags share their entry with many others.
        shared: dict[Entry, Entry] = {}
        spelled = cache(self._demand.type_names.spelled)
        for tag_id, kind, type_name, *further in rows_of(table, *names):
            entry = Entry(kind, spelled(type_name), tuple(further))
            yield tag_id, shared.setdefault(entry, entry)

    def _plain_views(self, tables: Mapping[str, pa.Table]) -> Iterator[FeedRow]:
        entry = self._stock.entry
        if "events" in self._demand.views:
            events = rows_of(tables.get("events"), *EVENTS.names)
            for time_ms, tag_id, kind, location, container, confidence, zone in events:
                own, packing = entry(tag_id), (container, entry(container).type, confidence)
                yield FeedRow("events", time_ms, tag_id, kind, own.type, location, *packing, own.further, later=(zone,))
        if "changes" in self._demand.views:
            columns = "time", "tag_id", "old_container", "new_container", "detected"
            for time_ms, tag_id, old, new, detected_ms in rows_of(tables.get("changes"), *columns):
                own = entry(tag_id)
                row = FeedRow("changes", time_ms, tag_id, type=own.type, further=own.further, other_ms=detected_ms)
                yield row._replace(old_container=old, container=new, container_type=entry(new).type)
        if "passes" in self._demand.views:
            passes = rows_of(tables.get("passes"), *PASSES.names)
            for time_ms, tag_id, location, direction, container, confidence, read in passes:
                own, packing = entry(tag_id), (container, entry(container).type, confidence)
                yield FeedRow(
                    "passes", time_ms, tag_id, direction, own.type, location, *packing, own.further, on_route=read
                )
        if "silences" in self._demand.views and "silences" in tables:
            yield from self._silences(tables["silences"].filter(self._demand.silences))

    def _silences(self, silences: pa.Table) -> Iterator[FeedRow]:
        entry = self._stock.entry
        for row in rows_of(silences, *SILENCES.names):
            time_ms, tag_id, kind, _, container, confidence, zone, last_read_ms, location, *counts, audible = row
            own, packing = entry(tag_id), (container, entry(container).type, confidence)
            about = FeedRow("silences", time_ms, tag_id, kind, own.type, location, *packing, own.further)
            yield about._replace(on_route=audible, other_ms=last_read_ms, later=(zone, *counts))

    def _instants(self, tables: Mapping[str, pa.Table], frontier_ms: int) -> Iterator[tuple[int, list[Sequence[Any]]]]:
        """Each time at which something takes effect, with its steps. The stock must take each before the next is asked.

        Heartbeats are left out while they would concern no object, which after a pause of months is most of them.
        """
        steps = self._due(tables, frontier_ms)
        start_ms = self._frontier_ms
        if start_ms is None:
            start_ms = min((step[1] for step in steps if step[0] in (_EVENT, _ANNOUNCED)), default=frontier_ms)
        # What comes late counts from now on, since the rows of its own time have gone out.
        timed = sorted((min(max(step[1], self._frontier_ms or 0), frontier_ms), tuple(step)) for step in steps)
        for time_ms, instant in groupby(timed, itemgetter(0)):
            yield from self._heartbeats(start_ms, time_ms)
            is_heartbeat = start_ms <= time_ms < frontier_ms and time_ms % _HEARTBEAT_MS == 0
            yield time_ms, [step for _, step in instant] + [(_HEARTBEAT, time_ms)] * is_heartbeat
            start_ms = max(start_ms, time_ms + 1)
        yield from self._heartbeats(start_ms, frontier_ms)

    def _heartbeats(self, start_ms: int, end_ms: int) -> Iterator[tuple[int, list[Sequence[Any]]]]:
        if self._stock.covers_any:
            for time_ms in range(-(-start_ms // _HEARTBEAT_MS) * _HEARTBEAT_MS, end_ms, _HEARTBEAT_MS):
                yield time_ms, [(_HEARTBEAT, time_ms)]

    def _due(self, tables: Mapping[str, pa.Table], frontier_ms: int) -> list[Sequence[Any]]:
        """The steps before the frontier. The others wait."""
        steps = [*self._waiting, *self._steps(tables)]
        self._waiting = [step for step in steps if step[1] >= frontier_ms and "end" not in tables]
        return [step for step in steps if step[1] < frontier_ms] if self._waiting else steps

    def _steps(self, tables: Mapping[str, pa.Table]) -> Iterator[tuple[Any, ...]]:
        for time_ms, sensor_id, location, temp in rows_of(tables.get("sensors"), *SENSORS.names):
            if math.isfinite(temp):
                # Of two readings of one sensor at one instant the warmer sorts first, and counts.
                yield _SENSOR, time_ms, sensor_id or "", location or "", -temp
        if not self._demand.interests:
            return
        for event in rows_of(self._stock.relevant(tables.get("events")), *EVENTS.names):
            yield _EVENT, *event
        for departure in rows_of(tables.get("departures"), "time", "tag_id", "through_exit"):
            yield _DEPARTURE, *departure
        for time_ms, tag_id, query, state in rows_of(tables.get("query_state"), "time", "tag_id", "query", "state"):
            if query in self._demand.global_views:
                yield _HANDOFF, time_ms, tag_id, query, state.hex()
        for name in ("announced", "arrivals"):
            yield from self._departures_elsewhere(tables.get(name))

    def _departures_elsewhere(self, arrivals: pa.Table | None) -> Iterator[tuple[Any, ...]]:
        for time_ms, tag_id, candidates, through_exit in rows_of(
            arrivals, "time", "tag_id", "candidates", "through_exit"
        ):
            yield _ANNOUNCED, time_ms, tag_id, next(iter(candidates), ""), through_exit
            # Without a match beside it, a departure elsewhere says that what this site remembers is out of date.
            if self._stock.readers(tag_id, self._stock.entry(tag_id).kind or "item") & self._global:
                yield _HANDOFF, time_ms, tag_id, "", ""

    def _instant(self, now_ms: int, steps: list[Sequence[Any]], departed: set[str]) -> Iterator[FeedRow]:
        stock, heartbeat = self._stock, False
        leaving: dict[str, tuple[int, bool]] = {}
        for what, time_ms, *rest in steps:
            if what == _ANNOUNCED:
                tag_id, container, through_exit = rest
                if stock.is_unheard_since(tag_id, time_ms):
                    departed.add(tag_id)
                    yield from self._signal(stock.remove(tag_id), "depart", now_ms, tag_id, time_ms - 1, False, False)
                # Word that comes late may be of an object that has been here and gone again.
                if through_exit and now_ms - time_ms <= HOLD_MS:
                    stock.expect(time_ms, tag_id, container)
            elif what == _HANDOFF:
                tag_id, query, state = rest
                covering = stock.readers(tag_id, stock.entry(tag_id).kind or "item")
                readers = covering if not query else self._reader_of(query)
                yield from self._signal(readers, "handoff", now_ms, tag_id, time_ms, state)
            elif what == _SENSOR:
                sensor_id, location, temp = rest[0], rest[1], -rest[2]
                if stock.measure(now_ms, time_ms, sensor_id, location, temp) and "sensors" in self._demand.views:
                    yield FeedRow("sensors", time_ms, sensor_id, location=location, temp=temp)
            elif what == _EVENT:
                tag_id, _, location, container, _, zone = rest
                if tag_id in stock and not location and not zone:
                    leaving.setdefault(tag_id, (time_ms, False))
                yield from stock.settle(now_ms, tag_id, container)
                yield from self._signal(stock.place(now_ms, *rest), "arrive", now_ms, tag_id)
            heartbeat |= what == _HEARTBEAT
        yield from stock.status(now_ms, heartbeat=heartbeat)
        for what, time_ms, *rest in steps:
            if what == _DEPARTURE:
                tag_id, through_exit = rest
                if through_exit:
                    leaving[tag_id] = time_ms, True
                elif tag_id in stock:
                    yield from self._signal(stock.covering(tag_id), "fall_silent", now_ms, tag_id, time_ms)
        for tag_id, departure in leaving.items():
            departed.add(tag_id)
            if tag_id in stock:
                yield from self._signal(stock.remove(tag_id), "depart", now_ms, tag_id, *departure)
        yield from stock.status(now_ms)

    def _reader_of(self, query: str) -> int:
        # A handoff may have waited in a savepoint for a query that has since been removed.
        return 1 << self._demand.global_views[query] if query in self._demand.global_views else 0

    def _reconsider(self, present: list[tuple[Any, ...]]) -> None:
        for tag_id, _, _, container, confidence, zone in present:
            if self._lacks_zones:
                self._stock.give_zone(tag_id, zone)
            self._stock.reconsider(tag_id, container, confidence)
        self._lacks_zones &= not present

    def _reconcile(self, present: list[tuple[Any, ...]], departed: set[str], now_ms: int) -> Iterator[FeedRow]:
        """Agree with the tracker, which knows of objects that came before their query or their catalog entry did."""
        stock = self._stock
        leaving = {step[2] for step in self._waiting if step[0] == _DEPARTURE}
        if differs := self._agreed_revision != stock.revision:
            self._reconsider(present)
            for tag_id in sorted(set(stock) - {row[0] for row in present} - leaving):
                yield from self._signal(stock.remove(tag_id), "depart", now_ms, tag_id, now_ms, False, False)
        for tag_id in stock.overdue(now_ms - MATCH_KEEP_S * 1000):
            yield from self._signal(stock.remove(tag_id), "forget", now_ms, tag_id)
        stock.thermometers.drop_stale(now_ms)
        for row in present if differs else ():
            if row[0] not in stock and row[0] not in departed:
                yield from self._signal(stock.place(now_ms, *row), "arrive", now_ms, row[0])
        self._agreed_revision = None if leaving or departed else stock.revision
        yield from stock.status(now_ms)

    def _signal(self, readers: int, name: str, time_ms: int, *arguments: Any) -> Iterator[FeedRow]:
        if readers & self._global:
            yield FeedRow("signal", time_ms, readers=readers & self._global, signal=(name, time_ms, *arguments))

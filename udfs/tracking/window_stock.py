"""What `--history window` remembers beyond its window: each object's zone, container and last read.

A window starts with no zones, so it cannot tell which way an object goes through a door without sides. That is
decided here, from the zone that the object was in.
"""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...inference.data.site_index import SiteIndex
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.stream.expiry import SILENCE_STEPS_S
from ...inference.tables import EVENTS, PASSES, SILENCES, STOCK
from ..queries.rows import rows_of, table_of

_STEPS_MS = (SILENCE_STEPS_S * 1000).tolist()
_NEVER_MS = 2**63


class _Door(NamedTuple):
    inside: str
    outside: str
    has_sides: bool


@dataclass(slots=True)
class _Known:
    kind: str
    location: str = ""
    container: str = ""
    confidence: float = 0.0
    zone: str = ""
    last_read_ms: int | None = None
    last_location: str = ""
    read_count: int = 0
    heard_ms: int = 0
    """When it was last read or at a reader."""
    elsewhere_ms: int = 0
    """When another site last read it."""

    @property
    def shown(self) -> tuple[Any, ...]:
        """The columns of `EVENTS` after the time and the tag."""
        return self.kind, self.location, self.container, self.confidence, self.zone

    @property
    def stocked(self) -> tuple[Any, ...]:
        """The same of `STOCK`."""
        return *self.shown, self.last_read_ms, self.last_location


_known_fields = attrgetter(*(field.name for field in fields(_Known)))


class WindowStock:
    """An object lives here from its first event until it has left the site."""

    def __init__(
        self, site: Site, settings: Settings, saved: bytes | None, standing: Mapping[str, Sequence[Any]]
    ) -> None:
        """The first release saved only `standing`: the kind, location, container and confidence of what it heard."""
        self._site, self._retention_ms, self._doors = site, settings.retention_s * 1000, _doors(site)
        if saved is not None:
            self._known = {tag_id: _Known(*values) for tag_id, values in json.loads(saved).items()}
        else:
            self._known = {tag_id: _Known(*now) for tag_id, now in standing.items()}
            zones = {reader.home: reader.zone for reader in site.readers}
            for known in self._known.values():
                is_placed = known.location and known.location not in self._doors
                known.zone = (zones.get(known.location) or known.location) if is_placed else site.name
                known.last_location = known.location

    def save(self) -> bytes:
        return json.dumps({tag_id: _known_fields(known) for tag_id, known in self._known.items()}).encode()

    def round(self, tables: Mapping[str, pa.Table], span_ms: range, down: Collection[str]) -> dict[str, pa.Table]:
        """Take a window whose events and passes are the new ones. `down` are the readers that have failed."""
        events, passes = self._follow(tables.get("events"), tables.get("passes"), span_ms.start)
        self._note_reads(tables)
        silences = list(self._silences(span_ms, down))
        for tag_id, known in self._known.items():
            is_over = known.heard_ms + self._retention_ms <= span_ms.start
            if known.zone and not known.location and (is_over or known.heard_ms < known.elsewhere_ms < span_ms.stop):
                known.zone = ""
                events.append((span_ms.stop - 1, tag_id, *known.shown))
        stock, is_listed = self.present(span_ms.stop), "end" in tables or "learn" in tables
        is_here = [bool(known.zone or known.location) for known in self._known.values()]
        self._known = {tag_id: known for tag_id, known in self._known.items() if known.zone or known.location}
        return {
            "events": table_of(sorted(events, key=lambda row: row[:2]), EVENTS),
            "passes": table_of(sorted(passes, key=lambda row: row[:2]), PASSES),
            "silences": table_of(sorted(silences, key=lambda row: row[:2]), SILENCES),
            "stock": stock if is_listed else stock.filter(~np.array(is_here, np.bool_)),
        }

    def present(self, frontier_ms: int) -> pa.Table:
        return table_of([(frontier_ms - 1, tag_id, *known.stocked) for tag_id, known in self._known.items()], STOCK)

    def _follow(self, events: pa.Table | None, passes: pa.Table | None, start_ms: int) -> tuple[list[Any], list[Any]]:
        """Both again, with the zones and directions that follow from each other."""
        steps, waiting = defaultdict(list), defaultdict(list)
        for time_ms, tag_id, *shown in rows_of(events, *EVENTS.names):
            steps[tag_id].append((time_ms, shown))
        for row in rows_of(passes, *PASSES.names):
            waiting[row[1]].append(row)
        zoned, directed = [], []
        for tag_id in sorted(steps.keys() | waiting.keys()):
            own, ahead, known = steps[tag_id], waiting[tag_id], self._known.get(tag_id)
            if known and ahead and (not own or (known.location and max(ahead[0][0], start_ms) < own[0][0])):
                # It has stood at the door since an earlier round.
                own.insert(0, (max(ahead[0][0], start_ms), list(known.shown)))
            for number, (time_ms, (kind, location, container, confidence, zone)) in enumerate(own, 1):
                known = self._known.setdefault(tag_id, _Known(kind))
                before = known.location, known.container, known.zone
                while ahead and ahead[0][0] < (own[number][0] if number < len(own) else _NEVER_MS):
                    directed.append(self._through(known, *ahead.pop(0)))
                if location and location not in self._doors:
                    known.zone = zone
                if location or known.location:
                    known.heard_ms, known.last_location = time_ms, location or known.location
                known.kind, known.location, known.container, known.confidence = kind, location, container, confidence
                if (location, container, known.zone) != before:
                    zoned.append((time_ms, tag_id, *known.shown))
            directed += ahead
        return zoned, directed

    def _through(self, known: _Known, time_ms: int, tag_id: str, location: str, way: str, *rest: Any) -> Sequence[Any]:
        if (door := self._doors.get(location)) is not None:
            if not door.has_sides and known.zone and known.zone in (door.inside, door.outside):
                way = "out" if known.zone == door.inside else "in"
            known.zone = door.inside if way == "in" else door.outside
        return time_ms, tag_id, location, way, *rest

    def _note_reads(self, tables: Mapping[str, pa.Table]) -> None:
        heard = tables.get("stock", STOCK.empty_table())
        for tag_id, time_ms in rows_of(heard.filter(heard["last_read"].is_valid()), "tag_id", "last_read"):
            if known := self._known.get(tag_id):
                known.last_read_ms, known.heard_ms = time_ms, max(known.heard_ms, time_ms)
        for tag_id, count in rows_of(tables.get("read_counts"), "values", "counts"):
            if known := self._known.get(tag_id):
                known.read_count += count
        for name in ("elsewhere", "arrivals"):
            for tag_id, time_ms in rows_of(tables.get(name), "tag_id", "time"):
                if known := self._known.get(tag_id):
                    known.elsewhere_ms = max(known.elsewhere_ms, time_ms)

    def _silences(self, span_ms: range, down: Collection[str]) -> Iterator[tuple[Any, ...]]:
        polling = (reader for reader in self._site.readers if reader.role == "shelf" and reader.reports == "all")
        listening = {reader.home for reader in polling if reader.id not in down}
        for tag_id, known in self._known.items():
            if known.zone and known.last_read_ms is not None:
                last_ms = known.last_read_ms
                before, after = (bisect_left(_STEPS_MS, now_ms - last_ms) for now_ms in (span_ms.start, span_ms.stop))
                if after > max(before, 1):
                    silent_ms, previous_ms = _STEPS_MS[after - 1], _STEPS_MS[max(before - 1, 0)]
                    audible = known.zone == known.last_location and known.zone in listening
                    counts = silent_ms // 1000, previous_ms // 1000, known.read_count
                    yield last_ms + silent_ms, tag_id, *known.stocked, *counts, audible


def _doors(site: Site) -> dict[str, _Door]:
    index = SiteIndex(site, None)
    places, sided = index.places, {reader.home for reader in site.readers if reader.side}
    inside, outside = (index.zone_names(zones).to_pylist() for zones in (places.inside, places.outside))
    rows = zip(index.locations, inside, outside, strict=True)
    return {name: _Door(inner, outer, name in sided) for name, inner, outer in rows if inner}

"""The objects at a site that some query can need, and the rows of `status` that their changes call for."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...sql.interest import Interest
from .held_objects import Entry, Held, HeldObjects, Shown, load_held
from .packing import note_doubt, packing, packing_confidence
from .rows import FeedRow
from .sensors_and_routes import Neighbours, Reading, Routes, TemperatureBands, Thermometers

_REMEMBERED = 4096


class _Around(NamedTuple):
    """What the objects of one case have in common at one instant."""

    shown: Shown
    temp_ms: int | None
    container_type: str
    packing_confidence: float


_situation = attrgetter("container", "location", "zone", "confidence", "candidates")


class Stock:
    """Holds all containers, and the items that a reader of `status` covers or looks for in `beside`."""

    def __init__(self, interests: Sequence[Interest], routes: Routes, further_count: int, temp_readers: int) -> None:
        """`temp_readers` has a bit for each global view whose condition reads the temperature."""
        self._temp_readers = temp_readers
        self.last_reads: dict[str, int] = {}
        self.thermometers = Thermometers()
        self._interests = [(1 << index, interest) for index, interest in enumerate(interests)]
        self._routes = routes
        self._neighbours = Neighbours(frozenset().union(*(interest.beside for interest in interests)))
        self._objects = HeldObjects(further_count)
        self._held, self.entry, self.save = self._objects.held, self._objects.entry, self._objects.save
        self._covered: set[str] = set()
        """Those of `_held` that have a reader. The others only surround them."""
        self._readers: dict[tuple[str, str, bool], int] = {}
        self._needed_items: set[str] = set(routes)
        # The items of a case, and the cases of a room, have the same surroundings.
        self._readers_to_tell = lru_cache(_REMEMBERED)(self._find_readers_to_tell)
        self._moved: set[str] = set()
        self._touched: set[str] = set()
        self._restless: set[str] = set()
        """Those that the next heartbeat may have a row for. The others rest where no reader's condition can hold."""
        self._bands = TemperatureBands(interests)
        self._coming: set[str] = set()
        """Those of `_held` that are on their way here."""
        self.revision = 0
        """It grows whenever an object comes, goes, moves or gets another catalog entry."""

    def __iter__(self) -> Iterator[str]:
        """The objects that are at the site."""
        return (tag_id for tag_id, held in self._held.items() if not held.is_coming)

    def __contains__(self, tag_id: str) -> bool:
        return tag_id in self._held and not self._held[tag_id].is_coming

    @property
    def covers_any(self) -> bool:
        """Whether a heartbeat could give a row."""
        return bool(self._covered)

    def readers(self, tag_id: str, kind: str) -> int:
        """A bit for each reader that covers the object."""
        key = kind, self.entry(tag_id).type, tag_id in self._routes
        if key not in self._readers:
            self._readers[key] = sum(bit for bit, interest in self._interests if interest.covers(*key))
        return self._readers[key]

    def covering(self, tag_id: str) -> int:
        return self._held[tag_id].readers

    def relevant(self, events: pa.Table | None) -> pa.Table | None:
        """Without the rows of items that `place` would pass over, which at most sites are nearly all."""
        if events is None or self._needs("", "item"):
            return events
        needed = pc.is_in(events["tag_id"], value_set=pa.array(self._needed_items.union(self._held), pa.string()))
        return events.filter(pc.or_(needed, pc.not_equal(events["kind"], "item")))

    def enter(self, tag_id: str, entry: Entry) -> int:
        """Take a catalog entry. Returns the readers that no longer cover the object."""
        self._objects.catalog[tag_id] = entry
        self.revision += 1
        if self._needs(tag_id, "item"):
            self._needed_items.add(tag_id)
        if tag_id in self._objects.inside:
            self._touched |= self._objects.contents(tag_id)
        if (held := self._held.get(tag_id)) is None:
            return 0
        before = self.remove(tag_id)
        if self._needs(tag_id, held.kind):
            self._add(tag_id, held)
            self._moved.add(tag_id)
            self._touched |= self._objects.contents(tag_id)
        return before & ~self.readers(tag_id, held.kind)

    def place(
        self, time_ms: int, tag_id: str, kind: str, location: str, container: str, confidence: float, zone: str
    ) -> int:
        """Take an event. Returns the readers for which the object arrives with it."""
        before = self._held[tag_id] if tag_id in self else None
        if before is None and not location and not zone:
            # This closes the stay of an object that has already departed.
            return 0
        self.remove(tag_id)
        if not self._needs(tag_id, kind):
            return 0
        held = Held(kind, location, container, confidence, zone=zone, unheard_ms=None if location else time_ms)
        if before is not None:
            held.step, held.candidates, held.is_gathering = before.step, before.candidates, before.is_gathering
            held.unheard_ms = held.unheard_ms and (before.unheard_ms or time_ms)
        self._add(tag_id, held)
        self._moved.add(tag_id)
        if before is None or before.container != container:
            self._touched |= self._objects.contents(tag_id)
        return held.readers & ~before.readers if before else held.readers

    def expect(self, time_ms: int, tag_id: str, container: str) -> None:
        """Watch the temperature of an object that is on its way here, which a logger on its load may give."""
        kind = self.entry(tag_id).kind or "item"
        if self._temp_readers and tag_id not in self and self._needs(tag_id, kind):
            self.remove(tag_id)
            self._add(tag_id, Held(kind, "", container, 1.0, unheard_ms=time_ms, is_coming=True))
            self._moved.add(tag_id)

    def overdue(self, left_before_ms: int) -> list[str]:
        """The objects that set out for this site long ago and never came."""
        return sorted(tag_id for tag_id in self._coming if (self._held[tag_id].unheard_ms or 0) < left_before_ms)

    def is_unheard_since(self, tag_id: str, time_ms: int) -> bool:
        return tag_id in self and not self._held[tag_id].location and (self._held[tag_id].unheard_ms or 0) < time_ms

    def settle(self, time_ms: int, tag_id: str, container: str) -> Iterable[FeedRow]:
        """Before an event. If an item in doubt moves on, nothing will tell where it was, so the best guess stands."""
        held = self._held.get(tag_id)
        if held is None or not held.candidates or container in held.candidates:
            return ()
        confidence = packing_confidence(self._objects, held)
        held.candidates, held.is_gathering = (), True
        rows = self._row(time_ms, tag_id, held, self._around(time_ms, tag_id, held), moved=False, heartbeat=False)
        return [row._replace(later=(*row.later[:-1], confidence)) for row in rows]

    def remove(self, tag_id: str) -> int:
        """Returns the readers that covered the object."""
        if (held := self._held.get(tag_id)) is None:
            return 0
        for tag_ids in (self._covered, self._coming, self._restless):
            tag_ids.discard(tag_id)
        self._note_change(tag_id)
        self._objects.remove(tag_id)
        self._count(tag_id, held, -1)
        return held.readers

    def reconsider(self, tag_id: str, container: str, confidence: float) -> None:
        """Take today's confidence in a container, which grows without any event."""
        held = self._held.get(tag_id)
        if held is not None and held.container == container and held.confidence != confidence:
            held.confidence, held.saved = confidence, ""
            self._restless.add(tag_id)

    def give_zone(self, tag_id: str, zone: str) -> None:
        """For an object that was saved without one."""
        if tag_id in self and not self._held[tag_id].zone and zone:
            held = self._held[tag_id]
            self.remove(tag_id)
            held.zone, held.saved = zone, ""
            self._add(tag_id, held)

    def measure(self, now_ms: int, time_ms: int, sensor_id: str, place: str, temp: float) -> bool:
        """Take a sensor reading, unless it is a repeat."""
        before = self.thermometers.at(place, now_ms)
        if not place or not self.thermometers.read(time_ms, sensor_id, place, temp):
            return False
        now = self.thermometers.at(place, now_ms)
        if now and (not before or any(one.band(before[0]) != one.band(now[0]) for _, one in self._interests)):
            self._touched |= self._objects.measured_by(place)
        return True

    def status(self, time_ms: int, *, heartbeat: bool = False) -> Iterator[FeedRow]:
        """A row for each object that has changed for some reader since the last call, or is due a heartbeat."""
        moved, due = self._moved, self._moved | self._touched
        self._moved, self._touched = set(), set()
        if heartbeat:
            due.update(self._restless, *map(self._objects.measured_by, self._bands.changed(self.thermometers, time_ms)))
            self._restless = set()
        known: dict[object, _Around] = {}
        for tag_id in sorted(due & self._covered):
            held = self._held[tag_id]
            if not (held.is_coming and self._is_unlogged(tag_id, held, moved, time_ms)):
                note_doubt(self._objects, held, heartbeat)
                has_logger = tag_id in self.thermometers.latest
                like = tag_id if has_logger else (_case(tag_id, held), _situation(held))
                around = known.get(like) or known.setdefault(like, self._around(time_ms, tag_id, held))
                yield from self._row(time_ms, tag_id, held, around, tag_id in moved, heartbeat)
            if not heartbeat or not self._rests(held):
                self._restless.add(tag_id)

    def load(self, saved: dict[str, list[Any]]) -> None:
        """After the catalog has been entered."""
        for tag_id, values in saved.items():
            self._add(tag_id, load_held(values))
        self._touched.clear()

    def _needs(self, tag_id: str, kind: str) -> bool:
        return kind != "item" or bool(self.readers(tag_id, kind)) or self.entry(tag_id).type in self._neighbours.types

    def _rests(self, held: Held) -> bool:
        """Whether further heartbeats would find nothing to say of an object, for as long as nothing else changes."""
        if held.is_coming or held.candidates:
            return False
        return not held.readers & self._readers_to_tell(held.shown, held.shown, True)

    def _note_change(self, tag_id: str) -> None:
        self.revision += 1
        if tag_id in self._objects.inside:
            self._restless |= self._objects.contents(tag_id)

    def _around(self, time_ms: int, tag_id: str, held: Held) -> _Around:
        temp, temp_ms = self._reading(tag_id, held, time_ms) or (None, None)
        beside = self._neighbours.beside(held.location, _case(tag_id, held)) if self._neighbours.types else ()
        packed_in, surely_in, maybe_in = packing(self._objects, held)
        shown = Shown(temp, packed_in, surely_in, maybe_in, beside)
        return _Around(shown, temp_ms, self.entry(held.container).type, packing_confidence(self._objects, held))

    def _row(
        self, time_ms: int, tag_id: str, held: Held, around: _Around, moved: bool, heartbeat: bool
    ) -> Iterable[FeedRow]:
        before, now = held.shown, around.shown
        held.shown, held.saved = now, ""
        readers = held.readers if moved else held.readers & self._readers_to_tell(before, now, heartbeat)
        if not readers:
            return ()
        on_route, held.step = self._routes.follow(tag_id, held.location, held.step)
        about = held.kind, held.type, held.location, held.container, around.container_type, held.confidence
        more = self.entry(tag_id).further, *now[1:], now.temp, around.temp_ms, on_route
        last_read_ms = self.last_reads.get(tag_id)
        if last_read_ms is None or last_read_ms > time_ms:
            # The tracker is ahead of the events, and knows only its latest read.
            last_read_ms = time_ms if held.location else held.unheard_ms
        later = held.zone, last_read_ms, around.packing_confidence
        return [FeedRow._make(("status", time_ms, tag_id, *about, *more, "", readers, (), later))]

    def _is_unlogged(self, tag_id: str, held: Held, moved: set[str], now_ms: int) -> bool:
        """Whether there is still nothing to say of an object on its way."""
        was_unknown = tag_id not in moved and held.shown is not None and held.shown.temp is None
        return was_unknown and self._reading(tag_id, held, now_ms) is None

    def _reading(self, tag_id: str, held: Held, now_ms: int) -> Reading | None:
        """That of a logger that rides with the object or its containers, else of its location, else of its zone."""
        for place in (tag_id, *self._objects.outwards(held.container), held.location, held.zone):
            if place in self.thermometers.latest and (reading := self.thermometers.at(place, now_ms)):
                return reading
        return None

    def _find_readers_to_tell(self, before: Shown | None, now: Shown, heartbeat: bool) -> int:
        return sum(
            bit
            for bit, interest in self._interests
            if (heartbeat and interest.may_hold(now.temp, now.surely_in))
            or _differs(interest, before, now)
            or (bit & self._temp_readers and before and (before.temp is None) != (now.temp is None))
        )

    def _add(self, tag_id: str, held: Held) -> None:
        held.readers = self.readers(tag_id, held.kind) & (self._temp_readers if held.is_coming else -1)
        self._note_change(tag_id)
        self._restless.add(tag_id)
        if held.is_coming:
            self._coming.add(tag_id)
        if held.readers:
            self._covered.add(tag_id)
        self._objects.add(tag_id, held)
        self._count(tag_id, held, 1)

    def _count(self, tag_id: str, held: Held, step: int) -> None:
        if self._neighbours.count(held.location, held.type, _case(tag_id, held), step):
            self._touched.update(self._objects.at.get(held.location, ()))


def _case(tag_id: str, held: Held) -> str:
    return held.container if held.kind == "item" and held.container else tag_id


def _differs(interest: Interest, before: Shown | None, now: Shown) -> bool:
    if before is None or before == now:
        return before is None
    return (
        (before.packed_in, before.surely_in, before.maybe_in) != (now.packed_in, now.surely_in, now.maybe_in)
        or interest.beside.intersection(before.beside) != interest.beside.intersection(now.beside)
        or interest.band(before.temp) != interest.band(now.temp)
    )

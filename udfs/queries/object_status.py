"""The objects at a site that some query can need, and the rows of `status` that their changes call for."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...sql.interest import Interest
from .rows import FeedRow
from .sensors_and_routes import Neighbours, Routes, Thermometers

# Item, case, pallet, and room for more. The bound also ends a cycle of containers.
_MAX_NESTING = 8
# Below this confidence an item may as well be in another case that was at its location.
SURE = 0.75
_REMEMBERED = 4096


class Entry(NamedTuple):
    """What the catalog says of a tag."""

    kind: str
    type: str
    further: tuple[str, ...]


class _Shown(NamedTuple):
    """An object's surroundings when it was last looked at."""

    temp: float | None
    packed_in: tuple[str, ...]
    surely_in: tuple[str, ...]
    maybe_in: tuple[str, ...]
    beside: tuple[str, ...]


@dataclass(slots=True)
class _Held:
    kind: str
    location: str
    container: str
    confidence: float
    step: int | None = None
    shown: _Shown | None = None
    candidates: Sequence[str] = ()
    """The containers that it may be in, while that is in doubt."""
    is_gathering: bool = True
    type: str = ""
    readers: int = 0
    saved: str = ""
    """Its entry in `Stock.save`, until it changes."""


# The other fields follow from the catalog and the queries, which may have changed by the time they are loaded.
_SAVED = ("kind", "location", "container", "confidence", "step", "shown", "candidates", "is_gathering")
_saved_fields = attrgetter(*_SAVED)


class Stock:
    """Holds all containers, and the items that a reader of `status` covers or looks for in `beside`."""

    def __init__(self, interests: Sequence[Interest], routes: Routes, further_count: int) -> None:
        self.thermometers = Thermometers()
        self._interests = [(1 << index, interest) for index, interest in enumerate(interests)]
        self._routes = routes
        self._neighbours = Neighbours(frozenset().union(*(interest.beside for interest in interests)))
        self._catalog: dict[str, Entry] = {}
        self._unlisted = Entry("", "", ("",) * further_count)
        self._held: dict[str, _Held] = {}
        self._at: dict[str, set[str]] = defaultdict(set)
        self._inside: dict[str, set[str]] = defaultdict(set)
        self._readers: dict[tuple[str, str, bool], int] = {}
        self._needed_items: set[str] = set(routes)
        # The items of a case, and the cases of a room, have the same surroundings.
        self._readers_to_tell = lru_cache(_REMEMBERED)(self._find_readers_to_tell)
        self._moved: set[str] = set()
        self._touched: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        return iter(self._held)

    def __contains__(self, tag_id: str) -> bool:
        return tag_id in self._held

    def entry(self, tag_id: str) -> Entry:
        return self._catalog.get(tag_id, self._unlisted)

    def readers(self, tag_id: str, kind: str) -> int:
        """A bit for each reader that covers the object."""
        key = kind, self.entry(tag_id).type, tag_id in self._routes
        if key not in self._readers:
            self._readers[key] = sum(bit for bit, interest in self._interests if interest.covers(*key))
        return self._readers[key]

    def relevant(self, events: pa.Table | None) -> pa.Table | None:
        """Without the rows of items that `place` would pass over, which at most sites are nearly all."""
        if events is None or self._needs("", "item"):
            return events
        needed = pc.is_in(events["tag_id"], value_set=pa.array(self._needed_items.union(self._held), pa.string()))
        return events.filter(pc.or_(needed, pc.not_equal(events["kind"], "item")))

    def enter(self, tag_id: str, entry: Entry) -> int:
        """Take a catalog entry. Returns the readers that no longer cover the object."""
        self._catalog[tag_id] = entry
        if self._needs(tag_id, "item"):
            self._needed_items.add(tag_id)
        if tag_id in self._inside:
            self._touched |= self._contents(tag_id)
        if (held := self._held.get(tag_id)) is None:
            return 0
        self.place(tag_id, held.kind, held.location, held.container, held.confidence)
        return held.readers & ~self.readers(tag_id, held.kind)

    def place(self, tag_id: str, kind: str, location: str, container: str, confidence: float) -> int:
        """Take an event. Returns the readers for which the object arrives with it."""
        before = self._held.get(tag_id)
        if before is None and not location:
            # This closes the stay of an object that has already departed.
            return 0
        self.remove(tag_id)
        if not self._needs(tag_id, kind):
            return 0
        readers, type_name = self.readers(tag_id, kind), self.entry(tag_id).type
        held = _Held(kind, location, container, confidence, type=type_name, readers=readers)
        if before is not None:
            held.step, held.candidates, held.is_gathering = before.step, before.candidates, before.is_gathering
        self._add(tag_id, held)
        self._moved.add(tag_id)
        if before is None or before.container != container:
            self._touched |= self._contents(tag_id)
        return readers & ~before.readers if before else readers

    def settle(self, time_ms: int, tag_id: str, container: str) -> Iterable[FeedRow]:
        """Before an event. If an item in doubt moves on, nothing will tell where it was, so the best guess stands."""
        held = self._held.get(tag_id)
        if held is None or not held.candidates or container in held.candidates:
            return ()
        held.candidates, held.is_gathering = (), True
        return self._row(time_ms, tag_id, held, moved=False, heartbeat=False)

    def remove(self, tag_id: str) -> int:
        """Returns the readers that covered the object."""
        if (held := self._held.pop(tag_id, None)) is None:
            return 0
        for index, key in ((self._at, held.location), (self._inside, held.container)):
            index[key].discard(tag_id)
            if not index[key]:
                del index[key]
        self._count(tag_id, held, -1)
        return held.readers

    def reconsider(self, tag_id: str, container: str, confidence: float) -> None:
        """Take today's confidence in a container, which grows without any event."""
        held = self._held.get(tag_id)
        if held is not None and held.container == container and held.confidence != confidence:
            held.confidence, held.saved = confidence, ""

    def measure(self, time_ms: int, sensor_id: str, location: str, temp: float) -> bool:
        """Take a sensor reading, unless it is a repeat."""
        before, _ = self.thermometers.at(location)
        if not location or not self.thermometers.read(time_ms, sensor_id, location, temp):
            return False
        now, _ = self.thermometers.at(location)
        if location in self._at and any(interest.band(before) != interest.band(now) for _, interest in self._interests):
            self._touched |= self._at[location]
        return True

    def status(self, time_ms: int, *, heartbeat: bool = False) -> Iterator[FeedRow]:
        """A row for each object that has changed for some reader since the last call, or is due a heartbeat."""
        moved, touched = self._moved, self._touched
        self._moved, self._touched = set(), set()
        for tag_id in sorted(self._held if heartbeat else moved | touched):
            held = self._held.get(tag_id)
            if held is not None and held.readers:
                self._doubt(held, heartbeat)
                yield from self._row(time_ms, tag_id, held, tag_id in moved, heartbeat)

    def save(self) -> str:
        """The JSON of what `load` takes. Between heartbeats few objects change, and only those are written anew."""
        for tag_id, held in self._held.items():
            held.saved = held.saved or json.dumps({tag_id: _saved_fields(held)})[1:-1]
        return "{" + ", ".join([held.saved for held in self._held.values()]) + "}"

    def load(self, saved: dict[str, list[Any]]) -> None:
        """After the catalog has been entered."""
        for tag_id, values in saved.items():
            held = _Held(**dict(zip(_SAVED, values, strict=True)))
            held.shown = held.shown and _Shown(held.shown[0], *map(tuple, held.shown[1:]))
            held.type, held.readers = self.entry(tag_id).type, self.readers(tag_id, held.kind)
            self._add(tag_id, held)
        self._touched.clear()

    def _needs(self, tag_id: str, kind: str) -> bool:
        return kind != "item" or bool(self.readers(tag_id, kind)) or self.entry(tag_id).type in self._neighbours.types

    def _row(self, time_ms: int, tag_id: str, held: _Held, moved: bool, heartbeat: bool) -> Iterable[FeedRow]:
        temp, temp_ms = self.thermometers.at(held.location)
        beside = self._neighbours.beside(held.location, _case(tag_id, held)) if self._neighbours.types else ()
        packed_in, surely_in, maybe_in = self._packing(held)
        before, now = held.shown, _Shown(temp, packed_in, surely_in, maybe_in, beside)
        held.shown, held.saved = now, ""
        readers = held.readers if moved else held.readers & self._readers_to_tell(before, now, heartbeat)
        if not readers:
            return ()
        on_route, held.step = self._routes.follow(tag_id, held.location, held.step)
        about = held.kind, held.type, held.location, held.container, self.entry(held.container).type, held.confidence
        around = self.entry(tag_id).further, packed_in, surely_in, maybe_in, beside, temp, temp_ms, on_route
        return [FeedRow._make(("status", time_ms, tag_id, *about, *around, "", readers, ()))]

    def _find_readers_to_tell(self, before: _Shown | None, now: _Shown, heartbeat: bool) -> int:
        return sum(
            bit
            for bit, interest in self._interests
            if (heartbeat and interest.may_hold(now.temp, now.surely_in)) or _differs(interest, before, now)
        )

    def _doubt(self, held: _Held, heartbeat: bool) -> None:
        """Note the cases that an item may be in. Those that come after the doubt's first heartbeat are none of them."""
        if held.kind != "item" or held.confidence >= SURE:
            held.candidates, held.is_gathering = (), True
        elif held.is_gathering or held.container not in held.candidates:
            here = self._at[held.location] if held.location and held.is_gathering else ()
            cases = (other for other in here if self._held[other].kind == "case")
            held.candidates = sorted({*held.candidates, held.container, *cases})
            held.is_gathering &= not heartbeat

    def _packing(self, held: _Held) -> tuple[tuple[str, ...], ...]:
        """The types around an object by the best guess, by every guess, and by some guess."""
        best = self._types_from(held.container)
        if not held.candidates:
            return best, best, best
        # With no other case in sight, the doubt is whether it is in a case at all.
        others = held.candidates if len(held.candidates) > 1 else [*held.candidates, ""]
        guesses = [set(self._types_from(container)) for container in others]
        return best, tuple(sorted(set.intersection(*guesses))), tuple(sorted(set.union(*guesses)))

    def _add(self, tag_id: str, held: _Held) -> None:
        self._held[tag_id] = held
        self._at[held.location].add(tag_id)
        self._inside[held.container].add(tag_id)
        self._count(tag_id, held, 1)

    def _count(self, tag_id: str, held: _Held, step: int) -> None:
        if self._neighbours.count(held.location, held.type, _case(tag_id, held), step):
            self._touched.update(self._at.get(held.location, ()))

    def _types_from(self, container: str) -> tuple[str, ...]:
        types: list[str] = []
        while container and len(types) < _MAX_NESTING:
            held = self._held.get(container)
            types.append(held.type if held else self.entry(container).type)
            container = held.container if held else ""
        return tuple(types)

    def _contents(self, tag_id: str) -> set[str]:
        found: set[str] = set()
        level = self._inside.get(tag_id)
        while level:
            found |= level
            level = {inner for outer in level for inner in self._inside.get(outer, ())} - found
        return found


def _case(tag_id: str, held: _Held) -> str:
    return held.container if held.kind == "item" and held.container else tag_id


def _differs(interest: Interest, before: _Shown | None, now: _Shown) -> bool:
    if before is None or before == now:
        return before is None
    return (
        (before.packed_in, before.surely_in, before.maybe_in) != (now.packed_in, now.surely_in, now.maybe_in)
        or interest.beside.intersection(before.beside) != interest.beside.intersection(now.beside)
        or interest.band(before.temp) != interest.band(now.temp)
    )

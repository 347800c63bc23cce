"""The objects at a site that some query can need, and the rows of `status` that their changes call for."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...sql.interest import Interest
from .rows import FeedRow
from .surroundings import Neighbours, Routes, Thermometers

# Item, case, pallet, and room for more. The bound also ends a cycle of containers.
_MAX_NESTING = 8


class Entry(NamedTuple):
    """What the catalog says of a tag."""

    kind: str
    type: str
    further: tuple[str, ...]


@dataclass(slots=True)
class _Held:
    kind: str
    type: str
    location: str
    container: str
    confidence: float
    step: int | None = None
    shown: Sequence[Any] | None = None
    """The temperature, `packed_in` and `beside` when the object was last looked at."""
    readers: int = 0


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

    def enter(self, tag_id: str, entry: Entry) -> int:
        """Take a catalog entry. Returns the readers that no longer cover the object."""
        self._catalog[tag_id] = entry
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
        readers, type_name = self.readers(tag_id, kind), self.entry(tag_id).type
        self.remove(tag_id)
        if not readers and kind == "item" and type_name not in self._neighbours.types:
            return 0
        self._add(
            tag_id, _Held(kind, type_name, location, container, confidence, before and before.step, None, readers)
        )
        self._moved.add(tag_id)
        if before is None or before.container != container:
            self._touched |= self._contents(tag_id)
        return readers & ~before.readers if before else readers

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
        if (held := self._held.get(tag_id)) is not None and held.container == container:
            held.confidence = confidence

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
                yield from self._row(time_ms, tag_id, held, tag_id in moved, heartbeat)

    def save(self) -> dict[str, list[Any]]:
        return {
            tag_id: [held.kind, held.location, held.container, held.confidence, held.step, held.shown]
            for tag_id, held in self._held.items()
        }

    def load(self, saved: dict[str, list[Any]]) -> None:
        """After the catalog has been entered."""
        for tag_id, (kind, location, container, confidence, step, shown) in saved.items():
            shown = shown and (shown[0], tuple(shown[1]), tuple(shown[2]))
            readers, type_name = self.readers(tag_id, kind), self.entry(tag_id).type
            self._add(tag_id, _Held(kind, type_name, location, container, confidence, step, shown, readers))
        self._touched.clear()

    def _row(self, time_ms: int, tag_id: str, held: _Held, moved: bool, heartbeat: bool) -> Iterable[FeedRow]:
        temp, temp_ms = self.thermometers.at(held.location)
        packed_in = self._packed_in(held)
        beside = self._neighbours.beside(held.location, _case(tag_id, held)) if self._neighbours.types else ()
        before, held.shown = held.shown, (temp, packed_in, beside)
        readers = sum(
            bit
            for bit, interest in self._interests
            if held.readers & bit
            and (moved or (heartbeat and interest.may_hold(temp, packed_in)) or _differs(interest, before, held.shown))
        )
        if not readers:
            return ()
        on_route, held.step = self._routes.follow(tag_id, held.location, held.step)
        about = held.kind, held.type, held.location, held.container, self.entry(held.container).type, held.confidence
        around = packed_in, beside, temp, temp_ms, on_route
        return [FeedRow("status", time_ms, tag_id, *about, self.entry(tag_id).further, *around, readers=readers)]

    def _add(self, tag_id: str, held: _Held) -> None:
        self._held[tag_id] = held
        self._at[held.location].add(tag_id)
        self._inside[held.container].add(tag_id)
        self._count(tag_id, held, 1)

    def _count(self, tag_id: str, held: _Held, step: int) -> None:
        if self._neighbours.count(held.location, held.type, _case(tag_id, held), step):
            self._touched.update(self._at.get(held.location, ()))

    def _packed_in(self, held: _Held) -> tuple[str, ...]:
        types: list[str] = []
        container = held.container
        while container and len(types) < _MAX_NESTING:
            types.append(self.entry(container).type)
            container = self._held[container].container if container in self._held else ""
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


def _differs(interest: Interest, before: Sequence[Any] | None, now: Sequence[Any]) -> bool:
    if before is None or before[1] != now[1]:
        return True
    if before[2] != now[2] and interest.beside.intersection(before[2]) != interest.beside.intersection(now[2]):
        return True
    return before[0] != now[0] and interest.band(before[0]) != interest.band(now[0])

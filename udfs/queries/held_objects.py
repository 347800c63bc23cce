"""The objects that the queries keep track of, and what each of them is in and at."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

# Item, case, pallet, and room for more. The bound also ends a cycle of containers.
_MAX_NESTING = 8


class Entry(NamedTuple):
    """What the catalog says of a tag."""

    kind: str
    type: str
    further: tuple[str, ...]


class Shown(NamedTuple):
    """An object's surroundings when it was last looked at."""

    temp: float | None
    packed_in: tuple[str, ...]
    surely_in: tuple[str, ...]
    maybe_in: tuple[str, ...]
    beside: tuple[str, ...]


@dataclass(slots=True)
class Held:
    kind: str
    location: str
    container: str
    confidence: float
    step: int | None = None
    shown: Shown | None = None
    candidates: tuple[str, ...] = ()
    """The containers that it may be in, while that is in doubt."""
    is_gathering: bool = True
    zone: str = ""
    unheard_ms: int | None = None
    """Since when it is at no reader."""
    is_coming: bool = False
    """It has left another site and not been read here yet. Only its temperature is watched."""
    type: str = ""
    readers: int = 0
    saved: str = ""
    """Its entry in `HeldObjects.save`, until it changes."""


# The other fields follow from the catalog and the queries, which may have changed by the time they are loaded.
_SAVED: tuple[str, ...] = ("kind", "location", "container", "confidence", "step", "shown", "candidates", "is_gathering")
_SAVED += ("zone", "unheard_ms", "is_coming")
_saved_fields = attrgetter(*_SAVED)


class HeldObjects:
    """`at`, `within` and `inside` have the ids of each location's, zone's and container's objects."""

    def __init__(self, further_count: int) -> None:
        self.catalog: dict[str, Entry] = {}
        self._unlisted = Entry("", "", ("",) * further_count)
        self.held: dict[str, Held] = {}
        self.at: dict[str, set[str]] = defaultdict(set)
        self.within: dict[str, set[str]] = defaultdict(set)
        self.inside: dict[str, set[str]] = defaultdict(set)

    def entry(self, tag_id: str) -> Entry:
        return self.catalog.get(tag_id, self._unlisted)

    def add(self, tag_id: str, held: Held) -> None:
        held.type, self.held[tag_id] = self.entry(tag_id).type, held
        self.at[held.location].add(tag_id)
        self.within[held.zone].add(tag_id)
        self.inside[held.container].add(tag_id)

    def remove(self, tag_id: str) -> None:
        held = self.held.pop(tag_id)
        for index, key in ((self.at, held.location), (self.within, held.zone), (self.inside, held.container)):
            index[key].discard(tag_id)
            if not index[key]:
                del index[key]

    def outwards(self, container: str) -> Iterator[str]:
        """A container, the one that it is in, and so on."""
        for _ in range(_MAX_NESTING):
            if not container:
                return
            yield container
            container = self.held[container].container if container in self.held else ""

    def types_from(self, container: str) -> tuple[str, ...]:
        return tuple([self.entry(outer).type for outer in self.outwards(container)])

    def contents(self, tag_id: str) -> set[str]:
        found: set[str] = set()
        level = self.inside.get(tag_id)
        while level:
            found |= level
            level = {inner for outer in level for inner in self.inside.get(outer, ())} - found
        return found

    def measured_by(self, place: str) -> set[str]:
        """The objects that may have their temperature from a sensor there."""
        return self.contents(place).union([place], self.at.get(place, ()), self.within.get(place, ()))

    def save(self) -> str:
        """JSON with each object's values for `load_held`. Only those that have changed are written anew."""
        as_json = cache(json.dumps)
        for tag_id, held in self.held.items():
            held.saved = held.saved or f"{json.dumps(tag_id)}: {as_json(_saved_fields(held))}"
        return "{" + ", ".join([held.saved for held in self.held.values()]) + "}"


def load_held(values: list[Any]) -> Held:
    """Version 1 has no zones. The tracker's next list of what is present brings them."""
    held = Held(**dict(zip(_SAVED, values, strict=False)))
    held.candidates = tuple(held.candidates)
    held.shown = held.shown and Shown(held.shown[0], *map(tuple, held.shown[1:]))
    return held

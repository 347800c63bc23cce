"""A warehouse's locations, and how cases and pallets move through them.

entry    belt        shelf                              exit
[5 s] .. [5 s] .... [about shelf_s] .................. [5 s]      dots: at no reader
pallet   one case   a random shelf                     a new pallet, once enough cases have come off the shelves
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...inference.kinds import PALLET
from .scenarios import Scenario
from .tags import NO_TAG, Tags

PASS_S = 5
BELT_SPACING_S = 7
SHELF_STAY_SPREAD = 0.2
_DOOR_SPACING_S = 7
_UNPACKING_S = 10
_TO_SHELF_S = (10, 40)
_TO_EXIT_S = (10, 21)


class Shipment(NamedTuple):
    time_s: int
    pallet: int
    cases: list[int]


class Stay(NamedTuple):
    tag: int
    location: int
    start_s: int
    end_s: int
    container: int


@dataclass(frozen=True)
class Floor:
    """Locations are numbered: shelves first, then entry doors, exit doors and belts."""

    shelves: int
    docks: int
    has_belt: bool

    def entry(self, dock: int) -> int:
        return self.shelves + dock

    def exit(self, dock: int) -> int:
        return self.shelves + self.docks + dock

    def belt(self, dock: int) -> int:
        return self.shelves + 2 * self.docks + dock

    @property
    def locations(self) -> list[str]:
        roles = ("entry", "exit", "belt") if self.has_belt else ("entry", "exit")
        shelves = [f"shelf-{shelf + 1:04}" for shelf in range(self.shelves)]
        return shelves + [f"{role}-{dock + 1}" for role in roles for dock in range(self.docks)]


class Handling:
    """Takes pallets through one warehouse, and records every stay of a case or pallet."""

    def __init__(self, scenario: Scenario, floor: Floor, tags: Tags, random: np.random.Generator) -> None:
        self.stays: list[Stay] = []
        self._scenario, self._floor, self._tags, self._random = scenario, floor, tags, random
        self._busy_until_s = np.full(len(floor.locations), np.iinfo(np.int64).min)

    def run(self, arrivals: list[Shipment]) -> list[Shipment]:
        """The pallets that leave, in order."""
        ready: list[Shipment] = []
        off_shelf: list[tuple[int, int]] = []
        for number, arrival in enumerate(sorted(arrivals)):
            dock = number % self._floor.docks
            inside_s = self._pass_door(arrival, self._floor.entry(dock))
            if self._floor.has_belt:
                off_shelf += [(self._shelve_case(case, dock, inside_s), case) for case in arrival.cases]
            else:
                ready.append(arrival._replace(time_s=self._shelve_pallet(arrival, inside_s)))
        ready += self._repack(sorted(off_shelf))
        return [
            load._replace(time_s=self._pass_door(load, self._floor.exit(number % self._floor.docks)))
            for number, load in enumerate(sorted(ready))
        ]

    def _pass_door(self, load: Shipment, door: int) -> int:
        start_s = self._queue(door, load.time_s, _DOOR_SPACING_S)
        self._record(load, door, start_s, start_s + PASS_S)
        return start_s + PASS_S

    def _shelve_case(self, case: int, dock: int, inside_s: int) -> int:
        belt = self._floor.belt(dock)
        start_s = self._queue(belt, inside_s + _UNPACKING_S, BELT_SPACING_S)
        self.stays.append(Stay(case, belt, start_s, start_s + PASS_S, NO_TAG))
        shelf, start_s, end_s = self._book_shelf(start_s + PASS_S)
        self.stays.append(Stay(case, shelf, start_s, end_s, NO_TAG))
        return end_s

    def _shelve_pallet(self, load: Shipment, inside_s: int) -> int:
        shelf, start_s, end_s = self._book_shelf(inside_s)
        self._record(load, shelf, start_s, end_s)
        return end_s + int(self._random.integers(*_TO_SHELF_S))

    def _repack(self, off_shelf: list[tuple[int, int]]) -> list[Shipment]:
        size = self._scenario.cases_per_pallet
        loads = [off_shelf[first : first + size] for first in range(0, len(off_shelf), size)]
        return [
            Shipment(
                load[-1][0] + int(self._random.integers(*_TO_EXIT_S)),
                self._tags.add(PALLET, "pallet")[0],
                [case for _, case in load],
            )
            for load in loads
        ]

    def _queue(self, location: int, time_s: int, spacing_s: int) -> int:
        start_s = max(time_s, int(self._busy_until_s[location]))
        self._busy_until_s[location] = start_s + spacing_s
        return start_s

    def _book_shelf(self, time_s: int) -> tuple[int, int, int]:
        start_s = time_s + int(self._random.integers(*_TO_SHELF_S))
        end_s = start_s + round(self._scenario.shelf_s * (1 + SHELF_STAY_SPREAD * self._random.uniform(-1, 1)))
        shelf = int(self._random.integers(self._floor.shelves))
        if self._scenario.own_shelves and self._busy_until_s[shelf] > start_s:
            empty = np.flatnonzero(self._busy_until_s[: self._floor.shelves] <= start_s)
            shelf = int(self._random.choice(empty)) if len(empty) else shelf
        self._busy_until_s[shelf] = max(self._busy_until_s[shelf], end_s)
        return shelf, start_s, end_s

    def _record(self, load: Shipment, location: int, start_s: int, end_s: int) -> None:
        pallet = load.pallet if self._scenario.pallet_tags else NO_TAG
        if pallet != NO_TAG:
            self.stays.append(Stay(pallet, location, start_s, end_s, NO_TAG))
        self.stays += [Stay(case, location, start_s, end_s, pallet) for case in load.cases]

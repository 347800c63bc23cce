"""Pallets come in through dock doors, are stored out of range, and are shipped.

      storage                                     y
                                    (wrapper)     ^
   []  []      []      []           staging       |
................................    aisle         |
==|  |==|  |==|  |==|  |==|  |==    doors         +--> x
  trailers
"""

import math
from collections import defaultdict
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...inference.kinds import CASE, ITEM, PALLET
from ...inference.site import Reader
from ..arrays import NONE
from .geometry import Load, Point, Wall
from .inventory import Interrogator
from .link_budget import Antenna
from .scenarios import Dock
from .world import Trip, World

_DOOR_PITCH_M, _HALF_DOOR_M = 4.2, 1.5
_TRAILER_Y, _AISLE_Y, _STAGING_Y, _STORAGE_Y = -6.0, 3.0, (3.0, 7.0), 14.0
_WALL_DB = 15
_PALLET_SIZE, _PALLET_HEIGHT_M = (1.2, 1.0, 1.5), 0.95
_LAYER = (3, 2)
_GOODS_DB_PER_M = (7, 19)
_STAGED_S, _IN_TRAILER_S, _WRAPPING_S = (60, 420), (60, 240), 40
_WRAPPER_TURNS_PER_S = 0.2
_DRIVEN_PAST_SHARE = 0.4
_HEADWAY_S = 8
_SIDES: dict[Literal["inside", "outside"], int] = {"outside": -1, "inside": 1}


def script(scenario: Dock) -> World:
    return _Dock(scenario).world


class _Dock:
    def __init__(self, scenario: Dock) -> None:
        self.world = World("dock", scenario, echo_db=-14)
        self._scenario, self._random = scenario, self.world.random
        self._entries = [f"in-{number + 1}" for number in range(scenario.doors // 2)]
        self._exits = [f"out-{number + 1}" for number in range(scenario.doors - len(self._entries))]
        self._door_x = {door: place * _DOOR_PITCH_M for place, door in enumerate(self._entries + self._exits)}
        self._wrapper = (scenario.doors * _DOOR_PITCH_M + 3, 9.0)
        self._booked_s: dict[str, list[float]] = defaultdict(list)
        self._install_doors()
        self._install_wrapper()

        shape = (scenario.pallets, scenario.cases_per_pallet)
        cases = self.world.new_tags(CASE, math.prod(shape), detuning_db=4.7).reshape(*shape, 1)
        items = self.world.new_tags(ITEM, cases.size * scenario.items_per_case, detuning_db=4.7)
        goods = np.concatenate([cases, items.reshape(*shape, scenario.items_per_case)], axis=2)
        loads = [self._build_pallet(one) for one in goods]
        stored_s = max(self._receive(*job) for job in zip(loads, *self._plan(self._entries, 60), strict=True))

        repicked = self._some_pallets(scenario.repicked_share)
        mixed = self._random.permutation(goods[repicked].reshape(-1, goods.shape[2])).reshape(goods[repicked].shape)
        for pallet, picked in zip(np.flatnonzero(repicked), mixed, strict=True):
            loads[pallet] = self._build_pallet(picked)
        plan = self._plan(self._exits, stored_s + scenario.storage_days * 86_400)
        for job in zip(loads, *plan, repicked, self._some_pallets(scenario.taken_off_share), strict=True):
            self._ship(*job)

    def _install_doors(self) -> None:
        """Each post has two antennas, which look across the door and 30 degrees to their side of it."""
        for door, x in self._door_x.items():
            antennas: list[Antenna] = []
            for side, y in _SIDES.items():
                for post in (-1, 1):
                    name, position = (
                        f"{door}/{len(antennas) + 1}",
                        (x + post * _HALF_DOOR_M, 0.3 * y, 1 + 0.3 * post * y),
                    )
                    antennas.append(Antenna(name, position, (-post * math.sqrt(3), y, 0)))
                    role: Literal["entry", "exit"] = "entry" if door in self._entries else "exit"
                    told = side if self._scenario.sides else None
                    self.world.readers.append(Reader(id=name, location=door, role=role, side=told))
            start_s = self._random.random()
            self.world.radios.append(Interrogator(antennas, 28, dwell_s=0.08, reads_per_s=300, start_s=start_s))
            wall = Wall((x + _HALF_DOOR_M, 0), (x + _DOOR_PITCH_M - _HALF_DOOR_M, 0), _WALL_DB)
            self.world.walls.append(wall)

    def _install_wrapper(self) -> None:
        x, y = self._wrapper
        antennas = [Antenna(f"wrapper/{port}", (x + 1.6, y, 0.6 * port), (-1, 0, 0)) for port in (1, 2)]
        self.world.readers += [Reader(id=antenna.reader_id, location="wrapper") for antenna in antennas]
        self.world.radios.append(Interrogator(antennas, 28, dwell_s=0.1, reads_per_s=300))

    def _build_pallet(self, goods: NDArray[np.int64]) -> Load:
        """Each row of `goods` is a case and its items. A case's tag may face into the stack."""
        count, items = len(goods), goods.shape[1] - 1
        grid = np.array([*_LAYER, math.ceil(count / math.prod(_LAYER))])
        case_size = _PALLET_SIZE / grid
        middles = (np.column_stack(np.unravel_index(np.arange(count), grid, order="F")) - (grid - 1) / 2) * case_size
        offsets = middles[:, None] + self.world.scattered(goods.size, case_size).reshape(*goods.shape, 3)
        offsets[:, 0, 1] = middles[:, 1] + self._random.choice([-0.5, 0.5], count) * case_size[1]
        (pallet,) = self.world.new_tags(PALLET, 1, detuning_db=1)
        containers = np.column_stack([np.full(count, pallet), np.repeat(goods[:, :1], items, axis=1)])
        return Load(
            np.append(pallet, goods),
            np.append(NONE, containers),
            np.vstack([[0, _PALLET_SIZE[1] / 2, 0], offsets.reshape(-1, 3)]),
            _PALLET_SIZE,
            _PALLET_HEIGHT_M,
            self._random.uniform(*_GOODS_DB_PER_M),
        )

    def _some_pallets(self, share: float) -> NDArray[np.bool_]:
        return self._random.permutation(self._scenario.pallets) < round(share * self._scenario.pallets)

    def _plan(self, doors: list[str], start_s: float) -> tuple[list[str], list[float]]:
        """A door and a time for each pallet. All doors work at once."""
        turn, door = np.divmod(np.arange(self._scenario.pallets), len(doors))
        times_s = start_s + (turn + self._random.random(len(turn))) * self._scenario.spacing_s
        return [doors[one] for one in door], times_s.tolist()

    def _receive(self, load: Load, door: str, time_s: float) -> float:
        """Returns when the load is in storage."""
        trip = self._trip(load, time_s, (self._door_x[door], _TRAILER_Y))
        self._cross(trip, door, "in")
        self._stage(trip, door)
        x = self._lane(door)
        trip.go((trip.point[0], _AISLE_Y), (x, _AISLE_Y), (x, _STORAGE_Y))
        return trip.time_s

    def _ship(self, load: Load, door: str, time_s: float, wrapped: bool, taken_off: bool) -> None:
        x = self._lane(door)
        if wrapped:
            trip = self._trip(load, self._book("wrapper", time_s, _WRAPPING_S + 20), (self._wrapper[0], _STORAGE_Y))
            trip.go(self._wrapper)
            trip.wait(_WRAPPING_S, "wrapper", turns_per_s=_WRAPPER_TURNS_PER_S)
            trip.go((x, self._wrapper[1]))
        else:
            trip = self._trip(load, time_s, (x, _STORAGE_Y))
        trip.go((x, _AISLE_Y), (self._door_x[door], _AISLE_Y))
        self._stage(trip, door)
        self._cross(trip, door, "out")
        if taken_off:
            trip.time_s += self._random.uniform(*_IN_TRAILER_S)
            self._cross(trip, door, "in")
            self._stage(trip, door)
            self._cross(trip, self._exits[(self._exits.index(door) + 1) % len(self._exits)], "out")

    def _trip(self, load: Load, time_s: float, point: Point) -> Trip:
        return Trip(self.world, load, time_s, point, self._scenario.speed * self._random.uniform(0.7, 1.3))

    def _lane(self, door: str) -> float:
        """Where a forklift joins or leaves the aisle: at its own door, or anywhere, so that it passes others."""
        anywhere = self._random.uniform(-1, self._scenario.doors) * _DOOR_PITCH_M
        return anywhere if self._random.random() < _DRIVEN_PAST_SHARE else self._door_x[door]

    def _stage(self, trip: Trip, door: str) -> None:
        trip.go((self._door_x[door] + self._random.uniform(-2, 2), self._random.uniform(*_STAGING_Y)))
        trip.wait(self._random.uniform(*_STAGED_S))

    def _cross(self, trip: Trip, door: str, direction: str) -> None:
        """Between the aisle and the trailer, once the door is free."""
        x = self._door_x[door] + self._random.uniform(-0.4, 0.4)
        before, after = (_TRAILER_Y, _AISLE_Y) if direction == "in" else (_AISLE_Y, _TRAILER_Y)
        due_s = trip.time_s + (math.dist(trip.point, (x, before)) + abs(before)) / trip.speed
        trip.wait(self._book(door, due_s, _HEADWAY_S) - due_s)
        trip.go((x, before), (x, 0))
        self.world.pass_through(trip.load, door, trip.time_s, direction)
        trip.go((x, after))

    def _book(self, place: str, time_s: float, gap_s: float) -> float:
        """The first time from `time_s` on that is `gap_s` clear of the other loads there."""
        for other_s in sorted(self._booked_s[place]):
            if abs(other_s - time_s) < gap_s:
                time_s = other_s + gap_s
        self._booked_s[place].append(time_s)
        return time_s

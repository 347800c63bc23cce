"""Carts and loose assets move between rooms, whose antennas also hear through the walls.

| 1 | 3 | 5 | 7 |
+- -+- -+- -+- -+
    corridor          the x axis
+- -+- -+- -+- -+
| 2 | 4 | 6 | 8 |
"""

from dataclasses import replace

import numpy as np

from ...inference.site import Reader
from ..arrays import NONE
from .geometry import Floats, Load, Point, Wall
from .inventory import Interrogator
from .link_budget import Antenna
from .scenarios import Room
from .world import Trip, World

_ROOM_M, _HALF_CORRIDOR_M, _HALF_DOOR_M, _CEILING_M = 5.0, 1.2, 0.5, 2.7
_PORTS = 4
_CART_SIZE = (0.8, 0.5, 0.8)
_SHORTEST_STAY_S, _CART_STAY_S, _ASSET_STAY_S = 180, 1500, 5400
_COVERED_SHARE, _COVERED_DB = 0.02, 25


def script(scenario: Room) -> World:
    world = World("room", scenario, echo_db=-7)
    _build(world, scenario)
    for _ in range(scenario.carts):
        _wander(world, scenario, world.packed(scenario.items_per_case, _CART_SIZE, 0.7, 6), _CART_STAY_S)
    for _ in range(scenario.loose_tags):
        _wander(world, scenario, world.loose(1, (0.3, 0.3, 0.3), world.random.uniform(0.4, 1.4), 6), _ASSET_STAY_S)
    return world


def _middle(room: int) -> Point:
    return room // 2 * _ROOM_M, (_HALF_CORRIDOR_M + _ROOM_M / 2) * (-1) ** room


def _name(room: int) -> str:
    return f"room-{room + 1}"


def _build(world: World, scenario: Room) -> None:
    antennas = []
    for room in range(scenario.rooms):
        (x, y), half = _middle(room), _ROOM_M / 2
        front = np.sign(y) * _HALF_CORRIDOR_M
        world.walls.extend(
            [
                Wall((x + half, front), (x + half, 2 * y - front), scenario.wall_db),
                Wall((x - half, front), (x - _HALF_DOOR_M, front), scenario.wall_db),
                Wall((x + _HALF_DOOR_M, front), (x + half, front), scenario.wall_db),
            ]
        )
        name = f"reader-{room // _PORTS + 1}/{room % _PORTS + 1}"
        antennas.append(Antenna(name, (x, y, _CEILING_M), (0, 0, -1), beam_degrees=100))
        world.readers.append(Reader(id=name, location=_name(room), role="shelf", reports=scenario.reports))
    for first in range(0, scenario.rooms, _PORTS):
        radio = Interrogator(antennas[first : first + _PORTS], 30, 0.4, reads_per_s=200, end_s=scenario.duration_s)
        world.radios.append(radio._replace(reporting="periodic" if scenario.reports == "all" else "on-change"))


def _wander(world: World, scenario: Room, load: Load, mean_stay_s: float) -> None:
    random, end_s = world.random, scenario.duration_s
    room = int(random.integers(scenario.rooms))
    trip = Trip(world, load, 0, _spot(room, random), scenario.speed)
    while trip.time_s < end_s:
        stay_s = _SHORTEST_STAY_S + random.exponential(mean_stay_s - _SHORTEST_STAY_S)
        cover_db: Floats = _COVERED_DB * (random.random(len(trip.load.tags)) < _COVERED_SHARE).astype(float)
        if trip.time_s + stay_s > end_s - _SHORTEST_STAY_S:
            trip.wait(end_s - trip.time_s, _name(room), cover_db=cover_db)
            return

        left = (trip.load.containers != NONE) & (random.random(len(cover_db)) < scenario.left_share)
        if left.any():
            behind, parted_s = trip.load.take(left), trip.time_s + stay_s
            replace(trip, load=behind).wait(end_s - trip.time_s, cover_db=cover_db[left])
            world.stay(behind, _name(room), trip.time_s, parted_s)
            world.stay(world.take_out(behind, parted_s), _name(room), parted_s, end_s)
            trip.load = trip.load.take(~left)
        trip.wait(stay_s, _name(room), cover_db=cover_db[~left])
        origin, room = room, (room + int(random.integers(1, scenario.rooms))) % scenario.rooms
        trip.go(*_way_out(origin), *reversed(_way_out(room)), _spot(room, random))


def _spot(room: int, random: np.random.Generator) -> Point:
    x, y = _middle(room) + random.uniform(-1, 1, 2) * (_ROOM_M / 2 - 0.5)
    return x, y


def _way_out(room: int) -> list[Point]:
    x, y = _middle(room)
    return [(x, np.sign(y) * _HALF_CORRIDOR_M), (x, 0)]

"""Someone tours a row of places with a handheld. Boxes rest there among loose goods, and move between tours."""

import numpy as np

from ...inference.site import Reader
from .geometry import Load
from .inventory import Interrogator
from .link_budget import Antenna
from .scenarios import Handheld
from .world import Trip, World

_READER = "handheld"
_PLACE_PITCH_M, _HALF_PLACE_M, _REACH_M = 7.0, 1.2, 1.3
_BOX_SIZE = (0.5, 0.4, 0.3)
_WALK_S, _PAUSE_S = 10, 600
_BOX_MOVES, _LOOSE_MOVES = 0.5, 0.02


def script(scenario: Handheld) -> World:
    world = World("handheld", scenario, echo_db=-12)
    world.readers.append(Reader(id=_READER, role="mobile"))
    tour_s = scenario.places * (scenario.scan_s + _WALK_S)
    starts_s = np.arange(scenario.tours) * (tour_s + _PAUSE_S)
    for start_s in starts_s:
        for place in range(scenario.places):
            _scan(world, place, start_s + place * (scenario.scan_s + _WALK_S), scenario.scan_s)

    # Things move just before a tour, so that the truth is not long ahead of what anyone could know.
    moments_s = [*(starts_s[1:] - _WALK_S), starts_s[-1] + tour_s]
    for _ in range(scenario.boxes):
        box = world.packed(scenario.items_per_case, _BOX_SIZE, world.random.uniform(0.3, 1.6), 15)
        if not scenario.case_tags:
            world.remove_tag(box.tags[0])
            box = box.take(np.arange(1, len(box.tags)))
        _shift(world, scenario, box, moments_s, _BOX_MOVES)
    for _ in range(scenario.loose_tags):
        item = world.loose(1, (0.3, 0.6, 0.3), world.random.uniform(0.2, 2), 15)
        _shift(world, scenario, item, moments_s, _LOOSE_MOVES)
    return world


def _name(place: int) -> str:
    return f"place-{place + 1}"


def _scan(world: World, place: int, start_s: float, scan_s: float) -> None:
    antenna = Antenna(_READER, (place * _PLACE_PITCH_M, -_REACH_M, 1.2), (0, 1, 0), beam_degrees=90, sweep=0.8)
    world.radios.append(Interrogator([antenna], 25, 0.25, reads_per_s=150, start_s=start_s, end_s=start_s + scan_s))
    world.place_reader(_READER, _name(place), start_s)


def _shift(world: World, scenario: Handheld, load: Load, moments_s: list[float], chance: float) -> None:
    """The load goes to another place with this chance at each moment. The last moment is the end."""
    random, since_s = world.random, 0.0
    place = int(random.integers(scenario.places))
    for moment_s in moments_s:
        if moment_s == moments_s[-1] or random.random() < chance:
            point = (place * _PLACE_PITCH_M + random.uniform(-_HALF_PLACE_M, _HALF_PLACE_M), random.uniform(0, 0.6))
            Trip(world, load, since_s, point, 0, random.uniform(0, 2 * np.pi)).wait(moment_s - since_s, _name(place))
            place, since_s = (place + int(random.integers(1, scenario.places))) % scenario.places, moment_s

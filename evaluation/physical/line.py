"""Cartons ride a belt along the x axis, through a tunnel at the origin, beside a rack of resting stock."""

from ...inference.site import Reader
from .inventory import Interrogator
from .link_budget import Antenna
from .scenarios import Line
from .world import Trip, World

_CARTON_SIZE, _CARTON_HEIGHT_M = (0.45, 0.35, 0.3), 0.95
_GOODS_DB_PER_M = (5, 20)
_HALF_BELT_M = 3.5
_RACK_SIZE, _RACK_MIDDLE = (3.0, 0.5, 1.8), (0.5, 2.0)
_IDLE_S = 30
_GAP_SPREAD = 0.2
_ANTENNAS = [
    Antenna("tunnel/1", (0, -0.65, _CARTON_HEIGHT_M), (0, 1, 0)),
    Antenna("tunnel/2", (0, 0.65, _CARTON_HEIGHT_M), (0, -1, 0)),
    Antenna("tunnel/3", (0, 0, _CARTON_HEIGHT_M + 0.7), (0, 0, -1)),
]


def script(scenario: Line) -> World:
    world = World("line", scenario, echo_db=-14)
    world.readers += [Reader(id=antenna.reader_id, location="tunnel", role="belt") for antenna in _ANTENNAS]
    world.radios.append(Interrogator(_ANTENNAS, 21, dwell_s=0.06, reads_per_s=250))

    random, time_s = world.random, float(_IDLE_S)
    for _ in range(scenario.cartons):
        carton = world.packed(scenario.items_per_case, _CARTON_SIZE, _CARTON_HEIGHT_M, random.uniform(*_GOODS_DB_PER_M))
        y = random.uniform(-0.1, 0.1)
        Trip(world, carton, time_s, (-_HALF_BELT_M, y), scenario.speed).go((_HALF_BELT_M, y))
        world.pass_through(carton, "tunnel", time_s + _HALF_BELT_M / scenario.speed)
        gap_s = scenario.spacing_s * random.uniform(1 - _GAP_SPREAD, 1 + _GAP_SPREAD)
        time_s += max(gap_s, _CARTON_SIZE[0] / scenario.speed)

    rack = world.loose(scenario.rack_tags, _RACK_SIZE, height=1.1, loss_db_per_m=5)
    Trip(world, rack, 0, _RACK_MIDDLE, 0).wait(world.legs[-1].end_s + _IDLE_S)
    return world

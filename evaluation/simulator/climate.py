"""The temperatures of a cold chain."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...inference.tables import SENSORS
from ..arrays import timestamps
from .floor import Floor
from .scenarios import START_S, Scenario

_COLD_ROOM_C, _CHILLED_C, _AMBIENT_C = -18.0, 5.0, 20.0
# Noise is bounded, so that no reading crosses a query's limit and the true alerts follow from the rooms alone.
_NOISE_C = 1.5


def room_temperatures(scenario: Scenario, floor: Floor) -> NDArray[np.float64]:
    """Each location's temperature. The cold room is the first shelves, and the chilled room the next."""
    temperatures = np.full(len(floor.locations), _AMBIENT_C)
    temperatures[: round((scenario.cold_room_share + scenario.chilled_share) * floor.shelves)] = _CHILLED_C
    temperatures[: round(scenario.cold_room_share * floor.shelves)] = _COLD_ROOM_C
    return temperatures


def sensor_readings(scenario: Scenario, floor: Floor, random: np.random.Generator) -> pa.Table:
    if not scenario.freezer_share:
        return SENSORS.empty_table()
    locations, times_s = floor.locations, np.arange(0, scenario.duration_s, scenario.sensor_period_s)
    location = np.tile(np.arange(len(locations)), len(times_s))
    temperatures = room_temperatures(scenario, floor)[location] + random.uniform(-_NOISE_C, _NOISE_C, len(location))
    columns = [
        timestamps(START_S + np.repeat(times_s, len(locations))),
        pa.array([f"t-{name}" for name in locations]).take(location),
        pa.array(locations).take(location),
        temperatures.round(1),
    ]
    return pa.table(columns, schema=SENSORS)

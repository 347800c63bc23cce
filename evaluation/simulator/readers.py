"""A warehouse's readers: where and when each interrogates, and how well it hears."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...inference.site import Reader
from ...inference.tables import POSITIONS
from ..arrays import expand_ranges, timestamps
from .floor import Floor
from .scenarios import START_S, Scenario

_LEAST_RATE = 0.01


@dataclass(frozen=True)
class Coverage:
    """One row per location. Its reader interrogates there when `(second - phase_s) % cycle_s < burst_s`."""

    reader_ids: list[str]
    reader: NDArray[np.int64]
    cycle_s: NDArray[np.int64]
    phase_s: NDArray[np.int64]
    burst_s: NDArray[np.int64]
    read_rate: NDArray[np.float64]
    overlap: NDArray[np.float64]
    down_s: NDArray[np.int64]
    up_s: NDArray[np.int64]


def install_readers(scenario: Scenario, floor: Floor, random: np.random.Generator) -> Coverage:
    locations, shelves = floor.locations, slice(floor.shelves)
    reader_ids, reader = locations, np.arange(len(locations))
    cycle_s, phase_s, burst_s = np.ones_like(reader), np.zeros_like(reader), np.ones_like(reader)
    if scenario.mobile:
        aisle, place = np.divmod(reader[shelves], scenario.aisle_shelves)
        reader_ids = [f"mobile-{number + 1}" for number in range(aisle[-1] + 1)] + locations[floor.shelves :]
        reader = np.append(aisle, np.arange(aisle[-1] + 1, len(reader_ids)))
        cycle_s[shelves] = np.bincount(aisle)[aisle] * scenario.scan_s
        phase_s[shelves], burst_s[shelves] = place * scenario.scan_s, scenario.scan_s
    else:
        cycle_s[shelves] = scenario.shelf_period_s
        phase_s[shelves] = random.integers(scenario.shelf_period_s, size=floor.shelves)

    def per_reader(mean: float, spread: float, least: float) -> NDArray[np.float64]:
        drawn = (mean + spread * random.uniform(-1, 1, len(reader_ids))).round(3)
        return drawn.clip(min(least, mean), 1)[reader]

    down_s, up_s = np.zeros_like(reader), np.zeros_like(reader)
    failing = random.choice(floor.shelves, scenario.outages, replace=False)
    down_s[failing] = random.uniform(0.15, 0.75, len(failing)) * scenario.duration_s
    up_s[failing] = down_s[failing] + scenario.outage_s
    read_rate = per_reader(scenario.read_rate, scenario.read_rate_spread, _LEAST_RATE)
    overlap = per_reader(scenario.overlap, scenario.overlap_spread, 0)
    return Coverage(reader_ids, reader, cycle_s, phase_s, burst_s, read_rate, overlap, down_s, up_s)


def describe_readers(scenario: Scenario, floor: Floor, coverage: Coverage) -> tuple[Reader, ...]:
    """The readers as site.toml lists them."""
    locations = floor.locations
    readers = []
    for reader, location in zip(*np.unique(coverage.reader, return_index=True), strict=True):
        name = coverage.reader_ids[reader]
        role = name.partition("-")[0]
        described = {"id": name, "role": role, "period": scenario.shelf_period_s if role == "shelf" else 1}
        if scenario.rates_given:
            described["read_rate"] = float(coverage.read_rate[location])
            if role == "shelf" and coverage.overlap[location] > 0:
                beside = [shelf for shelf in (location - 1, location + 1) if 0 <= shelf < floor.shelves]
                described["overlap"] = {locations[shelf]: float(coverage.overlap[location]) for shelf in beside}
        readers.append(Reader.model_validate(described))
    return tuple(readers)


def mobile_positions(scenario: Scenario, floor: Floor, coverage: Coverage) -> pa.Table:
    if not scenario.mobile:
        return POSITIONS.empty_table()
    phase_s, cycle_s = coverage.phase_s[: floor.shelves], coverage.cycle_s[: floor.shelves]
    shelf, lap = expand_ranges(np.zeros_like(phase_s), -((phase_s - scenario.duration_s) // cycle_s))
    columns = [
        timestamps(START_S + phase_s[shelf] + lap * cycle_s[shelf]),
        pa.array(coverage.reader_ids).take(coverage.reader[shelf]),
        pa.array(floor.locations).take(shelf),
    ]
    return pa.table(columns, schema=POSITIONS).sort_by([("time", "ascending"), ("reader_id", "ascending")])

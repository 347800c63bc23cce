"""A site while it is scripted: its tags, readers and movements, and the truth about them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from ...inference.kinds import CASE, ITEM, PALLET
from ...inference.site import Reader, Site
from ...inference.tables import POSITIONS, READS, SENSORS, TIME
from ..arrays import NONE, decode
from ..simulator.scenarios import START_S
from ..simulator.tags import Tags
from ..simulator.trace import Trace
from ..truth import STAYS, TRUE_CHANGES, TRUE_PASSES, Truth
from .geometry import Floats, Leg, Load, Point, Wall, Walls, random_directions
from .inventory import Interrogator, Reads, interrogate
from .link_budget import Inlays, Surroundings
from .scenarios import Scenario

_TYPES = {ITEM: "dry", CASE: "carton", PALLET: "pallet"}
_PASS_STAY_S = 4
_TAG_COLUMNS = ("tag_id", "container", "old_container", "new_container")


@dataclass(frozen=True)
class RadioTrace(Trace):
    scenario: Scenario
    reported: pa.Table

    @property
    def has_rssi(self) -> bool:
        return self.scenario.rssi

    def read_batches(self) -> Iterator[pa.Table]:
        yield self.reported


class World:
    def __init__(self, name: str, scenario: Scenario, echo_db: float) -> None:
        # Separate streams keep the goods' movements the same when only the readers' options differ.
        self.random, self._naming, self._reading = np.random.default_rng(scenario.seed).spawn(3)
        self.walls: list[Wall] = []
        self.readers: list[Reader] = []
        self.radios: list[Interrogator] = []
        self.legs: list[Leg] = []
        self._name, self._scenario, self._echo_db, self._tags = name, scenario, echo_db, Tags()
        self._detuning_db: list[float] = []
        self._untagged: list[int] = []
        self._rows: dict[pa.Schema, list[tuple]] = {one: [] for one in (STAYS, TRUE_CHANGES, TRUE_PASSES, POSITIONS)}

    def new_tags(self, kind: int, count: int, detuning_db: float) -> NDArray[np.int64]:
        """Most tags lose about `detuning_db`, and a few lose three times as much."""
        self._detuning_db += self.random.gamma(2, detuning_db / 2, count).tolist()
        return np.array(self._tags.add(kind, _TYPES[kind], count), np.int64)

    def remove_tag(self, container: int) -> None:
        """The container has a name in the truth, but is never read and not in the catalog."""
        self._detuning_db[container] = np.inf
        self._untagged.append(container)

    def scattered(self, count: int, size: ArrayLike) -> Floats:
        """Offsets anywhere in a box."""
        return self.random.uniform(-0.5, 0.5, (count, 3)) * np.asarray(size)

    def packed(self, items: int, size: tuple[float, float, float], height: float, loss_db_per_m: float) -> Load:
        """A new container with its tag on one side, which comes first, and items anywhere inside."""
        (container,) = self.new_tags(CASE, 1, detuning_db=1)
        tags = np.append(container, self.new_tags(ITEM, items, detuning_db=3))
        offsets = np.vstack([[0, size[1] / 2, 0], self.scattered(items, size)])
        return Load(tags, np.append(NONE, np.full(items, container)), offsets, size, height, loss_db_per_m)

    def loose(self, count: int, size: tuple[float, float, float], height: float, loss_db_per_m: float) -> Load:
        """New items that are in no container."""
        tags = self.new_tags(ITEM, count, detuning_db=3)
        return Load(tags, np.full(count, NONE), self.scattered(count, size), size, height, loss_db_per_m)

    def stay(self, load: Load, location: str, start_s: float, end_s: float) -> None:
        rows = zip(load.tags, load.containers, strict=True)
        self._rows[STAYS] += [(tag, location, start_s, end_s, container) for tag, container in rows]

    def pass_through(self, load: Load, location: str, time_s: float, direction: str = "") -> None:
        rows = zip(load.tags, load.containers, strict=True)
        self._rows[TRUE_PASSES] += [(time_s, tag, location, direction, container) for tag, container in rows]
        self.stay(load, location, time_s - _PASS_STAY_S / 2, time_s + _PASS_STAY_S / 2)

    def take_out(self, load: Load, time_s: float) -> Load:
        rows = zip(load.tags, load.containers, strict=True)
        self._rows[TRUE_CHANGES] += [(time_s, tag, container, NONE) for tag, container in rows]
        return load._replace(containers=np.full_like(load.containers, NONE))

    def place_reader(self, reader_id: str, location: str, time_s: float) -> None:
        self._rows[POSITIONS].append((time_s, reader_id, location))

    def trace(self) -> RadioTrace:
        catalog = self._tags.catalog(self._naming)
        tag_ids = catalog["tag_id"].combine_chunks()
        stays, changes, passes, positions = (_table(rows, schema, tag_ids) for schema, rows in self._rows.items())
        return RadioTrace(
            site=Site(name=self._name, readers=tuple(self.readers)),
            catalog=catalog.filter(pc.invert(pc.is_in(tag_ids, tag_ids.take(np.array(self._untagged, np.int64))))),
            positions=positions,
            temperatures=SENSORS.empty_table(),
            truth=Truth(stays, changes, passes=passes),
            scenario=self._scenario,
            reported=self._reads(tag_ids),
        )

    def _reads(self, tag_ids: pa.Array) -> pa.Table:
        inlays = Inlays(random_directions(self._reading, len(tag_ids)), np.array(self._detuning_db))
        surroundings = Surroundings(Walls(self.walls), self._echo_db)
        reader_ids, parts = [reader.id for reader in self.readers], []
        for radio in self.radios:
            part = interrogate(radio, self.legs, inlays, surroundings, self._reading)
            readers = np.array([reader_ids.index(antenna.reader_id) for antenna in radio.antennas])
            parts.append(part._replace(antenna=readers[part.antenna]))
        reads = Reads.joined(parts)
        # Tags are numbered container by container, which the order of rows must not give away.
        reads = reads.take(np.lexsort((self._reading.random(len(reads.tag)), reads.time_s)))
        columns = [
            _times(reads.time_s),
            pa.DictionaryArray.from_arrays(reads.tag.astype(np.int32), tag_ids),
            pa.DictionaryArray.from_arrays(reads.antenna.astype(np.int32), reader_ids),
            reads.rssi.astype(np.float32) if self._scenario.rssi else pa.nulls(len(reads.tag), pa.float32()),
        ]
        return pa.table(columns, schema=READS)


@dataclass
class Trip:
    """A load on its way. Each step begins where and when the last one ended."""

    world: World
    load: Load
    time_s: float
    point: Point
    speed: float
    heading: float = 0

    def go(self, *points: Point) -> None:
        for point in points:
            if point != self.point:
                self.heading = math.atan2(point[1] - self.point[1], point[0] - self.point[0])
                self._leg(math.dist(self.point, point) / self.speed, point)

    def wait(self, duration_s: float, location: str | None = None, **manner: Any) -> None:
        """`location` is where the truth has it meanwhile, and `manner` holds further fields of the `Leg`."""
        if duration_s <= 0:
            return
        if location:
            self.world.stay(self.load, location, self.time_s, self.time_s + duration_s)
        self._leg(duration_s, self.point, **manner)

    def _leg(self, duration_s: float, target: Point, **manner: Any) -> None:
        end_s = self.time_s + duration_s
        self.world.legs.append(Leg(self.load, self.time_s, end_s, self.point, target, self.heading, **manner))
        self.time_s, self.point = end_s, target


def _times(times_s: ArrayLike) -> pa.Array:
    return pa.array(START_S * 1000 + np.round(np.asarray(times_s, float) * 1000).astype(np.int64), TIME)


def _table(rows: list[tuple], schema: pa.Schema, tag_ids: pa.Array) -> pa.Table:
    """From rows that hold seconds and tag numbers, sorted by their first time."""
    columns = []
    for place, column in enumerate(schema):
        values = [row[place] for row in rows]
        if column.type == TIME:
            columns.append(_times(values))
        else:
            columns.append(decode(values, tag_ids) if column.name in _TAG_COLUMNS else pa.array(values, column.type))
    return pa.table(columns, schema=schema).sort_by(next(column.name for column in schema if column.type == TIME))

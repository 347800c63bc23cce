"""The rules of a few lines that integrators write for doors, tunnels and rooms.

A *burst* is a run of one tag's reads without a long gap. The rules wait for the end of the input and answer in the last
round, which can only favour them.
"""

from abc import ABC, abstractmethod

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...inference.site import Site
from ...inference.tables import PASSES, POSITIONS, READS, TIME, RoundInput, RoundOutput
from ..arrays import NONE, decode, milliseconds
from .roster import NumberedReads, Roster, sorted_numbers

DOOR_THRESHOLD_DBM = -60.0
_DEBOUNCE_MS = 15_000
_ROOM_BURST_MS = 5_000
_PASSED_ROLES = ("entry", "exit", "door", "belt")
_USUAL_DIRECTION = {"entry": "in", "exit": "out"}

Codes = NDArray[np.int64]


class _Rule(ABC):
    def __init__(self, site: Site, catalog: pa.Table | None = None) -> None:
        self._roster = Roster(site, catalog)
        self._reads, self._positions = [READS.empty_table()], [POSITIONS.empty_table()]

    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        self._reads.append(inputs.reads)
        self._positions.append(inputs.positions)
        if not final:
            return RoundOutput()
        reads = self._roster.number(pa.concat_tables(self._reads).unify_dictionaries().combine_chunks())
        return self._decide(reads, self._locations(reads))

    @abstractmethod
    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput: ...

    def _locations(self, reads: NumberedReads) -> Codes:
        """Where the reader of each read was."""
        location = self._roster.reader_locations()[reads.reader]
        positions = pa.concat_tables(self._positions).sort_by("time")
        places = sorted_numbers(positions["location"].combine_chunks(), self._roster.locations)
        for number, reader in enumerate(self._roster.readers):
            own, rows = positions["reader_id"].to_numpy() == reader.id, np.flatnonzero(reads.reader == number)
            latest = np.searchsorted(milliseconds(positions["time"])[own], reads.time_ms[rows], side="right") - 1
            location[rows[latest >= 0]] = places[own][latest[latest >= 0]]
        return location


class RoomRule(_Rule):
    """A tag is with the antenna that gave the strongest read of its latest burst. It knows nothing of containers."""

    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput:
        order, first, burst = _bursts(reads.time_ms, _ROOM_BURST_MS, reads.tag)
        strongest = order[np.lexsort((-reads.time_ms[order], -_power(reads)[order], burst))[first]]
        rows = np.column_stack(
            [reads.time_ms[order[first]] // 1000, reads.tag[strongest], location[strongest], np.full(len(first), NONE)]
        )
        moved = np.diff(rows[:, 1:3], axis=0, prepend=NONE).any(axis=1)
        return RoundOutput(events=self._roster.events(rows[moved]))


class TunnelRule(_Rule):
    """Each burst at a location is a pass, at the mean of its read times weighted by signal strength.

    An object is in the container whose tag passed there nearest in time. The direction follows from the side that heard
    it earlier, or else from the door's role.
    """

    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput:
        order, first, burst = _bursts(reads.time_ms, _DEBOUNCE_MS, reads.tag, location)
        reads = NumberedReads._make(column[order] for column in reads)
        tag, location, start_ms = reads.tag[first], location[order[first]], reads.time_ms[first]
        end_ms = np.maximum.reduceat(reads.time_ms, first)

        def mean_ms(weight: NDArray) -> NDArray[np.float64]:
            total = np.bincount(burst, weight)
            moment = np.bincount(burst, weight * (reads.time_ms - start_ms[burst]))
            return start_ms + moment / np.where(total > 0, total, np.nan)

        readers, power = self._roster.readers, _power(reads)
        time_ms = np.round(mean_ms(power)).astype(np.int64)
        inside_ms, outside_ms = (
            mean_ms(power * np.array([reader.side == side for reader in readers])[reads.reader])
            for side in ("inside", "outside")
        )
        usual = np.array([_USUAL_DIRECTION.get(reader.role or "", "") for reader in readers])[reads.reader[first]]
        direction = np.select([outside_ms < inside_ms, inside_ms < outside_ms], ["in", "out"], usual)
        container = self._nearest_containers(tag, location, time_ms)

        tag_ids, count = self._roster.tags.names, len(tag)
        columns = [pa.array(time_ms, TIME), decode(tag, tag_ids), decode(location, self._roster.locations.names)]
        columns += [direction, decode(container, tag_ids), pa.nulls(count, pa.float64()), pa.repeat(True, count)]
        passed = np.array([reader.role in _PASSED_ROLES for reader in readers], bool)[reads.reader[first]]
        passes = pa.table(columns, schema=PASSES).filter(passed)
        arrivals = np.column_stack([start_ms // 1000, tag, location, container])
        departures = np.column_stack([end_ms // 1000 + 1, tag, np.full(count, NONE), container])
        return RoundOutput(
            events=self._roster.events(np.vstack([departures, arrivals])),
            passes=passes.sort_by([("time", "ascending"), ("tag_id", "ascending")]),
        )

    def _nearest_containers(self, tag: Codes, location: Codes, time_ms: Codes) -> Codes:
        """For an item a case, and for a case a pallet, if one passed within the debouncing time."""
        container, kind = np.full(len(tag), NONE), self._roster.kinds[tag]
        for place, inner in np.unique(np.column_stack([location, kind]), axis=0):
            held, holders = (np.flatnonzero((location == place) & (kind == one)) for one in (inner, inner + 1))
            if len(holders):
                holders = holders[np.argsort(time_ms[holders], kind="stable")]
                nearest = holders[np.searchsorted((time_ms[holders[1:]] + time_ms[holders[:-1]]) / 2, time_ms[held])]
                container[held] = np.where(np.abs(time_ms[nearest] - time_ms[held]) <= _DEBOUNCE_MS, tag[nearest], NONE)
        return container


class DoorRule(TunnelRule):
    """The same, after dropping the reads below a threshold."""

    def __init__(self, site: Site, catalog: pa.Table | None = None, threshold_dbm: float = DOOR_THRESHOLD_DBM) -> None:
        super().__init__(site, catalog)
        self._threshold_dbm = threshold_dbm

    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput:
        kept = ~(reads.rssi < self._threshold_dbm)
        return super()._decide(NumberedReads._make(column[kept] for column in reads), location[kept])


def _bursts(time_ms: Codes, gap_ms: int, *keys: Codes) -> tuple[Codes, Codes, Codes]:
    """The order of the reads by keys and time, and in that order each burst's first read and each read's burst."""
    order = np.lexsort((time_ms, *keys))
    begins = np.diff(time_ms[order], prepend=0) > gap_ms
    for key in keys:
        begins |= np.diff(key[order], prepend=NONE) != 0
    return order, np.flatnonzero(begins), np.cumsum(begins) - 1


def _power(reads: NumberedReads) -> NDArray[np.float64]:
    """In milliwatts. Reads without a signal strength all count the same."""
    return 10 ** (np.nan_to_num(reads.rssi.astype(float), nan=DOOR_THRESHOLD_DBM) / 10)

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
from ..timeline import Codes
from .roster import NumberedReads, Roster, sorted_numbers

DOOR_THRESHOLD_DBM = -60.0
_DEBOUNCE_MS = 15_000
_ROOM_BURST_MS = 2_000
_PASSED_ROLES = ("entry", "exit", "door", "belt")

Floats = NDArray[np.float64]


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
        order = np.lexsort((reads.reader, reads.time_ms, reads.tag))
        reads = NumberedReads._make(column[order] for column in reads)
        return self._decide(reads, self._locations(reads))

    @abstractmethod
    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput:
        """From all reads, sorted by tag and time, and the location of each."""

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
        first, strongest, _ = _bursts(reads, _ROOM_BURST_MS)
        rows = np.column_stack(
            [reads.time_ms[first] // 1000, reads.tag[first], location[strongest], np.full(len(first), NONE)]
        )
        moved = np.diff(rows[:, 1:3], axis=0, prepend=NONE).any(axis=1)
        return RoundOutput(events=self._roster.events(rows[moved]))


class _PassRule(_Rule):
    """Each burst is a pass, where its strongest read was.

    An object goes into the container whose tag passed there nearest in time. The direction follows from the side that
    heard it earlier, or else from the door's role.
    """

    @abstractmethod
    def _time_ms(self, peak_ms: Codes, mean_ms: Floats) -> Codes:
        """The time of each pass, given that of its strongest read, and the mean weighted by signal strength."""

    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput:
        first, strongest, burst = _bursts(reads, _DEBOUNCE_MS)
        power = _power(reads) * (location == location[strongest][burst])
        tag, location, start_ms = reads.tag[first], location[strongest], reads.time_ms[first]

        def mean_ms(weight: Floats) -> Floats:
            total = np.bincount(burst, weight)
            moment = np.bincount(burst, weight * (reads.time_ms - start_ms[burst]))
            return start_ms + moment / np.where(total > 0, total, np.nan)

        readers, time_ms = self._roster.readers, self._time_ms(reads.time_ms[strongest], mean_ms(power))
        inside_ms, outside_ms = (
            mean_ms(power * np.array([reader.side == side for reader in readers])[reads.reader])
            for side in ("inside", "outside")
        )
        role = np.array([reader.role or "" for reader in readers], str)[reads.reader[strongest]]
        clues = [outside_ms < inside_ms, inside_ms < outside_ms, role == "entry", role == "exit"]
        direction = np.select(clues, ["in", "out", "in", "out"], "")
        container = self._nearest_containers(tag, location, time_ms)
        # Where no container passed, an object stays in the one that it had.
        decided = (container != NONE) | (np.diff(tag, prepend=NONE) != 0)
        container = container[decided][np.cumsum(decided) - 1]

        tag_ids, count = self._roster.tags.names, len(tag)
        columns = [pa.array(time_ms, TIME), decode(tag, tag_ids), decode(location, self._roster.locations.names)]
        columns += [direction, decode(container, tag_ids), pa.nulls(count, pa.float64()), pa.repeat(True, count)]
        passes = pa.table(columns, schema=PASSES).filter(np.isin(role, _PASSED_ROLES))
        arrivals = np.column_stack([start_ms // 1000, tag, location, container])
        end_s = np.maximum.reduceat(reads.time_ms, first) // 1000 + 1
        departures = np.column_stack([end_s, tag, np.full(count, NONE), container])
        return RoundOutput(
            events=self._roster.events(np.vstack([arrivals, departures])),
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


class TunnelRule(_PassRule):
    """A tag passes at the mean of its read times, weighted by signal strength."""

    def _time_ms(self, peak_ms: Codes, mean_ms: Floats) -> Codes:
        return np.round(mean_ms).astype(np.int64)


class DoorRule(_PassRule):
    """Reads below a threshold are dropped, and a tag passes at its strongest read."""

    def __init__(self, site: Site, catalog: pa.Table | None = None, threshold_dbm: float = DOOR_THRESHOLD_DBM) -> None:
        super().__init__(site, catalog)
        self._threshold_dbm = threshold_dbm

    def _time_ms(self, peak_ms: Codes, mean_ms: Floats) -> Codes:
        return peak_ms

    def _decide(self, reads: NumberedReads, location: Codes) -> RoundOutput:
        kept = ~(reads.rssi < self._threshold_dbm)
        return super()._decide(NumberedReads._make(column[kept] for column in reads), location[kept])


def _bursts(reads: NumberedReads, gap_ms: int) -> tuple[Codes, Codes, Codes]:
    """Each burst's first read and its strongest, and each read's burst."""
    begins = (np.diff(reads.time_ms, prepend=0) > gap_ms) | (np.diff(reads.tag, prepend=NONE) != 0)
    first, burst = np.flatnonzero(begins), np.cumsum(begins) - 1
    return first, np.lexsort((-_power(reads), burst))[first], burst


def _power(reads: NumberedReads) -> Floats:
    """In milliwatts. Reads without a signal strength all count the same."""
    return 10 ** (np.nan_to_num(reads.rssi.astype(float), nan=DOOR_THRESHOLD_DBM) / 10)

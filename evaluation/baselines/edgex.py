"""The location rule of the EdgeX Foundry RFID LLRP inventory service. It knows nothing of containers.

Each antenna keeps the mean of a tag's last 20 signal strengths. One with at least two reads takes the tag over once its
mean beats the holder's by a margin. That is 6 dB, and shrinks at the profile's slope once the holder has been silent
for the holdoff. Reads without a strength move the tag at once, and ten minutes of silence count as a departure.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numba import njit
from numpy.typing import NDArray

from ...inference.native.numbering import Numbering
from ...inference.site import Site
from ...inference.tables import RoundInput, RoundOutput
from ..arrays import NONE
from .roster import NumberedReads, Roster, grown, sorted_numbers

_KEPT_READS = 20
_LEAST_READS = 2
_THRESHOLD_DB = 6.0
_DEPARTED_MS = 600_000


class Profile(NamedTuple):
    holdoff_s: float
    slope_db_per_s: float


DEFAULT_PROFILE = Profile(holdoff_s=0.5, slope_db_per_s=8.0)
RETAIL_PROFILE = Profile(holdoff_s=60.0, slope_db_per_s=0.5)


class _Tags(NamedTuple):
    pair: NDArray[np.int64]
    """The antenna that holds the tag, as a row of `_Pairs`."""
    location: NDArray[np.int64]
    read_ms: NDArray[np.int64]
    arrived_ms: NDArray[np.int64]


class _Pairs(NamedTuple):
    """One row per tag and antenna."""

    rssi: NDArray[np.float32]
    rssi_count: NDArray[np.int64]
    read_ms: NDArray[np.int64]


class EdgeX:
    def __init__(self, site: Site, catalog: pa.Table | None = None, profile: Profile = DEFAULT_PROFILE) -> None:
        self._roster, self._pair_numbers, self._profile = Roster(site, catalog), Numbering(pa.int64()), profile
        self._tags = _Tags(*(np.empty(0, np.int64) for _ in _Tags._fields))
        self._pairs = _Pairs(np.empty((0, _KEPT_READS), np.float32), np.empty(0, np.int64), np.empty(0, np.int64))

    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        reads = self._roster.number(inputs.reads)
        order = np.argsort(reads.time_ms, kind="stable")
        reads = NumberedReads._make(column[order] for column in reads)
        pair = sorted_numbers(pa.array(reads.tag << 32 | reads.reader), self._pair_numbers)
        self._tags = _Tags(*(grown(column, len(self._roster.kinds), NONE) for column in self._tags))
        self._pairs = _Pairs(*(grown(column, len(self._pair_numbers.names), 0) for column in self._pairs))
        locations = self._roster.reader_locations()
        rows = _follow(reads, pair, locations, self._tags, self._pairs, self._profile, until_s * 1000)
        return RoundOutput(events=self._roster.events(rows))


@njit(cache=True)
def _follow(
    reads: NumberedReads,
    pair_of_read: NDArray[np.int64],
    reader_locations: NDArray[np.int64],
    tags: _Tags,
    pairs: _Pairs,
    profile: Profile,
    until_ms: int,
) -> NDArray[np.int64]:
    rows, count = np.empty((2 * len(reads.tag) + len(tags.pair), 4), np.int64), 0
    for read, pair in enumerate(pair_of_read):
        tag, time_ms = reads.tag[read], reads.time_ms[read]
        count = _depart_if_unread(tags, tag, time_ms, rows, count)
        if tags.location[tag] == NONE:
            tags.pair[tag], tags.arrived_ms[tag] = pair, time_ms
        if pairs.read_ms[pair] < tags.arrived_ms[tag]:
            pairs.rssi_count[pair] = 0
        if not np.isnan(reads.rssi[read]):
            pairs.rssi[pair, pairs.rssi_count[pair] % _KEPT_READS] = reads.rssi[read]
            pairs.rssi_count[pair] += 1
        pairs.read_ms[pair] = tags.read_ms[tag] = time_ms
        if pair == tags.pair[tag] or _takes_over(pairs, pair, tags.pair[tag], profile):
            tags.pair[tag] = pair
            location = reader_locations[reads.reader[read]]
            if location != tags.location[tag]:
                tags.location[tag] = location
                rows[count] = time_ms // 1000, tag, location, NONE
                count += 1
    for tag in range(len(tags.pair)):
        count = _depart_if_unread(tags, tag, until_ms, rows, count)
    return rows[:count]


@njit(cache=True)
def _depart_if_unread(tags: _Tags, tag: int, now_ms: int, rows: NDArray[np.int64], count: int) -> int:
    if tags.location[tag] == NONE or now_ms - tags.read_ms[tag] <= _DEPARTED_MS:
        return count
    tags.location[tag] = NONE
    rows[count] = (tags.read_ms[tag] + _DEPARTED_MS) // 1000, tag, NONE, NONE
    return count + 1


@njit(cache=True)
def _takes_over(pairs: _Pairs, rival: int, holder: int, profile: Profile) -> bool:
    if pairs.rssi_count[holder] == 0:
        return True
    if pairs.rssi_count[rival] < _LEAST_READS:
        return False
    age_s = (pairs.read_ms[rival] - pairs.read_ms[holder]) / 1000
    margin_db = _THRESHOLD_DB - profile.slope_db_per_s * max(age_s - profile.holdoff_s, 0)
    return (
        pairs.rssi[rival, : pairs.rssi_count[rival]].mean()
        > pairs.rssi[holder, : pairs.rssi_count[holder]].mean() + margin_db
    )

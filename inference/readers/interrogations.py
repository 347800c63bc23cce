"""In which epochs each reader interrogated. A miss is evidence only in those.

Readers report no empty interrogation, so those are filled in from the period:

    heard a tag    x.........x...................x......
    interrogated   x.........x.........x.........x......
"""

import numpy as np

from ..data.mobile_visits import Visits
from ..data.reads import Reads, epoch_of, reader_of
from ..data.site_index import SiteIndex
from ..data.tags import NEVER, NONE
from ..native.jit import kernel, routine
from ..native.storage import pack, unpack

HEARD, RESUMED, DOWN = 1, 2, 4
"""Marks of an epoch. RESUMED: after a silence, the reader heard a tag that it had heard just before the silence."""

_LONGEST_BURST_PAUSE_S = 30
_PER_READER = {"last_heard": NEVER, "learned_period": 1.0, "down_since": NEVER, "down_until": NEVER, "kinds_heard": 0}


class Schedule:
    def __init__(self, data: bytes | None) -> None:
        arrays = unpack(data) if data is not None else {name: np.full(0, fill) for name, fill in _PER_READER.items()}
        self.last_heard: np.ndarray = arrays["last_heard"]
        """Each reader's last read before `start`."""
        self.learned_period: np.ndarray = arrays["learned_period"]
        self.down_since: np.ndarray = arrays["down_since"]
        """The start of an outage that was still going on at the last round."""
        self.down_until: np.ndarray = arrays["down_until"]
        """When to stop believing in that outage."""
        self.kinds_heard: np.ndarray = arrays["kinds_heard"]
        """Bit 0 if the reader has ever read an item, and bit 1 for a container."""
        self.start, width = (int(value) for value in arrays.get("window", (NEVER, 0)))
        self.marks = arrays.get("marks", np.zeros(0, np.uint8)).reshape(len(self.last_heard), width)

    def advance(self, start: int, end: int, reader_count: int) -> None:
        """Cover the epochs from `start` to `end`, and any new readers."""
        known, old = len(self.last_heard), self.marks
        dropped = min(start - self.start, old.shape[1])
        _note_last_heard(old, dropped, self.start, self.last_heard)
        self.marks = np.zeros((reader_count, end - start), np.uint8)
        self.marks[:known, : old.shape[1] - dropped] = old[:, dropped:]
        self.start = start
        for name, fill in _PER_READER.items():
            setattr(self, name, np.append(getattr(self, name), np.full(reader_count - known, fill)))

    def observe(self, fresh: Reads, live: Reads, is_container: np.ndarray, site_index: SiteIndex) -> None:
        """Mark the `fresh` reads, and learn periods from the `live` ones, which reach a little further back."""
        _mark_heard(fresh, is_container, self.start, self.marks, self.kinds_heard)
        unknown = (site_index.given_periods == 0) & ~site_index.mobile
        if unknown.any():
            _mark_resumed(live, self.start, unknown, self.marks)
            _learn_periods(self.marks, unknown, self.learned_period)

    def hears(self, site_index: SiteIndex) -> np.ndarray:
        """A reader is deaf to items, or to containers, if it has read none where another reader has."""
        at_location = np.zeros(len(site_index.locations), np.int64)
        np.bitwise_or.at(at_location, site_index.home, self.kinds_heard)
        deaf = np.where(self.kinds_heard, at_location[site_index.home] & ~self.kinds_heard, 0)
        return np.column_stack([deaf & 1 == 0, deaf & 2 == 0])

    def periods(self, site_index: SiteIndex) -> np.ndarray:
        return np.where(site_index.given_periods > 0, site_index.given_periods, self.learned_period)

    def interrogations(self, site_index: SiteIndex, visits: Visits, began: int) -> np.ndarray:
        """A 1 for each reader and epoch with an interrogation, outages aside. None is assumed before `began`."""
        active = self.marks & HEARD
        periods = self.periods(site_index)
        _fill_in(active, periods, self.last_heard - self.start, site_index.mobile)
        for reader, start_ms, end_ms in zip(visits.reader, visits.start_ms, visits.end_ms, strict=True):
            first, end = max(0, -(-start_ms // 1000) - self.start), max(0, end_ms // 1000 - self.start)
            if periods[reader] == 1:
                active[reader, first:end] = 1
        active[:, : max(0, began - self.start)] = 0
        return active

    def save(self) -> bytes:
        window = [self.start, self.marks.shape[1]]
        return pack({"window": window, "marks": self.marks} | {name: getattr(self, name) for name in _PER_READER})


@kernel
def _note_last_heard(marks: np.ndarray, width: int, start: int, last_heard: np.ndarray) -> None:
    for reader in range(len(marks)):
        for t in range(width - 1, -1, -1):
            if marks[reader, t] & HEARD:
                last_heard[reader] = start + t
                break


@kernel
def _mark_heard(reads: Reads, is_container: np.ndarray, start: int, marks: np.ndarray, kinds: np.ndarray) -> None:
    offsets, packed = reads
    for tag in range(len(offsets) - 1):
        kind = 2 if is_container[tag] else 1
        for i in range(offsets[tag], offsets[tag + 1]):
            marks[reader_of(packed[i]), epoch_of(packed[i]) - start] |= HEARD
            kinds[reader_of(packed[i])] |= kind


@kernel
def _mark_resumed(reads: Reads, start: int, wanted: np.ndarray, marks: np.ndarray) -> None:
    previous = np.zeros(marks.shape, np.int32)
    for reader in range(len(marks)):
        last = NONE
        for t in range(marks.shape[1] if wanted[reader] else 0):
            previous[reader, t] = last
            if marks[reader, t] & HEARD:
                last = t
    last_tag, last_epoch = np.full(len(marks), NONE), np.zeros(len(marks), np.int64)
    for tag in range(len(reads.offsets) - 1):
        for i in range(reads.offsets[tag], reads.offsets[tag + 1]):
            reader, t = reader_of(reads.packed[i]), epoch_of(reads.packed[i]) - start
            if wanted[reader] and last_tag[reader] == tag and last_epoch[reader] == previous[reader, t] < t - 1:
                marks[reader, t] |= RESUMED
            last_tag[reader], last_epoch[reader] = tag, t


@kernel
def _learn_periods(marks: np.ndarray, wanted: np.ndarray, periods: np.ndarray) -> None:
    """A silence that the same tags outlast is a pause of the reader. One between different tags is an empty door."""
    pauses = np.zeros(marks.shape[1] + 1, np.int64)
    for reader in range(len(marks)):
        if not wanted[reader]:
            continue
        pauses[:] = 0
        heard, runs, count, last = 0, 0, 0, -2
        for t in range(marks.shape[1]):
            if marks[reader, t] & HEARD:
                heard += 1
                runs += t > last + 1
                if marks[reader, t] & RESUMED and last >= 0:
                    pauses[t - last] += 1
                    count += 1
                last = t
        # Missed interrogations make some pauses a multiple of the period, so take a short one.
        short, long = _quantile(pauses, count / 4), _quantile(pauses, count * 3 / 4)
        single_epochs = count >= 2 and 2 * heard < 3 * runs
        regular_bursts = count >= 4 and 2 * count >= runs and 4 * long <= 5 * short <= 5 * _LONGEST_BURST_PAUSE_S
        if single_epochs or regular_bursts:
            periods[reader] = short
        elif heard >= 2 * runs + 4:
            periods[reader] = 1.0


@routine
def _quantile(histogram: np.ndarray, rank: float) -> int:
    below = 0
    for value in range(len(histogram)):
        below += histogram[value]
        if below > rank:
            return value
    return 0


@kernel
def _fill_in(active: np.ndarray, periods: np.ndarray, last_heard: np.ndarray, mobile: np.ndarray) -> None:
    width = active.shape[1]
    for reader in range(len(active)):
        period, row, last = periods[reader], active[reader], last_heard[reader]
        if mobile[reader]:
            continue
        if period == 1:
            row[:] = 1
            continue
        for t in range(width):
            if row[t]:
                # Count back from this read, since the reader's clock may have drifted since the last.
                missed = t - period
                while missed >= 0 and missed - last > period / 2:
                    row[int(missed + 0.5)] = 1
                    missed -= period
                last = t
        missed = last + period * max(1.0, np.ceil(-last / period))
        while missed < width - 1:
            row[int(missed + 0.5)] = 1
            missed += period

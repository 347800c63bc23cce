"""In which epochs each reader interrogated. A miss is evidence only in those.

Readers report no empty interrogation, so those are filled in from the period:

    heard a tag    x.........x...................x......
    interrogated   x.........x.........x.........x......
"""

from collections.abc import Sequence

import numpy as np

from ..data.mobile_visits import Visits
from ..data.paths import FOREVER
from ..data.reads import RSSI_MASK, Reads, epoch_of, reader_of, rssi_of
from ..data.site_index import SiteIndex
from ..data.tags import NEVER, NONE
from ..native.jit import kernel, routine
from ..native.storage import pack, unpack
from ..tuning import LONGEST_PAUSE_S, SHORTEST_PAUSE_S, SHORTEST_SCAN_S, Tuning

HEARD, RESUMED, DOWN = 1, 2, 4
"""Marks of an epoch. RESUMED: after a silence, the reader heard a tag that it had heard just before the silence."""

_PER_READER = {
    "last_heard": NEVER,
    "learned_period": 1.0,
    "down_since": NEVER,
    "down_until": NEVER,
    "weakest": RSSI_MASK,
    "strongest": 0,
    "overheard": 0.0,
    "overheard_rssi": 0.0,
    "single_reports": 0,
}


class Schedule:
    def __init__(self, data: bytes | None) -> None:
        stored = {} if data is None else unpack(data)
        count = len(stored.get("last_heard", ()))
        arrays = {name: np.full(count, fill) for name, fill in _PER_READER.items()} | stored
        self.last_heard: np.ndarray = arrays["last_heard"]
        """Each reader's last read before `start`."""
        self.learned_period: np.ndarray = arrays["learned_period"]
        self.down_since: np.ndarray = arrays["down_since"]
        """The start of an outage that was still going on at the last round."""
        self.down_until: np.ndarray = arrays["down_until"]
        """When to stop believing in that outage."""
        self.weakest: np.ndarray = arrays["weakest"]
        self.strongest: np.ndarray = arrays["strongest"]
        """Of all the signals that each reader has heard."""
        self.overheard: np.ndarray = arrays["overheard"]
        self.overheard_rssi: np.ndarray = arrays["overheard_rssi"]
        """The number of its reads that another location's reader beat, and the sum of their signal strengths."""
        self.single_reports: np.ndarray = arrays["single_reports"]
        """As `repeats` counts them."""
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
        for name, fill in _PER_READER.items() if reader_count > known else ():
            setattr(self, name, np.append(getattr(self, name), np.full(reader_count - known, fill)))

    def observe(self, fresh: Sequence[Reads], live: Sequence[Reads], site_index: SiteIndex) -> None:
        """Mark the `fresh` reads, and learn periods from the `live` ones, which reach a little further back."""
        for reads in fresh:
            _mark_heard(reads, self.start, self.marks, self.weakest, self.strongest)
        if self.strongest.any():
            _add_overheard(fresh[0], site_index.home, self.overheard, self.overheard_rssi)
        unknown = (site_index.given_periods == 0) & ~site_index.mobile & ~site_index.reports_once
        if unknown.any():
            for reads in live:
                _mark_resumed(reads, self.start, unknown, self.marks)
            _learn_periods(self.marks, unknown, self.learned_period)

    def sensitivities(self, least_range_db: float) -> np.ndarray:
        """The weakest signal that each reader can hear. One that has heard only strong ones could hear weaker."""
        return np.minimum(self.weakest, self.strongest - least_range_db).astype(np.float64)

    def antenna_gains(self, tuning: Tuning) -> np.ndarray:
        """In dB, how much stronger than other readers each one hears the tags that are not at its location."""
        mean = self.overheard_rssi.sum() / max(self.overheard.sum(), 1)
        gains = (self.overheard_rssi - mean * self.overheard) / (self.overheard + tuning.antenna_gain_weight)
        return np.clip(gains, -tuning.most_antenna_gain_db, tuning.most_antenna_gain_db)

    def listening(self, site_index: SiteIndex) -> np.ndarray:
        """For each location, the first epoch in which its readers heard anything, and the end of the last."""
        bounds = np.tile([FOREVER, NEVER], (len(site_index.locations), 1))
        _find_listening(self.marks, self.start, self.periods(site_index), site_index.home, bounds)
        return bounds

    def periods(self, site_index: SiteIndex) -> np.ndarray:
        return np.where(site_index.given_periods > 0, site_index.given_periods, self.learned_period)

    def interrogations(self, site_index: SiteIndex, visits: Visits, began: int) -> np.ndarray:
        """A 1 for each reader and epoch with an interrogation, outages aside. None is assumed before `began`."""
        active = self.marks & HEARD
        periods = self.periods(site_index)
        _fill_in(active, self.marks, periods, self.last_heard - self.start, site_index.mobile | site_index.reports_once)
        for reader, start_ms, end_ms in zip(visits.reader, visits.start_ms, visits.end_ms, strict=True):
            first, end = max(0, -(-start_ms // 1000) - self.start), max(0, end_ms // 1000 - self.start)
            # A handheld reads only while its trigger is pulled, and its position stands until the next.
            heard = first + np.flatnonzero(active[reader, first:end])
            just_come = -(-start_ms // 1000) + SHORTEST_SCAN_S - self.start
            active[reader, first : max(first, min(just_come, end))] = 1
            if len(heard):
                active[reader, heard[0] : heard[-1]] = 1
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
def _mark_heard(reads: Reads, start: int, marks: np.ndarray, weakest: np.ndarray, strongest: np.ndarray) -> None:
    for read in reads.packed:
        reader, rssi = reader_of(read), rssi_of(read)
        marks[reader, epoch_of(read) - start] |= HEARD
        if rssi:
            weakest[reader], strongest[reader] = min(weakest[reader], rssi), max(strongest[reader], rssi)


@kernel
def _add_overheard(reads: Reads, home: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> None:
    offsets, packed = reads
    for tag in range(len(offsets) - 1):
        first = offsets[tag]
        while first < offsets[tag + 1]:
            end, best = first + 1, packed[first]
            while end < offsets[tag + 1] and epoch_of(packed[end]) == epoch_of(best):
                best, end = packed[end] if rssi_of(packed[end]) > rssi_of(best) else best, end + 1
            for read in packed[first:end]:
                if 0 < rssi_of(read) < rssi_of(best) and home[reader_of(read)] != home[reader_of(best)]:
                    counts[reader_of(read)] += 1
                    sums[reader_of(read)] += rssi_of(read)
            first = end


@kernel
def _find_listening(marks: np.ndarray, start: int, periods: np.ndarray, home: np.ndarray, bounds: np.ndarray) -> None:
    width = marks.shape[1]
    for reader in range(len(marks)):
        first, end, slack = 0, width, 2 * periods[reader] + 1
        while first < width and not marks[reader, first] & HEARD:
            first += 1
        while end > first and not marks[reader, end - 1] & HEARD:
            end -= 1
        if first < width:
            own = bounds[home[reader]]
            own[0] = min(own[0], start + (0 if first <= slack else first))
            own[1] = max(own[1], start + (width if width - end <= slack else end))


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
        regular_bursts = count >= 4 and 2 * count >= runs and 4 * long <= 5 * short <= 5 * LONGEST_PAUSE_S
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
def _fill_in(
    active: np.ndarray, marks: np.ndarray, periods: np.ndarray, last_heard: np.ndarray, irregular: np.ndarray
) -> None:
    width = active.shape[1]
    for reader in range(len(active)):
        period, row, last = periods[reader], active[reader], last_heard[reader]
        if irregular[reader]:
            continue
        if period == 1:
            row[:], last = 1, NEVER
            for t in range(width):
                if marks[reader, t] & RESUMED and SHORTEST_PAUSE_S < t - last <= LONGEST_PAUSE_S:
                    row[last + 1 : t] = 0
                last = t if marks[reader, t] & HEARD else last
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

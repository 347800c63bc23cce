"""Finds each tag's bursts of reads at gates (doors and belts), and at readers that report on change.

Most reads at a gate are of goods that stand near it. So a read counts by its *height*: how far it is above both the
reader's sensitivity and the level at which that antenna keeps hearing the tag.

    signal                    x x
                             x   x         <- a burst
    resting level   x  x x  x     x
    sensitivity   ...........................
"""

from typing import NamedTuple

import numpy as np

from ..data.reads import Reads, epoch_of, reader_of, rssi_of, time_of
from ..native.jit import array_routine, kernel, routine
from ..tuning import Tuning

BURST = np.dtype(
    [
        ("tag", np.int64),
        ("location", np.int64),
        ("time", np.float64),  # the mean of its reads' times, weighted by their amplitudes
        ("first", np.int64),  # the epochs of its first and last read
        ("last", np.int64),
        ("spread", np.float64),  # their standard deviation
        ("count", np.float64),  # how many reads of equal weight would give as good a mean
        ("height", np.float64),  # of its highest read
        ("mass", np.float64),  # its reads' heights, added up
        ("far_mass", np.float64),  # the same for those too far from its time to count
        ("side_height", np.float64, 2),  # outside, then inside
        ("side_time", np.float64, 2),
        ("outshone", np.bool_),  # the tag has a stronger burst elsewhere at that time
    ]
)
_MEAN_SHIFTS = 3


class Antennas(NamedTuple):
    """By reader."""

    home: np.ndarray
    side: np.ndarray
    sensitivity: np.ndarray
    period: np.ndarray
    gates: np.ndarray
    belts: np.ndarray
    """By location."""


@kernel
def find_heights(reads: Reads, antennas: Antennas, tuning: Tuning) -> tuple[np.ndarray, np.ndarray]:
    """Each read's height in dB, and its tag's resting level at that antenna above the sensitivity, or -1 for none."""
    packed = reads.packed
    heights, resting = np.full(len(packed), np.nan), np.full(len(packed), -1.0)
    for tag in range(len(reads.offsets) - 1):
        high = reads.offsets[tag + 1]
        for first in range(reads.offsets[tag], high):
            if np.isnan(heights[first]):
                _measure_link(packed[first:high], heights[first:high], resting[first:high], antennas, tuning)
    return heights, resting


@array_routine
def _measure_link(
    reads: np.ndarray, heights: np.ndarray, resting: np.ndarray, antennas: Antennas, tuning: Tuning
) -> None:
    """Of those of a tag's reads that are by the same reader as the first."""
    reader, origin = reader_of(reads[0]), epoch_of(reads[0])
    bin_s = int(max(tuning.rest_bin_s, np.ceil(antennas.period[reader])))
    origin -= origin % bin_s
    peaks, filled = np.full((epoch_of(reads[-1]) - origin) // bin_s + 1, -1.0), 0
    for i, read in enumerate(reads):
        if reader_of(read) == reader:
            margin = rssi_of(read) - antennas.sensitivity[reader] if rssi_of(read) else tuning.least_range_db
            heights[i], place = max(margin, 1.0), (epoch_of(read) - origin) // bin_s
            filled += peaks[place] < 0
            peaks[place] = max(peaks[place], heights[i])
    if filled < tuning.rest_bins or not antennas.gates[antennas.home[reader]]:
        return
    levels = _resting_levels(peaks, tuning.rest_bins)
    for i, read in enumerate(reads):
        level = levels[(epoch_of(read) - origin) // bin_s]
        if reader_of(read) == reader and level >= 0:
            resting[i], heights[i] = level, max(heights[i] - level - tuning.rest_margin_db, 0.0)


@array_routine
def _resting_levels(peaks: np.ndarray, least_bins: int) -> np.ndarray:
    """For each bin, the highest level that the peaks reach in most bins of some window around it."""
    levels, width = np.full(len(peaks), -1.0), min(2 * least_bins - 1, len(peaks))
    for start in range(len(peaks) - width + 1):
        level = -1.0
        for i in range(start, start + width):
            reached = 0
            for j in range(start, start + width):
                reached += peaks[j] >= peaks[i]
            if reached >= least_bins:
                level = max(level, peaks[i])
        for i in range(start, start + width):
            levels[i] = max(levels[i], level)
    return levels


def find_bursts(reads: Reads, heights: np.ndarray, antennas: Antennas, tuning: Tuning) -> np.ndarray:
    """By tag. `reads` are those that have a height."""
    bursts = np.zeros(len(heights), BURST)
    return bursts[: _find_bursts(reads, heights, antennas, tuning, bursts)]


@kernel
def _find_bursts(reads: Reads, heights: np.ndarray, antennas: Antennas, tuning: Tuning, bursts: np.ndarray) -> int:
    packed, count = reads.packed, 0
    used, rows = np.zeros(len(packed), np.bool_), np.empty(len(packed), np.int64)
    times, weights = np.empty(len(packed)), np.empty(len(packed))
    for tag in range(len(reads.offsets) - 1):
        first_burst = count
        for first in range(reads.offsets[tag], reads.offsets[tag + 1]):
            if used[first]:
                continue
            reader, size = reader_of(packed[first]), 0
            location, last = antennas.home[reader], epoch_of(packed[first])
            gap_s = max(tuning.burst_gap_s, 2.5 * antennas.period[reader])
            for row in range(first, reads.offsets[tag + 1]):
                if epoch_of(packed[row]) - last > gap_s:
                    break
                if antennas.home[reader_of(packed[row])] == location:
                    used[row], last, place = True, epoch_of(packed[row]), size
                    # Within an epoch, reads are in the order of their readers.
                    while place and times[place - 1] > time_of(packed[row]):
                        rows[place], times[place] = rows[place - 1], times[place - 1]
                        weights[place] = weights[place - 1]
                        place -= 1
                    rows[place], times[place] = row, time_of(packed[row])
                    weights[place] = 10 ** (heights[row] / tuning.db_per_decade) - 1
                    size += 1
            bursts[count]["tag"], bursts[count]["location"] = tag, location
            bursts[count]["first"], bursts[count]["last"] = epoch_of(packed[first]), last
            _time_burst(bursts, count, times[:size], weights[:size], tuning.burst_reach_s)
            _add_up(bursts, count, rows[:size], times, weights, packed, heights, antennas.side)
            count += 1
        _compare(bursts, first_burst, count, antennas, tuning)
    return count


@routine
def _time_burst(bursts: np.ndarray, i: int, times: np.ndarray, weights: np.ndarray, reach_s: float) -> None:
    """The mean of the reads within reach of where they are densest. Others lose their weight."""
    centre, most, low, high, inside = times[0], 0.0, 0, 0, 0.0
    for time in times:
        while high < len(times) and times[high] <= time + reach_s / 2:
            inside, high = inside + weights[high], high + 1
        while times[low] < time - reach_s / 2:
            inside, low = inside - weights[low], low + 1
        if inside > most * (1 + 1e-9):
            centre, most = time, inside
    total, moment, square, weight_square = 0.0, 0.0, 0.0, 0.0
    for shift in range(_MEAN_SHIFTS):
        total, moment, square, weight_square = 0.0, 0.0, 0.0, 0.0
        for j in range(len(times)):
            weight, offset = weights[j] * (abs(times[j] - centre) <= reach_s), times[j] - centre
            total, moment, square = total + weight, moment + weight * offset, square + weight * offset**2
            weight_square += weight**2
            if shift == _MEAN_SHIFTS - 1:
                weights[j] = weight
        centre += moment / total
    bursts[i]["time"], bursts[i]["count"] = centre, total**2 / weight_square
    bursts[i]["spread"] = np.sqrt(max(square / total - (moment / total) ** 2, 0.0))


@routine
def _add_up(
    bursts: np.ndarray,
    i: int,
    rows: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray,
    packed: np.ndarray,
    heights: np.ndarray,
    sides: np.ndarray,
) -> None:
    burst = bursts[i]
    for side in range(2):
        total, moment = 0.0, 0.0
        for j, row in enumerate(rows):
            if weights[j] and sides[reader_of(packed[row])] == 2 * side - 1:
                total, moment = total + weights[j], moment + weights[j] * (times[j] - burst["time"])
                burst["side_height"][side] = max(burst["side_height"][side], heights[row])
        burst["side_time"][side] = moment / total if total else 0.0
    for j, row in enumerate(rows):
        if weights[j]:
            burst["height"], burst["mass"] = max(burst["height"], heights[row]), burst["mass"] + heights[row]
        else:
            burst["far_mass"] += heights[row]


@routine
def _compare(bursts: np.ndarray, first: int, end: int, antennas: Antennas, tuning: Tuning) -> None:
    """Mark the bursts of one tag that another of its bursts outshines: the next door hears what goes through this."""
    for i in range(first, end):
        for j in range(first, end):
            gate, other_gate = antennas.gates[bursts[i]["location"]], antennas.gates[bursts[j]["location"]]
            apart_s = abs(bursts[i]["time"] - bursts[j]["time"])
            # Two readers on one belt hear a tag in turn, and it passes both.
            on_belts = antennas.belts[bursts[i]["location"]] and antennas.belts[bursts[j]["location"]]
            if gate and other_gate and apart_s <= (tuning.default_spread_s if on_belts else tuning.burst_reach_s):
                bursts[i]["outshone"] |= bursts[j]["mass"] > bursts[i]["mass"]
            elif not gate and not other_gate and apart_s <= tuning.transit_s:
                later_s = min(max(bursts[j]["time"] - bursts[i]["time"], -tuning.most_later_s), tuning.most_later_s)
                bursts[i]["outshone"] |= bursts[j]["height"] - bursts[i]["height"] + tuning.later_db * later_s > 0

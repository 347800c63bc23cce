"""How likely an object's reads are if it followed a given path: the co-location weight of Eq. 5.

In the paper each interrogation is a coin of known bias. Here a tag draws its own rate with each reader whenever it
comes to rest, from a Beta distribution around the reader's rate, so that a stay's counts are beta-binomial. That
limits what one stay can prove. As the concentration grows, it becomes the paper's sum of point evidence (Eq. 7).
A link may also be dead for a whole stay, and a pass is weighed by its time. docs/model.md has the equations.
"""

import math
from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, Paths, polled_at, stay_at, stay_end, time_of_pass
from ..data.reads import epoch_of, first_from, reader_of, rssi_of
from ..data.tags import NEVER, NONE
from ..native.jit import routine
from ..tuning import HIGHEST_RATE, Tuning
from .observations import Observed, timing_cost
from .read_model import ReadModel

_MULTIPLIED_TRIALS = 64
"""Up to here a product is faster than lgamma."""
_SMALLEST_PRODUCT = 1e-290


class Counter(NamedTuple):
    """Work space: reads by reader, which is all zeros between calls, and a list of the readers in it."""

    counts: np.ndarray
    readers: np.ndarray
    on_the_way: np.ndarray
    """Whether each one's last read came while the tag may have been moving."""


def new_counter(read_model: ReadModel) -> Counter:
    count = len(read_model.home)
    return Counter(np.zeros(count, np.int64), np.zeros(count + 1, np.int64), np.zeros(count, np.bool_))


@routine
def evidence(
    observed: Observed, paths: Paths, path: int, start: int, end: int, read_model: ReadModel, counter: Counter
) -> float:
    """The log-likelihood of what was observed of one object in the epochs from `start` to `end`."""
    total, stay = pass_evidence(observed, paths, path, start, end, read_model.tuning), stay_at(paths, path, start)
    while start < end:
        stop, location = stay_end(paths, path, stay, end), polled_at(paths, stay)
        arrived, left = paths.start[stay], stay_end(paths, path, stay, FOREVER)
        total += stay_evidence(observed, location, arrived, left, start, stop, read_model, counter)
        start, stay = stop, stay + 1
    return total


@routine
def pass_evidence(observed: Observed, paths: Paths, path: int, start: int, end: int, tuning: Tuning) -> float:
    """Each sighting is explained by one of the path's passes or is a stray, and each other pass was a miss."""
    total, sightings = 0.0, observed.sightings
    for i in range(len(sightings)):
        if start <= sightings[i]["epoch"] < end:
            total -= sighting_cost(sightings, i, paths, path, tuning)
    for stay in range(paths.offsets[path], paths.offsets[path + 1]):
        code = paths.passed[stay]
        if code and start <= time_of_pass(code) < end and not is_sighted(sightings, paths.location[stay], code, tuning):
            total -= observed.silence * min(1.0, 2 * observed.gain)
    return total


@routine
def sighting_cost(sightings: np.ndarray, i: int, paths: Paths, path: int, tuning: Tuning) -> float:
    sighting = sightings[i]
    cost = sighting["evidence"]
    for stay in range(paths.offsets[path], paths.offsets[path + 1]):
        offset_s = sighting["time"] - time_of_pass(paths.passed[stay])
        if paths.passed[stay] and not sighting["at_gate"] and abs(offset_s) < tuning.transit_s:
            cost = min(cost, tuning.on_the_way_cost)
        if paths.passed[stay] and paths.location[stay] == sighting["location"]:
            cost = min(cost, timing_cost(offset_s, sighting["error"], tuning.timing_freedom))
            # A reader that reports on change tells of a tag again if it lost it for a while, or as it leaves.
            to_go_s = stay_end(paths, path, stay, FOREVER) - sighting["time"]
            if offset_s > 0 and to_go_s > -tuning.transit_s and stay_is_long(paths, path, stay, tuning):
                cost = min(cost, tuning.repeat_cost if to_go_s > tuning.transit_s else tuning.transit_read_cost)
    return cost


@routine
def is_sighted(sightings: np.ndarray, location: int, code: int, tuning: Tuning) -> bool:
    """Whether one of an object's sightings is better explained by this pass than as a stray."""
    for i in range(len(sightings)):
        if sightings[i]["location"] == location:
            offset_s = sightings[i]["time"] - time_of_pass(code)
            if timing_cost(offset_s, sightings[i]["error"], tuning.timing_freedom) < sightings[i]["evidence"]:
                return True
    return False


@routine
def stay_evidence(
    observed: Observed,
    location: int,
    arrived: int,
    left: int,
    start: int,
    end: int,
    read_model: ReadModel,
    counter: Counter,
) -> float:
    """The log-likelihood of an object's reads from `start` to `end`, in a stay from `arrived` until `left`."""
    reads, gain = observed.reads, observed.gain
    tuning, hearers, interrogated, home = (
        read_model.tuning,
        read_model.hearers,
        read_model.interrogated,
        read_model.home,
    )
    counts, readers, on_the_way = counter
    total, distinct, measured, strength, measured_home, strength_home = 0.0, 0, 0, 0.0, 0, 0.0
    in_transit, at_rest = 0, 0
    for read in reads[first_from(reads, 0, len(reads), start) :]:
        if epoch_of(read) >= end:
            break
        reader = reader_of(read)
        if not counts[reader]:
            readers[distinct] = reader
            distinct += 1
        counts[reader] += 1
        moving = min(epoch_of(read) - arrived, left - 1 - epoch_of(read)) < tuning.settling_s
        on_the_way[reader] = moving
        in_transit, at_rest = in_transit + moving, at_rest + (not moving)
        rssi = rssi_of(read)
        if rssi:
            level = rssi - read_model.antenna_gain[reader]
            measured, strength = measured + 1, strength + level
            if home[reader] == location:
                measured_home, strength_home = measured_home + 1, strength_home + level

    low, high = start - read_model.start, end - read_model.start
    excess = strength_home / measured_home - strength / measured if measured_home else 0.0
    if location != NONE:
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            reader, rate = hearers.reader[pair], min(hearers.rate[pair], HIGHEST_RATE)
            alpha = rate * read_model.concentration
            trials = interrogated[reader, high] - interrogated[reader, low]
            total += _beta_binomial(counts[reader], trials, alpha, alpha / (rate * gain) - alpha)
            counts[reader] = 0
    for reader in readers[:distinct]:
        if counts[reader]:
            trials = interrogated[reader, high] - interrogated[reader, low]
            alpha = tuning.stray_rate * tuning.stray_concentration
            stray = _beta_binomial(counts[reader], trials, alpha, tuning.stray_concentration / gain)
            if excess > 0:  # the location's own readers hear it better, so this may be an overlap that is not learned
                alpha = tuning.cross_read_rate * read_model.concentration
                stray = max(stray, _beta_binomial(counts[reader], trials, alpha, read_model.concentration - alpha))
            total += max(stray, -tuning.transit_stray_cost) if counts[reader] == 1 and on_the_way[reader] else stray
            counts[reader] = 0
    if not at_rest and location != NONE and total:
        # A tag that is heard only while it is being set down or picked up has no link at rest.
        silent = _silent_stay(observed, total, arrived, start, end) - tuning.transit_read_cost * in_transit
        total = max(total, silent) if in_transit else silent
    excess = min(max(excess, -tuning.rssi_limit_db), tuning.rssi_limit_db)
    return total + tuning.rssi_per_db * excess * min(measured_home, tuning.independent_rssi)


@routine
def _silent_stay(observed: Observed, as_misses: float, arrived: int, start: int, end: int) -> float:
    """The log-likelihood of a stay, or the rest of one, without a read. `as_misses` is that if the link is alive."""
    if arrived >= start:
        below = np.exp(-observed.silence)
        return np.log(below + (1 - below) * np.exp(as_misses))
    # The reads of the stay so far tell its rate better than the recent history does.
    reads_so_far = observed.stay_reads if observed.last_read >= arrived else 0
    watched = min(-as_misses, 1.0)
    return -watched * reads_so_far * np.log1p((end - start) / (start - arrived))


@routine
def _beta_binomial(reads: int, trials: int, alpha: float, beta: float) -> float:
    """The log-probability of one particular sequence with so many reads."""
    trials = max(trials, reads)
    if trials <= _MULTIPLIED_TRIALS:
        numerator, denominator, scale = 1.0, 1.0, 1 / (alpha + beta + trials)
        for trial in range(trials):
            numerator *= scale * (alpha + trial if trial < reads else beta + trial - reads)
            denominator *= scale * (alpha + beta + trial)
        if numerator > _SMALLEST_PRODUCT:
            return math.log(numerator / denominator)
    total = _log_rising(beta, trials - reads) - _log_rising(alpha + beta, trials)
    return total + _log_rising(alpha, reads) if reads else total


@routine
def _log_rising(base: float, terms: int) -> float:
    """log(base * (base + 1) * ...)"""
    return math.lgamma(base + terms) - math.lgamma(base)


@routine
def moving_cost(paths: Paths, path: int, start: int, end: int, arrival_cost: float, read_model: ReadModel) -> float:
    """What a path's moves in these epochs cost an object that makes them on its own.

    To turn up when a reader starts to hear anything, or vanish when it stops, is no move: the reader may have been off.
    """
    cost, tuning, first, last = 0.0, read_model.tuning, paths.offsets[path], paths.offsets[path + 1] - 1
    for stay in range(first + 1, last + 1):
        time, left, entered = paths.start[stay], polled_at(paths, stay - 1), polled_at(paths, stay)
        is_first = stay == first + 1 and paths.start[first] == NEVER and paths.location[first] == NONE
        is_last = stay == last and entered == NONE
        if paths.passed[stay] and start <= time_of_pass(paths.passed[stay]) < end:
            at_opening = (
                is_first and time <= read_model.began + tuning.opening_s and stay_is_long(paths, path, stay, tuning)
            )
            cost += 0.0 if at_opening else tuning.pass_cost
        if start <= time < end:
            if left != NONE and not (is_last and not paths.passed[stay] and time >= read_model.listening[left, 1]):
                cost += leaving_cost(time - paths.start[stay - 1], tuning)
            if entered != NONE and not (is_first and time <= read_model.listening[entered, 0]):
                cost += tuning.enter_cost + arrival_cost
    return cost


@routine
def leaving_cost(rested_s: int, tuning: Tuning) -> float:
    return tuning.leave_cost + math.log(min(max(rested_s, tuning.settling_s), 1 << 12))


@routine
def stay_is_long(paths: Paths, path: int, stay: int, tuning: Tuning) -> bool:
    """Whether a stay that is known from a pass goes on after it, as one at readers that report on change does."""
    return stay_end(paths, path, stay, FOREVER) > time_of_pass(paths.passed[stay]) + tuning.same_pass_s

"""How likely an object's reads are if it followed a given path: the co-location weight of Eq. 5.

In the paper each interrogation is a coin of known bias. Here a tag draws its own rate with each reader whenever it
comes to rest, from a Beta distribution around the reader's rate, so that a stay's counts are beta-binomial. That
limits what one stay can prove. As the concentration grows, it becomes the paper's sum of point evidence (Eq. 7).
"""

import math
from typing import NamedTuple

import numpy as np

from ..data.paths import Paths, stay_at, stay_end
from ..data.reads import epoch_of, first_from, reader_of, rssi_of
from ..data.tags import NONE
from ..native.jit import routine
from .read_model import ReadModel

_HIGHEST_RATE = 0.98
_MULTIPLIED_TRIALS = 64
"""Up to here a product is faster than lgamma."""
_SMALLEST_PRODUCT = 1e-290


class Counter(NamedTuple):
    """Work space: reads by reader, which is all zeros between calls, and a list of the readers in it."""

    counts: np.ndarray
    readers: np.ndarray


def new_counter(read_model: ReadModel) -> Counter:
    return Counter(np.zeros(len(read_model.home), np.int64), np.zeros(len(read_model.home) + 1, np.int64))


@routine
def evidence(
    reads: np.ndarray,
    gain: float,
    paths: Paths,
    path: int,
    start: int,
    end: int,
    read_model: ReadModel,
    counter: Counter,
) -> float:
    """The log-likelihood of one object's `reads` in the epochs from `start` to `end`."""
    total, stay = 0.0, stay_at(paths, path, start)
    while start < end:
        stop = stay_end(paths, path, stay, end)
        total += stay_evidence(reads, gain, paths.location[stay], start, stop, read_model, counter)
        start, stay = stop, stay + 1
    return total


@routine
def stay_evidence(
    reads: np.ndarray, gain: float, location: int, start: int, end: int, read_model: ReadModel, counter: Counter
) -> float:
    """The same for one stay."""
    tuning, hearers, interrogated, home = (
        read_model.tuning,
        read_model.hearers,
        read_model.interrogated,
        read_model.home,
    )
    counts, readers = counter
    total, distinct, measured, strength, measured_home, strength_home = 0.0, 0, 0, 0, 0, 0
    for read in reads[first_from(reads, 0, len(reads), start) :]:
        if epoch_of(read) >= end:
            break
        reader = reader_of(read)
        if not counts[reader]:
            readers[distinct] = reader
            distinct += 1
        counts[reader] += 1
        rssi = rssi_of(read)
        if rssi:
            measured, strength = measured + 1, strength + rssi
            if home[reader] == location:
                measured_home, strength_home = measured_home + 1, strength_home + rssi

    low, high = start - read_model.start, end - read_model.start
    if location != NONE:
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            reader, rate = hearers.reader[pair], min(hearers.rate[pair], _HIGHEST_RATE)
            alpha = rate * read_model.concentration
            trials = interrogated[reader, high] - interrogated[reader, low]
            if counts[reader] or read_model.hears[reader, 0]:
                total += _beta_binomial(counts[reader], trials, alpha, alpha / (rate * gain) - alpha)
            counts[reader] = 0
    for reader in readers[:distinct]:
        if counts[reader]:
            trials = interrogated[reader, high] - interrogated[reader, low]
            stray_rate = tuning.belt_stray_rate if read_model.on_belt[reader] else tuning.stray_rate
            alpha = stray_rate * tuning.stray_concentration
            total += _beta_binomial(counts[reader], trials, alpha, tuning.stray_concentration / gain)
            counts[reader] = 0
    if measured_home:
        excess = strength_home / measured_home - strength / measured
        excess = min(max(excess, -tuning.rssi_limit_db), tuning.rssi_limit_db)
        total += tuning.rssi_per_db * excess * min(measured_home, tuning.independent_rssi)
    return total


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
def moving_cost(paths: Paths, path: int, start: int, end: int, read_model: ReadModel) -> float:
    """What a path's moves in these epochs cost an object that makes them on its own."""
    cost = 0.0
    for stay in range(paths.offsets[path] + 1, paths.offsets[path + 1]):
        if start <= paths.start[stay] < end:
            if paths.location[stay - 1] != NONE:
                cost += read_model.tuning.leave_cost + math.log(min(paths.start[stay] - paths.start[stay - 1], 1 << 12))
            if paths.location[stay] != NONE:
                cost += read_model.tuning.enter_cost
    return cost

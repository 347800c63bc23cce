"""Change point detection (3.3, A.2): does one container before some time and another after explain an object's reads?

The statistic is the best split minus no split. Eq. 6 has the two the other way round, which is never positive.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .candidates import MOST_CANDIDATES
from .compiled import inlined, kernel, routine
from .evidence import Counter, moving_cost, new_counter, stay_evidence
from .passes import no_passes, votes_for
from .paths import Paths, same_from, stay_at, stay_end
from .reads import EPOCH_SHIFT, READER_SHIFT, Reads, epoch_of, reads_between
from .sensing import Hearers, Sensing, running_totals
from .tables import CERTAIN
from .tags import NEVER, NONE, RIVALS
from .tuning import Tuning

_COARSE_CUTS, _FINE_CUTS = 12, 300
_SAMPLES, _SAMPLED_INTERROGATIONS = 200, 60
_KNOWN_STAYS = 1 << 10


class Hypotheses(NamedTuple):
    """An object's candidate containers, as paths that it may have followed. The first is its own: no container."""

    container: np.ndarray
    path: np.ndarray
    prior: np.ndarray
    memory: np.ndarray
    weight: np.ndarray
    before: np.ndarray
    after: np.ndarray
    by_cut: np.ndarray
    """Work space for the weights on each side of a cut, and for the score of each cut."""
    known_stay: np.ndarray
    known_evidence: np.ndarray
    """A cache by subject, location, start and end. Hypotheses share stays, and so do the two sides of most cuts."""


class Subject(NamedTuple):
    """The object under examination."""

    reads: np.ndarray
    gain: float
    hypotheses: Hypotheses
    paths: Paths
    number: int
    """Another for each object and gain that is weighed with the same `hypotheses`."""


def new_hypotheses() -> Hypotheses:
    size = MOST_CANDIDATES + RIVALS + 2
    container, path = np.zeros((2, size), np.int64)
    known = np.full((_KNOWN_STAYS, 4), NONE), np.zeros(_KNOWN_STAYS)
    prior, memory, weight, before, after = np.zeros((5, size))
    return Hypotheses(container, path, prior, memory, weight, before, after, np.zeros(2 * _FINE_CUTS), *known)


@inlined
def weigh(subject: Subject, which: int, start: int, end: int, sensing: Sensing, counter: Counter) -> float:
    """The evidence for one hypothesis. Only an object in no container pays for its own moves."""
    paths, path, keys = subject.paths, subject.hypotheses.path[which], subject.hypotheses.known_stay
    weight, epoch, stay = 0.0, start, stay_at(paths, path, start)
    while epoch < end:
        location, stop = paths.location[stay], stay_end(paths, path, stay, end)
        entry = (location * 331 + epoch * 67 + stop * 13) & (_KNOWN_STAYS - 1)
        key = subject.number, np.int64(location), epoch, stop
        if (keys[entry, 0], keys[entry, 1], keys[entry, 2], keys[entry, 3]) != key:
            keys[entry, 0], keys[entry, 1], keys[entry, 2], keys[entry, 3] = key
            found = stay_evidence(subject.reads, subject.gain, location, epoch, stop, sensing, counter)
            subject.hypotheses.known_evidence[entry] = found
        weight += subject.hypotheses.known_evidence[entry]
        epoch, stay = stop, stay + 1
    if which == 0:
        return weight - moving_cost(subject.paths, path, start, end, sensing)
    if len(sensing.passes.nearest):
        votes = votes_for(subject.hypotheses.container[which], subject.reads, start, end, sensing.passes)
        weight += sensing.tuning.pass_weight * votes
    return weight


@routine
def weigh_all(subject: Subject, count: int, start: int, end: int, sensing: Sensing, counter: Counter) -> float:
    """Set the weight of each hypothesis, and return the highest."""
    hypotheses, paths, best, weight = subject.hypotheses, subject.paths, -np.inf, 0.0
    for which in range(count):
        # Cases on one shelf or pallet have one path, and stand side by side in the list.
        alike = which > 1 and same_from(paths, hypotheses.path[which], paths, hypotheses.path[which - 1], start)
        if not alike or len(sensing.passes.nearest):
            weight = weigh(subject, which, start, end, sensing, counter)
        hypotheses.weight[which] = hypotheses.prior[which] + hypotheses.memory[which] + weight
        best = max(best, hypotheses.weight[which])
    return best


@routine
def memory_after(subject: Subject, which: int, cut: int, sensing: Sensing) -> float:
    """What a hypothesis starts from after a change at `cut`."""
    if which == 0:
        stay = stay_at(subject.paths, subject.hypotheses.path[0], cut - 1)
        return 0.0 if subject.paths.location[stay] == NONE else -sensing.tuning.enter_cost
    # Silence does not say which of the containers that are also silent an object went into.
    return 0.0 if len(subject.reads) and epoch_of(subject.reads[-1]) >= cut else -2.0 * CERTAIN


@routine
def best_split(
    subject: Subject, count: int, packed: bool, start: int, sensing: Sensing, counter: Counter
) -> tuple[float, int, int]:
    """The statistic on a coarse grid, with the hypotheses before and after the change.

    For an object that is known to have been `packed`, being in no container is a change however early it began.
    """
    hypotheses, paths, end = subject.hypotheses, subject.paths, sensing.end
    own = hypotheses.path[0]
    moves = paths.start[paths.offsets[own] : paths.offsets[own + 1]]
    best, unchanged, old, new = -np.inf, -np.inf, 0, 0
    for which in range(packed, count):
        unchanged = max(unchanged, hypotheses.weight[which])
    before, after = hypotheses.before, hypotheses.after
    for i in range(_COARSE_CUTS + min(len(moves), 2 * _COARSE_CUTS)):
        cut = start + (end - start) * i // _COARSE_CUTS if i < _COARSE_CUTS else moves[_COARSE_CUTS - 1 - i]
        if cut < start:
            continue
        for which in range(count):
            before[which] = hypotheses.prior[which] + hypotheses.memory[which]
            before[which] += weigh(subject, which, start, cut, sensing, counter)
            after[which] = hypotheses.prior[which] + memory_after(subject, which, cut, sensing)
            after[which] += weigh(subject, which, cut, end, sensing, counter)
        for first in range(packed, count):
            for second in range(count):
                score = before[first] + after[second]
                if first == second:
                    # The tag's rates may change though its container does not: someone turned the case round.
                    unchanged = max(unchanged, score - sensing.tuning.new_rates_cost)
                elif score > best:
                    best, old, new = score, first, second
    return best - unchanged, old, new


@routine
def change_time(subject: Subject, old: int, new: int, start: int, sensing: Sensing, counter: Counter) -> int:
    """The median of the change point's posterior."""
    step = max(1, (sensing.end - start) // _FINE_CUTS)
    scores = subject.hypotheses.by_cut[: (sensing.end - start + step - 1) // step]
    best = -np.inf
    for i in range(len(scores)):
        cut = start + i * step
        scores[i] = weigh(subject, old, start, cut, sensing, counter) + memory_after(subject, new, cut, sensing)
        scores[i] += weigh(subject, new, cut, sensing.end, sensing, counter)
        best = max(best, scores[i])
    total = 0.0
    for i in range(len(scores)):
        total += np.exp(scores[i] - best)
        scores[i] = total
    i = 0
    while scores[i] < total / 2:
        i += 1
    return start + i * step


def sampled_threshold(read_rate: float, overlap: float, concentration: float, tuning: Tuning) -> float:
    """The threshold of 3.3: the largest statistic among objects that are drawn from the model and never move."""
    rounded = max(round(read_rate, 1), 0.1), round(overlap, 1), 2.0 ** round(np.log2(concentration))
    return _largest_statistic(*rounded, tuning) + tuning.threshold_margin


@cache
def _largest_statistic(read_rate: float, overlap: float, concentration: float, tuning: Tuning) -> float:
    """The objects rest on the middle one of five shelves, and may seem to vanish or to move to the next."""
    shelves, epochs = 5, _SAMPLED_INTERROGATIONS
    distance = np.abs(np.subtract.outer(np.arange(shelves), np.arange(shelves)))
    rates = np.minimum(np.select([distance == 0, distance == 1], [read_rate, overlap]), 0.98)
    locations, readers = np.nonzero(rates)
    hearers = Hearers(np.searchsorted(locations, np.arange(shelves + 1)), readers.astype(np.int32), rates[rates > 0])
    interrogated = running_totals(np.ones((shelves, epochs), np.uint8))
    home, on_belt = np.arange(shelves, dtype=np.int32), np.zeros(shelves, np.bool_)
    hears = np.ones((shelves, 2), np.bool_)
    sensing = Sensing(
        0,
        epochs,
        0,
        interrogated,
        home,
        on_belt,
        hears,
        np.full(shelves, NONE),
        no_passes(shelves),
        hearers,
        concentration,
        tuning,
    )
    paths = Paths(np.arange(5), np.full(4, NEVER), np.array([NONE, 1, 2, 3], np.int32))
    hypotheses, counter, random = new_hypotheses(), new_counter(sensing), np.random.RandomState(0)
    hypotheses.path[:4], hypotheses.memory[:4] = range(4), [-CERTAIN, -CERTAIN, 0, -CERTAIN]
    heard = np.flatnonzero(rates[2])
    own_rates = random.beta(
        concentration * rates[2, heard], concentration * (1 - rates[2, heard]), (_SAMPLES, len(heard))
    )
    tag, epoch, reader = np.nonzero(random.random_sample((_SAMPLES, epochs, len(heard))) < own_rates[:, None])
    reads = Reads(np.searchsorted(tag, np.arange(_SAMPLES + 1)), epoch << EPOCH_SHIFT | heard[reader] << READER_SHIFT)
    return _largest_of(reads, hypotheses, paths, sensing, counter)


@kernel
def _largest_of(reads: Reads, hypotheses: Hypotheses, paths: Paths, sensing: Sensing, counter: Counter) -> float:
    largest, count = 0.0, len(paths.offsets) - 1
    for tag in range(len(reads.offsets) - 1):
        subject = Subject(reads_between(reads, tag, sensing.start, sensing.end), 1.0, hypotheses, paths, tag)
        weigh_all(subject, count, sensing.start, sensing.end, sensing, counter)
        largest = max(largest, best_split(subject, count, count > 1, sensing.start, sensing, counter)[0])
    return largest

"""An object's candidate containers, and the co-location weight of each (Eq. 5)."""

from typing import NamedTuple

import numpy as np

from ..data.paths import Paths, same_from, stay_at, stay_end
from ..data.tags import NONE, RIVALS
from ..model.likelihood import Counter, moving_cost, stay_evidence
from ..model.photocells import votes_for
from ..model.read_model import ReadModel
from ..native.jit import inlined, routine
from .candidates import MOST_CANDIDATES

FINE_CUTS = 300
"""The times at which a change point is tried, at least."""
_KNOWN_STAYS = 1 << 10
SWITCH_MARGIN = 0.3
"""How far ahead a candidate must be to replace the present container."""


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
    return Hypotheses(container, path, prior, memory, weight, before, after, np.zeros(2 * FINE_CUTS), *known)


@inlined
def weigh(subject: Subject, which: int, start: int, end: int, read_model: ReadModel, counter: Counter) -> float:
    """The evidence for one hypothesis. Only an object in no container pays for its own moves."""
    paths, path, keys = subject.paths, subject.hypotheses.path[which], subject.hypotheses.known_stay
    weight, epoch, stay = 0.0, start, stay_at(paths, path, start)
    while epoch < end:
        location, stop = paths.location[stay], stay_end(paths, path, stay, end)
        entry = (location * 331 + epoch * 67 + stop * 13) & (_KNOWN_STAYS - 1)
        key = subject.number, np.int64(location), epoch, stop
        if (keys[entry, 0], keys[entry, 1], keys[entry, 2], keys[entry, 3]) != key:
            keys[entry, 0], keys[entry, 1], keys[entry, 2], keys[entry, 3] = key
            found = stay_evidence(subject.reads, subject.gain, location, epoch, stop, read_model, counter)
            subject.hypotheses.known_evidence[entry] = found
        weight += subject.hypotheses.known_evidence[entry]
        epoch, stay = stop, stay + 1
    if which == 0:
        return weight - moving_cost(subject.paths, path, start, end, read_model)
    if len(read_model.passes.nearest):
        votes = votes_for(subject.hypotheses.container[which], subject.reads, start, end, read_model.passes)
        weight += read_model.tuning.pass_weight * votes
    return weight


@routine
def weigh_all(subject: Subject, count: int, start: int, end: int, read_model: ReadModel, counter: Counter) -> float:
    """Set the weight of each hypothesis, and return the highest."""
    hypotheses, paths, best, weight = subject.hypotheses, subject.paths, -np.inf, 0.0
    for which in range(count):
        # Cases on one shelf or pallet have one path, and stand side by side in the list.
        alike = which > 1 and same_from(paths, hypotheses.path[which], paths, hypotheses.path[which - 1], start)
        if not alike or len(read_model.passes.nearest):
            weight = weigh(subject, which, start, end, read_model, counter)
        hypotheses.weight[which] = hypotheses.prior[which] + hypotheses.memory[which] + weight
        best = max(best, hypotheses.weight[which])
    return best


@routine
def choose(hypotheses: Hypotheses, count: int, present: int, tag: int) -> tuple[int, float]:
    """The best hypothesis and its posterior. Ties go to the present container, else are spread over the tied."""
    weight, chosen, best = hypotheses.weight, 0, -np.inf
    for which in range(count):
        score = weight[which] + tie_breaker(tag, hypotheses.container[which])
        score += SWITCH_MARGIN * (hypotheses.container[which] == present)
        if score > best:
            chosen, best = which, score
    total = 0.0
    for which in range(count):
        total += np.exp(weight[which] - weight[chosen])
    return chosen, 1 / total


@routine
def tie_breaker(tag: int, container: int) -> float:
    """A tiny number that looks random."""
    return (tag + 7919) * (container + 104_729) * 2_654_435 % 1_000_003 * 1e-12

"""An object's candidate containers, and the co-location weight of each (Eq. 5)."""

from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, Paths, polled_at, same_from, stay_at, stay_end
from ..data.tags import NONE, RIVALS
from ..model.likelihood import Counter, moving_cost, pass_evidence, stay_evidence
from ..model.observations import Observed
from ..model.read_model import ReadModel
from ..native.jit import inlined, routine
from ..tuning import SWITCH_MARGIN
from .candidates import MOST_CANDIDATES

MOST_HYPOTHESES = MOST_CANDIDATES + RIVALS + 2
_KNOWN_STAYS = 1 << 10


class Hypotheses(NamedTuple):
    """An object's candidate containers, as paths that it may have followed. The first is its own: no container."""

    container: np.ndarray
    path: np.ndarray
    prior: np.ndarray
    memory: np.ndarray
    weight: np.ndarray
    known_stay: np.ndarray
    known_evidence: np.ndarray
    """A cache by subject, location, start and end. Hypotheses share stays, and so do the two sides of most cuts."""


class Subject(NamedTuple):
    """The object under examination."""

    observed: Observed
    hypotheses: Hypotheses
    paths: Paths
    arrival_cost: float
    """What each arrival costs it if it is loose, beyond the move."""
    number: int
    """Another for each object and gain that is weighed with the same `hypotheses`."""


def new_hypotheses() -> Hypotheses:
    container, path = np.zeros((2, MOST_HYPOTHESES), np.int64)
    prior, memory, weight = np.zeros((3, MOST_HYPOTHESES))
    return Hypotheses(container, path, prior, memory, weight, np.full((_KNOWN_STAYS, 4), NONE), np.zeros(_KNOWN_STAYS))


@inlined
def weigh(subject: Subject, which: int, start: int, end: int, read_model: ReadModel, counter: Counter) -> float:
    """`evidence` for one hypothesis, with a cache. Only an object in no container pays for its own moves."""
    paths, path, keys = subject.paths, subject.hypotheses.path[which], subject.hypotheses.known_stay
    weight, epoch, stay = 0.0, start, stay_at(paths, path, start)
    while epoch < end:
        location, stop, arrived = polled_at(paths, stay), stay_end(paths, path, stay, end), paths.start[stay]
        entry = (location * 331 + epoch * 67 + stop * 13) & (_KNOWN_STAYS - 1)
        left = stay_end(paths, path, stay, FOREVER)
        key = 4 * subject.number + 2 * (left == stop) + (arrived >= epoch), np.int64(location), epoch, stop
        if (keys[entry, 0], keys[entry, 1], keys[entry, 2], keys[entry, 3]) != key:
            keys[entry, 0], keys[entry, 1], keys[entry, 2], keys[entry, 3] = key
            found = stay_evidence(subject.observed, location, arrived, left, epoch, stop, read_model, counter)
            subject.hypotheses.known_evidence[entry] = found
        weight += subject.hypotheses.known_evidence[entry]
        epoch, stay = stop, stay + 1
    weight += pass_evidence(subject.observed, paths, path, start, end, read_model.tuning)
    return weight - moving_cost(paths, path, start, end, subject.arrival_cost, read_model) if which == 0 else weight


@routine
def weigh_each(
    subject: Subject, count: int, start: int, end: int, read_model: ReadModel, counter: Counter, out: np.ndarray
) -> None:
    paths, path = subject.paths, subject.hypotheses.path
    for which in range(count):
        # Cases on one shelf or pallet have one path, and stand side by side in the list.
        if which > 1 and same_from(paths, path[which], paths, path[which - 1], start):
            out[which] = out[which - 1]
        else:
            out[which] = weigh(subject, which, start, end, read_model, counter)


@routine
def weigh_all(subject: Subject, count: int, start: int, end: int, read_model: ReadModel, counter: Counter) -> float:
    """Set the weight of each hypothesis, if there was no change, and return the highest."""
    hypotheses, best = subject.hypotheses, -np.inf
    weigh_each(subject, count, start, end, read_model, counter, hypotheses.weight)
    for which in range(count):
        hypotheses.weight[which] += hypotheses.prior[which] + hypotheses.memory[which]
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

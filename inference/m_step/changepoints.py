"""Change point detection (3.3, A.2): the likeliest sequence of containers for one object.

The paper tests one split of the history against none, with a threshold. Here each change has a cost, which is what the
threshold stands for, and any number of them are weighed at once. A change can show only where the object or its
container moves, so those are the times that are tried: the *cuts*.
"""

from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, Paths, stay_at, stay_end
from ..data.tags import NEVER, NONE
from ..model.likelihood import Counter, leaving_cost, stay_is_long
from ..model.read_model import ReadModel
from ..native.jit import inlined, routine
from ..tuning import Tuning
from .assignments import Priors
from .hypotheses import MOST_HYPOTHESES, Subject, weigh, weigh_each

_MOST_CUTS = 16
_FINE_CUTS = 300
"""The times at which a change at rest is tried, to date it."""


class Sequences(NamedTuple):
    """Work space, by cut and hypothesis. The first cut is the start of the history, and the last its end."""

    cut: np.ndarray
    entering: np.ndarray
    source: np.ndarray
    """The weight of the best sequence that changes to the hypothesis at the cut, and what it changes from."""
    leaving: np.ndarray
    since: np.ndarray
    """The weight of the best sequence that has the hypothesis up to the cut, and the cut from which it does."""
    place: np.ndarray
    arrived: np.ndarray
    moves: np.ndarray
    weight: np.ndarray
    """By hypothesis: where it is just before one cut, since when, whether it then moves, and its evidence."""
    by_time: np.ndarray


def new_sequences() -> Sequences:
    entering, leaving = np.zeros((2, _MOST_CUTS + 1, MOST_HYPOTHESES))
    source, since = np.zeros((2, _MOST_CUTS + 1, MOST_HYPOTHESES), np.int64)
    place, arrived, moves = np.zeros((3, MOST_HYPOTHESES), np.int64)
    cut, weight, by_time = np.zeros(_MOST_CUTS + 1, np.int64), np.zeros(MOST_HYPOTHESES), np.zeros(2 * _FINE_CUTS)
    return Sequences(cut, entering, source, leaving, since, place, arrived, moves, weight, by_time)


@routine
def list_cuts(
    subject: Subject, present: int, best: int, start: int, joined: int, read_model: ReadModel, sequences: Sequences
) -> int:
    """The moves of the object and of two of its hypotheses, the latest if they are too many. Returns the last cut."""
    paths, cut, last = subject.paths, sequences.cut, 1
    own_path = subject.hypotheses.path[0]
    cut[0], own, end = start, paths.offsets[own_path], read_model.end
    # The moves just after a change are that change's own.
    start = max(start, joined + read_model.tuning.transit_s)
    # Before an object was first heard, nothing can be said to have changed.
    if paths.start[own] == NEVER and paths.location[own] == NONE and paths.offsets[own_path + 1] > own + 1:
        start = max(start, paths.start[own + 1])
    for which in (0, present, best):
        path = subject.hypotheses.path[which]
        for stay in range(paths.offsets[path + 1] - 1, paths.offsets[path], -1):
            time, place = paths.start[stay], 1
            while place < last and cut[place] < time:
                place += 1
            # Nothing changes between the end of a pass and the next thing that happens.
            useless = paths.passed[stay - 1] and paths.location[stay] == NONE
            if start < time < end and last < _MOST_CUTS and not useless and (place == last or cut[place] != time):
                for later in range(last, place, -1):
                    cut[later] = cut[later - 1]
                cut[place], last = time, last + 1
    cut[last] = end
    return last


@routine
def weigh_sequences(
    subject: Subject,
    count: int,
    last: int,
    out_of_sight_since: int,
    priors: Priors,
    read_model: ReadModel,
    counter: Counter,
    sequences: Sequences,
) -> None:
    """The Viterbi algorithm over hypotheses. It looks back to every cut, since evidence is no sum over epochs."""
    hypotheses, cut, entering, leaving = subject.hypotheses, sequences.cut, sequences.entering, sequences.leaving
    for which in range(count):
        entering[0, which] = hypotheses.prior[which] + hypotheses.memory[which]
    for step in range(1, last + 1):
        for which in range(count):
            leaving[step, which] = -np.inf
        for earlier in range(step):
            weigh_each(subject, count, cut[earlier], cut[step], read_model, counter, sequences.weight)
            for which in range(count):
                if entering[earlier, which] + sequences.weight[which] > leaving[step, which]:
                    leaving[step, which] = entering[earlier, which] + sequences.weight[which]
                    sequences.since[step, which] = earlier
        if step == last:
            break
        look_before(subject, count, cut[step], out_of_sight_since, read_model.tuning, sequences)
        unbroken = _unbroken(subject, cut[0], cut[step], cut[last], read_model, counter)
        for new in range(count):
            entering[step, new] = -np.inf
            for old in range(count):
                weight = leaving[step, old] - change_cost(subject, old, new, cut[step], priors, read_model, sequences)
                if old != new and sequences.place[old] == sequences.place[new] == sequences.place[0]:
                    weight += unbroken
                if weight > entering[step, new]:
                    entering[step, new], sequences.source[step, new] = weight, old


@routine
def _unbroken(subject: Subject, start: int, time: int, end: int, read_model: ReadModel, counter: Counter) -> float:
    """What it adds to the evidence for an object being left behind at `time`, that its links go on as they were."""
    apart = weigh(subject, 0, start, time, read_model, counter) + weigh(subject, 0, time, end, read_model, counter)
    return weigh(subject, 0, start, end, read_model, counter) - apart


@routine
def look_before(
    subject: Subject, count: int, time: int, out_of_sight_since: int, tuning: Tuning, sequences: Sequences
) -> None:
    """Note where each hypothesis has the object just before `time`, for `change_cost`."""
    for which in range(count):
        path = subject.hypotheses.path[which]
        stay = stay_at(subject.paths, path, time - 1)
        sequences.place[which], sequences.arrived[which] = (
            resting_at(subject.paths, path, stay, tuning),
            subject.paths.start[stay],
        )
        sequences.moves[which] = stay_end(subject.paths, path, stay, FOREVER) <= time + tuning.transit_s
        if sequences.place[which] == NONE and out_of_sight_since < time:
            sequences.arrived[which] = max(sequences.arrived[which], out_of_sight_since)


@routine
def resting_at(paths: Paths, path: int, stay: int, tuning: Tuning) -> int:
    return paths.location[stay] if not paths.passed[stay] or stay_is_long(paths, path, stay, tuning) else NONE


@inlined
def change_cost(
    subject: Subject, old: int, new: int, time: int, priors: Priors, read_model: ReadModel, sequences: Sequences
) -> float:
    """The prior evidence against a change from one hypothesis to another: the handling, and any move that it takes."""
    tuning, origin, destination = read_model.tuning, sequences.place[old], sequences.place[new]
    # Silence says neither which container an object went into, nor that its case was turned round.
    if (new or old == new) and subject.observed.last_read < time:
        return np.inf
    if old == new:
        return tuning.new_rates_cost if origin != NONE else np.inf
    cost = -priors.container_prior[subject.hypotheses.container[new]] if new else 0.0
    if priors.threshold:
        return cost + priors.threshold
    rested_s = time - sequences.arrived[old]
    if origin == NONE and (old or destination == NONE):
        cost += tuning.unseen_change_cost + np.log(max(priors.repack_s / rested_s, 1.0))
        return cost if destination == NONE else cost + tuning.enter_cost + (0.0 if new else subject.arrival_cost)
    vanishes = not new and not sequences.moves[old] and subject.observed.last_read < time + tuning.settling_s
    taken_out = (old != 0) * (tuning.removal_cost if vanishes else tuning.change_cost)
    put_in = (new != 0) * max(priors.join_cost, 0.0)
    if origin != destination:
        cost += leaving_cost(rested_s, tuning) if origin != NONE else 0.0
        if new or destination != NONE:
            cost += tuning.enter_cost + (0.0 if new else subject.arrival_cost)
        return cost + taken_out + put_in
    if not new:
        return cost + taken_out + sequences.moves[old] * min(subject.arrival_cost, tuning.change_cost + 1)
    # To go into a container that stands beside it shows only when one of the two leaves.
    if not (sequences.moves[new] or (old and sequences.moves[old])):
        return np.inf
    return cost + tuning.change_cost + max(put_in, tuning.change_cost) * (old != 0)


@routine
def first_change(sequences: Sequences, last: int, which: int, tuning: Tuning) -> tuple[int, int, int, int]:
    """The first change in the best sequence that ends with a hypothesis.

    Returns its cut or 0, the next change's cut or `last`, and the hypotheses before and after it.
    """
    first, second, old, new, step = 0, last, which, which, sequences.since[last, which]
    while step:
        source = sequences.source[step, which]
        if source and not which and first and sequences.cut[first] - sequences.cut[step] <= 2 * tuning.transit_s:
            first, old = step, source  # it was loose only on its way
        elif source != which:
            first, second, old, new = step, first if first else last, source, which
        which, step = source, sequences.since[step, source]
    return first if old != new else 0, second, old, new


@routine
def change_time(
    subject: Subject,
    old: int,
    new: int,
    start: int,
    end: int,
    read_model: ReadModel,
    counter: Counter,
    sequences: Sequences,
) -> int:
    """The median of the posterior of the time at which an object went from one resting container to another."""
    step = max(1, (end - start) // _FINE_CUTS)
    scores = sequences.by_time[: (end - start + step - 1) // step]
    best = -np.inf
    for i in range(len(scores)):
        time = start + i * step
        scores[i] = weigh(subject, old, start, time, read_model, counter)
        scores[i] += weigh(subject, new, time, end, read_model, counter)
        best = max(best, scores[i])
    total = 0.0
    for i in range(len(scores)):
        total += np.exp(scores[i] - best)
        scores[i] = total
    i = 0
    while scores[i] < total / 2:
        i += 1
    return start + i * step

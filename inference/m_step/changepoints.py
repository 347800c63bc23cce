"""Change point detection (3.3, A.2): does one container before some time and another after explain an object's reads?

The statistic is the best split minus no split. Eq. 6 has the two the other way round, which is never positive.
"""

import numpy as np

from ..data.paths import stay_at
from ..data.reads import epoch_of
from ..data.tags import NEVER, NONE
from ..model.likelihood import Counter, moving_cost
from ..model.read_model import ReadModel
from ..native.jit import routine
from ..tables import CERTAIN
from .assignments import Assignments, ObjectBatch, Priors, Remembered
from .hypotheses import FINE_CUTS, SWITCH_MARGIN, Subject, choose, weigh, weigh_all

_COARSE_CUTS = 12


@routine
def detect_change(
    subject: Subject,
    count: int,
    batch: ObjectBatch,
    i: int,
    known: Remembered,
    priors: Priors,
    read_model: ReadModel,
    counter: Counter,
    assignments: Assignments,
) -> tuple[int, int]:
    """Note any change. Leaves the weights of the time after it, and returns the epochs that they cover."""
    hypotheses, tag, start, end = subject.hypotheses, batch.objects[i], batch.start[i], read_model.end
    weight, packed, best = hypotheses.weight, batch.packed[i] and count > 1, -np.inf
    for which in range(packed, count):
        best = max(best, weight[which])
    threshold = priors.threshold
    if batch.container[i] == NONE and known.joined[tag] != NEVER:
        threshold = min(threshold, read_model.tuning.rejoin_threshold)

    # No split can do much better than the object's own path would if moving cost nothing.
    free = (
        weight[0] - hypotheses.memory[0] - hypotheses.prior[0] + moving_cost(subject.paths, 0, start, end, read_model)
    )
    possible = count > 1 and free - best > threshold / 2
    assignments.held[i] = possible and batch.hold_changes[i]
    if possible:
        statistic, old, new = best_split(subject, count, packed, start, read_model, counter)
        if assignments.held[i] and statistic > read_model.tuning.rejoin_threshold:
            assignments.old_container[i] = hypotheses.container[old]
        elif not assignments.held[i] and statistic > (threshold if old == 0 else priors.threshold):
            cut = change_time(subject, old, new, start, read_model, counter)
            weigh_all(subject, count, start, cut, read_model, counter)
            weight[0] = -np.inf if packed else weight[0]
            old, assignments.old_confidence[i] = choose(hypotheses, count, batch.container[i], tag)
            assignments.changed_at[i], assignments.old_container[i] = cut, hypotheses.container[old]
            for which in range(count):
                hypotheses.memory[which] = memory_after(subject, which, cut, read_model)
            return cut, _until_next_change(subject, count, new, cut, read_model, counter)

    if packed and weight[0] > best:
        # Coming out of a container is never a correction. Evidence that built up too slowly for a change point makes
        # it a change as old as the history.
        if weight[0] - best > threshold and not assignments.held[i]:
            assignments.changed_at[i], assignments.old_container[i] = start, batch.container[i]
        else:
            hypotheses.prior[0] += best - SWITCH_MARGIN - weight[0]
            weight[0] = best - SWITCH_MARGIN
    return start, end


@routine
def _until_next_change(
    subject: Subject, count: int, new: int, start: int, read_model: ReadModel, counter: Counter
) -> int:
    """Weigh the time after a change. An object that seems loose may have moved twice; the next round finds the rest."""
    hypotheses, end = subject.hypotheses, read_model.end
    weigh_all(subject, count, start, read_model.end, read_model, counter)
    if new == 0:
        _, first, second = best_split(subject, count, count > 1, start, read_model, counter)
        cut = change_time(subject, first, second, start, read_model, counter)
        twice = (
            hypotheses.prior[first] + hypotheses.memory[first] + weigh(subject, first, start, cut, read_model, counter)
        )
        twice += hypotheses.prior[second] + memory_after(subject, second, cut, read_model)
        twice += weigh(subject, second, cut, end, read_model, counter)
        if cut > start and twice - read_model.tuning.rejoin_threshold > hypotheses.weight[0]:
            end = cut
            weigh_all(subject, count, start, end, read_model, counter)
    return end


@routine
def memory_after(subject: Subject, which: int, cut: int, read_model: ReadModel) -> float:
    """What a hypothesis starts from after a change at `cut`."""
    if which == 0:
        stay = stay_at(subject.paths, subject.hypotheses.path[0], cut - 1)
        return 0.0 if subject.paths.location[stay] == NONE else -read_model.tuning.enter_cost
    # Silence does not say which of the containers that are also silent an object went into.
    return 0.0 if len(subject.reads) and epoch_of(subject.reads[-1]) >= cut else -2.0 * CERTAIN


@routine
def best_split(
    subject: Subject, count: int, packed: bool, start: int, read_model: ReadModel, counter: Counter
) -> tuple[float, int, int]:
    """The statistic on a coarse grid, with the hypotheses before and after the change.

    For an object that is known to have been `packed`, being in no container is a change however early it began.
    """
    hypotheses, paths, end = subject.hypotheses, subject.paths, read_model.end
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
            before[which] += weigh(subject, which, start, cut, read_model, counter)
            after[which] = hypotheses.prior[which] + memory_after(subject, which, cut, read_model)
            after[which] += weigh(subject, which, cut, end, read_model, counter)
        for first in range(packed, count):
            for second in range(count):
                score = before[first] + after[second]
                if first == second:
                    # The tag's rates may change though its container does not: someone turned the case round.
                    unchanged = max(unchanged, score - read_model.tuning.new_rates_cost)
                elif score > best:
                    best, old, new = score, first, second
    return best - unchanged, old, new


@routine
def change_time(subject: Subject, old: int, new: int, start: int, read_model: ReadModel, counter: Counter) -> int:
    """The median of the change point's posterior."""
    step = max(1, (read_model.end - start) // FINE_CUTS)
    scores = subject.hypotheses.by_cut[: (read_model.end - start + step - 1) // step]
    best = -np.inf
    for i in range(len(scores)):
        cut = start + i * step
        scores[i] = weigh(subject, old, start, cut, read_model, counter) + memory_after(subject, new, cut, read_model)
        scores[i] += weigh(subject, new, cut, read_model.end, read_model, counter)
        best = max(best, scores[i])
    total = 0.0
    for i in range(len(scores)):
        total += np.exp(scores[i] - best)
        scores[i] = total
    i = 0
    while scores[i] < total / 2:
        i += 1
    return start + i * step

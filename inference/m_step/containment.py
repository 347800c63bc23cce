"""The M-step: each object's co-location weights with its candidates, its best container, and any change point."""

from typing import NamedTuple

import numpy as np

from ..data.paths import Paths, Stays, polled_at, stay_at
from ..data.reads import rows_between
from ..data.tags import NEVER, NONE, RIVALS, Tags
from ..model.likelihood import Counter, moving_cost, new_counter
from ..model.observations import Observations, Observed
from ..model.read_model import ReadModel
from ..native.jit import procedure, routine
from ..native.threads import in_parts
from ..tables import CERTAIN
from ..tuning import SWITCH_MARGIN, Tuning
from .assignments import Assignments, ObjectBatch, Priors, Remembered, new_assignments
from .candidates import CandidateScores, find_candidates, new_candidate_scores
from .changepoints import (
    Sequences,
    change_cost,
    change_time,
    first_change,
    list_cuts,
    look_before,
    new_sequences,
    weigh_sequences,
)
from .critical_region import collapse_into_memory, keep_best_candidates
from .hypotheses import Hypotheses, Subject, choose, new_hypotheses, weigh, weigh_all


class _Work(NamedTuple):
    hypotheses: Hypotheses
    scores: CandidateScores
    counter: Counter
    sequences: Sequences


def assign_containers(
    batch: ObjectBatch,
    observations: Observations,
    paths: Paths,
    stays: Stays,
    tags: Tags,
    priors: Priors,
    read_model: ReadModel,
) -> Assignments:
    assignments = new_assignments(len(batch.objects))
    is_new = (tags.first_read >= read_model.start) | (tags.read_count == 0)
    known = Remembered(tags.rivals, tags.memory, tags.others_memory, tags.heard, tags.untagged, is_new)

    def assign(rows: slice) -> None:
        some = ObjectBatch(*(column[rows] for column in batch))
        theirs = Assignments(*(column[rows] for column in assignments))
        work = _Work(new_hypotheses(), new_candidate_scores(len(tags.alive)), new_counter(read_model), new_sequences())
        _assign_containers(some, observations, paths, stays, known, priors, read_model, work, theirs)

    in_parts(assign, len(batch.objects), least=200)
    return assignments


@procedure
def _assign_containers(
    batch: ObjectBatch,
    observations: Observations,
    paths: Paths,
    stays: Stays,
    known: Remembered,
    priors: Priors,
    read_model: ReadModel,
    work: _Work,
    assignments: Assignments,
) -> None:
    hypotheses, scores, counter, sequences = work
    tuning, end = read_model.tuning, read_model.end
    for i in range(len(batch.objects)):
        tag, start = batch.objects[i], batch.start[i]
        low, high = rows_between(observations.reads, tag, start, end)
        reads, offsets = observations.reads.packed[low:high], observations.sightings.offsets
        sightings = observations.sightings.rows[offsets[tag] : offsets[tag + 1]]
        found = find_candidates(reads, sightings, stays, read_model, scores, counter)
        count = _list_hypotheses(hypotheses, batch, i, scores.best[:found], paths, known, priors)
        for which in range(1, count if known.is_new[tag] else 0):
            if _was_unheard_beside(paths, hypotheses.path[0], hypotheses.path[which], start):
                hypotheses.prior[which] -= observations.silence[tag] + tuning.change_cost

        gain, arrival_cost = observations.gain[tag], max(-priors.join_cost, 0.0)
        link = observations.silence[tag], observations.last_read[tag], observations.stay_reads[tag]
        subject = Subject(
            Observed(reads, sightings, gain, link[0], link[1], link[2]), hypotheses, paths, arrival_cost, 2 * i
        )
        best = weigh_all(subject, count, start, end, read_model, counter)
        if known.heard[tag] < tuning.known_gain_reads and 0 < len(reads) < tuning.known_gain_reads:
            faint = Observed(reads, sightings, min(tuning.weak_gain, gain), link[0], link[1], link[2])
            weak = Subject(faint, hypotheses, paths, arrival_cost, 2 * i + 1)
            if weigh_all(weak, count, start, end, read_model, counter) - tuning.weak_cost > best:
                subject = weak
            weigh_all(subject, count, start, end, read_model, counter)

        last = _allow_for_changes(subject, count, batch, i, priors, read_model, work, assignments)
        chosen, assignments.confidence[i] = choose(hypotheses, count, batch.container[i], tag)
        assignments.container[i] = hypotheses.container[chosen]
        if not chosen and assignments.changed_at[i] < start and not assignments.held[i]:
            _note_removal(subject, batch, i, paths, read_model, assignments)
        collapse_into_memory(subject, count, chosen, last, priors.collapse_before, read_model, counter, sequences)
        keep_best_candidates(hypotheses, count, chosen, assignments, i)


@routine
def _allow_for_changes(
    subject: Subject,
    count: int,
    batch: ObjectBatch,
    i: int,
    priors: Priors,
    read_model: ReadModel,
    work: _Work,
    assignments: Assignments,
) -> int:
    """Note the first change, if there is one, and leave the weights of the time from it to the next.

    Returns the cut of `work.sequences` at which those weights stand.
    """
    hypotheses, _, counter, sequences = work
    tag, start, end, tuning = batch.objects[i], batch.start[i], read_model.end, read_model.tuning
    best, present = choose(hypotheses, count, batch.container[i], tag)[0], 0
    for which in range(count):
        present = which if hypotheses.container[which] == batch.container[i] else present
    # No sequence can do much better than the object's own path would if moving cost nothing.
    free = hypotheses.weight[0] - hypotheses.memory[0] - hypotheses.prior[0]
    free += moving_cost(subject.paths, hypotheses.path[0], start, end, subject.arrival_cost, read_model)
    misfit = free - hypotheses.weight[best]
    assignments.held[i] = batch.hold_changes[i] and count > 1 and misfit > tuning.suspicion
    easy = not best or not priors.repack_s or _sets_off(subject.paths, hypotheses.path[best], start, tuning)
    if count == 1 or misfit < (tuning.least_misfit if easy else tuning.suspicion):
        return _without_cuts(count, start, end, sequences)

    last = list_cuts(subject, present, best, start, batch.joined[i], read_model, sequences)
    weigh_sequences(subject, count, last, batch.out_of_sight_since[i], priors, read_model, counter, sequences)
    _take_weights(hypotheses, count, last, sequences)
    change = first_change(sequences, last, choose(hypotheses, count, batch.container[i], tag)[0], tuning)
    if not change[0]:
        return last
    if batch.hold_changes[i]:
        assignments.held[i], assignments.old_container[i] = True, hypotheses.container[change[2]]
        weigh_all(subject, count, start, end, read_model, counter)
        return _without_cuts(count, start, end, sequences)
    return _note_change(subject, count, batch, i, present, last, change, priors, read_model, work, assignments)


@routine
def _note_change(
    subject: Subject,
    count: int,
    batch: ObjectBatch,
    i: int,
    present: int,
    last: int,
    change: tuple[int, int, int, int],
    priors: Priors,
    read_model: ReadModel,
    work: _Work,
    assignments: Assignments,
) -> int:
    """Weigh the time before a change that `first_change` found, date it, and then weigh the time after it."""
    hypotheses, _, counter, sequences = work
    tag, start, tuning = batch.objects[i], batch.start[i], read_model.tuning
    first, second, old, new = change
    time, until = sequences.cut[first], sequences.cut[second]
    look_before(subject, count, time, batch.out_of_sight_since[i], tuning, sequences)
    for which in range(count):
        cost = change_cost(subject, which, new, time, priors, read_model, sequences)
        hypotheses.weight[which] = sequences.leaving[first, which] - min(cost, CERTAIN)
    # Having been loose saves the cost of being taken out, which is no evidence that it was.
    if present and present != new and batch.established[i]:
        hypotheses.weight[0] -= 2 * tuning.change_cost
    unchanged = sequences.entering[0, new] + weigh(subject, new, start, until, read_model, counter)
    hypotheses.weight[new] = unchanged - weigh(subject, new, time, until, read_model, counter)
    hypotheses.weight[new] = min(hypotheses.weight[new], hypotheses.weight[old] - 2 * SWITCH_MARGIN)
    old, assignments.old_confidence[i] = choose(hypotheses, count, batch.container[i], tag)
    if old and new and sequences.place[old] != sequences.place[new]:
        time = change_time(subject, old, new, start, until, read_model, counter, sequences)
        look_before(subject, count, time, batch.out_of_sight_since[i], tuning, sequences)
    for which in range(count):
        cost = min(change_cost(subject, old, which, time, priors, read_model, sequences), 2.0 * CERTAIN)
        cost = min(cost, tuning.change_cost + tuning.enter_cost) if which == new and cost > CERTAIN else cost
        hypotheses.prior[which] = priors.container_prior[hypotheses.container[which]] if which else -priors.loose_cost
        hypotheses.memory[which] = -cost - hypotheses.prior[which]
    assignments.changed_at[i], assignments.old_container[i] = time, hypotheses.container[old]
    assignments.changes_again[i] = second != last
    weigh_all(subject, count, time, until, read_model, counter)
    # That there was no change is as likely as it was over the whole history.
    if second == last:
        hypotheses.weight[old] = hypotheses.weight[new] + sequences.leaving[last, old] - sequences.leaving[last, new]
    else:
        hypotheses.weight[old] = -np.inf
    return _without_cuts(count, time, until, sequences)


@routine
def _was_unheard_beside(paths: Paths, own_path: int, path: int, start: int) -> bool:
    """Whether a container was resting under readers before a new object was anywhere. No round has weighed that."""
    own, stay = stay_at(paths, own_path, start), stay_at(paths, path, start)
    return paths.location[own] == NONE and polled_at(paths, stay) != NONE and paths.start[stay] < start


@routine
def _may_have_held(container: int, own_path: int, start: int, paths: Paths, known: Remembered) -> bool:
    """A new container may have been with an object all along, unless its tag was silent where the object rested."""
    if not known.is_new[container] or known.untagged[container]:
        return known.is_new[container]
    own = polled_at(paths, stay_at(paths, own_path, start))
    return own == NONE or own == polled_at(paths, stay_at(paths, container, start))


@routine
def _sets_off(paths: Paths, path: int, start: int, tuning: Tuning) -> bool:
    """Whether a container moves after a rest, here or out of sight. That is when an item is easily left behind."""
    for stay in range(paths.offsets[path] + 1, paths.offsets[path + 1]):
        rested = paths.start[stay - 1] != NEVER and paths.start[stay] - paths.start[stay - 1] > 2 * tuning.transit_s
        if rested and paths.start[stay] > start:
            return True
    return False


@routine
def _without_cuts(count: int, start: int, end: int, sequences: Sequences) -> int:
    sequences.cut[0], sequences.cut[1] = start, end
    for which in range(count):
        sequences.since[1, which] = 0
    return 1


@routine
def _take_weights(hypotheses: Hypotheses, count: int, step: int, sequences: Sequences) -> None:
    for which in range(count):
        hypotheses.weight[which] = sequences.leaving[step, which]


@routine
def _note_removal(
    subject: Subject, batch: ObjectBatch, i: int, paths: Paths, read_model: ReadModel, assignments: Assignments
) -> None:
    """An object that has become loose with no change point: the evidence built up over more than the recent history.

    That corrects a guess, unless its container was established or the object has vanished from beside it.
    """
    container, last_read = batch.was_in[i], subject.observed.last_read
    if container == NONE:
        return
    rest = stay_at(paths, container, read_model.end - 1)
    vanished = paths.location[stay_at(paths, batch.own_path[i], read_model.end - 1)] == NONE
    vanished &= paths.location[rest] != NONE and paths.start[rest] <= last_read
    vanished &= subject.observed.stay_reads >= read_model.tuning.known_gain_reads
    if vanished or batch.established[i]:
        since = stay_at(paths, container, batch.start[i])
        set_off = paths.start[since + 1] if since < rest else batch.start[i]
        assignments.changed_at[i] = last_read + 1 if vanished else set_off
        assignments.old_container[i] = container


@routine
def _list_hypotheses(
    hypotheses: Hypotheses,
    batch: ObjectBatch,
    i: int,
    found: np.ndarray,
    paths: Paths,
    known: Remembered,
    priors: Priors,
) -> int:
    """No container, the rivals so far, the present container and the candidates just found, each once."""
    tag = batch.objects[i]
    hypotheses.container[0], hypotheses.path[0] = NONE, batch.own_path[i]
    hypotheses.prior[0], hypotheses.memory[0] = -priors.loose_cost, known.memory[tag, RIVALS]
    count = 1
    for j in range(RIVALS + 1 + len(found)):
        container, memory = np.int64(batch.container[i]), np.float64(known.others_memory[tag])
        if j < RIVALS:
            container, memory = known.rivals[tag, j], known.memory[tag, j]
        elif j > RIVALS:
            container = found[j - RIVALS - 1]
        new = container == NONE or priors.container_prior[container] > -np.inf
        new &= batch.travelled[i] or container == batch.was_in[i] or not known.untagged[container]
        for which in range(count):
            new = new and hypotheses.container[which] != container
        if new:
            if j >= RIVALS and _may_have_held(int(container), hypotheses.path[0], batch.start[i], paths, known):
                memory = max(memory, hypotheses.memory[0])
            hypotheses.container[count], hypotheses.memory[count] = container, memory
            hypotheses.path[count] = batch.container_path[i] if container == batch.container[i] else container
            hypotheses.prior[count] = priors.container_prior[container]
            count += 1
    return count

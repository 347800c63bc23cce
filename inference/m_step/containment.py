"""The M-step: each object's co-location weights with its candidates, its best container, and any change point."""

import numpy as np

from ..data.paths import Paths, Stays
from ..data.reads import Reads, rows_between
from ..data.tags import NONE, RIVALS, Tags
from ..model.likelihood import Counter, new_counter
from ..model.read_model import ReadModel
from ..native.jit import procedure, routine
from .assignments import Assignments, ObjectBatch, Priors, Remembered, new_assignments
from .candidates import CandidateScores, find_candidates, new_candidate_scores
from .changepoints import detect_change
from .critical_region import collapse_into_memory, keep_best_candidates
from .hypotheses import Hypotheses, Subject, choose, new_hypotheses, weigh_all
from .stay_extension import copy_stretched

_KNOWN_GAIN_READS = 20
"""Reads after which a tag is known not to be weak, if it does not seem so."""


def assign_containers(
    batch: ObjectBatch, reads: Reads, paths: Paths, stays: Stays, tags: Tags, priors: Priors, read_model: ReadModel
) -> Assignments:
    assignments = new_assignments(len(batch.objects))
    known = Remembered(tags.rivals, tags.memory, tags.others_memory, tags.heard, tags.joined)
    hypotheses = new_hypotheses()
    stay_count = len(hypotheses.path) * np.diff(paths.offsets).max()
    stretched = Paths(
        np.zeros(len(hypotheses.path) + 1, np.int64), np.zeros(stay_count, np.int64), np.zeros(stay_count, np.int32)
    )
    work = hypotheses, stretched, new_candidate_scores(len(tags.alive)), new_counter(read_model)
    _assign_containers(batch, reads, paths, stays, known, priors, read_model, work, assignments)
    return assignments


@procedure
def _assign_containers(
    batch: ObjectBatch,
    reads: Reads,
    paths: Paths,
    stays: Stays,
    known: Remembered,
    priors: Priors,
    read_model: ReadModel,
    work: tuple[Hypotheses, Paths, CandidateScores, Counter],
    assignments: Assignments,
) -> None:
    hypotheses, stretched, scores, counter = work
    tuning = read_model.tuning
    for i in range(len(batch.objects)):
        tag, start = batch.objects[i], batch.start[i]
        low, high = rows_between(reads, tag, start, read_model.end)
        own_reads = reads.packed[low:high]
        found = find_candidates(own_reads, stays, read_model.home, scores, counter)
        count = _list_hypotheses(hypotheses, batch, i, scores.best[:found], known, priors)
        hypotheses.prior[0] = -tuning.loose_cost
        for which in range(count):
            path, hypotheses.path[which] = hypotheses.path[which], which
            reach_for = own_reads[: len(own_reads) if which else 0]
            hypotheses.prior[which] -= copy_stretched(
                paths, path, priors.strength[path], reach_for, stretched, which, read_model
            )

        subject = Subject(own_reads, batch.gain[i], hypotheses, stretched, 2 * i)
        best = weigh_all(subject, count, start, read_model.end, read_model, counter)
        if known.heard[tag] < _KNOWN_GAIN_READS and len(own_reads) < _KNOWN_GAIN_READS:
            weak = Subject(own_reads, min(tuning.weak_gain, batch.gain[i]), hypotheses, stretched, 2 * i + 1)
            if weigh_all(weak, count, start, read_model.end, read_model, counter) - tuning.weak_cost > best:
                subject = weak
            weigh_all(subject, count, start, read_model.end, read_model, counter)

        start, end = detect_change(subject, count, batch, i, known, priors, read_model, counter, assignments)
        chosen, assignments.confidence[i] = choose(hypotheses, count, batch.container[i], tag)
        assignments.container[i] = hypotheses.container[chosen]
        collapse_into_memory(
            subject, count, chosen, batch.may_settle[i], start, end, priors.collapse_before, read_model, counter
        )
        keep_best_candidates(hypotheses, count, chosen, assignments, i)


@routine
def _list_hypotheses(
    hypotheses: Hypotheses, batch: ObjectBatch, i: int, found: np.ndarray, known: Remembered, priors: Priors
) -> int:
    """No container, the rivals so far, the present container and the candidates just found, each once."""
    tag = batch.objects[i]
    hypotheses.container[0], hypotheses.path[0] = NONE, batch.own_path[i]
    hypotheses.memory[0] = known.memory[tag, RIVALS]
    count = 1
    for j in range(RIVALS + 1 + len(found)):
        container, memory = np.int64(batch.container[i]), known.others_memory[tag]
        if j < RIVALS:
            container, memory = known.rivals[tag, j], known.memory[tag, j]
        elif j > RIVALS:
            container = found[j - RIVALS - 1]
        new = container == NONE or priors.container_prior[container] > -np.inf
        for which in range(count):
            new = new and hypotheses.container[which] != container
        if new:
            hypotheses.container[count], hypotheses.memory[count] = container, memory
            hypotheses.path[count] = batch.container_path[i] if container == batch.container[i] else container
            hypotheses.prior[count] = priors.container_prior[container]
            count += 1
    return count

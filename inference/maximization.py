"""The M-step: each object's co-location weights with its candidates, its best container, and any change point.

Reads that leave the recent history are collapsed into the weights' `memory` (4.1). Once one candidate is far ahead,
the reads that settled it were the object's critical region: its weights are kept whole, and it is not examined again
until its reads stop fitting its container.
"""

from typing import NamedTuple

import numpy as np

from .candidates import Ballot, find_candidates, new_ballot
from .changepoints import Hypotheses, Subject, best_split, change_time, memory_after, new_hypotheses, weigh, weigh_all
from .compiled import procedure, routine
from .evidence import Counter, moving_cost, new_counter
from .paths import Paths, Stays
from .reads import Reads, rows_between
from .sensing import Sensing
from .stretching import copy_stretched
from .tables import CERTAIN
from .tags import NEVER, NONE, RIVALS, Tags

_KNOWN_GAIN_READS = 20
"""Reads after which a tag is known not to be weak, if it does not seem so."""
_SWITCH_MARGIN = 0.3
"""How far ahead a candidate must be to replace the present container."""


class Docket(NamedTuple):
    """The objects to examine, and for each what differs from the site's `Paths` and `Tags`."""

    objects: np.ndarray
    start: np.ndarray
    gain: np.ndarray
    container: np.ndarray
    container_path: np.ndarray
    """Its container's path, which for a small container is estimated without the object itself."""
    own_path: np.ndarray
    packed: np.ndarray
    """It has been reported as being in a container, on good evidence."""
    may_settle: np.ndarray
    """It is no longer so new that the next readers could show its first container to be a neighbour's."""
    hold_changes: np.ndarray
    """Its containers' paths are too rough yet: it would seem to change to the one whose tag happened to be read."""


class Rules(NamedTuple):
    threshold: float
    collapse_before: int
    """Where the next round's recent history starts, or NEVER to keep no memory."""
    container_prior: np.ndarray
    strength: np.ndarray
    """By path, as `copy_stretched` takes it."""


class Verdicts(NamedTuple):
    """The new values of the `Tags` fields of the same names, and the change if there is one."""

    container: np.ndarray
    confidence: np.ndarray
    rivals: np.ndarray
    weights: np.ndarray
    memory: np.ndarray
    others_memory: np.ndarray
    changed_at: np.ndarray
    old_container: np.ndarray
    old_confidence: np.ndarray
    held: np.ndarray
    """A change is possible and has been put off. `old_container` is the container that it would be from, if any."""


def new_verdicts(count: int) -> Verdicts:
    return Verdicts(
        container=np.full(count, NONE, np.int32),
        confidence=np.ones(count, np.float32),
        rivals=np.full((count, RIVALS + 1), NONE, np.int32),
        weights=np.full((count, RIVALS + 1), -CERTAIN, np.float32),
        memory=np.full((count, RIVALS + 1), -CERTAIN, np.float32),
        others_memory=np.zeros(count, np.float32),
        changed_at=np.full(count, NEVER),
        old_container=np.full(count, NONE, np.int32),
        old_confidence=np.ones(count, np.float32),
        held=np.zeros(count, np.bool_),
    )


class _Known(NamedTuple):
    """The fields of `Tags` that the kernel reads."""

    rivals: np.ndarray
    memory: np.ndarray
    others_memory: np.ndarray
    heard: np.ndarray
    joined: np.ndarray


def examine(
    docket: Docket, reads: Reads, paths: Paths, stays: Stays, tags: Tags, rules: Rules, sensing: Sensing
) -> Verdicts:
    verdicts = new_verdicts(len(docket.objects))
    known = _Known(tags.rivals, tags.memory, tags.others_memory, tags.heard, tags.joined)
    hypotheses = new_hypotheses()
    stay_count = len(hypotheses.path) * np.diff(paths.offsets).max()
    stretched = Paths(
        np.zeros(len(hypotheses.path) + 1, np.int64), np.zeros(stay_count, np.int64), np.zeros(stay_count, np.int32)
    )
    work = hypotheses, stretched, new_ballot(len(tags.alive)), new_counter(sensing)
    _examine(docket, reads, paths, stays, known, rules, sensing, work, verdicts)
    return verdicts


@procedure
def _examine(
    docket: Docket,
    reads: Reads,
    paths: Paths,
    stays: Stays,
    known: _Known,
    rules: Rules,
    sensing: Sensing,
    work: tuple[Hypotheses, Paths, Ballot, Counter],
    verdicts: Verdicts,
) -> None:
    hypotheses, stretched, ballot, counter = work
    tuning = sensing.tuning
    for i in range(len(docket.objects)):
        tag, start = docket.objects[i], docket.start[i]
        low, high = rows_between(reads, tag, start, sensing.end)
        own_reads = reads.packed[low:high]
        found = find_candidates(own_reads, stays, sensing.home, ballot, counter)
        count = _list_hypotheses(hypotheses, docket, i, ballot.best[:found], known, rules)
        hypotheses.prior[0] = -tuning.loose_cost
        for which in range(count):
            path, hypotheses.path[which] = hypotheses.path[which], which
            reach_for = own_reads[: len(own_reads) if which else 0]
            hypotheses.prior[which] -= copy_stretched(
                paths, path, rules.strength[path], reach_for, stretched, which, sensing
            )

        subject = Subject(own_reads, docket.gain[i], hypotheses, stretched, 2 * i)
        best = weigh_all(subject, count, start, sensing.end, sensing, counter)
        if known.heard[tag] < _KNOWN_GAIN_READS and len(own_reads) < _KNOWN_GAIN_READS:
            weak = Subject(own_reads, min(tuning.weak_gain, docket.gain[i]), hypotheses, stretched, 2 * i + 1)
            if weigh_all(weak, count, start, sensing.end, sensing, counter) - tuning.weak_cost > best:
                subject = weak
            weigh_all(subject, count, start, sensing.end, sensing, counter)

        start, end = _look_for_change(subject, count, docket, i, known, rules, sensing, counter, verdicts)
        chosen, verdicts.confidence[i] = _choose(hypotheses, count, docket.container[i], tag)
        verdicts.container[i] = hypotheses.container[chosen]
        _collapse(subject, count, chosen, docket.may_settle[i], start, end, rules.collapse_before, sensing, counter)
        _record(hypotheses, count, chosen, verdicts, i)


@routine
def _look_for_change(
    subject: Subject,
    count: int,
    docket: Docket,
    i: int,
    known: _Known,
    rules: Rules,
    sensing: Sensing,
    counter: Counter,
    verdicts: Verdicts,
) -> tuple[int, int]:
    """Note any change. Leaves the weights of the time after it, and returns the epochs that they cover."""
    hypotheses, tag, start, end = subject.hypotheses, docket.objects[i], docket.start[i], sensing.end
    weight, packed, best = hypotheses.weight, docket.packed[i] and count > 1, -np.inf
    for which in range(packed, count):
        best = max(best, weight[which])
    threshold = rules.threshold
    if docket.container[i] == NONE and known.joined[tag] != NEVER:
        threshold = min(threshold, sensing.tuning.rejoin_threshold)

    # No split can do much better than the object's own path would if moving cost nothing.
    free = weight[0] - hypotheses.memory[0] - hypotheses.prior[0] + moving_cost(subject.paths, 0, start, end, sensing)
    possible = count > 1 and free - best > threshold / 2
    verdicts.held[i] = possible and docket.hold_changes[i]
    if possible:
        statistic, old, new = best_split(subject, count, packed, start, sensing, counter)
        if verdicts.held[i] and statistic > sensing.tuning.rejoin_threshold:
            verdicts.old_container[i] = hypotheses.container[old]
        elif not verdicts.held[i] and statistic > (threshold if old == 0 else rules.threshold):
            cut = change_time(subject, old, new, start, sensing, counter)
            weigh_all(subject, count, start, cut, sensing, counter)
            weight[0] = -np.inf if packed else weight[0]
            old, verdicts.old_confidence[i] = _choose(hypotheses, count, docket.container[i], tag)
            verdicts.changed_at[i], verdicts.old_container[i] = cut, hypotheses.container[old]
            for which in range(count):
                hypotheses.memory[which] = memory_after(subject, which, cut, sensing)
            return cut, _until_next_change(subject, count, new, cut, sensing, counter)

    if packed and weight[0] > best:
        # Coming out of a container is never a correction. Evidence that built up too slowly for a change point makes
        # it a change as old as the history.
        if weight[0] - best > threshold and not verdicts.held[i]:
            verdicts.changed_at[i], verdicts.old_container[i] = start, docket.container[i]
        else:
            hypotheses.prior[0] += best - _SWITCH_MARGIN - weight[0]
            weight[0] = best - _SWITCH_MARGIN
    return start, end


@routine
def _until_next_change(subject: Subject, count: int, new: int, start: int, sensing: Sensing, counter: Counter) -> int:
    """Weigh the time after a change. An object that seems loose may have moved twice; the next round finds the rest."""
    hypotheses, end = subject.hypotheses, sensing.end
    weigh_all(subject, count, start, sensing.end, sensing, counter)
    if new == 0:
        _, first, second = best_split(subject, count, count > 1, start, sensing, counter)
        cut = change_time(subject, first, second, start, sensing, counter)
        twice = hypotheses.prior[first] + hypotheses.memory[first] + weigh(subject, first, start, cut, sensing, counter)
        twice += hypotheses.prior[second] + memory_after(subject, second, cut, sensing)
        twice += weigh(subject, second, cut, end, sensing, counter)
        if cut > start and twice - sensing.tuning.rejoin_threshold > hypotheses.weight[0]:
            end = cut
            weigh_all(subject, count, start, end, sensing, counter)
    return end


@routine
def _list_hypotheses(
    hypotheses: Hypotheses, docket: Docket, i: int, found: np.ndarray, known: _Known, rules: Rules
) -> int:
    """No container, the rivals so far, the present container and the candidates just found, each once."""
    tag = docket.objects[i]
    hypotheses.container[0], hypotheses.path[0] = NONE, docket.own_path[i]
    hypotheses.memory[0] = known.memory[tag, RIVALS]
    count = 1
    for j in range(RIVALS + 1 + len(found)):
        container, memory = np.int64(docket.container[i]), known.others_memory[tag]
        if j < RIVALS:
            container, memory = known.rivals[tag, j], known.memory[tag, j]
        elif j > RIVALS:
            container = found[j - RIVALS - 1]
        new = container == NONE or rules.container_prior[container] > -np.inf
        for which in range(count):
            new = new and hypotheses.container[which] != container
        if new:
            hypotheses.container[count], hypotheses.memory[count] = container, memory
            hypotheses.path[count] = docket.container_path[i] if container == docket.container[i] else container
            hypotheses.prior[count] = rules.container_prior[container]
            count += 1
    return count


@routine
def _choose(hypotheses: Hypotheses, count: int, present: int, tag: int) -> tuple[int, float]:
    """The best hypothesis and its posterior. Ties go to the present container, else are spread over the tied."""
    weight, chosen, best = hypotheses.weight, 0, -np.inf
    for which in range(count):
        score = weight[which] + tie_breaker(tag, hypotheses.container[which])
        score += _SWITCH_MARGIN * (hypotheses.container[which] == present)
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


@routine
def _collapse(
    subject: Subject,
    count: int,
    chosen: int,
    settled: bool,
    start: int,
    end: int,
    before: int,
    sensing: Sensing,
    counter: Counter,
) -> None:
    """Move into `memory` the evidence that the next round will not see: all of it if the object is settled."""
    if before == NEVER:
        return
    hypotheses = subject.hypotheses
    for which in range(count):
        settled &= which == chosen or hypotheses.weight[which] < hypotheses.weight[chosen] - sensing.tuning.doubt
    for which in range(count if settled or start < before else 0):
        hypotheses.memory[which] = hypotheses.weight[which] - hypotheses.prior[which]
        if not settled:
            hypotheses.memory[which] -= weigh(subject, which, min(before, end), end, sensing, counter)


@routine
def _record(hypotheses: Hypotheses, count: int, chosen: int, verdicts: Verdicts, i: int) -> None:
    weight, memory = hypotheses.weight, hypotheses.memory
    top_weight, top_memory = weight[chosen], -np.inf
    for which in range(count):
        top_memory = max(top_memory, memory[which])
    verdicts.weights[i, RIVALS] = min(max(weight[0] - top_weight, -CERTAIN), 0)
    verdicts.memory[i, RIVALS] = max(memory[0] - top_memory, -CERTAIN)
    # A container that has not been seen yet may have been wherever the object was.
    others = verdicts.memory[i, RIVALS]
    for rank in range(count - 1):
        which = chosen
        if rank or not chosen:
            which = 1
            for other in range(1, count):
                if weight[other] > weight[which]:
                    which = other
        remembered = max(memory[which] - top_memory, -CERTAIN)
        if rank < RIVALS:
            verdicts.rivals[i, rank], verdicts.memory[i, rank] = hypotheses.container[which], remembered
            verdicts.weights[i, rank] = min(max(weight[which] - top_weight, -CERTAIN), 0)
        elif weight[which] > top_weight - CERTAIN / 2:
            others = max(others, remembered)
        weight[which] = -np.inf
    verdicts.others_memory[i] = others

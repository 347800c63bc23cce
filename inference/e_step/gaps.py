"""Closes the gaps in a lone tag's path that are better explained by a weak link than by an absence.

The Viterbi algorithm needs a read rate that is known. The likelihood of a whole stay does not: it allows for any.
"""

import numpy as np

from ..data.paths import FOREVER, Paths, polled_at, stay_at
from ..data.reads import RSSI_MASK, first_from, rssi_of
from ..data.tags import NEVER, NONE
from ..model.likelihood import Counter, evidence, leaving_cost, moving_cost, stay_evidence
from ..model.observations import Observations, Observed, observed_of, with_gain
from ..model.read_counts import TagSets
from ..model.read_model import ReadModel
from ..native.jit import array_routine, kernel, routine


@kernel
def close_gaps(
    paths: Paths,
    tag_sets: TagSets,
    starts: np.ndarray,
    observations: Observations,
    read_model: ReadModel,
    counter: Counter,
) -> Paths:
    """The paths, which are edited in place, with the stays of each set of one tag drawn out over such gaps."""
    offsets, start, location, passed = paths
    tuning, end, low = read_model.tuning, 0, 0
    for path in range(len(starts)):
        first, high = end, offsets[path + 1]
        lone = tag_sets.offsets[path + 1] - tag_sets.offsets[path] == 1 and high - low > 1
        tag, since = tag_sets.members[tag_sets.offsets[path]] if lone else NONE, starts[path]
        stay = low
        while stay < high:
            start[end], location[end], passed[end] = start[stay], location[stay], passed[stay]
            end, stay = end + 1, stay + 1
            gap_end = start[stay] if stay < high else FOREVER
            if not lone or location[end - 1] != NONE or gap_end <= since:
                continue
            observed = observed_of(observations, tag, since, read_model.end)
            left = polled_at(paths, end - 2) if end - 1 > first and start[end - 1] >= since else NONE
            right = polled_at(paths, stay) if stay < high else NONE
            right_end = start[stay + 1] if stay + 1 < high else read_model.end
            if left != NONE:
                arrived, gap = start[end - 2], start[end - 1]
                begin, saved = max(arrived, since), leaving_cost(gap - arrived, tuning)
                apart = _fit(observed, left, begin, gap, read_model, counter) - saved
                if left == right:
                    apart += _fit(observed, right, gap_end, right_end, read_model, counter) - tuning.enter_cost
                    if _fit(observed, left, begin, right_end, read_model, counter) > apart:
                        end, stay = end - 1, stay + 1
                elif stay == high:
                    until = read_model.listening[left, 1]
                    heard = first_from(observed.reads, 0, len(observed.reads), begin) < len(observed.reads)
                    weak = heard and until > gap and _fit(observed, left, begin, until, read_model, counter) > apart
                    if weak or (until > gap and _has_dead_link(observed, arrived, read_model)):
                        start[end - 1] = until
                        end -= until == read_model.end
            elif right != NONE and end - 1 == first:
                begin = max(read_model.listening[right, 0], since, start[first] + 1)
                apart = _fit(observed, right, gap_end, right_end, read_model, counter) - tuning.enter_cost
                if begin < gap_end and _fit(observed, right, begin, right_end, read_model, counter) > apart:
                    start[stay] = begin
        offsets[path + 1], low = end, high
    return Paths(offsets, start[:end], location[:end], passed[:end])


@routine
def _has_dead_link(observed: Observed, arrived: int, read_model: ReadModel) -> bool:
    """Whether a tag that has fallen silent was hardly heard, or only on being set down, and so is likely there."""
    tuning, reads = read_model.tuning, observed.reads
    if not read_model.sensitivity:
        return False
    if read_model.concentration > tuning.dead_link_concentration or observed.last_read < max(
        arrived, read_model.end - tuning.hold_s
    ):
        return False
    strongest = 0
    for read in reads[first_from(reads, 0, len(reads), arrived + tuning.settling_s) :]:
        strongest = max(strongest, rssi_of(read) if rssi_of(read) else RSSI_MASK)
    # A stay that has no read left to judge by has been held so far.
    return strongest <= read_model.sensitivity + tuning.marginal_db


@array_routine
def _fit(observed: Observed, location: int, start: int, end: int, read_model: ReadModel, counter: Counter) -> float:
    """As the rest of a stay that began long before, since no container vouches for the tag while it is silent."""
    weak, span = with_gain(observed, read_model.tuning.weak_gain), (NEVER, FOREVER, start, end)
    as_weak = stay_evidence(weak, location, *span, read_model, counter) - read_model.tuning.weak_cost
    return max(as_weak, stay_evidence(observed, location, *span, read_model, counter))


@kernel
def prefer_rest(
    paths: Paths,
    tag_sets: TagSets,
    starts: np.ndarray,
    observations: Observations,
    read_model: ReadModel,
    counter: Counter,
) -> Paths:
    """The paths, edited in place, with each lone tag left at one of its locations if that explains its reads better.

    Else a tag that readers of two locations hear in turn would pay for moves, and gain by joining whatever rests there.
    """
    offsets, start, location, passed = paths
    kept = offsets[1:] - offsets[:-1]
    for path, since in enumerate(starts):
        stay, high = stay_at(paths, path, since), offsets[path + 1]
        inherited = location[stay] != NONE and start[stay] < since
        stay += location[stay] == NONE
        if tag_sets.offsets[path + 1] - tag_sets.offsets[path] != 1 or high - stay < 2 or passed[stay:high].any():
            continue
        observed = observed_of(observations, tag_sets.members[tag_sets.offsets[path]], since, read_model.end)
        if len(observed.reads) > read_model.tuning.most_resting_reads or (
            high - stay == 2 and location[high - 1] == NONE
        ):
            continue
        begin, end, rest = max(start[stay], since), read_model.end, NONE
        best = evidence(observed, paths, path, begin, end, read_model, counter)
        best -= moving_cost(paths, path, begin + 1, end, 0.0, read_model)
        for place in location[stay : stay + 1 if inherited else high]:
            fit = _fit(observed, place, begin, end, read_model, counter) if place != NONE else -np.inf
            if fit > best:
                best, rest = fit, place
        if rest != NONE:
            location[stay], kept[path] = rest, stay + 1 - offsets[path]
    low, end = 0, 0
    for path in range(len(starts)):
        for stay in range(low, low + kept[path]):
            start[end], location[end], passed[end], end = start[stay], location[stay], passed[stay], end + 1
        low, offsets[path + 1] = offsets[path + 1], end
    return Paths(offsets, start[:end], location[:end], passed[:end])

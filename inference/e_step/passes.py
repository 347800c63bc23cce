"""The E-step's other half: which passes a set of tags made, and how they fit in among its stays."""

from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, Paths, stay_at, time_of_pass
from ..data.tags import NEVER, NONE
from ..model.likelihood import stay_is_long
from ..model.observations import Sightings, timing_cost
from ..model.read_counts import TagSets
from ..native.jit import kernel, routine
from ..tuning import Tuning


class Chosen(NamedTuple):
    """Set `c` made `passes[offsets[c]:offsets[c + 1]]`, in time order."""

    offsets: np.ndarray
    passes: np.ndarray


def choose_passes(
    tag_sets: TagSets, starts: np.ndarray, sightings: Sightings, gains: np.ndarray, tuning: Tuning
) -> Chosen:
    """The passes from each set's start on, in which enough of its tags were sighted to make up for the others."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    rows = np.zeros(np.diff(sightings.offsets)[tag_sets.members].sum(), np.int64)
    if len(rows):
        _choose(tag_sets, starts, sightings, gains, tuning, offsets, rows)
    return Chosen(offsets, sightings.passes[rows[: offsets[-1]]])


@kernel
def _choose(
    tag_sets: TagSets,
    starts: np.ndarray,
    sightings: Sightings,
    gains: np.ndarray,
    tuning: Tuning,
    offsets: np.ndarray,
    chosen: np.ndarray,
) -> None:
    rows, passes = sightings.rows, sightings.passes
    scores, tried_for = np.zeros(len(passes)), np.full(len(passes), NONE)
    for tag_set, start in enumerate(starts):
        members = tag_sets.members[tag_sets.offsets[tag_set] : tag_sets.offsets[tag_set + 1]]
        first = end = offsets[tag_set]
        for tag in members:
            for row in range(sightings.offsets[tag], sightings.offsets[tag + 1]):
                one = rows[row]["nearest"]
                # A pass's time can shift a little from round to round.
                if tried_for[one] == tag_set or rows[row]["epoch"] < start - tuning.same_pass_s / 2:
                    continue
                tried_for[one], scores[one] = tag_set, _score(one, members, sightings, gains, tuning)
                if scores[one] > 0:
                    place = end
                    while place > first and passes[chosen[place - 1]]["code"] > passes[one]["code"]:
                        chosen[place], place = chosen[place - 1], place - 1
                    chosen[place], end = one, end + 1
        # Of passes that are too close together for the same tags to have made both, the better one stands.
        kept = first
        for one in chosen[first:end]:
            last = chosen[max(kept - 1, first)]
            apart_s = time_of_pass(passes[one]["code"]) - time_of_pass(passes[last]["code"])
            least_s = tuning.same_pass_s if passes[one]["location"] == passes[last]["location"] else 1.0
            if passes[one]["end"] == passes[last]["end"] == FOREVER:
                least_s = tuning.transit_s
            if kept == first or apart_s >= least_s:
                chosen[kept], kept = one, kept + 1
            elif scores[one] > scores[last]:
                chosen[kept - 1] = one
        offsets[tag_set + 1] = kept


@routine
def _score(one: int, members: np.ndarray, sightings: Sightings, gains: np.ndarray, tuning: Tuning) -> float:
    """The evidence that the set made a pass. One tag says only so much, since it may have been taken out."""
    location, time, score = sightings.passes[one]["location"], time_of_pass(sightings.passes[one]["code"]), 0.0
    for tag in members:
        vote = 0.0
        for row in range(sightings.offsets[tag], sightings.offsets[tag + 1]):
            sighting = sightings.rows[row]
            if sighting["location"] == location:
                cost = timing_cost(sighting["time"] - time, sighting["error"], tuning.timing_freedom)
                most = tuning.member_vote + tuning.member_veto - (0.0 if sighting["nearest"] == one else cost)
                vote = max(vote, min(sighting["evidence"] - cost, most))
        score += vote - tuning.member_veto * min(1.0, 2 * gains[tag])
    return score


@kernel
def weave(before: Paths, starts: np.ndarray, moves: Paths, chosen: Chosen, tuning: Tuning) -> Paths:
    """Each path of `before` up to its start, and from there the stays in `moves` with the passes laid over them."""
    size = len(before.start) + len(moves.start) + 2 * len(chosen.passes) + len(starts)
    offsets = np.zeros(len(starts) + 1, np.int64)
    out = Paths(offsets, np.empty(size, np.int64), np.empty(size, np.int32), np.empty(size, np.int64))
    for path, start in enumerate(starts):
        offsets[path + 1] = offsets[path]
        # `held` is when the pass that is being shown ends, and `beneath` the location to go on with after it.
        held, beneath = NEVER, np.int64(NONE)
        for stay in range(before.offsets[path], stay_at(before, path, start - 1) + 1):
            if time_of_pass(before.passed[stay]) >= start:
                held, beneath = NEVER, np.int64(NONE)
                _append(out, path, before.start[stay], beneath, np.int64(0))
                continue
            _append(out, path, before.start[stay], np.int64(before.location[stay]), before.passed[stay])
            held, beneath = NEVER, np.int64(NONE if before.passed[stay] else before.location[stay])
            if before.passed[stay]:
                held = FOREVER if stay_is_long(before, path, stay, tuning) else before.start[stay + 1]
        move, row = moves.offsets[path], chosen.offsets[path]
        while True:
            move_time = moves.start[move] if move < moves.offsets[path + 1] else FOREVER
            pass_time = chosen.passes[row]["start"] if row < chosen.offsets[path + 1] else FOREVER
            if NEVER < held < min(move_time, pass_time):
                _append(out, path, held, beneath, np.int64(0))
                held = NEVER
            if move_time < pass_time:
                beneath, move = np.int64(moves.location[move]), move + 1
                if held == NEVER or (held == FOREVER and beneath != NONE):
                    _append(out, path, move_time, beneath, np.int64(0))
                    held = NEVER
            elif pass_time < FOREVER:
                one, row = chosen.passes[row], row + 1
                if not _repeats(out, path, one["location"], one["code"], held == FOREVER, tuning):
                    _append(out, path, pass_time, one["location"], one["code"])
                    held = one["end"]
            else:
                break
    return Paths(offsets, out.start[: offsets[-1]], out.location[: offsets[-1]], out.passed[: offsets[-1]])


@routine
def _repeats(out: Paths, path: int, location: int, code: int, still_there: bool, tuning: Tuning) -> bool:
    for stay in range(out.offsets[path + 1] - 1, out.offsets[path] - 1, -1):
        if out.passed[stay]:
            apart_s = time_of_pass(code) - time_of_pass(out.passed[stay])
            return apart_s <= 0 or (out.location[stay] == location and (still_there or apart_s < tuning.same_pass_s))
    return False


@routine
def _append(out: Paths, path: int, start: int, location: np.int64, code: np.int64) -> None:
    """Add a stay to the last path. It replaces the stays that would begin after it, but for passes."""
    end = out.offsets[path + 1]
    while end > out.offsets[path] + 1 and out.start[end - 1] >= start and not out.passed[end - 1]:
        end -= 1
    if end > out.offsets[path]:
        start = max(start, out.start[end - 1] + 1)
    if end == out.offsets[path] or code or out.passed[end - 1] or out.location[end - 1] != location:
        out.start[end], out.location[end], out.passed[end] = start, location, code
        end += 1
    out.offsets[path + 1] = end

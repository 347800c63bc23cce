"""The Viterbi algorithm over one tag set's few locations, with a step for each epoch in which the tag set was read.

Between two such epochs there are only misses. They speak against every location, so nothing is gained by arriving
there, and a path that leaves does so by the first miss:

    read            x.........x.........................x
    interrogated    x.........x.........x.........x.....x
    step            0         1                         2
    leaving before step 2               ^
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..data.tags import NONE
from ..model.read_model import ReadModel
from ..native.jit import routine

MOST_STATES = 64
"""Locations that one path can visit in one recent history, with nowhere."""
_AGES = 1 << 12


class Trellis(NamedTuple):
    """Work space. State 0 is nowhere, and epochs count from the tag set's start."""

    location: np.ndarray
    epoch: np.ndarray
    """Of each step. One more step stands for the end of the history."""
    likelihood: np.ndarray
    silence: np.ndarray
    """By state and step: the evidence of the step's epoch, and that of the misses since the step before."""
    switched: np.ndarray
    source: np.ndarray
    source_since: np.ndarray
    score: np.ndarray
    since: np.ndarray
    leave_cost: np.ndarray
    """By the length of the stay."""
    move_epoch: np.ndarray
    move_state: np.ndarray
    """The likeliest path's moves, last first."""


@cache
def _leave_costs(least: float) -> np.ndarray:
    # In steps, so that of equally likely moments to leave the last is chosen, not the first.
    return np.asarray(least + np.log(2) * np.floor(np.log2(np.arange(_AGES) + 1)))


def new_trellis(read_model: ReadModel) -> Trellis:
    steps = read_model.end - read_model.start + 1
    return Trellis(
        location=np.empty(MOST_STATES, np.int64),
        epoch=np.empty(steps, np.uint32),
        likelihood=np.empty((MOST_STATES, steps), np.float32),
        silence=np.empty((MOST_STATES, steps), np.float32),
        switched=np.empty((steps, MOST_STATES), np.bool_),
        source=np.empty(steps, np.int64),
        source_since=np.empty(steps, np.int64),
        score=np.empty(MOST_STATES),
        since=np.empty(MOST_STATES, np.int64),
        leave_cost=_leave_costs(read_model.tuning.leave_cost),
        move_epoch=np.empty(2 * steps, np.int64),
        move_state=np.empty(2 * steps, np.int64),
    )


@routine
def forward(
    trellis: Trellis, states: int, steps: int, first: int, arrived: int, start: int, read_model: ReadModel
) -> int:
    """Score the paths that start in the state `first`, and return the state in which the best one ends."""
    score, since, switched, leave_cost = trellis.score, trellis.since, trellis.switched, trellis.leave_cost
    likelihood, silence, tuning = trellis.likelihood, trellis.silence, read_model.tuning
    for state in range(states):
        score[state], since[state] = -np.inf, 0
    score[first], since[first] = 0.0, arrived - start
    after = 0
    for step in range(steps + 1):
        t = _epoch(trellis, step)
        source, best = 0, score[0]
        for state in range(1, states):
            leaving = score[state] - _cost_of_leaving(leave_cost, since[state], after if silence[state, step] else t)
            if leaving >= best:
                source, best = state, leaving
        trellis.source[step], trellis.source_since[step] = source, since[source]
        switched[step, 0], score[0] = source != 0, best
        best -= tuning.opening_cost if start + t == read_model.began else tuning.enter_cost
        for state in range(1, states):
            staying = score[state] + silence[state, step]
            enters = best >= staying and step < steps
            switched[step, state] = enters
            since[state] = t if enters else since[state]
            score[state] = (best if enters else staying) + likelihood[state, step]
        after = t + 1
    last = 0
    for state in range(states):
        if score[state] > score[last]:
            last = state
    return last


@routine
def _epoch(trellis: Trellis, step: int) -> int:
    """Signed. The array is not, which spares the loops that index by it a test for negative numbers."""
    return int(np.int64(trellis.epoch[step]))


@routine
def _cost_of_leaving(costs: np.ndarray, since: int, t: int) -> float:
    rested = t - since if since >= 0 else max(-since, t)
    return costs[np.uint64(min(rested, _AGES - 1))]


@routine
def trace_back(trellis: Trellis, state: int, steps: int, start: int, read_model: ReadModel) -> int:
    """List the moves of the best path that ends in `state`, and return how many there are."""
    moves = 0
    for step in range(steps, -1, -1):
        if not trellis.switched[step, state]:
            continue
        t, source = _epoch(trellis, step), trellis.source[step]
        if state and (not moves or t < trellis.move_epoch[moves - 1]):
            trellis.move_epoch[moves], trellis.move_state[moves] = t, state
            moves += 1
        if source:
            left = _epoch_of_leaving(trellis, source, step, start, read_model)
            if not moves or left < trellis.move_epoch[moves - 1]:
                trellis.move_epoch[moves], trellis.move_state[moves] = left, 0
                moves += 1
        state = source
    return moves


@routine
def _epoch_of_leaving(trellis: Trellis, state: int, step: int, start: int, read_model: ReadModel) -> int:
    location, transit = trellis.location[state], read_model.tuning.transit_s
    t = _epoch(trellis, step)
    if trellis.silence[state, step]:
        t = _epoch(trellis, step - 1) + 1 if step else 0
        costs, since = trellis.leave_cost, trellis.source_since[step]
        cost = _cost_of_leaving(costs, since, t)
        while not _is_watched(location, start + t, read_model) and _cost_of_leaving(costs, since, t + 1) == cost:
            t += 1
        return t
    if _is_watched(location, start + t, read_model):
        return t
    unobserved = 0
    while unobserved < min(t, 2 * transit) and not _is_watched(location, start + t - unobserved - 1, read_model):
        unobserved += 1
    return t - unobserved // 2 if unobserved >= transit else t


@routine
def _is_watched(location: int, epoch: int, read_model: ReadModel) -> bool:
    """Whether a reader that could hear the tag set at `location` interrogated in this epoch."""
    hearers, interrogated, t = read_model.hearers, read_model.interrogated, epoch - read_model.start
    for pair in range(hearers.offsets[location], hearers.offsets[location + 1] if epoch < read_model.end else NONE):
        reader = hearers.reader[pair]
        if interrogated[reader, t + 1] > interrogated[reader, t]:
            return True
    return False


@routine
def comes_back(trellis: Trellis, state: int, moves: int) -> bool:
    """Whether the path that starts in `state` comes back to a location that it has left."""
    visited = 1 << state
    for move in range(moves - 1, -1, -1):
        if trellis.move_state[move] != state:
            state = trellis.move_state[move]
            if state and visited >> state & 1:
                return True
            visited |= 1 << state
    return False

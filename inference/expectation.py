"""The E-step: where each carrier was, given the reads of all its members.

Each epoch has the likelihood of Eq. 4, relative to being at no reader. The paper takes epochs to be independent.
Here moving has a cost, and the Viterbi algorithm finds the likeliest path.
"""

from typing import NamedTuple

import numpy as np

from .compiled import array_routine, kernel, routine
from .kinds import ITEM
from .paths import Paths, stay_at
from .reads import Reads
from .sensing import Sensing
from .tags import NONE, Tags
from .tally import Crews, Tally, audible, count_reads, in_range, new_tally

MOST_STATES = 64
"""Locations that one path can visit in one recent history, with nowhere."""
_HIGHEST_RATE = 0.98
_DOUBLED_STRAY_RATE = 0.1
_STRAY_SHARE = 1 / 16
_STAYS_PER_PATH = 4
_FADES = (1 / 3, 1 / 9)
"""Gains to try for a lone tag that seems to leave a location and come back."""


class _Trellis(NamedTuple):
    """Work space. State 0 is nowhere."""

    location: np.ndarray
    likelihood: np.ndarray
    informative: np.ndarray
    switched: np.ndarray
    source: np.ndarray
    score: np.ndarray
    since: np.ndarray
    leave_cost: np.ndarray
    """By the length of the stay."""
    state_at: np.ndarray


def estimate_paths(
    crews: Crews,
    starts: np.ndarray,
    before: Paths,
    reads: Reads,
    gains: np.ndarray,
    tags: Tags,
    sensing: Sensing,
) -> Paths:
    """Each crew's path, which is its path in `before` up to its start."""
    width = sensing.end - sensing.start
    ages = np.arange(1 << 12)
    trellis = _Trellis(
        location=np.zeros(MOST_STATES, np.int64),
        likelihood=np.zeros((MOST_STATES, width), np.float32),
        informative=np.zeros(width, np.float32),
        switched=np.zeros((width, MOST_STATES), np.bool_),
        source=np.zeros(width, np.int64),
        score=np.zeros(MOST_STATES),
        since=np.zeros(MOST_STATES, np.int64),
        # In steps, so that of equally likely moments to leave the last is chosen, not the first.
        leave_cost=sensing.tuning.leave_cost + np.log(2) * np.floor(np.log2(ages + 1)),
        state_at=np.zeros(width, np.int64),
    )
    tally = new_tally(len(sensing.home), width)
    return _estimate(crews, starts, before, reads, gains, tags.doubled, tags.kind != ITEM, sensing, tally, trellis)


@kernel
def _estimate(
    crews: Crews,
    starts: np.ndarray,
    before: Paths,
    reads: Reads,
    gains: np.ndarray,
    doubled: np.ndarray,
    is_container: np.ndarray,
    sensing: Sensing,
    tally: Tally,
    trellis: _Trellis,
) -> Paths:
    tuning = sensing.tuning
    offsets = np.zeros(len(starts) + 1, np.int64)
    stays, count = np.empty((_STAYS_PER_PATH * len(starts), 2), np.int64), 0
    for crew in range(len(starts)):
        members, start = crews.members[crews.offsets[crew] : crews.offsets[crew + 1]], starts[crew]
        last, size, width = stay_at(before, crew, start - 1), len(members), sensing.end - start
        rows, mean_strength = count_reads(tally, reads, members, start)
        states, first_state = _choose_states(trellis, tally, rows, size, before.location[last], sensing)
        gain = 0.0
        for tag in members:
            gain += gains[tag] / size
        sizes = audible(members, is_container)
        stray = _DOUBLED_STRAY_RATE if size == 1 and doubled[members[0]] else 0.0

        best, best_gain, tried = -np.inf, gain, gain
        for attempt in range(len(_FADES) + 2):
            _fill_likelihood(trellis, states, tally, mean_strength, sizes, tried, stray, start, sensing)
            score = _viterbi(trellis, states, first_state, before.start[last], start, sensing)
            if attempt > len(_FADES) or (attempt == 0 and (size > 1 or not _returns(trellis, first_state, width))):
                break
            score -= tuning.weak_cost * attempt / len(_FADES)
            if score > best:
                best, best_gain = score, tried
            tried = gain * _FADES[attempt] if attempt < len(_FADES) else best_gain

        while len(stays) < count + last + 1 - before.offsets[crew] + width:
            stays = _doubled(stays)
        for stay in range(before.offsets[crew], last + 1):
            stays[count, 0], stays[count, 1] = before.start[stay], before.location[stay]
            count += 1
        state = first_state
        for t in range(width):
            if trellis.state_at[t] != state:
                state = trellis.state_at[t]
                stays[count, 0], stays[count, 1] = start + t, trellis.location[state]
                count += 1
        offsets[crew + 1] = count
    return Paths(offsets, stays[:count, 0].copy(), stays[:count, 1].astype(np.int32))


@array_routine
def _doubled(rows: np.ndarray) -> np.ndarray:
    longer = np.empty((2 * len(rows), 2), np.int64)
    for row in range(len(rows)):
        longer[row, 0], longer[row, 1] = rows[row, 0], rows[row, 1]
    return longer


@routine
def _choose_states(
    trellis: _Trellis, tally: Tally, rows: int, size: int, previous: int, sensing: Sensing
) -> tuple[int, int]:
    """Nowhere, the previous location, and those of the readers that heard more than a stray of the crew."""
    location, home = trellis.location, sensing.home
    location[0], location[1] = NONE, previous
    first_state = 0 if previous == NONE else 1
    states = first_state + 1
    for row in range(rows):
        reader = tally.reader[row]
        if _STRAY_SHARE * size > tally.total[row] and sensing.hears[reader, 0]:
            continue
        for place in (np.int64(home[reader]), sensing.stands_in_for[reader]):
            new = states < MOST_STATES
            for state in range(states):
                new = new and location[state] != place
            if new:
                location[states] = place
                states += 1
    return states, first_state


@routine
def _fill_likelihood(
    trellis: _Trellis,
    states: int,
    tally: Tally,
    mean_strength: float,
    sizes: tuple[int, int],
    gain: float,
    stray: float,
    start: int,
    sensing: Sensing,
) -> None:
    tuning, hearers, width, offset = sensing.tuning, sensing.hearers, sensing.end - start, start - sensing.start
    informative = trellis.informative
    informative[:width] = 0
    for state in range(1, states):
        location, likelihood = trellis.location[state], trellis.likelihood[state]
        likelihood[:width] = 0
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            reader, rate = hearers.reader[pair], min(hearers.rate[pair] * gain, _HIGHEST_RATE)
            size = in_range(sizes, sensing.hears, reader)
            weight = min(1.0, tuning.independent_tags / max(size, 1))
            noise = tuning.leak_rate if size > 1 else tuning.stray_rate
            if size == 1 and sizes[0] and sensing.on_belt[reader]:
                noise = tuning.belt_stray_rate
            noise = min(max(stray, noise), rate / 2)
            per_miss = np.log((1 - rate) / (1 - noise))
            all_missed, per_read = (
                np.float32(weight * size * per_miss),
                np.float32(weight * (np.log(rate / noise) - per_miss)),
            )
            interrogated = sensing.interrogated[reader, offset:]
            for t in range(width):
                likelihood[t] += all_missed * np.float32(interrogated[t + 1] - interrogated[t])
            row = tally.row_of[reader]
            if row == NONE:
                continue
            counts = tally.counts[row]
            for t in range(width):
                likelihood[t] += per_read * counts[t]
            if mean_strength and sensing.home[reader] == location:
                for t in range(width):
                    limit = tuning.rssi_limit_db * tally.measured[row, t]
                    excess = tally.strength[row, t] - mean_strength * tally.measured[row, t]
                    likelihood[t] += weight * tuning.rssi_per_db * min(max(excess, -limit), limit)
        for t in range(width):
            informative[t] += abs(likelihood[t])


@routine
def _viterbi(trellis: _Trellis, states: int, first_state: int, arrived: int, start: int, sensing: Sensing) -> float:
    """Fill `state_at` with the likeliest path, and return its score."""
    score, since, switched, likelihood = trellis.score, trellis.since, trellis.switched, trellis.likelihood
    leave_cost, informative, width = trellis.leave_cost, trellis.informative, sensing.end - start
    score[:states] = -np.inf
    score[first_state], since[first_state] = 0.0, arrived
    opening = sensing.began - start
    if 0 <= opening < width:
        informative[opening] = 1
    for t in range(width):
        if not informative[t]:
            continue
        source, best = 0, score[0]
        for state in range(1, states):
            rested = start + t - since[state] if since[state] >= start else max(start - since[state], t)
            leaving = score[state] - leave_cost[min(rested, len(leave_cost) - 1)]
            if leaving >= best:
                source, best = state, leaving
        trellis.source[t], switched[t, 0] = source, source != 0
        score[0] = best
        best -= sensing.tuning.opening_cost if t == opening else sensing.tuning.enter_cost
        for state in range(1, states):
            switched[t, state] = best >= score[state]
            if best >= score[state]:
                score[state], since[state] = best, start + t
            score[state] += likelihood[state, t]
    state = 0
    for other in range(states):
        if score[other] > score[state]:
            state = other
    total = score[state]
    left = width
    for t in range(width - 1, -1, -1):
        trellis.state_at[t] = state if t < left else 0
        if informative[t] and switched[t, state]:
            state, unobserved = trellis.source[t], 0
            while state and unobserved < t and not likelihood[state, t - unobserved - 1]:
                unobserved += 1
            transit = sensing.tuning.transit_s
            left = (
                t - min(transit, unobserved // 2) if state and unobserved >= transit and not likelihood[state, t] else t
            )
    return total


@routine
def _returns(trellis: _Trellis, state: int, width: int) -> bool:
    """Whether the path comes back to a location that it has left."""
    visited = 1 << state
    for t in range(width):
        if trellis.state_at[t] != state:
            state = trellis.state_at[t]
            if state and visited >> state & 1:
                return True
            visited |= 1 << state
    return False

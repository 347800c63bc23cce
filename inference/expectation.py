"""The E-step: where each carrier was, given the reads of all its members.

Each epoch has the likelihood of Eq. 4, relative to being at no reader. The paper takes epochs to be independent.
Here moving has a cost, and `trellis` finds the likeliest path.
"""

import numpy as np

from .compiled import array_routine, kernel, routine
from .kinds import ITEM
from .paths import Paths, stay_at
from .reads import Reads
from .sensing import Sensing
from .tags import NONE, Tags
from .tally import Crews, Tally, audible, count_reads, in_range, new_tally
from .trellis import MOST_STATES, Trellis, comes_back, forward, new_trellis, trace_back

_HIGHEST_RATE = 0.98
_DOUBLED_STRAY_RATE = 0.1
_STRAY_SHARE = 1 / 16
_STAYS_PER_PATH = 4
_FADES = (1 / 3, 1 / 9)
"""Gains to try for a lone tag that seems to leave a location and come back."""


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
    if not len(starts):
        return before
    work = new_tally(len(sensing.home), sensing.end - sensing.start), new_trellis(sensing)
    return _estimate(crews, starts, before, reads, gains, tags.doubled, tags.kind != ITEM, sensing, *work)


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
    trellis: Trellis,
) -> Paths:
    tuning = sensing.tuning
    offsets = np.zeros(len(starts) + 1, np.int64)
    stays, count = np.empty((_STAYS_PER_PATH * len(starts), 2), np.int64), 0
    for crew in range(len(starts)):
        members, start = crews.members[crews.offsets[crew] : crews.offsets[crew + 1]], starts[crew]
        last, size = stay_at(before, crew, start - 1), len(members)
        rows, mean_strength = count_reads(tally, reads, members, start)
        states, first = _choose_states(trellis, tally, rows, size, before.location[last], sensing)
        steps = _choose_steps(trellis, tally, rows, start, sensing)
        gain = 0.0
        for tag in members:
            gain += gains[tag] / size
        sizes = audible(members, is_container)
        stray = _DOUBLED_STRAY_RATE if size == 1 and doubled[members[0]] else 0.0

        best, best_gain, tried, moves = -np.inf, gain, gain, 0
        for attempt in range(len(_FADES) + 2):
            _fill_likelihood(trellis, states, steps, tally, mean_strength, sizes, tried, stray, start, sensing)
            state = forward(trellis, states, steps, first, before.start[last], start, sensing)
            moves = trace_back(trellis, state, steps, sizes, start, sensing)
            if attempt > len(_FADES) or (attempt == 0 and (size > 1 or not comes_back(trellis, first, moves))):
                break
            score = trellis.score[state] - tuning.weak_cost * attempt / len(_FADES)
            if score > best:
                best, best_gain = score, tried
            tried = gain * _FADES[attempt] if attempt < len(_FADES) else best_gain

        while len(stays) < count + last + 1 - before.offsets[crew] + moves:
            stays = _doubled(stays)
        for stay in range(before.offsets[crew], last + 1):
            stays[count, 0], stays[count, 1] = before.start[stay], before.location[stay]
            count += 1
        for move in range(moves - 1, -1, -1):
            stays[count, 0] = start + trellis.move_epoch[move]
            stays[count, 1] = trellis.location[trellis.move_state[move]]
            count += stays[count, 1] != stays[count - 1, 1]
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
    trellis: Trellis, tally: Tally, rows: int, size: int, previous: int, sensing: Sensing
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
def _choose_steps(trellis: Trellis, tally: Tally, rows: int, start: int, sensing: Sensing) -> int:
    """The epochs with a read, and the first of the recording."""
    width, epoch, heard = sensing.end - start, trellis.epoch, trellis.silence[0]
    for t in range(width):
        heard[t] = start + t == sensing.began
    for row in range(rows):
        for t in range(width):
            heard[t] += tally.counts[row, t]
    steps = 0
    for t in range(width):
        epoch[np.uint64(steps)] = t
        steps += heard[t] != 0
    epoch[steps] = width
    return steps


@routine
def _fill_likelihood(
    trellis: Trellis,
    states: int,
    steps: int,
    tally: Tally,
    mean_strength: float,
    sizes: tuple[int, int],
    gain: float,
    stray: float,
    start: int,
    sensing: Sensing,
) -> None:
    tuning, hearers, epoch = sensing.tuning, sensing.hearers, trellis.epoch
    for state in range(1, states):
        location, likelihood, silence = trellis.location[state], trellis.likelihood[state], trellis.silence[state]
        for step in range(steps + 1):
            likelihood[step], silence[step] = 0, 0
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            reader, rate = hearers.reader[pair], min(hearers.rate[pair] * gain, _HIGHEST_RATE)
            size = in_range(sizes, sensing.hears, reader)
            weight = min(1.0, tuning.independent_tags / max(size, 1))
            noise = tuning.leak_rate if size > 1 else tuning.stray_rate
            if size == 1 and sizes[0] and sensing.on_belt[reader]:
                noise = tuning.belt_stray_rate
            noise = min(max(stray, noise), rate / 2)
            per_miss = np.log((1 - rate) / (1 - noise))
            all_missed = np.float32(weight * size * per_miss)
            interrogated = sensing.interrogated[reader, start - sensing.start :]
            done = interrogated[0]
            for step in range(steps):
                until, through = interrogated[epoch[step]], interrogated[epoch[step] + np.uint32(1)]
                silence[step] += all_missed * np.float32(until - done)
                likelihood[step] += all_missed * np.float32(through - until)
                done = through
            silence[steps] += all_missed * np.float32(interrogated[epoch[steps]] - done)
            row = tally.row_of[reader]
            if row == NONE:
                continue
            counts, per_read = tally.counts[row], np.float32(weight * (np.log(rate / noise) - per_miss))
            for step in range(steps):
                likelihood[step] += per_read * counts[epoch[step]]
            if mean_strength and sensing.home[reader] == location:
                for step in range(steps):
                    measured = tally.measured[row, epoch[step]]
                    limit, excess = tuning.rssi_limit_db * measured, tally.strength[row, epoch[step]]
                    excess -= mean_strength * measured
                    likelihood[step] += weight * tuning.rssi_per_db * min(max(excess, -limit), limit)

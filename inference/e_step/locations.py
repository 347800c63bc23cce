"""The E-step: where each carrier was, given the reads of all its members.

Each epoch has the likelihood of Eq. 4, relative to being at no reader. The paper takes epochs to be independent.
Here moving has a cost, and `viterbi` finds the likeliest path.
"""

from functools import reduce

import numpy as np

from ..data.paths import Paths, concatenate, polled_at, stay_at, time_of_pass
from ..data.reads import Reads
from ..data.tags import NONE
from ..model.likelihood import new_counter
from ..model.observations import Observations
from ..model.read_counts import ReadCounts, TagSets, count_reads, new_read_counts
from ..model.read_model import ReadModel, rate_of
from ..native.jit import array_routine, kernel, routine
from ..native.threads import in_parts
from ..tuning import DOUBLED_STRAY_RATE, FADES, HIGHEST_RATE, LEAST_READS_PER_TAG
from .gaps import close_gaps, prefer_rest
from .passes import Chosen, choose_passes, weave
from .viterbi import MOST_STATES, Trellis, comes_back, forward, new_trellis, trace_back

_STAYS_PER_PATH = 4
_IMPOSSIBLE = -1e4


def estimate_paths(
    tag_sets: TagSets,
    starts: np.ndarray,
    before: Paths,
    observations: Observations,
    doubled: np.ndarray,
    read_model: ReadModel,
) -> Paths:
    """Each tag set's path, which is its path in `before` up to its start."""
    if not len(starts):
        return before
    reads, gains, tuning = observations.reads, observations.gain, read_model.tuning

    def estimate(rows: slice) -> Paths:
        bounds, since = slice(rows.start, rows.stop + 1), starts[rows]
        sets = tag_sets._replace(offsets=tag_sets.offsets[bounds])
        earlier = before._replace(offsets=before.offsets[bounds])
        chosen = choose_passes(sets, since, observations.sightings, gains, tuning)
        work = new_read_counts(len(read_model.home), read_model.end - read_model.start), new_trellis(read_model)
        moves = _find_moves(sets, since, earlier, chosen, reads, gains, doubled, read_model, *work)
        paths = weave(earlier, since, moves, chosen, tuning)
        lone = sets, since, observations, read_model, new_counter(read_model)
        return prefer_rest(close_gaps(paths, *lone), *lone)

    return reduce(concatenate, in_parts(estimate, len(starts), least=400))


@kernel
def _find_moves(
    tag_sets: TagSets,
    starts: np.ndarray,
    before: Paths,
    chosen: Chosen,
    reads: Reads,
    gains: np.ndarray,
    doubled: np.ndarray,
    read_model: ReadModel,
    read_counts: ReadCounts,
    trellis: Trellis,
) -> Paths:
    """The stays that begin from each set's start on. Whenever it makes a pass, it is at none of their locations."""
    tuning = read_model.tuning
    offsets = np.zeros(len(starts) + 1, np.int64)
    stays, count = np.empty((_STAYS_PER_PATH * len(starts), 2), np.int64), 0
    for tag_set in range(len(starts)):
        members, start = tag_sets.members[tag_sets.offsets[tag_set] : tag_sets.offsets[tag_set + 1]], starts[tag_set]
        last, size = stay_at(before, tag_set, start - 1), len(members)
        passes = chosen.passes[chosen.offsets[tag_set] : chosen.offsets[tag_set + 1]]
        rows, mean_strength = count_reads(read_counts, reads, members, start, read_model.antenna_gain)
        states, first = _choose_states(trellis, read_counts, rows, size, polled_at(before, last), read_model)
        steps = _choose_steps(trellis, read_counts, rows, passes, start, read_model) if states > 1 else 0
        gain = 0.0
        for tag in members:
            gain += gains[tag] / size
        stray = DOUBLED_STRAY_RATE if size == 1 and doubled[members[0]] else 0.0

        best, best_gain, tried, moves = -np.inf, gain, gain, 0
        for attempt in range(len(FADES) + 2 if states > 1 else 0):
            _fill_likelihood(trellis, states, steps, read_counts, mean_strength, size, tried, stray, start, read_model)
            _rule_out(trellis, states, steps, passes, start)
            state = forward(trellis, states, steps, first, before.start[last], start, read_model)
            moves = trace_back(trellis, state, steps, start, read_model)
            if attempt > len(FADES) or (attempt == 0 and (size > 1 or not comes_back(trellis, first, moves))):
                break
            score = trellis.score[state] - tuning.weak_cost * attempt / len(FADES)
            if score > best:
                best, best_gain = score, tried
            tried = gain * FADES[attempt] if attempt < len(FADES) else best_gain

        while len(stays) < count + moves:
            stays = _doubled(stays)
        for move in range(moves - 1, -1, -1):
            stays[count, 0] = start + trellis.move_epoch[move]
            stays[count, 1] = trellis.location[trellis.move_state[move]]
            count += 1
        offsets[tag_set + 1] = count
    return Paths(offsets, stays[:count, 0].copy(), stays[:count, 1].astype(np.int32), np.zeros(count, np.int64))


@routine
def _rule_out(trellis: Trellis, states: int, steps: int, passes: np.ndarray, start: int) -> None:
    for row in range(len(passes)):
        for step in range(steps):
            if trellis.epoch[step] == int(time_of_pass(passes[row]["code"])) - start:
                for state in range(1, states):
                    trellis.likelihood[state, step] = _IMPOSSIBLE


@array_routine
def _doubled(rows: np.ndarray) -> np.ndarray:
    longer = np.empty((2 * len(rows), 2), np.int64)
    for row in range(len(rows)):
        longer[row, 0], longer[row, 1] = rows[row, 0], rows[row, 1]
    return longer


@routine
def _choose_states(
    trellis: Trellis, read_counts: ReadCounts, rows: int, size: int, previous: int, read_model: ReadModel
) -> tuple[int, int]:
    """Nowhere, the previous location, and those of the readers that heard more than a stray of the tag set."""
    location, home = trellis.location, read_model.home
    location[0], location[1] = NONE, previous
    first_state = 0 if previous == NONE else 1
    states = first_state + 1
    for row in range(rows):
        reader = read_counts.reader[row]
        if LEAST_READS_PER_TAG * size > read_counts.total[row]:
            continue
        new = states < MOST_STATES
        for state in range(states):
            new = new and location[state] != home[reader]
        if new:
            location[states] = home[reader]
            states += 1
    return states, first_state


@routine
def _choose_steps(
    trellis: Trellis, read_counts: ReadCounts, rows: int, passes: np.ndarray, start: int, read_model: ReadModel
) -> int:
    """The epochs with a read or a pass, and the first of the recording."""
    width, epoch, heard = read_model.end - start, trellis.epoch, trellis.silence[0]
    for t in range(width):
        heard[t] = start + t == read_model.began
    for row in range(rows):
        for t in range(width):
            heard[t] += read_counts.counts[row, t]
    for row in range(len(passes)):
        t = int(time_of_pass(passes[row]["code"])) - start
        if 0 <= t < width:
            heard[t] += 1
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
    read_counts: ReadCounts,
    mean_strength: float,
    size: int,
    gain: float,
    stray: float,
    start: int,
    read_model: ReadModel,
) -> None:
    tuning, hearers, epoch = read_model.tuning, read_model.hearers, trellis.epoch
    weight = min(1.0, tuning.independent_tags / max(size, 1))
    most_noise = max(stray, tuning.leak_rate if size > 1 else tuning.stray_rate)
    for state in range(1, states):
        location, likelihood, silence = trellis.location[state], trellis.likelihood[state], trellis.silence[state]
        for step in range(steps + 1):
            likelihood[step], silence[step] = 0, 0
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            reader, rate = hearers.reader[pair], min(hearers.rate[pair] * gain, HIGHEST_RATE)
            per_miss = np.log((1 - rate) / (1 - min(most_noise, rate / 2)))
            all_missed = np.float32(weight * size * per_miss)
            interrogated = read_model.interrogated[reader, start - read_model.start :]
            done = interrogated[0]
            for step in range(steps):
                until, through = interrogated[epoch[step]], interrogated[epoch[step] + np.uint32(1)]
                silence[step] += all_missed * np.float32(until - done)
                likelihood[step] += all_missed * np.float32(through - until)
                done = through
            silence[steps] += all_missed * np.float32(interrogated[epoch[steps]] - done)
            row = read_counts.row_of[reader]
            if row == NONE:
                continue
            counts = read_counts.counts[row]
            per_read = np.float32(weight * (_read_evidence(rate, most_noise) - per_miss))
            for step in range(steps):
                likelihood[step] += per_read * counts[epoch[step]]
            if mean_strength and read_model.home[reader] == location:
                for step in range(steps):
                    measured = read_counts.measured[row, epoch[step]]
                    limit, excess = tuning.rssi_limit_db * measured, read_counts.strength[row, epoch[step]]
                    excess -= mean_strength * measured
                    likelihood[step] += weight * tuning.rssi_per_db * min(max(excess, -limit), limit)
        if mean_strength:
            _allow_for_cross_reads(trellis, state, steps, read_counts, weight, gain, most_noise, read_model)


@routine
def _allow_for_cross_reads(
    trellis: Trellis,
    state: int,
    steps: int,
    read_counts: ReadCounts,
    weight: float,
    gain: float,
    most_noise: float,
    read_model: ReadModel,
) -> None:
    """Where the readers of two locations hear a tag at once, each read counts alike for both, and strength decides.

    Else the rates of overlap would, though a link through a wall is the same link in every epoch and proves little.
    """
    hearers, home, location = read_model.hearers, read_model.home, trellis.location[state]
    for row, reader in enumerate(read_counts.reader):
        if reader == NONE:
            break
        if home[reader] == location:
            continue
        more = _read_evidence(min(rate_of(hearers, reader, home[reader]) * gain, HIGHEST_RATE), most_noise)
        more -= _read_evidence(min(rate_of(hearers, reader, location) * gain, HIGHEST_RATE), most_noise)
        for step, epoch in enumerate(trellis.epoch[:steps]):
            reads, at_home = read_counts.counts[row, epoch], 0.0
            for own in hearers.reader[hearers.offsets[location] : hearers.offsets[location + 1] if reads else 0]:
                if home[own] == location and read_counts.row_of[own] != NONE:
                    at_home += read_counts.counts[read_counts.row_of[own], epoch]
            trellis.likelihood[state, step] += weight * more * min(reads, at_home)


@routine
def _read_evidence(rate: float, most_noise: float) -> float:
    return np.log(rate / min(most_noise, rate / 2)) if rate else 0.0

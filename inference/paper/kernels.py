"""Algorithm 1 over sparse reads, with the candidate pruning and memoization of A.3.

A reader interrogates in the first epoch of each of its periods, and reads a tag out of its range with a small chance.
So the log-likelihood of one tag's reads at location `a` is that of silence from the readers that interrogate, plus for
each read a constant and its reader's `lift` at `a`.
Only the few locations with a lift need to be visited; the others are summed once for each container size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.reads import Reads, epoch_of, reader_of
from ..data.tags import NONE
from ..model.read_counts import TagSets
from ..model.read_model import Hearers, locations_of
from ..native.jit import kernel, routine
from ..native.ragged import group_by

BIN_S = 5
"""Point evidence is kept as sums over this many epochs, which is the resolution of change points."""
_HIGHEST_RATE = 0.98
_MOST_ITERATIONS = 20


class Model(NamedTuple):
    """Reader `r` has a lift at `location[offsets[r]:offsets[r + 1]]`."""

    start: int
    end: int
    beat: np.ndarray
    """By epoch: a number that epochs share if the same readers interrogate in them."""
    silence: np.ndarray
    """By beat and location: the log-likelihood of no read."""
    stray_log_odds: float
    offsets: np.ndarray
    location: np.ndarray
    lift: np.ndarray


class Pairs(NamedTuple):
    """Objects with their candidate containers, sorted by object."""

    object: np.ndarray
    container: np.ndarray


class Estimate(NamedTuple):
    """The result of an iteration. Its arrays are reused by the next."""

    container: np.ndarray
    """By slot: the containment under which the rest was computed."""
    evidence: np.ndarray
    """By pair and bin: Eq. 7."""
    location: np.ndarray
    """By carrier and epoch: the mode of the posterior, or NONE if no reader in range of it read the tag set."""
    likelihood: np.ndarray
    """By carrier: its terms of Eq. 3."""


class _Posterior(NamedTuple):
    """Work space. `q_t(a) = exp(size * silence[beat[t], a] + lifts[row_of[a], t] - log_total[t])`. No row, no lift."""

    row_of: np.ndarray
    near: np.ndarray
    lifts: np.ndarray
    log_total: np.ndarray
    mean_silence: np.ndarray
    read: np.ndarray


def build_model(hearers: Hearers, periods: np.ndarray, stray_rate: float, start: int, end: int) -> Model:
    """`periods` has whole seconds by reader. The period that `start` cuts short has its interrogation there."""
    locations, count = locations_of(hearers), len(hearers.offsets) - 1
    rates, stray_miss = np.clip(hearers.rate, stray_rate, _HIGHEST_RATE), np.log1p(-stray_rate)
    distinct, period_of = np.unique(periods, return_inverse=True)
    epochs = np.arange(start, end)[:, None]
    beats, beat = np.unique((epochs % distinct == 0) | (epochs == start), axis=0, return_inverse=True)
    misses = np.log1p(-rates) - stray_miss
    silence = np.array(
        [
            active.sum() * stray_miss + np.bincount(locations, misses * active[hearers.reader], count)
            for active in beats[:, period_of]
        ]
    )
    stray_log_odds = float(np.log(stray_rate) - stray_miss)
    offsets, pairs = group_by(hearers.reader, len(periods))
    lift = np.log(rates) - np.log1p(-rates) - stray_log_odds
    return Model(start, end, beat, silence, stray_log_odds, offsets, locations[pairs], lift[pairs])


def iterate(
    model: Model,
    reads: Reads,
    carriers: np.ndarray,
    pairs: Pairs,
    container: np.ndarray,
    prior: np.ndarray,
    first_bin: np.ndarray,
) -> Iterator[Estimate]:
    """Alternate E and M steps from the guess `container` until it stops changing.

    For each pair, `prior` is added to its weight, and evidence before `first_bin` is left out.
    """
    width, slots = model.end - model.start, len(container)
    bins = -(-width // BIN_S)
    estimate = Estimate(
        container.copy(),
        np.zeros((len(pairs.object), bins)),
        np.full((len(carriers), width), NONE, np.int32),
        np.zeros(len(carriers)),
    )
    count = model.silence.shape[1]
    posterior = _Posterior(np.full(count, NONE), np.full(count, NONE), np.zeros((count, width)), *np.zeros((3, width)))
    row_of = np.full(slots + 1, NONE)
    row_of[carriers] = np.arange(len(carriers))
    rivals = TagSets(*group_by(row_of[pairs.container], len(carriers)))
    counted = np.arange(bins) >= first_bin[:, None]
    stale = np.arange(len(carriers))
    for _ in range(_MOST_ITERATIONS):
        if not len(stale):
            return
        followed = np.where(estimate.container == NONE, np.arange(slots), estimate.container)
        tag_sets = TagSets(*group_by(row_of[followed], len(carriers)))
        _expect(model, reads, stale, tag_sets, rivals, pairs.object, posterior, estimate)
        yield estimate
        weights = prior + estimate.evidence.sum(axis=1, where=counted)
        best = best_pairs(pairs, weights, estimate.container)
        moved = best[estimate.container[pairs.object[best]] != pairs.container[best]]
        # Only a container whose members have changed has a new posterior.
        stale = np.unique(row_of[np.append(estimate.container[pairs.object[moved]], pairs.container[moved])])
        stale = stale[stale != NONE]
        estimate.container[pairs.object[moved]] = pairs.container[moved]


def best_pairs(pairs: Pairs, weights: np.ndarray, container: np.ndarray) -> np.ndarray:
    """The M-step: each object's pair of the highest weight. A tie leaves it where it is, so that the loop ends."""
    stays = pairs.container == container[pairs.object]
    order = np.lexsort((-(weights + 1e-7 * stays), pairs.object))
    return order[np.diff(pairs.object[order], prepend=NONE) != 0]


@kernel
def _expect(
    model: Model,
    reads: Reads,
    stale: np.ndarray,
    tag_sets: TagSets,
    rivals: TagSets,
    objects: np.ndarray,
    posterior: _Posterior,
    estimate: Estimate,
) -> None:
    for carrier in stale:
        members = tag_sets.members[tag_sets.offsets[carrier] : tag_sets.offsets[carrier + 1]]
        rows = _add_lifts(model, reads, members, posterior)
        estimate.likelihood[carrier], mode = 0, estimate.location[carrier]
        for beat in range(len(model.silence)):
            estimate.likelihood[carrier] += _normalise(model, beat, len(members), rows, posterior, mode)
        for pair in rivals.members[rivals.offsets[carrier] : rivals.offsets[carrier + 1]]:
            own = reads.packed[reads.offsets[objects[pair]] : reads.offsets[objects[pair] + 1]]
            _point_evidence(model, own, len(members), posterior, estimate.evidence[pair])
        for row in range(rows):
            posterior.row_of[posterior.near[row]] = NONE


@routine
def _add_lifts(model: Model, reads: Reads, members: np.ndarray, posterior: _Posterior) -> int:
    posterior.read[:] = 0
    rows = 0
    for tag in members:
        for i in range(reads.offsets[tag], reads.offsets[tag + 1]):
            reader, t = reader_of(reads.packed[i]), epoch_of(reads.packed[i]) - model.start
            posterior.read[t] += 1
            for pair in range(model.offsets[reader], model.offsets[reader + 1]):
                location = model.location[pair]
                if posterior.row_of[location] == NONE:
                    posterior.row_of[location], posterior.near[rows], posterior.lifts[rows] = rows, location, 0
                    rows += 1
                posterior.lifts[posterior.row_of[location], t] += model.lift[pair]
    return rows


@routine
def _normalise(model: Model, beat: int, size: int, rows: int, posterior: _Posterior, mode: np.ndarray) -> float:
    """Lines 5 to 11 for the epochs of one beat. Returns their terms of Eq. 3."""
    silence, far_top = model.silence[beat], -np.inf
    for location in range(len(silence)):
        if posterior.row_of[location] == NONE:
            far_top = max(far_top, size * silence[location])
    far, far_silence = 0.0, 0.0
    for location in range(len(silence)):
        if posterior.row_of[location] == NONE:
            weight = np.exp(size * silence[location] - far_top)
            far, far_silence = far + weight, far_silence + weight * silence[location]
    likelihood, silent = 0.0, NONE
    for t in range(len(mode)):
        if model.beat[t] != beat:
            continue
        if silent != NONE and not posterior.read[t]:
            posterior.log_total[t] = posterior.log_total[silent]
            posterior.mean_silence[t] = posterior.mean_silence[silent]
            mode[t] = NONE
        else:
            best, mode[t] = far_top, NONE
            for row in range(rows):
                score = size * silence[posterior.near[row]] + posterior.lifts[row, t]
                if score > best:
                    best, mode[t] = score, posterior.near[row] if posterior.lifts[row, t] else NONE
            total, total_silence = far * np.exp(far_top - best), far_silence * np.exp(far_top - best)
            for row in range(rows):
                weight = np.exp(size * silence[posterior.near[row]] + posterior.lifts[row, t] - best)
                total, total_silence = total + weight, total_silence + weight * silence[posterior.near[row]]
            posterior.log_total[t], posterior.mean_silence[t] = best + np.log(total), total_silence / total
            silent = silent if posterior.read[t] else t
        likelihood += posterior.log_total[t] + posterior.read[t] * model.stray_log_odds - np.log(len(silence))
    return likelihood


@routine
def _point_evidence(model: Model, reads: np.ndarray, size: int, posterior: _Posterior, bins: np.ndarray) -> None:
    """Line 15, by bin."""
    bins[:] = 0
    for t in range(model.end - model.start):
        bins[t // BIN_S] += posterior.mean_silence[t]
    for read in reads:
        reader, t = reader_of(read), epoch_of(read) - model.start
        bins[t // BIN_S] += model.stray_log_odds
        for pair in range(model.offsets[reader], model.offsets[reader + 1]):
            location = model.location[pair]
            row = posterior.row_of[location]
            score = size * model.silence[model.beat[t], location] + (posterior.lifts[row, t] if row != NONE else 0.0)
            bins[t // BIN_S] += np.exp(score - posterior.log_total[t]) * model.lift[pair]

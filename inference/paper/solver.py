"""One round of the paper's model.

Three things that the paper leaves open are settled here. Readers of one period fire together, as in its simulator, so
their reads move to the start of the period. A location is shown until a few periods have passed with no read. And a
critical region is kept as the sums of its point evidence, since the paths in it are not going to change.
"""

import numpy as np

from ..data.paths import Paths, Stays
from ..data.reads import EPOCH_SHIFT, READER_MASK, READER_SHIFT, Reads, sort_reads, tags_of
from ..data.tags import NEVER, NONE, RIVALS
from ..em.changes import Changes
from ..em.round_context import RoundContext
from ..kinds import ITEM
from ..m_step.candidates import CandidateScores, find_candidates, new_candidate_scores
from ..model.likelihood import Counter, new_counter
from ..model.read_model import Hearers
from ..native.jit import kernel
from ..native.ragged import group_by
from ..readers.rate_estimation import sample_rates
from ..tables import CERTAIN
from .decisions import change_point, critical_region, region_weights
from .kernels import BIN_S, Estimate, Pairs, build_model, iterate

THRESHOLD = 60.0
"""Of the change statistic: within the range that sampling gives in the paper's Table 3."""
_MOST_ITERATIONS = 20
_MOST_CANDIDATES, _FIRST_READS, _LAST_READS = 6, 10, 30
_HIGHEST_RATE = 0.98
_SHOWN_PERIODS = 3


def solve(context: RoundContext) -> Changes:
    """Leave the containment and the locations in the context's tags and paths."""
    tags, read_model, periods = (
        context.tags,
        context.read_model,
        context.state.schedule.periods(context.state.site_index),
    )
    reads = _together(context.reads_of(np.flatnonzero(tags.alive)), periods, read_model.start)
    read = np.diff(reads.offsets) > 0
    carried = np.append(read | context.mask(tags.container[read & (tags.kind == ITEM)]), False)
    objects = np.flatnonzero((tags.kind == ITEM) & (tags.fixed_at == NONE) & (read | carried[tags.container]))
    pairs = _candidates(context, objects, reads)
    first_pair = np.flatnonzero(np.diff(pairs.object, prepend=NONE))
    carriers = np.flatnonzero(
        (read | context.mask(pairs.container)) & ~context.mask(pairs.object) & (tags.fixed_at == NONE)
    )
    container = np.full(len(read), NONE)
    container[pairs.object[first_pair]] = pairs.container[first_pair]

    hearers = _measure_rates(context, carriers)
    per_epoch = hearers._replace(rate=np.minimum(hearers.rate / periods[hearers.reader], _HIGHEST_RATE))
    model = build_model(per_epoch, len(read_model.home), read_model.tuning.stray_rate, read_model.start, read_model.end)
    known = tags.rivals[pairs.object, :RIVALS] == pairs.container[:, None]
    prior = np.where(
        known.any(axis=1), tags.memory[pairs.object, known.argmax(axis=1)], tags.others_memory[pairs.object]
    ).astype(np.float64)
    first_bin = np.maximum(0, (tags.joined[pairs.object] - read_model.start) // BIN_S)
    estimates = zip(
        range(_MOST_ITERATIONS), iterate(model, reads, carriers, pairs, container, prior, first_bin), strict=False
    )
    changes = []
    for _, estimate in list(estimates)[-1:]:
        context.set_paths(carriers, _paths(estimate, context))
        for low, high in zip(first_pair, [*first_pair[1:], len(prior)], strict=False):
            tag, rows = int(pairs.object[low]), slice(low, high)
            changes += _decide(
                context, tag, pairs.container[rows], estimate.evidence[rows], prior[rows], int(first_bin[low])
            )
    tag, time, old, start = np.array(changes, np.int64).reshape(-1, 4).T.copy()
    return Changes(tag, time, old.astype(np.int32), np.ones(len(tag), np.float32), start)


def _together(reads: Reads, periods: np.ndarray, start: int) -> Reads:
    epochs = reads.packed >> EPOCH_SHIFT
    early = epochs % np.round(periods).astype(np.int64)[(reads.packed >> READER_SHIFT) & READER_MASK]
    return sort_reads(
        tags_of(reads), reads.packed - (np.minimum(early, epochs - start) << EPOCH_SHIFT), len(reads.offsets) - 1
    )


def _measure_rates(context: RoundContext, carriers: np.ndarray) -> Hearers:
    """The paper takes rates as measured. Where site.toml has none, they are sampled as for the default model."""
    state, tag_sets = context.state, context.tag_sets(carriers, context.read_model.start)
    measured = sample_rates(
        tag_sets, context.tags, carriers, context.reads_of(tag_sets.members), state.rates.given(), context.read_model
    )
    hearers = state.rates.hearers(measured)
    state.learn(measured)
    context.read_model = context.read_model._replace(hearers=hearers)
    return hearers


def _candidates(context: RoundContext, objects: np.ndarray, reads: Reads) -> Pairs:
    """For each object, the containers most often read with it at first and lately, and those of its critical region.

    The first is the guess to start from: for an object that is not new, its present container.
    """
    tags, read_model, owners = context.tags, context.read_model, tags_of(reads)
    locations = read_model.home[(reads.packed >> READER_SHIFT) & READER_MASK]
    offsets, rows = group_by(
        np.where(context.containers()[owners], locations, NONE), len(context.state.site_index.locations)
    )
    epochs = reads.packed[rows] >> EPOCH_SHIFT
    stays = Stays(offsets, owners[rows].astype(np.int64), epochs, epochs + 1)
    frequent = _most_frequent(
        objects, reads, stays, read_model.home, new_candidate_scores(len(tags.alive)), new_counter(read_model)
    )
    remembered = np.where(
        tags.memory[objects, :RIVALS] > tags.others_memory[objects, None], tags.rivals[objects, :RIVALS], NONE
    )
    new = (tags.first_read[objects] >= read_model.start) & (tags.handoff_at[objects] == NEVER)
    present = np.where(new, NONE, tags.container[objects])
    listed = np.column_stack([present, frequent, remembered])
    _, first = np.unique(objects[:, None] * (len(tags.alive) + 1) + listed, return_index=True)
    row, column = np.divmod(np.sort(first), listed.shape[1])
    real = listed[row, column] != NONE
    return Pairs(objects[row[real]], listed[row, column][real])


@kernel
def _most_frequent(
    objects: np.ndarray, reads: Reads, stays: Stays, home: np.ndarray, scores: CandidateScores, counter: Counter
) -> np.ndarray:
    frequent = np.full((len(objects), 2 * _MOST_CANDIDATES), NONE)
    for i, tag in enumerate(objects):
        own = reads.packed[reads.offsets[tag] : reads.offsets[tag + 1]]
        for end, some in enumerate((own[:_FIRST_READS], own[-_LAST_READS:])):
            for j in range(min(find_candidates(some, stays, home, scores, counter), _MOST_CANDIDATES)):
                frequent[i, end * _MOST_CANDIDATES + j] = scores.best[j]
    return frequent


def _decide(
    context: RoundContext, tag: int, candidates: np.ndarray, evidence: np.ndarray, prior: np.ndarray, first: int
) -> list[tuple[int, int, int, int]]:
    """Store an object's container, weights and critical region. Returns its change, if it has one."""
    tags, start, settings, changes = context.tags, context.read_model.start, context.state.settings, []
    statistic, cut, old = change_point(evidence, prior, first)
    time, last = start + cut * BIN_S, evidence.shape[1]
    if statistic >= (settings.change_threshold or THRESHOLD):
        if time < context.span.stop:
            changes.append((tag, time, int(candidates[old]), start + first * BIN_S))
            tags.joined[tag], prior, first = time, np.zeros(len(prior)), cut
        else:
            last = cut  # until the next round, whose span the change is in
    weights = prior + evidence[:, first:last].sum(axis=1)
    order = np.argsort(-weights, kind="stable")[:RIVALS]
    # Migrated weights stand for the critical region at an earlier site, and a shelf here does not replace that.
    if settings.history == "critical-region" and tags.handoff_at[tag] <= tags.joined[tag]:
        region = critical_region(evidence, first, settings.round_s // BIN_S + 1)
        prior = prior if region == NONE else region_weights(evidence, region)
    weights, prior = weights - weights.max(), prior - prior.max()
    tags.container[tag], tags.confidence[tag], tags.examined[tag] = (
        candidates[order[0]],
        1 / np.exp(weights).sum(),
        True,
    )
    tags.rivals[tag], tags.weights[tag], tags.others_memory[tag] = NONE, -CERTAIN, prior.min()
    tags.rivals[tag, : len(order)], tags.memory[tag, : len(order)] = candidates[order], prior[order]
    tags.weights[tag, : len(order)] = np.maximum(weights[order], -CERTAIN)
    return changes


def _paths(estimate: Estimate, context: RoundContext) -> Paths:
    modes, epochs = estimate.location, np.arange(estimate.location.shape[1])
    last_read = np.maximum.accumulate(np.where(modes != NONE, epochs, 0), axis=1)
    shown = np.take_along_axis(modes, last_read, axis=1)
    shown[epochs - last_read >= _SHOWN_PERIODS * context.periods[shown]] = NONE
    carrier, t = np.nonzero(np.diff(shown, axis=1, prepend=NONE - 1))
    starts = context.read_model.start + np.where(t == 0, -1, t)
    return Paths(np.searchsorted(carrier, np.arange(len(modes) + 1)), starts, shown[carrier, t])

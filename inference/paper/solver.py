"""One round of the paper's model.

Three things that the paper leaves open are settled here. Readers of one period fire together, as in its simulator, so
their reads move to the start of the period. A location is shown across a few periods with no read. And a critical
region is kept as the sums of its point evidence, since the paths in it are not going to change.
"""

import numpy as np

from ..data.paths import Paths, Stays, without_passes
from ..data.reads import EPOCH_SHIFT, READER_MASK, READER_SHIFT, Reads, sort_reads, tags_of
from ..data.tags import NEVER, NONE, RIVALS
from ..em.changes import Changes
from ..em.round_context import RoundContext
from ..kinds import ITEM
from ..m_step.candidates import CandidateScores, find_candidates, new_candidate_scores
from ..model.likelihood import Counter, new_counter
from ..model.observations import SIGHTING
from ..model.read_model import Hearers, ReadModel, locations_of
from ..native.jit import kernel
from ..native.ragged import group_by
from ..readers.rate_estimation import sample_rates
from ..tables import CERTAIN
from .decisions import change_point, critical_region, region_weights
from .kernels import BIN_S, Estimate, Pairs, build_model, iterate
from .threshold import sampled_threshold

_MOST_CANDIDATES, _FIRST_READS, _LAST_READS = 6, 10, 30
_BRIDGED_PERIODS = 3
_STAY_BREAK_PERIODS, _STAY_MARGIN_PERIODS = 10, 2


def solve(context: RoundContext) -> Changes:
    """Leave the containment and the locations in the context's tags and paths."""
    tags, read_model = context.tags, context.read_model
    periods = np.round(context.state.schedule.periods(context.state.site_index)).astype(np.int64)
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
    settings, stray_rate = context.state.settings, read_model.tuning.stray_rate
    model = build_model(hearers, periods, stray_rate, read_model.start, read_model.end)
    known = tags.rivals[pairs.object, :RIVALS] == pairs.container[:, None]
    prior = np.where(
        known.any(axis=1), tags.memory[pairs.object, known.argmax(axis=1)], tags.others_memory[pairs.object]
    ).astype(np.float64)
    first_bin = np.maximum(0, (tags.joined[pairs.object] - read_model.start) // BIN_S)
    changes = []
    for estimate in list(iterate(model, reads, carriers, pairs, container, prior, first_bin))[-1:]:
        context.set_paths(carriers, _paths(estimate, context))
        threshold = settings.change_threshold or sampled_threshold(
            hearers, read_model.home, periods, settings.span_s, stray_rate
        )
        for low, high in zip(first_pair, [*first_pair[1:], len(prior)], strict=False):
            tag, rows = int(pairs.object[low]), slice(low, high)
            changes += _decide(
                context,
                tag,
                pairs.container[rows],
                estimate.evidence[rows],
                prior[rows],
                int(first_bin[low]),
                threshold,
            )
    tag, time, old, start = np.array(changes, np.int64).reshape(-1, 4).T.copy()
    return Changes(tag, time, old.astype(np.int32), np.ones(len(tag), np.float32), start)


def _together(reads: Reads, periods: np.ndarray, start: int) -> Reads:
    epochs = reads.packed >> EPOCH_SHIFT
    early = epochs % periods[(reads.packed >> READER_SHIFT) & READER_MASK]
    return sort_reads(
        tags_of(reads), reads.packed - (np.minimum(early, epochs - start) << EPOCH_SHIFT), len(reads.offsets) - 1
    )


def _measure_rates(context: RoundContext, carriers: np.ndarray) -> Hearers:
    """The paper takes rates as measured. Where site.toml has none, they are sampled as for the default model."""
    state, tag_sets = context.state, context.tag_sets(carriers, context.read_model.start)
    measured = sample_rates(
        tag_sets, context.tags, carriers, context.reads_of(tag_sets.members), state.rates.given(), context.read_model
    )
    hearers = _given_first(state.rates.hearers(measured), context)
    state.learn(measured)
    context.read_model = context.read_model._replace(hearers=hearers)
    return hearers


def _given_first(learned: Hearers, context: RoundContext) -> Hearers:
    """Put back what site.toml states. A sampled rate can be far off, and one rate is all that this model has."""
    given, site_index = context.state.rates.given(), context.state.site_index
    location, reader, rate = (
        np.append(*parts)
        for parts in (
            (locations_of(given.hearers), locations_of(learned)),
            (given.hearers.reader, learned.reader),
            (given.hearers.rate, learned.rate),
        )
    )
    own, has_rate = site_index.home[reader] == location, np.array([bool(one.read_rate) for one in site_index.readers])
    is_given = np.arange(len(rate)) < len(given.hearers.rate)
    rows = np.flatnonzero(np.where(own, is_given == has_rate[reader], is_given == given.has_overlaps[location]))
    offsets, order = group_by(location[rows], len(given.has_overlaps))
    return Hearers(offsets, reader[rows[order]], rate[rows[order]])


def _candidates(context: RoundContext, objects: np.ndarray, reads: Reads) -> Pairs:
    """For each object, the containers most often read with it at first and lately, and those of its critical region.

    The first is the guess to start from: for an object that is not new, its present container.
    """
    tags, read_model, stays = context.tags, context.read_model, _container_stays(context, reads)
    frequent = _most_frequent(
        objects, reads, stays, read_model, new_candidate_scores(len(tags.alive)), new_counter(read_model)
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


def _container_stays(context: RoundContext, reads: Reads) -> Stays:
    """Each run of a container's reads at one location, with a margin for the misses at its ends.

    Taken read by read, the container that was read most at a door would outvote the one that shared the belt.
    """
    owners, home = tags_of(reads), context.read_model.home
    locations = home[(reads.packed >> READER_SHIFT) & READER_MASK]
    offsets, rows = group_by(np.where(context.containers()[owners], locations, NONE), len(context.periods))
    container, location, epoch = owners[rows].astype(np.int64), locations[rows], reads.packed[rows] >> EPOCH_SHIFT
    period = np.round(context.periods).astype(np.int64)[location]
    begins = np.ones(len(rows), np.bool_)
    begins[1:] = (
        (np.diff(location) != 0) | (np.diff(container) != 0) | (np.diff(epoch) > _STAY_BREAK_PERIODS * period[1:])
    )
    first, last = np.flatnonzero(begins), np.flatnonzero(np.roll(begins, -1))
    margin = _STAY_MARGIN_PERIODS * period[first]
    return Stays(np.searchsorted(first, offsets), container[first], epoch[first] - margin, epoch[last] + 1 + margin)


@kernel
def _most_frequent(
    objects: np.ndarray, reads: Reads, stays: Stays, read_model: ReadModel, scores: CandidateScores, counter: Counter
) -> np.ndarray:
    frequent = np.full((len(objects), 2 * _MOST_CANDIDATES), NONE)
    unsighted = np.zeros(0, SIGHTING)
    for i, tag in enumerate(objects):
        own = reads.packed[reads.offsets[tag] : reads.offsets[tag + 1]]
        for end, some in enumerate((own[:_FIRST_READS], own[-_LAST_READS:])):
            for j in range(min(find_candidates(some, unsighted, stays, read_model, scores, counter), _MOST_CANDIDATES)):
                frequent[i, end * _MOST_CANDIDATES + j] = scores.best[j]
    return frequent


def _decide(
    context: RoundContext,
    tag: int,
    candidates: np.ndarray,
    evidence: np.ndarray,
    prior: np.ndarray,
    first: int,
    threshold: float,
) -> list[tuple[int, int, int, int]]:
    """Store an object's container, weights and critical region. Returns its change, if it has one."""
    tags, start, settings, changes = context.tags, context.read_model.start, context.state.settings, []
    statistic, cut, old = change_point(evidence, prior, first)
    time, last = start + cut * BIN_S, evidence.shape[1]
    if statistic >= threshold:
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
    next_read = np.minimum.accumulate(np.where(modes != NONE, epochs, len(epochs))[:, ::-1], axis=1)[:, ::-1]
    period = context.periods[shown]
    shown[(epochs - last_read >= period) & (next_read - last_read > _BRIDGED_PERIODS * period)] = NONE
    carrier, t = np.nonzero(np.diff(shown, axis=1, prepend=NONE - 1))
    starts = context.read_model.start + np.where(t == 0, -1, t)
    return without_passes(np.searchsorted(carrier, np.arange(len(modes) + 1)), starts, shown[carrier, t])

"""One round of the paper's model.

Three things that the paper leaves open are settled here. Readers of one period fire together, as in its simulator, so
their reads move to the start of the period. A location is shown until a few periods have passed with no read. And a
critical region is kept as the sums of its point evidence, since the paths in it are not going to change.
"""

import numpy as np

from ..candidates import Ballot, find_candidates, new_ballot
from ..compiled import kernel
from ..em import Changes
from ..evidence import Counter, new_counter
from ..kinds import ITEM
from ..paths import Paths, Stays
from ..ragged import group_by
from ..reads import EPOCH_SHIFT, READER_MASK, READER_SHIFT, Reads, sort_reads, tags_of
from ..scene import Scene
from ..sensing import Hearers
from ..survey import survey
from ..tables import CERTAIN
from ..tags import NEVER, NONE, RIVALS
from .decisions import change_point, critical_region, region_weights
from .kernels import BIN_S, Estimate, Pairs, build_model, iterate

THRESHOLD = 60.0
"""Of the change statistic: within the range that sampling gives in the paper's Table 3."""
_MOST_ITERATIONS = 20
_MOST_CANDIDATES, _FIRST_READS, _LAST_READS = 6, 10, 30
_HIGHEST_RATE = 0.98
_SHOWN_PERIODS = 3


def solve(scene: Scene) -> Changes:
    """Leave the containment and the locations in the scene's tags and paths."""
    tags, sensing, periods = scene.tags, scene.sensing, scene.state.schedule.periods(scene.state.layout)
    reads = _together(scene.reads_of(np.flatnonzero(tags.alive)), periods, sensing.start)
    read = np.diff(reads.offsets) > 0
    carried = np.append(read | scene.mask(tags.container[read & (tags.kind == ITEM)]), False)
    objects = np.flatnonzero((tags.kind == ITEM) & (tags.fixed_at == NONE) & (read | carried[tags.container]))
    pairs = _candidates(scene, objects, reads)
    first_pair = np.flatnonzero(np.diff(pairs.object, prepend=NONE))
    carriers = np.flatnonzero(
        (read | scene.mask(pairs.container)) & ~scene.mask(pairs.object) & (tags.fixed_at == NONE)
    )
    container = np.full(len(read), NONE)
    container[pairs.object[first_pair]] = pairs.container[first_pair]

    hearers = _measure_rates(scene, carriers)
    per_epoch = hearers._replace(rate=np.minimum(hearers.rate / periods[hearers.reader], _HIGHEST_RATE))
    model = build_model(per_epoch, len(sensing.home), sensing.tuning.stray_rate, sensing.start, sensing.end)
    known = tags.rivals[pairs.object, :RIVALS] == pairs.container[:, None]
    prior = np.where(
        known.any(axis=1), tags.memory[pairs.object, known.argmax(axis=1)], tags.others_memory[pairs.object]
    ).astype(np.float64)
    first_bin = np.maximum(0, (tags.joined[pairs.object] - sensing.start) // BIN_S)
    estimates = zip(
        range(_MOST_ITERATIONS), iterate(model, reads, carriers, pairs, container, prior, first_bin), strict=False
    )
    changes = []
    for _, estimate in list(estimates)[-1:]:
        scene.set_paths(carriers, _paths(estimate, scene))
        for low, high in zip(first_pair, [*first_pair[1:], len(prior)], strict=False):
            tag, rows = int(pairs.object[low]), slice(low, high)
            changes += _decide(
                scene, tag, pairs.container[rows], estimate.evidence[rows], prior[rows], int(first_bin[low])
            )
    tag, time, old, start = np.array(changes, np.int64).reshape(-1, 4).T.copy()
    return Changes(tag, time, old.astype(np.int32), np.ones(len(tag), np.float32), start)


def _together(reads: Reads, periods: np.ndarray, start: int) -> Reads:
    epochs = reads.packed >> EPOCH_SHIFT
    early = epochs % np.round(periods).astype(np.int64)[(reads.packed >> READER_SHIFT) & READER_MASK]
    return sort_reads(
        tags_of(reads), reads.packed - (np.minimum(early, epochs - start) << EPOCH_SHIFT), len(reads.offsets) - 1
    )


def _measure_rates(scene: Scene, carriers: np.ndarray) -> Hearers:
    """The paper takes rates as measured. Where site.toml has none, they are surveyed as for the default model."""
    state, crews = scene.state, scene.crews(carriers, scene.sensing.start)
    measured = survey(crews, scene.tags, carriers, scene.reads_of(crews.members), state.rates.given(), scene.sensing)
    hearers = state.rates.hearers(measured)
    state.learn(measured)
    scene.sensing = scene.sensing._replace(hearers=hearers)
    return hearers


def _candidates(scene: Scene, objects: np.ndarray, reads: Reads) -> Pairs:
    """For each object, the containers most often read with it at first and lately, and those of its critical region.

    The first is the guess to start from: for an object that is not new, its present container.
    """
    tags, sensing, owners = scene.tags, scene.sensing, tags_of(reads)
    locations = sensing.home[(reads.packed >> READER_SHIFT) & READER_MASK]
    offsets, rows = group_by(np.where(scene.containers()[owners], locations, NONE), len(scene.state.layout.locations))
    epochs = reads.packed[rows] >> EPOCH_SHIFT
    stays = Stays(offsets, owners[rows].astype(np.int64), epochs, epochs + 1)
    frequent = _most_frequent(objects, reads, stays, sensing.home, new_ballot(len(tags.alive)), new_counter(sensing))
    remembered = np.where(
        tags.memory[objects, :RIVALS] > tags.others_memory[objects, None], tags.rivals[objects, :RIVALS], NONE
    )
    new = (tags.first_read[objects] >= sensing.start) & (tags.handoff_at[objects] == NEVER)
    present = np.where(new, NONE, tags.container[objects])
    listed = np.column_stack([present, frequent, remembered])
    _, first = np.unique(objects[:, None] * (len(tags.alive) + 1) + listed, return_index=True)
    row, column = np.divmod(np.sort(first), listed.shape[1])
    real = listed[row, column] != NONE
    return Pairs(objects[row[real]], listed[row, column][real])


@kernel
def _most_frequent(
    objects: np.ndarray, reads: Reads, stays: Stays, home: np.ndarray, ballot: Ballot, counter: Counter
) -> np.ndarray:
    frequent = np.full((len(objects), 2 * _MOST_CANDIDATES), NONE)
    for i, tag in enumerate(objects):
        own = reads.packed[reads.offsets[tag] : reads.offsets[tag + 1]]
        for end, some in enumerate((own[:_FIRST_READS], own[-_LAST_READS:])):
            for j in range(min(find_candidates(some, stays, home, ballot, counter), _MOST_CANDIDATES)):
                frequent[i, end * _MOST_CANDIDATES + j] = ballot.best[j]
    return frequent


def _decide(
    scene: Scene, tag: int, candidates: np.ndarray, evidence: np.ndarray, prior: np.ndarray, first: int
) -> list[tuple[int, int, int, int]]:
    """Store an object's container, weights and critical region. Returns its change, if it has one."""
    tags, start, settings, changes = scene.tags, scene.sensing.start, scene.state.settings, []
    statistic, cut, old = change_point(evidence, prior, first)
    time, last = start + cut * BIN_S, evidence.shape[1]
    if statistic >= (settings.change_threshold or THRESHOLD):
        if time < scene.span.stop:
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


def _paths(estimate: Estimate, scene: Scene) -> Paths:
    modes, epochs = estimate.location, np.arange(estimate.location.shape[1])
    last_read = np.maximum.accumulate(np.where(modes != NONE, epochs, 0), axis=1)
    shown = np.take_along_axis(modes, last_read, axis=1)
    shown[epochs - last_read >= _SHOWN_PERIODS * scene.periods[shown]] = NONE
    carrier, t = np.nonzero(np.diff(shown, axis=1, prepend=NONE - 1))
    starts = scene.sensing.start + np.where(t == 0, -1, t)
    return Paths(np.searchsorted(carrier, np.arange(len(modes) + 1)), starts, shown[carrier, t])

"""Kernels that match objects with containers by their whole paths, for `group_moves`."""

import numpy as np

from ..data.paths import Paths, Stays, stay_at
from ..data.reads import Reads, epoch_of, reader_of, reads_between
from ..data.tags import NONE
from ..model.likelihood import Counter, evidence, moving_cost, new_counter
from ..model.observations import Observations, Observed, observed_of, with_gain
from ..model.read_model import ReadModel, rate_of
from ..native.jit import array_routine, kernel
from ..tuning import GROUP_MISFIT, MOST_CONFLICTS
from .candidates import CandidateScores, find_candidates, new_candidate_scores


@kernel
def could_hold(
    containers: np.ndarray, objects: np.ndarray, reads: Reads, paths: Paths, read_model: ReadModel
) -> np.ndarray:
    """Whether each container, or NONE, was hardly ever in another place while its object was read."""
    possible = np.ones(len(objects), np.bool_)
    for i, container in enumerate(containers):
        own, conflicts = reads_between(reads, objects[i], read_model.start, read_model.end), 0
        for read in own[: 0 if container == NONE else len(own)]:
            location = paths.location[stay_at(paths, container, epoch_of(read))]
            conflicts += location != NONE and not rate_of(read_model.hearers, reader_of(read), location)
        possible[i] = conflicts <= MOST_CONFLICTS * len(own)
    return possible


def best_fits(
    tags: np.ndarray, observations: Observations, paths: Paths, stays: Stays, read_model: ReadModel
) -> tuple[np.ndarray, np.ndarray]:
    """For each tag the carrier in `stays` whose path fits it best, and by how much that beats moving on its own."""
    work = new_candidate_scores(len(paths.offsets)), new_counter(read_model)
    return _best_fits(tags, observations, paths, stays, read_model, *work)


@kernel
def _best_fits(
    tags: np.ndarray,
    observations: Observations,
    paths: Paths,
    stays: Stays,
    read_model: ReadModel,
    scores: CandidateScores,
    counter: Counter,
) -> tuple[np.ndarray, np.ndarray]:
    best, lead = np.full(len(tags), NONE), np.full(len(tags), -np.inf)
    for i, tag in enumerate(tags):
        own = observed_of(observations, tag, read_model.start, read_model.end)
        alone = _fit(own, paths, tag, read_model, counter)
        alone -= moving_cost(paths, tag, read_model.start, read_model.end, 0.0, read_model)
        for carrier in scores.best[: find_candidates(own.reads, own.sightings, stays, read_model, scores, counter)]:
            together = _fit(own, paths, carrier, read_model, counter)
            if together - alone > lead[i]:
                best[i], lead[i] = carrier, together - alone
    return best, lead


@array_routine
def _fit(own: Observed, paths: Paths, path: int, read_model: ReadModel, counter: Counter) -> float:
    start, end, tuning = read_model.start, read_model.end, read_model.tuning
    weak = evidence(with_gain(own, tuning.weak_gain), paths, path, start, end, read_model, counter) - tuning.weak_cost
    return max(weak, evidence(own, paths, path, start, end, read_model, counter))


def find_leaders(
    objects: np.ndarray,
    starts: np.ndarray,
    observations: Observations,
    paths: Paths,
    stays: Stays,
    read_model: ReadModel,
) -> np.ndarray:
    """For each loose object an earlier one in `objects` whose path it follows, else itself. `stays` has their paths."""
    work = new_candidate_scores(len(paths.offsets)), new_counter(read_model)
    return _find_leaders(objects, starts, observations, paths, stays, read_model, *work)


@kernel
def _find_leaders(
    objects: np.ndarray,
    starts: np.ndarray,
    observations: Observations,
    paths: Paths,
    stays: Stays,
    read_model: ReadModel,
    scores: CandidateScores,
    counter: Counter,
) -> np.ndarray:
    leader = np.full(len(paths.offsets), NONE)
    for i, tag in enumerate(objects):
        start, end = starts[i], read_model.end
        own = observed_of(observations, tag, start, end)
        best = evidence(own, paths, tag, start, end, read_model, counter) - GROUP_MISFIT
        leader[tag] = tag
        for other in scores.best[: find_candidates(own.reads, own.sightings, stays, read_model, scores, counter)]:
            if other != tag and leader[other] != NONE:
                fit = evidence(own, paths, leader[other], start, end, read_model, counter)
                if fit > best:
                    leader[tag], best = leader[other], fit
    return leader

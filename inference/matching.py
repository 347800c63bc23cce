"""Kernels that match objects with containers by their whole paths, for `regrouping`."""

import numpy as np

from .candidates import Ballot, find_candidates, new_ballot
from .compiled import kernel, routine
from .evidence import Counter, evidence, moving_cost, new_counter
from .paths import Paths, Stays, stay_at
from .reads import Reads, epoch_of, reader_of, reads_between
from .sensing import Sensing, rate_of
from .tags import NONE

_MOST_CONFLICTS = 0.1
_GROUP_MISFIT = 12.0
"""How much worse than its own path another object's may fit, for the two to be taken as moving together."""


@kernel
def could_hold(containers: np.ndarray, objects: np.ndarray, reads: Reads, paths: Paths, sensing: Sensing) -> np.ndarray:
    """Whether each container, or NONE, was hardly ever in another place while its object was read."""
    possible = np.ones(len(objects), np.bool_)
    for i, container in enumerate(containers):
        own, conflicts = reads_between(reads, objects[i], sensing.start, sensing.end), 0
        for read in own[: 0 if container == NONE else len(own)]:
            location = paths.location[stay_at(paths, container, epoch_of(read))]
            conflicts += location != NONE and not rate_of(sensing.hearers, reader_of(read), location)
        possible[i] = conflicts <= _MOST_CONFLICTS * len(own)
    return possible


def best_fits(
    tags: np.ndarray, gains: np.ndarray, reads: Reads, paths: Paths, stays: Stays, sensing: Sensing
) -> tuple[np.ndarray, np.ndarray]:
    """For each tag the carrier in `stays` whose path fits it best, and by how much that beats moving on its own."""
    return _best_fits(tags, gains, reads, paths, stays, sensing, new_ballot(len(paths.offsets)), new_counter(sensing))


@kernel
def _best_fits(
    tags: np.ndarray,
    gains: np.ndarray,
    reads: Reads,
    paths: Paths,
    stays: Stays,
    sensing: Sensing,
    ballot: Ballot,
    counter: Counter,
) -> tuple[np.ndarray, np.ndarray]:
    best, lead = np.full(len(tags), NONE), np.zeros(len(tags))
    for i, tag in enumerate(tags):
        own = reads_between(reads, tag, sensing.start, sensing.end)
        alone = _fit(own, gains[tag], paths, tag, sensing, counter)
        alone -= moving_cost(paths, tag, sensing.start, sensing.end, sensing)
        for carrier in ballot.best[: find_candidates(own, stays, sensing.home, ballot, counter)]:
            together = _fit(own, gains[tag], paths, carrier, sensing, counter)
            if together - alone > lead[i]:
                best[i], lead[i] = carrier, together - alone
    return best, lead


@routine
def _fit(reads: np.ndarray, gain: float, paths: Paths, path: int, sensing: Sensing, counter: Counter) -> float:
    start, end, tuning = sensing.start, sensing.end, sensing.tuning
    weak = evidence(reads, tuning.weak_gain, paths, path, start, end, sensing, counter) - tuning.weak_cost
    return max(weak, evidence(reads, gain, paths, path, start, end, sensing, counter))


def find_leaders(
    objects: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    reads: Reads,
    paths: Paths,
    stays: Stays,
    sensing: Sensing,
) -> np.ndarray:
    """For each loose object an earlier one in `objects` whose path it follows, else itself. `stays` has their paths."""
    count = len(paths.offsets)
    return _find_leaders(objects, starts, gains, reads, paths, stays, sensing, new_ballot(count), new_counter(sensing))


@kernel
def _find_leaders(
    objects: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    reads: Reads,
    paths: Paths,
    stays: Stays,
    sensing: Sensing,
    ballot: Ballot,
    counter: Counter,
) -> np.ndarray:
    leader = np.full(len(paths.offsets), NONE)
    for i, tag in enumerate(objects):
        start, end = starts[i], sensing.end
        own = reads_between(reads, tag, start, end)
        best = evidence(own, gains[tag], paths, tag, start, end, sensing, counter) - _GROUP_MISFIT
        leader[tag] = tag
        for other in ballot.best[: find_candidates(own, stays, sensing.home, ballot, counter)]:
            if other != tag and leader[other] != NONE:
                fit = evidence(own, gains[tag], paths, leader[other], start, end, sensing, counter)
                if fit > best:
                    leader[tag], best = leader[other], fit
    return leader

"""First guesses for objects that fit no container's path, because that path is not known yet.

A container's own tag may say little of where it was: it is weak, or is a photocell's pass beside the items' many reads.
Given to the container, such objects carry it in the next E-step. With no tag near, they get a made-up container (A.4).
"""

import numpy as np

from .candidates import Ballot, find_candidates, new_ballot
from .compiled import kernel
from .evidence import Counter, evidence, moving_cost, new_counter
from .paths import Paths, Stays, stay_at, stay_end
from .reads import Reads, epoch_of, reader_of, reads_between
from .sensing import Sensing, rate_of
from .tags import NONE

_MOST_CONFLICTS = 0.3
_PASS_SLACK_S, _SAME_PASS_S = 2, 15
_GROUP_MISFIT = 12.0
"""How much worse than its own path another object's may fit, for the two to be taken as moving together."""


def nearest_containers(objects: np.ndarray, reads: Reads, paths: Paths, stays: Stays, sensing: Sensing) -> np.ndarray:
    """For each object the container that passed nearest to its reads, or NONE if that one was seen apart from it."""
    return _nearest(objects, reads, paths, stays, sensing, new_ballot(len(paths.offsets)), new_counter(sensing))


@kernel
def _nearest(
    objects: np.ndarray, reads: Reads, paths: Paths, stays: Stays, sensing: Sensing, ballot: Ballot, counter: Counter
) -> np.ndarray:
    nearest = np.full(len(objects), NONE)
    for i, tag in enumerate(objects):
        own = reads_between(reads, tag, sensing.start, sensing.end)
        if find_candidates(own, stays, sensing.home, ballot, counter) and _could_hold(
            paths, ballot.best[0], own, sensing
        ):
            nearest[i] = ballot.best[0]
    return nearest


@kernel
def _could_hold(paths: Paths, container: int, reads: np.ndarray, sensing: Sensing) -> bool:
    conflicts = 0
    for read in reads:
        location = paths.location[stay_at(paths, container, epoch_of(read))]
        conflicts += location != NONE and not rate_of(sensing.hearers, reader_of(read), location)
    for stay in range(paths.offsets[container], paths.offsets[container + 1]):
        start, end = paths.start[stay], stay_end(paths, container, stay, sensing.end)
        near, early, late = 0, 0, 0
        for read in reads:
            epoch = epoch_of(read)
            if (
                sensing.home[reader_of(read)] == paths.location[stay]
                and start - _SAME_PASS_S <= epoch < end + _SAME_PASS_S
            ):
                near, early, late = (
                    near + 1,
                    early + (epoch < start - _PASS_SLACK_S),
                    late + (epoch >= end + _PASS_SLACK_S),
                )
        if 2 * max(early, late) > near:
            return False
    return conflicts <= _MOST_CONFLICTS * len(reads)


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


@kernel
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

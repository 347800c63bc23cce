"""Candidate pruning (A.3): the few containers that were where an object was read."""

from typing import NamedTuple

import numpy as np

from ..data.paths import Stays
from ..data.reads import epoch_of, reader_of
from ..model.likelihood import Counter
from ..model.read_model import ReadModel
from ..native.jit import inlined, routine
from ..tuning import NEAR_S, SIGHTING_VOTE, WELL_READ

MOST_CANDIDATES = 24


class CandidateScores(NamedTuple):
    """Work space: votes by carrier, which are all zeros between calls, and the result of the last call."""

    votes: np.ndarray
    voted: np.ndarray
    best: np.ndarray
    best_votes: np.ndarray


def new_candidate_scores(carrier_count: int) -> CandidateScores:
    best = np.zeros(MOST_CANDIDATES, np.int64)
    return CandidateScores(
        np.zeros(carrier_count), np.zeros(carrier_count + 1, np.int64), best, np.zeros(MOST_CANDIDATES)
    )


@routine
def find_candidates(
    reads: np.ndarray,
    sightings: np.ndarray,
    stays: Stays,
    read_model: ReadModel,
    scores: CandidateScores,
    counter: Counter,
) -> int:
    """Fill `scores.best`, most votes first, and return how many there are.

    A read or sighting votes for the carriers at its reader's location, less for those there a few seconds off. A
    reader's votes grow with the root of its reads, so that an hour on a shelf does not drown five seconds on a belt.
    A tag with few reads may not have been heard by its own location's reader yet, so those next to it get votes too.
    """
    votes, voted, counts = scores.votes, scores.voted, counter.counts
    home, hearers = read_model.home, read_model.hearers
    for read in reads:
        counts[reader_of(read)] += 1
    count = 0
    for i in range(len(reads) + len(sightings)):
        if i < len(reads):
            location, epoch = np.int64(home[reader_of(reads[i])]), epoch_of(reads[i])
            vote = 1 / np.sqrt(counts[reader_of(reads[i])])
        else:
            location, epoch = sightings[i - len(reads)]["location"], sightings[i - len(reads)]["epoch"]
            vote = SIGHTING_VOTE
        count = _vote(location, epoch, vote, stays, scores, count)
        if i < len(reads) < WELL_READ:
            for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
                neighbour = np.int64(home[hearers.reader[pair]])
                if neighbour != location:
                    count = _vote(neighbour, epoch, vote * hearers.rate[pair], stays, scores, count)
    for read in reads:
        counts[reader_of(read)] = 0

    kept = 0
    for i in range(count):
        carrier, place = voted[i], kept
        while place and scores.best_votes[place - 1] < votes[carrier]:
            if place < MOST_CANDIDATES:
                scores.best[place], scores.best_votes[place] = scores.best[place - 1], scores.best_votes[place - 1]
            place -= 1
        if place < MOST_CANDIDATES:
            scores.best[place], scores.best_votes[place] = carrier, votes[carrier]
            kept = min(kept + 1, MOST_CANDIDATES)
        votes[carrier] = 0
    return kept


@inlined
def _vote(location: int | np.int64, epoch: int, vote: float, stays: Stays, scores: CandidateScores, count: int) -> int:
    """Returns how many carriers have votes, which was `count`."""
    for stay in range(stays.offsets[location], stays.offsets[location + 1]):
        distance = max(stays.start[stay] - epoch, epoch + 1 - stays.end[stay], 0)
        if distance <= NEAR_S:
            carrier = stays.carrier[stay]
            scores.voted[count] = carrier
            count += scores.votes[carrier] == 0
            scores.votes[carrier] += vote / (1 + distance) if distance else vote
    return count

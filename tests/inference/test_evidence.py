"""The default model's kernels against slow, plain versions."""

import itertools

import numpy as np
import pytest

from rfinfer.inference.evidence import evidence, new_counter
from rfinfer.inference.expectation import estimate_paths
from rfinfer.inference.passes import no_passes
from rfinfer.inference.paths import Paths, nowhere
from rfinfer.inference.reads import EPOCH_SHIFT, READER_SHIFT, sort_reads
from rfinfer.inference.sensing import Hearers, Sensing, running_totals
from rfinfer.inference.tags import NONE, Registry
from rfinfer.inference.tally import solo
from rfinfer.inference.tuning import Tuning

RATES = np.array([[0.8, 0.3, 0.0], [0.4, 0.7, 0.0], [0.0, 0.0, 0.6]])  # by location, then reader


def world(seed, epochs, concentration, tuning):
    random = np.random.default_rng(seed)
    active = random.random((3, epochs)) < 0.7
    where = np.repeat(random.integers(3, size=epochs), 3)[:epochs]
    heard = active & (random.random((3, epochs)) < RATES[where].T)
    locations, readers = np.nonzero(RATES)
    sensing = Sensing(
        start=0,
        end=epochs,
        began=-1,
        interrogated=running_totals(active.astype(np.uint8)),
        home=np.arange(3, dtype=np.int32),
        on_belt=np.zeros(3, bool),
        hears=np.ones((3, 2), bool),
        stands_in_for=np.full(3, NONE),
        passes=no_passes(3),
        hearers=Hearers(np.searchsorted(locations, np.arange(4)), readers.astype(np.int32), RATES[RATES > 0]),
        concentration=concentration,
        tuning=tuning,
    )
    reader, t = np.nonzero(heard)
    reads = sort_reads(np.zeros(len(t), np.int32), t << EPOCH_SHIFT | reader << READER_SHIFT, 1)
    return sensing, active, heard, where, reads


def point_evidence(active, heard, location, t, stray):
    rates = np.maximum(RATES[location] if location != NONE else np.zeros(3), stray)
    return np.sum(active[:, t] * np.log(np.where(heard[:, t], rates, 1 - rates)))


@pytest.mark.parametrize("seed", range(5))
def test_with_rates_that_tags_keep_to_the_weight_is_the_papers_sum_of_point_evidence(seed):
    sensing, active, heard, where, reads = world(seed, 60, 1e7, Tuning())
    starts = np.flatnonzero(np.diff(where, prepend=-1))
    path = Paths(np.array([0, len(starts)]), starts, where[starts].astype(np.int32))
    expected = sum(point_evidence(active, heard, where[t], t, 1e-300) for t in range(7, 50))
    assert evidence(reads.packed, 1.0, path, 0, 7, 50, sensing, new_counter(sensing)) == pytest.approx(expected, 1e-4)


def test_a_tag_that_a_reader_never_hears_cannot_prove_much_by_it():
    def silence(epochs):
        sensing, *_ = world(0, epochs, 4.0, Tuning())
        path = Paths(np.array([0, 1]), np.array([0]), np.array([2], np.int32))
        return -evidence(np.zeros(0, np.int64), 1.0, path, 0, 0, epochs, sensing, new_counter(sensing))

    assert silence(30) < silence(3000) < 4 * silence(30)


@pytest.mark.parametrize("seed", range(8))
def test_the_path_is_the_likeliest_of_all(seed):
    tuning = Tuning(enter_cost=2.0, leave_cost=1.0, weak_cost=np.inf)
    sensing, active, heard, _, reads = world(seed, 6, 10.0, tuning)
    table = {a: [point_evidence(active, heard, a, t, tuning.stray_rate) for t in range(6)] for a in (NONE, 0, 1, 2)}

    def score(path):
        total, since = sum(table[a][t] for t, a in enumerate(path)), 0
        for t, (old, new) in enumerate(itertools.pairwise([NONE, *path])):
            if old != new:
                total -= (new != NONE) * tuning.enter_cost
                total -= (old != NONE) * (tuning.leave_cost + np.log(2) * np.floor(np.log2(t - since + 1)))
                since = t
        return total

    registry = Registry(None)
    tags = registry.tags._replace(doubled=np.zeros(1, bool), kind=np.zeros(1, np.int8))
    found = estimate_paths(solo(np.arange(1)), np.zeros(1, np.int64), nowhere(1), reads, np.ones(1), tags, sensing)
    path = found.location[np.searchsorted(found.start, np.arange(6), side="right") - 1]
    places = [NONE, *np.flatnonzero(heard.any(axis=1))]
    # The cost of leaving depends on when the best way into a location arrived, which is within one step of exact.
    assert score(path) >= max(map(score, itertools.product(places, repeat=6))) - np.log(2) - 1e-3

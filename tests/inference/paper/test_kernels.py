"""The sparse kernels against Algorithm 1 as it is printed."""

import itertools

import numpy as np
import pytest

from rfinfer.inference.data.reads import EPOCH_SHIFT, READER_SHIFT, sort_reads
from rfinfer.inference.model.read_model import Hearers
from rfinfer.inference.paper.decisions import change_point, critical_region
from rfinfer.inference.paper.kernels import BIN_S, Pairs, build_model, iterate

STRAY, EPOCHS, READERS, CONTAINERS, OBJECTS = 0.01, 23, 6, 3, 8
PERIODS = np.array([1, 1, 2, 2, 3, 4])
INTERROGATES = np.arange(EPOCHS)[:, None] % PERIODS == 0


def random_world(seed):
    """Rates by reader and location, reads by epoch, reader and tag (containers first), and a random first guess."""
    random = np.random.default_rng(seed)
    rates = np.where(random.random((READERS, READERS)) < 0.2, random.uniform(0.1, 0.5, (READERS, READERS)), STRAY)
    np.fill_diagonal(rates, random.uniform(0.3, 0.9, READERS))
    carrier = np.append(np.arange(CONTAINERS), random.integers(CONTAINERS, size=OBJECTS))
    where = random.integers(READERS, size=(EPOCHS, CONTAINERS))[:, carrier]
    reads = random.random((EPOCHS, READERS, len(carrier))) < rates[:, where].transpose(1, 0, 2)
    reads[5:8], reads[~INTERROGATES] = False, False
    return rates, reads, random.integers(CONTAINERS, size=OBJECTS)


def naive_iteration(rates, reads, containment):
    """Lines 2 to 15, and the likelihood of Eq. 3."""

    def chance(t, tag, a):
        return np.prod(np.where(reads[t, :, tag], rates[:, a], 1 - rates[:, a])[INTERROGATES[t]])

    q, likelihood = np.zeros((EPOCHS, CONTAINERS, READERS)), 0.0
    for t, c in itertools.product(range(EPOCHS), range(CONTAINERS)):
        for a in range(READERS):
            inside = [chance(t, CONTAINERS + o, a) for o in range(OBJECTS) if containment[o] == c]
            q[t, c, a] = chance(t, c, a) * np.prod(inside)
        likelihood += np.log(q[t, c].sum() / READERS)
        q[t, c] /= q[t, c].sum()
    weights = np.zeros((OBJECTS, CONTAINERS))
    for o, t, a in itertools.product(range(OBJECTS), range(EPOCHS), range(READERS)):
        weights[o] += q[t, :, a] * np.log(chance(t, CONTAINERS + o, a))
    return q, weights, likelihood


def sparse_iterations(rates, reads, guess):
    locations, readers = np.nonzero(rates.T > STRAY)
    hearers = Hearers(np.searchsorted(locations, np.arange(READERS + 1)), readers, rates[readers, locations])
    t, reader, tag = np.nonzero(reads)
    packed = sort_reads(tag.astype(np.int32), t << EPOCH_SHIFT | reader << READER_SHIFT, CONTAINERS + OBJECTS)
    pairs = Pairs(np.repeat(CONTAINERS + np.arange(OBJECTS), CONTAINERS), np.tile(np.arange(CONTAINERS), OBJECTS))
    model, zeros = build_model(hearers, PERIODS, STRAY, 0, EPOCHS), np.zeros(len(pairs.object))
    return iterate(model, packed, np.arange(CONTAINERS), pairs, np.append([-1] * CONTAINERS, guess), zeros, zeros)


@pytest.mark.parametrize("seed", range(8))
def test_every_iteration_agrees_with_algorithm_1(seed):
    rates, reads, containment = random_world(seed)
    for estimate in sparse_iterations(rates, reads, containment):
        assert estimate.container[CONTAINERS:].tolist() == containment.tolist()
        q, weights, likelihood = naive_iteration(rates, reads, containment)
        np.testing.assert_allclose(estimate.evidence.sum(axis=1).reshape(weights.shape), weights, rtol=1e-9)
        np.testing.assert_allclose(estimate.likelihood.sum(), likelihood, rtol=1e-9)
        shown = estimate.location >= 0
        assert shown.any()
        assert np.array_equal(estimate.location[shown], q.argmax(axis=2).T[shown])
        before, containment = containment, weights.argmax(axis=1)
    assert containment.tolist() == before.tolist()


def test_the_likelihood_never_falls():
    rises = 0
    for seed in range(100):
        likelihoods = [estimate.likelihood.sum() for estimate in sparse_iterations(*random_world(seed))]
        assert np.all(np.diff(likelihoods) >= -1e-9)
        rises += np.count_nonzero(np.diff(likelihoods) > 0)
    assert rises > 100


@pytest.mark.parametrize("seed", range(10))
def test_the_change_statistic_is_the_best_split_minus_no_split(seed):
    random = np.random.default_rng(seed)
    evidence, prior = random.normal(size=(4, 12)), random.normal(size=4)
    splits = [(prior + evidence[:, 2:t].sum(1)).max() + evidence[:, t:].sum(1).max() for t in range(2, 12)]
    unchanged = (prior + evidence[:, 2:].sum(1)).max()
    statistic, cut, _ = change_point(evidence, prior, 2)
    assert statistic == pytest.approx(max(*splits, unchanged) - unchanged)
    assert splits[cut - 2] == pytest.approx(max(splits)) or statistic == pytest.approx(0)


def test_the_critical_region_is_the_last_window_with_a_clear_leader():
    evidence = np.zeros((3, 200 // BIN_S))
    evidence[1:, 4], evidence[1:, 20] = -40, -40
    evidence[2, 30] = -40  # the best two still tie
    assert critical_region(evidence, 0, 40) == 20
    assert critical_region(evidence, 0, 10) == 4
    assert critical_region(evidence, 21, 40) == -1

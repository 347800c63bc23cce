import numpy as np
import pytest

from rfinfer.inference.model.read_model import Hearers
from rfinfer.inference.paper import threshold

STRAY = 1e-4


def sampled(rates, periods):
    """`rates` is by location and reader, and each reader is at the location of its number."""
    locations, readers = np.nonzero(rates)
    hearers = Hearers(np.searchsorted(locations, np.arange(len(rates) + 1)), readers, rates[locations, readers])
    threshold._largest_statistic.cache_clear()
    return threshold.sampled_threshold(hearers, np.arange(len(rates)), periods, 600, STRAY)


def one_read(rate):
    return np.log(rate / (1 - rate)) - np.log(STRAY / (1 - STRAY))


def test_the_order_of_the_readers_does_not_matter():
    rates = np.diag([0.9, 0.6, 0.7, 0.8, 0.65]) + np.diag([0.2, 0.5, 0.3, 0.4], 1)
    periods, order = np.array([1, 10, 10, 10, 5]), [3, 0, 4, 2, 1]
    assert sampled(rates, periods) == sampled(rates[np.ix_(order, order)], periods[order])


@pytest.mark.parametrize("rate", [0.7, 0.9])
def test_readers_that_never_overlap_need_the_evidence_of_one_read(rate):
    assert sampled(rate * np.eye(3), np.full(3, 10)) == pytest.approx(one_read(rate), abs=0.5)


def test_overlap_raises_the_threshold():
    rates = 0.7 * np.eye(3) + 0.5 * (np.eye(3, k=1) + np.eye(3, k=-1))
    assert sampled(rates, np.full(3, 10)) > one_read(0.7) + 2

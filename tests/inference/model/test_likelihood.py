import numpy as np
import pytest

from rfinfer.inference.model.likelihood import evidence, new_counter
from rfinfer.inference.tuning import Tuning
from support.oracle import as_stays, world


def kernel_evidence(given, reads, path, start, end):
    return evidence(reads, 1.0, as_stays(path), 0, start, end, given.model, new_counter(given.model))


@pytest.mark.parametrize("seed", range(5))
def test_with_rates_that_tags_keep_to_the_weight_is_the_papers_sum_of_point_evidence(seed):
    given = world(seed, 60, 1e7, Tuning())
    expected = sum(given.point_evidence(given.where[t], t, 1e-300) for t in range(7, 50))
    assert kernel_evidence(given, given.reads.packed, given.where, 7, 50) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("stay_s", [4, 150])
def test_the_evidence_for_any_path_is_that_of_each_read_in_turn(seed, stay_s):
    given = world(seed, 300, 4.0, Tuning(), stay_s)
    path = np.repeat(np.random.default_rng(seed + 100).integers(-1, 3, 300), stay_s)[:300]
    assert kernel_evidence(given, given.reads.packed, path, 7, 290) == pytest.approx(given.evidence(path, 7, 290))


def test_a_tag_that_a_reader_never_hears_cannot_prove_much_by_it():
    def silence(epochs):
        return -kernel_evidence(world(0, epochs, 4.0, Tuning()), np.zeros(0, np.int64), np.full(epochs, 2), 0, epochs)

    assert silence(30) < silence(3000) < 4 * silence(30)

import numpy as np
import pytest

from rfinfer.inference.model.likelihood import evidence, new_counter
from rfinfer.inference.tuning import Tuning
from support.oracle import as_stays, world


def kernel_evidence(given, path, start, end, silence=np.inf):
    return evidence(given.observed(silence), as_stays(path), 0, start, end, given.model, new_counter(given.model))


@pytest.mark.parametrize("seed", range(5))
def test_with_rates_that_tags_keep_to_the_weight_is_the_papers_sum_of_point_evidence(seed):
    given = world(seed, 60, 1e7, Tuning())
    expected = sum(given.point_evidence(given.where[t], t, 1e-300) for t in range(60))
    assert kernel_evidence(given, given.where, 0, 60) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("stay_s", "silence"), [(4, np.inf), (4, 3.0), (150, 3.0)])
def test_the_evidence_for_any_path_is_that_of_each_read_in_turn(seed, stay_s, silence):
    given = world(seed, 300, 4.0, Tuning(), stay_s)
    path = np.repeat(np.random.default_rng(seed + 100).integers(-1, 3, 300), stay_s)[:300]
    assert kernel_evidence(given, path, 7, 290, silence) == pytest.approx(given.evidence(path, 7, 290, silence))


def silence_cost(epochs, silence):
    given = world(0, epochs, 4.0, Tuning())
    given.heard[:] = False
    return -kernel_evidence(given, np.full(epochs, 2), 0, epochs, silence)


def test_a_tag_that_a_reader_never_hears_cannot_prove_much_by_it():
    assert silence_cost(30, np.inf) < silence_cost(3000, np.inf) < 4 * silence_cost(30, np.inf)


def test_a_stay_without_a_read_costs_what_a_dead_link_does():
    assert [silence_cost(3000, silence) for silence in (0.7, 3.5)] == pytest.approx([0.7, 3.5], abs=0.01)

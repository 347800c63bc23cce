import numpy as np
import pytest

from rfinfer.inference.data.tags import NONE
from rfinfer.inference.m_step.changepoints import best_split
from rfinfer.inference.m_step.hypotheses import Subject, new_hypotheses, weigh_all
from rfinfer.inference.model.likelihood import new_counter
from rfinfer.inference.tuning import Tuning
from support.oracle import as_stays, world

EPOCHS = 120


@pytest.mark.parametrize("seed", range(12))
def test_the_statistic_is_the_best_split_less_no_split(seed):
    given = world(seed, EPOCHS, 8.0, Tuning(), stay_s=70)
    paths = [np.full(EPOCHS, location) for location in (NONE, 0, 1, 2)]
    hypotheses, counter = new_hypotheses(), new_counter(given.model)
    hypotheses.path[:4] = range(4)
    subject = Subject(given.reads.packed, 1.0, hypotheses, as_stays(*paths), 0)
    weigh_all(subject, 4, 0, EPOCHS, given.model, counter)
    statistic, old, new = best_split(subject, 4, False, 0, given.model, counter)
    assert statistic == pytest.approx(given.change_statistic(paths, range(0, EPOCHS, 10)))
    if 2 in given.where and len(set(given.where)) == 2:
        assert (old - 1, new - 1) == (given.where[0], given.where[-1])

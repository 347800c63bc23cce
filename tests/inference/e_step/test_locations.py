import itertools

import numpy as np
import pytest

from rfinfer.inference.data.paths import nowhere
from rfinfer.inference.data.tags import NONE
from rfinfer.inference.e_step.locations import estimate_paths
from rfinfer.inference.model.read_counts import solo
from rfinfer.inference.tuning import Tuning
from support.oracle import world


class Restless(Tuning):
    enter_cost, leave_cost, weak_cost = 2.0, 1.0, np.inf


@pytest.mark.parametrize("seed", range(8))
def test_the_path_is_the_likeliest_of_all(seed):
    given = world(seed, 6, 10.0, Restless())
    given.model.listening[:] = [6, 0]  # so that no gap is closed
    starts, doubled = np.zeros(1, np.int64), np.zeros(1, bool)
    found = estimate_paths(solo(np.arange(1)), starts, nowhere(1), given.observations(), doubled, given.model)
    path = found.location[np.searchsorted(found.start, np.arange(6), side="right") - 1]
    every_path = itertools.product([NONE, *np.flatnonzero(given.heard.any(axis=1))], repeat=6)
    # The cost of leaving depends on when the best way into a location arrived, which is within one step of exact.
    assert given.path_score(path) >= max(map(given.path_score, every_path)) - np.log(2) - 1e-3

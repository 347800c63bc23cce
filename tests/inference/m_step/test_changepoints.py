import numpy as np
import pytest

from rfinfer.inference.m_step.assignments import Priors
from rfinfer.inference.m_step.changepoints import first_change, new_sequences, weigh_sequences
from rfinfer.inference.m_step.hypotheses import Subject, new_hypotheses
from rfinfer.inference.model.likelihood import new_counter
from rfinfer.inference.tuning import Tuning
from support.oracle import as_stays, world

EPOCHS, CUTS, THRESHOLD = 180, [60, 120], 8.0


@pytest.mark.parametrize("seed", range(8))
def test_the_weights_are_those_of_the_best_sequences_of_containers(seed):
    given = world(seed, EPOCHS, 8.0, Tuning(), stay_s=60)
    containers = [np.full(EPOCHS, location) for location in range(3)]
    hypotheses, sequences = new_hypotheses(), new_sequences()
    hypotheses.path[:4], sequences.cut[:4] = range(4), [0, *CUTS, EPOCHS]
    # Being loose is ruled out, by a path that is nowhere.
    subject = Subject(given.observed(), hypotheses, as_stays(np.full(EPOCHS, -1), *containers), 0.0, 0)
    priors = Priors(0.0, 0.0, 0.0, THRESHOLD, 0, np.zeros(1))
    weigh_sequences(subject, 4, 3, 0, priors, given.model, new_counter(given.model), sequences)
    weights, truth = sequences.leaving[3, 1:4], given.where[::60]
    assert weights[truth[-1]] == pytest.approx(given.best_sequence(containers, CUTS, THRESHOLD).max())
    if truth[0] != truth[1] and 2 in truth[:2]:
        first, _, old, new = first_change(sequences, 3, 1 + weights.argmax(), given.model.tuning)
        assert (first, old - 1, new - 1) == (1, truth[0], truth[1])

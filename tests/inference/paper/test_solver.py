"""The paper's model against the figures that the paper reports, on simulated traces."""

import pytest

from rfinfer.evaluation.experiments.trials import PAPER, mean, trial
from rfinfer.evaluation.simulator import scenario

HALF = {"pallet_interval_s": 120, "shelves": 45}


def test_at_read_rate_0_6_the_errors_are_within_those_published():
    scores = trial(PAPER, scenario("stable", read_rate=0.6, **HALF))
    assert scores["item_error"] < 7
    assert scores["location_error"] < 0.5
    assert scores["reported_changes"] == 0


@pytest.mark.parametrize("trace", ["lab-t3", "lab-t4"])
def test_small_cases_at_read_rate_0_7_are_within_the_published_error(trace):
    assert mean([trial(PAPER, scenario(trace, seed=seed)) for seed in (1, 2, 3)], "item_error") < 5


def test_the_sampled_threshold_finds_changes_and_a_given_one_overrides_it():
    chosen = scenario("changes", duration_s=1500, **HALF)
    assert trial(PAPER, chosen)["change_f"] > 90
    assert trial(PAPER, chosen, change_threshold=1e6)["reported_changes"] == 0

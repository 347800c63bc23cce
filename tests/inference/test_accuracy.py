"""The headline targets on one short simulated trace each. `rfinfer experiments` measures them in full."""

import pytest

from rfinfer.evaluation.experiments.trials import trial
from rfinfer.evaluation.simulator import scenario

TARGETS = [
    ("stable", {"read_rate": 0.6}, {}, {"containment_error": 1, "location_error": 0.1}, {"visit_f": 99}),
    ("changes", {"read_rate": 0.6}, {}, {"containment_error": 1}, {"change_f": 93}),
    ("changes", {"read_rate": 0.6}, {"groups": 4}, {}, {"change_f": 91}),
    ("changes", {"read_rate": 0.8}, {"round_s": 30}, {"containment_error": 1, "location_error": 0.5}, {"change_f": 95}),
    ("harsh", {}, {}, {"containment_error": 2.5, "location_error": 1.5}, {"visit_f": 96, "change_f": 80}),
    ("untagged", {}, {}, {}, {"group_f": 95}),
    ("stable", {"read_rate": 0.8}, {}, {"pallet_error": 2}, {}),
]


@pytest.mark.parametrize(("preset", "options", "settings", "at_most", "at_least"), TARGETS)
def test_target(preset, options, settings, at_most, at_least):
    scores = trial("default", scenario(preset, duration_s=2400, seed=11, **options), **settings)
    assert {name: scores[name] for name, limit in at_most.items() if scores[name] > limit} == {}
    assert {name: scores[name] for name, limit in at_least.items() if scores[name] < limit} == {}

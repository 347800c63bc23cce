"""The headline targets on one short simulated trace each. `rfinfer experiments` measures them in full."""

import pytest

from rfinfer.evaluation.experiments.trials import trial
from rfinfer.evaluation.simulator import scenario

# Each gate is a few errors away from what its trace measures, so that a loss of accuracy shows.
TARGETS = [
    ("stable", {"read_rate": 0.6}, {}, {"containment_error": 0.3, "location_error": 0.02}, {"visit_f": 99.7}),
    ("changes", {"read_rate": 0.6}, {}, {"containment_error": 0.6}, {"change_f": 96}),
    ("changes", {"read_rate": 0.6}, {"groups": 4}, {}, {"change_f": 95.5}),
    (
        "changes",
        {"read_rate": 0.8},
        {"round_s": 30},
        {"containment_error": 0.8, "location_error": 0.05},
        {"change_f": 96},
    ),
    ("harsh", {}, {}, {"containment_error": 1.5, "location_error": 0.4}, {"visit_f": 99, "change_f": 94}),
    ("mobile", {}, {}, {"containment_error": 0.6}, {}),
    ("untagged", {}, {}, {}, {"group_f": 99.3}),
    ("stable", {"read_rate": 0.8}, {}, {"pallet_error": 0.5}, {}),
]


@pytest.mark.parametrize(("preset", "options", "settings", "at_most", "at_least"), TARGETS)
def test_target(preset, options, settings, at_most, at_least):
    scores = trial("default", scenario(preset, duration_s=2400, seed=11, **options), **settings)
    assert {name: scores[name] for name, limit in at_most.items() if scores[name] > limit} == {}
    assert {name: scores[name] for name, limit in at_least.items() if scores[name] < limit} == {}

import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.evaluation.arrays import seconds, timestamps
from rfinfer.evaluation.exposure import RULES, find_alerts, hidden_items
from rfinfer.evaluation.metrics import Comparison, occurrence_f, score, score_packing_list
from rfinfer.evaluation.scoring import score_folders
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.evaluation.truth import STAYS, Truth, write_table
from rfinfer.inference.tables import CHANGES, EVENTS, POSITIONS


def stays(*rows):
    tag, location, start_s, end_s, container = zip(*rows, strict=True)
    return pa.table([list(tag), list(location), timestamps(start_s), timestamps(end_s), list(container)], schema=STAYS)


def events(*rows):
    """From (second, tag, location, container) and, optionally, confidence."""
    time_s, tag, location, container, confidence = map(list, zip(*((*row, 1.0)[:5] for row in rows), strict=True))
    return pa.table(
        [timestamps(time_s), tag, ["item"] * len(rows), location, container, confidence, location], schema=EVENTS
    )


def occurrences(*rows):
    return pa.table({"time": timestamps([row[0] for row in rows]), "tag_id": [row[1] for row in rows]})


def test_a_move_seen_ten_seconds_late_is_no_location_error_and_twenty_is():
    truth = stays(("a", "x", 0, 50, ""), ("a", "y", 50, 100, ""))
    assert Comparison(truth, events((0, "a", "x", ""), (60, "a", "y", ""))).location_error() == 0
    assert Comparison(truth, events((0, "a", "x", ""), (70, "a", "y", ""))).location_error() == 10


def test_lingering_and_invented_tags_count_as_location_errors():
    truth = stays(("a", "x", 0, 40, ""), ("b", "x", 0, 100, ""))
    lingering = [(0, "a", "x", ""), (0, "b", "x", "")]
    assert Comparison(truth, events(*lingering)).location_error() == 25
    assert Comparison(truth, events(*lingering, (0, "ghost", "x", ""))).location_error() == 50


def test_containment_counts_only_packed_objects_at_a_reader():
    truth = stays(("item", "x", 0, 100, "case"), ("case", "x", 0, 200, ""))
    output = events((0, "item", "x", "other"), (25, "item", "x", "case"), (0, "case", "x", "wrong"))
    assert Comparison(truth, output).containment_error() == 25


def test_flapping_lowers_visit_f_and_a_new_container_does_not():
    truth = stays(("a", "x", 0, 100, "c"))
    assert Comparison(truth, events((0, "a", "x", "b"), (50, "a", "x", "c"))).visit_f() == 100
    assert Comparison(truth, events((0, "a", "x", ""), (40, "a", "y", ""), (50, "a", "x", ""))).visit_f() == 50


def test_a_change_must_be_within_the_slack_and_counts_once():
    true = occurrences((1000, "a"))
    assert [occurrence_f(true, occurrences((time_s, "a")), 120) for time_s in (879, 880, 1120, 1121)] == [
        0,
        100,
        100,
        0,
    ]
    assert occurrence_f(true, occurrences((1000, "a"), (1001, "a"), (1000, "b")), 120) == 50


def test_an_empty_output_is_wrong_but_for_the_slack():
    scores = score(Truth(stays(("a", "x", 0, 100, "c"))), EVENTS.empty_table(), CHANGES.empty_table())
    assert [scores[name] for name in ("location_error", "containment_error", "visit_f", "change_f")] == [
        90,
        100,
        0,
        None,
    ]


def test_groups_are_scored_by_pairs_whatever_they_are_called():
    truth = stays(*((tag, "x", 0, 120, "left" if tag in "abc" else "right") for tag in "abcde"))
    right = events(*((0, tag, "x", "1" if tag in "abc" else "2") for tag in "abcde"))
    assert Comparison(truth, right).group_f() == 100
    one_astray = events(*((0, tag, "x", "1" if tag in "ab" else "2") for tag in "abcde"))
    assert Comparison(truth, one_astray).group_f() == 50
    packing_list = truth.select(["tag_id", "container"])
    assert score_packing_list(packing_list, one_astray, CHANGES.empty_table())["group_f"] == 50


def test_calibration_sets_confidence_beside_the_share_that_is_right():
    truth = stays(*((f"t{n}", "x", 0, 100, "c") for n in range(5)))
    output = events(*((0, f"t{n}", "x", "c" if n else "d", 0.55 if n < 4 else 1.0) for n in range(5)))
    assert Comparison(truth, output).calibration() == [(0.55, 0.75, 4), (1.0, 1.0, 1)]


def test_a_shelf_counts_from_the_end_of_the_mobile_readers_first_visit():
    truth = stays(("a", "x", 5, 310, ""))
    positions = pa.table([timestamps([0, 10, 100, 110]), ["m"] * 4, ["x", "y", "x", "y"]], schema=POSITIONS)
    assert Comparison(truth, events((105, "a", "x", ""))).visited_location_error(positions) == 0
    assert Comparison(truth, events((160, "a", "x", ""))).visited_location_error(positions) == 25


@pytest.mark.parametrize(
    ("path", "alert_hours"),
    [
        ([("warm", 0, 7, "carton")], [6]),
        ([("warm", 0, 6, "carton")], []),
        ([("warm", 0, 7, "freezer")], []),
        ([("warm", 0, 4, "carton"), ("warm", 4, 5, "freezer"), ("warm", 5, 12, "")], [11]),
        ([("warm", 0, 4, "carton"), ("cold", 4, 5, "carton"), ("warm", 5, 9, "carton")], []),
        ([("warm", 0, 4, "carton"), ("warm", 8, 9, "carton"), ("warm", 9, 30, "")], [6]),
    ],
)
def test_an_unbroken_exposure_alerts_once(path, alert_hours):
    catalog = pa.table({"tag_id": ["fish", "freezer", "carton"], "type": ["frozen", "freezer", "carton"]})
    truth = stays(*(("fish", place, start * 3600, end * 3600, case) for place, start, end, case in path))
    alerts = find_alerts(RULES["out_of_freezer"], truth, catalog, {"warm": 20, "cold": -18}, {})
    assert list(seconds(alerts["time"]) // 3600) == alert_hours


@pytest.mark.parametrize(
    ("path", "is_hidden"),
    [
        ([("shared", 0, 9, "carton")], False),
        ([("alone", 0, 2, "chest"), ("cartons", 2, 9, "box")], False),
        ([("alone", 0, 2, "chest"), ("shared", 2, 4, "carton"), ("cartons", 4, 9, "box")], True),
        ([("alone", 0, 2, "chest"), ("shared", 2, 9, "carton"), ("exit", 9, 10, "carton")], False),
        ([("shared", 0, 2, "freezer"), ("shared", 2, 9, "carton"), ("exit", 9, 10, "carton")], True),
    ],
)
def test_an_item_is_hidden_if_its_locations_do_not_tell_when_it_was_in_a_freezer(path, is_hidden):
    places = {"chest": "alone", "freezer": "shared", "carton": "shared", "box": "cartons", "crate": "cartons"}
    types = ["frozen", "freezer", "freezer", "carton", "carton", "carton"]
    catalog = pa.table({"tag_id": ["fish", *places], "kind": ["item"] + ["case"] * 5, "type": types})
    cases = [("carton", "exit", 9, 10, ""), *((case, place, 0, 9, "") for case, place in places.items())]
    truth = stays(*cases, *(("fish", *stay) for stay in path))
    assert hidden_items(truth, catalog) == ({"fish"} if is_hidden else set())


@pytest.mark.parametrize("seed", range(3))
def test_the_metrics_equal_the_outside_scoring_tools(shared_data, tmp_path, seed):
    truth = simulate(scenario("harsh", seed=seed, pallets=5, change_interval_s=5, duration_s=1800)).warehouses[0].truth
    random = np.random.default_rng(seed)
    rows = []
    for stay, start_s, end_s in zip(truth.stays.to_pylist(), *map(seconds, truth.stays.columns[2:4]), strict=True):
        location, container = (stay[name] if random.random() < 0.9 else "belt-1" for name in ("location", "container"))
        rows.append((start_s + random.integers(-15, 15), stay["tag_id"], location, container))
        if random.random() < 0.8:
            rows.append((end_s + random.integers(-3, 30), stay["tag_id"], "", container))
    shifted_s = seconds(truth.changes["time"]) + random.integers(-160, 160, len(truth.changes))
    truth.write(tmp_path / "truth")
    write_table(tmp_path / "events.csv", events(*sorted(rows)))
    write_table(tmp_path / "changes.csv", truth.changes.set_column(0, "time", timestamps(shifted_s)).sort_by("time"))

    tool = [sys.executable, shared_data.parent / "tools" / "score.py", tmp_path / "truth", tmp_path]
    expected = json.loads(subprocess.run(tool, capture_output=True, check=True).stdout)
    assert 0 < expected["visit_f"] < 100
    assert expected.items() <= score_folders(tmp_path, tmp_path).items()

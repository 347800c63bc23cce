import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.evaluation import physical
from rfinfer.evaluation.arrays import milliseconds
from rfinfer.evaluation.radio_metrics import confidence_scores, pass_scores
from rfinfer.evaluation.scoring import score_folders
from rfinfer.evaluation.truth import STAYS, TRUE_PASSES, write_table
from rfinfer.inference.tables import EVENTS, TIME


def table(schema, *rows):
    """Times are in milliseconds."""
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)


def test_a_pass_is_found_once_within_ten_seconds_at_its_own_door():
    true = table(TRUE_PASSES, *((0, tag, "door", "in", "box") for tag in "abcd"))
    told = table(
        TRUE_PASSES,
        (10_000, "a", "door", "in", ""),
        (10_001, "b", "door", "in", ""),
        (1, "c", "door", "out", ""),
        (2, "c", "door", "in", ""),
        (0, "d", "wrapper", "in", ""),
    )
    events = table(EVENTS, (10_000, "a", "item", "", "box", 1, ""), (10_001, "b", "item", "", "box", 1, ""))
    expected = {"pass_f": 50, "missed": 50, "false": 50, "direction_error": 50, "load_error": 75}
    assert pass_scores(true, told, events) == expected


def test_without_output_every_pass_is_missed_and_nothing_is_sure():
    true, events = table(TRUE_PASSES, (0, "a", "door", "in", "box")), EVENTS.empty_table()
    expected = {"pass_f": 0, "missed": 100, "false": None, "direction_error": None, "load_error": 100}
    assert pass_scores(true, None, events) == expected
    assert confidence_scores(table(STAYS, ("a", "x", 0, 90_000, "")), events) == {"sure": None, "sure_but_wrong": None}


def test_a_loose_object_that_is_surely_put_in_a_box_is_sure_but_wrong():
    beliefs = [(0, "box", 0.89), (100_000, "box", 0.9), (180_000, "", 1)]
    events = table(EVENTS, *((time_ms, "a", "item", "x", *belief, "") for time_ms, *belief in beliefs))
    assert confidence_scores(table(STAYS, ("a", "x", 0, 300_000, "")), events) == {"sure": 80, "sure_but_wrong": 25}


@pytest.mark.parametrize("with_passes", [True, False])
@pytest.mark.parametrize(
    ("preset", "options"),
    [("dock", {"pallets": 4}), ("line", {"cartons": 10}), ("room", {"rooms": 2, "carts": 3, "duration_s": 3000})],
)
def test_the_metrics_equal_the_outside_scoring_tool(shared_data, tmp_path, preset, options, with_passes):
    truth, random = physical.simulate(physical.scenario(preset, **options)).truth, np.random.default_rng(1)

    def blurred(rows, time_column, spread_ms, *columns):
        """Some rows are lost and some repeated, and a fifth of each column is another row's."""
        rows = rows.take(random.integers(len(rows), size=2 * len(rows)))
        count = len(rows)
        time = pa.array(milliseconds(rows[time_column]) + random.integers(-spread_ms, spread_ms, count), TIME)
        picks = (np.where(random.random(count) < 0.8, np.arange(count), random.permutation(count)) for _ in columns)
        mixed = {column: rows[column].take(pick) for column, pick in zip(columns, picks, strict=True)}
        return pa.table({"time": time, "tag_id": rows["tag_id"], **mixed}).sort_by("time")

    events = blurred(truth.stays, "start", 15_000 if len(truth.passes) else 200_000, "location", "container")
    events = events.append_column("confidence", [random.choice([0.5, 0.9, 1], len(events))])
    truth.write(tmp_path / "truth")
    write_table(tmp_path / "events.csv", events.append_column("kind", [["item"] * len(events)]))
    write_table(tmp_path / "changes.csv", truth.changes)
    if with_passes and len(truth.passes):
        write_table(tmp_path / "passes.csv", blurred(truth.passes, "time", 15_000, "location", "direction"))

    tool = [sys.executable, shared_data.parent / "tools" / "score_radio.py", tmp_path / "truth", tmp_path]
    expected, scores = json.loads(subprocess.check_output(tool)), score_folders(tmp_path, tmp_path)
    assert 0 < expected["sure_but_wrong"] < 100
    assert {name: scores.get(name) for name in expected} == expected

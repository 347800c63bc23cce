import json

import numpy as np
import pytest
from click.testing import CliRunner

from rfinfer.connectors.input import load_site
from rfinfer.console.cli import main
from rfinfer.evaluation.physical import PRESETS, scenario, simulate
from rfinfer.evaluation.truth import Truth

SMALL = {
    "dock": {"pallets": 4, "cases_per_pallet": 6, "doors": 4, "taken_off_share": 0.25},
    "line": {"cartons": 8},
    "room": {"rooms": 3, "carts": 3, "loose_tags": 4, "duration_s": 3000, "left_share": 0.3},
    "handheld": {"places": 3, "tours": 3, "boxes": 3, "loose_tags": 12, "scan_s": 5},
}


def small(preset, **options):
    return simulate(scenario(preset, **SMALL[preset] | options))


def rfinfer(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.mark.parametrize("preset", PRESETS)
def test_the_seed_decides_the_trace_and_signal_strength_changes_nothing_else(preset):
    trace, bare = small(preset), small(preset, rssi=False)
    assert (bare.truth, bare.reads().drop_columns("rssi")) == (trace.truth, trace.reads().drop_columns("rssi"))
    assert (trace.reads()["rssi"].null_count, bare.reads()["rssi"].null_count) == (0, len(bare.reads()))
    assert small(preset, seed=2).truth != trace.truth


@pytest.mark.parametrize("preset", PRESETS)
def test_a_tag_is_in_one_place_at_a_time_and_with_its_container(preset):
    stays = small(preset).truth.stays.to_pandas().sort_values(["tag_id", "start"])
    assert not (stays.start < stays.groupby("tag_id").end.shift()).any()
    packed = stays[stays.container != ""]
    pairs = packed.reset_index().merge(stays, left_on=["container", "location"], right_on=["tag_id", "location"])
    assert set(pairs.query("start_y <= start_x and end_x <= end_y")["index"]) == set(packed.index) != set()


@pytest.mark.parametrize("preset", PRESETS)
def test_the_command_writes_a_site_that_reads_back_as_it_was_simulated(tmp_path, preset):
    flags = [f"--{name.removesuffix('_s').replace('_', '-')}={value}" for name, value in SMALL[preset].items()]
    assert rfinfer("simulate", tmp_path / "sim", "--preset", preset, *flags).exit_code == 0
    trace, (given, recording) = small(preset), load_site(tmp_path / "sim" / preset, tmp_path)
    assert (given.site, given.warnings) == (trace.site, [])
    assert given.positions.to_pylist() == trace.positions.to_pylist()
    assert recording.table().select(trace.reads().column_names).to_pylist() == trace.reads().to_pylist()
    assert Truth.read(tmp_path / "sim" / preset / "truth") == trace.truth
    assert json.loads((tmp_path / "sim" / "simulation.json").read_text()).items() >= SMALL[preset].items()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--preset", "line", "--doors", 3], "--doors does not apply to the preset line; it is for dock"),
        (["--spacing", 3], "--spacing does not apply to the preset stable; it is for dock, line"),
        (["--preset", "room", "--read-rate", 1], "it is for the paper's warehouse"),
        (["--preset", "dock", "--doors", 1], "--doors 1: input should be greater than or equal to 2"),
    ],
)
def test_the_command_names_a_wrong_option(tmp_path, arguments, cause):
    result = rfinfer("simulate", tmp_path / "sim", *arguments)
    assert (result.exit_code, cause in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_cases_come_in_are_stored_unheard_and_leave_some_on_new_pallets():
    trace = small("dock", storage_days=3, items_per_case=2, sides=False)
    passes = trace.truth.passes.to_pandas().merge(trace.catalog.to_pandas())
    cases, items = (passes[passes.kind == kind].groupby("tag_id") for kind in ("case", "item"))
    assert cases.direction.agg(" ".join).value_counts().to_dict() == {"in out": 18, "in out in out": 6}
    assert cases.container.nunique().value_counts().to_dict() == {1: 12, 2: 12}
    assert items.container.nunique().tolist() == [1] * 48
    assert trace.reads().to_pandas().time.diff().max().days == 3
    assert {reader.side for reader in trace.site.readers} == {None}


def test_a_door_misses_a_few_cases_and_mostly_hears_goods_that_do_not_pass():
    trace = simulate(scenario("dock", pallets=8))
    reads = trace.reads().to_pandas().astype({"tag_id": str})
    reads["location"] = reads.reader_id.astype(str).str.partition("/")[0]
    stays = trace.truth.stays.to_pandas().query("location != 'wrapper'")
    passing = stays.reset_index().merge(reads).query("start <= time <= end")
    assert 0.005 < 1 - passing["index"].nunique() / len(stays) < 0.1
    assert len(passing) < 0.5 * (reads.location != "wrapper").sum()


@pytest.mark.parametrize("spacing_s", [1.5, 3])
def test_cartons_keep_their_spacing(spacing_s):
    times = small("line", spacing_s=spacing_s).truth.passes.to_pandas().time.drop_duplicates()
    assert np.allclose(times.diff().dt.total_seconds()[1:], spacing_s, rtol=0.21)


def test_an_item_that_is_left_behind_stays_in_its_room_and_both_ways_of_reporting_share_the_truth():
    periodic, on_change = small("room"), small("room", reports="on-change")
    stays, changes = periodic.truth.stays.to_pandas(), periodic.truth.changes.to_pandas()
    after = changes.merge(stays, left_on=["tag_id", "time"], right_on=["tag_id", "start"])
    assert len(after) == len(changes) > 0
    assert (set(after.container), set(after.end)) == ({""}, {stays.end.max()})
    assert on_change.truth == periodic.truth
    assert len(on_change.reads()) < len(periodic.reads()) / 10


def test_an_untagged_box_is_only_in_the_truth():
    trace = small("handheld", case_tags=False)
    boxes = set(trace.truth.stays["container"].to_pylist()) - {""}
    assert len(boxes) == 3
    assert boxes.isdisjoint(trace.catalog["tag_id"].to_pylist() + trace.reads()["tag_id"].to_pylist())


@pytest.mark.parametrize(
    ("preset", "options", "tags"),
    [
        ("dock", {"doors": 2, "pallets": 1, "cases_per_pallet": 1, "repicked_share": 0, "taken_off_share": 1}, 2),
        ("line", {"cartons": 1, "items_per_case": 0, "rack_tags": 0}, 1),
        ("room", {"rooms": 2, "carts": 0, "loose_tags": 1, "duration_s": 60, "reports": "on-change"}, 1),
        ("handheld", {"places": 2, "tours": 1, "boxes": 0, "loose_tags": 1}, 1),
    ],
)
def test_the_smallest_sites_can_be_made(preset, options, tags):
    trace = simulate(scenario(preset, **options))
    assert len(trace.catalog) == len(trace.truth.stays["tag_id"].unique()) == tags

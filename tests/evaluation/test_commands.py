import json

import pytest
from click.testing import CliRunner

from rfinfer.connectors.input import load_site
from rfinfer.console.cli import main
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.evaluation.truth import Truth


def rfinfer(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
@pytest.mark.parametrize("mobile", [False, True])
def test_a_written_site_reads_back_as_it_was_simulated(tmp_path, file_format, mobile):
    flags = ["--preset", "lab-t6", "--rssi", "--reference-tags", 2, "--freezer-share", 0.5, "--shelf-stay", 700]
    assert not rfinfer("simulate", tmp_path / "sim", "--format", file_format, *flags, *["--mobile"] * mobile).exit_code
    options = {"rssi": True, "reference_tags": 2, "freezer_share": 0.5, "shelf_s": 700, "mobile": mobile}
    warehouse = simulate(scenario("lab-t6", **options)).warehouses[0]

    (tmp_path / "scratch").mkdir()
    given, recording = load_site(tmp_path / "sim" / "dc-1", tmp_path / "scratch")
    assert (given.site, given.warnings) == (warehouse.site, [])
    assert given.catalog.to_pylist() == warehouse.catalog.to_pylist()
    assert (len(given.sensors), len(given.positions)) == (len(warehouse.temperatures), len(warehouse.positions))
    assert recording.table().to_pylist() == warehouse.reads().to_pylist()
    assert Truth.read(tmp_path / "sim" / "dc-1" / "truth") == warehouse.truth


def test_simulate_leaves_a_folder_in_use_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result = rfinfer("simulate", tmp_path, "--preset", "lab-t1")
    assert (result.exit_code, "not empty" in result.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    ("flag", "value"), [("--read-rate", 1.5), ("--shelf-stay", 1), ("--transit", 10**20), ("--shelves", 10**20)]
)
def test_simulate_names_a_wrong_option(tmp_path, flag, value):
    result = rfinfer("simulate", tmp_path / "sim", flag, value)
    assert (result.exit_code, f"{flag} {value}: input should be" in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_simulate_refuses_a_folder_below_a_file(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result = rfinfer("simulate", tmp_path / "notes.txt" / "sim")
    assert (result.exit_code, "notes.txt is not a folder" in result.stderr) == (2, True)


def test_a_folder_of_sites_is_not_taken_for_a_site(tmp_path):
    rfinfer("simulate", tmp_path, "--preset", "lab-t1")
    scored, converted = rfinfer("score", tmp_path, tmp_path), rfinfer("convert", tmp_path)
    assert (scored.exit_code, "holds no ground truth" in scored.stderr) == (2, True)
    assert (converted.exit_code, f"such as {tmp_path / 'dc-1'}" in converted.stderr) == (2, True)


def test_score_finds_the_site_in_the_output_and_names_what_is_missing(tmp_path):
    rfinfer("simulate", tmp_path / "sim", "--preset", "lab-t5")
    site, results = tmp_path / "sim" / "dc-1", tmp_path / "out" / "dc-1"
    results.mkdir(parents=True)
    refused = rfinfer("score", site, tmp_path / "out")
    assert (refused.exit_code, "no events.csv" in refused.stderr) == (2, True)

    (results / "events.csv").write_text("time,site,tag_id,kind,location,container,confidence\n")
    (results / "changes.csv").write_text("tag\n")
    refused = rfinfer("score", site, tmp_path / "out")
    assert (refused.exit_code, "changes.csv: expected the columns" in refused.stderr) == (2, True)

    (results / "changes.csv").write_text("time,tag_id\n,A\n")
    refused = rfinfer("score", site, tmp_path / "out")
    assert (refused.exit_code, "changes.csv: a row has no time" in refused.stderr) == (2, True)

    untyped = [line.rpartition(",")[0] for line in (site / "tags.csv").read_text().splitlines()]
    (site / "tags.csv").write_text("\n".join(untyped))
    (results / "changes.csv").write_bytes((site / "truth" / "changes.csv").read_bytes())
    for arguments in ((site, tmp_path / "out"), (site / "truth", results)):
        scores = json.loads(rfinfer("score", *arguments).stdout)
        assert (scores["change_f"], scores["containment_error"]) == (100, 100)

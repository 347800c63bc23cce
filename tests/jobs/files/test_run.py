"""The job on a real Flink gives what the core gives alone, however it is run."""

import csv
import random

import pytest

from rfinfer.connectors.input import load_site
from rfinfer.connectors.output import OutputFolder, SiteResult, read_site
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tracker import Tracker
from support.runs import copy_with_reads, results, run_sites

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]


@pytest.fixture(scope="module")
def simulation():
    return simulate(scenario("changes", pallet_interval_s=150, items_per_case=8, shelves=30, duration_s=2950))


@pytest.fixture(scope="module")
def site(simulation, tmp_path_factory):
    return simulation.write(tmp_path_factory.mktemp("site") / "simulated", "csv")[0]


@pytest.fixture(scope="module")
def of_the_core(site, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("core")
    given, recording = load_site(site, scratch / "reads")
    found = combine(replay(Tracker(given.site, Settings(), given.catalog), recording.table(), Settings().round_s))
    with OutputFolder(scratch / "out", [given.site.name]) as folder:
        folder.write_site(SiteResult(given.site, recording.reads, found.events, found.changes, passes=found.passes))
        folder.commit(lambda _folders, report: report.write_text(""))
    assert len(found.changes) > 20
    assert len(found.passes) > 20
    # The site has a catalog, so `missing` runs, and nothing is missing.
    return results(scratch / "out" / "dc-1") | {"missing.csv": []}


def test_the_job_equals_the_core_byte_for_byte(site, of_the_core, tmp_path):
    (summary,) = run_sites(tmp_path / "out", site).summaries.values()
    assert results(tmp_path / "out" / "dc-1") == of_the_core
    assert summary["reads"] == summary["groups"][0]["reads"] == len((site / "reads.csv").read_text().splitlines()) - 1
    assert sum(summary["reader_reads"].values()) == summary["reads"]
    assert (summary["rejected"], summary["late"], summary["groups"][0]["rounds"]) == (0, 0, 10)


def test_shuffled_and_duplicated_rows_process_mode_and_rocksdb_change_nothing(site, of_the_core, tmp_path):
    def disordered(lines):
        lines = [*lines, *lines[::3], "not a read\n"]
        random.Random(0).shuffle(lines)
        return lines

    other = copy_with_reads(site, tmp_path / "site", disordered)
    (summary,) = run_sites(tmp_path / "out", other, python_mode="process", state_backend="rocksdb").summaries.values()
    assert results(tmp_path / "out" / "dc-1") == of_the_core
    assert summary["rejected"] == 1


def test_four_groups_give_the_same_at_any_parallelism(simulation, site, tmp_path):
    for parallelism in (1, 2):
        finished = run_sites(tmp_path / str(parallelism), site, settings={"groups": 4}, parallelism=parallelism)
    assert results(tmp_path / "1" / "dc-1") == results(tmp_path / "2" / "dc-1")

    (summary,) = finished.summaries.values()
    assert [group["reads"] > 0 and group["visitors"] > 0 for group in summary["groups"]] == [True] * 4
    assert sum(group["reads"] for group in summary["groups"]) == summary["reads"]
    found = read_site(tmp_path / "2" / "dc-1")
    assert score(simulation.warehouses[0].truth, found.events, found.changes)["change_f"] >= 90


def test_a_bare_file_of_one_read_is_a_site(tmp_path):
    (tmp_path / "door 1.csv").write_text("time,tag_id,reader_id\n2026-01-05T00:05:00Z,a,door\n")
    finished = run_sites(tmp_path / "out", tmp_path / "door 1.csv")
    ((folder, summary),) = finished.summaries.items()
    assert (summary["site"], summary["reads"], summary["finished"]) == ("door 1", 1, True)
    assert (folder / "events.csv").read_text().startswith("time,site,tag_id,kind,location,container,confidence,zone\n")


def test_rows_that_sum_up_a_stay_count_once_and_hold_their_tags_in_place(tmp_path):
    rows = [f"tag-{n},rack,2026-01-05T00:00:0{n}Z,2026-01-05T01:00:0{n}Z\n" for n in range(1, 4)]
    (tmp_path / "stays.csv").write_text("".join(["EPC,Reader,First Seen,Last Seen\n", *rows]))
    ((folder, summary),) = run_sites(tmp_path / "out", tmp_path / "stays.csv").summaries.items()
    assert (summary["reads"], summary["filled_in"], summary["reader_reads"]) == (3, 3 * 361, {"rack": 3})
    events = [row for row in read_site(folder).events.to_pylist() if row["time"].hour == 0]
    assert [(row["time"].minute, row["location"]) for row in events] == [(0, "rack")] * 3


def test_the_conveyors_items_end_in_their_boxes(shared_data, tmp_path):
    run_sites(tmp_path / "out", shared_data / "conveyor")
    found = read_site(tmp_path / "out" / "conveyor")
    inferred = dict(zip(found.events["tag_id"].to_pylist(), found.events["container"].to_pylist(), strict=True))
    with (shared_data / "conveyor" / "truth" / "containment.csv").open() as file:
        assert sum(inferred.get(row["tag_id"]) == row["container"] for row in csv.DictReader(file)) >= 200
    assert len(found.changes) <= 2

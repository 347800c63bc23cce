"""From raw reads to alerts, against ground truth."""

import pytest

from rfinfer.errors import InputError
from rfinfer.evaluation.scoring import score_folders
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.sql.selection import select
from support.runs import copy_with_reads, run_sites
from support.sites import assert_true_alerts, rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]


def test_with_a_shelf_for_each_case_the_alerts_are_the_true_ones(tmp_path):
    [site] = simulate(scenario("cold", pallets=4, shelves=25, read_rate=0.7)).write(tmp_path / "in", "parquet")
    run_sites(tmp_path / "out", site)
    for query in ("out_of_freezer", "warm_exposure"):
        assert len(assert_true_alerts(tmp_path / "out" / site.name, site, query)) > 3


def test_on_shared_shelves_only_the_alerts_that_no_reads_can_settle_are_wrong(tmp_path):
    [site] = simulate(scenario("cold", pallets=4, shelves=25, own_shelves=False)).write(tmp_path / "in", "parquet")
    run_sites(tmp_path / "out", site)
    scores = score_folders(site, tmp_path / "out")
    assert scores["true_out_of_freezer"] > 3
    assert scores["out_of_freezer_visible_f"] == 100


def test_an_edited_query_is_named_and_reset_alone(tmp_path):
    from rfinfer.jobs.savepoints.query_compatibility import restore_options, saved_queries

    site = tmp_path / "dc"
    site.mkdir()
    reads = [f"2026-01-05T{minute // 60:02}:{minute % 60:02}:00Z,fish,shelf\n" for minute in range(7 * 60)]
    (site / "reads.csv").write_text("".join(["time,tag_id,reader_id\n", *reads]))
    (site / "tags.csv").write_text("tag_id,kind,type\nfish,item,frozen\n")
    readings = [f"2026-01-05T{minute // 60:02}:{minute % 60:02}:00Z,t,shelf,20\n" for minute in range(0, 7 * 60, 10)]
    (site / "temperature.csv").write_text("".join(["time,sensor_id,location,temp\n", *readings]))
    morning = copy_with_reads(site, tmp_path / "a" / "dc", lambda lines: lines[:200])
    noon = copy_with_reads(site, tmp_path / "b" / "dc", lambda lines: lines[200:])
    mine = tmp_path / "mine.sql"
    text = """CREATE GLOBAL VIEW stay LONGER THAN 3.5 HOURS AS SELECT {} FROM status WHERE location = 'shelf';
        SELECT `time`, tag_id, since FROM stay WHERE phase = 'due'"""
    mine.write_text(text.format("temp"))
    [savepoint] = run_sites(tmp_path / "first", morning, query_files=[mine], savepoint_to=tmp_path / "saved").savepoints
    names = saved_queries(savepoint, "dc")
    assert names == select([mine], resumed=["out_of_freezer", "warm_exposure", "unmonitored"]).running

    mine.write_text(text.format("temp, location"))
    edited = select([mine], resumed=names)
    with pytest.raises(InputError, match=r"'mine' has been edited.*--reset-query mine$"):
        restore_options(savepoint, "dc", edited, reset=[])
    assert restore_options(savepoint, "dc", edited, reset=["mine"])
    run_sites(tmp_path / "second", noon, query_files=[mine], from_savepoint=savepoint, reset_queries=["mine"])

    since = {name: [row["since"][11:16] for row in rows(tmp_path / f"second/dc/alerts/{name}.csv")] for name in names}
    assert since == {"out_of_freezer": ["00:00"], "warm_exposure": [], "unmonitored": [], "mine": ["03:15"]}

"""Goods that are stored at a site with only doors, and never read again."""

import pytest

from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import SENSORS
from rfinfer.jobs.files.ending import is_silent_at_rest, last_reading_ms
from rfinfer.udfs.queries.rows import table_of
from support.rows import catalog_of
from support.runs import run_sites
from support.sites import rows


def test_a_riding_logger_extends_a_run_only_where_no_sensor_is_fixed():
    readings = [(10, "t", "store", 1.0), (999, "t", "store", 1.0), (50, "logger", "pallet-1", 1.0)]
    catalog = catalog_of(**{"pallet-1": "pallet"})
    found = [last_reading_ms(table_of(some, SENSORS), catalog, 100) for some in (readings, readings[2:], [])]
    assert found == [10, 50, 0]


def test_a_reader_that_polls_or_is_not_listed_ends_the_run_with_its_reads():
    site = Site(readers=(Reader(id="door", role="door"), Reader(id="shelf", role="shelf")))
    assert [is_silent_at_rest(site, ["door", name]) for name in ("door", "shelf", "new")] == [True, False, False]


@pytest.mark.slow
def test_a_store_that_fails_after_the_last_read_raises_its_alerts(flink, tmp_path):
    site = tmp_path / "dc"
    site.mkdir()
    (site / "site.toml").write_text('[[readers]]\nid = "store"\nrole = "door"\n')
    (site / "tags.csv").write_text("tag_id,kind,type\nfish,item,frozen\n")
    reads = [f"2026-01-05T00:10:0{second}Z,fish,store\n" for second in range(8)]
    (site / "reads.csv").write_text("".join(["time,tag_id,reader_id\n", *reads]))
    readings = [f"2026-01-05T{hour:02}:00:00Z,store,{14 if hour else -20}\n" for hour in range(9)]
    (site / "temperature.csv").write_text("".join(["time,location,temp\n", *readings]))
    ((folder, summary),) = run_sites(tmp_path / "out", site).summaries.items()
    assert [row["time"][11:16] for row in rows(folder / "alerts" / "out_of_freezer.csv")] == ["07:00"]
    assert [(row["zone"], row["location"]) for row in rows(folder / "stock.csv")] == [("store", "")]
    assert any("7.8 hours after the last read" in warning for warning in summary["warnings"])

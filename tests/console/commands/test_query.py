"""`rfinfer query` on the results of two sites, the second of which sorts first by name."""

import csv
import io
import shutil

import pytest
from click.testing import CliRunner

from rfinfer.console.cli import main
from support import formats
from support.formats import CONTENTS, LEAVING_CARTON
from support.runs import run_sites
from support.sites import rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]

WARM = """CREATE GLOBAL VIEW warm LONGER THAN 4 HOURS AS SELECT sku, temp FROM status WHERE sku <> '' AND temp > 8;
    SELECT `time`, tag_id, since, sku, temp FROM warm WHERE phase = 'due'"""


def with_skus(site):
    header, *lines = (site / "tags.csv").read_text().splitlines()
    lines = [f"{line},{'ice' if 'frozen' in line else ''}" for line in lines]
    (site / "tags.csv").write_text("\n".join([f"{header},sku", *lines]))
    return site


@pytest.fixture(scope="module")
def folder(tmp_path_factory, flink):
    folder = tmp_path_factory.mktemp("query")
    sites = [with_skus(formats.first_half(folder / "dc-1")), with_skus(formats.next_site(folder / "dc-0"))]
    (sites[1] / "site.toml").write_text((sites[1] / "site.toml").read_text().replace("dc-2", "dc-0"))
    for site in sites:
        start = formats.START.timestamp()
        readings = [f"{start + second:.0f},t,shelf,20" for second in range(0, formats.END_S, 600)]
        (site / "temperature.csv").write_text("\n".join(["time,sensor_id,location,temp", *readings]))
    for name in ("warm", "unseen"):
        (folder / f"{name}.sql").write_text(WARM)
    run_sites(folder / "out", *sites, query_files=[folder / "warm.sql"])
    return folder


def query(*arguments, status=0):
    result = CliRunner().invoke(main, ["query", *map(str, arguments)])
    assert result.exit_code == status, result.output
    return result


def answer(*arguments):
    return list(csv.DictReader(io.StringIO(query(*arguments, "--csv").stdout)))


def test_a_standing_query_gives_the_alerts_of_the_run_across_sites(folder):
    raised = rows(folder / "out" / "dc-0" / "alerts" / "warm.csv")
    assert len(raised) == 4
    assert answer(folder / "out", folder / "unseen.sql") == [row | {"site": "dc-0"} for row in raised]


def test_one_site_alone_goes_on_from_the_matches_that_its_run_was_handed(folder):
    alerts = folder / "out" / "dc-0" / "alerts" / "out_of_freezer.csv"
    assert [row["tag_id"] for row in rows(alerts)] == CONTENTS[LEAVING_CARTON]
    assert query(folder / "out" / "dc-0", "out_of_freezer", "--csv").stdout == alerts.read_text()


def test_any_other_query_sees_all_sites_and_keeps_its_order(folder):
    sql = """DECLARE sku = ''; SELECT site, COUNT(DISTINCT tag_id) AS objects FROM events WHERE sku = :sku
        GROUP BY site ORDER BY objects DESC"""
    assert query(folder / "out", sql, "--param", "sku=ice").stdout == "site  objects\ndc-1  8\ndc-0  4\n"


def test_stock_has_the_rows_of_each_sites_file_and_the_catalogs_columns(folder):
    found = answer(folder / "out", "SELECT * FROM stock ORDER BY site, tag_id")
    assert found == [
        row | {"site": site, "sku": "ice" if row["type"] == "frozen" else ""}
        for site in ("dc-0", "dc-1")
        for row in rows(folder / "out" / site / "stock.csv")
    ]


def test_a_type_matches_in_any_letter_case_and_keeps_the_catalogs(folder):
    sql = "SELECT MAX(type) AS type FROM catalog WHERE type = 'FROZEN'"
    assert answer(folder / "out" / "dc-0", sql) == [{"type": "frozen"}]


def test_a_global_view_can_be_matched_and_counted(folder):
    sql = f"""{WARM.partition(";")[0]}; SELECT COUNT(*) AS n FROM warm MATCH_RECOGNIZE (PARTITION BY tag_id
        ORDER BY rowtime MEASURES B.temp AS temp PATTERN (S A* B)
        DEFINE S AS phase = 'start', A AS phase = 'during', B AS phase = 'due')"""
    assert answer(folder / "out", sql) == [{"n": "4"}]


def test_results_without_their_rounds_answer_as_far_as_their_files_go(folder, tmp_path):
    old = shutil.copytree(folder / "out", tmp_path / "old", ignore=shutil.ignore_patterns("rounds.zst"))
    result = query(old, "out_of_freezer", "--csv")
    found = [(row["time"], row["tag_id"], row["since"]) for row in csv.DictReader(io.StringIO(result.stdout))]
    raised = rows(old / "dc-0" / "alerts" / "out_of_freezer.csv")
    assert found == [(row["time"], row["tag_id"], row["since"]) for row in raised]
    assert "kept less" in result.stderr
    assert "no further columns" in query(old, "SELECT sku FROM events", status=2).stderr


def test_a_tables_file_that_flink_cannot_read_is_named_with_the_remedy(folder):
    (folder / "limits.csv").write_text("sku,max_c\nice,-18\n\n")
    table = "CREATE TABLE limits (sku STRING, max_c INT) WITH ('connector' = 'filesystem', 'path' = 'limits.csv'"
    (folder / "limit.sql").write_text(f"{table}, 'format' = 'csv'); SELECT MIN(max_c) FROM limits")
    cause = query(folder / "out" / "dc-0", folder / "limit.sql", status=1).stderr
    assert "in the file of limits" in cause and "no header or blank line" in cause


@pytest.mark.parametrize(
    ("sql", "status", "cause"),
    [
        ("SELECT\ncolour FROM events", 2, "SQL, line 2: Column 'colour' not found"),
        ("DROP VIEW events", 2, "must end in one SELECT"),
        ("absent.sql", 2, "absent.sql: cannot read"),
        ("SELECT CAST(sku AS INT) FROM catalog", 1, "SQL: the query failed: NumberFormatException"),
    ],
)
def test_a_failure_has_its_cause(folder, sql, status, cause):
    assert cause in query(folder / "out" / "dc-0", sql, status=status).stderr

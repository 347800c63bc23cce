from pathlib import Path

import pytest

from rfinfer.inference.tables import NOTICES
from rfinfer.jobs.files.warnings import of_arrivals, of_notices
from rfinfer.sql.query import parse_query
from support.outputs import table


def test_one_warning_names_the_readers_that_report_once_and_both_keys():
    down = (0, "reader_down", "gate", "")
    assert of_notices(table(NOTICES, [down])) == []
    once = [(time, "reports_once", f"rack-{number:02}", "") for number in range(12) for time in (0, 300)]
    [warning] = of_notices(table(NOTICES, [down, *once]))
    for part in ("reader 'rack-00', 'rack-01'", "and 2 more", 'reports = "on-change"', "period"):
        assert part in warning
    assert "gate" not in warning


def test_a_sensor_that_writes_too_rarely_is_named():
    [warning] = of_notices(
        table(NOTICES, [(0, "sensor_silent", "t-1", "shelf"), (9000, "sensor_back", "t-1", "shelf")])
    )
    assert "sensor 't-1'. Such a gap counts as neither warm nor cold" in warning


VIEW = "CREATE GLOBAL VIEW w LONGER THAN 1 HOURS AS SELECT temp FROM status WHERE temp > 8;"
BY_TAG = "(PARTITION BY tag_id ORDER BY rowtime)"


@pytest.mark.parametrize(
    ("sql", "warns"),
    [
        (f"SELECT SUM(temp) OVER {BY_TAG} FROM status", True),
        (f"SELECT LAG(temp) OVER w FROM status WINDOW w AS {BY_TAG}", True),
        (f"SELECT * FROM events MATCH_RECOGNIZE {BY_TAG}", True),
        (f"{VIEW} SELECT SUM(elapsed_s) OVER {BY_TAG} FROM w", True),
        (f"{VIEW} SELECT * FROM w MATCH_RECOGNIZE {BY_TAG}", False),
        ("SELECT COUNT(*) OVER (PARTITION BY location ORDER BY rowtime) FROM events", False),
    ],
)
def test_a_query_whose_memory_of_an_object_stays_behind_is_named(sql, warns):
    warnings = of_arrivals([parse_query(sql, Path("total.sql"))])
    assert ["'total' starts anew" in warning for warning in warnings] == [True] * warns

"""A user's queries across a savepoint."""

import pytest

from rfinfer.errors import InputError
from support import formats
from support.formats import CONTENTS, STAYING_CARTON
from support.runs import run_sites
from support.sites import rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]

QUERIES = {
    "unlisted": """CREATE TABLE listed (tag_id STRING)
            WITH ('connector' = 'filesystem', 'path' = 'listed.csv', 'format' = 'csv');
        CREATE GLOBAL VIEW v LONGER THAN 5 HOURS AS
            SELECT type FROM status WHERE type = 'frozen' AND container_type = 'carton';
        SELECT `time`, tag_id FROM v WHERE phase = 'due' AND tag_id NOT IN (SELECT tag_id FROM listed)""",
    "listed": """CREATE TABLE listed (tag_id STRING)
            WITH ('connector' = 'filesystem', 'path' = 'listed.csv', 'format' = 'csv');
        CREATE GLOBAL VIEW v LONGER THAN 5 HOURS AS SELECT type FROM status WHERE tag_id IN (SELECT * FROM listed);
        SELECT `time`, tag_id FROM v WHERE phase = 'due'""",
    "daily": """SELECT window_start AS `time`, '' AS tag_id, COUNT(*) AS shipped
        FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(`time`), INTERVAL '1' DAY))
        WHERE location = 'exit' GROUP BY window_start, window_end""",
}


def test_a_table_and_an_open_window_outlast_it_and_a_changed_table_is_noticed(tmp_path):
    listed, unlisted = CONTENTS[STAYING_CARTON]
    (tmp_path / "listed.csv").write_text(f"{listed}\n")
    files = [tmp_path / f"{name}.sql" for name in QUERIES]
    for file in files:
        file.write_text(QUERIES[file.stem])
    saved, out = tmp_path / "saved", tmp_path / "out"
    run_sites(tmp_path / "before", formats.first_half(tmp_path / "first"), query_files=files, savepoint_to=saved)
    second = formats.second_half(tmp_path / "second")
    run_sites(out, second, query_files=files, from_savepoint=saved)
    assert [row["tag_id"] for row in rows(out / "dc-1" / "alerts" / "unlisted.csv")] == [unlisted]
    assert [row["tag_id"] for row in rows(out / "dc-1" / "alerts" / "listed.csv")] == [listed]
    assert [row["shipped"] for row in rows(out / "dc-1" / "alerts" / "daily.csv")] == ["6"]

    (tmp_path / "listed.csv").write_text(f"{unlisted}\n")
    with pytest.raises(InputError, match=r"--reset-query (un)?listed"):
        run_sites(out, second, query_files=files, from_savepoint=saved)

import json

import pytest

from rfinfer.errors import InputError
from rfinfer.jobs.flink.failures import innermost_cause, task_failure
from support import formats
from support.runs import run_sites
from support.sites import rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]


def write(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.sql").write_text(text)
    return [folder / f"{name}.sql" for name in texts]


def test_a_query_that_fails_on_a_row_is_named_and_costs_no_other_result(tmp_path):
    files = write(
        tmp_path,
        fine="SELECT `time`, tag_id FROM events WHERE location = 'exit'",
        wrong="SELECT `time`, tag_id FROM events WHERE CAST(location AS INT) > 0",
    )
    site = formats.first_half(tmp_path / "dc-1")
    finished = run_sites(tmp_path / "out", site, query_files=files, savepoint_to=tmp_path / "saved")
    [failure] = finished.failures
    assert failure.startswith(f"{files[1]}: the query failed at dc-1: NumberFormatException") and "belt" in failure
    out = tmp_path / "out" / "dc-1"
    assert len(rows(out / "alerts" / "fine.csv")) == 6
    assert not (out / "alerts" / "wrong.csv").exists()
    assert json.loads((out / "summary.json").read_text())["queries"]["wrong"].startswith("failed: NumberFormat")
    saved = json.loads((finished.savepoints[0] / "rfinfer.json").read_text())["queries"]
    assert saved.keys() & {"fine", "wrong", "out_of_freezer"} == {"fine", "out_of_freezer"}


def test_queries_that_a_failure_takes_down_are_not_blamed_for_it():
    def failed(name, cause):
        return f"04:12:55.671 WARN  Task [query '{name}'] Calc (1/1) switched from RUNNING to FAILED with:\n{cause}\n"

    log = failed("b", "java.lang.ArithmeticException: / by zero") + failed("a", "Stop-with-savepoint failed.")
    assert task_failure("[query 'a']", log) == ""
    assert innermost_cause(task_failure("[query 'b']", log)) == ("ArithmeticException", "/ by zero")


def test_mistakes_of_form_and_those_that_flink_finds_come_in_one_go(tmp_path):
    files = write(tmp_path, form="SELECT :nothing", column="SELECT `time`, tag_id, colour FROM events")
    with pytest.raises(InputError, match=r"(?s)2 queries.*form\.sql, line 1.*column\.sql, line 1: Column 'colour'"):
        run_sites(tmp_path / "out", formats.first_half(tmp_path / "dc-1"), query_files=files)

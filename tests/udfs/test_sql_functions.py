import re
from pathlib import Path

import pyarrow as pa
import pytest

from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.settings import Settings

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[2] / "docs" / "queries.md"


def test_the_manuals_plain_sql_gives_the_events_of_the_core_and_decodes_epcs(flink, tmp_path):
    from rfinfer.inference.tracker import infer_window
    from rfinfer.jobs.flink.embedded import new_environment
    from rfinfer.jobs.flink.table_bridge import table_environment
    from rfinfer.udfs.sql_functions import register_functions

    [warehouse] = simulate(scenario("lab-t1")).warehouses
    reads = warehouse.reads()
    columns = zip(reads["time"].cast(pa.int64()).to_pylist(), *reads.select([1, 2]).to_pydict().values(), strict=True)
    lines = [",".join(map(str, row)) for row in columns]
    (tmp_path / "scans.csv").write_text("\n".join([lines[0].rpartition(",")[0] + ",none", *lines]))
    tables = table_environment(new_environment())
    tables.execute_sql(
        "CREATE TABLE scans (ms BIGINT, tag STRING, reader STRING,"
        " ts AS TO_TIMESTAMP_LTZ(ms, 3), WATERMARK FOR ts AS ts)"
        f" WITH ('connector' = 'filesystem', 'path' = '{tmp_path}', 'format' = 'csv', 'csv.null-literal' = 'none')"
    )
    register_functions(tables, warehouse.site, catalog=warehouse.catalog)
    [example] = re.findall(r"```sql\n(-- Over a table.*?)```", DOCS.read_text("utf-8"), re.DOTALL)
    with tables.execute_sql(example).collect() as found:
        rows = list(found)

    expected = infer_window(reads, warehouse.site, Settings(), warehouse.catalog).to_pylist()
    assert sum(bool(event["container"]) for event in expected) > 100
    assert [(row[0], row[1], row[4], row[5]) for row in rows] == [
        (event["time"].replace(tzinfo=None), event["tag_id"], event["location"], event["container"])
        for event in expected
    ]
    assert {row[1]: row[3] for row in rows} == {event["tag_id"]: event["kind"] for event in expected}
    assert all(row[2].startswith("urn:epc:id:") for row in rows)

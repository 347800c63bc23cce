import json

import pyarrow as pa
import pytest

from rfinfer.connectors.output import read_site
from rfinfer.errors import InputError
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import CATALOG, EVENTS, NOTICES, PASSES, READS, SENSORS
from support.outputs import at, contents, publish, result, table

ROWS = [(5, "B", "item", "door", "=C", 0.123456), (0, "007", "item", "door", "", 1.0), (5, "=C", "case", "", "", 1.0)]
PASSED = [(5.25, "B", "door", "out", "=C", 0.123456, False), (0, "007", "door", "", "", 1.0, True)]
SITE = Site(name="dc-1", readers=(Reader(id="door", role="entry", read_rate=0.8, overlap={"belt": 0.1}),))


def full_result(step=1):
    return result(
        SITE,
        ROWS[::step],
        alerts={
            "warm": pa.table({"temps": [[-1.5, 4.0]], "tag_id": ["B"], "time": [at(9)]}),
            "a/b": pa.table({"time": [], "tag_id": []}),
        },
        notices=table(NOTICES, [(3, "reader_down", "door", "5 tags"), (3, "reader_down", "door", "7 tags")][::step]),
        passes=table(PASSES, PASSED[::step]),
        late=table(READS, [(1, "B", "door", None), (0, "B", "door", -60.5)][::step]),
        rejected=pa.table({"line": [9, 10], "reason": ["no time", "no tag"]}),
        catalog=table(CATALOG, [("B", "item", "frozen"), ("never read", "item", "dry")]),
        sensors=table(SENSORS, [(0, "t1", "door", 4.0), (60, "t1", "door", 5.0)][::step]),
        details={"queries": {"warm": "ran"}, "reads": "ignored"},
    )


def test_the_files_of_a_site(tmp_path):
    publish(tmp_path, full_result())
    files = {name: data.decode(errors="ignore") for name, data in contents(tmp_path / "dc-1").items()}
    assert files["events.csv"] == (
        "time,site,tag_id,kind,location,container,confidence,zone\n"
        "2026-03-02T00:00:00.000Z,dc-1,007,item,door,,1,door\n"
        "2026-03-02T00:00:05.000Z,dc-1,'=C,case,,,1,\n"
        "2026-03-02T00:00:05.000Z,dc-1,B,item,door,'=C,0.1235,door\n"
    )
    assert files["changes.csv"] == "time,tag_id,old_container,new_container,detected\n"
    assert files["passes.csv"] == (
        "time,tag_id,location,direction,container,confidence,read\n"
        "2026-03-02T00:00:00.000Z,007,door,,,1,true\n"
        "2026-03-02T00:00:05.250Z,B,door,out,'=C,0.1235,false\n"
    )
    assert files["alerts/warm.csv"] == 'time,tag_id,temps\n2026-03-02T00:00:09.000Z,B,"[-1.5,4.0]"\n'
    assert files["alerts/a%2Fb.csv"] == "time,tag_id\n"
    assert files["notices.csv"].splitlines()[1:] == ["2026-03-02T00:00:03.000Z,reader_down,door,5 tags"]
    assert files["rejected.csv"] == "line,reason\n9,no time\n10,no tag\n"
    assert files["late.csv"].splitlines()[1].startswith("2026-03-02T00:00:00.000Z,B,door,-60.5,older than")
    assert files["tags.csv"] == "tag_id,kind,type\nB,item,frozen\n"
    summary = json.loads(files["summary.json"])
    expected = {
        "format_version": 1,
        "reads": 10,
        "rejected": 2,
        "late": 2,
        "tags": 3,
        "passes": 2,
        "queries": {"warm": "ran"},
    }
    assert {key: summary[key] for key in expected} == expected


def test_the_order_of_rows_changes_no_byte(tmp_path):
    publish(tmp_path / "forward", full_result())
    publish(tmp_path / "backward", full_result(step=-1))
    assert contents(tmp_path / "forward") == contents(tmp_path / "backward")


def test_the_reader_gives_back_what_was_written(tmp_path):
    publish(tmp_path, full_result())
    output = read_site(tmp_path)
    assert output.site == SITE
    assert output.events.equals(
        table(EVENTS, [(*ROWS[1], "door"), (*ROWS[2], ""), (5, "B", "item", "door", "=C", 0.1235, "door")])
    )
    assert {name: len(rows) for name, rows in output.alerts.items()} == {"warm": 1, "a/b": 0}
    assert output.sensors["temp"].to_pylist() == [4.0, 5.0]
    assert output.passes.equals(table(PASSES, [PASSED[1], (5.25, "B", "door", "out", "=C", 0.1235, False)]))


def test_results_without_passes_open(tmp_path):
    publish(tmp_path, full_result())
    (tmp_path / "dc-1" / "passes.csv").unlink()
    assert read_site(tmp_path).passes.equals(PASSES.empty_table())


def test_a_site_with_no_events(tmp_path):
    publish(tmp_path, result(events=[]))
    assert len(read_site(tmp_path).events) == 0
    assert read_site(tmp_path).summary["first_event"] is None


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("summary.json", '{"format_version": 2}', "newer rfinfer"),
        ("summary.json", "[", "not as `rfinfer run` wrote it"),
        ("events.csv", "time,tag\n1,2\n", "not as `rfinfer run` wrote it"),
    ],
)
def test_a_damaged_or_newer_file_is_named(tmp_path, name, text, cause):
    publish(tmp_path, result())
    (tmp_path / "dc-1" / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        len(read_site(tmp_path).events)

"""Every release opens the savepoints and handoffs of every earlier one. make.py adds a version."""

import csv
from datetime import timedelta
from pathlib import Path

import pytest

from rfinfer.connectors.handoffs import gather
from rfinfer.inference.handoff import Handoff, codec, from_user_memory, merge, user_memory
from rfinfer.jobs.flink.embedded import has_thread_mode
from rfinfer.jobs.savepoints import savepoint_folder
from rfinfer.jobs.savepoints.migrate import saved_objects
from support import formats
from support.formats import CASES, CONTENTS, LEAVING_CARTON, STAYING_CARTON
from support.handoffs import content
from support.runs import run_sites
from support.sites import alerts, rows

VERSIONS = sorted(Path(__file__).parent.glob("v*"), key=lambda folder: int(folder.name[1:]))
each_version = pytest.mark.parametrize("stored", VERSIONS, ids=lambda folder: folder.name)
each_mode = pytest.mark.parametrize("mode", ["thread", "process"])


def packing(cases):
    return dict.fromkeys(cases, "") | {item: case for case in cases for item in CONTENTS[case]}


def assert_alerts_began_before_the_save(site_folder, carton, unmeasured_s=0):
    raised = alerts(site_folder)
    assert sorted(alert["tag_id"] for alert in raised) == CONTENTS[carton]
    for alert in raised:
        assert alert["since"] == formats.START + timedelta(seconds=formats.belt_s(carton))
        assert alert["time"] == alert["since"] + timedelta(hours=6, seconds=unmeasured_s)
        assert alert["temps"][0] == 20


def test_the_newest_stored_files_have_todays_versions():
    newest = VERSIONS[-1]
    assert next((newest / "handoff").iterdir()).read_bytes()[4] == codec.VERSION
    assert bytes.fromhex(rows(newest / "user_memory.csv")[0]["user_memory"])[2] == user_memory.VERSION
    assert {savepoint.note.version for savepoint in savepoint_folder.savepoints_in(newest)} == {
        savepoint_folder.VERSION
    }


@each_version
def test_a_stored_handoff_and_user_memory_say_the_same(stored):
    received = gather([stored / "handoff"], "dc-2")
    best = {row["tag_id"]: row["candidates"][0] for row in received.departures.to_pylist()}
    assert best == packing(CASES[2:])
    exposed = [row["tag_id"] for row in received.matches.to_pylist() if row["query"] == "out_of_freezer"]
    assert sorted(exposed) == CONTENTS[LEAVING_CARTON]
    memories = [
        from_user_memory(r["tag_id"], bytes.fromhex(r["user_memory"])) for r in rows(stored / "user_memory.csv")
    ]
    # Where the memory is too small for three matches, it lacks the one that began last.
    cut = [row["tag_id"] for row in rows(stored / "user_memory.csv") if row["complete"] == "false"]
    lacks = [row["tag_id"] in cut and row["query"] == "unmonitored" for row in received.matches.to_pylist()]
    written = Handoff("", received.departures, received.matches.filter([not one for one in lacks]))
    assert content(merge(memories)) == content(written)


@pytest.mark.slow
@each_version
@pytest.mark.parametrize("route", ["handoff", "user memory"])
def test_the_next_site_goes_on_from_stored_state(stored, route, flink, tmp_path):
    site = formats.next_site(tmp_path / "dc-2")
    if route == "user memory":
        memories = {row["tag_id"]: row["user_memory"] for row in rows(stored / "user_memory.csv")}
        reads = [read | {"user_memory": memories.pop(read["tag_id"], "")} for read in rows(site / "reads.csv")]
        with (site / "reads.csv").open("w", newline="") as file:
            csv.writer(file).writerows([reads[0], *(read.values() for read in reads)])
    run_sites(tmp_path / "out", site, handoff_in=[stored / "handoff"] if route == "handoff" else [])
    events = rows(tmp_path / "out" / "dc-2" / "events.csv")
    assert {(event["tag_id"], event["container"]) for event in events} == set(packing(CASES[2:]).items())
    # The trip took more than an hour, and nothing measured it.
    left = gather([stored / "handoff"], "dc-2").matches["time"][0].as_py()
    trip_s = formats.ARRIVE_S - (left - formats.START).total_seconds()
    assert_alerts_began_before_the_save(tmp_path / "out" / "dc-2", LEAVING_CARTON, trip_s)
    assert all(alert["temps"][-1] == 25 for alert in alerts(tmp_path / "out" / "dc-2"))


@pytest.mark.slow
@each_version
@each_mode
def test_a_site_goes_on_from_a_stored_savepoint(stored, mode, flink, tmp_path):
    if mode == "thread" and not has_thread_mode():
        pytest.skip("this Python has no shared library, which thread mode needs")
    run_sites(tmp_path / "out", formats.second_half(tmp_path / "dc-1"), from_savepoint=stored / f"savepoint-{mode}")
    assert rows(tmp_path / "out" / "dc-1" / "events.csv") == [], "nothing has moved, so nothing is news"
    assert_alerts_began_before_the_save(tmp_path / "out" / "dc-1", STAYING_CARTON)


@pytest.mark.slow
def test_users_queries_go_on_from_the_first_release_where_the_catalog_has_the_names_of_later_columns(flink, tmp_path):
    """The first release took this savepoint of the first half, with these queries and these columns in the catalog."""
    if not has_thread_mode():
        pytest.skip("this Python has no shared library, which thread mode needs")
    stored, site = Path(__file__).with_name("own-queries-v1"), formats.second_half(tmp_path / "dc-1")
    header, *lines = (site / "tags.csv").read_text().splitlines()
    lines = [f"{line},north,never,{'ice' if 'frozen' in line else ''}" for line in lines]
    (site / "tags.csv").write_text("\n".join([f"{header},zone,last_read,sku", *lines]))
    run_sites(tmp_path / "out", site, query_files=sorted(stored.glob("*.sql")), from_savepoint=stored / "savepoint")

    def raised(query, *columns):
        found = rows(tmp_path / "out" / "dc-1" / "alerts" / f"{query}.csv")
        return [(row["time"][11:19], *(row[name] for name in columns)) for row in found]

    due = [("05:00:00", "north", "never")] * 2 + [("05:00:30", "north", "never")] * 2
    assert raised("chilled", "zone", "last_read") == due
    assert raised("open", "tag_id") == [("04:30:00", item) for item in CONTENTS[STAYING_CARTON]]
    assert raised("plain", "tag_id") == [("04:05:00", case) for case in CASES[:2]]
    assert raised("daily", "zone", "n") == [("02:01:10", "north", "54")]
    assert_alerts_began_before_the_save(tmp_path / "out" / "dc-1", STAYING_CARTON)


@pytest.mark.slow
@each_version
@each_mode
def test_objects_migrate_out_of_a_stored_savepoint(stored, mode, flink):
    saved = saved_objects(stored / f"savepoint-{mode}")
    assert content(saved.left) == content(gather([stored / "handoff"], "dc-2"))
    assert saved.present.containers() == packing(CASES[:2])
    assert set(saved.present.matches["tag_id"].to_pylist()) == {i for case in CASES[:2] for i in CONTENTS[case]}

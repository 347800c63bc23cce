import pytest

from rfinfer.errors import InputError
from rfinfer.sql.selection import select
from support.stories import Story

CATALOG = Story().tag("a", "frozen").tag("b", "peanuts").catalog


def test_a_site_without_inputs_runs_nothing():
    queries = select()
    assert not queries
    assert queries.heartbeat_s is None


def test_the_report_says_which_queries_ran_and_why_the_others_did_not():
    assert select(catalog=CATALOG, has_sensors=True).report == {
        "missing": "ran",
        "off_route": "the site has no routes",
        "out_of_freezer": "ran",
        "peanut_exposure": "no tag has the type 'food'",
        "unmonitored": "ran",
        "unprotected_flammable": "no tag has the type 'flammable'",
        "warm_budget": "no tag has the type 'vaccine'",
        "warm_exposure": "ran",
    }
    assert select(catalog=CATALOG).report["out_of_freezer"] == "the site has no temperatures"


def test_a_parameter_can_make_a_query_run():
    queries = select([], ["unprotected_flammable.product=peanuts"], catalog=CATALOG)
    assert list(queries.running) == ["missing", "unprotected_flammable"]


def test_queries_run_whose_inputs_may_still_come_or_that_a_savepoint_holds():
    assert list(select(live=True).skipped) == ["off_route"]
    assert list(select(resumed=["out_of_freezer"]).running) == ["out_of_freezer"]


def test_a_users_file_always_runs_and_replaces_the_shipped_one_of_its_name(tmp_path):
    (tmp_path / "off_route.sql").write_text("SELECT * FROM events")
    queries = select([tmp_path / "off_route.sql"] * 2)
    assert [query.file for query in queries.chosen] == [tmp_path / "off_route.sql"]
    assert queries.heartbeat_s is None


def test_two_files_of_one_name_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="rename one"):
        select([tmp_path / "a" / "q.sql", tmp_path / "b" / "Q.sql"])
    with pytest.raises(InputError, match="cannot read"):
        select([tmp_path / "q.sql"])


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [
        ("hours=4", "QUERY.NAME=VALUE"),
        ("thaw.hours=4", "only missing, off_route"),
        ("out_of_freezer.days=4", "declares product"),
    ],
)
def test_a_wrong_parameter_is_refused_with_the_right_ones(parameter, cause):
    with pytest.raises(InputError, match=cause):
        select([], [parameter])


def write_view(file, condition, limit="LONGER THAN 1 HOUR", wanted="phase = 'due'"):
    view = f"CREATE GLOBAL VIEW v {limit} AS SELECT temp FROM status WHERE {condition}"
    file.write_text(f"{view}; SELECT `time`, tag_id FROM v WHERE {wanted} AND NOT replayed")
    return file


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"condition": "kind = 'Pallet'"}, "'item', 'case', 'pallet'"),
        ({"condition": "type = 'a' AND type IN ('b', 'c')"}, "each has only one"),
        ({"condition": "location = '' AND NOT on_route"}, "NULL at no reader"),
        ({"condition": "temp > 0", "limit": ""}, "without LONGER THAN"),
        ({"condition": "temp > 0", "wanted": "phase IN ('overdue', 'left')"}, "'due'"),
    ],
)
def test_a_query_that_can_never_fire_is_refused_unless_a_savepoint_holds_it(tmp_path, parts, reason):
    file = write_view(tmp_path / "q.sql", **parts)
    with pytest.raises(InputError, match=rf"q\.sql, line 1: this query can never fire: .*{reason}"):
        select([file])
    assert "q" in select([file], resumed=["q"]).running


@pytest.mark.parametrize("view", ["status", "silences"])
def test_a_silence_longer_than_the_retention_is_refused(tmp_path, view):
    file = write_view(tmp_path / "q.sql", "location = ''", limit="LONGER THAN 2 HOURS")
    if view == "silences":
        file.write_text("SELECT `time`, tag_id FROM silences WHERE audible AND silent_s >= 2 * 3600")
    assert "q" in select([file], retention_s=7201).running
    with pytest.raises(InputError, match="written off after 3,600 seconds; give a longer --retention"):
        select([file], retention_s=3600)


def test_a_plain_select_is_held_to_the_texts_of_our_views_but_not_of_its_own(tmp_path):
    file, wrong = tmp_path / "q.sql", "SELECT * FROM passes p WHERE p.direction = 'OUT'"
    file.write_text(wrong)
    with pytest.raises(InputError, match="direction, which is one of 'in', 'out', ''"):
        select([file])
    own = "(SELECT UPPER(kind) AS direction FROM events)"
    for opening in (f"CREATE VIEW passes AS {own};", f"WITH passes AS {own}"):
        file.write_text(f"{opening} {wrong}")
        assert "q" in select([file]).running


def test_a_query_that_only_lacks_todays_input_runs_and_says_so(tmp_path):
    queries = select([write_view(tmp_path / "q.sql", "type = 'frozn'")], catalog=CATALOG)
    assert (queries.report["q"], queries.lacks) == ("ran", {"q": "no tag has the type 'frozn'"})


def test_a_table_beside_the_query_is_part_of_its_fingerprint(tmp_path):
    table = "CREATE TABLE t (a STRING) WITH ('connector' = 'filesystem', 'path' = 't.csv')"
    (tmp_path / "q.sql").write_text(f"{table}; SELECT 1")
    found = []
    for rows in ("a", "b", "a"):
        (tmp_path / "t.csv").write_text(rows)
        found.append(select([tmp_path / "q.sql"]).running["q"])
    assert found[0] == found[2] != found[1]


def test_only_a_released_version_of_a_shipped_query_is_superseded(tmp_path, monkeypatch):
    monkeypatch.setattr("rfinfer.sql.selection._RELEASED", {("off_route", "old"), ("warm_exposure", "old")})
    own = write_view(tmp_path / "warm_exposure.sql", "temp > 0")
    saved = {"off_route": "old", "warm_exposure": "old", "out_of_freezer": "a user's"}
    assert select([own], resumed=saved).superseded(saved) == ["off_route"]

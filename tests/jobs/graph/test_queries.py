"""The queries on real Flink jobs. Each object is one scenario, so that two jobs serve every test."""

import re
from pathlib import Path

import pyarrow as pa
import pytest

from rfinfer.errors import InputError
from rfinfer.sql.selection import select
from support.stories import HOUR, MINUTE, Story, ask, seconds

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[3] / "docs" / "queries.md"
Q1, Q2 = "out_of_freezer", "warm_exposure"
LIMITS_S = {Q1: 6 * HOUR, Q2: 10 * HOUR}
NASTY = "x'); DROP VIEW events; -- \\ \\u0022 \"*/ {0} `é😀`\n:hours"


def frozen(story, tag_id, *stays):
    story.tag(tag_id, "frozen")
    for stay in stays:
        story.at(stay[0], tag_id, *stay[1:])
    return story


def cold_chain(story):
    story.tag("chest", "freezer", "case").tag("carton", "carton", "case").tag("inner", "carton", "case")
    story.tag("reefer", "freezer", "pallet")
    story.temp("warm", 20).temp("cold", -18).temp("zero", 0).temp("ten", 10).temp("just", 10.1)
    frozen(story, "exposed", (100, "warm", "carton", 0.97))
    frozen(story, "loose", (100, "warm"))
    frozen(story, "in freezer", (100, "warm", "chest"))
    frozen(story, "in cold", (100, "cold", "carton"))
    frozen(story, "no sensor", (100, "unsensed", "carton"))
    story.tag("dry", "dry").at(100, "dry", "warm", "carton")
    for name in ("zero", "ten", "just"):
        frozen(story, f"at {name}", (100, name, "carton"))
    for query, limit_s in LIMITS_S.items():
        frozen(story, f"{query} at limit", (100, "warm"), (100 + limit_s, "cold"))
        frozen(story, f"{query} past limit", (100, "warm"), (101 + limit_s, "cold"))
    frozen(story, "interrupted", (100, "warm"), (HOUR, "cold"), (HOUR + 20, "warm"))
    frozen(story, "put back", (100, "warm"), (5 * HOUR, "warm", "chest"), (5 * HOUR + 20, "warm"))
    frozen(story, "twice", (0, "warm"), (6 * HOUR + 60, "warm", "chest"), (6 * HOUR + 90, "warm"))
    frozen(story, "carried", (100, "warm"), (HOUR, ""), (HOUR + 400, "warm"))
    frozen(story, "lost a while", (100, "warm"), (11 * HOUR, "warm")).leave(5 * HOUR, "lost a while", False)
    frozen(story, "nested", (100, "warm", "inner"))
    story.at(100, "reefer", "warm").at(100, "inner", "warm", "reefer").at(2 * HOUR, "inner", "warm")

    story.temp("dip", 20).temp("dip", -5, HOUR + 10, HOUR + 11).temp("dip", 20, HOUR + 40, HOUR + 41)
    frozen(story, "dipped", (100, "dip"))
    # The warm readings come newest first and twice, and the cold one after all of them.
    for when_s in (HOUR + 290, HOUR + 250, HOUR + 290, HOUR + 250):
        story.temp("shuffled", 20 + when_s % 100, when_s, when_s + 1)
    story.temp("shuffled", -5, 0, 1).temp("shuffled", -5, HOUR + 200, HOUR + 201, delivered_s=HOUR + 310)
    frozen(story, "shuffled", (100, "shuffled"))
    story.temp("shuffled", 20, HOUR + 600)
    story.temp("dead warm", 20, 0, HOUR).temp("dead cold", -18, 0, HOUR)
    frozen(story, "dead warm", (100, "dead warm"))
    frozen(story, "dead cold", (100, "dead cold"))
    story.tag("vial", "vaccine").at(0, "vial", "warm").at(HOUR, "vial", "cold").at(2 * HOUR, "vial", "warm")
    story.tag("shipped vial", "vaccine").at(0, "shipped vial", "warm").at(HOUR, "shipped vial", "cold")
    story.leave(2 * HOUR, "shipped vial")
    story.silent(0, "pump", HOUR, 2 * HOUR).silent(0, "pump", 2 * HOUR, 3 * HOUR)
    story.silent(0, "weak", HOUR, 2 * HOUR, read_count=3).silent(0, "stored", HOUR, 2 * HOUR, audible=False)
    frozen(story, "retyped", (100, "warm")).retype(2 * HOUR, "retyped", "dry")

    # Dropped on a shelf of several cases, which part, or not, long after the limit.
    story.temp("mixed cases", 5).temp("cartons", 5)
    for name, location in (("f1", "mixed cases"), ("c1", "mixed cases"), ("c2", "cartons"), ("c3", "cartons")):
        story.tag(name, "freezer" if name == "f1" else "carton", "case").at(10, name, location)
    frozen(story, "was in the carton", (100, "mixed cases", "f1", 0.5), (8 * HOUR, "mixed cases", "c1"))
    frozen(story, "was in the freezer", (100, "mixed cases", "c1", 0.5), (8 * HOUR, "mixed cases", "f1"))
    frozen(story, "moved in doubt", (100, "mixed cases", "f1", 0.5), (5 * HOUR, "cartons", "c2"))
    frozen(story, "in either carton", (100, "cartons", "c2", 0.5))

    for tag_id in ("shipped", "shipped twin", "chilled on arrival", "late handoff", "damaged"):
        frozen(story, tag_id, (100, "warm", "carton")).leave(4 * HOUR, tag_id)
    frozen(story, "alerted", (100, "warm")).leave(7 * HOUR, "alerted")
    frozen(story, "safe", (100, "cold")).leave(4 * HOUR, "safe")


def other_goods(story):
    """Each also stands where the sensors are shuffled or dead, which must not matter."""
    for name in ("faithful", "astray", "backwards", "skipping", "twice astray", "elsewhere"):
        story.tag(name, kind="pallet").at(10, name, "entry")
        story.route(name, "entry", "dead*", "exit", site="dc-9" if name == "elsewhere" else "")
    story.tag("free", kind="pallet").at(10, "free", "shuffled")
    story.at(20, "faithful", "").at(60, "faithful", "dead warm").at(HOUR, "faithful", "exit")
    story.at(60, "astray", "shuffled").at(65, "astray", "").at(90, "astray", "cold")
    story.at(60, "backwards", "dead cold").at(2 * HOUR, "backwards", "entry").at(60, "skipping", "exit")
    story.at(60, "twice astray", "cold").at(70, "twice astray", "dead cold").at(80, "twice astray", "cold")

    story.tag("safe box", "fireproof", "case")
    for name in ("bare", "boxed", "unsure", "corrected", "at 5 min", "past 5 min", "reboxed", "by dead", "by shuffled"):
        story.tag(name, "flammable")
    story.at(10, "bare", "cold", "carton", 0.99).at(10, "boxed", "cold", "safe box")
    story.at(10, "safe box", "entry").at(10, "unsure", "entry", "carton", 0.3).at(HOUR, "unsure", "cold", "safe box")
    story.at(10, "corrected", "entry", "carton", 0.9).at(70, "corrected", "cold", "safe box")
    story.at(10, "at 5 min", "cold").at(310, "at 5 min", "cold", "safe box")
    story.at(10, "past 5 min", "cold").at(311, "past 5 min", "cold", "safe box")
    story.at(10, "reboxed", "cold").at(200, "reboxed", "cold", "safe box").at(220, "reboxed", "cold")
    story.at(2 * HOUR, "by dead", "dead warm").at(HOUR, "by shuffled", "shuffled")

    for place, stays in {
        "mixed": [(600, "mixed")],
        "apart": [(600, "far")],
        "an hour": [(600, "an hour"), (600 + HOUR, "far")],
        "over an hour": [(600, "over an hour"), (601 + HOUR, "far")],
        "parted": [(600, "parted"), (2400, "far"), (2500, "parted")],
        "dead warm": [(600, "dead warm")],
        "shuffled": [(600, "shuffled")],
    }.items():
        story.tag(f"nuts {place}", "peanuts").at(10, f"nuts {place}", place, f"case {place}")
        story.tag(f"bread {place}", "food")
        for when_s, location in stays:
            story.at(when_s, f"bread {place}", location, f"other case {place}")
    story.tag("nuts own", "peanuts").tag("own case", "food", "case")
    story.at(10, "nuts own", "alone", "own case").at(10, "own case", "alone")

    story.temp("fridge", 4, 0, HOUR).temp("fridge", 9, HOUR, 2 * HOUR).temp("fridge", 15, 2 * HOUR)
    story.tag("milk", "dairy").at(10, "milk", "fridge")
    story.tag("cream", "dairy").at(10, "cream", "fridge").leave(HOUR + 30 * MINUTE, "cream")
    story.tag("butter", "dairy").at(10, "butter", "fridge").leave(3 * HOUR, "butter")
    story.change(5 * HOUR, "put back", "chest", "", 7 * HOUR).change(HOUR, "dry", "carton", "", 2 * HOUR)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The examples of the manual, and a query for each view that those do not read."""
    folder = tmp_path_factory.mktemp("queries")
    texts = dict(re.findall(r"```sql\n-- (\w+\.sql)(.*?)```", DOCS.read_text("utf-8"), re.DOTALL))
    texts = {name: f"--{text}" for name, text in texts.items()} | {
        "readings.sql": "SELECT `time`, sensor_id AS tag_id, temp FROM sensors WHERE location = 'shuffled'",
        "beats.sql": "SELECT `time`, tag_id, packed_in, temp, temp_time FROM status WHERE tag_id = 'dead warm'",
        "moves.sql": """SELECT * FROM events MATCH_RECOGNIZE (PARTITION BY tag_id ORDER BY rowtime
            MEASURES B.rowtime AS rowtime, B.`time` AS `time`, TIMESTAMPDIFF(SECOND, A.`time`, B.`time`) AS stay_s
            PATTERN (A B) DEFINE A AS location = 'cold' AND type = 'frozen', B AS location = 'warm')""",
        "joined.sql": """CREATE VIEW chests AS SELECT tag_id FROM catalog WHERE type = 'freezer' AND tag_id <> 'f1';
            SELECT e.`time`, e.tag_id, container_type FROM events e JOIN chests c ON e.container = c.tag_id""",
    }
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")
    return {Path(name).stem: folder / name for name in texts}


@pytest.fixture(scope="module")
def first(flink, files):
    story = Story("dc-1", 13 * HOUR)
    cold_chain(story)
    other_goods(story)
    story.passes(179.25, "exposed", "gate", "out", "chest", read=False).passes(179.25, "chest", "gate", "out")
    story.passes(400, "exposed", "gate", "in", "chest", read=False)
    queries = select(files.values(), catalog=story.catalog, routes=story.routes, has_sensors=True)
    return ask((story, queries), parallelism=2)[0]


@pytest.fixture(scope="module")
def onward(first, files, tmp_path_factory):
    """The next site, with short rounds, and in the same job one whose every name is hostile."""
    story = Story("dc-2", 11 * HOUR, round_s=60).tag("carton", "carton", "case").tag("chest", "freezer", "case")
    story.temp("dock", 25)
    for tag_id in ("shipped", "late handoff", "damaged"):
        frozen(story, tag_id, (5 * HOUR, "dock", "carton"))
    frozen(story, "chilled on arrival", (5 * HOUR, "dock", "chest"))
    frozen(story, "alerted", (7 * HOUR + 600, "dock"))
    story.tag("cream", "dairy").at(2 * HOUR, "cream", "dock").tag("butter", "dairy").at(4 * HOUR, "butter", "dock")
    for tag_id in ("shipped", "shipped", "chilled on arrival", "alerted", "cream", "butter", "shipped vial"):
        story.receive(first.matches, tag_id)
    story.tag("shipped vial", "vaccine").at(6 * HOUR, "shipped vial", "dock")
    story.receive(first.matches, "alerted", delivered_s=8 * HOUR)
    story.receive(first.matches, "late handoff", delivered_s=7 * HOUR)
    cut = pa.array([state[:-3] for state in first.matches["state"].to_pylist()])
    story.receive(first.matches.set_column(3, "state", cut), "damaged")
    queries = select([files["chilled"], files["warming"]], catalog=story.catalog, has_sensors=True)

    hostile = Story(NASTY, HOUR).tag(NASTY, NASTY).tag("bystander", "x").temp(NASTY, -5)
    hostile.at(10, NASTY, NASTY).at(10, "bystander", NASTY)
    file = tmp_path_factory.mktemp("hostile") / "it's `x`; {y}.sql"
    file.write_text("DECLARE said = ''; SELECT `time`, tag_id, site, :said AS `a'b` FROM events WHERE type = :said")
    parameters = [f"{Q1}.product={NASTY}", f"{Q1}.hours=0.5", f"{Q1}.above_c=-10", f"{file.stem}.said={NASTY}"]
    hostile_queries = select([file], parameters, catalog=hostile.catalog, has_sensors=True)
    return ask((story, queries), (hostile, hostile_queries))


@pytest.mark.parametrize("query", [Q1, Q2])
@pytest.mark.parametrize(
    ("tag_id", "since_s"),
    [
        ("exposed", 100),
        ("loose", 100),
        ("in cold", None),
        ("dry", None),
        ("no sensor", None),
        ("at zero", None),
        ("at just", 100),
        ("{query} at limit", None),
        ("{query} past limit", 100),
        ("interrupted", HOUR + 20),
        ("carried", 100),
        ("dipped", HOUR + 40),
        ("shuffled", HOUR + 250),
        ("dead warm", None),
        ("dead cold", None),
        ("retyped", None),
        ("shipped", None),
    ],
)
def test_an_exposure_alerts_once_at_its_due_time(first, query, tag_id, since_s):
    expected = [] if since_s is None else [(since_s, since_s + LIMITS_S[query])]
    assert first.times(query, tag_id.format(query=query)) == expected


@pytest.mark.parametrize(
    ("tag_id", "q1_since_s", "q2_since_s"),
    [
        ("in freezer", [], [100]),
        ("put back", [5 * HOUR + 20], [100]),
        ("nested", [2 * HOUR], [100]),
        ("twice", [0, 6 * HOUR + 90], [0]),
        ("at ten", [100], []),
        ("was in the carton", [100], []),
        ("was in the freezer", [], []),
        ("moved in doubt", [5 * HOUR], []),
        ("in either carton", [100], []),
    ],
)
def test_only_q1_looks_at_freezers_and_q2_has_the_higher_limit(first, tag_id, q1_since_s, q2_since_s):
    assert [[since for since, _ in first.times(query, tag_id)] for query in (Q1, Q2)] == [q1_since_s, q2_since_s]


def test_unmeasured_time_puts_an_alert_off_and_is_reported(first):
    assert first.times(Q1, "lost a while") == [(100, 100 + 12 * HOUR)]
    assert first.times("unmonitored", "lost a while") == [(5 * HOUR, 6 * HOUR)]
    assert first.times("unmonitored", "dead cold") == [(2 * HOUR, 3 * HOUR)]
    assert first.times("unmonitored", "carried") == []


def test_a_budget_adds_up_over_excursions_and_sites(first, onward):
    assert first.times("warm_budget", "vial") == [(0, 2 * HOUR + 30 * MINUTE)]
    assert first.times("warm_budget", "shipped vial") == []
    assert [row["counted_s"] for row in first.rows("totals", "shipped vial")] == [HOUR]
    assert onward[0].times("warm_budget", "shipped vial") == [(0, 6 * HOUR + 30 * MINUTE)]


def test_only_a_well_read_object_that_should_be_heard_is_missing_and_only_once(first):
    [row] = first.rows("missing")
    assert (row["tag_id"], seconds(row["time"]), row["reason"]) == ("pump", 2 * HOUR, "fell silent")


def test_an_alert_has_its_temperatures_and_confidence(first):
    [alert] = first.rows(Q1, "exposed")
    assert list(alert) == ["time", "tag_id", "since", "temps", "confidence"]
    assert (alert["temps"], alert["confidence"]) == ([20.0] * (1 + 72 + 1), 0.97)


def test_a_pallet_off_its_route_alerts_once_until_it_is_back(first):
    assert [(row["tag_id"], seconds(row["time"]), row["location"]) for row in first.rows("off_route")] == [
        ("elsewhere", 10, "entry"),
        ("astray", 60, "shuffled"),
        ("twice astray", 60, "cold"),
        ("twice astray", 80, "cold"),
        ("backwards", 2 * HOUR, "entry"),
    ]


def test_a_flammable_item_alerts_unless_boxed_or_only_guessed_at(first):
    rows = first.rows("unprotected_flammable")
    assert {row["tag_id"]: seconds(row["since"]) for row in rows} == {
        "bare": 10,
        "past 5 min": 10,
        "reboxed": 220,
        "by shuffled": HOUR,
        "by dead": 2 * HOUR,
    }
    assert (len(rows), rows[0]["container"], rows[0]["confidence"]) == (5, "carton", 0.99)


def test_peanuts_alert_after_an_unbroken_hour_beside_another_case_of_food(first):
    assert [(row["location"], seconds(row["time"])) for row in first.rows("peanut_exposure")] == [
        *[(place, 600 + HOUR) for place in ("dead warm", "mixed", "over an hour", "shuffled")],
        ("parted", 2500 + HOUR),
    ]


def test_the_manuals_examples_give_what_they_ask(first, files):
    assert set(files) == {
        "unpacked",
        "chilled",
        "warming",
        "totals",
        "busy",
        "unheard",
        "readings",
        "beats",
        "moves",
        "joined",
    }
    assert [(row["tag_id"], seconds(row["time"])) for row in first.rows("unpacked")] == [("put back", 5 * HOUR)]
    assert first.times("chilled", "milk") == [(HOUR, HOUR + 90 * MINUTE)]
    assert [(row["tag_id"], row["rise"]) for row in first.rows("warming")] == [("butter", 6), ("milk", 6)]
    assert {"location": "fridge", "objects": 3}.items() <= next(
        row.items() for row in first.rows("busy") if row["location"] == "fridge"
    )


def test_sensors_shows_each_reading_once_and_status_holds_the_last_for_an_hour(first):
    assert [seconds(row["time"]) for row in first.rows("readings")][:4] == [0, HOUR + 200, HOUR + 250, HOUR + 290]
    beats = first.rows("beats")
    assert [seconds(row["time"]) for row in beats] == [100, *range(300, 13 * HOUR, 300)]
    last = [row for row in beats if row["temp"] is not None][-1]
    assert (seconds(last["time"]), last["temp"], seconds(last["temp_time"])) == (2 * HOUR - 300, 20, HOUR - 300)


def test_no_event_is_late_for_a_pattern(first):
    [row] = first.rows("moves")
    assert (row["tag_id"], row["stay_s"], seconds(row["rowtime"])) == ("interrupted", 20, HOUR + 20 + 420)


def test_passes_have_their_direction_and_a_time_attribute(first):
    [row] = first.rows("unheard")
    assert (seconds(row["time"]), row["tag_id"], row["location"], row["missed"]) == (179.25, "chest", "gate", 1)


def test_the_catalog_can_be_joined(first):
    assert [(row["tag_id"], row["container_type"]) for row in first.rows("joined")] == [
        (tag_id, "freezer") for tag_id in ("in freezer", "inner", "put back", "twice")
    ]


def test_only_open_matches_are_handed_over_and_twins_have_the_same_bytes(first):
    states = {(row["tag_id"], row["query"]): row["state"] for row in first.matches.to_pylist()}
    assert states["shipped", Q1] == states["shipped twin", Q1]
    assert len(states["alerted", Q1]) < 40
    assert [query for tag_id, query in states if tag_id == "safe"] == ["unmonitored"]


def test_a_match_goes_on_at_the_next_site_with_the_temperatures_of_both(onward):
    for tag_id in ("shipped", "late handoff"):
        assert onward[0].times(Q1, tag_id) == [(100, 100 + 6 * HOUR)]
        assert onward[0].rows(Q1, tag_id)[0]["temps"] == [20.0] * 48 + [25.0] * 14
    assert onward[0].times(Q1, "chilled on arrival") == []
    assert onward[0].times(Q2, "chilled on arrival") == [(100, 100 + 10 * HOUR)]


def test_an_exposure_that_has_alerted_does_not_again(first, onward):
    assert (len(first.rows(Q1, "alerted")), len(onward[0].rows(Q1, "alerted"))) == (1, 0)
    assert onward[0].times(Q2, "alerted") == [(100, 100 + 10 * HOUR)]


def test_users_matches_travel_too_and_alert_at_one_site_only(first, onward):
    assert [row["tag_id"] for row in first.rows("chilled")] == ["butter", "milk"]
    assert [(row["tag_id"], seconds(row["since"])) for row in onward[0].rows("chilled")] == [("cream", HOUR)]
    assert [(row["tag_id"], row["rise"]) for row in onward[0].rows("warming")] == [("cream", 16)]


def test_a_damaged_match_is_set_aside_with_its_cause(onward):
    assert sorted(onward[0].notices["detail"].to_pylist()) == [
        f"{query}: it is damaged" for query in (Q1, "unmonitored", Q2)
    ]
    assert onward[0].times(Q1, "damaged") == []


def test_names_and_parameters_with_sql_in_them_stay_text(onward):
    assert [(row["tag_id"], seconds(row["time"])) for row in onward[1].rows(Q1)] == [(NASTY, 10 + 30 * MINUTE)]
    [row] = onward[1].rows("it's `x`; {y}")
    assert (row["tag_id"], row["site"], row["a'b"]) == (NASTY, NASTY, NASTY)


@pytest.mark.parametrize(
    ("text", "line", "reason"),
    [
        ("-- note\n\nSELECT `time`, tag_id,\n  colour\nFROM events", 4, "Column 'colour' not found"),
        ("SELECT `time`, tag_id\nFROM evnts", 2, "Object 'evnts' not found; the views are catalog, "),
        ("SELECT `time`, tag_id\nFROM events\nWHERE AND", 3, "Incorrect syntax"),
        ("\nSELECT time, tag_id FROM events", 2, "write `time`"),
        ("CREATE VIEW v AS\nSELECT nope(1) FROM events;\nSELECT * FROM v", 2, "No match found for function"),
        ("\nSELECT tag_id FROM events", 2, "add time"),
        ("SELECT 1 AS `time`, tag_id FROM events", 1, "must be a timestamp"),
        ("\n\nSELECT MAX(`time`) AS `time`, tag_id FROM events GROUP BY tag_id", 3, "group by a window"),
        ("CREATE GLOBAL VIEW v LONGER THAN 1 HOUR AS\nSELECT temp FROM status\nWHERE tmp > 0;\nSELECT 1", 3, "'tmp'"),
        ("CREATE GLOBAL VIEW v LONGER THAN 1 HOUR AS\nSELECT * FROM status WHERE temp > 0;\nSELECT 1", 2, "packed_in"),
    ],
)
def test_a_mistake_is_named_with_its_file_line_and_reason(flink, tmp_path, text, line, reason):
    from rfinfer.jobs.graph.queries import check

    file = tmp_path / "mine.sql"
    file.write_text(text)
    with pytest.raises(InputError) as caught:
        check(select([file]))
    assert (caught.value.file, caught.value.line) == (file, line)
    assert reason in caught.value.cause
    assert "\n" not in caught.value.cause and "org.apache" not in caught.value.cause

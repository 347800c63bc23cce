import json
import random

import pyarrow as pa
import pytest

from rfinfer.connectors.output.rounds import STILL_PRESENT
from rfinfer.inference.tables import EVENTS, STOCK
from rfinfer.sql.interest import Interest
from rfinfer.udfs.queries.feed import Demand, Feed
from rfinfer.udfs.queries.object_status import Stock
from rfinfer.udfs.queries.rows import rows_of, table_of
from rfinfer.udfs.queries.sensors_and_routes import Routes
from support.stories import HOUR, START_MS, Story, ms

THAW = Interest(types=frozenset({"frozen"}), at_least_c=0, safe_in=frozenset({"freezer"}), limits_c=(0,))
DEMAND = Demand({"sensors"}, [THAW], {"thaw": 0}, reading_temp=["thaw"])


def rows_from(story, *, restoring=False, demand=DEMAND):
    feed, rows = Feed(demand, Routes(None, "")), []
    for frame in story.frames():
        rows += feed.round(frame.tables, frame.time_ms - ("end" not in frame.tables) * story.settings.lag_s * 1000)
        if restoring:
            feed = Feed(demand, Routes(None, ""), story.catalog, feed.save())
    return rows, feed


def status(rows):
    return [((row.time_ms - START_MS) // 1000, row.tag_id, row.temp) for row in rows if row.for_view == "status"]


def warehouse(**settings):
    story = Story(length_s=HOUR, **settings).tag("chest", "freezer", "case").tag("dry", "dry")
    story.tag("out", "frozen").tag("in", "frozen").tag("cold", "frozen").temp("warm", 20, every_s=7).temp("cold", -9)
    return story.at(5, "out", "warm").at(5, "in", "warm", "chest").at(5, "cold", "cold").at(5, "dry", "warm")


def test_only_an_object_that_can_meet_the_condition_gets_heartbeats_whatever_the_round():
    beats = [(when_s, "out", 20) for when_s in range(300, HOUR, 300)]
    for round_s in (10, 300, 1800):
        rows, _ = rows_from(warehouse(round_s=round_s))
        assert status(rows) == [(5, "cold", -9), (5, "in", 20), (5, "out", 20), *beats]


def test_restoring_after_every_round_changes_nothing():
    story = warehouse().temp("cold", 3, 1000, 1001).at(1190, "in", "warm").leave(2000, "out")
    assert rows_from(story, restoring=True)[0] == rows_from(story)[0]


def test_sensor_rows_that_are_offered_again_count_once():
    again = warehouse().temp("cold", -9, 0, 1500, delivered_s=1500).temp("warm", 20, 0, 1500, 7, delivered_s=1500)
    assert rows_from(again, restoring=True)[0] == rows_from(warehouse())[0]


def test_a_late_reading_counts_from_the_frontier():
    story = Story(length_s=HOUR).tag("a", "frozen").at(5, "a", "room").temp("room", -5, 0, 1)
    rows, _ = rows_from(story.temp("room", 5, 100, 101, delivered_s=1000))
    assert status(rows)[:2] == [(5, "a", -5), (900 - story.settings.lag_s, "a", 5)]


def test_the_warmest_sensor_decides_until_it_is_an_hour_behind():
    story = Story(length_s=2 * HOUR).tag("a", "frozen").at(5, "a", "room")
    rows, _ = rows_from(story.temp("room", 5, 0, 1, sensor="dead").temp("room", -5))
    assert status(rows)[-2:] == [(HOUR, "a", 5), (HOUR + 300, "a", -5)]


def test_a_departed_object_is_no_longer_watched_or_held():
    rows, feed = rows_from(warehouse().leave(700, "out"))
    assert max(when_s for when_s, tag_id, _ in status(rows) if tag_id == "out") == 700
    assert b'"out"' not in feed.save()


def test_a_query_added_later_finds_the_objects_that_are_present_with_todays_confidence():
    feed = Feed(DEMAND, Routes(None, ""), warehouse().catalog)

    def confidences(until_s, *present):
        table = table_of(
            [(ms(0), "out", "item", "warm", "box", value, "warm", ms(0), "warm") for value in present], STOCK
        )
        return [row.confidence for row in feed.round({"present": table}, ms(until_s)) if row.for_view == "status"]

    assert [confidences(10, 0.5), confidences(310, 0.9), confidences(320), confidences(910)] == [[0.5], [0.9], [], []]


def test_further_catalog_columns_reach_the_rows():
    catalog = warehouse().catalog.append_column("lot", pa.array(["", "", "L7", None, ""]))
    feed = Feed(Demand({"events"}, [], {}, ["lot", "absent"]), Routes(None, ""), catalog)
    events = table_of(
        [(ms(1), tag_id, "item", "warm", "", 1.0, "warm") for tag_id in ("out", "in", "unlisted")], EVENTS
    )
    assert [row.further for row in feed.round({"events": events}, ms(9))] == [("L7", ""), ("", ""), ("", "")]


def signals(rows, *names):
    return [(row.signal[0], (row.time_ms - START_MS) // 1000) for row in rows if row.signal and row.signal[0] in names]


def test_a_logger_on_the_load_counts_before_the_location_and_that_before_the_zone():
    story = Story(length_s=600).tag("a", "frozen").tag("box", "", "case").tag("load", "", "pallet")
    story.temp("hall", 1).temp("shelf", 2).temp("load", 3).at(5, "box", "shelf")
    story.at(10, "a", "", "box", zone="hall").at(20, "a", "shelf", "box", zone="hall").at(30, "box", "shelf", "load")
    assert status(rows_from(story)[0])[:3] == [(10, "a", 1), (20, "a", 2), (30, "a", 3)]


def test_a_stored_object_follows_its_zones_temperature_until_the_reading_runs_out():
    story = Story(length_s=3 * HOUR).tag("a", "frozen").at(5, "a", "door", zone="store").at(9, "a", "", zone="store")
    story.temp("store", -20, 0, 1000).temp("store", 9, 1000, 1001)
    rows = status(rows_from(story, restoring=True)[0])
    assert rows[:3] == [(5, "a", -20), (9, "a", -20), (1000, "a", 9)]
    assert max(when_s for when_s, _, temp in rows if temp == 9) == 4500


def test_an_object_that_falls_silent_is_watched_until_another_site_has_had_it():
    story = warehouse().leave(700, "out", through_exit=False).left_elsewhere(2000, "out")
    assert signals(rows_from(story)[0], "fall_silent", "depart") == [("fall_silent", 1080), ("depart", 2000)]


def test_a_shipment_has_its_loggers_temperature_on_the_way():
    story = Story(length_s=900).tag("a", "frozen").tag("b", "frozen").tag("box", "", "case").tag("load", "", "pallet")
    story.left_elsewhere(10, "a", "box").left_elsewhere(10, "box", "load").left_elsewhere(10, "b").temp("load", 7, 100)
    expected = [(10, "a", None), (10, "b", None), (100, "a", 7), (300, "a", 7), (600, "a", 7)]
    assert status(rows_from(story, restoring=True)[0]) == expected


def test_a_guess_that_nothing_will_confirm_lowers_the_packing_confidence():
    story = Story(length_s=900).tag("a", "frozen").tag("chest", "freezer", "case")
    story.tag("one", "carton", "case").tag("two", "carton", "case")
    story.at(1, "chest", "shelf").at(1, "one", "shelf").at(1, "two", "shelf")
    rows, _ = rows_from(story.at(5, "a", "shelf", "one", 0.4).at(100, "a", "dock"))
    settled = next(row for row in rows if row.for_view == "status" and row.time_ms == ms(100))
    assert (settled.maybe_in, settled.later[-1]) == (("carton",), 0.7)


def test_without_a_reader_of_status_no_object_is_held():
    present = table_of([(ms(0), "chest", "case", "warm", "", 1.0, "warm", ms(0), "warm")], STOCK)
    for demand, held in (DEMAND, ["chest"]), (Demand({"silences"}, [], {}), []):
        feed = Feed(demand, Routes(None, ""))
        assert [row for row in feed.round({"present": present}, ms(10)) if row.for_view != "signal"] == []
        assert list(json.loads(feed.save())["objects"]) == held


def test_a_pause_of_a_year_costs_nothing_while_no_held_object_is_covered(monkeypatch):
    feed, calls = Feed(DEMAND, Routes(None, "")), []
    case = table_of([(START_MS, "chest", "case", "room", "", 1.0, "room")], EVENTS)
    list(feed.round({"events": case}, START_MS + 1000))
    monkeypatch.setattr(Stock, "status", lambda self, time_ms, **options: calls.append(time_ms) or ())
    list(feed.round({}, START_MS + 365 * 24 * HOUR * 1000))
    assert "chest" in json.loads(feed.save())["objects"]
    assert len(calls) == 1


def test_an_event_at_the_time_of_a_heartbeat_gives_one_row_and_the_heartbeats_go_on():
    story = Story(length_s=HOUR, round_s=1800).tag("a", "frozen").temp("warm", 20).temp("hot", 30)
    rows, _ = rows_from(story.at(600, "a", "warm").at(900, "a", "hot"))
    assert status(rows) == [(600, "a", 20), *((when_s, "a", 30) for when_s in range(900, HOUR, 300))]


def test_heartbeats_do_not_look_at_goods_that_rest_in_the_cold(monkeypatch):
    looked_at, row = [], Stock._row
    monkeypatch.setattr(Stock, "_row", lambda *given: looked_at.append(given[2]) or row(*given))
    rows_from(warehouse())
    assert [looked_at.count(tag_id) for tag_id in ("cold", "in", "out")] == [2, 2, HOUR // 300]


def random_story(draw):
    story, places = Story(length_s=8 * HOUR), ["a", "b", "c"]
    cases, items = ["chest", "carton", "crate"], ["fish", "peas", "nuts"]
    for tag_id, type_name in zip(cases, ("freezer", "plain", "plain"), strict=True):
        story.tag(tag_id, type_name, "case")
    story.tag("pallet", "freezer", "pallet").tag("fish", "frozen").tag("peas", "frozen").tag("nuts", "peanuts")
    for _ in range(40):
        when_s, tag_id = draw.randrange(8 * HOUR), draw.choice([*cases, *items, "pallet"])
        container = draw.choice(["", *cases] if tag_id in items else ["", "pallet"] if tag_id in cases else [""])
        place, length_s = draw.choice([*places, *places, tag_id]), draw.choice([1, HOUR])
        match draw.randrange(9):
            case 0:
                story.leave(when_s, tag_id, through_exit=draw.random() < 0.5)
            case 1:
                story.left_elsewhere(when_s, tag_id, container)
            case 2 | 3 | 4:
                story.temp(place, draw.choice([-20, -1, 5]), when_s, when_s + length_s, sensor=draw.choice("xy"))
            case _:
                story.at(when_s, tag_id, draw.choice(["", *places]), container, draw.choice([0.5, 1, 1]))
    return story


def rows_with_lists(story, draw, *, thin):
    """Each round also lists the objects as their events left them, now and then with another confidence."""
    beside = Interest(types=frozenset({"frozen"}), at_least_c=0, beside=frozenset({"peanuts"}))
    interests = [THAW, Interest(types=frozenset({"frozen"}), needs_no_temp=True), beside]
    demand = Demand((), interests, {"thaw": 0, "unmeasured": 1}, reading_temp=["thaw", "unmeasured"])
    feed, objects, listed, rows = Feed(demand, Routes(None, "")), {}, None, []
    for frame in story.frames():
        objects |= {row[1]: row for row in rows_of(frame.tables.get("events"), *EVENTS.names)}
        if objects and draw.random() < 0.1:
            row = draw.choice(list(objects.values()))
            objects[row[1]] = *row[:5], draw.choice([0.5, 1]), row[6]
        before, listed = listed, [(*row, row[0], row[3]) for row in objects.values()]
        news = STILL_PRESENT if thin and listed == before else {"present": table_of(listed, STOCK)}
        tables = {name: table for name, table in (frame.tables | news).items() if name in demand.tables or not thin}
        rows += feed.round(tables, frame.time_ms - story.settings.lag_s * 1000)
    return rows


@pytest.mark.parametrize("seed", range(30))
def test_passing_over_what_has_not_changed_loses_no_row(monkeypatch, seed):
    story = random_story(random.Random(seed))
    sparing = rows_with_lists(story, random.Random(seed), thin=True)
    monkeypatch.setattr(Stock, "_rests", lambda *_: False)
    assert status(sparing)
    assert sparing == rows_with_lists(story, random.Random(seed), thin=False)

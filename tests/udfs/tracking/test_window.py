"""The three steps of `--history window`, with the HOP window played by a list."""

import pandas as pd
import pyarrow.compute as pc
import pytest

from rfinfer.connectors.frames import Frame, decode, encode, end_of_input
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.method import combine
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Door, Reader, Site
from rfinfer.inference.tables import ELSEWHERE, PASSES, SENSORS, RoundOutput
from rfinfer.udfs.queries.rows import rows_of, table_of
from rfinfer.udfs.tracking.window import WINDOW_STATE, CollectRounds, infer_frames, window_length_s
from rfinfer.udfs.tracking.window_news import ReportNews
from support.keyed import END_OF_TIME_MS, Harness
from support.outputs import at, table
from support.rows import reads_of


def through_windows(site, settings, tables):
    reads = tables["reads"]
    first_ms, last_ms = (extreme.value for extreme in pc.min_max(reads["time"]).values())
    collecting = Harness(CollectRounds("dc", settings))
    collecting.send(Frame("dc", first_ms, tables), end_of_input("dc", last_ms))
    rounds = [encode(frame) for frame in collecting.advance(END_OF_TIME_MS)]
    news, size = ReportNews(site, settings, heartbeat_s=300), window_length_s(settings) // settings.round_s
    reporting = Harness(news)
    news.open(reporting)
    windows = (rounds[max(end - size, 0) : end] for end in range(1, len(rounds) + size))
    results = (infer_frames(pd.Series(window), site, settings) for window in windows)
    frames = [decode(data) for result in results for data in news.process_element(result, reporting)]
    return frames, reporting.state[WINDOW_STATE]


@pytest.mark.parametrize("window_s", [500, 1200])
def test_each_event_and_departure_is_told_once_and_in_its_round(window_s):
    [warehouse] = simulate(scenario("lab-t5")).warehouses
    settings = Settings(history="window", window_s=window_s)
    frames, state = through_windows(
        warehouse.site, settings, {"reads": warehouse.reads(), "catalog": warehouse.catalog}
    )
    for frame in frames:
        ages_ms = [frame.time_ms - time.value for time in frame.table("events")["time"]]
        assert all(0 < age_ms <= settings.delay_s * 1000 for age_ms in ages_ms)
    names = ("events", "changes", "departures")
    output = combine(RoundOutput(**{name: frame.table(name) for name in names}) for frame in frames)
    scores = score(warehouse.truth, output.events, output.changes)
    assert scores["location_error"] < 1
    assert scores["visit_f"] > 97
    assert 0 < len(output.changes) == len(set(output.changes["tag_id"].to_pylist()))
    assert sorted(output.departures["tag_id"].to_pylist()) == sorted(set(output.events["tag_id"].to_pylist()))
    assert len(state["told"]) < 200


def test_what_the_window_no_longer_covers_keeps_its_zone_until_it_leaves():
    roles = {"entry": 1, "door": 1, "exit": 1, "shelf": 60}
    readers = tuple(Reader(id=role, role=role, period=period_s) for role, period_s in roles.items())
    site = Site(name="dc", readers=readers, doors=(Door(location="door", inside="store", outside="dc"),))
    crossings = [
        ("shipped", "entry", 60),
        ("shipped", "door", 600),
        ("shipped", "door", 5000),
        ("shipped", "exit", 5400),
    ]
    crossings += [("overdue", "door", 900), ("seen elsewhere", "door", 1500), ("stored", "door", 12_000)]
    reads = [(start_s + second, tag_id, reader) for tag_id, reader, start_s in crossings for second in range(6)]
    reads += [(second, "lost", "shelf") for second in range(7200, 9000, 60)]
    reads += [(second, "clock", "shelf") for second in range(7200, 18_000, 60)]
    tables = {"reads": reads_of(*reads), "elsewhere": table_of([(4_000_000, "seen elsewhere")], ELSEWHERE)}
    tables["sensors"] = table_of([(600_000, "s", "store", -20.0)], SENSORS)
    frames, _ = through_windows(site, Settings(history="window", retention_s=4 * 3600), tables)

    def rows(name, *columns):
        return [row for frame in frames for row in rows_of(frame.table(name), *columns)]

    unheard = [row for row in rows("events", "tag_id", "location", "zone", "time") if not row[1]]
    assert [zone for tag_id, _, zone, _ in unheard if tag_id == "shipped"] == ["dc", "store", "dc", ""]
    assert [way for tag_id, way in rows("passes", "tag_id", "direction") if tag_id == "shipped"] == [
        "in",
        "in",
        "out",
        "out",
    ]
    left = {tag_id: time_ms // 600_000 for tag_id, _, zone, time_ms in unheard if not zone}
    assert left == {"shipped": 9, "seen elsewhere": 6, "overdue": 26}
    here = {"stored": "store", "lost": "shelf", "clock": "shelf"}
    assert dict(rows("stock", "tag_id", "zone")) == dict.fromkeys(left, "") | here
    silent = [row[1:] for row in rows("silences", "silent_s", "tag_id", "previous_s", "audible") if row[0] == 7200]
    assert silent == [("overdue", 3600, False), ("lost", 3600, True)]
    assert (600_000, "sensor_silent") in rows("notices", "time", "notice")


def test_a_pass_that_windows_see_on_either_side_of_a_frontier_is_told_once():
    news = ReportNews(Site(), Settings(history="window", settle_s=100), heartbeat_s=None)
    harness = Harness(news)
    news.open(harness)

    def told(until_s, *passes):
        rows = [(time, tag, "dock", direction, "", 1.0, True) for time, tag, direction in passes]
        window = Frame("dc", int(at(until_s).timestamp()) * 1000, {"passes": table(PASSES, rows)})
        [data] = news.process_element(encode(window), harness)
        return [(row["tag_id"], row["direction"]) for row in decode(data).table("passes").to_pylist()]

    first = told(300, (50, "old", "in"), (199, "later", "out"), (201, "earlier", "out"))
    assert first == [("old", "in"), ("later", "out")]
    second = told(600, (50, "old", "in"), (199, "earlier", "out"), (201, "later", "out"), (207, "later", "in"))
    assert second == [("earlier", "out"), ("later", "in")]

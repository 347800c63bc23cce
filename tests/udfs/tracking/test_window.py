"""The three steps of `--history window`, with the HOP window played by a list."""

import pandas as pd
import pyarrow.compute as pc
import pytest

from rfinfer.connectors.frames import Frame, decode, encode, end_of_input
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.method import combine
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import PASSES, RoundOutput
from rfinfer.udfs.tracking.window import WINDOW_STATE, CollectRounds, ReportNews, infer_frames, window_length_s
from support.keyed import END_OF_TIME_MS, Harness
from support.outputs import at, table


def through_windows(warehouse, settings):
    reads = warehouse.reads()
    first_ms, last_ms = (extreme.value for extreme in pc.min_max(reads["time"]).values())
    collecting = Harness(CollectRounds("dc", settings))
    collecting.send(Frame("dc", first_ms, {"reads": reads, "catalog": warehouse.catalog}), end_of_input("dc", last_ms))
    rounds = [encode(frame) for frame in collecting.advance(END_OF_TIME_MS)]
    news, size = ReportNews(settings, heartbeat_s=300), window_length_s(settings) // settings.round_s
    reporting = Harness(news)
    news.open(reporting)
    windows = (rounds[max(end - size, 0) : end] for end in range(1, len(rounds) + size))
    results = (infer_frames(pd.Series(window), warehouse.site, settings) for window in windows)
    frames = [decode(data) for result in results for data in news.process_element(result, reporting)]
    return frames, reporting.state[WINDOW_STATE]


@pytest.mark.parametrize("window_s", [500, 1200])
def test_each_event_and_departure_is_told_once_and_in_its_round(window_s):
    [warehouse] = simulate(scenario("lab-t5")).warehouses
    settings = Settings(history="window", window_s=window_s)
    frames, state = through_windows(warehouse, settings)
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


def test_a_pass_that_windows_see_on_either_side_of_a_frontier_is_told_once():
    news = ReportNews(Settings(history="window", settle_s=100), heartbeat_s=None)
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

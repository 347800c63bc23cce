"""The keyed function gives what the core gives, and its state ends as written."""

import math

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rfinfer.connectors.frames import Frame, end_of_input
from rfinfer.connectors.output.rounds import Thinner, with_quiet_rounds
from rfinfer.errors import InputError
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.handoff import KEEP_S
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import SENSORS, TIME
from rfinfer.inference.tracker import Tracker
from rfinfer.udfs.keyed import round_function
from rfinfer.udfs.tracking.group_state import LEFT_STATE, PARTS_STATE
from rfinfer.udfs.tracking.track_group import TrackGroup
from support.keyed import END_OF_TIME_MS, Harness

DAY_MS = 86_400_000


@pytest.fixture(scope="module")
def warehouse():
    return simulate(scenario("lab-t5", duration_s=1800)).warehouses[0]


def started(warehouse, *reads, **settings):
    harness = Harness(TrackGroup(warehouse.site, Settings(**settings)))
    harness.send(Frame("dc-1", span_ms(reads[0])[0], {"catalog": warehouse.catalog}))
    harness.send(*(Frame("dc-1", 0, {"reads": table}) for table in reads))
    return harness


def span_ms(reads):
    return [extreme.value for extreme in pc.min_max(reads["time"]).values()]


def later(reads, by_ms):
    return reads.set_column(0, "time", pc.add(reads["time"].cast(pa.int64()), by_ms).cast(TIME))


def joined(frames, name):
    return pa.concat_tables(frame.table(name) for frame in frames)


def test_skipping_quiet_rounds_and_restarting_in_every_round_change_nothing(warehouse):
    days = [warehouse.reads(), later(warehouse.reads(), 2 * DAY_MS)]
    settings = Settings(retention_s=86_400)
    expected = combine(replay(Tracker(warehouse.site, settings, warehouse.catalog), pa.concat_tables(days), 300))
    harness, frames = started(warehouse, *days, retention_s=settings.retention_s), []
    harness.send(end_of_input("dc-1", span_ms(days[1])[1]))
    while harness.timers:
        frames += harness.advance(min(harness.timers))
        harness.restart(TrackGroup(warehouse.site, settings))

    for name in ("events", "changes", "departures"):
        assert len(getattr(expected, name))
        assert joined(frames, name).equals(getattr(expected, name))
    assert harness.counters["rounds"] < 1.1 * DAY_MS / 300_000
    assert harness.counters["reads"] == 2 * len(days[0])
    assert not harness.state[PARTS_STATE]


@pytest.mark.parametrize("batched_timers", [False, True])
def test_overdue_rounds_are_stored_once_and_resume_like_those_stored_one_by_one(warehouse, monkeypatch, batched_timers):
    saves, save = [], Tracker.save
    monkeypatch.setattr(Tracker, "save", lambda tracker: saves.append(tracker.until_s) or save(tracker))
    first_ms, _ = span_ms(warehouse.reads())

    def run(catch_up_s):
        monkeypatch.setattr(round_function, "_CATCH_UP_S", catch_up_s)
        saves.clear()
        function = TrackGroup(warehouse.site, Settings(round_s=100), heartbeat_s=300)
        harness = Harness(function, batched_timers=batched_timers)
        harness.send(Frame("dc-1", first_ms, {"catalog": warehouse.catalog, "reads": warehouse.reads()}))
        frames, stored = harness.advance(first_ms + 1_000_000), len(saves)
        harness.restart(function)
        frames += harness.advance(END_OF_TIME_MS)
        return stored, [{name: one for name, one in frame.tables.items() if name != "work"} for frame in frames]

    (once, caught_up), (often, one_by_one) = run(math.inf), run(0)
    assert (once, often) == (1, 10)
    assert caught_up == one_by_one


def test_a_site_that_sleeps_keeps_all_that_a_later_query_needs(warehouse):
    def rounds(may_sleep):
        function = TrackGroup(warehouse.site, Settings(round_s=100), heartbeat_s=300, may_sleep=may_sleep)
        harness, thinner = Harness(function), Thinner()
        first_ms, last_ms = span_ms(warehouse.reads())
        sensors = pa.table([[last_ms + DAY_MS // 3], ["s"], ["shelf"], [4.0]], schema=SENSORS)
        harness.send(Frame("dc-1", first_ms, {"catalog": warehouse.catalog, "reads": warehouse.reads()}))
        harness.send(Frame("dc-1", 0, {"sensors": sensors}), end_of_input("dc-1", last_ms + DAY_MS))
        return [thinner.thin(frame) for frame in harness.advance(END_OF_TIME_MS)]

    def as_fed(frames):
        for frame in map(Thinner().fill, frames):
            present = frame.tables["present"].drop_columns("time") if "present" in frame.tables else None
            yield frame.time_ms, present, *(frame.table(name) for name in ("events", "silences", "notices"))

    sleeping, awake = rounds(may_sleep=True), rounds(may_sleep=False)
    assert len(sleeping) < len(awake) / 4
    assert "sensor_silent" in joined(sleeping, "notices")["notice"].to_pylist()
    assert list(as_fed(with_quiet_rounds(sleeping, 100, 300))) == list(as_fed(awake))


def stored_for_two_days(warehouse, **options):
    function = TrackGroup(warehouse.site, Settings(), heartbeat_s=300, **options)
    harness, (first_ms, last_ms) = Harness(function), span_ms(warehouse.reads())
    harness.send(Frame("dc-1", first_ms, {"catalog": warehouse.catalog, "reads": warehouse.reads()}))
    return function, harness, last_ms + 2 * DAY_MS


@pytest.mark.parametrize("may_sleep", [False, True])
def test_silences_that_are_told_ahead_are_those_of_single_rounds(warehouse, may_sleep):
    def run(is_stepwise):
        _, harness, end_ms = stored_for_two_days(warehouse, may_sleep=may_sleep)
        frames = []
        while is_stepwise and min(harness.timers) <= end_ms:
            frames += harness.advance(min(harness.timers))
        frames += harness.advance(end_ms)
        return sum("silences" in frame.tables for frame in frames), joined(frames, "silences")

    (few, at_once), (many, one_by_one) = run(is_stepwise=False), run(is_stepwise=True)
    assert few < many / 2
    assert at_once.equals(one_by_one)


def test_after_a_restart_a_delayed_read_joins_no_round_whose_silences_have_been_told(warehouse):
    function, harness, end_ms = stored_for_two_days(warehouse, may_sleep=True)
    harness.advance(end_ms)
    harness.restart(function)
    harness.send(Frame("dc-1", 0, {"reads": later(warehouse.reads()[:5], DAY_MS)}))
    assert len(joined(harness.advance(END_OF_TIME_MS), "late")) == 5


def test_a_list_of_what_is_present_is_sent_again_only_after_a_change_or_a_restart(warehouse):
    function, harness, end_ms = stored_for_two_days(warehouse, repeats_present=False)
    harness.advance(end_ms - DAY_MS)
    quiet = harness.advance(end_ms - DAY_MS // 2)
    harness.restart(function)
    first, *others = harness.advance(end_ms)
    assert len(first.table("present"))
    assert {tuple(sorted(frame.tables.keys() & {"present", "present_gone"})) for frame in quiet + others} == {
        ("present_gone",)
    }


def test_a_sink_of_the_users_own_gets_every_list_whole(warehouse):
    _, harness, end_ms = stored_for_two_days(warehouse)
    harness.advance(end_ms - DAY_MS)
    assert {len(frame.table("present")) > 0 for frame in harness.advance(end_ms)} == {True}


def test_the_end_of_time_is_a_final_round(warehouse):
    harness = started(warehouse, warehouse.reads().slice(0, 3000))
    frames = harness.advance(END_OF_TIME_MS)
    assert ["end" in frame.tables for frame in frames] == [False] * (len(frames) - 1) + [True]


def test_departures_are_kept_for_a_while_and_sensor_rows_pass_once(warehouse):
    harness, last_ms = started(warehouse, warehouse.reads()), span_ms(warehouse.reads())[1]
    harness.advance(last_ms + DAY_MS)
    assert harness.state[LEFT_STATE]

    time_ms = last_ms + DAY_MS + KEEP_S * 1000
    sensors = Frame("dc-1", 0, {"sensors": pa.table([[time_ms], ["s"], ["shelf"], [4.0]], schema=SENSORS)})
    harness.send(sensors, sensors)
    assert joined(harness.advance(time_ms + DAY_MS), "sensors").equals(sensors.table("sensors"))
    assert not harness.state[LEFT_STATE]


def test_a_job_that_takes_no_savepoint_emits_departures_and_keeps_none(warehouse):
    harness = Harness(TrackGroup(warehouse.site, Settings(), keeps_departures=False))
    harness.send(Frame("dc-1", 0, {"reads": warehouse.reads()}))
    assert len(joined(harness.advance(span_ms(warehouse.reads())[1] + DAY_MS), "departures"))
    assert not harness.state[LEFT_STATE]


def test_state_refuses_other_settings(warehouse):
    harness = started(warehouse, warehouse.reads())
    harness.advance(min(harness.timers))
    harness.restart(TrackGroup(warehouse.site, Settings(groups=2)))
    with pytest.raises(InputError, match="--groups 1, not 2"):
        harness.advance(END_OF_TIME_MS)

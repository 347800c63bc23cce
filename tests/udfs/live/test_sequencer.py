import random

import pyarrow as pa
import pytest

from rfinfer.connectors import frames
from rfinfer.connectors.kafka import signals
from rfinfer.inference import handoff
from rfinfer.inference.tables import CATALOG, DEPARTURES
from rfinfer.udfs.live.site_clock import Timing
from support.messages import LANES, NOW_S, Log, read, tick

GRACE_S, PATIENCE_S = Timing().grace_s, Timing().patience_s
DAY_S = 86_400
THEN_S = NOW_S - 400 * DAY_S
"""When a recording was made."""


def departure(time_s, tag="T"):
    row = {"time": time_s * 1000, "tag_id": tag, "candidates": ["C"], "weights": [0], "through_exit": True}
    return handoff.encode(handoff.Handoff("up", pa.Table.from_pylist([row], DEPARTURES), destination="dc"))[0]


def test_a_site_that_has_had_no_reads_has_no_time():
    log = Log()
    assert log.clock_at(100) is None
    assert log.released == []


def test_time_goes_on_at_a_quiet_site_with_idle_partitions_and_no_sensor():
    log = Log()
    log.put(0, read(NOW_S + 0.5))
    assert log.clock_at(3600) == pytest.approx(NOW_S + 3600 - GRACE_S, abs=1)
    assert log.released[-1].time_ms == log.sequencer.clock_ms


def test_time_waits_for_a_partition_that_has_not_been_read():
    log = Log()
    log.put(0, read(NOW_S))
    log.pulse(1)
    log.pulse(3600, [lane for lane in LANES if lane != "reads/1"])
    log.read_all()
    assert log.sequencer.clock_ms < NOW_S * 1000


def test_a_backlog_in_kafka_is_not_delayed_however_fast_it_is_read():
    log = Log()
    for after_s in range(0, 7200, 60):
        log.put(after_s, read(NOW_S + after_s - 1), lane=f"reads/{after_s // 60 % 2}")
    log.clock_at(7200)
    assert len(log.stamped()) == 120
    assert log.delayed() == []


def test_a_recording_without_ticks_sets_the_time_by_its_reads():
    log = Log()
    for second in range(20):
        log.put(second, *(read(THEN_S + 1000 * second + step, reader) for step in (0, 500) for reader in "ab"))
    assert log.clock_at(20) == THEN_S + 19_500 - GRACE_S
    assert log.delayed() == []


@pytest.mark.parametrize("start_s", [NOW_S, THEN_S])
@pytest.mark.parametrize("ahead_s", [20, 200, 100 * DAY_S, 3000 * DAY_S])
def test_a_clock_that_is_ahead_delays_no_other_reader(start_s, ahead_s):
    log = Log()
    for second in range(30):
        log.put(second, *(read(start_s + second + ahead_s, f"fast/{antenna}") for antenna in (1, 2)))
        log.put(second, read(start_s + second, "right"), lane="reads/1")
    assert log.clock_at(30) == pytest.approx(start_s + 30 - GRACE_S, abs=1)
    assert log.delayed() == []
    assert len(log.dead_letters()) == (60 if start_s + ahead_s > NOW_S + DAY_S else 0)


def test_a_clock_that_is_years_behind_does_not_hold_the_site_back():
    log = Log()
    log.put(0, read(THEN_S, "slow"))
    log.put(1, read(NOW_S + 1, "right"))
    assert log.clock_at(10) == pytest.approx(NOW_S + 10 - GRACE_S, abs=1)


def test_the_last_reader_of_a_recording_is_believed_once_all_is_quiet():
    log = Log()
    log.put(0, read(THEN_S, "shelf"), read(THEN_S + 3000, "exit"))
    assert log.clock_at(2) < THEN_S
    assert log.clock_at(20) > THEN_S + 3000


def test_a_readers_own_backlog_is_stamped_with_the_time_it_arrived():
    log = Log()
    log.put(0, read(NOW_S))
    log.put(100, read(NOW_S + 1, "reconnected"))
    log.clock_at(101)
    assert log.stamped()[-1] == (NOW_S + 1, NOW_S + 99 - GRACE_S)


@pytest.mark.parametrize("outage_s", [8, 35, 3600])
@pytest.mark.parametrize("seed", [None, 1])
def test_senders_that_return_one_by_one_after_an_outage_of_kafka_lose_nothing(outage_s, seed):
    log, back_s = Log(), 10 + outage_s
    log.put(0, read(NOW_S, "quick"), read(NOW_S, "slow"))
    log.cut(10, back_s)
    log.put(back_s + 1, *(read(NOW_S + second, "quick") for second in range(11, back_s, 5)))
    late_s = back_s + min(outage_s, 50)
    log.put(late_s, *(read(NOW_S + second, "slow") for second in range(11, late_s, 5)), lane="reads/1")
    log.pulse(late_s + 1)
    log.read_all(seed)
    assert len(log.stamped()) > 4
    assert log.delayed() == []
    assert log.clock_at(back_s + 70) > NOW_S + back_s + 50


def test_so_it_is_when_one_partition_alone_is_away():
    log = Log()
    log.put(0, read(NOW_S, "a"))
    log.cut(0, 100, ["reads/1"])
    for second in range(1, 110):
        log.put(second, read(NOW_S + second, "a"))
    log.put(105, read(NOW_S + 2, "b"), lane="reads/1")
    log.clock_at(110)
    assert len(log.stamped()) == 111
    assert log.delayed() == []


def test_a_partition_that_is_idle_while_the_job_is_away_holds_time_back_by_a_bounded_amount():
    log = Log()
    log.put(0, read(NOW_S))
    log.cut(0, 7200, ["reads/1"])
    for second in range(1, 7200, 20):
        log.put(second, read(NOW_S + second))
    assert log.clock_at(7200) > NOW_S + 7200 - 3 * PATIENCE_S
    assert log.delayed() == []


def test_an_outage_does_not_use_up_the_patience_with_a_publisher():
    log = Log()
    log.put(0, tick(THEN_S), read(THEN_S))
    log.cut(1, 3600)
    assert log.clock_at(3630) == THEN_S


def test_reads_that_come_after_their_events_were_due_are_reported_once():
    log = Log()
    log.put(0, read(NOW_S))
    log.put(1000, *(read(NOW_S + 1000 - age_s, "cut off") for age_s in (15, 100, 900)))
    log.clock_at(1001)
    log.restart()
    # The first still counts, and the tracker reports the last.
    assert [row["time"].timestamp() for row in log.set_aside("overdue")] == [NOW_S + 900]
    assert log.sequencer.totals == {"late_total": 2, "rejected_total": 0}
    assert len(log.stamped()) == 4


def foreign_log():
    log = Log(lanes=(*LANES, "reads-topic/0", "reads-topic/1"))
    log.put(0, read(NOW_S), lane="reads-topic/0")
    return log


def test_a_foreign_topic_needs_no_pulses():
    assert foreign_log().clock_at(100) == pytest.approx(NOW_S + 100 - 10 - GRACE_S, abs=1)


def test_a_foreign_topics_backlog_is_not_overtaken_by_the_pulses_or_by_its_other_partition():
    log = foreign_log()
    log.wall_s = NOW_S + 7200
    log.put(7000, read(NOW_S + 7000), lane="reads-topic/0")
    log.clock_at(7205)
    log.wall_s += 5
    log.put(60, read(NOW_S + 60, "other"), lane="reads-topic/1")
    assert log.clock_at(7210) < NOW_S + 60
    assert log.clock_at(7300) > NOW_S + 7200
    assert (len(log.stamped()), log.delayed()) == (3, [])


def test_time_waits_for_the_slowest_publisher_but_not_for_ever():
    log = Log()
    log.put(0, tick(THEN_S, "a"), tick(THEN_S, "b"))
    log.put(1, read(THEN_S + 50), tick(THEN_S + 60, "a"), tick(THEN_S + 10, "b"))
    assert log.clock_at(PATIENCE_S) == THEN_S + 10
    assert log.clock_at(PATIENCE_S + 10) > THEN_S + PATIENCE_S


def test_the_end_of_a_recording_is_passed_on_and_then_time_rests():
    log = Log()
    log.put(0, tick(THEN_S), read(THEN_S + 7), tick(THEN_S + 7, end=True))
    rest_s = log.clock_at(5)
    assert log.stamped("end") == [(THEN_S + 7, THEN_S + 7)]
    assert rest_s > THEN_S + 7 + log.setup.settings.delay_s
    assert log.clock_at(DAY_S) == rest_s
    log.put(DAY_S, read(NOW_S + DAY_S))
    assert log.clock_at(DAY_S + 10) > NOW_S + DAY_S


def test_an_old_recording_does_not_end_a_site_that_is_live():
    log = Log()
    log.put(0, read(NOW_S))
    log.put(10, tick(THEN_S), read(THEN_S), tick(THEN_S, end=True))
    assert log.clock_at(100) > NOW_S + 90
    assert log.stamped("end") == []


def test_what_came_before_the_first_read_waits_for_it():
    catalog = pa.Table.from_pylist([{"tag_id": "T", "kind": "item", "type": "frozen"}], CATALOG)
    log = Log(catalog=frames.encode(frames.Frame("dc", 0, {"catalog": catalog})))
    log.put(0, departure(THEN_S - 600), lane="handoffs/0")
    assert log.clock_at(50) is None
    log.put(50, tick(THEN_S), read(THEN_S), tick(THEN_S + 900))
    log.clock_at(51)
    log.restart()
    log.clock_at(52)
    assert [list(frame.tables) for frame in log.released if frame.tables] == [["catalog"], ["arrivals"], ["reads"]]
    assert {frame.time_ms for frame in log.released if frame.tables} == {THEN_S * 1000}


def test_a_handoff_that_comes_twice_is_passed_on_once():
    log = Log()
    log.put(0, read(NOW_S))
    log.put(0, departure(NOW_S - 60), lane="handoffs/0")
    log.clock_at(1)
    log.restart()
    log.put(9, departure(NOW_S - 60), lane="handoffs/0")
    log.clock_at(10)
    assert len(log.stamped("arrivals")) == 1


def asking_log():
    log = Log(peers=("up",))
    log.put(0, tick(THEN_S), read(THEN_S), read(THEN_S + 1), tick(THEN_S + 5000))
    assert log.clock_at(5) is None
    (asked,) = (
        signals.decode(signal) for frame in log.aside for signal in frame.tables["signals"]["signal"].to_pylist()
    )
    assert asked.tag_ids == ["T"]
    return log, asked


def test_reads_of_new_tags_wait_for_the_peers_answer():
    log, asked = asking_log()
    log.restart()
    log.put(5, departure(THEN_S - 60), signals.Answered(answered=asked.lookup, site="up").encode(), lane="handoffs/0")
    assert log.clock_at(6) == THEN_S + 5000
    assert log.stamped("arrivals") == [(THEN_S - 60, THEN_S)]


def test_a_peer_that_never_answers_only_delays_them():
    log, _ = asking_log()
    assert log.clock_at(Timing().lookup_s) == THEN_S + 5000
    assert len(log.stamped()) == 2


@pytest.mark.parametrize("seed", range(4))
def test_order_of_reading_batches_and_restarts_change_nothing(seed):
    logs = Log(timing=Timing(patience_s=8)), Log(timing=Timing(patience_s=8))
    for log in logs:
        dice, time_s = random.Random(seed), THEN_S
        for second in range(60):
            for _ in range(dice.choice([0, 0, 0, 3])):
                time_s += dice.uniform(0, 5)
                log.put(second, read(time_s - dice.choice([0, 0, 40]), dice.choice("abc")), lane=dice.choice(LANES[:2]))
            if dice.random() < 0.1:
                log.put(second, tick(time_s, dice.choice("pq"), end=dice.random() < 0.3))
            log.pulse(second, [lane for lane in LANES if dice.random() < 0.5])
            if dice.random() < 0.3:
                log.cut(second, second + 9, [dice.choice(LANES[:2])])
        log.pulse(60)
    logs[0].read_all()
    logs[1].read_all(seed)
    assert logs[0].delayed()
    assert logs[0].stamped() == logs[1].stamped()
    assert logs[0].stamped("end") == logs[1].stamped("end")
    assert logs[0].sequencer.clock_ms == logs[1].sequencer.clock_ms
    stamps = [frame.time_ms for frame in logs[1].released]
    assert stamps == sorted(stamps)
    assert set(logs[1].state) == {"progress", "settings", "readers"}

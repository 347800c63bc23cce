from rfinfer.inference.site import Reader, Site
from rfinfer.udfs.live.reader_watch import occasional_readers
from support.messages import NOW_S, Log, read


def send(log, start_s, end_s, **off_s):
    """Each of these readers sends every ten seconds, with its clock off by so much."""
    for second in range(start_s, end_s, 10):
        log.put(second, *(read(NOW_S + second + off, reader) for reader, off in off_s.items()))
    log.clock_at(end_s)
    log.restart()


def test_a_reader_that_stops_is_reported_while_it_is_silent_and_a_door_is_not():
    site = Site(readers=(Reader(id="door/1", role="entry"), Reader(id="rack/1", role="shelf")))
    log = Log(occasional=occasional_readers(site))
    send(log, 0, 400, door=0, rack=0, other=0)
    send(log, 400, 420, other=0, brief=0)
    send(log, 420, 700, other=0)
    assert log.notices() == [("reader_silent", "rack")]
    assert (log.set_aside("notices")[0]["time"].timestamp(), log.sequencer.readers.silent) == (NOW_S + 390, {"rack"})
    send(log, 700, 720, rack=0, other=0)
    assert log.notices()[1:] == [("reader_heard", "rack")]


def test_an_outage_of_kafka_silences_no_reader():
    log = Log()
    send(log, 0, 400, rack=0)
    log.cut(400, 1000)
    log.put(1020, read(NOW_S + 1019, "rack"))
    log.clock_at(1100)
    assert log.notices() == []


def test_a_clock_that_is_an_hour_off_is_reported_once_and_again_when_it_is_right():
    log = Log()
    send(log, 0, 200, right=0, fast=3600, slow=-3600)
    assert log.notices() == [("clock_wrong", "fast"), ("clock_wrong", "slow")]
    assert [row["detail"].split()[-1] for row in log.set_aside("notices")] == ["Kafka's", "behind"]
    send(log, 200, 220, right=0, fast=0, slow=0)
    assert log.notices()[2:] == [("clock_right", "fast"), ("clock_right", "slow")]


def test_a_backlog_is_no_wrong_clock():
    log = Log()
    send(log, 0, 20, right=0, back=-3600)
    send(log, 20, 200, right=0, back=0)
    assert log.notices() == []

from rfinfer.inference.tables import SENSORS
from rfinfer.udfs.queries.rows import rows_of, table_of
from rfinfer.udfs.tracking.sensor_watch import watch_sensors

MINUTE = 60_000


def notices(*rounds):
    known, found = {}, []
    for now, minutes in rounds:
        readings = table_of([(minute * MINUTE, "s", "store", -20.0) for minute in minutes], SENSORS)
        found += rows_of(watch_sensors(known, readings, now * MINUTE), "time", "notice")
    return [(time_ms // MINUTE, notice) for time_ms, notice in found]


def test_an_hourly_sensor_is_not_silent():
    assert notices((50, [0]), (110, [60]), (170, [120])) == []


def test_a_sensor_that_has_been_silent_for_a_month_is_forgotten():
    assert notices((10, [0]), (100, []), (50_000, []), (50_010, [50_005])) == [(0, "sensor_silent")]


def test_a_silence_is_told_once_whether_or_not_a_round_falls_in_it():
    told = [(5, "sensor_silent"), (200, "sensor_back")]
    assert notices((10, [0, 5]), (100, []), (150, [5]), (210, [200, 205])) == told
    assert notices((210, [0, 5, 200, 205])) == told

import json

import pytest

from rfinfer.connectors.frames import Frame, end_of_input
from rfinfer.errors import RfinferError
from rfinfer.udfs.keyed.round_function import PENDING_STATE, RoundFunction
from support.keyed import END_OF_TIME_MS, Harness
from support.rows import catalog_of, reads_of, rows_of


class Echo(RoundFunction):
    def __init__(self, busy_until_s=0):
        super().__init__(round_s=10)
        self.busy_until_s = busy_until_s

    def close_round(self, closed):
        yield Frame("site", closed.until_s * 1000, {"catalog": catalog_of(any="item"), **closed.tables})

    def next_round_s(self, key, until_s):
        return until_s + self.round_s if until_s < self.busy_until_s else None


def reads_at(*seconds, time_ms=0):
    return Frame("site", time_ms, {"reads": reads_of(*[(second, "a", "r") for second in seconds])})


def seconds_by_round(frames):
    return [(frame.time_ms // 1000, [row[0] for row in rows_of(frame.table("reads"))]) for frame in frames]


def test_a_round_closes_at_its_last_millisecond_and_leaves_no_frame_behind():
    harness = Harness(Echo())
    harness.send(reads_at(9.999), reads_at(1))
    assert harness.advance(9_998) == []
    assert seconds_by_round(harness.advance(9_999)) == [(10, [1, 9.999])]
    assert list(harness.state[PENDING_STATE]) == ["clock"]
    assert not harness.timers


def test_a_frame_over_several_rounds_is_cut_and_empty_rounds_are_skipped():
    harness = Harness(Echo())
    harness.send(reads_at(1e6, 10, 3))
    assert seconds_by_round(harness.advance(10**10)) == [(10, [3]), (20, [10]), (1_000_010, [1e6])]


def test_a_delayed_read_goes_to_the_round_of_its_frame():
    harness = Harness(Echo())
    harness.send(reads_at(3, time_ms=25_000))
    assert seconds_by_round(harness.advance(99_999)) == [(30, [3])]


def test_a_read_behind_the_watermark_goes_to_the_next_open_round():
    harness = Harness(Echo())
    harness.advance(29_999)
    harness.send(reads_at(3))
    assert seconds_by_round(harness.advance(99_999)) == [(40, [3])]


def test_a_closed_round_stays_closed_after_a_restore():
    harness = Harness(Echo())
    harness.send(reads_at(25, 31))
    harness.advance(30_999)
    harness.restart(Echo())
    harness.send(reads_at(3, 32))
    assert seconds_by_round(harness.advance(99_999)) == [(40, [3, 31, 32])]


@pytest.mark.parametrize("batched_timers", [False, True])
def test_quiet_rounds_run_in_order_while_the_function_is_busy(batched_timers):
    harness = Harness(Echo(busy_until_s=50), batched_timers=batched_timers)
    harness.send(reads_at(35), reads_at(95), reads_at(5))
    expected = [(10, [5]), (20, []), (30, []), (40, [35]), (50, []), (100, [95])]
    assert seconds_by_round(harness.advance(999_999)) == expected


@pytest.mark.parametrize(("watermark_ms", "ends_s"), [(END_OF_TIME_MS, [10]), (99_999, [10, 40])])
def test_rounds_after_the_end_run_only_if_time_goes_on(watermark_ms, ends_s):
    harness = Harness(Echo())
    harness.send(reads_at(5), reads_at(35), end_of_input("site", 5000))
    assert [frame.time_ms // 1000 for frame in harness.advance(watermark_ms)] == ends_s
    assert list(harness.state[PENDING_STATE]) == ["clock"]


def test_state_of_a_newer_release_is_refused():
    harness = Harness(Echo())
    harness.state[PENDING_STATE]["clock"] = json.dumps({"version": 2}).encode()
    with pytest.raises(RfinferError, match="newer release"):
        harness.send(reads_at(1))

import json
import random

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.connectors import frames
from rfinfer.connectors.frames import Frame
from rfinfer.connectors.kafka import results, signals
from rfinfer.inference.tables import READS, SENSORS
from rfinfer.udfs.live.parse_messages import Messages
from support.messages import NOW_S, pack, read, tick


def reads_frame(*times_s, name="reads"):
    rows = [{"time": time_s * 1000, "tag_id": "T", "reader_id": "door/1", "rssi": None} for time_s in times_s]
    return frames.encode(Frame("anywhere", 0, {name: pa.Table.from_pylist(rows, READS)}))


def sensor_frame(temp):
    row = {"time": NOW_S * 1000, "sensor_id": "s", "location": "door", "temp": temp}
    return frames.encode(Frame("anywhere", 0, {"sensors": pa.Table.from_pylist([row], SENSORS)}))


def unpacked(lane, *messages, peers=()):
    found = {}
    for frame in pack(lane, [(NOW_S, message) for message in messages], peers).frames:
        for name, table in frame.tables.items():
            found.setdefault(name, []).extend(table.to_pylist())
    return found


def test_json_frames_and_ticks_share_a_topic():
    found = unpacked("reads/0", read(NOW_S - 3), signals.PULSE, reads_frame(NOW_S - 2, NOW_S - 1), tick(NOW_S))
    assert [row["time"].timestamp() for row in found["reads"]] == [NOW_S - 3, NOW_S - 2, NOW_S - 1]
    assert {row["reader"] for row in found["heard"]} == {"door"}
    assert len(found["signals"]) == 1
    assert "dead_letters" not in found


def test_a_pulse_only_moves_its_partition_on():
    batch = pack("sensors/3", [(NOW_S, signals.PULSE), (NOW_S + 1, signals.PULSE)])
    assert (batch.frames, batch.lanes) == ([], {"sensors/3": (NOW_S, NOW_S + 1)})


@pytest.mark.parametrize(
    ("lane", "message", "reason"),
    [
        ("reads/0", b"{", "JSON"),
        ("reads/0", reads_frame(NOW_S)[:-9], "bytes"),
        ("reads/0", reads_frame(NOW_S, name="end"), "only 'reads'"),
        ("reads/0", reads_frame(60), "door/1 was never set"),
        ("reads/0", reads_frame(NOW_S + 3600), "door/1 is wrong"),
        ("reads/0", reads_frame(2**50), "door/1 is"),
        ("reads/0", tick(0), "clock"),
        ("reads/0", b'{"rfinfer":2,"tick":"2026-01-01T00:00:00Z"}', "version 1"),
        ("sensors/0", tick(NOW_S), "does not belong"),
        ("sensors/0", sensor_frame(None), "without temp"),
        ("sensors/0", sensor_frame(float("nan")), "finite"),
        ("handoffs/0", b"hello", "handoff"),
        ("lookups/0", b"hello", "not a lookup"),
        ("lookups/0", signals.Lookup(lookup="1", site="stranger", time_ms=0, tag_ids=[]).encode(), "--peer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_message_is_a_dead_letter_with_its_reason(lane, message, reason):
    found = unpacked(lane, message)
    assert found.keys() - {"clocks"} == {"dead_letters"}
    assert [reason in letter["reason"] for letter in found["dead_letters"]] == [True]


def test_a_dead_letter_leads_to_its_message_and_fits_into_one():
    frame = pack("reads/1", [(NOW_S, read(NOW_S)), (NOW_S, b"\x01\xff" * 400_000)]).frames[0]
    (result,) = results.of_frame(frame)
    letter = json.loads(result.value)
    assert (letter["topic"], letter["partition"], letter["offset"]) == ("reads", 1, 1)
    assert len(result.value.encode()) < 200_000
    assert len(frame.tables["reads"]) == 1


def test_so_does_that_of_a_read_from_a_wrong_clock():
    ahead = b'{"time": "2027-03-02T08:00:00Z", "tag_id": "T", "reader_id": "fast/1", "own": 1}'
    found = unpacked("reads/1", read(NOW_S), ahead, reads_frame(NOW_S, NOW_S + 3600))
    assert [(letter["partition"], letter["offset"]) for letter in found["dead_letters"]] == [(1, 1), (1, 2)]
    assert found["dead_letters"][0]["message"] == ahead.decode()
    assert ([row["reader"] for row in found["clocks"]], len(found["reads"])) == (["fast", "door"], 2)


def test_large_messages_are_packed_a_few_at_a_time_and_in_order():
    values, numbers = pa.array([b"x" * 400] * 10), np.zeros(10, np.int64)
    pieces = Messages(numbers, numbers, numbers, numbers, values).in_pieces(1000)
    assert (max(map(len, pieces)), np.concatenate(pieces).tolist()) == (3, list(range(10)))


@pytest.mark.parametrize("whole", [read(NOW_S), reads_frame(NOW_S, NOW_S), tick(NOW_S)], ids=["json", "frame", "tick"])
def test_no_damaged_message_fails_the_job(whole):
    dice, messages = random.Random(1), []
    for _ in range(400):
        damaged = bytearray(whole)
        damaged[dice.randrange(len(whole))] = dice.randrange(256)
        messages.append(bytes(damaged))
    batch = pack("reads/0", [(NOW_S, message) for message in messages])
    assert any("dead_letters" in frame.tables for frame in batch.frames)
    for frame in batch.frames:
        frames.check(frame)
        assert all(json.loads(result.value)["reason"] for result in results.of_frame(frame))

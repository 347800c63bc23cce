import json
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.connectors import frames
from rfinfer.connectors.kafka import publisher as module
from rfinfer.connectors.kafka import results, signals
from rfinfer.connectors.kafka.publisher import Publisher, play
from rfinfer.connectors.kafka.topics import MAX_MESSAGE_BYTES, Topics, kind_of
from rfinfer.inference.tables import CATALOG, READS, SENSORS

START_MS = 1_700_000_000_000


class Recorder:
    """Stands in for the producer and for the clock."""

    def __init__(self):
        self.sent, self.keys, self.now_s = [], [], 0.0

    def send(self, topic, value, key):
        self.keys.append(key)
        self.sent.append((kind_of(topic), value, self.now_s))
        return SimpleNamespace(add_errback=lambda _: None)

    def flush(self):
        pass

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


def reads(offsets_ms, tags=None):
    count = len(offsets_ms)
    columns = [START_MS + np.asarray(offsets_ms, np.int64), tags or ["T"] * count, ["door"] * count, [None] * count]
    return pa.table([pa.array(column, field.type) for column, field in zip(columns, READS, strict=True)], schema=READS)


@pytest.mark.parametrize("speed", [None, 1, 4])
def test_no_row_follows_a_tick_that_covers_it_and_none_is_early(monkeypatch, speed):
    recorder = Recorder()
    monkeypatch.setattr(module, "time", recorder)
    sensors = pa.Table.from_pylist(
        [{"time": START_MS + ms, "sensor_id": "s", "location": "door", "temp": 1.0} for ms in (-5000, 9000)], SENSORS
    )
    batches = [reads([0, 100, 3000]), reads([]), reads([3000, 20_000])]
    play(Publisher(recorder, Topics("dc"), "frames", ""), batches, {"sensors": sensors}, speed, end=True)
    ticked_ms, times_ms = 0, []
    for kind, value, sent_s in recorder.sent:
        if value.startswith(signals.PREFIX):
            ticked_ms = signals.decode(value).time_ms
            continue
        for time in frames.decode(value).table(kind)["time"]:
            times_ms.append(time.value - START_MS)
            assert time.value >= ticked_ms
            assert speed is None or times_ms[-1] <= sent_s * speed * 1000 <= max(times_ms[-1], 0) + speed * 500
    assert sorted(times_ms) == [-5000, 0, 100, 3000, 3000, 9000, 20_000]
    last = signals.decode(recorder.sent[-1][1])
    assert (last.end, last.time_ms) == (True, START_MS + 20_000)


def test_frames_stay_below_the_brokers_limit():
    recorder, tags = Recorder(), [f"{number:064X}" for number in range(40_000)]
    Publisher(recorder, Topics("dc"), "frames", "").send("reads", reads(range(len(tags)), tags))
    assert max(len(value) for _, value, _ in recorder.sent) <= MAX_MESSAGE_BYTES
    assert [
        tag for _, value, _ in recorder.sent for tag in frames.decode(value).table("reads")["tag_id"].to_pylist()
    ] == tags


@pytest.mark.parametrize("message_format", ["frames", "json"])
def test_a_catalog_message_has_the_key_of_an_earlier_one_only_if_it_replaces_it(message_format):
    recorder = Recorder()
    for tag_id, goods in (("A", "frozen"), ("B", "frozen"), ("A", "food")):
        row = {"tag_id": tag_id, "kind": "item", "type": goods}
        Publisher(recorder, Topics("dc"), message_format, "").send("catalog", pa.Table.from_pylist([row], CATALOG))
    assert recorder.keys[0] == recorder.keys[2] != recorder.keys[1]


def test_late_reads_are_sent_in_batches_that_can_be_published_again():
    found = list(results.of_frame(frames.Frame("dc", 0, {"late": reads(range(300))})))
    messages = [json.loads(result.value) for result in found]
    assert [len(message["reads"]) for message in messages] == [250, 50]
    assert messages[0]["reads"][1] == {
        "time": "2023-11-14T22:13:20.001Z",
        "tag_id": "T",
        "reader_id": "door",
        "rssi": None,
    }

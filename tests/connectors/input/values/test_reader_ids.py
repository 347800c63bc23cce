import json

import pytest

from rfinfer.connectors.input import InputOptions, MessageParser, record
from rfinfer.inference.site import Reader, Site
from support.input_files import ITEM, START_MS, recorded, write

UNNAMED = json.dumps({"timestamp": START_MS, "tagInventoryEvent": {"epcHex": ITEM, "antennaPort": 1}})
NAMED = json.dumps({"hostname": "gate"} | json.loads(UNNAMED))


@pytest.mark.parametrize(
    ("files", "readers"),
    [
        (["dock.jsonl", "cold.jsonl.gz"], ["cold/1", "dock/1"]),
        (["door-1.jsonl", "door-2.jsonl"], ["door-1/1", "door-2/1"]),
        (["dock/reads.json", "cold/reads.json"], ["cold/1", "dock/1"]),
        (["dock_2026-05-21.log", "dock_2026-05-22.log", "cold_20260521.log"], ["cold/1", "dock/1"]),
        (["2026-05-21.log", "2026-05-22.log"], ["reader/1"]),
        (["reads_01.json", "reads_02.json"], ["reader/1"]),
        (["dock.log", "dock.log.1", "dock.log.2.gz"], ["reader/1"]),
    ],
)
def test_unnamed_readers_are_told_apart_by_their_files(tmp_path, files, readers):
    recording = record([write(tmp_path / name, UNNAMED) for name in files], tmp_path / "scratch")
    assert recording.reader_ids == readers
    assert "--reader '{file}'" in recording.warnings[0]


def test_the_flag_and_the_site_can_say_that_there_is_one_reader(tmp_path):
    files, site = [write(tmp_path / name, UNNAMED) for name in "ab"], Site(readers=[Reader(id="reader/1")])
    assert record(files, tmp_path / "flag", InputOptions(reader="dock")).reader_ids == ["dock/1"]
    assert record(files, tmp_path / "site", site=site).reader_ids == ["reader/1"]
    assert MessageParser(site).reads([UNNAMED.encode()], [b"dock"]).table["reader_id"].to_pylist() == ["reader/1"]


@pytest.mark.parametrize("copies", [1, 40])
def test_a_messages_key_names_an_unnamed_reader(copies):
    readers = {b"dock": "dock/1", b"cold": "cold/1", None: "reader/1", b"\0\xff": "reader/1", ITEM.encode(): "reader/1"}
    parser, keys = MessageParser(Site()), list(readers) * copies
    assert parser.reads([UNNAMED] * len(keys), keys).table["reader_id"].to_pylist() == [*readers.values()] * copies
    assert set(parser.reads([NAMED] * len(keys), keys).table["reader_id"].to_pylist()) == {"gate/1"}


def test_a_topic_names_an_unnamed_reader(tmp_path):
    text = f"plant/dock {UNNAMED}\nplant/cold {UNNAMED}\n"
    assert recorded(tmp_path, text).reader_ids == ["plant/cold/1", "plant/dock/1"]

import base64
import gzip
import json
import os
import pprint
import random

import pyarrow as pa
import pytest

from rfinfer.connectors.input import MessageParser, messages, stream_reads
from rfinfer.connectors.input.base import limits
from rfinfer.connectors.input.formats import json_arrow
from rfinfer.connectors.input.text import byte_streams
from rfinfer.errors import InputError
from rfinfer.inference.site import Site
from support.input_files import CLEAN, CLEAN_READS, ITEM, START_MS, reads_of, reasons_of, recorded, rows_of


def plain(time, tag, reader, rssi):
    return {"time": time, "tag_id": tag, "reader_id": reader, "rssi": rssi}


def r700(time, tag, reader, rssi):
    epc = base64.urlsafe_b64encode(bytes.fromhex(tag)).decode()
    event = {"epc": epc, "antennaPort": int(reader[-1]), "antennaName": "left", "peakRssiCdbm": int(rssi * 100)}
    return {"timestamp": time, "hostname": "gate", "eventType": "tagInventory", "tagInventoryEvent": event}


def zebra(time, tag, reader, rssi):
    data = {"idHex": tag.lower(), "format": "epc", "antenna": int(reader[-1]), "hostName": "gate", "peakRssi": rssi}
    return {"data": data, "timestamp": time / 1000, "type": "SIMPLE"}


def speedway(time, tag, reader, rssi):
    read = {"epc": tag, "antennaPort": reader[-1], "firstSeenTimestamp": time * 1000, "peakRssi": rssi}
    return {"reader_name": "gate", "timestamp": time + 999, "tag_reads": [read]}


VENDORS = [plain, r700, zebra, speedway]
STATUS = [
    {"timestamp": START_MS, "eventType": "antennaConnected", "antennaConnectedEvent": {"antennaPort": 1}},
    {"timestamp": START_MS, "type": "heartbeat", "data": {"uptime": 5}},
    speedway(START_MS, "********", "gate/0", 0),
]
ARRANGEMENTS = {
    "lines": lambda records: "".join(json.dumps(record) + "\r\n" for record in records),
    "array": json.dumps,
    "indented": lambda records: json.dumps(records, indent=2),
    "arrays in a row": lambda records: "".join(json.dumps([record], indent=1) for record in records),
    "event stream": lambda records: "".join(f"data: {json.dumps(record)}\n\n" for record in records),
    "wrapped": lambda records: json.dumps({"events": records}, indent=2),
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize("vendor", VENDORS)
def test_each_vendor_in_each_arrangement(tmp_path, monkeypatch, vendor, arrangement):
    text = ARRANGEMENTS[arrangement]([*STATUS, *(vendor(*read) for read in CLEAN_READS)])
    for block_bytes in (1 << 20, 97):
        monkeypatch.setattr(byte_streams, "BLOCK_BYTES", block_bytes)
        recording = recorded(tmp_path, gzip.compress(text.encode()))
        assert (rows_of(recording.table()), len(recording.rejected), recording.skipped) == (CLEAN_READS, 0, 3)


def test_a_broken_line_costs_only_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(byte_streams, "BLOCK_BYTES", 5000)
    good = json.dumps(plain(*CLEAN_READS[0]))
    broken = {1: good[20:], 90: good[:9], 91: good[:30], 200: "{}", 201: '{"a":' * 40 + "1" + "}" * 40, 300: good[:-1]}
    recording = recorded(tmp_path, "\n".join(broken.get(line, good) for line in range(1, 301)))
    assert recording.reads == 300 - len(broken)
    assert list(reasons_of(recording.rejected)) == list(broken)
    assert "nested deeper" in reasons_of(recording.rejected)[201]


def test_a_broken_element_of_an_indented_array_costs_only_itself(tmp_path):
    text = json.dumps([zebra(*read) for read in CLEAN_READS], indent=1).replace("-61.0", "-61.0.0")
    recording = recorded(tmp_path, text)
    assert rows_of(recording.table()) == CLEAN_READS[::2]
    assert reasons_of(recording.rejected) == {13: "not valid JSON"}


def test_limits_on_json(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="nested deeper than the limit"):
        recorded(tmp_path, '{"a":' + "[" * 100_000)
    monkeypatch.setattr(limits, "JSON_VALUE_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        recorded(tmp_path, '{"a":"' + "x" * 2000)


def test_the_console_log_of_sllurp(tmp_path):
    tags = [
        {
            "AntennaID": int(reader[-1]),
            "EPC": tag.lower().encode(),
            "LastSeenTimestampUTC": time * 1000,
            "PeakRSSI": rssi,
        }
        for time, tag, reader, rssi in CLEAN_READS
    ]
    log = "2026-05-21 16:03:06,001 sllurp.llrp: INFO: connected to gate (:5084)\n" + "".join(
        f"2026-05-21 16:03:10,002 sllurp.verb.inventory: INFO: saw tag(s): {pprint.pformat(part)}\n"
        for part in (tags[:2], tags[2:])
    )
    assert reads_of(tmp_path, log) == CLEAN_READS


def test_bad_messages_get_a_reason_each():
    good = json.dumps(plain(*CLEAN_READS[0])).encode()
    bad = [None, b"\xff", b"7", good + b"}", b"[" * 100_000, good.replace(ITEM.encode(), b"\\ud800\\ud800")]
    bad += [json.dumps(plain(time, "a", "r", None)).encode() for time in (5, "03/04/2026 10:00:00", "2025-10-26 02:30")]
    parsed = MessageParser(Site(timezone="Europe/Berlin")).reads([*bad, b"[%s,%s]" % (good, good), b"[]"])
    assert (rows_of(parsed.table), parsed.skipped) == (CLEAN_READS[:1] * 2, 1)
    causes = ["JSON", "JSON", "object", "JSON", "nested", "UTF-8", "never set", "--date-order", "--repeated-hour"]
    for index, cause in enumerate(causes):
        assert cause in reasons_of(parsed.rejected)[index]


@pytest.mark.parametrize("vendor", [plain, r700, zebra])
def test_batching_changes_nothing(monkeypatch, vendor):
    rng, parser, fast = random.Random(5), MessageParser(Site()), []

    def watched(*arguments):
        fast.append(json_arrow.uniform_rows(*arguments))
        return fast[-1]

    monkeypatch.setattr(messages, "uniform_rows", watched)
    for fault in [None, "", "x", "*", 1.5, 3, 1e22, True, [], {}, "-"]:
        records = [vendor(START_MS + n * 7, ITEM, f"gate/{n % 3}", -50.5) for n in range(json_arrow.LEAST_MESSAGES)]
        holder = rng.choice(records)
        while isinstance(holder[key := rng.choice(list(holder))], dict):
            holder = holder[key]
        holder[key] = fault
        batch = [json.dumps(record).encode() for record in records]
        whole, singly = parser.reads(pa.array(batch)), [parser.reads([message]) for message in batch]
        assert rows_of(whole.table) == [row for one in singly for row in rows_of(one.table)]
        assert reasons_of(whole.rejected) == {
            index: reason for index, one in enumerate(singly) for reason in reasons_of(one.rejected).values()
        }
    assert any(rows is not None for rows in fast)


def test_a_null_signal_strength_keeps_the_fast_way(monkeypatch):
    strengths = [None] * json_arrow.LEAST_MESSAGES + [-50.5]
    batch = [json.dumps({"time": START_MS, "tag_id": ITEM, "reader_id": "gate", "rssi": dbm}) for dbm in strengths]
    monkeypatch.delattr(messages.Records, "add")
    assert MessageParser(Site()).reads([message.encode() for message in batch]).table["rssi"].to_pylist() == strengths


def test_sensor_and_catalog_messages():
    parser = MessageParser(Site())
    sensor = b'{"time": %d, "sensor_id": "t1", "location": "dock", "temp": -18.5}' % START_MS
    assert rows_of(parser.sensors([sensor] * 40).table) == [(START_MS, "t1", "dock", -18.5)] * 40
    row = b'{"tag_id": "%s", "kind": "Item", "type": "Frozen", "Lot No": 7}' % ITEM.lower().encode()
    assert parser.catalog([row]).table.to_pylist() == [
        {"tag_id": ITEM, "kind": "item", "type": "frozen", "lot_no": "7"}
    ]


@pytest.mark.parametrize("lines", [CLEAN.splitlines(), ["", *(json.dumps(r700(*read)) for read in CLEAN_READS)]])
def test_a_pipe_gives_each_read_as_it_arrives(lines):
    read_end, write_end = os.pipe()
    with os.fdopen(read_end, "rb") as pipe, os.fdopen(write_end, "wb", buffering=0) as producer:
        producer.write(f"{lines[0]}\n".encode())
        stream = stream_reads(pipe)
        for line, read in zip(lines[1:], CLEAN_READS, strict=True):
            producer.write(f"{line}\n".encode())
            assert rows_of(next(stream).table) == [read]

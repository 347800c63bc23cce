import base64
import csv
import io
import json
import random
from urllib.parse import urlencode

import pytest

from rfinfer.connectors.input import MessageParser
from rfinfer.errors import InputError
from rfinfer.inference.site import Site
from support.input_files import CLEAN_READS, ITEM, START_MS, reads_of, reasons_of, recorded, rows_of


def event(time, tag, reader, rssi):
    return {"data": {"idHex": tag, "antenna": int(reader[-1]), "peakRssi": rssi}, "timestamp": time, "host": "gate"}


def in_a_cell(*read):
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="").writerow(["2026-05-21 15:00:00", json.dumps(event(*read))])
    return text.getvalue()


def posted(time, tag, reader, rssi):
    form = {
        "reader_name": '"gate"',
        "field_delim": ",",
        "field_names": "antenna_port,epc,first_seen_timestamp,peak_rssi",
    }
    return urlencode(form | {"field_values": f'{reader[-1]},"{tag}",{time}000,{rssi}\n'})


LINES = {
    "after a stamp": lambda *read: f"[2026-05-21 15:00:00,120] INFO got: {json.dumps(event(*read))} (ok)",
    "as Python prints it": lambda *read: f"DEBUG:reader:{event(*read)}",
    "in a container's log": lambda *read: json.dumps({"log": f"rx {json.dumps(event(*read))}\n", "time": START_MS + 9}),
    "pairs and commas": lambda time, tag, reader, rssi: f"epc=0x{tag}, reader={reader}, Peak RSSI={rssi}, ts={time}",
    "pairs and colons": lambda time, tag, reader, rssi: (
        f"EPC: {tag} | Reader: {reader} | RSSI: {rssi} dBm | Time: {time}"
    ),
    "pairs without blanks": lambda time, tag, reader, rssi: f"Got: EPC:{tag} reader:{reader} rssi:{rssi} time:{time}",
    "pairs after a stamp": lambda time, tag, reader, rssi: f'{time} msg="a b=c" epc={tag} reader={reader} rssi={rssi}',
    "Speedway Connect's post": posted,
}


@pytest.mark.parametrize("form", LINES)
def test_a_record_in_each_line_of_a_file_or_in_each_message(tmp_path, form):
    lines = [LINES[form](*read) for read in CLEAN_READS]
    assert reads_of(tmp_path, "\n".join(lines)) == CLEAN_READS
    assert rows_of(MessageParser(Site()).reads([line.encode() for line in lines]).table) == CLEAN_READS


@pytest.mark.parametrize("header", ["", "time;payload\n"])
def test_json_in_a_cell(tmp_path, header):
    assert reads_of(tmp_path, header + "\n".join(in_a_cell(*read) for read in CLEAN_READS)) == CLEAN_READS


def test_a_tables_own_columns_come_before_the_json_in_a_cell(tmp_path):
    text = f"tag;reader;time;payload\nbox;dock;{in_a_cell(*CLEAN_READS[0])}\n"
    assert [read[1:3] for read in reads_of(tmp_path, text)] == [("box", "dock")]


def test_other_lines_are_skipped_and_broken_ones_set_aside(tmp_path):
    good = LINES["after a stamp"](*CLEAN_READS[0])
    recording = recorded(tmp_path, "\n".join(["starting", "level=info port=5084", good, good[:-20], f"lost {ITEM}"]))
    assert (recording.reads, recording.skipped, list(reasons_of(recording.rejected))) == (1, 2, [4, 5])


def test_json_over_several_lines_of_a_log_must_be_cut_out(tmp_path):
    with pytest.raises(InputError, match="cut out the JSON"):
        recorded(tmp_path, "started\nINFO " + json.dumps(event(*CLEAN_READS[0]), indent=1))


def test_all_missing_fields_are_named(tmp_path):
    with pytest.raises(InputError, match=r"no time, no tag_id, no reader_id.*--column time=NAME --column tag_id=NAME"):
        recorded(tmp_path, '{"wann": 1, "was": 2}')


def edgex(*reports):
    reading = {"resourceName": "ROAccessReport", "objectValue": {"TagReportData": list(reports) or None}}
    return json.dumps({"deviceName": "gate", "readings": [reading]}) + "\n"


def report(epc):
    encoded = base64.b64encode(bytes.fromhex(epc)).decode() or None
    short, long = (encoded, None) if len(epc) == 24 else (None, encoded)
    fields = {"AntennaID": 1, "FirstSeenUTC": START_MS * 1000, "Custom": [{"Subtype": 56}, {"Subtype": 57}]}
    return {"EPC96": {"EPC": short}, "EPCData": {"EPC": long}} | fields


def test_edgex_has_base64_of_any_length_and_empty_reports(tmp_path):
    epcs = [ITEM, "0" * 23 + "1", "BEEF", "C0FFEE00" * 4, "C0FFEE00" * 6]
    recording = recorded(tmp_path, edgex() + edgex(*map(report, epcs)) + '{"reader_name": "gate", "tag_reads": []}')
    assert (recording.table()["tag_id"].to_pylist(), recording.skipped, len(recording.rejected)) == (epcs, 2, 0)
    with pytest.raises(InputError, match=r"line 2: .*no tag_id.*hold no EPC"):
        recorded(tmp_path, edgex() + edgex(report("")))


@pytest.mark.parametrize("form", LINES)
def test_no_damaged_line_raises_or_goes_uncounted(form):
    dice, whole, batch = random.Random(form), LINES[form](*CLEAN_READS[0]).encode(), []
    for _ in range(300):
        damaged, place = bytearray(whole), dice.randrange(len(whole))
        damaged[place : place + dice.randrange(9)] = bytes(
            dice.choices(b"{}[]'\"=:,&% \\\x00\xff1", k=dice.randrange(3))
        )
        batch.append(bytes(damaged))
    parsed = MessageParser(Site()).reads(batch, [b"key"] * len(batch))
    assert len(parsed.table) + len(parsed.rejected) + parsed.skipped >= len(batch)

import io
import json

import pytest

from rfinfer.connectors.input import MessageParser, stream_reads
from rfinfer.connectors.input.base import limits
from rfinfer.connectors.input.values import stays
from rfinfer.errors import InputError
from rfinfer.inference.site import Site
from support.input_files import START_MS, reads_of, reasons_of, recorded, rows_of

# START_MS is at 14:03:07.
HEADER = "EPC,Reader,Count,RSSI,First Seen,Last Seen\n"
SPANS = {"long": (0, 25_500), "on the steps": (3000, 23_000), "short": (4000, 7000), "instant": (500, 900)}
TIMES = {
    "long": [0, 3000, 13_000, 23_000, 25_500],
    "on the steps": [3000, 13_000, 23_000],
    "short": [4000, 7000],
    "instant": [500],
}
READS = sorted((START_MS + time, tag, "rack", -55.0) for tag, times in TIMES.items() for time in times)
DAY_MS = 86_400_000


def csv_of(spans):
    return HEADER + "".join(f"{tag},rack,9,-55,{START_MS + a},{START_MS + b}\n" for tag, (a, b) in spans.items())


def messages_of(spans):
    return [
        json.dumps(
            {"epc": tag, "reader": "rack", "rssi": -55, "firstSeen": START_MS + a, "lastSeen": START_MS + b}
        ).encode()
        for tag, (a, b) in spans.items()
    ]


@pytest.mark.parametrize("at_once", [3, 1000])
def test_a_stay_is_read_at_its_ends_and_at_each_step_between(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(stays, "_READS_AT_ONCE", at_once)
    recording = recorded(tmp_path, csv_of(SPANS))
    assert sorted(row for batch in recording.batches(2) for row in rows_of(batch)) == READS
    assert (recording.reads, recording.filled_in, recording.reader_reads) == (11, 7, {"rack": 4})


@pytest.mark.parametrize("copies", [1, 10])
def test_messages_give_the_same_reads(copies):
    assert sorted(rows_of(MessageParser(Site()).reads(messages_of(SPANS) * copies).table)) == sorted(READS * copies)


def test_a_pipe_gives_the_same_reads():
    parts = stream_reads(io.BufferedReader(io.BytesIO(csv_of(SPANS).encode())))
    assert sorted(row for part in parts for row in rows_of(part.table)) == READS


def test_both_times_are_local_and_either_can_settle_the_order_of_dates(tmp_path):
    text = f"{HEADER}a,rack,2,,12/05/2026 23:59:58,13/05/2026 00:00:01\n"
    midnight_ms = 1_778_623_200_000
    times = [time - midnight_ms for time, *_ in reads_of(tmp_path, text, timezone="Europe/Berlin")]
    assert times == [-2000, 0, 1000]


@pytest.mark.parametrize(
    ("headings", "columns", "reads"),
    [
        ("from,to", {"time": "from", "last_seen": "to"}, 3),
        ("first_seen,last_seen", {"time": "last_seen"}, 1),
        ("logged,last_seen", {"time": "logged"}, 1),
        ("timestamp,last_seen", {}, 1),
    ],
)
def test_which_columns_make_a_stay(tmp_path, headings, columns, reads):
    text = f"tag,reader,{headings}\na,rack,{START_MS},{START_MS + 9000}\n"
    assert len(reads_of(tmp_path, text, columns=columns)) == reads


@pytest.mark.parametrize(("last", "warns"), [("", False), ("soon", True), (START_MS - 5000, True)])
def test_a_row_without_a_usable_last_seen_is_one_read(tmp_path, last, warns):
    recording = recorded(tmp_path, f"{HEADER}a,rack,1,-55,{START_MS},{last}\n{HEADER}")
    assert (recording.reads, len(recording.rejected)) == (1, 0)
    assert any("counts as one read" in warning for warning in recording.warnings) == warns


def test_an_absurd_or_far_off_stay_is_set_aside_as_one_row(tmp_path):
    bad = {"endless": (0, 29 * DAY_MS), "far off": (400 * DAY_MS, 401 * DAY_MS)}
    recording = recorded(tmp_path, csv_of(SPANS | bad))
    reasons = reasons_of(recording.rejected)
    assert len(recording.rejected) == 2
    assert "more than 28 days after first seen" in reasons[6]
    assert "months or years away" in reasons[7]
    assert sorted(rows_of(recording.table())) == READS


def test_too_many_reads_to_fill_in(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILLED_IN_READS", 6)
    with pytest.raises(InputError, match="stand for 7 reads, more than the limit of 6"):
        recorded(tmp_path, csv_of(SPANS))
    monkeypatch.setattr(limits, "FILLED_IN_READS_PER_BATCH", 6)
    parsed = MessageParser(Site()).reads(messages_of(SPANS))
    assert list(reasons_of(parsed.rejected)) == [2]
    assert sorted(rows_of(parsed.table)) == [read for read in READS if read[1] != "short"]

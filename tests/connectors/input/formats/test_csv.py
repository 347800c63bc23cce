import csv
import gzip
import io
import random
import re

import pytest

from rfinfer.connectors.input.base import limits
from rfinfer.connectors.input.formats import csv_rows
from rfinfer.connectors.input.text import byte_streams
from rfinfer.errors import InputError
from support.input_files import CLEAN, CLEAN_READS, HEADER, ITEM, START_MS, reads_of, reasons_of, recorded, rows_of

ROWS = CLEAN.removeprefix(HEADER)
GERMAN = re.sub(r"(\d)\.(\d)", r"\1,\2", CLEAN.replace(",", ";"))
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "pipes": CLEAN.replace(",", "|"),
    "title in a code page": ("Приёмка;;;\n;;;\n" + GERMAN).encode("cp1251"),
    "separator line": "sep=;\n" + GERMAN,
    "comments and blanks": "# by hand, in haste\n" + CLEAN.replace("\n", "\n\n  \n# a,b,c,d\n,,,\n"),
    "two files joined": HEADER + ROWS.replace("\n", "\n\ufeff" + HEADER, 1),
    "heartbeats": CLEAN + f'{START_MS},"********",gate/0,0\n',
    "spaces": CLEAN.replace(",", " , "),
    "quotes after spaces": re.sub(r"[^,\n]+", r' "\g<0>"', CLEAN),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows only": HEADER + ROWS.replace("\n", ",,\n"),
    "other names": "Time Stamp (UTC),EPC,Reader Name,Peak RSSI [dBm]\n" + ROWS,
    "reversed columns": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "note over two lines": HEADER.replace("\n", ",note\n") + ROWS.replace("\n", ',"torn,\nat ""one"" end"\n'),
    "inch marks": HEADER.replace("\n", ",note\n") + ROWS.replace("\n", ',5" pipe\n'),
    "typographic minus": CLEAN.replace(",-", ",\u2212"),
    "units": HEADER + ROWS.replace("\n", " dBm\n"),
    "hundredths of a dBm": CLEAN.replace("-54.5", "-5450").replace("-61.0", "-6100"),
    "tenths of a dBm": CLEAN.replace("-54.5", "-545").replace("-61.0", "-610"),
    "text formulas": CLEAN.replace(ITEM, f'"=""{ITEM}"""'),
    "antenna column": CLEAN.replace("reader_id", "reader,antenna").replace("/", ","),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_form_gives_the_clean_result(tmp_path, form):
    assert reads_of(tmp_path, FORMS[form]) == CLEAN_READS


def test_itemtest_has_a_commented_header_with_its_own_separator(tmp_path):
    rows = "".join(
        f"2026-05-21T11:03:0{second}0000-03:00;{tag};;{reader[-1]};{str(rssi).replace('.', ',')};902,75;;;\r\n"
        for second, (_, tag, reader, rssi) in zip(("7.250", "8.000", "9.875"), CLEAN_READS, strict=True)
    )
    head = "// 21/05/2026 11:04:00\r\n// ReaderName=gate, AntennaIDs=1,2\r\n"
    head += "// Timestamp, EPC, TID, Antenna, RSSI, Frequency, Hostname, PhaseAngle, DopplerFrequency, CRHandle\r\n"
    assert reads_of(tmp_path, head + rows + head) == CLEAN_READS


def test_the_readers_own_time_wins(tmp_path):
    text = f"timestamp,epc,reader,first_seen_timestamp\n2026-05-21T15:00:00Z,{ITEM},gate,{START_MS}000\n"
    assert reads_of(tmp_path, text)[0][0] == START_MS


def test_columns_can_be_named_or_numbered(tmp_path):
    names = {"time": "wann", "tag_id": "Was", "reader_id": "wo", "rssi": "4"}
    assert reads_of(tmp_path, "Wann,was,wo,wie\n" + ROWS, columns=names) == CLEAN_READS
    assert reads_of(tmp_path, ROWS, columns={"time": "1", "tag_id": "2", "reader_id": "3", "rssi": "4"}) == CLEAN_READS


def test_a_file_that_names_no_reader(tmp_path):
    with_antenna = f"time,epc,antenna\n{START_MS},{ITEM},2.0\n"
    recording = recorded(tmp_path, with_antenna)
    assert recording.reader_ids == ["reader/2"]
    assert "--reader" in recording.warnings[0]
    assert recorded(tmp_path, with_antenna, name="dock.csv", reader="{file}").reader_ids == ["dock/2"]
    assert recorded(tmp_path, f"time,epc\n{START_MS},{ITEM}\n", reader="cart").reader_ids == ["cart"]


def test_code_pages(tmp_path):
    western = recorded(tmp_path, CLEAN.replace("gate", "Kühlhaus").encode("cp1252"))
    assert western.reader_ids == ["Kühlhaus/1", "Kühlhaus/2"]
    assert "--encoding" in western.warnings[0]
    cyrillic = CLEAN.replace("gate", "ворота")
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        recorded(tmp_path, cyrillic.encode("cp1251"))
    for encoding in ("cp1251", "utf-8"):
        assert recorded(tmp_path, cyrillic.encode(encoding), encoding="cp1251").reader_ids[0] == "ворота/1"


def test_each_bad_row_is_kept_with_its_line_reason_and_text(tmp_path):
    now = START_MS
    bad = {
        b"yesterday,a,r,-50": "not understood",
        b"2026-02-30T10:00:00Z,a,r,-50": "no such date",
        b"%d,,r,-50" % now: "no tag_id",
        b"%d,a,,-50" % now: "no reader_id",
        b"%d,a" % now: "fewer fields",
        b'%d,"a,r,-50' % now: "quote",
        b"%d,a,r,-50,5" % now: "more fields",
        b"%d,a,r,loud" % now: "not a number",
        b"%d,3.03E+23,r,-50" % now: "rounded",
        b"%d,%s,r,-50" % (now, b"x" * 257): "256 characters",
        b"%d,a\x07b,r,-50" % now: "control character",
        b"%d,\xff\xfe\xfd,r,-50" % now: "--encoding",
        b"%d,a,ga" % now: "fewer fields",
    }
    recording = recorded(tmp_path, CLEAN.encode() + b"\n".join(bad))
    assert rows_of(recording.table()) == CLEAN_READS
    assert recording.rejected["line"].to_pylist() == list(range(5, 5 + len(bad)))
    for row, (text, cause) in zip(recording.rejected.to_pylist(), bad.items(), strict=True):
        assert cause in row["reason"]
        assert row["text"] == text.decode(errors="backslashreplace")


def test_a_read_without_a_usable_rssi_is_still_a_read(tmp_path):
    text = HEADER + "".join(f"{START_MS},a,r{rest}\n" for rest in ("", ",", ",NaN", ",#N/A", ",180"))
    assert reads_of(tmp_path, text) == [(START_MS, "a", "r", None)] * 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "holds no reads"),
        (ROWS, "line 1: no header"),
        ("Report\n\ntag,count,rssi\nA1,3,-40\n", "line 3: no time column"),
        ("time,reader_id\n1,r\n", "no tag_id column .* --column tag_id=NAME"),
        ("time,tag_id\n1,a\n", "--reader NAME"),
        ("time,time,tag_id,reader_id\n", "two columns"),
        (f"{HEADER}{START_MS},3.03426E+23,r,\n", "line 2: .*spreadsheet rounded"),
        (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (b"PAR1\x15\x04", "Parquet file is cut short"),
        (CLEAN + "x" * (limits.LINE_BYTES + 1) + "\n" + ROWS, "line 5: .*longer than the limit"),
        ("a," * 2000, "more columns than the limit"),
        (random.Random(1).randbytes(5000), "no header"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_unusable_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"reads\.csv.*{message}"):
        recorded(tmp_path, content)


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_rows_is_split_alike_by_every_path_and_block_size(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    delimiter, line_end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerow(["note", "time", "reader_id", "tag_id"])
    notes = ["", "ok", "x" * 30] + ['a "b"', "c,d;e", "two\nlines"] * (seed % 2)
    reads, bad_lines, blanks = [], [], 0
    for index in range(300):
        tag, reader = "t" + "9" * rng.randrange(18) + str(rng.randrange(9)), f"é{rng.randrange(5)}"
        row, fault = [rng.choice(notes), START_MS + index, reader, tag], rng.randrange(25) if index else 9
        if fault < 3:
            bad_lines.append(text.getvalue().count("\n") + 1)
            row = [row[:3], [*row, "more"], [row[0], "soon", *row[2:]]][fault]
        elif fault == 3:
            row, blanks = [], blanks + 1
        else:
            reads.append((START_MS + index, tag, reader, None))
        writer.writerow(row)
    for block_bytes, scanner_bytes in ((1 << 20, 1 << 20), (1 << 20, 16), (700, 1 << 20), (700, 16)):
        monkeypatch.setattr(byte_streams, "BLOCK_BYTES", block_bytes)
        monkeypatch.setattr(csv_rows, "SCANNER_BYTES", scanner_bytes)
        recording = recorded(tmp_path, gzip.compress(text.getvalue().encode()) if seed % 3 else text.getvalue())
        assert rows_of(recording.table()) == reads
        assert (list(reasons_of(recording.rejected)), recording.skipped) == (bad_lines, blanks)


@pytest.mark.parametrize("scanner_bytes", [16, 1 << 20])
def test_damage_to_some_lines_never_crashes_and_costs_no_other_line(tmp_path, monkeypatch, scanner_bytes):
    monkeypatch.setattr(csv_rows, "SCANNER_BYTES", scanner_bytes)
    rng = random.Random(7)
    for _ in range(40):
        lines = [bytearray(b"2026-05-21T14:03:07.%03dZ,tag-%d,gate,-50" % (n, n)) for n in range(400)]
        damaged = rng.sample(range(400), 3)
        for index in damaged * 2:
            place = rng.randrange(len(lines[index]))
            lines[index][place : place + rng.randrange(3)] = bytes([rng.choice(b',\r\x00\xff -:.9eZ\\#"')])
        recording = recorded(tmp_path, HEADER.encode() + b"\n".join(lines) + b"\n")
        intact = {(START_MS + n, f"tag-{n}", "gate", -50.0) for n in range(400) if n not in damaged}
        assert intact <= set(rows_of(recording.table()))
        assert recording.reads + len(recording.rejected) + recording.skipped >= 400

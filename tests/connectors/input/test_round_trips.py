"""A table that is written in any dialect, unit and zone comes back as it was, or is refused."""

import csv
import io
import json
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import Phase, event, given, settings
from hypothesis import strategies as st

from rfinfer.connectors.input import InputOptions, MessageParser, open_site, record
from rfinfer.errors import InputError
from rfinfer.inference.site import Site
from support.input_files import rows_of, write

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200, phases=[Phase.generate])
one_of = st.sampled_from
# Refusals are allowed only for what a file really leaves open.
AMBIGUOUS = ("--date-order", "--repeated-hour")
PATTERNS = ["%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%d-%b-%Y %H:%M:%S"]
PATTERNS += ["%m/%d/%y %I:%M:%S %p", "%Y%m%d%H%M%S"]
HEADINGS = {
    "time": ["time", "Timestamp", "Date Time"],
    "tag_id": ["tag_id", "EPC", "idHex"],
    "reader_id": ["reader_id", "Reader Name", "hostname"],
    "location": ["location", "Zone"],
}
DBM_UNITS = [("rssi", 1), ("RSSI [dBm]", 1), ("rssi", 10), ("Peak RSSI", 100), ("peakRssiCdbm", 100)]
SCALES = {"C": lambda celsius: celsius, "F": lambda celsius: celsius * 1.8 + 32, "K": lambda celsius: celsius + 273.15}

epcs = st.binary(min_size=12, max_size=12).map(lambda raw: raw.hex().upper())
tag_spellings = one_of([str, str.lower, "0x{}".format, "3000{}".format])
places = one_of(["dock", "Kühlhaus", "7", "bay-2"])


@st.composite
def instants(draw):
    start = draw(st.datetimes(datetime(2026, 1, 1), datetime(2034, 1, 1))).replace(microsecond=0, tzinfo=UTC)
    return [
        start + timedelta(seconds=step)
        for step in sorted(draw(st.sets(st.integers(0, 200_000), min_size=1, max_size=6)))
    ]


@st.composite
def clocks(draw):
    """What follows the heading of the times, what writes one, and the site's zone."""
    told_by = draw(one_of(["epoch", "value", "heading", "site"]))
    site_zone = draw(one_of(["UTC", "Europe/Berlin", "America/St_Johns", "Australia/Sydney"]))
    if told_by == "epoch":
        scale = draw(one_of([1, 10**3, 10**6, 10**9]))
        return "", lambda time: str(int(time.timestamp()) * scale), site_zone
    zone = ZoneInfo(site_zone) if told_by == "site" else timezone(timedelta(minutes=15 * draw(st.integers(-48, 56))))
    pattern = draw(one_of(PATTERNS)) + "%z" * (told_by == "value")
    suffix = ""
    if told_by == "heading":
        offset = datetime(2026, 1, 1, tzinfo=zone).isoformat()[-6:]
        suffix = draw(one_of([", GMT{}", " (UTC{})", " [{}]", " UTC {}"])).format(offset)
    return suffix, lambda time: time.astimezone(zone).strftime(pattern), site_zone


@st.composite
def files(draw, headings, rows):
    """The table in some dialect, with its columns in some order."""
    order = draw(st.permutations(range(len(headings))))
    form = draw(one_of([",", ";", "\t", "|", "aligned", "json", "log"]))
    mark = draw(one_of(".,")) if form in ",;\t|" else "."
    table = [
        [f"{row[place]:.2f}".replace(".", mark) if isinstance(row[place], float) else row[place] for place in order]
        for row in (headings, *rows)
    ]
    if form in ("json", "log"):
        before = "INFO received " * (form == "log")
        lines = [before + json.dumps(dict(zip(table[0], row, strict=True))) for row in table[1:]]
    elif form == "aligned":
        lines = ["".join(cell.ljust(36) for cell in row) for row in table]
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=form, quoting=draw(one_of([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))).writerows(table)
        lines = text.getvalue().splitlines()
        lines.insert(draw(st.integers(0, len(rows))), lines.pop(0))
        lines = draw(one_of([[], ["Export of May", ""], ["# a, b; c"]])) + lines
    return (
        draw(one_of(["\n", "\r\n"])).join([*lines, ""]).encode(draw(one_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    )


def ms(time):
    return int(time.timestamp()) * 1000


def or_refused(load, content, name):
    with tempfile.TemporaryDirectory() as folder:
        try:
            return load(write(Path(folder, name), content))
        except InputError as error:
            if not any(flag in str(error) for flag in AMBIGUOUS):
                raise
            event("refused")
            return None


@st.composite
def tables_of_reads(draw):
    (suffix, spelled, zone), (rssi, factor), spelling = draw(clocks()), draw(one_of(DBM_UNITS)), draw(tag_spellings)
    reads = [(time, draw(epcs), draw(places), draw(st.integers(-190, -40)) / 2) for time in draw(instants())]
    time, *others = (draw(one_of(HEADINGS[name])) for name in ("time", "tag_id", "reader_id"))
    rows = [[spelled(time), spelling(tag), reader, dbm * factor] for time, tag, reader, dbm in reads]
    return [time + suffix, *others, rssi], rows, zone, [(ms(time), *rest) for time, *rest in reads]


@seeded
@given(tables_of_reads(), st.data())
def test_reads_in_a_file(table, data):
    headings, rows, zone, expected = table

    def load(path):
        return rows_of(record([path], path.parent / "scratch", site=Site(timezone=zone)).table())

    assert or_refused(load, data.draw(files(headings, rows)), "reads.csv") in (expected, None)


@settings(seeded, max_examples=50)
@given(st.lists(tables_of_reads(), min_size=1, max_size=3))
def test_reads_in_a_batch_of_messages_from_several_senders(tables):
    zone = tables[0][2]
    tables = [table for table in tables if table[2] == zone]
    batch = [json.dumps(dict(zip(headings, row, strict=True))) for headings, rows, *_ in tables for row in rows]
    parsed = MessageParser(Site(timezone=zone), InputOptions()).reads(batch)
    refused = parsed.rejected["line"].to_pylist()
    expected = [read for *_, reads in tables for read in reads]
    assert rows_of(parsed.table) == [read for index, read in enumerate(expected) if index not in refused]
    assert all(any(flag in reason for flag in AMBIGUOUS) for reason in parsed.rejected["reason"].to_pylist())


@seeded
@given(clocks(), instants(), one_of(list(SCALES)), one_of(["heading", "column", "value"]), st.data())
def test_temperatures(clock, times, scale, told_by, data):
    suffix, spelled, zone = clock
    unit = data.draw(one_of(["°", "º", "deg ", ""])) + scale
    readings = [(time, data.draw(places), data.draw(st.integers(-80, 80)) / 2) for time in times]
    headings = [data.draw(one_of(HEADINGS["time"])) + suffix, data.draw(one_of(HEADINGS["location"]))]
    headings += {"heading": [f"Temp ({unit})"], "column": ["Value", "Unit"], "value": ["temperature"]}[told_by]
    rows = []
    for time, place, celsius in readings:
        value = SCALES[scale](celsius)
        cells = {"heading": [value], "column": [value, unit], "value": [f"{value:.2f} {unit}"]}[told_by]
        rows.append([spelled(time), place, *cells])

    def load(path):
        write(path.with_name("site.toml"), f'timezone = "{zone}"')
        return rows_of(open_site(path.parent).sensors.drop_columns("sensor_id"))

    expected = [(ms(time), place, pytest.approx(celsius)) for time, place, celsius in readings]
    assert or_refused(load, data.draw(files(headings, rows)), "temperature.csv") in (expected, None)


@settings(seeded, max_examples=100)
@given(st.dictionaries(epcs, one_of(["item", "case", "pallet"]), min_size=1, max_size=5), tag_spellings, st.data())
def test_tags(kinds, spelling, data):
    rows = [[spelling(tag), data.draw(one_of([kind, kind.upper()])), "Frozen"] for tag, kind in kinds.items()]
    content = data.draw(files([data.draw(one_of(HEADINGS["tag_id"])), "Kind", "Type"], rows))
    found = or_refused(lambda path: rows_of(open_site(path.parent).catalog), content, "tags.csv")
    assert found == sorted((tag, kind, "frozen") for tag, kind in kinds.items())

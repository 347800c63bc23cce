"""Small input files, and what the parser made of them as plain values."""

import tempfile
from datetime import UTC, datetime
from pathlib import Path

from rfinfer.connectors.input import InputOptions, record

ITEM, OTHER_ITEM, CASE = "3034257BF400B7800000002A", "3034257BF400B7800000002B", "3054257BF400B78000000007"
HEADER = "time,tag_id,reader_id,rssi\n"
CLEAN = (
    f"{HEADER}2026-05-21T14:03:07.250Z,{ITEM},gate/1,-54.5\n"
    f"2026-05-21T14:03:08.000Z,{OTHER_ITEM},gate/2,-61.0\n"
    f"2026-05-21T14:03:09.875Z,{CASE},gate/1,-48.0\n"
)
START_MS = int(datetime(2026, 5, 21, 14, 3, 7, tzinfo=UTC).timestamp()) * 1000
CLEAN_READS = [
    (START_MS + 250, ITEM, "gate/1", -54.5),
    (START_MS + 1000, OTHER_ITEM, "gate/2", -61.0),
    (START_MS + 2875, CASE, "gate/1", -48.0),
]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def recorded(tmp_path, content, name="reads.csv", **options):
    folder = Path(tempfile.mkdtemp(dir=tmp_path))
    return record([write(folder / name, content)], folder / "scratch", InputOptions(**options))


def rows_of(table):
    """Rows as tuples, with times in ms."""
    columns = (table[name].cast("int64") if name == "time" else table[name] for name in table.column_names)
    return list(zip(*(column.to_pylist() for column in columns), strict=True))


def reads_of(tmp_path, content, **options):
    """The reads of a file of which no row may be set aside."""
    recording = recorded(tmp_path, content, **options)
    assert recording.rejected.to_pylist() == []
    return rows_of(recording.table())


def reasons_of(rejected):
    return dict(zip(rejected["line"].to_pylist(), rejected["reason"].to_pylist(), strict=True))

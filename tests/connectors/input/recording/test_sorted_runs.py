import gzip
import io
import random

import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

from rfinfer.connectors.input import Recording, record
from rfinfer.connectors.input.base import limits
from rfinfer.connectors.input.text import byte_streams
from rfinfer.errors import InputError
from rfinfer.inference.tables import READS
from support.input_files import CLEAN, CLEAN_READS, HEADER, START_MS, reads_of, reasons_of, recorded, rows_of, write


@pytest.mark.parametrize("order", ["sorted", "reversed", "shuffled"])
def test_files_in_any_order_come_out_in_time_order_and_in_rounds(tmp_path, monkeypatch, order):
    monkeypatch.setattr(byte_streams, "BLOCK_BYTES", 4000)
    rng = random.Random(1)
    reads = sorted(
        (START_MS + rng.randrange(200_000), f"t{rng.randrange(90)}", f"r{n % 7}", -50.0) for n in range(2000)
    )
    rows = [*reads, (START_MS + 10**11, "t1", "fast", -50.0), (86_400, "t1", "unset", -50.0)]
    rows = {"sorted": rows, "reversed": rows[::-1], "shuffled": rng.sample(rows, len(rows))}[order]
    parts = [HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows[n::2]) for n in range(2)]
    files = [write(tmp_path / f"{n}.csv", part) for n, part in enumerate([*parts, "", HEADER])]
    progress = []
    record(files, tmp_path / "scratch", progress=lambda done, total: progress.append(done / total))

    recording = Recording(tmp_path / "scratch")
    assert (recording.reads, len(recording.rejected)) == (2000, 2)
    assert recording.reader_ids == [f"r{n}" for n in range(7)]
    assert progress == sorted(progress) and progress[-1] > 0.99
    found = []
    for batch in recording.batches(max_rows=200, round_s=30):
        batch.validate(full=True)
        assert batch.schema == READS and 0 < len(batch) <= 200
        assert len({read[0] // 30_000 for read in rows_of(batch)}) == 1
        assert sorted(batch["tag_id"].chunk(0).dictionary.to_pylist()) == sorted(set(batch["tag_id"].to_pylist()))
        found += rows_of(batch)
    assert [read[0] for read in found] == [read[0] for read in reads]
    assert sorted(found) == reads


def parquet_of(**changed):
    times, tags, readers, rssi = zip(*CLEAN_READS, strict=True)
    columns = {"Time": pa.array(times, pa.timestamp("ms", "UTC")), "EPC": tags, "reader": readers, "rssi": rssi}
    file = io.BytesIO()
    parquet.write_table(pa.table(columns | changed), file, row_group_size=2)
    return file.getvalue()


TIMES_MS = [read[0] for read in CLEAN_READS]


@pytest.mark.parametrize(
    "changed",
    [
        {"Time": pa.array([time * 10**6 for time in TIMES_MS], pa.timestamp("ns", "Asia/Tokyo"))},
        {"Time": pa.array([(time + 3_600_000) * 1000 for time in TIMES_MS], pa.timestamp("us"))},
        {"Time": TIMES_MS},
        {"Time": [time / 1000 for time in TIMES_MS]},
        {"Time": pa.array([line[:24] for line in CLEAN.splitlines()[1:]], pa.large_string())},
        {"EPC": pa.array([read[1].lower() for read in CLEAN_READS]).dictionary_encode()},
        {"EPC": pa.array([bytes.fromhex(read[1]) for read in CLEAN_READS], pa.binary(12))},
        {"reader": ["gate"] * 3, "antenna": [1.0, 2.0, 1.0], "unused": [[1], [], None]},
    ],
)
def test_parquet_with_any_usual_types(tmp_path, changed):
    assert reads_of(tmp_path, parquet_of(**changed), timezone="+01:00") == CLEAN_READS


def test_parquet_gzipped_and_with_nulls(tmp_path):
    content = parquet_of(
        Time=pa.array([START_MS, None, START_MS], pa.timestamp("ms")), EPC=[7, 8, None], rssi=[None] * 3
    )
    recording = recorded(tmp_path, gzip.compress(content))
    assert rows_of(recording.table()) == [(START_MS, "7", "gate/1", None)]
    assert reasons_of(recording.rejected) == {2: "no time", 3: "no tag_id"}


def test_the_limit_on_readers(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "READERS", 1)
    with pytest.raises(InputError, match="more readers than the limit"):
        recorded(tmp_path, CLEAN)

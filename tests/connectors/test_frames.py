import struct

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.connectors.frames import Frame, FrameError, check, decode, edited, encode, peek
from rfinfer.inference.tables import READS, TIME
from support.rows import catalog_of, reads_of


def random_reads(count, tags, span_ms, rssi):
    random = np.random.default_rng(0)
    names = [
        pa.DictionaryArray.from_arrays(
            random.integers(size, size=count, dtype=np.int32), [f"n{i}" for i in range(size)]
        )
        for size in (tags, 3)
    ]
    signal = pa.array(random.normal(-60, 5, count), pa.float32(), mask=random.random(count) >= rssi)
    times = pa.array(1_700_000_000_000 + random.integers(span_ms, size=count), TIME)
    return pa.table([times, *names, signal], schema=READS)


@pytest.mark.parametrize("tags", [1, 255, 256, 257, 70_000])
@pytest.mark.parametrize(("span_ms", "rssi"), [(1, 0), (300_000, 0.5), (2**40, 1)])
def test_reads_come_back_as_they_were(tags, span_ms, rssi):
    reads = pa.concat_tables([random_reads(2000, tags, span_ms, rssi), random_reads(10, 2, span_ms, rssi)])
    frame = decode(encode(Frame("dc 'ü'", 5, {"reads": reads}, part=3)))
    check(frame)
    assert (frame.site, frame.time_ms, frame.part) == ("dc 'ü'", 5, 3)
    assert frame.table("reads").equals(reads)


def test_a_read_takes_less_than_eight_bytes():
    assert len(encode(Frame("a", 0, {"reads": random_reads(100_000, 1000, 300_000, 0)}))) < 800_000


def test_the_header_tells_rows_and_times_and_leaves_out_empty_tables():
    tables = {
        "reads": reads_of((7, "a", "r"), (2, "b", "r")),
        "catalog": catalog_of(a="item"),
        "late": READS.empty_table(),
    }
    header = peek(encode(Frame("a", 1000, tables)))
    assert (header.time_ms, header.last_ms, header.rows) == (1000, 7000, {"reads": 2, "catalog": 1})


def test_a_catalog_column_named_time_is_only_text():
    catalog = catalog_of(a="item").append_column("time", pa.array(["noon"]))
    assert decode(encode(Frame("a", 0, {"catalog": catalog}))).table("catalog").equals(catalog)


def test_a_newer_version_is_named():
    data = encode(Frame("a", 0))
    with pytest.raises(FrameError, match=r"version 2.*upgrade"):
        decode(data[:4] + struct.pack("<H", 2) + data[6:])


def test_every_cut_is_refused():
    data = encode(Frame("a", 0, {"reads": reads_of((1, "a", "r"))}))
    for length in range(len(data)):
        with pytest.raises(FrameError):
            decode(data[:length])


def test_check_refuses_an_index_beyond_its_dictionary():
    reads = reads_of((1, "a", "r"))
    wrong = pa.DictionaryArray.from_arrays(pa.array([9], pa.int32()), ["a"], safe=False)
    with pytest.raises(FrameError, match="damaged"):
        check(decode(encode(Frame("a", 0, {"reads": reads.set_column(1, "tag_id", wrong)}))))


def test_check_names_a_missing_column():
    with pytest.raises(FrameError, match="'reader_id'"):
        check(Frame("a", 0, {"reads": reads_of((1, "a", "r")).drop_columns("reader_id")}))


def test_a_large_table_travels_compressed():
    tags = [f"3034{number:020X}" for number in range(300_000)]
    catalog = pa.table({"tag_id": tags, "kind": ["item"] * len(tags), "type": ["frozen"] * len(tags)})
    data = encode(Frame("dc", 0, {"catalog": catalog}))
    assert len(data) < catalog.nbytes / 2
    assert decode(data).table("catalog") == catalog


def test_an_edit_of_the_bytes_is_that_of_the_frame():
    one, two = pa.table({"n": [1]}), pa.table({"n": [2, 2]})
    data = encode(Frame("dc", 5, {"kept": one, "dropped": one, "replaced": one, "emptied": one}, part=3))
    found = edited(data, drop=["dropped"], put={"replaced": two, "emptied": one[:0]})
    assert found == encode(Frame("dc", 5, {"kept": one, "replaced": two}, part=3))
    assert decode(found, only=["replaced"]).tables == {"replaced": two}

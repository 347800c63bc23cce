"""Small tables from literal rows."""

import pyarrow as pa

from rfinfer.inference.tables import CATALOG, READS, TIME


def reads_of(*rows):
    """Each row is (second, tag, reader)."""
    seconds, tags, readers = zip(*rows, strict=True)
    times = pa.array([round(second * 1000) for second in seconds], TIME)
    names = [pa.array(column).dictionary_encode() for column in (tags, readers)]
    return pa.table([times, *names, pa.nulls(len(rows), pa.float32())], schema=READS)


def rows_of(reads):
    """The sorted (second, tag, reader) of each read."""
    seconds = [ms / 1000 for ms in reads["time"].cast(pa.int64()).to_pylist()]
    return sorted(zip(seconds, reads["tag_id"].to_pylist(), reads["reader_id"].to_pylist(), strict=True))


def catalog_of(**kinds):
    return pa.table([list(kinds), list(kinds.values()), [""] * len(kinds)], schema=CATALOG)

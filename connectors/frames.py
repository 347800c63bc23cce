"""Frames: the batches in which everything travels through the job, is kept in its state and is sent over Kafka.

A frame is a few named Arrow tables under one header:

    b"RFIF" | version: u16 | header length: u32 | header: JSON | an Arrow IPC stream per table

Each piece is padded to a multiple of 8 bytes, so that Arrow reads the tables in place. Large tables other than reads
are compressed within their stream.
"""

import json
import struct
from collections.abc import Container, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import RfinferError
from ..inference import tables

VERSION = 1

# The tables of the inference core. A frame may hold any others, which the job passes on to the queries.
SCHEMAS = {
    "reads": tables.READS,
    "visitors": tables.READS,
    "arrivals": tables.DEPARTURES,
    "positions": tables.POSITIONS,
    "catalog": tables.CATALOG,
    "sensors": tables.SENSORS,
    "events": tables.EVENTS,
    "present": tables.STOCK,
    "stock": tables.STOCK,
    "silences": tables.SILENCES,
    "elsewhere": tables.ELSEWHERE,
    "changes": tables.CHANGES,
    "passes": tables.PASSES,
    "evidence": tables.EVIDENCE,
    "notices": tables.NOTICES,
    "departures": tables.DEPARTURES,
    "late": tables.READS,
}

_MAGIC = b"RFIF"
_PREFIX = struct.Struct("<4sHI")
_ALIGNMENT = 8
_BASE_MS = b"base_ms"
# Flink holds a dozen copies of a round's frame at once, and one of a million objects has hundreds of megabytes.
_COMPRESSED_FROM_BYTES = 1 << 23
_WRITING, _COMPRESSING = (pa.ipc.IpcWriteOptions(compression=codec, use_threads=False) for codec in (None, "zstd"))
_READING = pa.ipc.IpcReadOptions(use_threads=False)


class FrameError(RfinferError):
    """Bytes that are no frame, or none that this release can read."""


@dataclass(frozen=True)
class Frame:
    """A row counts from its own `time` or from `time_ms`, whichever is later. Empty tables do not travel."""

    site: str
    time_ms: int
    tables: dict[str, pa.Table] = field(default_factory=dict)
    part: int = 0
    """The tag shard or container group that the frame is for."""

    def table(self, name: str) -> pa.Table:
        """The named table, which is empty if the frame has none. Only for the names in `SCHEMAS`."""
        return self.tables[name] if name in self.tables else SCHEMAS[name].empty_table()


@dataclass(frozen=True)
class Header:
    """What is known of a frame without reading its tables."""

    site: str
    time_ms: int
    part: int
    last_ms: int
    """The latest of `time_ms` and the times of all rows."""
    rows: dict[str, int]


def end_of_input(site: str, last_read_ms: int) -> Frame:
    """The frame that makes the round of the last read a final one."""
    return Frame(site, last_read_ms, {"end": pa.table({"time": pa.array([last_read_ms], tables.TIME)})})


def encode(frame: Frame) -> bytes:
    """The frame as bytes."""
    filled = {name: table for name, table in frame.tables.items() if len(table)}
    latest = (pc.max(table["time"]).value for table in filled.values() if has_times(table))
    header = Header(frame.site, int(frame.time_ms), int(frame.part), max([int(frame.time_ms), *latest]), {})
    return _joined(header, _streams(filled))


def edited(data: bytes, drop: Container[str] = (), put: Mapping[str, pa.Table] | None = None) -> bytes:
    """An encoded frame without some tables, or with others of no later times. The rest are not read."""
    (header, extents), put, buffer = _read_header(data), put or {}, pa.py_buffer(data)
    kept = (name for name in extents if name not in drop and name not in put)
    return _joined(header, {name: (header.rows[name], buffer.slice(*extents[name])) for name in kept} | _streams(put))


def _streams(found: Mapping[str, pa.Table]) -> dict[str, tuple[int, pa.Buffer]]:
    return {name: (len(table), _to_ipc(_narrowed(table))) for name, table in found.items() if len(table)}


def _joined(header: Header, streams: Mapping[str, tuple[int, pa.Buffer]]) -> bytes:
    fields = {"site": header.site, "time_ms": header.time_ms, "part": header.part, "last_ms": header.last_ms}
    text = json.dumps(fields | {"tables": [[name, rows, one.size] for name, (rows, one) in streams.items()]}).encode()
    text += b" " * (-(_PREFIX.size + len(text)) % _ALIGNMENT)
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, len(text)), text, *(one for _, one in streams.values())])


def peek(data: bytes) -> Header:
    """The header of an encoded frame."""
    return _read_header(data)[0]


def decode(data: bytes, only: Container[str] | None = None) -> Frame:
    """The frame that `encode` was given. A frame from outside the job must then pass `check`."""
    header, extents = _read_header(data)
    buffer, extents = pa.py_buffer(data), {name: at for name, at in extents.items() if only is None or name in only}
    try:
        streams = {name: pa.ipc.open_stream(buffer.slice(*at), options=_READING) for name, at in extents.items()}
        found = {name: _widened(stream.read_all()) for name, stream in streams.items()}
    except (pa.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise FrameError(f"a table of the frame is damaged: {error}") from error
    return Frame(header.site, header.time_ms, found, header.part)


def check(frame: Frame) -> None:
    """Raise `FrameError` unless the tables are sound and have their columns. The kernels trust every index."""
    for name, table in frame.tables.items():
        try:
            table.validate(full=True)
        except pa.ArrowException as error:
            raise FrameError(f"the table {name!r} is damaged: {error}") from error
        for column in SCHEMAS.get(name, ()):
            if table.schema.get_field_index(column.name) < 0 or table[column.name].type != column.type:
                raise FrameError(f"the table {name!r} needs one column {column.name!r} of type {column.type}")
            if column.name in ("time", "tag_id", "reader_id") and _has_nulls(table[column.name]):
                raise FrameError(f"the table {name!r} has a row without {column.name}")


def has_times(table: pa.Table) -> bool:
    """Whether the rows have times of their own. A catalog's further columns are the user's, whatever their names."""
    place = table.schema.get_field_index("time")
    return place >= 0 and (times := table.column(place)).type == tables.TIME and not times.null_count


def _has_nulls(column: pa.ChunkedArray) -> bool:
    names = [chunk.dictionary for chunk in column.chunks] if pa.types.is_dictionary(column.type) else []
    return any(array.null_count for array in [column, *names])


def _read_header(data: bytes) -> tuple[Header, dict[str, tuple[int, int]]]:
    if len(data) < _PREFIX.size or data[: len(_MAGIC)] != _MAGIC:
        raise FrameError("this is not a frame")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise FrameError(f"the frame has version {version} and this release reads up to {VERSION}; upgrade rfinfer")
    offset, rows, extents = _PREFIX.size + length, {}, {}
    try:
        fields = json.loads(data[_PREFIX.size : offset])
        for name, count, size in fields["tables"]:
            rows[name], extents[name] = int(count), (offset, int(size))
            offset += int(size)
        header = Header(str(fields["site"]), int(fields["time_ms"]), int(fields["part"]), int(fields["last_ms"]), rows)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise FrameError("the frame's header is damaged") from error
    if offset != len(data):
        raise FrameError(f"the frame has {len(data)} bytes, but its header says {offset}")
    return header, extents


def _to_ipc(table: pa.Table) -> pa.Buffer:
    # The size of the buffers is quick to get, but counts all of one that the table has only a slice of.
    is_large = table.get_total_buffer_size() >= _COMPRESSED_FROM_BYTES and table.nbytes >= _COMPRESSED_FROM_BYTES
    is_large = is_large and _BASE_MS not in (table.schema.metadata or {})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSING if is_large else _WRITING) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _narrowed(table: pa.Table) -> pa.Table:
    """Reads in 8 bytes each or fewer instead of 20, since Flink copies a frame several times on its way."""
    if table.schema != tables.READS:
        return table.replace_schema_metadata()
    base_ms, last_ms = (extreme.value for extreme in pc.min_max(table["time"]).values())
    offsets = pc.subtract(table["time"].cast(pa.int64()), base_ms)
    columns = {"time": offsets.cast(_unsigned(last_ms - base_ms), safe=False)}
    for name in ("tag_id", "reader_id"):
        index_type = _unsigned(max(len(chunk.dictionary) for chunk in table[name].chunks))
        columns[name] = _with_indices(table[name], index_type)
    if table["rssi"].null_count < len(table):
        columns["rssi"] = table["rssi"]
    return pa.table(columns, metadata={_BASE_MS: str(base_ms)})


def _widened(table: pa.Table) -> pa.Table:
    if _BASE_MS not in (table.schema.metadata or {}):
        return table
    # In one pass, where Arrow would first copy the offsets to a wider type.
    base_ms, offsets = int(table.schema.metadata[_BASE_MS]), table["time"]
    if offsets.null_count or not pa.types.is_integer(offsets.type):
        raise ValueError("the reads' times are no whole numbers")
    times_ms = (np.add(chunk.to_numpy(), base_ms, dtype=np.int64, casting="unsafe") for chunk in offsets.chunks)
    time = pa.chunked_array([pa.array(chunk).view(tables.TIME) for chunk in times_ms], tables.TIME)
    names = [_with_indices(table[name], pa.int32()) for name in ("tag_id", "reader_id")]
    rssi = table["rssi"] if "rssi" in table.column_names else _no_signal(len(table))
    return pa.table([time, *names, rssi], schema=tables.READS)


def _no_signal(count: int) -> pa.Array:
    """Nulls on pages that nothing writes to, which take no memory."""
    zeros = pa.py_buffer(np.zeros(count, np.float32))
    return pa.Array.from_buffers(pa.float32(), count, [zeros, zeros], null_count=count)


def _with_indices(names: pa.ChunkedArray, index_type: pa.DataType) -> pa.ChunkedArray:
    if not pa.types.is_dictionary(names.type):
        raise ValueError("names must be dictionary-encoded")
    chunks = [
        # The names are copied, or they would keep the whole encoded frame in memory.
        pa.DictionaryArray.from_arrays(
            chunk.indices.cast(index_type, safe=False), pa.concat_arrays([chunk.dictionary]), safe=False
        )
        for chunk in names.chunks
    ]
    return pa.chunked_array(chunks, pa.dictionary(index_type, names.type.value_type))


def _unsigned(greatest: int) -> pa.DataType:
    return pa.from_numpy_dtype(np.min_scalar_type(greatest))

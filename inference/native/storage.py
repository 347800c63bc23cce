"""The stored form of inference state: named arrays in an Arrow stream, with a format version."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError

FORMAT_VERSION = 2
_VERSION_KEY = b"rfinfer.state"
_PLAIN, _COMPRESSED = (pa.ipc.IpcWriteOptions(compression=codec, use_threads=False) for codec in (None, "lz4"))
_LEAST_COMPRESSED = 8192


def pack(arrays: Mapping[str, Any], *, compress: bool = True) -> bytes:
    """One row, with a list column for each numpy or Arrow array. A matrix is stored flat."""
    flat = [array if isinstance(array, pa.Array) else pa.array(np.ravel(array)) for array in arrays.values()]
    columns = [pa.LargeListArray.from_arrays(_one_row(len(values)), values) for values in flat]
    batch = pa.RecordBatch.from_arrays(columns, list(arrays), metadata={_VERSION_KEY: str(FORMAT_VERSION)})
    sink = pa.BufferOutputStream()
    options = _COMPRESSED if compress and sum(map(len, flat)) >= _LEAST_COMPRESSED else _PLAIN
    with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


@lru_cache(64)
def _one_row(length: int) -> pa.Array:
    return pa.array([0, length], pa.int64())


def unpack(data: bytes) -> dict[str, Any]:
    """The arrays that `pack` was given: numbers as writable numpy arrays, the others as Arrow arrays."""
    batch = pa.ipc.open_stream(data).read_next_batch()
    version = int(batch.schema.metadata[_VERSION_KEY])
    if version > FORMAT_VERSION:
        raise InputError(f"the state has format version {version}, newer than {FORMAT_VERSION}; upgrade rfinfer")
    arrays = {name: column.flatten() for name, column in zip(batch.schema.names, batch.columns, strict=True)}
    return {name: np.array(values) if _is_number(values.type) else values for name, values in arrays.items()}


def pack_table(table: pa.Table) -> bytes:
    return pack({"rows": pa.StructArray.from_arrays([c.combine_chunks() for c in table.columns], table.column_names)})


def unpack_table(data: bytes) -> pa.Table:
    return pa.Table.from_struct_array(unpack(data)["rows"])


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind))

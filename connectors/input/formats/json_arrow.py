"""The fast way through JSON: when all messages of a batch have the fields of the first, Arrow parses them at once.

It gives the rows that `Records` would give, or declines the batch.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from ..base import limits
from ..base.column_names import TIME_COLUMNS
from ..base.rows import Rows
from ..text.cells import as_bytes
from .json_records import Records

LEAST_MESSAGES = 32
_FRACTIONAL = (*TIME_COLUMNS, "rssi", "temp")
# Arrow spells larger numbers with an exponent, which would look like a spreadsheet's rounding.
_LARGEST_FRACTIONAL = 1e10


def uniform_rows(messages: pa.Array, first_line: int, records: Records) -> Rows | None:
    """The rows of binary messages that are each one JSON object, or None."""
    if len(messages) < LEAST_MESSAGES or messages.null_count or not _all_objects(messages):
        return None
    try:
        sample = json.loads(messages[0].as_py())
        keys = tuple(_keys(sample, "", 0))
        columns = records.plan(keys)
        schema = pa.schema(_fields(sample, "", {key: name for name, key in columns}))
        table = _parsed(messages, schema)
    except (ValueError, RecursionError, pa.ArrowException):
        return None
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    if len(table) != len(messages) or not records.has_required(dict(columns)) or len(set(keys)) < len(keys):
        return None
    cells = {}
    for name, key in columns:
        column = table[key].combine_chunks()
        if pa.types.is_floating(column.type) and (
            name not in _FRACTIONAL or not (pc.max(pc.abs(column)).as_py() or 0) < _LARGEST_FRACTIONAL
        ):
            return None
        cells[name] = as_bytes(column)
        # Where a field is empty, another may stand in for it, or the message may be no read.
        is_sole_rssi = name == "rssi" and name not in dict(records.plan(tuple(set(keys) - {key})))
        if not is_sole_rssi and (not pc.min(pc.binary_length(cells[name])).as_py() or _any_starred(cells[name])):
            return None
    lines = np.arange(first_line, first_line + len(messages))
    return records.rows(cells, lines, lambda index: messages[index].as_py(), dict(columns))


def _all_objects(messages: pa.Array) -> bool:
    """With as many rows as messages, this proves that no object runs from one message into the next."""
    trimmed = pc.ascii_rtrim_whitespace(messages.view(pa.string()))
    return bool(pc.all(pc.and_(pc.starts_with(trimmed, "{"), pc.ends_with(trimmed, "}"))).as_py())


def _any_starred(cells: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(cells, "*")).as_py())


def _keys(value: dict[str, Any], path: str, depth: int) -> list[str]:
    keys = []
    for key, inner in value.items():
        # A null does not tell its field's type, but for the signal strength that many senders leave empty.
        if depth >= limits.JSON_DEPTH or (inner is None and key != "rssi") or isinstance(inner, list):
            raise ValueError("not plain enough")
        keys += _keys(inner, f"{path}{key}.", depth + 1) if isinstance(inner, dict) else [path + key]
    return keys


def _fields(value: dict[str, Any], path: str, name_of: Mapping[str, str]) -> list[tuple[str, pa.DataType]]:
    def type_of(key: str, inner: Any) -> pa.DataType:
        if isinstance(inner, dict):
            return pa.struct(_fields(inner, f"{key}.", name_of))
        if isinstance(inner, str | bool):
            return pa.string() if isinstance(inner, str) else pa.bool_()
        return pa.int64() if isinstance(inner, int) and name_of.get(key) not in (None, "rssi", "temp") else pa.float64()

    return [(key, type_of(path + key, inner)) for key, inner in value.items()]


def _parsed(messages: pa.Array, schema: pa.Schema) -> pa.Table:
    whole = pa.ListArray.from_arrays([0, len(messages)], messages)
    text = pc.binary_join(whole, pa.scalar(b"\n"))[0].as_buffer()
    return pyarrow.json.read_json(
        pa.BufferReader(text),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
        pyarrow.json.ParseOptions(schema, newlines_in_values=True, unexpected_field_behavior="error"),
    )

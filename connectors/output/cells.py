"""CSV of any Arrow table: fast, the same bytes for any order of rows, and safe to open in a spreadsheet.

Each column is spelled once for each distinct value, so Python sees no single row of a table without nested columns.
"""

import datetime
import json
import math
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from ...errors import InputError
from ...inference.tables import TIME

_ROWS_PER_WRITE = 1 << 16
_BLOCK_BYTES = 1 << 24
_TEXT = pa.large_string()
_DATE_CHARACTERS = len("2026-03-02")

# A spreadsheet takes a cell that starts so for a formula, and a leading apostrophe for "this is text". Text that
# already has apostrophes before such a start gets one more, so that taking one off always gives the original.
_FORMULA = r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])"  # noqa: RUF001
_NUMBER = r"^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"


class _Column(NamedTuple):
    words: pa.Array
    word_of_row: NDArray[np.int32]

    def ranks(self) -> NDArray[np.int64]:
        return pc.rank(self.words, tiebreaker="dense").to_numpy().astype(np.int64)[self.word_of_row]


def write_csv(table: pa.Table, file: BinaryIO, *, sort: bool = True) -> None:
    """Write a header and the rows: with `sort`, by `time`, then `tag_id`, then the other columns."""
    header = _quote(guard(pa.array(table.column_names, _TEXT)))
    file.write(",".join(header.to_pylist()).encode() + b"\n")
    if not len(table):
        return
    columns = [_spell(column) for column in table.columns]
    order = _order(table.column_names, columns) if sort else np.arange(len(table))
    ends = [","] * (len(columns) - 1) + ["\n"]
    cells = [_join(_quote(column.words), end) for column, end in zip(columns, ends, strict=True)]
    for start in range(0, len(order), _ROWS_PER_WRITE):
        rows = order[start : start + _ROWS_PER_WRITE]
        lines = _join(*(words.take(column.word_of_row[rows]) for words, column in zip(cells, columns, strict=True)))
        file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def reads_with_decimal_points(reads: pa.Table) -> pa.Table:
    """-54.0 for -54, so that programs which guess a column's type guess the same for every file."""
    rssi = reads["rssi"].combine_chunks().dictionary_encode()
    spelled = pa.array(map(str, rssi.dictionary.to_numpy()), pa.string())
    return reads.drop_columns("rssi").append_column("rssi", spelled.take(rssi.indices))


def read_csv(path: Path, schema: pa.Schema | None = None) -> pa.Table:
    """Read what `write_csv` wrote: the columns of `schema`, or else every column as text."""
    reading = pyarrow.csv.ReadOptions(block_size=_BLOCK_BYTES)
    parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
    try:
        if schema is None:
            with pyarrow.csv.open_csv(path, reading, parsing) as reader:
                converting = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(reader.schema.names, pa.string()))
        else:
            converting = pyarrow.csv.ConvertOptions(column_types=schema, include_columns=schema.names)
        table = pyarrow.csv.read_csv(path, reading, parsing, converting)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).partition("\n")[0] if path.exists() else "no such file"
        raise InputError(f"not as `rfinfer run` wrote it ({cause}); run the site again", path) from error
    if "time" in table.column_names and table["time"].null_count:
        raise InputError("not as `rfinfer run` wrote it (a row has no time); run the site again", path)
    columns = [unguard(column) if pa.types.is_string(column.type) else column for column in table.columns]
    return pa.table(columns, names=unguard(pa.array(table.column_names)).to_pylist())


def guard(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before each text that a spreadsheet would run as a formula. Numbers stay as typed."""
    risky = pc.match_substring_regex(texts, f"^{_FORMULA}")
    if not pc.any(risky).as_py():
        return texts
    risky = pc.and_not(risky, pc.match_substring_regex(texts, _NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def unguard(texts: pa.Array) -> pa.Array:
    """Undo `guard`."""
    if not pc.any(pc.starts_with(texts, "'")).as_py():
        return texts
    return pc.replace_substring_regex(texts, f"^'({_FORMULA})", r"\1", max_replacements=1)


def iso_times(times: pa.Array) -> pa.Array:
    """Times as `2026-03-02T08:07:00.000Z`. One without a zone is in UTC."""
    # Arrow's cast is many times faster than its strftime, and differs from ISO 8601 only by a space.
    spaced = times.cast(TIME, safe=False).cast(pa.timestamp("ms")).cast(_TEXT)
    return _join(pc.binary_replace_slice(spaced, _DATE_CHARACTERS, _DATE_CHARACTERS + 1, "T"), "Z")


def _spell(column: pa.ChunkedArray) -> _Column:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        column = pa.chunked_array([[None if cell is None else _json(cell) for cell in column.to_pylist()]], _TEXT)
    if pa.types.is_string(column.type):
        column = column.cast(_TEXT)
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    values = encoded.dictionary
    if pa.types.is_timestamp(values.type):
        words = iso_times(values)
    elif pa.types.is_binary(values.type) or pa.types.is_duration(values.type):
        words = pa.array([_plain(value) for value in values.to_pylist()]).cast(_TEXT)
    elif values.type == _TEXT:
        words = guard(values)
    else:
        words = values.cast(_TEXT)
    return _Column(words.fill_null(""), encoded.indices.to_numpy())


def _json(cell: object) -> str:
    return json.dumps(_plain(cell), ensure_ascii=False, separators=(",", ":"), default=str)


def _plain(value: object) -> object:
    """The value in the terms of JSON."""
    match value:
        case list() | tuple():
            return [_plain(element) for element in value]
        case dict():
            return {key: _plain(element) for key, element in value.items()}
        case datetime.datetime():
            return iso_times(pa.array([value]))[0].as_py()
        case datetime.timedelta():
            return value.total_seconds()
        case bytes():
            return value.hex().upper()
        case float() if not math.isfinite(value):
            return None
    return value


def _order(names: list[str], columns: list[_Column]) -> NDArray[np.intp]:
    leading = [names.index(name) for name in ("time", "tag_id") if name in names]
    key = np.zeros(len(columns[0].word_of_row), np.int64)
    for index in leading:
        key = key * (len(columns[index].words) + 1) + columns[index].ranks()
    order = np.argsort(key, kind="stable")
    if np.all(np.diff(key[order])):
        return order
    others = [column.ranks() for index, column in enumerate(columns) if index not in leading]
    return np.lexsort([*reversed(others), key])


def _quote(words: pa.Array) -> pa.Array:
    # Semicolons and tabs too: a spreadsheet may split on them, and would then see a new cell's start.
    needs_quotes = pc.match_substring_regex(words, r'[",;\t\r\n]')
    if not pc.any(needs_quotes).as_py():
        return words
    return pc.if_else(needs_quotes, _join('"', pc.replace_substring(words, '"', '""'), '"'), words)


def _join(*parts: pa.Array | str) -> pa.Array:
    typed = [pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*typed)

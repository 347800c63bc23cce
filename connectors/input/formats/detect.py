"""Recognises a file's format by its content, and gives its rows in blocks."""

import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ..base.column_names import TIME_COLUMNS, Layout
from ..base.options import InputOptions
from ..base.rows import Rows
from ..text.byte_streams import HEAD_BYTES, as_text, line_blocks, unpacked
from ..text.cells import distinct, recoded
from .csv_rows import delimited_rows
from .json_documents import SLLURP_REPORT, is_json, json_rows, sllurp_rows
from .json_records import Records
from .logs import is_log, log_rows

Task = Callable[[], Rows]
_PARQUET_MAGIC = b"PAR1"
_PARQUET_BATCH_ROWS = 1 << 19
_CODE_BYTES = 6
"""A value that the file holds as its place in a dictionary takes fewer."""


@dataclass
class Source:
    """A file that can be read more than once."""

    path: Path
    layout: Layout
    options: InputOptions
    name: str = ""
    """What messages call the file."""
    bytes_read: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self.name = (self.name or str(self.path)).encode(errors="replace").decode()

    def tasks(self) -> Iterator[Task]:
        """One task for each block of rows. The tasks can run in any order, and on any thread."""
        try:
            with self.path.open("rb") as stream:
                if stream.peek(4).startswith(_PARQUET_MAGIC):
                    yield from self._parquet_tasks(pa.memory_map(bytes(self.path)))
                    return
                chunks = unpacked(stream, self.name)
                first = next(chunks, b"")
                if first.startswith(_PARQUET_MAGIC):
                    yield from self._parquet_tasks(io.BytesIO(b"".join([first, *chunks])))
                    return
                for task in text_tasks(itertools.chain([first], chunks), self.name, self.layout, self.options):
                    self.bytes_read = stream.tell()
                    yield task
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}", self.name) from None

    def time_columns(self) -> Iterator[pa.Array]:
        """The cells that hold dates, from a reading of the file of its own."""
        for task in replace(self).tasks():
            yield from (column for name, column in task().columns.items() if name in (*TIME_COLUMNS, "date"))

    def _parquet_tasks(self, data: pa.NativeFile | io.BytesIO) -> Iterator[Task]:
        import pyarrow.parquet as parquet  # Slow to import, and most input is text.

        try:
            file = parquet.ParquetFile(data)
            headings, spelled_out = file.schema_arrow.names, _spelled_out(file.metadata)
            places = self.layout.columns(headings, self.name, None)
            names = {name: headings[place] for name, place in places.items()}
            ids = [heading for name, heading in names.items() if name.endswith("_id") and heading not in spelled_out]
            file = parquet.ParquetFile(data, read_dictionary=ids)
            done = 0
            for batch in file.iter_batches(_PARQUET_BATCH_ROWS, columns=list(names.values()), use_threads=False):
                self.bytes_read = self.path.stat().st_size * (done + len(batch)) // max(1, file.metadata.num_rows)
                yield partial(_parquet_rows, self.name, batch, names, done + 1)
                done += len(batch)
        except (pa.ArrowException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"the Parquet file is cut short or damaged: {cause}", self.name) from None


def text_tasks(chunks: Iterator[bytes], file: str, layout: Layout, options: InputOptions) -> Iterator[Task]:
    """The blocks of rows in a stream of text of any supported format."""
    chunks = as_text(chunks, file, options.encoding)
    first = next(chunks, b"")
    head, chunks = first[:HEAD_BYTES], itertools.chain([first], chunks)
    records = Records(file, layout)
    if is_json(head):
        blocks = json_rows(chunks, file, records)
    elif SLLURP_REPORT in head or b" sllurp." in head.partition(b"\n")[0]:
        blocks = sllurp_rows(line_blocks(chunks, file), records)
    elif is_log(head, layout):
        blocks = log_rows(line_blocks(chunks, file), records)
    else:
        return delimited_rows(line_blocks(chunks, file), file, layout)
    return (partial(replace, rows) for rows in blocks)


def _spelled_out(metadata: Any) -> set[str]:
    """The columns with too many values for the writer's dictionary. Arrow would make one, slowly and on one thread."""
    groups = (metadata.row_group(number) for number in range(min(metadata.num_row_groups, 1)))
    columns = (group.column(place) for group in groups for place in range(group.num_columns))
    return {one.path_in_schema for one in columns if one.total_uncompressed_size > _CODE_BYTES * one.num_values}


def _parquet_rows(file: str, batch: pa.RecordBatch, names: dict[str, str], first_row: int) -> Rows:
    columns = {name: batch[heading] for name, heading in names.items()}
    for name, column in columns.items():
        if pa.types.is_nested(column.type):
            raise InputError(f"column {names[name]!r} holds {column.type}, not single values", file)
    tags = columns.get("tag_id")
    if tags is not None and "binary" in str(tags.type):
        # Bytes that are no text are the EPC itself.
        codes, ids = distinct(tags)
        spelled = [one if re.fullmatch(b"[ -~]*", one) else one.hex().upper().encode() for one in ids.to_pylist()]
        columns["tag_id"] = recoded(codes, pa.array(spelled, pa.binary()))

    def text_of(index: int) -> bytes:
        cells = (column[index : index + 1] for column in columns.values())
        plain = (cell.cast(pa.int64()) if pa.types.is_timestamp(cell.type) else cell for cell in cells)
        return ",".join("" if (value := cell[0].as_py()) is None else str(value) for cell in plain).encode()

    return Rows(file, columns, np.arange(first_row, first_row + len(batch)), text_of, headings=names)

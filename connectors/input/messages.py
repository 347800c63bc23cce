"""Parses input that is still arriving: JSON messages, and a pipe."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BufferedReader
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ...inference.site import Site
from .base import limits
from .base.column_names import CATALOG_LAYOUT, POSITIONS_LAYOUT, READS_LAYOUT, SENSORS_LAYOUT, Layout
from .base.options import InputOptions
from .base.rows import REJECTED, Parsed, Rows
from .formats.detect import text_tasks
from .formats.json_arrow import uniform_rows
from .formats.json_records import TOO_DEEP, Records
from .formats.log_lines import DECODER, JSON_START, record_in
from .recording.sorted_runs import renamed
from .text.byte_streams import unpacked
from .text.cells import recoded
from .values.row_parser import Parser
from .values.stays import filled_in
from .values.tag_ids import twins

Messages: TypeAlias = Sequence[bytes | None] | pa.Array


class MessageParser:
    """Parses batches of one site's JSON messages. Nothing in a message raises, and batching changes nothing
    short of the limit on the reads that are filled in for stays.

    A message is one record or an array of them. The `line` of a rejected one is its index in the batch.
    A row from after `latest_ms` is rejected.
    """

    def __init__(self, site: Site, options: InputOptions | None = None, catalog: pa.Table | None = None) -> None:
        self._options = options or InputOptions()
        self._parser = Parser(self._options, site)
        self._listed = None if catalog is None else catalog["tag_id"].combine_chunks()
        self._records: dict[str, Records] = {}

    def reads(self, messages: Messages, keys: Messages | None = None) -> Parsed:
        """Our plain reads, and readers' own events. A message's key names the reader of reads that name none."""
        return self.reads_with_user_memory(messages, keys)[0]

    def reads_with_user_memory(
        self, messages: Messages, keys: Messages | None = None, latest_ms: int | None = None
    ) -> tuple[Parsed, pa.Table]:
        """The reads, and the distinct pairs of `tag_id` and `user_memory` among them."""
        rows = replace(self._rows(messages, READS_LAYOUT), latest_ms=latest_ms)
        given = keys if isinstance(keys, pa.Array) else pa.array(keys or (), pa.binary())
        if given.null_count < len(given):
            topics = rows.columns.get("sender", pa.nulls(len(rows), pa.binary()))
            rows.columns["sender"] = pc.coalesce(given.take(rows.lines), topics)
        parsed, stays = self._parser.reads(rows, limits.FILLED_IN_READS_PER_BATCH)
        own = len(parsed.table)
        if len(stays):
            parsed = parsed._replace(table=pa.concat_tables([parsed.table, *filled_in(stays)]).combine_chunks())
        tags = parsed.table["tag_id"].combine_chunks()
        if self._listed is not None and (hex_of := twins(tags.dictionary, self._listed)):
            tags = recoded(tags.indices.to_numpy(), renamed(tags.dictionary, hex_of))
            parsed = parsed._replace(table=parsed.table.set_column(1, "tag_id", tags))
        return parsed, self._parser.user_memory(rows, parsed.table[:own])

    def sensors(self, messages: Messages, latest_ms: int | None = None) -> Parsed:
        return self._parser.sensors(replace(self._rows(messages, SENSORS_LAYOUT), latest_ms=latest_ms))

    def positions(self, messages: Messages, latest_ms: int | None = None) -> Parsed:
        return self._parser.positions(replace(self._rows(messages, POSITIONS_LAYOUT), latest_ms=latest_ms))

    def catalog(self, messages: Messages) -> Parsed:
        """In the order of the messages, so that a later row about a tag can replace an earlier one."""
        return self._parser.catalog(self._rows(messages, CATALOG_LAYOUT))

    def _rows(self, messages: Messages, layout: Layout) -> Rows:
        records = self._records.setdefault(layout.name, Records("messages", layout.under(self._options)))
        if isinstance(messages, pa.ChunkedArray):
            messages = messages.combine_chunks()
        batch = messages.cast(pa.binary()) if isinstance(messages, pa.Array) else pa.array(messages, pa.binary())
        if not self._options.encoding and (rows := uniform_rows(batch, 0, records)) is not None:
            return rows
        for index, message in enumerate(batch.to_numpy(zero_copy_only=False)):
            message = message or b""
            if len(message) > limits.JSON_VALUE_BYTES:
                records.reject(index, f"larger than the limit of {limits.JSON_VALUE_BYTES:,} bytes", message)
                continue
            text = message.decode(self._options.encoding or "utf-8", "surrogateescape").strip("\ufeff \t\r\n\x00")
            try:
                values: list[object] = []
                end = 0
                while end < len(text) or not values:
                    value, end = DECODER.raw_decode(text, end)
                    values.append(value)
                    while text[end : end + 1].isspace():
                        end += 1
            except RecursionError:
                records.reject(index, TOO_DEEP, message)
            except ValueError:
                # A shipper of logs sends each line as it is.
                fields = None if "\n" in text or text.startswith(("{", "[{")) else record_in(text)
                if fields and (JSON_START.search(text) or records.is_data(fields)):
                    records.add(fields, index, message)
                else:
                    records.reject(index, "not valid JSON", message)
            else:
                records.add(values[0] if len(values) == 1 else values, index, message)
        return records.take()


def stream_reads(
    stream: BufferedReader, options: InputOptions | None = None, site: Site | None = None
) -> Iterator[Parsed]:
    """The reads on a pipe, in any supported text format, as their lines arrive and in that order."""
    options, name = options or InputOptions(), "standard input"
    parser = Parser(options, site)
    for task in text_tasks(unpacked(stream, name, live=True), name, READS_LAYOUT.under(options), options):
        parsed, stays = parser.reads(task())
        yield parsed
        yield from (Parsed(reads, REJECTED.empty_table(), 0) for reads in filled_in(stays))

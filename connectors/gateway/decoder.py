"""Turns the deliveries of many readers into one table of reads, with the parsers that files go through.

A call of the parsers costs as much as a thousand reads, so deliveries are parsed together. A row's `line` tells which
one it came from: the delivery's index stands in the upper bits.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...inference.site import Site
from ...inference.tables import READS, TIME
from ..input import REJECTED, InputOptions
from ..input.base.column_names import READS_LAYOUT
from ..input.base.rows import Rows
from ..input.formats.json_arrow import uniform_rows
from ..input.formats.json_documents import documents_rows
from ..input.formats.json_records import Records
from ..input.text.cells import distinct
from ..input.values.row_parser import USER_MEMORY, Parser
from ..input.values.stays import filled_in
from .items import Delivery, Receipt

_LINE_BITS = 32
_FILLED_IN_READS = 1_000_000
_REASONS_SHOWN = 5
_SHAPE_BYTES = 2000
_KEY = re.compile(rb'"([^"]*)"\s*:')
_BETWEEN_EVENTS = re.compile(rb"\}(?:\s*,\s*|[ \r]*\n\s*)\{")
_PORT = re.compile(rb"/\d{1,4}$")


class Decoded(NamedTuple):
    reads: pa.Table
    rejected: pa.Table
    """Its `file` is the name of the connection."""
    user_memory: pa.Table
    receipts: list[Receipt]


class Decoder:
    def __init__(self, site: Site, options: InputOptions) -> None:
        self._parser = Parser(options, site)
        self._records = Records("", READS_LAYOUT.under(options).without("reader_id"))

    @property
    def notes(self) -> set[str]:
        """What was assumed about the input."""
        return self._parser.notes

    def decode(self, deliveries: Sequence[Delivery]) -> Decoded:
        """Nothing in a delivery raises."""
        reads, memories, rejected = [READS.empty_table()], [USER_MEMORY.empty_table()], []
        receipts = [Receipt() for _ in deliveries]
        for rows in (*self._json_rows(deliveries), *_binary_rows(deliveries)):
            owners = rows.lines >> _LINE_BITS
            rows.columns["reader_id"] = _named(rows, owners, deliveries)
            parsed, stays = self._parser.reads(rows, _FILLED_IN_READS)
            reads += [parsed.table, *(filled_in(stays) if len(stays) else ())]
            memories.append(self._parser.user_memory(rows, parsed.table))
            rejected += parsed.rejected.to_pylist()
            for receipt, count in zip(receipts, np.bincount(owners[rows.usable()]).tolist(), strict=False):
                receipt.reads += count
        for row in rejected:
            owner, row["line"] = divmod(row["line"], 1 << _LINE_BITS)
            row["file"], receipt = deliveries[owner].reader, receipts[owner]
            receipt.rejected += 1
            if row["reason"] not in receipt.reasons and len(receipt.reasons) < _REASONS_SHOWN:
                receipt.reasons.append(row["reason"])
        table = pa.concat_tables(reads).unify_dictionaries().combine_chunks()
        return Decoded(table, pa.Table.from_pylist(rejected, REJECTED), pa.concat_tables(memories), receipts)

    def _json_rows(self, deliveries: Sequence[Delivery]) -> Iterator[Rows]:
        """Events of one shape go the fast way. If that declines them, their texts are parsed as they came."""
        shapes: dict[frozenset[bytes], list[tuple[int, bytes, list[bytes]]]] = {}
        for index, delivery in enumerate(deliveries):
            for text in delivery.texts:
                events = _events_in(text)
                shape = frozenset(_KEY.findall(events[0], 0, _SHAPE_BYTES))
                shapes.setdefault(shape, []).append(((index << _LINE_BITS) + 1, text, events))
        others: list[tuple[int, bytes]] = []
        for alike in shapes.values():
            lines, texts, pieces = zip(*alike, strict=True)
            rows = uniform_rows(
                pa.array([event for events in pieces for event in events], pa.binary()), 0, self._records
            )
            if rows is None:
                others += zip(lines, texts, strict=True)
                continue
            counts = np.array(list(map(len, pieces)))
            rows.lines = rows.lines + np.repeat(np.array(lines) - (np.cumsum(counts) - counts), counts)
            yield rows
        for index, delivery in enumerate(deliveries):
            for reason, message in delivery.damaged:
                self._records.reject((index << _LINE_BITS) + 1, reason, message.hex())
        yield from documents_rows(others, self._records)


def _events_in(text: bytes) -> list[bytes]:
    """A guess at the objects of an array or of JSON Lines. Where it is wrong, some piece is no whole object."""
    inner = text.strip().removeprefix(b"[").removesuffix(b"]").strip()
    return _BETWEEN_EVENTS.sub(b"}\0{", inner).split(b"\0") if b"\0" not in inner else [text]


def _binary_rows(deliveries: Sequence[Delivery]) -> Iterator[Rows]:
    if not (reads := [read for delivery in deliveries for read in delivery.reads]):
        return
    kinds = {"time": TIME, "tag_id": pa.string(), "antenna": pa.int32(), "rssi": pa.float64()}
    columns = {name: pa.array(cells, kinds[name]) for name, cells in zip(kinds, zip(*reads, strict=True), strict=True)}
    owners = np.repeat(np.arange(len(deliveries)), [len(delivery.reads) for delivery in deliveries])
    lines = (owners << _LINE_BITS) + 1
    yield Rows("", columns, lines, lambda index: repr(reads[index]).encode(), headings={"tag_id": "epcHex"})


def _named(rows: Rows, owners: np.ndarray, deliveries: Sequence[Delivery]) -> pa.Array:
    """Each row's reader, as its connection names it. Of the row's own word for that, only the antenna counts."""
    codes, own = distinct(rows.columns.get("reader_id", pa.nulls(len(rows), pa.binary())))
    said = own.to_pylist() or [b""]
    pairs, inverse = np.unique(owners * len(said) + codes, return_inverse=True)
    names = [_name(deliveries[pair // len(said)].reader.encode(), said[pair % len(said)]) for pair in pairs.tolist()]
    return pa.array(names, pa.binary()).take(inverse)


def _name(connection: bytes, own: bytes) -> bytes:
    if not connection or own.startswith(connection + b"/"):
        return own
    port = _PORT.search(own)
    return connection + port[0] if port and not _PORT.search(connection) else connection

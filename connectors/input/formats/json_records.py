"""Turns JSON records into columns, whatever holds the fields: plain, Impinj R700, Speedway Connect or Zebra."""

import base64
import re
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base import limits
from ..base.column_names import Layout, further_name
from ..base.rows import BadValue, Rows

TOO_DEEP = f"JSON nested deeper than the limit of {limits.JSON_DEPTH}"
_READ_EVENT_TYPES = {"taginventory", "inventory", "simple", "portal", "conveyor", "custom", "read", "tag"}
_MOST_PLANS = 10_000
# The key of each of our columns, and whether the tag is in base64.
Plan = tuple[tuple[tuple[str, str], ...], bool]


class Records:
    """Collects records, and hands them on as blocks of rows."""

    def __init__(self, file: str, layout: Layout) -> None:
        self._file, self._layout = file, layout
        self._plans: dict[tuple[str, ...], Plan] = {}
        self._start_block()

    def __len__(self) -> int:
        return len(self._rows) + len(self._unreadable) + self._skipped

    def add(self, value: Any, line: int, text: str | bytes) -> None:
        """Add a decoded JSON value: a record, a list of them, or a record that holds such a list."""
        try:
            records = list(_flattened(value, {}, "", 0))
        except BadValue as error:
            self.reject(line, str(error), text)
            return
        self._skipped += not records
        for record in records:
            self._add_record(record, line, text if len(records) == 1 else record)

    def reject(self, line: int, reason: str, text: object) -> None:
        self._unreadable.append((line, reason, _as_bytes(text)))

    def take(self) -> Rows:
        """The rows added since the last call."""
        rows, texts = self._rows, self._texts
        plans = [dict(plan) for plan in dict.fromkeys(self._row_plans)]
        names = [group[0] for group in self._layout.required] + [name for plan in plans for name in plan]
        headings: dict[str, str | list[str]] = {}
        for name in dict.fromkeys(names):
            keys = {plan[name] for plan in plans if name in plan}
            headings[name] = [dict(plan).get(name, "") for plan in self._row_plans] if len(keys) > 1 else "".join(keys)
        columns = {name: _column([row.get(name, "") for row in rows]) for name in headings}
        block = self.rows(columns, np.array(self._lines, np.int64), lambda i: _as_bytes(texts[i]), headings)
        block.unreadable, block.skipped = self._unreadable, self._skipped
        self._start_block()
        return block

    def rows(
        self,
        columns: dict[str, pa.Array],
        lines: NDArray[np.int64],
        text_of: Callable[[int], bytes],
        headings: Mapping[str, str | list[str]],
    ) -> Rows:
        return Rows(self._file, columns, lines, text_of, headings=headings, reader_is_optional=True)

    def plan(self, keys: tuple[str, ...]) -> Plan:
        """What the fields of a record with these dotted keys mean."""
        return self._plans.get(keys) or self._plan(keys)

    def has_required(self, names: Container[str]) -> bool:
        return not self._layout.absent(names)

    def _start_block(self) -> None:
        self._rows: list[dict[str, str]] = []
        self._lines: list[int] = []
        self._texts: list[object] = []
        self._unreadable: list[tuple[int, str, bytes]] = []
        self._row_plans: list[tuple[tuple[str, str], ...]] = []
        self._skipped = 0

    def _add_record(self, record: dict[str, str], line: int, text: object) -> None:
        keys = tuple(record)
        columns, in_base64 = self.plan(keys)
        row = {name: record[key] for name, key in columns}
        if self._layout.is_reads and _is_status(record, row.get("tag_id", "")):
            self._skipped += 1
            return
        if in_base64:
            row["tag_id"] = hex_of(row["tag_id"])
        self._row_plans.append(columns)
        self._rows.append(row)
        self._lines.append(line)
        self._texts.append(text)

    def _plan(self, keys: tuple[str, ...]) -> Plan:
        # The innermost of two fields with one name is nearest to the read.
        ordered = sorted(keys, key=lambda key: (-key.count("."), key))
        columns = {name: ordered[place] for name, place in self._layout.match(ordered, ordered=False).items()}
        if self._layout.keeps_further_columns:
            columns = {further_name(key): key for key in keys if key not in columns.values()} | columns
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()
        in_base64 = columns.get("tag_id", "").lower().endswith("taginventoryevent.epc")
        self._plans[keys] = plan = tuple(columns.items()), in_base64
        return plan


def _flattened(value: Any, outer: dict[str, str], path: str, depth: int) -> Iterator[dict[str, str]]:
    """Records of dotted keys. A record in a list inherits the fields around the list, such as the reader's name."""
    if depth > limits.JSON_DEPTH:
        raise BadValue(TOO_DEEP)
    if isinstance(value, list):
        for element in value:
            yield from _flattened(element, outer, path, depth + 1)
    elif isinstance(value, dict):
        record: dict[str, str] = dict(outer)
        lists: list[tuple[str, list[Any]]] = []
        _gather(value, path, depth, record, lists)
        for inner_path, elements in lists:
            yield from _flattened(elements, record, inner_path, depth + 1)
        if not lists:
            yield record
    else:
        raise BadValue("not a JSON object")


def _gather(
    value: dict[str, Any], path: str, depth: int, record: dict[str, str], lists: list[tuple[str, list[Any]]]
) -> None:
    if depth > limits.JSON_DEPTH:
        raise BadValue(TOO_DEEP)
    for key, inner in value.items():
        if isinstance(inner, str):
            if inner:
                record[path + key] = inner
        elif isinstance(inner, dict):
            _gather(inner, f"{path}{key}.", depth + 1, record, lists)
        elif isinstance(inner, list):
            # A list beside a tag's own id is a detail of that read, such as its access results.
            if inner and isinstance(inner[0], dict | list) and not value.keys() & {"idHex", "epcHex", "epc", "tag_id"}:
                lists.append((f"{path}{key}.", inner))
        elif inner is not None:
            record[path + key] = str(inner).lower()


def _is_status(record: dict[str, str], tag_id: str) -> bool:
    """Whether this is a reader's message about itself. Speedway Connect's heartbeat has asterisks for a tag."""
    if tag_id:
        return not tag_id.strip("*")
    fields = {key.rpartition(".")[2]: value for key, value in record.items()}
    # Zebra's `type` stands beside an object of data. In a flat record the word can mean anything.
    event_type = fields.get("eventType") or (fields.get("type") if fields.keys() != record.keys() else None)
    return event_type is not None and event_type.lower() not in _READ_EVENT_TYPES


def hex_of(epc: str) -> str:
    """The R700's `epc` is base64, though relays are known to put hex there."""
    if not re.fullmatch(r"[\w+/-]+=*", epc, re.ASCII) or re.fullmatch(r"[0-9A-Fa-f]{24,}", epc):
        return epc
    try:
        return base64.urlsafe_b64decode(epc + "==").hex().upper()
    except ValueError:
        return epc


def _column(values: list[str]) -> pa.Array:
    try:
        return pa.array(values, pa.string()).view(pa.binary())
    except UnicodeError:
        return pa.array([_as_bytes(value) for value in values], pa.binary())


def _as_bytes(text: object) -> bytes:
    if isinstance(text, bytes):
        return text
    try:
        return str(text).encode(errors="surrogateescape")
    except UnicodeError:  # Half of a surrogate pair, written as an escape.
        return str(text).encode(errors="surrogatepass")

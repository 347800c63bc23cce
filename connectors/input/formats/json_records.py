"""Turns JSON records into columns, whatever holds the fields: plain, Impinj, Zebra or EdgeX."""

from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base import limits
from ..base.column_names import Layout, further_name
from ..base.rows import BadValue, Rows
from .log_lines import JSON_START, LOG_TIME, record_in

TOO_DEEP = f"JSON nested deeper than the limit of {limits.JSON_DEPTH}"
_READ_EVENT_TYPES = {"taginventory", "inventory", "simple", "portal", "conveyor", "custom", "read", "tag"}
_MOST_PLANS = 10_000
_EMPTY_LIST = "[]"
_EDGEX_REPORTS = {"ROAccessReport", "ReaderEventNotification"}
_TAG_FIELDS = {"idHex", "epcHex", "epc", "tag_id", "EPC96", "EPCData"}
Plan = tuple[tuple[str, str], ...]
"""The key of each of our columns."""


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

    def skip(self) -> None:
        self._skipped += 1

    def is_data(self, fields: Mapping[str, Any]) -> bool:
        """Whether pairs of keys and values say more than the when and where that every line of a log may have."""
        names = {name for name, _ in self.plan(tuple(fields))} - {"time", "date", "reader_id", "sender", "kind"}
        return bool(names) or not all(isinstance(value, str) for value in fields.values())

    def has_whole_row(self) -> bool:
        return any(map(self.has_required, self._rows))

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
        self._row_plans: list[Plan] = []
        self._skipped = 0

    def _add_record(self, record: dict[str, str], line: int, text: object) -> None:
        has_empty_list = record.pop(_EMPTY_LIST, None) is not None
        columns = self.plan(tuple(record))
        row = {name: record[key] for name, key in columns}
        if absent := [name for name in self._layout.absent(row) if name != "reader_id"]:
            if (opened := _with_inner_records(record, dict(columns).get("time"))) is not None:
                self.add(opened, line, _as_bytes(text))
                return
            is_report = has_empty_list or not _EDGEX_REPORTS.isdisjoint(record.values())
            is_empty = is_report and not row.keys() & {"antenna", "rssi"}
            if self._layout.is_reads and "tag_id" in absent and (is_empty or _is_status(record)):
                self._skipped += 1
                return
            if len(absent := self._layout.absent(row)) > 1:
                self.reject(line, ", ".join(f"no {name}" for name in absent), text)
                return
        elif self._layout.is_reads and not row["tag_id"].strip("*"):  # Speedway Connect's heartbeat.
            self._skipped += 1
            return
        self._rows.append(row)
        self._row_plans.append(columns)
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
        self._plans[keys] = plan = tuple(columns.items())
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
                record[f"{path}{key}"] = inner
        elif isinstance(inner, dict):
            _gather(inner, f"{path}{key}.", depth + 1, record, lists)
        elif isinstance(inner, list):
            # A list beside a tag's own id is a detail of that read, such as its access results.
            if inner and isinstance(inner[0], dict | list) and not value.keys() & _TAG_FIELDS:
                lists.append((f"{path}{key}.", inner))
            elif not inner:
                record[_EMPTY_LIST] = ""
        elif inner is not None:
            record[f"{path}{key}"] = str(inner).lower()


def _with_inner_records(record: dict[str, str], time_key: str | None) -> dict[str, Any] | None:
    """The record with the JSON in its texts decoded, if there is any. Its own time is then only that of the log."""
    inner = {key: found for key, text in record.items() if JSON_START.search(text) and (found := record_in(text))}
    return {LOG_TIME if key == time_key else key: text for key, text in record.items()} | inner if inner else None


def _is_status(record: dict[str, str]) -> bool:
    """Whether a record without a tag is a reader's message about itself."""
    fields = {key.rpartition(".")[2]: value for key, value in record.items()}
    # Zebra's `type` stands beside an object of data. In a flat record the word can mean anything.
    event_type = fields.get("eventType") or (fields.get("type") if fields.keys() != record.keys() else None)
    return event_type is not None and event_type.lower() not in _READ_EVENT_TYPES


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

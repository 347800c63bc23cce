"""The JSON messages of a site's output topics."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...inference.tables import CHANGES, EVENTS, NOTICES, PASSES, TIME
from ..frames import Frame
from . import rounds

VERSION = 1
FIELDS = {
    "events": EVENTS.names,
    "changes": CHANGES.names,
    "passes": PASSES.names,
    "alerts": ["query", "time", "tag_id", "columns"],
    "notices": NOTICES.names,
    "late": ["reason", "reads"],
    "dead-letters": ["topic", "partition", "offset", "reason", "message"],
}
"""What a message of each topic has beside `version` and `site`."""
OVERDUE = "overdue"
"""The table of the reads that inference still takes, but that came after the events of their time had gone out."""

_LATE_REASONS = {"late": "older than the history", OVERDUE: "the events of its time were already written"}
# For each table of a frame that is sent row by row: its topic, and the column that keeps rows in one partition.
_ROW_BY_ROW = {
    "events": ("events", "tag_id"),
    "changes": ("changes", "tag_id"),
    "passes": ("passes", "tag_id"),
    "notices": ("notices", "subject"),
    "dead_letters": ("dead-letters", "topic"),
}
# With the longest ids, this many stay below the size limit of a message.
_LATE_READS_PER_MESSAGE = 250
_QUOTED_BYTES = 16_384
_ROWS_AT_ONCE = 10_000


class Result(NamedTuple):
    kind: str
    key: str
    value: str


def of_frame(frame: Frame) -> Iterator[Result]:
    """The events, changes, passes, notices, dead letters and late reads in a frame, and the rest for `rounds`."""
    for name, (kind, key) in _ROW_BY_ROW.items():
        for start in range(0, len(frame.tables.get(name, ())), _ROWS_AT_ONCE):
            for row in _with_iso_times(frame.tables[name].slice(start, _ROWS_AT_ONCE)).to_pylist():
                yield Result(kind, row[key], _message(frame.site, row))
    for name in filter(frame.tables.__contains__, _LATE_REASONS):
        late = _with_iso_times(frame.tables[name]).to_pandas()
        opening = _message(frame.site, {"reason": _LATE_REASONS[name]}).removesuffix("}")
        for start in range(0, len(late), _LATE_READS_PER_MESSAGE):
            reads = late[start : start + _LATE_READS_PER_MESSAGE].to_json(orient="records", double_precision=2)
            yield Result("late", frame.site, f'{opening},"reads":{reads}}}')
    for piece in rounds.pieces(frame):
        yield Result(rounds.KIND, frame.site, _message(frame.site, {"frame": piece}))


def of_alert(alert: str) -> Result:
    """The message for an alert as the queries give it."""
    fields = json.loads(alert)
    row = fields["row"]
    # A query's own columns can have any name, so they cannot stand beside the message's.
    common = {"query": fields["query"], "time": row.pop("time", None), "tag_id": row.pop("tag_id", None)}
    return Result("alerts", str(common["tag_id"]), _message(fields["site"], {**common, "columns": row}))


def json_lines(table: pa.Table) -> list[bytes]:
    """Each row as a JSON object."""
    text = _with_iso_times(table).to_pandas().to_json(orient="records", lines=True)
    return list(text.strip().encode().splitlines())


def dead_letters(
    topics: Sequence[str],
    partitions: Sequence[int | None],
    offsets: Sequence[int | None],
    reasons: Sequence[str],
    messages: Sequence[bytes],
) -> pa.Table:
    """The table `dead_letters` of a frame. A long message is cut short: its offset leads to the whole."""
    return pa.table(
        {
            "topic": pa.array(topics, pa.string()),
            "partition": pa.array(partitions, pa.int64()),
            "offset": pa.array(offsets, pa.int64()),
            "reason": pa.array([reason[:_QUOTED_BYTES] for reason in reasons], pa.string()),
            "message": pa.array([text[:_QUOTED_BYTES].decode(errors="backslashreplace") for text in messages]),
        }
    )


def _message(site: str, fields: dict[str, Any]) -> str:
    return json.dumps({"version": VERSION, "site": site, **fields}, separators=(",", ":"), ensure_ascii=False)


def _with_iso_times(table: pa.Table) -> pa.Table:
    for index, column in enumerate(table.schema):
        if column.type == TIME:
            # Without its zone, Arrow needs no time zone database.
            spelled = pc.replace_substring(table[index].cast(pa.timestamp("ms")).cast(pa.string()), " ", "T")
            table = table.set_column(index, column.name, pc.binary_join_element_wise(spelled, "Z", ""))
    return table

"""The questions that the database answers about one site."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa

from ...connectors.epcis import epc_uri
from ...connectors.input.values.tag_ids import doubtful, hex_forms, normal_tag_id
from ...errors import InputError
from ...inference.site import Site
from ...inference.tables import NOTICES
from ..report.health import HEALTH_NOTICES
from .database import Unavailable
from .lanes import Lane, Position, offset_of

Row = dict[str, Any]

_LAST_NOTICES = """
SELECT time, notice, subject, detail FROM (
    SELECT MAX(time) AS time, id, notice, subject, detail FROM notices
    WHERE site = :site AND notice IN (SELECT value FROM json_each(:kinds)) GROUP BY notice, subject
) ORDER BY time, id
"""


def listed(name: str) -> str:
    """SQL for the values of a parameter that is a list."""
    return f"(SELECT value FROM json_each(:{name}))"


class SiteAnswers:
    """Names of tables and columns come from this package's code. All that a user gave is a parameter."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection, self.name = connection, name
        found = connection.execute("SELECT site, origin FROM sites WHERE name = ? AND is_built", (name,)).fetchone()
        if found is None:
            raise Unavailable("the database is being built")
        self._site, self.origin = found

    def select(self, query: str, /, **parameters: Any) -> list[Row]:
        """The query has the site as `:site`."""
        plain = {
            name: json.dumps(list(value)) if isinstance(value, list | set | tuple) else value
            for name, value in parameters.items()
        }
        rows = list(map(dict, self._connection.execute(query, {"site": self._site, **plain})))
        for row in rows if rows and "columns" in rows[0] else ():
            row["columns"] = json.loads(row["columns"])
        return rows

    def table(self, schema: pa.Schema, query: str, /, **parameters: Any) -> pa.Table:
        stored = pa.schema(field.with_type(pa.int8()) if field.type == pa.bool_() else field for field in schema)
        return pa.Table.from_pylist(self.select(query, **parameters), stored).cast(schema)

    def fact(self, name: str, default: Any = None) -> Any:
        rows = self.select("SELECT json FROM facts WHERE site = :site AND name = :name", name=name)
        return json.loads(rows[0]["json"]) if rows else default

    @cached_property
    def site(self) -> Site:
        """With what the job has learned of its readers."""
        return Site.model_validate(self.fact("learned") or self.fact("site", {"name": self.name}))

    def tag(self, typed: str) -> Row | None:
        """The object that an id stands for, in any spelling that the input accepts."""
        for tag_id in _spellings(typed):
            if rows := self.select("SELECT * FROM stock WHERE site = :site AND tag_id = :tag_id", tag_id=tag_id):
                return rows[0]
        return None

    def id_of(self, typed: str) -> str | None:
        """Also of a tag that is known only as a container or from a single read."""
        known = """
            SELECT 1 FROM stock WHERE site = :site AND tag_id = :id
            UNION ALL SELECT 1 FROM events WHERE site = :site AND tag_id = :id
            UNION ALL SELECT 1 FROM events WHERE site = :site AND container = :id LIMIT 1
        """
        return next((tag_id for tag_id in _spellings(typed) if tag_id and self.select(known, id=tag_id)), None)

    def stock(self, equal: Mapping[str, Any], after: str, limit: int) -> list[Row]:
        index = "INDEXED BY contents" if "container" in equal else ""
        query = f"SELECT * FROM stock {index} WHERE {_where(equal)} AND tag_id > :after ORDER BY tag_id LIMIT :limit"
        return self.select(query, **equal, after=after, limit=limit)

    def zones(self, equal: Mapping[str, Any]) -> list[Row]:
        return self.select(
            "SELECT zone, type, kind, COUNT(*) AS objects, MIN(last_read) AS oldest_last_read FROM stock NOT INDEXED "
            f"WHERE {_where(equal)} AND zone != '' GROUP BY 1, 2, 3 ORDER BY 1, 2, 3",
            **equal,
        )

    def rows(
        self, kind: str, equal: Mapping[str, Any], span_ms: range, after: Sequence[int], limit: int, *, newest: bool
    ) -> list[Row]:
        """In the order of time and id. `after` has those two of the previous page's last row, or is empty."""
        way, beyond = ("DESC", "<") if newest else ("ASC", ">")
        since, until = span_ms.start, span_ms.stop
        if after:
            since, until = (since, min(until, after[0] + 1)) if newest else (max(since, after[0]), until)
        return self.select(
            f"SELECT * FROM {kind} WHERE {_where(equal)} AND time >= :since AND time < :until "
            f"AND (:id ISNULL OR (time, id) {beyond} (:time, :id)) ORDER BY time {way}, id {way} LIMIT :limit",
            **equal,
            **dict(zip(("time", "id"), after or (None, None), strict=True)),
            since=since,
            until=until,
            limit=limit,
        )

    def last_health_notices(self) -> pa.Table:
        """The latest notice of each kind about each reader and sensor, in time order."""
        return self.table(NOTICES, _LAST_NOTICES, kinds=HEALTH_NOTICES)

    def positions(self) -> tuple[Position, Position]:
        """From where, and up to where, the database has every row."""
        lanes = self.select("SELECT * FROM lanes WHERE site = :site")
        first, last = ({Lane(row["kind"], row["part"]): row[end] for row in lanes} for end in ("first", "next"))
        return Position(self.origin, first), Position(self.origin, last)

    def lane(self, lane: Lane, offset: int, limit: int) -> list[tuple[int, Row]]:
        """The rows from this offset on, each with its own."""
        rows = self.select(
            f"SELECT * FROM {lane.kind} WHERE id BETWEEN :first AND :last ORDER BY id LIMIT :limit",
            first=lane.row_id(self._site, offset),
            last=lane.row_id(self._site),
            limit=limit,
        )
        return [(offset_of(row["id"]), row) for row in rows]


def _where(equal: Mapping[str, Any]) -> str:
    return " AND ".join(f"{name} = :{name}" for name in ("site", *equal))


def _spellings(typed: str) -> Iterator[str]:
    yield typed
    try:
        yield (normal := normal_tag_id(typed))
    except InputError:
        return
    if len(doubtful(pa.array([normal]))):
        yield from hex_forms(normal)
    if uri := epc_uri(normal):
        yield uri

"""Puts results into the database, in the same way whether they come from files or from topics."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import resources
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ....inference.tables import EVIDENCE, SENSORS, STOCK
from ..lanes import Lane
from ..rows import MODELS

SUMMARY_FACTS = ("reads", "rejected", "late", "finished", "queries", "parameters", "warnings", "reader_reads")
"""The entries of summary.json that the page shows."""

_TRAFFIC_STEP_MS = 10_000
_TRAFFIC = resources.files(__package__).joinpath("traffic.sql").read_text("utf-8")
# Arrow holds the interpreter while it makes Python values, and requests wait for as long.
_ROWS_AT_ONCE = 500
_STANDING = ["tag_id", *STOCK.names[2:]]


def tuples(table: pa.Table, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    """The rows as the database takes them."""
    for batch in table.select(names).to_batches(_ROWS_AT_ONCE):
        yield from zip(*map(_values, batch.columns), strict=True)


def _values(column: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.int64())
    return list(column.to_pylist() if column.null_count else column.to_numpy(zero_copy_only=False).tolist())


def enrol(connection: sqlite3.Connection, origins: Mapping[str, str]) -> None:
    """Give an empty database its sites, each with what tells its files or topics from others."""
    sites = [(site, *entry) for site, entry in enumerate(origins.items())]
    connection.executemany("INSERT INTO sites (site, name, origin) VALUES (?, ?, ?)", sites)


def origins_in(connection: sqlite3.Connection) -> dict[str, str]:
    return dict(map(tuple, connection.execute("SELECT name, origin FROM sites ORDER BY site")))


class SiteWriter:
    """Writes one site's results within a transaction."""

    def __init__(self, connection: sqlite3.Connection, site: int) -> None:
        self._connection, self._site = connection, site

    def append(self, lane: Lane, rows: Iterable[tuple[int, Sequence[Any]]]) -> None:
        """Take offsets in order, each with the cells of its kind's model."""
        if not (numbered := [(lane.row_id(self._site, offset), self._site, *cells) for offset, cells in rows]):
            return
        names = ", ".join(["id", "site", *MODELS[lane.kind].model_fields])
        self._connection.executemany(
            f"INSERT INTO {lane.kind} ({names}) VALUES ({', '.join('?' * len(numbered[0]))})", numbered
        )
        if lane.kind == "events":
            bounds = {"first": numbered[0][0], "last": numbered[-1][0]}
            self._connection.execute(_TRAFFIC, {"step": _TRAFFIC_STEP_MS, **bounds})

    def begin_lane(self, lane: Lane, offset: int) -> None:
        """Say that rows before this offset may be missing."""
        self._connection.execute(
            "INSERT OR REPLACE INTO lanes VALUES (?, ?, ?, ?, ?)", (self._site, *lane, offset, offset)
        )

    def reach(self, lane: Lane, offset: int) -> None:
        """Say that all before this offset has been taken."""
        self._connection.execute(
            "UPDATE lanes SET next = ?4 WHERE site = ?1 AND kind = ?2 AND part = ?3 AND next < ?4",
            (self._site, *lane, offset),
        )

    def finish(self) -> None:
        """Say that the site can be asked about."""
        self._connection.execute("UPDATE sites SET is_built = 1 WHERE site = ? AND NOT is_built", (self._site,))

    def note(self, **facts: object) -> None:
        self._many("INSERT OR REPLACE INTO facts VALUES (?, ?, ?)", ((k, json.dumps(v)) for k, v in facts.items()))

    def count(self, fact: str, more: int) -> None:
        self._many("INSERT INTO facts VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET json = json + ?3", [(fact, more)])

    def catalog(self, table: pa.Table) -> None:
        table = pa.table({"tag_id": table["tag_id"], "type": table["type"].fill_null("")})
        for statement in (
            "INSERT OR REPLACE INTO catalog VALUES (?, ?, ?)",
            "UPDATE stock SET type = ?3 WHERE site = ?1 AND tag_id = ?2 AND type != ?3",
        ):
            self._many(statement, tuples(table, table.column_names))

    def stock(self, table: pa.Table, *, forgotten: bool = False) -> None:
        """Take the present rows of some objects, whose types come from the catalog."""
        for name in ("stock", "forgotten") if forgotten else ("stock",):
            self._many(
                f"INSERT OR REPLACE INTO {name} (site, {', '.join(_STANDING)}, type) VALUES "
                f"({'?, ' * (1 + len(_STANDING))}"
                "COALESCE((SELECT type FROM catalog WHERE site = ?1 AND tag_id = ?2), ''))",
                tuples(table, _STANDING),
            )

    def drop_strays(self, table: pa.Table) -> None:
        """Take the ids that turned out to have been read only once, which are no objects."""
        for statement in (
            "DELETE FROM stock WHERE site = ? AND tag_id = ?",
            "INSERT INTO stock SELECT * FROM forgotten WHERE site = ? AND tag_id = ?",
        ):
            self._many(statement, tuples(table, ["tag_id"]))

    def settle_between_sites(self, table: pa.Table) -> None:
        """Each of these objects has left all but the site that read it last."""
        anywhere = "site IN (SELECT site FROM sites) AND tag_id = ?1"
        self._connection.executemany(
            f"UPDATE stock SET zone = '', location = '' WHERE {anywhere} AND zone || location != '' "
            f"AND last_read < (SELECT MAX(last_read) FROM stock WHERE {anywhere})",
            tuples(table, ["tag_id"]),
        )

    def evidence(self, table: pa.Table) -> None:
        self._many("INSERT OR REPLACE INTO evidence VALUES (?, ?, ?, ?, ?, ?)", tuples(table, EVIDENCE.names))

    def sensors(self, table: pa.Table) -> None:
        named = {name: pc.fill_null(table[name], "") for name in ("sensor_id", "location")}
        table = pa.table({"time": table["time"], **named, "temp": table["temp"]})
        for statement in (
            "INSERT OR REPLACE INTO sensors VALUES (?, ?, ?, ?, ?)",
            "INSERT INTO last_readings VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT DO UPDATE SET time = ?2, temp = ?5 WHERE time <= ?2",
        ):
            self._many(statement, tuples(table, SENSORS.names))

    def _many(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        self._connection.executemany(statement, ((self._site, *row) for row in rows))

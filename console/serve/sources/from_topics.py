"""Follows live sites' output topics. Rows and the offsets after them are stored together, so none is taken twice."""

import json
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import datetime
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from ....connectors.frames import Frame, FrameError
from ....connectors.kafka import results, rounds
from ....connectors.kafka.access import Access
from ....connectors.kafka.topics import Topics, explained
from ....errors import InputError, RfinferError
from ..database import Database, digest
from ..lanes import MAX_PARTITIONS, MAX_SITES, Lane
from ..rows import MODELS, to_ms
from .source import Source
from .writing import SiteWriter, enrol, origins_in

_KINDS = (*MODELS, rounds.KIND)
_POLL_MS = 250
_MESSAGES_AT_ONCE = 5_000
# A consumer waits for a broker that is gone without a word, so the topics are asked for this often.
_CHECK_S = 5
_TIMEOUT_MS = 10_000
_UNKNOWN_TOPIC = 3


class LiveTopics(Source):
    is_live = True

    def __init__(
        self, names: Sequence[str], access: Access, prefix: str, database: Database, warn: Callable[[str], None]
    ) -> None:
        super().__init__(database, warn)
        if len(names) > MAX_SITES:
            raise InputError(f"one server takes at most {MAX_SITES:,} sites")
        self._names, self._access = list(names), access
        self._topics = {Topics(name, prefix)[kind]: (site, kind) for site, name in enumerate(names) for kind in _KINDS}
        self._skipped: set[str] = set()

    @property
    def names(self) -> list[str]:
        return self._names

    def follow(self, stop: threading.Event) -> None:
        """Returns early when the topics or the database are no longer those that it began with."""
        client = self._access.for_python() | {
            "bootstrap_timeout_ms": _TIMEOUT_MS,
            "request_timeout_ms": _TIMEOUT_MS,
            "reconnect_backoff_max_ms": 1000,
        }
        reading = {"isolation_level": "read_committed", "auto_offset_reset": "none", "fetch_max_wait_ms": _POLL_MS}
        with explained(self._access), closing(KafkaAdminClient(**client)) as admin:
            layout = self._layout(admin)
            with closing(KafkaConsumer(**client, **reading, allow_auto_create_topics=False)) as consumer:
                backlog = self._begin(consumer, layout)
                self.problem, checked_at = "", time.monotonic()
                while not stop.is_set() and not self.database.is_lost:
                    found = consumer.poll(_POLL_MS, _MESSAGES_AT_ONCE)
                    is_due = time.monotonic() >= checked_at + _CHECK_S
                    with self.database.writing() as connection:
                        for partition, records in found.items():
                            self._take(connection, partition, records)
                        if backlog or is_due:
                            backlog = self._note_positions(connection, consumer, backlog)
                    if is_due:
                        if self._layout(admin) != layout:
                            return
                        checked_at = time.monotonic()

    def _layout(self, admin: Any) -> dict[str, tuple[str, int]]:
        """Each topic's id and number of partitions."""
        layout = {}
        for topic in sorted(admin.describe_topics(list(self._topics)), key=lambda topic: topic["name"]):
            name, partitions = topic["name"], len(topic["partitions"])
            if topic["error_code"] == _UNKNOWN_TOPIC:
                raise RfinferError(
                    f"Kafka has no topic {name} yet. This release's `rfinfer submit` makes it; check the site's name "
                    "and --topic-prefix"
                )
            if topic["error_code"] or not 0 < partitions <= MAX_PARTITIONS:
                raise RfinferError(f"cannot read the topic {name}: it needs the right Read, and a leader")
            layout[name] = str(topic.get("topic_id")), partitions
        return layout

    def _begin(self, consumer: Any, layout: dict[str, tuple[str, int]]) -> dict[Any, int]:
        """Go on from where the database stands. Returns the offset at which each partition ends now."""
        origins = {
            name: digest([(topic, layout[topic][0]) for topic in layout if self._topics[topic][0] == site])
            for site, name in enumerate(self._names)
        }
        partitions = [TopicPartition(topic, part) for topic, (_, count) in layout.items() for part in range(count)]
        consumer.assign(partitions)
        starts, ends = (ask(partitions, _TIMEOUT_MS) for ask in (consumer.beginning_offsets, consumer.end_offsets))
        stored = self._stored(origins)
        if not stored or any(stored.get(self._lane(one), 0) > ends[one] for one in partitions):
            stored = {}
            self.database.clear()
        with self.database.writing() as connection:
            if not stored:
                enrol(connection, origins)
            for partition in partitions:
                (site, lane), start = self._lane(partition), starts[partition]
                offset = stored.get((site, lane))
                if offset is None or offset < start:
                    SiteWriter(connection, site).begin_lane(lane, start)
                if offset is not None and offset < start:
                    self._warn(f"Kafka deleted messages of {partition.topic} before they were read")
                consumer.seek(partition, max(start, offset or 0))
        return dict(ends)

    def _stored(self, origins: dict[str, str]) -> dict[tuple[int, Lane], int]:
        """The next offsets, if the database is of these topics."""
        if self.database.is_lost:
            return {}
        with self.database.reading() as connection:
            lanes = connection.execute("SELECT * FROM lanes") if origins_in(connection) == origins else ()
            return {(row["site"], Lane(row["kind"], row["part"])): row["next"] for row in lanes}

    def _lane(self, partition: Any) -> tuple[int, Lane]:
        site, kind = self._topics[partition.topic]
        return site, Lane(kind, partition.partition)

    def _note_positions(self, connection: sqlite3.Connection, consumer: Any, ends: dict[Any, int]) -> dict[Any, int]:
        """Positions pass the markers of transactions too. Returns those of `ends` that are not yet reached."""
        behind = {}
        for partition in consumer.assignment():
            (site, lane), position = self._lane(partition), consumer.position(partition, _TIMEOUT_MS) or 0
            SiteWriter(connection, site).reach(lane, position)
            if position < ends.get(partition, 0):
                behind[partition] = ends[partition]
        for site in () if behind else range(len(self._names)):
            SiteWriter(connection, site).finish()
        return behind

    def _take(self, connection: sqlite3.Connection, partition: Any, records: Sequence[Any]) -> None:
        site, lane = self._lane(partition)
        writer = SiteWriter(connection, site)
        if lane.kind == rounds.KIND:
            for _, frame in self._parsed(records, lambda fields: rounds.frame_of(fields["frame"])):
                take_round(writer, frame, several_sites=len(self._names) > 1)
        else:
            writer.append(lane, self._parsed(records, lambda fields: _cells(lane.kind, fields)))
        writer.reach(lane, records[-1].offset + 1)

    def _parsed(self, records: Sequence[Any], parse: Callable[[Any], Any]) -> Iterator[tuple[int, Any]]:
        for record in records:
            try:
                fields = json.loads(record.value)
                if fields["version"] > results.VERSION:
                    raise RfinferError(f"{record.topic} has messages of a newer rfinfer; upgrade to read them")
                yield record.offset, parse(fields)
            except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError, FrameError):
                if record.topic not in self._skipped:
                    self._skipped.add(record.topic)
                    self._warn(f"{record.topic} has messages that are no results, from offset {record.offset}: skipped")


def _cells(kind: str, fields: dict[str, Any]) -> list[Any]:
    if kind == "alerts":
        columns = {name: _text(cell) for name, cell in fields["columns"].items()}
        fields = fields | {"time": fields["time"] or 0, "tag_id": _text(fields["tag_id"]), "columns": columns}
    cells = vars(MODELS[kind].model_validate(fields)).values()
    return [
        to_ms(cell) if isinstance(cell, datetime) else json.dumps(cell) if isinstance(cell, dict) else cell
        for cell in cells
    ]


def _text(cell: object) -> str:
    """As in the query's file."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if cell is None or isinstance(cell, str):
        return cell or ""
    return json.dumps(cell, ensure_ascii=False, separators=(",", ":"))


def take_round(writer: SiteWriter, frame: Frame, *, several_sites: bool) -> None:
    """Take a message of the topic `rounds`."""
    for name, table in frame.tables.items():
        match name:
            case "catalog" | rounds.WHOLE_CATALOG:
                writer.catalog(table)
            case "stock" | rounds.STANDING:
                writer.stock(table, forgotten=name == "stock")
                if several_sites:
                    writer.settle_between_sites(table)
            case rounds.STRAYS:
                writer.drop_strays(table)
            case "evidence":
                writer.evidence(table)
            case "sensors":
                writer.sensors(table)
            case "work":
                writer.count("reads", sum(table["reads"].to_pylist()))
            case "learned":
                writer.note(learned=json.loads(table["site"][0].as_py()))
            case rounds.PROGRESS:
                writer.note(**json.loads(table["json"][0].as_py()))

"""Sends recordings and streams to a site's topics."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from ...inference import handoff
from ...inference.groups import compact
from ...inference.handoff import Handoff, Received
from ...inference.tables import READS
from .. import frames
from . import results, signals
from .access import Access
from .topics import MAX_MESSAGE_BYTES, MEASUREMENTS, Topics, ensure, explained

Format = Literal["frames", "json"]

_ROWS_PER_FRAME = 65_536
_TICK_S = 0.5
# Long enough to sit out the restart of a broker.
_DELIVERY_MS = 300_000


class Publisher:
    """Nothing counts as sent before `flush` or `tick` has returned."""

    def __init__(self, producer: Any, topics: Topics, message_format: Format, name: str) -> None:
        self._producer, self._topics, self._format = producer, topics, message_format
        self._name = name
        self._failures: list[Exception] = []
        self.rows = Counter[str]()
        self.warnings: list[str] = []

    def send(self, kind: str, table: pa.Table) -> None:
        self.rows[kind] += len(table)
        for start in range(0, len(table), _ROWS_PER_FRAME):
            rows = table.slice(start, _ROWS_PER_FRAME)
            if self._format == "frames":
                self._send_frames(kind, rows)
                continue
            keys = rows["tag_id"].cast(pa.binary()).to_pylist() if kind == "catalog" else [None] * len(rows)
            for message, key in zip(results.json_lines(rows), keys, strict=True):
                self._send(kind, message, key)

    def set_aside(self, rejected: pa.Table) -> None:
        """Send the rows that could not be read to the dead letters, so that they are where the job's own are."""
        rows = rejected.to_pylist()
        self.rows["dead-letters"] += len(rows)
        letters = results.dead_letters(
            [row["file"] for row in rows],
            [None] * len(rows),
            [row["line"] for row in rows],
            [row["reason"] for row in rows],
            [(row["text"] or "").encode() for row in rows],
        )
        for result in results.of_frame(frames.Frame(self._topics.site, 0, {"dead_letters": letters})):
            self._send(result.kind, result.value.encode())

    def notify(self, notices: pa.Table) -> None:
        """Send notices to where the job's own are."""
        for result in results.of_frame(frames.Frame(self._topics.site, 0, {"notices": notices})):
            self._send(result.kind, result.value.encode(), result.key.encode())

    def hand_in(self, received: Received) -> None:
        """Send the state of arriving objects that did not come over Kafka."""
        self.rows["handoffs"] += len(received.departures)
        addressed = Handoff("", received.departures, received.matches, self._topics.site)
        for part in handoff.encode(addressed, max_bytes=MAX_MESSAGE_BYTES):
            self._send("handoffs", part)

    def tick(self, time_ms: int, *, end: bool = False) -> None:
        """Tell the site that all from before this time has been sent, or with `end` that it was the last read's."""
        self.flush()
        self._send("reads", signals.tick(time_ms, self._name, end=end).encode())
        self.flush()

    def flush(self) -> None:
        self._producer.flush()
        if self._failures:
            raise self._failures[0]

    def _send_frames(self, kind: str, rows: pa.Table) -> None:
        frame = frames.encode(
            frames.Frame(self._topics.site, 0, {kind: compact(rows) if rows.schema == READS else rows})
        )
        if len(frame) <= MAX_MESSAGE_BYTES or len(rows) == 1:
            self._send(kind, frame, _key_of_tags(rows) if kind == "catalog" else None)
        else:
            self._send_frames(kind, rows[: len(rows) // 2])
            self._send_frames(kind, rows[len(rows) // 2 :])

    def _send(self, kind: str, message: bytes, key: bytes | None = None) -> None:
        self._producer.send(self._topics[kind], message, key).add_errback(self._failures.append)


@contextmanager
def open_publisher(
    access: Access, topics: Topics, message_format: Format = "frames", name: str = ""
) -> Iterator[Publisher]:
    """Creates the site's topics where they are missing."""
    from kafka import KafkaProducer

    found = ensure(access, (topics[kind] for kind in (*MEASUREMENTS, "handoffs", "notices", "dead-letters")))
    with explained(access):
        producer = KafkaProducer(
            **access.for_python(),
            batch_size=MAX_MESSAGE_BYTES // 4,
            linger_ms=10,
            delivery_timeout_ms=_DELIVERY_MS,
            max_block_ms=_DELIVERY_MS,
            reconnect_backoff_max_ms=1000,
        )
        try:
            publisher = Publisher(producer, topics, message_format, name)
            publisher.warnings = found.warnings
            yield publisher
            publisher.flush()
        finally:
            producer.close(timeout=0)


def play(
    publisher: Publisher, reads: Iterable[pa.Table], beside: dict[str, pa.Table], speed: float | None, *, end: bool
) -> None:
    """Send batches of reads in time order, the tables `beside` them in step, and ticks.

    `speed` is the recording's seconds per second, or None for at once. With `end` the site runs its final round.
    """
    waiting = dict(beside)
    first_ms, last_ms, started, ticked = None, None, time.monotonic(), time.monotonic()

    def reach(time_ms: int) -> None:
        nonlocal ticked
        for kind, table in waiting.items():
            due = int(np.searchsorted(_times_ms(table), time_ms))
            publisher.send(kind, table[:due])
            waiting[kind] = table[due:]
        publisher.tick(time_ms)
        ticked = time.monotonic()

    for batch in filter(len, reads):
        times_ms, sent = _times_ms(batch), 0
        if first_ms is None:
            first_ms = int(times_ms[0])
            reach(first_ms)
        while speed and (now_ms := first_ms + int((time.monotonic() - started) * speed * 1000)) <= times_ms[-1]:
            due = int(np.searchsorted(times_ms, now_ms))
            publisher.send("reads", batch[sent:due])
            sent = due
            reach(now_ms)
            time.sleep(_TICK_S)
        publisher.send("reads", batch[sent:])
        last_ms = int(times_ms[-1])
        # A tick waits for the broker, which also keeps the producer's buffer from growing without bound.
        if time.monotonic() - ticked > _TICK_S:
            reach(last_ms)
    for kind, table in waiting.items():
        publisher.send(kind, table)
    if last_ms is not None:
        publisher.tick(last_ms, end=end)


def _key_of_tags(rows: pa.Table) -> bytes:
    """In a compacted topic a frame replaces only one with the very same tags."""
    return b"rfinfer.frame." + hashlib.sha256(json.dumps(rows["tag_id"].to_pylist()).encode()).hexdigest().encode()


def _times_ms(table: pa.Table) -> np.ndarray:
    return np.asarray(table["time"].cast(pa.int64()).to_numpy())

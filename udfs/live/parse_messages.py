"""Turns a batch of messages into frames, a slot and a topic at a time. What cannot be used becomes a dead letter."""

import hashlib
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...connectors import frames
from ...connectors.frames import Frame, FrameError
from ...connectors.handoffs import gather
from ...connectors.input import InputOptions, MessageParser
from ...connectors.input.values.bad_clocks import clock_faults, wrong_clocks
from ...connectors.kafka import signals
from ...connectors.kafka.results import dead_letters, json_lines
from ...connectors.kafka.topics import FOREIGN, MEASUREMENTS, SOURCES
from ...errors import RfinferError
from ...inference import handoff
from ...inference.handoff import Received
from ...inference.native.grouping import grouped
from ...inference.site import Site
from .lanes import gaps_in
from .sequencer import CLOCKS, DEAD_LETTERS, DIGEST, HEARD, SIGNALS, Batch, signal_table
from .site_clock import MAX_SKEW_MS

NO_PARTITION = -1
"""For rows of a table that is no Kafka topic. No pulse goes through them, so the clock does not wait for them."""

_ANTENNA = "/[^/]*$"
_FRAME_PREFIX = b"RFIF"
_Tables = dict[str, pa.Table]


@dataclass(frozen=True)
class Messages:
    """Columns of equal length. `topic` is an index into `SOURCES`."""

    topic: NDArray[np.int64]
    partition: NDArray[np.int64]
    offset: NDArray[np.int64]
    slot_s: NDArray[np.int64]
    value: pa.Array
    key: pa.Array | None = None

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: NDArray[np.int64]) -> Self:
        numbers = (self.topic[rows], self.partition[rows], self.offset[rows], self.slot_s[rows])
        return type(self)(*numbers, self.value.take(rows), None if self.key is None else self.key.take(rows))

    def starts_with(self, prefix: bytes) -> NDArray[np.bool_]:
        return np.asarray(pc.starts_with(self.value, prefix).to_numpy(zero_copy_only=False))

    def one_by_one(self, chosen: NDArray[np.bool_]) -> Iterator[Self]:
        return (self.take(row) for row in np.flatnonzero(chosen)[:, None])

    def in_pieces(self, most_bytes: int) -> list[NDArray[np.int64]]:
        """The rows in order, in runs that exceed `most_bytes` by less than one message."""
        return _groups(np.cumsum(pc.binary_length(self.value).to_numpy(), dtype=np.int64) // most_bytes)

    def dead(self, reasons: list[str], rows: NDArray[np.int64] | None = None) -> pa.Table:
        """The dead letters for these rows, or for all."""
        some = self if rows is None else self.take(rows)
        topics = [SOURCES[topic] for topic in some.topic]
        return dead_letters(topics, some.partition.tolist(), some.offset.tolist(), reasons, some.value.to_pylist())


class Intake:
    """Stateless: what becomes of a message depends on nothing but the message and when it arrives."""

    def __init__(self, site: Site, options: InputOptions, peers: tuple[str, ...]) -> None:
        self._site, self._peers, self._parser = site.name, peers, MessageParser(site, options)
        self._trusted = options.trust_clocks

    def pack(self, messages: Messages) -> Batch:
        found = []
        content = messages.take(np.flatnonzero(~messages.starts_with(signals.PULSE)))
        for rows in _groups(content.slot_s * len(SOURCES) + content.topic):
            group = content.take(rows)
            found += [Frame(self._site, int(group.slot_s[0]) * 1000, tables) for tables in self._unpack(group)]
        lanes, gaps = {}, []
        for rows in _groups(messages.partition * len(SOURCES) + messages.topic):
            if (partition := messages.partition[rows[0]]) != NO_PARTITION:
                lane, slots_s = f"{SOURCES[messages.topic[rows[0]]]}/{partition}", np.unique(messages.slot_s[rows])
                lanes[lane] = (int(slots_s[0]), int(slots_s[-1]))
                gaps += gaps_in(lane, slots_s.tolist())
        return Batch(found, lanes, gaps)

    def _unpack(self, group: Messages) -> Iterator[_Tables]:
        kind = SOURCES[group.topic[0]].replace(FOREIGN, "reads")
        is_json = ~(group.starts_with(signals.PREFIX) | group.starts_with(_FRAME_PREFIX)) & (kind in MEASUREMENTS)
        if is_json.any():
            yield _with_readers(
                kind, self._parse(kind, group if is_json.all() else group.take(np.flatnonzero(is_json)))
            )
        for one in group.one_by_one(~is_json):
            try:
                yield _with_readers(kind, self._open(kind, one))
            except (RfinferError, ValueError, pa.ArrowException) as error:
                yield {DEAD_LETTERS: one.dead([str(error)])}

    def _parse(self, kind: str, group: Messages) -> _Tables:
        brought = Received()
        if kind == "reads":
            parsed, memories = self._parser.reads_with_user_memory(group.value, group.key, _latest_ms(group))
            brought = gather([], self._site, memories=memories) if len(memories) else brought
        elif kind == "catalog":
            parsed = self._parser.catalog(group.value)
        else:
            parsed = getattr(self._parser, kind)(group.value, _latest_ms(group))
        tables = {kind: parsed.table, "arrivals": brought.departures, "query_state": brought.matches}
        if len(parsed.rejected):
            tables[DEAD_LETTERS] = group.dead(parsed.rejected["reason"].to_pylist(), parsed.rejected["line"].to_numpy())
        return tables

    def _open(self, kind: str, one: Messages) -> _Tables:
        value = one.value[0].as_py()
        if value.startswith(signals.PREFIX):
            return {SIGNALS: signal_table([self._signal(kind, value)])}
        if kind == "handoffs":
            received = handoff.decode(value)
            digest = pa.table({"digest": [hashlib.sha256(value).hexdigest()[:24]]})
            return {"arrivals": received.departures, "query_state": received.matches, DIGEST: digest}
        if kind not in MEASUREMENTS:
            raise ValueError("not a lookup")
        frame = frames.decode(value)
        if others := set(frame.tables) - {kind}:
            raise FrameError(f"a frame in this topic holds only {kind!r}, not {sorted(others)[0]!r}")
        frames.check(frame)
        return self._plausible(kind, _usable(kind, frame.table(kind)), one)

    def _signal(self, kind: str, value: bytes) -> signals.Signal:
        signal = signals.decode(value)
        if kind != {signals.Tick: "reads", signals.Lookup: "lookups", signals.Answered: "handoffs"}[type(signal)]:
            raise ValueError(f"a {type(signal).__name__.lower()} message does not belong in this topic")
        if isinstance(signal, signals.Tick) and wrong_clocks(np.array([signal.time_ms]), self._trusted):
            raise ValueError("the publisher's clock is wrong")
        if isinstance(signal, signals.Lookup) and signal.site not in self._peers:
            raise ValueError(f"a lookup by {signal.site!r}, which no --peer names")
        return signal

    def _plausible(self, kind: str, table: pa.Table, frame: Messages) -> _Tables:
        """A frame's rows but for those from a wrong clock."""
        if kind == "catalog":
            return {kind: table}
        time_ms = table["time"].cast(pa.int64()).to_numpy()
        if not (found := wrong_clocks(time_ms, self._trusted, _latest_ms(frame))):
            return {kind: table}
        faults, reasons = zip(*found, strict=True)
        wrong = np.any(faults, axis=0)
        why = np.select([fault[wrong] for fault in faults], reasons, "").tolist()
        return {kind: table.filter(~wrong), DEAD_LETTERS: _wrong_rows(frame, table.filter(wrong), why)}


def _latest_ms(group: Messages) -> int:
    """The time after which nothing in these messages can have been measured."""
    # In a topic of someone else's, the time of a message may be from any clock.
    arrived_s = time.time() if SOURCES[group.topic[0]] == FOREIGN else group.slot_s[0]
    return (int(arrived_s) + 1) * 1000 + MAX_SKEW_MS


def _with_readers(kind: str, tables: _Tables) -> _Tables:
    """Adds what the sequencer needs to know of the readers."""
    if len(tables.get("reads", ())):
        tables[HEARD] = _latest_by_reader(tables["reads"])
    if kind == "reads" and DEAD_LETTERS in tables:
        faults = clock_faults(pc.unique(tables[DEAD_LETTERS]["reason"]).to_pylist())
        readers = [re.sub(_ANTENNA, "", reader) for reader in faults]
        tables[CLOCKS] = pa.table({"reader": readers, "fault": list(faults.values())})
    return tables


def _groups(keys: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """The rows of each distinct key, in their order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def _usable(kind: str, table: pa.Table) -> pa.Table:
    """A frame's table with the columns and values that parsing JSON would give. Any other could fail a round."""
    if kind != "catalog":
        table = table.select(frames.SCHEMAS[kind].names)
    elif len(set(table.column_names)) < table.num_columns or set(table.schema.types) != {pa.string()}:
        raise FrameError("a catalog's columns must be text, and have distinct names")
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and name != "rssi":
            raise FrameError(f"the table {kind!r} has a row without {name}")
        if pa.types.is_floating(column.type) and pc.all(pc.is_finite(column)).as_py() is False:
            raise FrameError(f"the table {kind!r} has a {name} that is no finite number")
    return table


def _wrong_rows(frame: Messages, rows: pa.Table, reasons: list[str]) -> pa.Table:
    """A dead letter for each of these rows of a frame, with the row as its text.

    Times are numbers in it, since a date has no spelling for the worst of them.
    """
    names = rows["sensor_id" if "sensor_id" in rows.column_names else "reader_id"].to_pylist()
    reasons = [reason.format(source=name) for reason, name in zip(reasons, names, strict=True)]
    rows = rows.set_column(rows.column_names.index("time"), "time", rows["time"].cast(pa.int64()))
    topic, partition, offset = SOURCES[frame.topic[0]], int(frame.partition[0]), int(frame.offset[0])
    return dead_letters([topic] * len(rows), [partition] * len(rows), [offset] * len(rows), reasons, json_lines(rows))


def _latest_by_reader(reads: pa.Table) -> pa.Table:
    reads = reads.select(["time", "reader_id"]).unify_dictionaries()
    latest = grouped(reads, ["reader_id"], [("time", "max")])
    readers = pc.replace_substring_regex(latest["reader_id"].cast(pa.string()), _ANTENNA, "")
    return pa.table({"reader": readers, "ms": latest["time_max"].cast(pa.int64())})

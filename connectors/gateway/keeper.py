"""Makes what the sources hand in safe: one batch at a time, in the spool and in the recording.

The spool is written first, with a copy of the lines for the recording. So after a crash between the two writes the
recording is completed, and it holds the very reads that Kafka gets.
"""

import logging
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from ...inference.site import Site
from ...inference.tables import NOTICES
from .. import frames
from ..input import InputOptions
from ..input.values.bad_clocks import clock_faults
from .decoder import Decoded, Decoder
from .health import Health, HealthState, Notice
from .items import Delivery, Happening, Item, Receipt
from .storage.recording import Recording, as_lines
from .storage.spool import Entry, Spool
from .ticker import Ticker, TickerState

TICK_MS = 500

_OVERFLOW = b'"overflowEvent"'
_MOST_WARNINGS = 1000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    site: Site
    options: InputOptions
    name: str = "gateway"
    grace_s: float = 2
    patience_s: float = 60


class _State(BaseModel):
    ticker: TickerState = TickerState()
    health: HealthState = HealthState()
    marks: dict[str, str] = {}
    recorded_to: tuple[str, int] = ("", 0)
    """The recording, and where in it the last lines belong."""


class Keeper:
    """For one thread at a time. After each `prepare`, call `write` until it has succeeded."""

    def __init__(self, setup: Setup, spool: Spool | None, recording: Recording | None) -> None:
        self._setup, self._spool, self._recording = setup, spool, recording
        self._state = state = _State.model_validate_json((spool and spool.state("gateway")) or "{}")
        self._decoder = Decoder(setup.site, setup.options)
        self._ticker = Ticker(state.ticker, round(setup.grace_s * 1000), round(setup.patience_s * 1000))
        self.health = Health(state.health)
        self.marks = state.marks
        """For sources: how far each has come. What they note after a delivery is saved with the next batch."""
        self.totals = Counter(reads=0, rejected=0)
        self._writes: list[Callable[[], None]] = []
        self._warned: set[str] = set()
        self._ticked_ms = self._refused_ms = 0
        if recording:
            file, start = state.recorded_to
            self._recording_name = os.path.realpath(recording.path)
            recording.mend(start, (spool and file == self._recording_name and spool.state("lines")) or b"")

    @property
    def refusal(self) -> str | None:
        """Why no reads can be taken now."""
        if self._spool and self._spool.is_full:
            return f"Kafka is not taking reads, and the spool is at its limit of {self._spool.limit_bytes:,} bytes"
        return None

    def prepare(self, items: Sequence[Item], now_ms: int, refusal: str | None = None) -> list[Receipt]:
        """A receipt for each delivery. `refusal` tells that others are being turned away, so time must not go on."""
        deliveries = [item for item in items if isinstance(item, Delivery)]
        entries, tables, receipts = [], {}, []
        for happening in (item for item in items if isinstance(item, Happening)):
            self._note(happening, now_ms)
        if deliveries:
            decoded = self._decoder.decode(deliveries)
            tables = {"reads": decoded.reads, "rejected": decoded.rejected, "user_memory": decoded.user_memory}
            receipts = decoded.receipts
            if len(decoded.reads) and (first_ms := self._ticker.start(pc.min(decoded.reads["time"]).value, now_ms)):
                entries.append(Entry(b"", first_ms))
            self._observe(deliveries, decoded, now_ms)
        self.health.spool(self._setup.name, refusal, now_ms)
        tick_ms = self._tick(now_ms, refusal)
        tables["notices"] = _notice_table(self.health.take())
        self._plan_writes(entries, {name: table for name, table in tables.items() if len(table)}, tick_ms)
        return receipts

    def write(self) -> None:
        """After an `OSError`, a further call goes on where this one failed."""
        while self._writes:
            self._writes[0]()
            del self._writes[0]

    def _plan_writes(self, entries: list[Entry], tables: dict[str, pa.Table], tick_ms: int | None) -> None:
        spool, recording, state = self._spool, self._recording, {}
        lines = as_lines(tables["reads"]) if recording and "reads" in tables else b""
        if recording and lines:
            self._state.recorded_to, state["lines"] = (self._recording_name, recording.size), lines
            self._writes.append(partial(recording.add, lines))
        if recording and "rejected" in tables:
            self._writes.append(partial(recording.set_aside, tables["rejected"]))
        if spool and (tables or tick_ms is not None):
            frame = frames.encode(frames.Frame(self._setup.site.name, 0, tables)) if tables else b""
            state["gateway"] = self._state.model_copy(update={"marks": self.marks.copy()}).model_dump_json().encode()
            self._writes.insert(0, partial(spool.add, [*entries, Entry(frame, tick_ms)], state, durable=bool(tables)))

    def _tick(self, now_ms: int, refusal: str | None) -> int | None:
        if refusal:
            self._refused_ms = now_ms
        if refusal or 0 <= now_ms - self._ticked_ms < TICK_MS:
            return None
        self._ticked_ms = now_ms
        for reader, detail in self.health.missed(self._refused_ms, now_ms):
            self._note(Happening("lost", reader, detail), now_ms)
        return self._ticker.tick(now_ms)

    def _note(self, happening: Happening, now_ms: int) -> None:
        reader = happening.reader
        match happening.what:
            case "made":
                self.health.connection(reader, True, happening.detail, now_ms)
                self._ticker.back(reader, now_ms)
            case "lost":
                if self.health.connection(reader, False, happening.detail, now_ms):
                    self._ticker.lost(reader, now_ms)
            case "overflow":
                self.health.overflow(reader, now_ms)
            case "clock":
                self.health.clock(reader, happening.ahead_ms, now_ms)

    def _observe(self, deliveries: list[Delivery], decoded: Decoded, now_ms: int) -> None:
        self.totals.update(reads=len(decoded.reads), rejected=len(decoded.rejected))
        for delivery, receipt in zip(deliveries, decoded.receipts, strict=True):
            if delivery.posted:
                self.health.posted(delivery.reader, not receipt.reads and not receipt.rejected, now_ms)
                self._note(Happening("made", delivery.reader, "by POST"), now_ms)
            if any(_OVERFLOW in text for text in delivery.texts):
                self.health.overflow(delivery.reader, now_ms)
            for reason in receipt.reasons:
                self._warn(f"{delivery.reader or 'POST /reads'}: reads are set aside: {reason}")
        for note in self._decoder.notes:
            self._warn(note)
        names = {delivery.reader for delivery in deliveries}
        reasons = pc.unique(decoded.rejected["reason"]).to_pylist()
        faults = {_reader_of(antenna, names): fault for antenna, fault in clock_faults(reasons).items()}
        for reader, fault in faults.items():
            self.health.distrust(reader, fault, now_ms)
        for reader, (count, latest_ms) in _by_reader(decoded.reads, names).items():
            if reader not in faults:
                self.health.hear(reader, count, latest_ms, now_ms)
            self._ticker.hear(reader, latest_ms, now_ms, wrong_clock=self.health.is_off(reader))

    def _warn(self, warning: str) -> None:
        if warning not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(warning)
            _log.warning("warning: %s", warning)


def _reader_of(antenna: str, connections: set[str]) -> str:
    """A reader's antennas share its clock."""
    return antenna if antenna in connections else antenna.rpartition("/")[0] or antenna


def _by_reader(reads: pa.Table, connections: set[str]) -> dict[str, tuple[int, int]]:
    """Each reader's number of reads, and the time of its latest."""
    found: dict[str, tuple[int, int]] = {}
    for antennas in reads["reader_id"].chunks[:1]:
        codes, latest = antennas.indices.to_numpy(), np.zeros(len(antennas.dictionary), np.int64)
        np.maximum.at(latest, codes, reads["time"].cast(pa.int64()).to_numpy())
        counts = np.bincount(codes).tolist()
        for antenna, count, latest_ms in zip(antennas.dictionary.to_pylist(), counts, latest.tolist(), strict=False):
            if count:
                before = found.get(reader := _reader_of(antenna, connections), (0, 0))
                found[reader] = (before[0] + count, max(before[1], latest_ms))
    return found


def _notice_table(notices: list[Notice]) -> pa.Table:
    for notice in notices:
        _log.info("%s: %s%s", notice.subject, notice.notice, f": {notice.detail}" if notice.detail else "")
    return pa.Table.from_pylist([notice._asdict() for notice in notices], NOTICES)

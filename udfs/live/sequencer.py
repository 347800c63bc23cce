"""Puts a live site's input into the order in which the broker received it, and stamps it with the site's clock.

Messages are grouped into slots: the second of the broker's clock in which they arrived. A slot is released once every
partition has been read past it, and the clock moves only between slots. So neither the speed at which partitions are
read, nor batching, nor a restart changes what comes out.

    partition 0   r r p | r p | p   | r ...        r: a read   p: the job's pulse
    partition 1   p     | p r | p
    released      ^^^^^^^^^^^^^

State: a frame lives until its slot is released, a lookup until it is answered or overdue, and a handoff's digest
until `_DIGESTS_KEPT` later ones have come. `reader_watch` tells of its own. The rest has a fixed size.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from ...connectors import frames
from ...connectors.frames import Frame
from ...connectors.kafka import signals
from ...connectors.kafka.results import OVERDUE
from ...inference.method import round_end_s
from ...inference.settings import Settings
from ...inference.tables import NOTICES
from .lanes import Gap, Lanes
from .reader_watch import Notice, ReaderWatch
from .site_clock import SiteClock, Timing

# The tables by which `intake` tells the sequencer about a frame. They go no further.
HEARD, CLOCKS, SIGNALS, DIGEST, DEAD_LETTERS = "heard", "clocks", "signals", "digest", "dead_letters"

SETTINGS_ENTRY = "settings"
"""Kept so that a savepoint tells which settings it can go on with."""

_MEASURED = ("reads", "sensors", "positions")
_DIGESTS_KEPT = 1000
_TAGS_PER_LOOKUP = 2000
# A tag that comes back after this long has been away, and is looked up again.
_ASK_AGAIN_MS = 600_000


@dataclass(frozen=True)
class Batch:
    """Consecutive messages of some partitions, as frames whose `time_ms` is the start of their slot."""

    frames: list[Frame]
    lanes: dict[str, tuple[int, int]]
    """For each partition, the slots of its first and last message."""
    gaps: list[Gap]

    def encode(self) -> bytes:
        tables = {
            "frames": pa.table({"frame": pa.array(map(frames.encode, self.frames), pa.large_binary())}),
            "lanes": pa.table({"lane": list(self.lanes), "span_s": list(map(list, self.lanes.values()))}),
            "gaps": pa.table({"gap": list(map(list, self.gaps))}),
        }
        return frames.encode(Frame("", 0, tables))

    @staticmethod
    def decode(data: bytes) -> "Batch":
        tables = frames.decode(data).tables
        return Batch(
            [frames.decode(frame) for frame in _column(tables, "frames", "frame")],
            dict(zip(_column(tables, "lanes", "lane"), map(tuple, _column(tables, "lanes", "span_s")), strict=True)),
            list(map(tuple, _column(tables, "gaps", "gap"))),
        )


@dataclass(frozen=True)
class Setup:
    site: str
    settings: Settings
    lanes: tuple[str, ...]
    """The partitions that exist at the start. One that is added later counts from its first message."""
    timing: Timing = Timing()  # noqa: RUF009 (frozen)
    peers: tuple[str, ...] = ()
    catalog: bytes = b""
    """The frame of the tags.csv given at submission."""
    occasional: frozenset[str] = frozenset()
    """The readers whose silence means nothing."""


class _Asked(BaseModel):
    slot_s: int
    overdue_s: int
    peers: list[str]


class _Progress(BaseModel):
    version: Literal[1] = 1
    clock: SiteClock = SiteClock()
    lanes: dict[str, int] = {}
    open_s: int = 0
    """The first slot that the clock has not seen."""
    waiting: dict[int, int] = {}
    """The number of stored frames of each slot."""
    asked: dict[str, _Asked] = {}
    catalog_digest: str = ""
    rejected: int = 0
    late: int = 0


class Sequencer:
    """Feed it with `add`, then drain `release`, then `take_aside`. All that must outlive a restart is in `state`."""

    def __init__(self, setup: Setup, state: MutableMapping[str, bytes]) -> None:
        self._setup, self._state = setup, state
        self._progress = _Progress.model_validate_json(state.get("progress") or "{}")
        state[SETTINGS_ENTRY] = setup.settings.model_dump_json().encode()
        self._digests: list[str] = json.loads(state.get("digests") or "[]")
        self._catalog_digest = hashlib.sha256(setup.catalog).hexdigest()
        self._lanes = Lanes(setup.lanes, self._progress.lanes)
        self.readers = ReaderWatch.model_validate_json(state.get("readers") or "{}")
        self._aside: list[Frame] = []
        # Forgetting these in a restart only repeats some lookups.
        self._tags_seen: set[str] = set()
        self._tags_seen_before: set[str] = set()
        self._seen_since_ms = 0

    @property
    def clock_ms(self) -> int | None:
        return self._progress.clock.now_ms

    @property
    def read_until_s(self) -> int:
        """The time of the broker up to which all input has been released."""
        return self._progress.open_s

    @property
    def totals(self) -> dict[str, int]:
        """The dead letters and the late reads since the site began."""
        return {"rejected_total": self._progress.rejected, "late_total": self._progress.late}

    def take_aside(self) -> list[Frame]:
        """What is not for inference: dead letters, notices, overdue reads, and lookups to send or to answer."""
        aside, self._aside = self._aside, []
        return aside

    def add(self, batch: Batch, wall_s: int) -> None:
        progress, aside = self._progress, self._aside
        for frame in batch.frames:
            tables = dict(frame.tables)
            slot_s = max(frame.time_ms // 1000, progress.open_s)
            if DEAD_LETTERS in tables:
                progress.rejected += len(tables[DEAD_LETTERS])
                aside.append(Frame(frame.site, 0, {DEAD_LETTERS: tables.pop(DEAD_LETTERS)}))
            lookups = self._take_lookups(tables)
            if "reads" in tables and self._setup.peers:
                lookups += self._ask(tables["reads"], slot_s, wall_s)
            if lookups:
                aside.append(Frame(frame.site, 0, {SIGNALS: signal_table(lookups)}))
            if DIGEST in tables:
                if not self._is_new(tables.pop(DIGEST)["digest"][0].as_py()):
                    continue
                # An answer belongs before the reads that asked for it.
                slot_s = min([slot_s, *(asked.slot_s for asked in progress.asked.values())])
            if tables:
                count = progress.waiting.get(slot_s, 0)
                self._state[f"{slot_s}/{count}"] = frames.encode(replace(frame, tables=tables))
                progress.waiting[slot_s] = count + 1
        for start_s, end_s in [*self._lanes.add(batch.lanes, wall_s), *batch.gaps]:
            progress.clock.hold(start_s * 1000, end_s * 1000, self._setup.timing)

    def release(self) -> Iterator[Frame]:
        """The frames of all complete slots. No frame's `time_ms` is below that of the one before it."""
        progress = self._progress
        until_s = self._complete_until_s()
        if until_s > progress.open_s:
            for slot_s in sorted(slot_s for slot_s in progress.waiting if progress.open_s <= slot_s < until_s):
                self._advance(slot_s)
                yield from self._release_slot(slot_s)
            progress.open_s = until_s
            self._advance(until_s)
            self._state["readers"] = self.readers.model_dump_json().encode()
            if self.clock_ms is not None:
                yield from self._new_catalog(self.clock_ms)
                yield Frame(self._setup.site, self.clock_ms)
        self._state["progress"] = progress.model_dump_json().encode()

    def _complete_until_s(self) -> int:
        progress = self._progress
        read_s = self._lanes.read_until_s()
        progress.asked = {name: asked for name, asked in progress.asked.items() if asked.overdue_s > read_s}
        return min([read_s, *(asked.slot_s for asked in progress.asked.values())])

    def _advance(self, slot_s: int) -> None:
        self._progress.clock.advance(slot_s * 1000, self._setup.timing)
        if self.clock_ms is not None:
            self._notify(self.readers.check(self.clock_ms, self._setup.occasional))

    def _release_slot(self, slot_s: int) -> Iterator[Frame]:
        clock, end_ms = self._progress.clock, (slot_s + 1) * 1000
        stamp_ms, found = clock.now_ms, self._stored(slot_s)
        latest_ms = _latest_by_reader(found)
        self._tell_clock(found, latest_ms, end_ms)
        last_read_ms = clock.take_end()
        if last_read_ms is None:
            clock.advance(end_ms, self._setup.timing)
        else:
            clock.rest_at(last_read_ms)
        self._tell_watch(found, latest_ms, stamp_ms or clock.now_ms or end_ms)
        if clock.now_ms is None:
            return
        slots_s = [slot_s]
        if stamp_ms is None:
            # The clock has just started. What came before it, such as a catalog or handoffs, has waited for this.
            slots_s = sorted(earlier_s for earlier_s in self._progress.waiting if earlier_s <= slot_s)
            found = [frame for earlier_s in slots_s[:-1] for frame in self._stored(earlier_s)] + found
            measured = [frame.tables[name] for frame in found for name in _MEASURED if name in frame.tables]
            stamp_ms = min([clock.now_ms, *(pc.min(table["time"]).value for table in measured)])
        yield from self._new_catalog(stamp_ms)
        for frame in found:
            if "reads" in frame.tables:
                self._note_overdue(frame.tables["reads"], stamp_ms)
            if tables := {name: table for name, table in frame.tables.items() if name not in (HEARD, CLOCKS, SIGNALS)}:
                yield Frame(self._setup.site, stamp_ms, tables)
        for done_s in slots_s:
            for index in range(self._progress.waiting.pop(done_s)):
                del self._state[f"{done_s}/{index}"]
        if last_read_ms is not None:
            yield frames.end_of_input(self._setup.site, last_read_ms)
            self.readers.sending.clear()
            # The queries see an event `delay_s` after its time, so theirs must run on for the last ones to count.
            settings = self._setup.settings
            clock.rest_at((round_end_s(last_read_ms, settings.round_s) + settings.delay_s + settings.round_s) * 1000)

    def _note_overdue(self, reads: pa.Table, stamp_ms: int) -> None:
        """Count the reads whose events were due in an earlier round. The tracker reports those beyond the history."""
        settings = self._setup.settings
        until_s, time_ms = round_end_s(stamp_ms, settings.round_s), reads["time"].cast(pa.int64()).to_numpy()
        late = time_ms < (until_s - settings.delay_s) * 1000
        self._progress.late += int(late.sum())
        if settings.history != "full":
            late &= time_ms >= (until_s - settings.span_s) * 1000
        if late.any():
            self._aside.append(Frame(self._setup.site, 0, {OVERDUE: reads.filter(late)}))

    def _tell_watch(self, found: list[Frame], latest_ms: dict[str, int], now_ms: int) -> None:
        faults = {row["reader"]: row["fault"] for frame in found for row in _rows(frame, CLOCKS)}
        usable_ms = {reader: time_ms for reader, time_ms in latest_ms.items() if reader not in faults}
        self._notify([*self.readers.hear(usable_ms, now_ms), *self.readers.distrust(faults, now_ms)])

    def _notify(self, notices: Iterable[Notice]) -> None:
        if rows := [dict(zip(NOTICES.names, notice, strict=True)) for notice in notices]:
            self._aside.append(Frame(self._setup.site, 0, {"notices": pa.Table.from_pylist(rows, NOTICES)}))

    def _tell_clock(self, found: list[Frame], latest_ms: dict[str, int], arrival_ms: int) -> None:
        clock = self._progress.clock
        ticks = [signals.Tick.model_validate_json(row["signal"]) for frame in found for row in _rows(frame, SIGNALS)]
        if latest_ms:
            clock.hear(latest_ms, arrival_ms)
        for tick in sorted(ticks, key=lambda tick: tick.end):
            if tick.end:
                clock.end(tick.publisher, min(tick.time_ms, arrival_ms))
            else:
                clock.tick(tick.publisher, tick.time_ms, arrival_ms)

    def _stored(self, slot_s: int) -> list[Frame]:
        return [frames.decode(self._state[f"{slot_s}/{index}"]) for index in range(self._progress.waiting[slot_s])]

    def _new_catalog(self, stamp_ms: int) -> Iterator[Frame]:
        """The submitted catalog, but only when it has changed: a restart must not undo the updates made since."""
        if self._setup.catalog and self._progress.catalog_digest != self._catalog_digest:
            self._progress.catalog_digest = self._catalog_digest
            yield Frame(self._setup.site, stamp_ms, frames.decode(self._setup.catalog).tables)

    def _is_new(self, digest: str) -> bool:
        if digest in self._digests:
            return False
        self._digests = [*self._digests, digest][-_DIGESTS_KEPT:]
        self._state["digests"] = json.dumps(self._digests).encode()
        return True

    def _take_lookups(self, tables: dict[str, pa.Table]) -> list[signals.Signal]:
        """Lookups and their answers wait for no slot, or two sites that ask each other would wait for ever."""
        found = [signals.decode(signal) for signal in _column(tables, SIGNALS, "signal")]
        tables.pop(SIGNALS, None)
        if ticks := [signal for signal in found if isinstance(signal, signals.Tick)]:
            tables[SIGNALS] = signal_table(ticks)
        for signal in found:
            if isinstance(signal, signals.Answered) and (asked := self._progress.asked.get(signal.answered)):
                asked.peers = [peer for peer in asked.peers if peer != signal.site]
                if not asked.peers:
                    del self._progress.asked[signal.answered]
        return [signal for signal in found if isinstance(signal, signals.Lookup)]

    def _ask(self, reads: pa.Table, slot_s: int, wall_s: int) -> list[signals.Signal]:
        time_ms = pc.max(reads["time"]).value
        if time_ms > self._seen_since_ms + _ASK_AGAIN_MS:
            self._tags_seen_before, self._tags_seen, self._seen_since_ms = self._tags_seen, set(), time_ms
        tags = set(pc.unique(reads["tag_id"]).cast(pa.string()).to_pylist())
        new = sorted(tags - self._tags_seen - self._tags_seen_before)
        self._tags_seen |= tags
        lookups: list[signals.Signal] = []
        for start in range(0, len(new), _TAGS_PER_LOOKUP):
            some = new[start : start + _TAGS_PER_LOOKUP]
            name = f"{slot_s}-{hashlib.sha256(json.dumps(some).encode()).hexdigest()[:16]}"
            overdue_s = wall_s + self._setup.timing.lookup_s
            self._progress.asked[name] = _Asked(slot_s=slot_s, overdue_s=overdue_s, peers=list(self._setup.peers))
            lookups.append(signals.Lookup(lookup=name, site=self._setup.site, time_ms=time_ms, tag_ids=some))
        return lookups


def signal_table(found: Sequence[signals.Signal]) -> pa.Table:
    return pa.table({"signal": pa.array([signal.encode() for signal in found], pa.binary())})


def _latest_by_reader(found: list[Frame]) -> dict[str, int]:
    latest_ms: dict[str, int] = {}
    for frame in found:
        for reader, time_ms in zip(*(_column(frame.tables, HEARD, name) for name in ("reader", "ms")), strict=True):
            latest_ms[reader] = max(time_ms, latest_ms.get(reader, time_ms))
    return latest_ms


def _rows(frame: Frame, table: str) -> list[dict[str, Any]]:
    return list(frame.tables[table].to_pylist()) if table in frame.tables else []


def _column(tables: dict[str, pa.Table], table: str, column: str) -> list[Any]:
    return list(tables[table][column].to_pylist()) if table in tables else []

"""The part that every keyed function shares: frames wait in state until an event-time timer closes their round."""

import json
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from ...connectors.frames import Frame, Header, decode, encode, has_times, peek
from ...errors import RfinferError
from ...inference.groups import compact
from ...inference.method import round_end_s
from ...inference.tables import READS
from .turns import in_turns
from .workarounds import byte_map

STATE_VERSION = 1
PENDING_STATE = "pending"
"""`clock`, and each waiting frame as `END_OF_ROUND/NUMBER`. A frame is deleted when its round closes."""

_CLOCK = "clock"
_END_OF_TIME_MS = 2**63 - 1
# A checkpoint waits for the timer that is running, and in process mode so does all that the timer emits.
_CATCH_UP_S = 1.0


@dataclass
class _Clock:
    version: int = STATE_VERSION
    closed_s: int | None = None
    """No frame may join the rounds up to this one any more."""
    due_s: int | None = None
    waiting: dict[str, int] = field(default_factory=dict)
    """How many frames each open round has."""


@dataclass(frozen=True)
class Round:
    """A round that has closed, with the tables of all its frames joined by name."""

    key: str
    part: int
    until_s: int
    tables: dict[str, pa.Table]
    drained: bool
    """Flink's time has ended and no later round has a frame."""
    quiet_until_s: int
    """The rounds after this one, up to the one that ends then, have no frames and will get none."""


class RoundFunction(KeyedProcessFunction):
    """Calls `close_round` in order for each round that has frames, and for those that `next_round_s` asks for."""

    catches_up = False
    """Whether one timer may close all the rounds that are overdue. Their frames then carry its one Flink timestamp."""

    def __init__(self, round_s: int) -> None:
        self.round_s = round_s

    def close_round(self, closed: Round) -> Iterable[Frame]:
        raise NotImplementedError

    def next_round_s(self, key: str, until_s: int) -> int | None:
        """After the round that ends at `until_s`: the end of the next that is needed even if no frame comes for it."""
        return None

    def keep_state(self, key: str) -> None:
        """Write to state what `close_round` has held back. It is called before a checkpoint can be taken."""

    def rounds_of(self, header: Header) -> tuple[int, int]:
        """The ends of the first and the last round that a frame may have rows for."""
        return round_end_s(header.time_ms, self.round_s), round_end_s(header.last_ms, self.round_s)

    def open(self, runtime_context: RuntimeContext) -> None:
        self._pending = byte_map(runtime_context, PENDING_STATE)

    def process_element(self, data: bytes, ctx: KeyedProcessFunction.Context) -> None:
        header = peek(data)
        if not header.rows:
            return
        clock = self._clock()
        first_s, last_s = self.rounds_of(header)
        first_s = max(first_s, round_end_s(ctx.timer_service().current_watermark() + 1, self.round_s))
        if clock.closed_s is not None:
            # The watermark is not restored with the state.
            first_s = max(first_s, clock.closed_s + self.round_s)
        for until_s, piece in [(first_s, data)] if last_s <= first_s else self._cut(decode(data), first_s):
            number = clock.waiting.get(str(until_s), 0)
            self._pending.put(f"{until_s}/{number}", piece)
            clock.waiting[str(until_s)] = number + 1
            if clock.due_s is None or until_s < clock.due_s:
                clock.due_s = until_s
                ctx.timer_service().register_event_time_timer(until_s * 1000 - 1)
        self._keep(clock)

    def on_timer(self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext) -> Iterator[bytes]:
        return in_turns(self._close_due(timestamp, ctx))

    def _close_due(self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext) -> Iterator[bytes]:
        clock, key, watermark_ms = self._clock(), key_of(ctx), ctx.timer_service().current_watermark()
        # In process mode a timer that a timer sets can fire after later ones. So only the round that is due runs,
        # and it sets the timer of the next.
        if (timestamp + 1) // 1000 != clock.due_s:
            return
        stop_at = time.monotonic() + _CATCH_UP_S
        while clock.due_s is not None:
            yield from self._close(clock, clock.due_s, key, watermark_ms)
            if clock.due_s is not None:
                timer_ms = clock.due_s * 1000 - 1
                if not self.catches_up or timer_ms > watermark_ms or time.monotonic() >= stop_at:
                    ctx.timer_service().register_event_time_timer(timer_ms)
                    break
        self.keep_state(key)
        self._keep(clock)

    def _close(self, clock: _Clock, until_s: int, key: str, watermark_ms: int) -> Iterator[bytes]:
        time_has_ended = watermark_ms == _END_OF_TIME_MS
        tables = self._take(until_s, clock.waiting.pop(str(until_s), 0))
        if time_has_ended and "end" in tables:
            # Rows later than the last read can only have come with a savepoint, and one run would not have had them.
            self._pending.clear()
            clock.waiting = {}
        framed_s = min(map(int, clock.waiting), default=None)
        drained = time_has_ended and framed_s is None and until_s >= (clock.closed_s or until_s)
        clock.closed_s = max(until_s, clock.closed_s or until_s)
        if self.catches_up and (framed_s is not None or not time_has_ended):
            open_s = round_end_s(watermark_ms + 1, self.round_s)
            clock.closed_s = max(clock.closed_s, min(open_s, framed_s or open_s) - self.round_s)
        closed = Round(key, int(key.rsplit("/", 2)[1]), until_s, tables, drained, clock.closed_s)
        for frame in self.close_round(closed):
            if any(len(table) for table in frame.tables.values()):
                yield encode(frame)
        clock.due_s = min((one for one in (framed_s, self.next_round_s(key, until_s)) if one is not None), default=None)

    def _take(self, until_s: int, count: int) -> dict[str, pa.Table]:
        pieces = defaultdict(list)
        for number in range(count):
            for name, table in decode(self._pending.get(f"{until_s}/{number}")).tables.items():
                pieces[name].append(table)
            self._pending.remove(f"{until_s}/{number}")
        return {name: pa.concat_tables(tables, promote_options="default") for name, tables in pieces.items()}

    def _cut(self, frame: Frame, first_s: int) -> Iterator[tuple[int, bytes]]:
        rounds: dict[int, dict[str, pa.Table]] = defaultdict(dict)
        for name, table in frame.tables.items():
            if not has_times(table):
                rounds[first_s][name] = table
                continue
            time_s = table["time"].cast(pa.int64()).to_numpy() // 1000
            ends_s = np.maximum((time_s // self.round_s + 1) * self.round_s, first_s)
            for until_s in np.unique(ends_s).tolist():
                rows = table.filter(ends_s == until_s)
                rounds[until_s][name] = compact(rows) if rows.schema == READS else rows
        for until_s, tables in rounds.items():
            yield until_s, encode(Frame(frame.site, frame.time_ms, tables, frame.part))

    def _clock(self) -> _Clock:
        stored = self._pending.get(_CLOCK)
        fields = {} if stored is None else json.loads(stored)
        if fields.get("version", STATE_VERSION) > STATE_VERSION:
            raise RfinferError("the savepoint was written by a newer release; upgrade rfinfer")
        return _Clock(**fields)

    def _keep(self, clock: _Clock) -> None:
        self._pending.put(_CLOCK, json.dumps(vars(clock)).encode())


def key_of(ctx: KeyedProcessFunction.Context) -> str:
    """The current key. Thread mode gives it bare for an element and inside a row for a timer."""
    key = ctx.get_current_key()
    return key if isinstance(key, str) else key[0]

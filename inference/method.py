"""The interface that RFINFER and its baselines share, and the loop that replays a recording through one."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import pairwise
from typing import Protocol

import numpy as np
import pyarrow as pa

from .tables import RoundInput, RoundOutput


class Method(Protocol):
    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        """Run the round that ends at `until_s` (Unix time). `final` says that the input ends there."""


def round_end_s(time_ms: int, round_s: int) -> int:
    """The end of the round in which a read falls. Rounds end at multiples of `round_s`."""
    return (time_ms // 1000 // round_s + 1) * round_s


def replay(
    method: Method,
    reads: pa.Table,
    round_s: int,
    *,
    arrivals: pa.Table | None = None,
    positions: pa.Table | None = None,
) -> Iterator[RoundOutput]:
    """Run every round of a recording. The last one ends a second after the last read."""
    if not len(reads):
        return
    given = {"reads": reads, "arrivals": arrivals, "positions": positions}
    queues = {name: _Queue(table) for name, table in given.items() if table is not None}
    end_s, until_s = queues["reads"].last_ms // 1000 + 1, round_end_s(queues["reads"].next_ms, round_s)
    while True:
        inputs = RoundInput(**{name: queue.take_before(until_s * 1000) for name, queue in queues.items()})
        yield method.step(min(until_s, end_s), inputs, final=until_s >= end_s)
        if until_s >= end_s:
            return
        # Nothing may happen until the next input, which may be years away.
        coming_s = min(round_end_s(queue.next_ms, round_s) for queue in queues.values() if queue)
        until_s = min(coming_s, getattr(method, "due_s", until_s + round_s) or coming_s)


def combine(outputs: Iterable[RoundOutput]) -> RoundOutput:
    """Several rounds' output as one."""
    rounds = [RoundOutput(), *outputs]
    return RoundOutput(
        **{part.name: pa.concat_tables(getattr(one, part.name) for one in rounds) for part in fields(RoundOutput)}
    )


class _Queue:
    """A table's rows in time order. One that is in order already is not copied."""

    def __init__(self, table: pa.Table) -> None:
        times_ms = table["time"].cast(pa.int64())
        chunks = [chunk.to_numpy() for chunk in times_ms.chunks if len(chunk)]
        if any(np.any(chunk[:-1] > chunk[1:]) for chunk in chunks) or any(a[-1] > b[0] for a, b in pairwise(chunks)):
            order = np.argsort(times_ms.to_numpy(), kind="stable")
            table, chunks = table.take(order), [times_ms.to_numpy()[order]]
        self._table, self._chunks = table, deque(chunks)

    def __bool__(self) -> bool:
        return bool(self._chunks)

    @property
    def next_ms(self) -> int:
        return int(self._chunks[0][0])

    @property
    def last_ms(self) -> int:
        return int(self._chunks[-1][-1])

    def take_before(self, end_ms: int) -> pa.Table:
        count = 0
        while self._chunks and self.next_ms < end_ms:
            chunk = self._chunks.popleft()
            taken = int(np.searchsorted(chunk, end_ms))
            count += taken
            if taken < len(chunk):
                self._chunks.appendleft(chunk[taken:])
        rows, self._table = self._table.slice(0, count), self._table.slice(count)
        return rows

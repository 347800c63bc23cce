"""The interface that RFINFER and its baselines share, and the loop that replays a recording through one."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Protocol

import numpy as np
import pyarrow as pa

from .tables import DEPARTURES, POSITIONS, RoundInput, RoundOutput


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
    reads, read_ms = _in_time_order(reads)
    arrivals, arrival_ms = _in_time_order(DEPARTURES.empty_table() if arrivals is None else arrivals)
    positions, position_ms = _in_time_order(POSITIONS.empty_table() if positions is None else positions)
    end_s = int(read_ms[-1]) // 1000 + 1
    since_ms, until_s = np.iinfo(np.int64).min, round_end_s(int(read_ms[0]), round_s)

    def due(table: pa.Table, times_ms: np.ndarray) -> pa.Table:
        first, last = np.searchsorted(times_ms, [since_ms, until_s * 1000])
        return table.slice(first, last - first)

    while True:
        inputs = RoundInput(
            reads=due(reads, read_ms), arrivals=due(arrivals, arrival_ms), positions=due(positions, position_ms)
        )
        yield method.step(min(until_s, end_s), inputs, final=until_s >= end_s)
        if until_s >= end_s:
            return
        since_ms, until_s = until_s * 1000, until_s + round_s
        if getattr(method, "idle", False):  # nothing can happen until the next read, which may be years away
            until_s = round_end_s(int(read_ms[np.searchsorted(read_ms, since_ms)]), round_s)


def combine(outputs: Iterable[RoundOutput]) -> RoundOutput:
    """Several rounds' output as one."""
    rounds = [RoundOutput(), *outputs]
    return RoundOutput(
        **{part.name: pa.concat_tables(getattr(one, part.name) for one in rounds) for part in fields(RoundOutput)}
    )


def _in_time_order(table: pa.Table) -> tuple[pa.Table, np.ndarray]:
    times_ms = table["time"].cast(pa.int64()).to_numpy()
    if np.all(times_ms[:-1] <= times_ms[1:]):
        return table, times_ms
    order = np.argsort(times_ms, kind="stable")
    return table.take(order), times_ms[order]

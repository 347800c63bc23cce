"""The two ends of a replay from files. Both use a scratch folder, so they run in an embedded Flink only."""

import hashlib
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from pyflink.common import Row
from pyflink.common.watermark_strategy import TimestampAssigner
from pyflink.datastream import MapFunction, ProcessFunction, RuntimeContext

from ..connectors.feed import Feed
from ..connectors.frame_log import FrameLog
from ..connectors.frames import decode, edited, encode, peek
from ..connectors.output.rounds import Thinner
from .keyed.turns import turn

KEPT = (
    *("events", "changes", "passes", "evidence", "notices", "stock"),
    *("departures", "late", "learned", "work", "query_state"),
)
ROUND_LOG = "rounds"

_IDLE_S = 0.02
_REACHED, _TELL_S = "reached", 0.2


class _FromFeed:
    def __init__(self, folder: Path, site_name: str) -> None:
        self._folder, self._site_name = folder, site_name

    @cached_property
    def feed(self) -> Feed:
        return Feed(self._folder, self._site_name)


class LoadFrame(_FromFeed, ProcessFunction):
    """One frame per number, so that checkpoints and watermarks pass between frames and back-pressure reaches the disk.

    Before a savepoint the numbers go on without end, since a source that ends would close every round. They then
    give ticks, which have no bytes.
    """

    def process_element(self, number: int, ctx: ProcessFunction.Context) -> Iterator[Row]:
        if number < len(self.feed):
            self.feed.position = number
            yield Row(self.feed.watermark_ms(number), self.feed.frame(number))
        else:
            time.sleep(_IDLE_S)
            yield Row(self.feed.watermark_ms(number), b"")


class FrameTime(TimestampAssigner):
    def extract_timestamp(self, timed: Row, record_timestamp: int) -> int:
        return timed[0]


class DeliverFrame(_FromFeed, ProcessFunction):
    """Passes frames on, and notes when the last watermark has followed them.

    A savepoint waits for that, or chance would decide which of two runs closes a round.
    """

    def process_element(self, timed: Row, ctx: ProcessFunction.Context) -> Iterator[bytes]:
        if timed[1]:
            yield timed[1]
        elif ctx.timer_service().current_watermark() >= timed[0] - 1:
            self.feed.position = len(self.feed)


class KeepFrame(ProcessFunction):
    """Writes the frames that become output to a `FrameLog`."""

    def __init__(self, folder: Path, *, one_per_round: bool) -> None:
        self._folder, self._one_per_round = folder, one_per_round
        self._thinner, self._tell_at = Thinner(), 0.0

    def open(self, runtime_context: RuntimeContext) -> None:
        self._log = FrameLog(self._folder, ROUND_LOG if self._one_per_round else "others")

    def close(self) -> None:
        self._log.close()

    @turn()
    def process_element(self, data: bytes, ctx: ProcessFunction.Context) -> None:
        header = peek(data)
        if "present" in header.rows:
            data = edited(data, put=self._thinner.thin(decode(data, only=["present"])).tables)
        self._log.append(header.time_ms, data, b"" if self._one_per_round else hashlib.sha256(data).digest())
        if self._one_per_round and time.monotonic() >= self._tell_at:
            self._tell_at = time.monotonic() + _TELL_S
            (self._folder / _REACHED).write_text(str(header.time_ms))


def reached_ms(folder: Path) -> int | None:
    """The end of a recent round that `KeepFrame` has written there. None before the first, and while it is noted."""
    try:
        return int((folder / _REACHED).read_text())
    except (FileNotFoundError, ValueError):
        return None


class FillFrame(MapFunction):
    """Gives frames that were kept, in their order, all their rows again."""

    def __init__(self) -> None:
        self._thinner = Thinner()

    def map(self, data: bytes) -> bytes:
        return encode(self._thinner.fill(decode(data)))

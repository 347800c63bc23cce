"""The keyed function that makes final rows of a changelog whose revisions all come before the next watermark."""

from collections.abc import Iterator

from pyflink.common import Row, RowKind, Types
from pyflink.datastream import KeyedProcessFunction, RuntimeContext
from pyflink.datastream.state import ValueStateDescriptor

from ..keyed.round_function import key_of


class Settle(KeyedProcessFunction):
    """Keyed by the row's one text. Its state is how often the row stands, and ends with the next watermark.

    No watermark passes a join before the table in files has been read to its end. So what NOT IN or an outer join
    said while the table was still loading has been taken back by then.
    """

    def open(self, runtime_context: RuntimeContext) -> None:
        self._count = runtime_context.get_state(ValueStateDescriptor("count", Types.LONG()))

    def process_element(self, row: Row, ctx: KeyedProcessFunction.Context) -> None:
        step = 1 if row.get_row_kind() in (RowKind.INSERT, RowKind.UPDATE_AFTER) else -1
        self._count.update((self._count.value() or 0) + step)
        timers = ctx.timer_service()
        timers.register_event_time_timer(max(timers.current_watermark() + 1, 0))

    def on_timer(self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext) -> Iterator[str]:
        count = self._count.value() or 0
        self._count.clear()
        yield from [key_of(ctx)] * count

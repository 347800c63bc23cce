"""The same inference with each read passed to Python as a row, which is what frames are there to avoid."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyflink.common import Row, Types
from pyflink.datastream import KeyedProcessFunction, RuntimeContext
from pyflink.datastream.state import ListStateDescriptor

from ...connectors.input import open_site
from ...inference.method import round_end_s
from ...inference.settings import Settings
from ...inference.tables import READS, RoundInput
from ...inference.tracker import Tracker
from ...udfs.keyed.workarounds import byte_map
from .yardstick import statement, with_raw_reads

_READ = Types.TUPLE([Types.LONG(), Types.STRING(), Types.STRING()])


def infer_per_read(site_folder: Path, reads_file: Path) -> int:
    """Run the job, and return how many reads its rounds took."""
    tables = with_raw_reads(reads_file)
    rows = tables.to_data_stream(tables.sql_query(statement("per_read.sql")))
    counts = rows.key_by(lambda _: 0, Types.INT()).process(_InferPerRead(site_folder), Types.LONG())
    with counts.execute_and_collect() as found:
        return sum(found)


class _InferPerRead(KeyedProcessFunction):
    def __init__(self, site_folder: Path) -> None:
        self._site_folder = site_folder

    def open(self, runtime_context: RuntimeContext) -> None:
        given, self._settings = open_site(self._site_folder), Settings()
        self._tracker = Tracker(given.site, self._settings, given.catalog)
        self._pending = runtime_context.get_list_state(ListStateDescriptor("pending", _READ))
        self._parts = byte_map(runtime_context, "parts")

    def process_element(self, read: Row, context: Any) -> None:
        time_ms = context.timestamp()
        self._pending.add((time_ms, read[0], read[1]))
        context.timer_service().register_event_time_timer(round_end_s(time_ms, self._settings.round_s) * 1000 - 1)

    def on_timer(self, timestamp_ms: int, _context: Any) -> Iterator[int]:
        pending = list(self._pending.get())
        self._pending.update([read for read in pending if read[0] > timestamp_ms])
        due = [read for read in pending if read[0] <= timestamp_ms]
        reads = pa.table([*map(list, zip(*due, strict=True)), pa.nulls(len(due), pa.float32())], schema=READS)
        self._tracker.step((timestamp_ms + 1) // 1000, RoundInput(reads=reads))
        for name, part in self._tracker.save().items():
            if part is None:
                self._parts.remove(name)
            else:
                self._parts.put(name, part)
        yield len(due)

"""One simulated warehouse."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...inference.tables import READS, TIME
from .radio import expected_reads, interrogate
from .scenarios import START_S, Scenario
from .trace import Format, Trace

__all__ = ["Format", "Warehouse"]

_BATCH_READS = 1_000_000
_LONGEST_BATCH_S = 3600


@dataclass(frozen=True)
class Warehouse(Trace):
    """Reads are made when asked for, so that a trace need not fit in memory."""

    scenario: Scenario
    room_temperatures: dict[str, float]
    links: NDArray
    """Their tags are rows of `catalog`, and their readers are indices in `site.readers`."""

    @property
    def has_rssi(self) -> bool:
        return self.scenario.rssi

    def read_batches(self, batch_s: int | None = None) -> Iterator[pa.Table]:
        """The `READS` of each `batch_s` seconds, by default about a million at a time."""
        duration_s = self.scenario.duration_s
        if batch_s is None:
            batch_s = int(np.clip(_BATCH_READS * duration_s / (expected_reads(self.links) + 1), 1, _LONGEST_BATCH_S))
        tag_ids = self.catalog["tag_id"].combine_chunks()
        reader_ids = pa.array([reader.id for reader in self.site.readers])
        for start_s in range(0, duration_s, batch_s):
            reads = interrogate(self.links, start_s, min(start_s + batch_s, duration_s), self.scenario.duplicate_share)
            columns = [
                pa.array(START_S * 1000 + reads.time_ms, TIME),
                pa.DictionaryArray.from_arrays(reads.tag, tag_ids),
                pa.DictionaryArray.from_arrays(reads.reader, reader_ids),
                reads.rssi if self.scenario.rssi else pa.nulls(len(reads.tag), pa.float32()),
            ]
            yield pa.table(columns, schema=READS)

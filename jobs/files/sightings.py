"""What the sites of one run know of each other's reads."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...connectors.input import Recording
from ...inference.tables import ELSEWHERE, TIME

_NEVER_MS = 2**62


def first_reads(recording: Recording) -> pa.Table:
    """`ELSEWHERE` for the other sites: when each tag was first read here."""
    found = [ELSEWHERE.empty_table()]
    for reads in (batch for table in recording.batches() for batch in table.to_batches()):
        tags = reads["tag_id"]
        first_ms = np.full(len(tags.dictionary), _NEVER_MS)
        np.minimum.at(first_ms, tags.indices.to_numpy(), reads["time"].cast(pa.int64()).to_numpy())
        read = first_ms != _NEVER_MS
        found.append(
            pa.table([pa.array(first_ms[read], TIME), tags.dictionary.filter(pa.array(read))], schema=ELSEWHERE)
        )
    rows = pa.concat_tables(found).sort_by("time")
    return rows.take(pc.index_in(pc.unique(rows["tag_id"]), value_set=rows["tag_id"].combine_chunks()))

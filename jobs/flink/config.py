"""The Flink configuration that the graph needs, in an embedded run and on a cluster alike."""

from typing import Literal

from ...udfs.keyed.workarounds import KEY_GROUPS

StateBackend = Literal["heap", "rocksdb"]


def job_options(state_backend: StateBackend = "heap") -> dict[str, str]:
    """The caller adds where checkpoints go, and overrides what it must."""
    return {
        "execution.runtime-mode": "STREAMING",
        "pipeline.max-parallelism": str(KEY_GROUPS),
        # Frames are never changed in place, so chained operators need not copy them.
        "pipeline.object-reuse": "true",
        "execution.checkpointing.interval": "60 s",
        "execution.checkpointing.min-pause": "30 s",
        "execution.checkpointing.timeout": "1 h",
        "execution.checkpointing.incremental": "true",
        "state.backend.type": {"heap": "hashmap", "rocksdb": "rocksdb"}[state_backend],
        # State is a few large values that live for a round or two. Compressing them costs more than it saves.
        "state.backend.rocksdb.compression.per.level": "NO_COMPRESSION",
        "table.local-time-zone": "UTC",
    }

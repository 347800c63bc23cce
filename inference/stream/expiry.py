"""Ends the state of tags that have long been gone."""

import numpy as np
import pyarrow as pa

from ..data.paths import nowhere, replace
from ..data.tags import NONE, is_phantom
from ..kinds import ITEM
from ..state import State
from .output_rows import notice_table


def forget(state: State, *, final: bool) -> pa.Table:
    """Drop the tags whose time is up, and return notices of those that were read only once."""
    tags, tuning = state.registry.tags, state.tuning
    by_exit = tags.departed & state.through_exit()
    lifetime = np.where(by_exit, tuning.forget_departed_s, tuning.forget_missing_s)
    phantom = is_phantom(tags)
    lifetime[phantom | (tags.untagged & (tags.last_place == NONE))] = 0
    unread = tags.last_read < state.schedule.start
    gone = tags.alive & unread & (tags.shown_location == NONE) & (tags.left_at + lifetime <= state.frontier)
    gone[tags.container[~gone & (tags.container != NONE) & (tags.kind == ITEM)]] = False
    once = np.flatnonzero(phantom & ~tags.visitor & (gone | final))
    ids = state.registry.names(once).to_pylist()
    notices = [(time, "read_once", name, "") for time, name in zip(tags.last_read[once].tolist(), ids, strict=True)]
    if gone.any():
        state.registry.remove(gone)
        state.paths = replace(state.paths, np.flatnonzero(gone), nowhere(int(gone.sum())))
    return notice_table(notices)

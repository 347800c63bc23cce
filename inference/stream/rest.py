"""Rounds that have nothing to infer: no read is recent, and no reader is expected to hear anything.

Such a round only moves the clock on, and meets the deadlines of the objects that are out of sight.
"""

import numpy as np

from ..data.paths import last_location, last_move
from ..data.tags import NEVER, NONE, carriers_of
from ..readers.interrogations import DOWN
from ..state import State
from ..tuning import DORMANT_BLOCK


def is_at_rest(state: State, start: int) -> bool:
    """Whether inference over the history that begins at `start` would leave every belief and every row as it is."""
    if state.history or state.pass_history:
        return False
    tags, paths = state.registry.tags, state.paths
    polled = (last_location(paths) != NONE) & (paths.passed[paths.offsets[1:] - 1] == 0)
    stirring = (polled | (last_move(paths) >= start))[carriers_of(tags)]
    unshown = (tags.last_place != NONE) & (tags.container != tags.shown_container)
    return not np.any(tags.alive & (stirring | unshown | tags.waiting))


def only_ages(state: State) -> bool:
    """Whether, at rest, each round up to `expiry.next_change` would find the same tags with the same working readers.

    With enough tags for a block, any of those rounds could make them dormant.
    """
    tags, schedule = state.registry.tags, state.schedule
    if np.count_nonzero(tags.alive) >= DORMANT_BLOCK or np.any(schedule.marks >= DOWN):
        return False
    return bool(tags.last_read.max(initial=NEVER) < schedule.start - state.look_back_s)

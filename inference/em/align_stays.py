"""Makes the stays of containers that move together exactly alike, for the M-step.

Five cases on a pallet cannot be told apart. Their estimated stays still differ by a second or two, and would draw the
items that happened to be read in those seconds, which would then confirm the difference.
"""

import numpy as np

from ..data.paths import Paths, ends_of, owners_of, replace, take
from ..data.tags import NONE
from ..native.jit import kernel
from ..tuning import ALIGNED_PERIODS
from .round_context import RoundContext


def align_stays(context: RoundContext, carriers: np.ndarray, firm: np.ndarray) -> Paths:
    """The context's paths, with these carriers' nearly equal stays widened to cover each other.

    Passes are left alone, and so are the paths that the mask `firm` marks.
    """
    paths, end = take(context.paths, carriers), context.read_model.end
    owners, ends = owners_of(paths), np.minimum(ends_of(paths), end)
    stays = np.flatnonzero((paths.location != NONE) & (paths.passed == 0))
    starts = np.maximum(paths.start, context.read_model.start)
    stays = stays[np.lexsort((starts[stays], paths.location[stays]))]
    aligned = paths._replace(start=paths.start.copy())
    _align(stays, owners, starts, ends, ALIGNED_PERIODS * context.periods, aligned)
    starts = np.where(firm[carriers][owners], paths.start, aligned.start)
    return replace(context.paths, carriers, aligned._replace(start=starts))


@kernel
def _align(
    stays: np.ndarray, owners: np.ndarray, starts: np.ndarray, ends: np.ndarray, tolerance: np.ndarray, paths: Paths
) -> None:
    """`stays` are sorted by location, then start. Each that is not following another yet leads the next."""
    leader_of, last_end = np.full(len(stays), NONE), ends[stays]
    for i, leader in enumerate(stays):
        location = paths.location[leader]
        for j in range(i, len(stays) if leader_of[i] == NONE else i):
            stay = stays[j]
            if paths.location[stay] != location or starts[stay] > starts[leader] + tolerance[location]:
                break
            if leader_of[j] == NONE and abs(ends[stay] - ends[leader]) <= tolerance[location]:
                leader_of[j], last_end[i] = i, max(last_end[i], ends[stay])
    for j, stay in enumerate(stays):
        first, last = paths.offsets[owners[stay]], paths.offsets[owners[stay] + 1] - 1
        if stay > first and paths.location[stay - 1] == NONE:
            paths.start[stay] = min(paths.start[stay], max(starts[stays[leader_of[j]]], paths.start[stay - 1] + 1))
        if stay < last and paths.location[stay + 1] == NONE:
            limit = paths.start[stay + 2] - 1 if stay + 1 < last else last_end[leader_of[j]]
            paths.start[stay + 1] = max(paths.start[stay + 1], min(last_end[leader_of[j]], limit))

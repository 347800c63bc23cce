"""Makes the stays of containers that move together exactly alike, for the M-step.

Five cases on a pallet cannot be told apart. Their estimated stays still differ by a second or two, and would draw the
items that happened to be read in those seconds, which would then confirm the difference.
"""

import numpy as np

from .compiled import kernel
from .kinds import ITEM
from .paths import Paths, ends_of, owners_of, replace, take
from .scene import Scene
from .tags import NONE

_TOLERANCE_PERIODS = 4
_FIRM_ITEMS = 5


def align_convoys(scene: Scene, confidence: np.ndarray) -> Paths:
    """The scene's paths, with containers' nearly equal stays widened to cover each other.

    Belts are left alone, and so is a container whose path rests on items that are surely its own.
    """
    containers = np.flatnonzero(scene.containers())
    paths, end = take(scene.paths, containers), scene.sensing.end
    owners, ends = owners_of(paths), np.minimum(ends_of(paths), end)
    on_belt = scene.state.layout.has_role("belt")[paths.location]
    stays = np.flatnonzero((paths.location != NONE) & ~on_belt)
    starts = np.maximum(paths.start, scene.sensing.start)
    stays = stays[np.lexsort((starts[stays], paths.location[stays]))]
    aligned = Paths(paths.offsets, paths.start.copy(), paths.location)
    _align(stays, owners, starts, ends, _TOLERANCE_PERIODS * scene.periods, aligned)
    sure = (scene.tags.kind == ITEM) & (scene.tags.container != NONE) & (confidence >= scene.sensing.tuning.sure)
    firm = np.bincount(scene.tags.container[sure], minlength=len(sure)) >= _FIRM_ITEMS
    starts = np.where(firm[containers][owners], paths.start, aligned.start)
    return replace(scene.paths, containers, aligned._replace(start=starts))


@kernel
def _align(
    stays: np.ndarray, owners: np.ndarray, starts: np.ndarray, ends: np.ndarray, tolerance: np.ndarray, paths: Paths
) -> None:
    """`stays` are sorted by location, then start. Each that is not in a convoy yet leads the next."""
    convoy, last_end = np.full(len(stays), NONE), ends[stays]
    for i, leader in enumerate(stays):
        location = paths.location[leader]
        for j in range(i, len(stays) if convoy[i] == NONE else i):
            stay = stays[j]
            if paths.location[stay] != location or starts[stay] > starts[leader] + tolerance[location]:
                break
            if convoy[j] == NONE and abs(ends[stay] - ends[leader]) <= tolerance[location]:
                convoy[j], last_end[i] = i, max(last_end[i], ends[stay])
    for j, stay in enumerate(stays):
        first, last = paths.offsets[owners[stay]], paths.offsets[owners[stay] + 1] - 1
        if stay > first and paths.location[stay - 1] == NONE:
            paths.start[stay] = min(paths.start[stay], max(starts[stays[convoy[j]]], paths.start[stay - 1] + 1))
        if stay < last and paths.location[stay + 1] == NONE:
            limit = paths.start[stay + 2] - 1 if stay + 1 < last else last_end[convoy[j]]
            paths.start[stay + 1] = max(paths.start[stay + 1], min(last_end[convoy[j]], limit))

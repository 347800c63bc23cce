"""Decides what a round has to work on: the objects to examine, and the paths that cannot be trusted meanwhile."""

from dataclasses import dataclass

import numpy as np

from .kinds import CASE, ITEM
from .maximization import Verdicts, new_verdicts
from .paths import last_location, last_move
from .scene import Scene
from .screening import find_misfits, is_astray, may_be_resolved
from .tags import NEVER, NONE, carriers_of, forget_beliefs

ASTRAY_READS = 3
SETTLING_READS = 12
"""Reads of a case's tag among its items after which it is known to be theirs."""
_WELL_READ = 8
"""Reads of a case's tag that give it a path of its own."""
_OPENING_S = 30
"""What is first read this soon after the recording began has not just arrived."""


@dataclass(frozen=True)
class Agenda:
    objects: np.ndarray
    was_in: np.ndarray
    """Each object's container before this round."""
    verdicts: Verdicts
    """Each object's latest."""
    strayed: np.ndarray
    """Items that were read away from their container."""
    distrusted: np.ndarray
    """Items that the first E-step leaves out, lest they take their container's path with them."""
    unsettled: np.ndarray
    """Carriers whose whole recent path is to be estimated again."""
    moving: np.ndarray
    """A mask of the carriers that moved since the start of the span."""
    unexplained: np.ndarray
    """A mask of the carriers with more strays than the rates allow for."""

    def leaving(self) -> np.ndarray:
        return self.objects[self.verdicts.changed_at != NEVER]


def draw_up(scene: Scene, backdated: np.ndarray) -> Agenda:
    """`backdated` are tags that the round brought old news of: late reads, or a handoff."""
    tags, sensing, paths, tuning = scene.tags, scene.sensing, scene.paths, scene.sensing.tuning
    carriers, items = carriers_of(tags), tags.alive & (tags.kind == ITEM) & (tags.fixed_at == NONE)
    here = (last_location(paths) != NONE) | (last_move(paths) > sensing.start)
    wanted = np.flatnonzero(tags.alive & (here[carriers] | (tags.last_read >= scene.span.start)))
    misfit = find_misfits(wanted, carriers, scene.gains, tags.last_read, scene.live, scene.span.start, paths, sensing)
    odd = (misfit.strays > 0) | (misfit.surprise > tuning.suspicion)
    astray = _astray_cases(scene, np.flatnonzero((tags.kind == CASE) & (misfit.strays > 0)))
    packed = items & (tags.container != NONE)
    moving = last_move(paths) > max(scene.span.start - 1, sensing.began)
    stirring = moving | odd | scene.mask(backdated)

    doubted = (tags.confidence < tuning.sure) & stirring[carriers]
    doubted |= tags.waiting & (stirring & (tags.read_count >= _WELL_READ))[carriers]
    doubted |= ~tags.examined & (tags.handoff_at != NEVER)  # this site's reads have their say first
    distrusted = packed & (astray[carriers] | (doubted & ~tags.untagged[carriers]))

    open_ = (packed & odd) | distrusted | ~tags.examined | tags.waiting | scene.mask(backdated)
    if scene.state.settings.history != "critical-region":
        open_ |= tags.last_read >= sensing.start
    rest = wanted[~open_[wanted] & items[wanted]]
    open_[rest] = may_be_resolved(rest, carriers, tags, paths, sensing)
    objects = np.flatnonzero(open_ & items)

    strays, reads = (np.bincount(carriers, n, len(carriers)) for n in (misfit.strays, np.diff(scene.live.offsets)))
    return Agenda(
        objects=objects,
        was_in=tags.container[objects],
        verdicts=new_verdicts(len(objects)),
        strayed=np.flatnonzero(items & (misfit.strays > 0)),
        distrusted=np.flatnonzero(distrusted),
        unsettled=scene.carriers(carriers[distrusted], np.flatnonzero(astray), carriers[backdated]),
        moving=moving,
        unexplained=strays >= np.maximum(2, tuning.least_overlap * reads),
    )


def on_probation(scene: Scene, objects: np.ndarray) -> np.ndarray:
    sensing, first_read = scene.sensing, scene.tags.first_read[objects]
    return (first_read > sensing.end - sensing.tuning.probation_s) & (first_read > sensing.began + _OPENING_S)


def _astray_cases(scene: Scene, cases: np.ndarray) -> np.ndarray:
    """A mask of those whose own tag is being read somewhere other than their items. A silent tag is not astray."""
    tags, misfit = scene.tags, scene.misfit_of(cases, scene.paths)
    astray = is_astray(misfit, ASTRAY_READS) & ~tags.doubled & (scene.sizes() > 0)
    # A tag that had hardly been read with those items never was their case's.
    mistaken = np.append(astray & (tags.read_count - misfit.since_stray < SETTLING_READS), False)
    forget_beliefs(tags, np.flatnonzero((tags.kind == ITEM) & mistaken[tags.container]))
    return astray

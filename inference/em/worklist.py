"""Decides what a round has to work on: the objects to examine, and the paths that cannot be trusted meanwhile."""

from dataclasses import dataclass

import numpy as np

from ..data.paths import last_location, last_move
from ..data.tags import NEVER, NONE, carriers_of, forget_beliefs
from ..kinds import CASE, ITEM
from ..m_step.assignments import Assignments, new_assignments
from ..m_step.misfit import find_misfits, is_astray, may_be_resolved
from ..tuning import ASTRAY_READS, SETTLING_READS, WELL_READ
from .round_context import RoundContext


@dataclass(frozen=True)
class Worklist:
    objects: np.ndarray
    was_in: np.ndarray
    """Each object's container before this round."""
    assignments: Assignments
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
        return self.objects[self.assignments.changed_at != NEVER]


def plan_work(context: RoundContext, backdated: np.ndarray) -> Worklist:
    """`backdated` are tags that the round brought old news of: late reads, or a handoff."""
    tags, read_model, paths, tuning = context.tags, context.read_model, context.paths, context.read_model.tuning
    carriers, items = carriers_of(tags), tags.alive & (tags.kind == ITEM) & (tags.fixed_at == NONE)
    here = (last_location(paths) != NONE) | (last_move(paths) > read_model.start)
    wanted = np.flatnonzero(tags.alive & (here[carriers] | (tags.last_read >= context.span.start)))
    misfit = find_misfits(wanted, carriers, context.observations(context.live), context.span.start, paths, read_model)
    odd = (misfit.strays > 0) | (misfit.surprise > tuning.suspicion)
    astray = _astray_cases(context, np.flatnonzero((tags.kind == CASE) & (misfit.strays > 0)))
    packed = items & (tags.container != NONE)
    moving = last_move(paths) > max(context.span.start - 1, read_model.began)
    stirring = moving | odd | context.mask(backdated)

    doubted = (tags.confidence < tuning.sure) & stirring[carriers]
    doubted |= tags.waiting & (stirring & (tags.read_count >= WELL_READ))[carriers]
    doubted |= ~tags.examined & (tags.handoff_at != NEVER)  # this site's reads have their say first
    distrusted = packed & (astray[carriers] | (doubted & ~tags.untagged[carriers]))

    open_ = (packed & odd) | distrusted | ~tags.examined | tags.waiting | context.mask(backdated)
    if context.state.settings.history != "critical-region":
        open_ |= tags.last_read >= read_model.start
    rest = wanted[~open_[wanted] & items[wanted]]
    open_[rest] = may_be_resolved(rest, carriers, tags, paths, read_model)
    objects = np.flatnonzero(open_ & items)

    strays, reads = (np.bincount(carriers, n, len(carriers)) for n in (misfit.strays, np.diff(context.live.offsets)))
    return Worklist(
        objects=objects,
        was_in=tags.container[objects],
        assignments=new_assignments(len(objects)),
        strayed=np.flatnonzero(items & (misfit.strays > 0)),
        distrusted=np.flatnonzero(distrusted),
        unsettled=context.carriers(carriers[distrusted], np.flatnonzero(astray), carriers[backdated]),
        moving=moving,
        unexplained=strays >= np.maximum(2, tuning.least_overlap * reads),
    )


def _astray_cases(context: RoundContext, cases: np.ndarray) -> np.ndarray:
    """A mask of those whose own tag is being read somewhere other than their items. A silent tag is not astray."""
    if not len(cases):
        return context.mask()
    tags, misfit = context.tags, context.misfit_of(cases, context.paths)
    astray = is_astray(misfit, ASTRAY_READS) & ~tags.doubled & (context.sizes() > 0)
    # A tag that had hardly been read with those items never was their case's.
    mistaken = np.append(astray & (tags.read_count - misfit.since_stray < SETTLING_READS), False)
    forget_beliefs(tags, np.flatnonzero((tags.kind == ITEM) & mistaken[tags.container]))
    return astray

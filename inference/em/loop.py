"""RFINFER's loop (Algorithm 1) over the objects and containers that this round's reads can say something new about."""

import numpy as np

from ..data.paths import differ, last_move
from ..data.tags import NEVER, NONE, carriers_of
from ..m_step.assignments import Assignments
from ..m_step.misfit import heard_in_two_places
from ..model.read_counts import TagSets
from ..tuning import RATE_ITERATIONS
from .changes import Changes, joined
from .group_moves import move_groups
from .round_context import RoundContext
from .run_m_step import m_step, may_be_loose, store
from .update_rates import RateUpdate
from .worklist import Worklist, plan_work


def solve(context: RoundContext, backdated: np.ndarray) -> Changes:
    """Leave the containment and the locations in the context's tags and paths.

    As in Algorithm 1, the E-step finds where each container was, given its contents, and the M-step gives each object
    to the container that fits its reads best, until no assignment changes. Each step works only on what the one before
    changed: `unsettled` are the containers for the E-step, and `rows` the worklist's objects for the M-step.
    """
    worklist = plan_work(context, backdated)
    rates = RateUpdate(context, worklist)
    # Paths that were found under the old rates. A loose object's is estimated when it is examined.
    resampled = rates.carriers[(worklist.moving | worklist.unexplained)[rates.carriers]]
    unsettled = context.carriers(worklist.unsettled, resampled)
    unsettled = unsettled[~context.mask(worklist.objects)[unsettled]]
    e_step(context, unsettled, worklist.distrusted)

    rows, iterations = np.arange(len(worklist.objects)), context.read_model.tuning.iterations
    for iteration in range(iterations):
        if not len(rows):
            break
        objects = worklist.objects[rows]
        before = context.tags.container[objects]
        m_step(context, worklist, rows, first=iteration == 0)
        regrouped = move_groups(context, worklist) if iteration + 1 < iterations else rows[:0]
        switched = context.tags.container[objects] != before
        entered = carriers_of(context.tags)[objects[switched | (worklist.assignments.changed_at[rows] != NEVER)]]
        unsettled = context.carriers(before[switched], entered, regrouped, unsettled if iteration == 0 else rows[:0])
        if iteration < RATE_ITERATIONS:
            rates.update(unsettled, worklist.leaving())
        moved = e_step(context, unsettled[context.containers()[unsettled]], _outsiders(context, worklist))
        shrunk = np.flatnonzero(context.mask(before[switched]) & context.tags.untagged)
        rows = _affected(context, worklist, context.mask(moved, regrouped, shrunk))
    e_step(context, _flag_doubles(context, worklist), worklist.leaving())
    rates.keep()
    return _conclude(context, worklist)


def e_step(context: RoundContext, carriers: np.ndarray, without: np.ndarray) -> np.ndarray:
    """The E-step over the whole recent history. Returns the carriers whose paths it changed."""
    carriers, start = carriers[context.tags.fixed_at[carriers] == NONE], context.read_model.start
    if not len(carriers):
        return carriers
    tag_sets = context.tag_sets(carriers, start, without)
    # A made-up container of objects that were all just taken out of others keeps the path that it was given.
    carriers, tag_sets = carriers[np.diff(tag_sets.offsets) > 0], TagSets(np.unique(tag_sets.offsets), tag_sets.members)
    paths = context.estimate(tag_sets, np.full(len(carriers), start), carriers, context.reads_of(tag_sets.members))
    moved = carriers[differ(context.paths, carriers, paths, start)]
    context.set_paths(carriers, paths)
    context.strength[carriers] = context.strength_of(tag_sets)
    return moved


def _outsiders(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Objects that have no say in where their container is: those that leave it, and newcomers that fit it badly."""
    tags, objects, start = context.tags, worklist.objects, context.read_model.start
    newcomers = (tags.first_read[objects] >= start) & (tags.first_read[tags.container[objects]] < start)
    newcomers &= ~tags.untagged[tags.container[objects]]
    return np.append(worklist.leaving(), objects[newcomers & worklist.assignments.held])


def _affected(context: RoundContext, worklist: Worklist, changed: np.ndarray) -> np.ndarray:
    """The rows of the objects whose weights may differ now that these carriers have changed (A.3, memoization)."""
    assignments, containers = worklist.assignments, context.tags.container[worklist.objects]
    changed = np.append(changed, False)
    close = assignments.weights > -2 * context.read_model.tuning.doubt
    rival_changed = (changed[assignments.rivals] & close).any(axis=1)
    return np.flatnonzero(
        changed[containers] | rival_changed | ((containers == NONE) & changed.any()) | assignments.held
    )


def _flag_doubles(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Note the ids that two tags seem to share. This needs the rates, to tell it from readers that overlap."""
    tags, moved = context.tags, context.carriers(np.flatnonzero(last_move(context.paths) >= context.span.start))
    suspects = np.flatnonzero(context.mask(moved, worklist.objects) & ~tags.doubled)
    doubled = suspects[heard_in_two_places(suspects, context.reads_of(suspects), context.read_model)]
    tags.doubled[doubled] = True
    for slot in doubled[~tags.visitor[doubled]].tolist():
        name = context.state.registry.ids[slot].as_py()
        context.notices.append((context.span.start, "two_places", name, "read by distant readers in turn"))
    return context.carriers(doubled)


def _conclude(context: RoundContext, worklist: Worklist) -> Changes:
    objects, assignments = worklist.objects, worklist.assignments
    found, rows = [store(context, objects, assignments)], np.arange(len(objects))
    while len(rows := rows[assignments.changes_again[rows] & ~context.tags.waiting[objects[rows]]]):
        worklist.was_in[rows] = context.tags.container[objects[rows]]
        m_step(context, worklist, rows, first=False)
        found.append(store(context, objects[rows], Assignments(*(column[rows] for column in assignments))))
    # A move of its own that is not in its memory yet must be weighed again.
    read_model, round_s = context.read_model, context.state.settings.round_s
    since = max(read_model.start + round_s, read_model.began + read_model.tuning.opening_s)
    moved = last_move(context.paths)[objects] >= since
    context.tags.waiting[objects] |= moved & may_be_loose(context, assignments)
    return joined(*found)

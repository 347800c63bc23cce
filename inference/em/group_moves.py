"""The moves that the M-step cannot make, because it takes one object at a time and the containers' paths as given."""

import numpy as np

from ..data.paths import last_location, replace, take
from ..data.tags import NEVER, NONE, forget_beliefs, is_phantom
from ..m_step.misfit import find_misfits, is_astray
from ..m_step.path_matching import best_fits, could_hold
from ..model.observations import take_tags
from ..model.read_counts import TagSets
from ..native.ragged import group_by
from ..tuning import ASTRAY_READS, ESTABLISHED_STAYS, LEAVERS_PER_STAYER, SETTLING_READS, UNPACKED_SHARE
from . import untagged_containers
from .round_context import RoundContext
from .worklist import Worklist


def move_groups(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Returns the containers whose members changed."""
    touched = [_take_back(context, worklist), _carry(context, worklist)]
    objects, tags = worklist.objects, context.tags
    # New items that fit their container badly may be two cases' worth, of which one had no tag read on the belt.
    misfits = (
        worklist.assignments.held
        & (tags.first_read[objects] >= context.read_model.start)
        & (tags.handoff_at[objects] == NEVER)
    )
    misfits &= ~(context.mask(*touched) | tags.untagged)[tags.container[objects]]
    free = (
        (misfits | (tags.container[objects] == NONE))
        & (worklist.assignments.changed_at == NEVER)
        & ~is_phantom(tags)[objects]
    )
    touched += [tags.container[objects[free]], untagged_containers.form(context, objects[free])]
    touched += [_identify(context, worklist), _swap(context, worklist)]
    return context.carriers(*touched, _rename(context, worklist, *untagged_containers.shared_belt_passes(context)))


def _identify(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Give made-up containers' items to the cases that they turn out to be. A new case gives up the items it had."""
    made_up, cases = untagged_containers.identify(context)
    new = context.tags.first_read[cases] >= context.read_model.start
    full = new & (context.sizes()[cases] >= context.read_model.tuning.least_group) if new.any() else new
    context.set_paths(np.append(cases[new], made_up[full]), take(context.paths, np.append(made_up[new], cases[full])))
    return _rename(context, worklist, np.append(made_up, cases[full]), np.append(cases, made_up[full]))


def _take_back(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Undo the changes of items that leave in a crowd for a container that may have had them all along.

    Its tag was not read at first, so they were given to one that was near.
    """
    tags, assignments, tuning = context.tags, worklist.assignments, context.read_model.tuning
    guessed = (tags.first_read >= context.read_model.start) | (tags.shared_stays < ESTABLISHED_STAYS)
    guessed &= tags.handoff_at == NEVER
    movers = (assignments.changed_at != NEVER) & (assignments.old_container != NONE)
    rows = np.flatnonzero(movers & (guessed[worklist.objects] | (assignments.container != NONE)))
    if len(rows) < tuning.least_group:
        return rows[:0]
    old, new, objects = assignments.old_container[rows], assignments.container[rows], worklist.objects[rows]
    # What was surely in a case and leaves it empty has been unpacked, and what is not read again has been removed.
    emptied = np.bincount(old)[old] >= UNPACKED_SHARE * context.sizes()[old]
    unpacked = emptied & (assignments.old_confidence[rows] >= tuning.sure) & (tags.read_count[old] >= SETTLING_READS)
    removed = (new == NONE) & (tags.last_read[objects] <= assignments.changed_at[rows])
    possible = (
        could_hold(new, objects, context.reads_of(objects), context.paths, context.read_model) & ~unpacked & ~removed
    )
    # Items that seem to be loose make a crowd if they end up in one place.
    destination = np.where(new == NONE, len(tags.alive) + last_location(context.paths)[objects], new)
    crowd = possible & (np.bincount(destination, possible)[destination] >= tuning.least_group)
    forget_beliefs(tags, objects[crowd])
    _put(context, worklist, rows[crowd], new[crowd])
    return np.append(old[crowd], new[crowd])


def _carry(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Put most of a case's items back in it, if they all seem to leave and its tag is read nowhere else.

    The case's tag is weak or hidden, or its reader is down. Its items carry it.
    """
    tags, rows = context.tags, np.flatnonzero(worklist.assignments.old_container != NONE)
    old, objects = worklist.assignments.old_container[rows], worklist.objects[rows]
    leavers = np.bincount(old, minlength=len(tags.alive))
    stayers = context.sizes() - np.bincount(old, tags.container[objects] == old, len(leavers))
    enough = (leavers >= context.read_model.tuning.least_group) & (leavers > LEAVERS_PER_STAYER * stayers)
    cases = np.flatnonzero(enough & ~tags.untagged)
    if not len(cases):
        return cases
    offsets, members = group_by(np.where(context.mask(cases)[old], np.searchsorted(cases, old), NONE), len(cases))
    starts = np.full(len(cases), context.read_model.start)
    together = context.estimate(TagSets(offsets, objects[members]), starts, cases, context.reads_of(objects))
    misfit = context.misfit_of(cases, replace(context.paths, cases, together))
    carried = (context.mask(cases) & ~is_astray(misfit, ASTRAY_READS - 1))[old]
    left = tags.container[objects[carried]]
    _put(context, worklist, rows[carried], old[carried])
    return np.append(left, old[carried])


def _swap(context: RoundContext, worklist: Worklist) -> np.ndarray:
    """Exchange the contents of two new cases, if their own tags then have fewer strays."""
    tags, read_model = context.tags, context.read_model
    new = context.containers() & ~tags.untagged & (tags.first_read >= read_model.start) & (tags.handoff_at == NEVER)
    cases = np.flatnonzero(new)
    if len(cases) < 2:
        return cases[:0]
    strays = context.misfit_of(cases, context.paths).strays
    odd = cases[strays[cases] > 0]
    if not len(odd):
        return odd
    observations = context.observations(context.reads_of(odd))
    others, _ = best_fits(odd, observations, context.paths, context.stays_of(new), read_model)
    pairs = np.column_stack([odd, others])[(others != NONE) & (others != odd)]
    partners: dict[int, int] = {}
    for one, other in pairs[_strays_if_swapped(context, pairs) < strays[pairs].sum(axis=1)].tolist():
        if one not in partners and other not in partners:
            partners[one], partners[other] = other, one
    old, swapped = np.array([list(partners), list(partners.values())], np.int64)
    context.set_paths(old, take(context.paths, swapped))
    return _rename(context, worklist, old, swapped)


def _strays_if_swapped(context: RoundContext, pairs: np.ndarray) -> np.ndarray:
    """For each pair of cases, the strays of their own tags if each had taken the other's path."""
    cases, rows, read_model = pairs.ravel(), np.arange(pairs.size, dtype=np.int32), context.read_model
    observations = take_tags(context.observations(context.reads_of(cases)), cases)
    paths = take(context.paths, pairs[:, ::-1].ravel())
    misfit = find_misfits(rows.astype(np.int64), rows, observations, read_model.start, paths, read_model)
    return misfit.strays.reshape(pairs.shape).sum(axis=1)


def _put(context: RoundContext, worklist: Worklist, rows: np.ndarray, containers: np.ndarray) -> None:
    """Take these objects to have been in these containers all along, until the next M-step."""
    assignments = worklist.assignments
    context.tags.container[worklist.objects[rows]] = containers
    assignments.changed_at[rows], assignments.old_container[rows], assignments.held[rows] = NEVER, NONE, True
    assignments.changes_again[rows] = False


def _rename(context: RoundContext, worklist: Worklist, old: np.ndarray, containers: np.ndarray) -> np.ndarray:
    """Give the `old` containers' members and places among the rivals to other containers, and return those."""
    tags, assignments = context.tags, worklist.assignments
    if len(containers):
        new_name = np.append(np.arange(len(tags.alive), dtype=np.int32), np.int32(NONE))
        new_name[old] = containers
        for slots in (
            tags.container,
            tags.rivals,
            assignments.container,
            assignments.old_container,
            assignments.rivals,
            worklist.was_in,
        ):
            slots[:] = new_name.take(slots)
    return containers

"""The moves that the M-step cannot make, because it takes one object at a time and the containers' paths as given."""

import numpy as np

from . import untagged
from .agenda import ASTRAY_READS, SETTLING_READS, Agenda
from .matching import could_hold
from .paths import last_location, replace, take
from .ragged import group_by
from .scene import Scene
from .screening import is_astray
from .tags import NEVER, NONE, forget_beliefs, is_phantom
from .tally import Crews

_WHOLE_SHARE = 0.8
_LEAVERS_PER_STAYER = 1.5


def regroup(scene: Scene, agenda: Agenda) -> np.ndarray:
    """Returns the containers whose members changed."""
    touched = [_take_back(scene, agenda), _carry(scene, agenda)]
    objects, tags = agenda.objects, scene.tags
    # New items that fit their container badly may be two cases' worth, of which one had no tag read on the belt.
    misfits = (
        agenda.verdicts.held & (tags.first_read[objects] >= scene.sensing.start) & (tags.handoff_at[objects] == NEVER)
    )
    misfits &= ~(scene.mask(*touched) | tags.untagged)[tags.container[objects]]
    free = (
        (misfits | (tags.container[objects] == NONE))
        & (agenda.verdicts.changed_at == NEVER)
        & ~is_phantom(tags)[objects]
    )
    touched += [tags.container[objects[free]], untagged.form(scene, objects[free])]
    made_up, cases = untagged.identify(scene)
    scene.set_paths(cases, take(scene.paths, made_up))
    touched += [_rename(scene, agenda, made_up, cases), _rename(scene, agenda, *untagged.duplicates(scene))]
    return scene.carriers(*touched)


def _take_back(scene: Scene, agenda: Agenda) -> np.ndarray:
    """Undo the changes of items that leave in a crowd for a container that may have had them all along.

    Its tag was not read at first, so they were given to one that was near.
    """
    tags, verdicts, tuning = scene.tags, agenda.verdicts, scene.sensing.tuning
    new_here = (tags.first_read >= scene.sensing.start) & (tags.handoff_at == NEVER)
    movers = (verdicts.changed_at != NEVER) & (verdicts.old_container != NONE)
    rows = np.flatnonzero(movers & (new_here[agenda.objects] | (verdicts.container != NONE)))
    if len(rows) < tuning.least_group:
        return rows[:0]
    old, new, objects = verdicts.old_container[rows], verdicts.container[rows], agenda.objects[rows]
    # What was surely in a case and leaves it empty has been unpacked, and what is not read again has been removed.
    emptied = np.bincount(old)[old] >= _WHOLE_SHARE * scene.sizes()[old]
    unpacked = emptied & (verdicts.old_confidence[rows] >= tuning.sure) & (tags.read_count[old] >= SETTLING_READS)
    removed = (new == NONE) & (tags.last_read[objects] <= verdicts.changed_at[rows])
    possible = could_hold(new, objects, scene.reads_of(objects), scene.paths, scene.sensing) & ~unpacked & ~removed
    # Items that seem to be loose make a crowd if they end up in one place.
    destination = np.where(new == NONE, len(tags.alive) + last_location(scene.paths)[objects], new)
    crowd = possible & (np.bincount(destination, possible)[destination] >= tuning.least_group)
    forget_beliefs(tags, objects[crowd])
    _put(scene, agenda, rows[crowd], new[crowd])
    return np.append(old[crowd], new[crowd])


def _carry(scene: Scene, agenda: Agenda) -> np.ndarray:
    """Put most of a case's items back in it, if they all seem to leave and its tag is read nowhere else.

    The case's tag is weak or hidden, or its reader is down. Its items carry it.
    """
    tags, rows = scene.tags, np.flatnonzero(agenda.verdicts.old_container != NONE)
    old, objects = agenda.verdicts.old_container[rows], agenda.objects[rows]
    leavers = np.bincount(old, minlength=len(tags.alive))
    stayers = scene.sizes() - np.bincount(old, tags.container[objects] == old, len(leavers))
    enough = (leavers >= scene.sensing.tuning.least_group) & (leavers > _LEAVERS_PER_STAYER * stayers)
    cases = np.flatnonzero(enough & ~tags.untagged)
    if not len(cases):
        return cases
    offsets, members = group_by(np.where(scene.mask(cases)[old], np.searchsorted(cases, old), NONE), len(cases))
    starts = np.full(len(cases), scene.sensing.start)
    together = scene.estimate(Crews(offsets, objects[members]), starts, cases, scene.reads_of(objects))
    misfit = scene.misfit_of(cases, replace(scene.paths, cases, together))
    carried = (scene.mask(cases) & ~is_astray(misfit, ASTRAY_READS - 1))[old]
    left = tags.container[objects[carried]]
    _put(scene, agenda, rows[carried], old[carried])
    return np.append(left, old[carried])


def _put(scene: Scene, agenda: Agenda, rows: np.ndarray, containers: np.ndarray) -> None:
    """Take these objects to have been in these containers all along, until the next M-step."""
    verdicts = agenda.verdicts
    scene.tags.container[agenda.objects[rows]] = containers
    verdicts.changed_at[rows], verdicts.old_container[rows], verdicts.held[rows] = NEVER, NONE, True


def _rename(scene: Scene, agenda: Agenda, made_up: np.ndarray, containers: np.ndarray) -> np.ndarray:
    """Give made-up containers' members and places among the rivals to other containers, and return those."""
    tags, verdicts = scene.tags, agenda.verdicts
    if len(containers):
        new_name = np.append(np.arange(len(tags.alive), dtype=np.int32), np.int32(NONE))
        new_name[made_up] = containers
        for slots in (
            tags.container,
            tags.rivals,
            verdicts.container,
            verdicts.old_container,
            verdicts.rivals,
            agenda.was_in,
        ):
            slots[:] = new_name.take(slots)
    return containers

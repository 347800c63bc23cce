"""RFINFER's loop (Algorithm 1) over the objects and containers that this round's reads can say something new about."""

from typing import NamedTuple

import numpy as np

from .agenda import Agenda, draw_up, on_probation
from .calibration import Calibration
from .examination import reassign
from .paths import differ, last_move
from .regrouping import regroup
from .scene import Scene
from .screening import heard_in_two_places
from .tags import NEVER, NONE, carriers_of, is_phantom
from .tally import Crews

_SURVEYED_ITERATIONS = 2


class Changes(NamedTuple):
    """Objects that changed container in or before the round's span."""

    objects: np.ndarray
    time: np.ndarray
    old_container: np.ndarray
    old_confidence: np.ndarray
    start: np.ndarray
    """Of the reads in which the change was found."""


def solve(scene: Scene, backdated: np.ndarray) -> Changes:
    """Leave the containment and the locations in the scene's tags and paths."""
    agenda = draw_up(scene, backdated)
    calibration = Calibration(scene, agenda)
    # Paths that were found under the old rates. A loose object's is estimated when it is examined.
    resurveyed = calibration.carriers[(agenda.moving | agenda.unexplained)[calibration.carriers]]
    unsettled = np.setdiff1d(scene.carriers(agenda.unsettled, resurveyed), agenda.objects, assume_unique=True)
    _estimate(scene, unsettled, agenda.distrusted)

    rows, iterations = np.arange(len(agenda.objects)), scene.sensing.tuning.iterations
    for iteration in range(iterations):
        if not len(rows):
            break
        objects = agenda.objects[rows]
        before = scene.tags.container[objects]
        reassign(scene, agenda, rows, first=iteration == 0)
        regrouped = regroup(scene, agenda) if iteration + 1 < iterations else rows[:0]
        switched = scene.tags.container[objects] != before
        joined = carriers_of(scene.tags)[objects[switched | (agenda.verdicts.changed_at[rows] != NEVER)]]
        unsettled = scene.carriers(before[switched], joined, regrouped, unsettled if iteration == 0 else rows[:0])
        if iteration < _SURVEYED_ITERATIONS:
            calibration.update(unsettled, agenda.leaving())
        moved = _estimate(scene, unsettled[scene.containers()[unsettled]], agenda.leaving())
        shrunk = np.flatnonzero(scene.mask(before[switched]) & scene.tags.untagged)
        rows = _affected(scene, agenda, scene.mask(moved, regrouped, shrunk))
    _estimate(scene, _flag_doubles(scene, agenda), agenda.leaving())
    calibration.keep()
    return _conclude(scene, agenda)


def _estimate(scene: Scene, carriers: np.ndarray, without: np.ndarray) -> np.ndarray:
    """The E-step over the whole recent history. Returns the carriers whose paths it changed."""
    carriers, start = carriers[scene.tags.fixed_at[carriers] == NONE], scene.sensing.start
    if not len(carriers):
        return carriers
    crews = scene.crews(carriers, start, without)
    # A made-up container of objects that were all just taken out of others keeps the path that it was given.
    carriers, crews = carriers[np.diff(crews.offsets) > 0], Crews(np.unique(crews.offsets), crews.members)
    paths = scene.estimate(crews, np.full(len(carriers), start), carriers, scene.reads_of(crews.members))
    moved = carriers[differ(scene.paths, carriers, paths, start)]
    scene.set_paths(carriers, paths)
    scene.strength[carriers] = scene.strength_of(crews)
    return moved


def _affected(scene: Scene, agenda: Agenda, changed: np.ndarray) -> np.ndarray:
    """The rows of the objects whose weights may differ now that these carriers have changed (A.3, memoization)."""
    verdicts, containers = agenda.verdicts, scene.tags.container[agenda.objects]
    changed = np.append(changed, False)
    close = verdicts.weights > -2 * scene.sensing.tuning.doubt
    rival_changed = (changed[verdicts.rivals] & close).any(axis=1)
    return np.flatnonzero(changed[containers] | rival_changed | ((containers == NONE) & changed.any()) | verdicts.held)


def _flag_doubles(scene: Scene, agenda: Agenda) -> np.ndarray:
    """Note the ids that two tags seem to share. This needs the rates, to tell it from readers that overlap."""
    tags, moved = scene.tags, scene.carriers(np.flatnonzero(last_move(scene.paths) >= scene.span.start))
    suspects = np.flatnonzero(scene.mask(moved, agenda.objects) & ~tags.doubled)
    doubled = suspects[heard_in_two_places(suspects, scene.reads_of(suspects), scene.sensing)]
    tags.doubled[doubled] = True
    for name in scene.state.registry.names(doubled[~tags.visitor[doubled]]).to_pylist():
        scene.notices.append((scene.span.start, "two_places", name, "read by distant readers in turn"))
    return scene.carriers(doubled)


def _conclude(scene: Scene, agenda: Agenda) -> Changes:
    """Store the verdicts. A change that is later than the span waits for the next round's reads."""
    tags, verdicts, objects = scene.tags, agenda.verdicts, agenda.objects
    waits = verdicts.changed_at >= scene.span.stop
    changed = (verdicts.changed_at != NEVER) & ~waits
    for name in ("container", "confidence", "rivals", "weights", "memory", "others_memory"):
        getattr(tags, name)[objects[~waits]] = getattr(verdicts, name)[~waits]
    tags.confidence[objects[waits]] = verdicts.old_confidence[waits]
    tags.examined[objects], tags.waiting[objects] = ~is_phantom(tags)[objects], waits | on_probation(scene, objects)
    start = np.maximum(tags.joined[objects[changed]], scene.sensing.start)
    tags.joined[objects[changed]] = verdicts.changed_at[changed]
    old = verdicts.old_container[changed], verdicts.old_confidence[changed]
    return Changes(objects[changed], verdicts.changed_at[changed], *old, start)

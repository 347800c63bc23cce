"""Gathers the paths and rules that the M-step needs for some of a round's objects, and applies its verdicts."""

import numpy as np

from .agenda import Agenda, on_probation
from .changepoints import sampled_threshold
from .convoys import align_convoys
from .maximization import Docket, Rules, examine
from .paths import concatenate, take
from .ragged import group_by
from .scene import Scene
from .sensing import locations_of
from .tags import NEVER, NONE, is_phantom
from .tally import Crews, solo

_SMALL_CONTAINER = 3
"""With up to this many items, one of them can drag the container's path along and so confirm itself."""
_LEAST_UNTAGGED_COST = 0.5
_MOST_OVERLAP = 0.9


def reassign(scene: Scene, agenda: Agenda, rows: np.ndarray, *, first: bool) -> None:
    """An object that has changed container is left in the old one: the change is not final until the round ends."""
    tags, sensing, count = scene.tags, scene.sensing, len(scene.tags.alive)
    objects, was_in, sizes = agenda.objects[rows], agenda.was_in[rows], scene.sizes()
    containers, starts = tags.container[objects].astype(np.int64), np.maximum(tags.joined[objects], sensing.start)
    small = np.flatnonzero((containers != NONE) & (sizes[containers] <= _SMALL_CONTAINER))
    others = _others(scene, containers[small], objects[small], np.append(agenda.leaving(), agenda.strayed))
    reads = scene.reads_of(objects, others.members)

    like = np.where(tags.first_read[objects] >= starts, NONE, np.where(was_in == NONE, objects, was_in))
    own = scene.estimate(solo(objects), starts, like, reads)
    without = scene.estimate(others, np.full(len(small), sensing.start), containers[small], reads)
    confidence = tags.confidence.copy()
    if not first:
        confidence[agenda.objects] = agenda.verdicts.confidence
    paths = concatenate(concatenate(align_convoys(scene, confidence), own), without)
    container_path = containers.copy()
    container_path[small] = count + len(objects) + np.arange(len(small))

    young, unsure = tags.first_read[objects] >= sensing.start, tags.confidence[objects] < sensing.tuning.sure
    docket = Docket(
        objects=objects,
        start=starts,
        gain=scene.gains[objects],
        container=containers,
        container_path=container_path,
        own_path=count + np.arange(len(objects)),
        packed=(was_in != NONE) & (containers != NONE) & tags.examined[objects] & ~(young & unsure),
        may_settle=~on_probation(scene, objects),
        hold_changes=first & (young | unsure),
    )
    rules = _rules(scene, sizes, np.concatenate([scene.strength, np.zeros(len(objects)), scene.strength_of(others)]))
    verdicts = examine(docket, reads, paths, scene.stays_of(rules.container_prior > -np.inf), tags, rules, sensing)

    phantom = is_phantom(tags)[objects]
    verdicts.container[phantom], verdicts.changed_at[phantom], verdicts.confidence[phantom] = NONE, NEVER, 1
    for whole, part in zip(agenda.verdicts, verdicts, strict=True):
        whole[rows] = part
    tags.container[objects] = np.where(verdicts.changed_at != NEVER, verdicts.old_container, verdicts.container)
    loose = np.flatnonzero((tags.container[objects] == NONE) | (verdicts.container == NONE) | verdicts.held)
    scene.set_paths(objects[loose], take(own, loose))


def _others(scene: Scene, containers: np.ndarray, objects: np.ndarray, without: np.ndarray) -> Crews:
    """For each object, its container's crew without it."""
    distinct, which = np.unique(containers, return_inverse=True)
    crews = scene.crews(distinct, scene.sensing.start, without)
    lengths = np.diff(crews.offsets)[which]
    owner = np.repeat(np.arange(len(objects)), lengths)
    members = crews.members[(crews.offsets[which] - np.cumsum(lengths) + lengths)[owner] + np.arange(len(owner))]
    offsets, kept = group_by(np.where(members != objects[owner], owner, NONE), len(objects))
    return Crews(offsets, members[kept])


def _rules(scene: Scene, sizes: np.ndarray, strength: np.ndarray) -> Rules:
    sensing, settings, tuning, hearers = (
        scene.sensing,
        scene.state.settings,
        scene.sensing.tuning,
        scene.sensing.hearers,
    )
    # Of two made-up containers with one path, the larger takes the other's members.
    made_up = np.minimum(np.log(sizes + 1) - tuning.untagged_cost, -_LEAST_UNTAGGED_COST)
    prior = np.where(scene.tags.untagged, made_up, 0.0)
    prior[~scene.containers() | (scene.tags.untagged & (sizes < tuning.least_group))] = -np.inf
    own = sensing.home[hearers.reader] == locations_of(hearers)
    overlap = min(hearers.rate[~own].sum() / (2 * own.sum()), _MOST_OVERLAP)
    threshold = settings.change_threshold or sampled_threshold(
        hearers.rate[own].mean(), overlap, sensing.concentration, tuning
    )
    collapse_before = sensing.start + settings.round_s if settings.history == "critical-region" else NEVER
    return Rules(float(threshold), collapse_before, prior, strength)

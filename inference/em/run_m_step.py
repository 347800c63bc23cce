"""Gathers the paths and rules that the M-step needs for some of a round's objects, and applies its assignments."""

import numpy as np

from ..data.paths import concatenate, take
from ..data.tags import NEVER, NONE, is_phantom
from ..m_step.assignments import ObjectBatch, Priors
from ..m_step.containment import assign_containers
from ..m_step.threshold import sampled_threshold
from ..model.read_counts import TagSets, solo
from ..model.read_model import locations_of
from ..native.ragged import group_by
from .align_stays import align_stays
from .round_context import RoundContext
from .worklist import Worklist, on_probation

_SMALL_CONTAINER = 3
"""With up to this many items, one of them can drag the container's path along and so confirm itself."""
_LEAST_UNTAGGED_COST = 0.5
_MOST_OVERLAP = 0.9


def m_step(context: RoundContext, worklist: Worklist, rows: np.ndarray, *, first: bool) -> None:
    """An object that has changed container is left in the old one: the change is not final until the round ends."""
    tags, read_model, count = context.tags, context.read_model, len(context.tags.alive)
    objects, was_in, sizes = worklist.objects[rows], worklist.was_in[rows], context.sizes()
    containers, starts = tags.container[objects].astype(np.int64), np.maximum(tags.joined[objects], read_model.start)
    small = np.flatnonzero((containers != NONE) & (sizes[containers] <= _SMALL_CONTAINER))
    others = _others(context, containers[small], objects[small], np.append(worklist.leaving(), worklist.strayed))
    reads = context.reads_of(objects, others.members)

    like = np.where(tags.first_read[objects] >= starts, NONE, np.where(was_in == NONE, objects, was_in))
    own = context.estimate(solo(objects), starts, like, reads)
    without = context.estimate(others, np.full(len(small), read_model.start), containers[small], reads)
    confidence = tags.confidence.copy()
    if not first:
        confidence[worklist.objects] = worklist.assignments.confidence
    paths = concatenate(concatenate(align_stays(context, confidence), own), without)
    container_path = containers.copy()
    container_path[small] = count + len(objects) + np.arange(len(small))

    young, unsure = tags.first_read[objects] >= read_model.start, tags.confidence[objects] < read_model.tuning.sure
    batch = ObjectBatch(
        objects=objects,
        start=starts,
        gain=context.gains[objects],
        container=containers,
        container_path=container_path,
        own_path=count + np.arange(len(objects)),
        packed=(was_in != NONE) & (containers != NONE) & tags.examined[objects] & ~(young & unsure),
        may_settle=~on_probation(context, objects),
        hold_changes=first & (young | unsure),
    )
    priors = _priors(
        context, sizes, np.concatenate([context.strength, np.zeros(len(objects)), context.strength_of(others)])
    )
    assignments = assign_containers(
        batch, reads, paths, context.stays_of(priors.container_prior > -np.inf), tags, priors, read_model
    )

    phantom = is_phantom(tags)[objects]
    assignments.container[phantom], assignments.changed_at[phantom], assignments.confidence[phantom] = NONE, NEVER, 1
    for whole, part in zip(worklist.assignments, assignments, strict=True):
        whole[rows] = part
    tags.container[objects] = np.where(
        assignments.changed_at != NEVER, assignments.old_container, assignments.container
    )
    loose = np.flatnonzero((tags.container[objects] == NONE) | (assignments.container == NONE) | assignments.held)
    context.set_paths(objects[loose], take(own, loose))


def _others(context: RoundContext, containers: np.ndarray, objects: np.ndarray, without: np.ndarray) -> TagSets:
    """For each object, its container's tag set without it."""
    distinct, which = np.unique(containers, return_inverse=True)
    tag_sets = context.tag_sets(distinct, context.read_model.start, without)
    lengths = np.diff(tag_sets.offsets)[which]
    owner = np.repeat(np.arange(len(objects)), lengths)
    members = tag_sets.members[(tag_sets.offsets[which] - np.cumsum(lengths) + lengths)[owner] + np.arange(len(owner))]
    offsets, kept = group_by(np.where(members != objects[owner], owner, NONE), len(objects))
    return TagSets(offsets, members[kept])


def _priors(context: RoundContext, sizes: np.ndarray, strength: np.ndarray) -> Priors:
    read_model, settings, tuning, hearers = (
        context.read_model,
        context.state.settings,
        context.read_model.tuning,
        context.read_model.hearers,
    )
    # Of two made-up containers with one path, the larger takes the other's members.
    made_up = np.minimum(np.log(sizes + 1) - tuning.untagged_cost, -_LEAST_UNTAGGED_COST)
    prior = np.where(context.tags.untagged, made_up, 0.0)
    prior[~context.containers() | (context.tags.untagged & (sizes < tuning.least_group))] = -np.inf
    own = read_model.home[hearers.reader] == locations_of(hearers)
    overlap = min(hearers.rate[~own].sum() / (2 * own.sum()), _MOST_OVERLAP)
    threshold = settings.change_threshold or sampled_threshold(
        hearers.rate[own].mean(), overlap, read_model.concentration, tuning
    )
    collapse_before = read_model.start + settings.round_s if settings.history == "critical-region" else NEVER
    return Priors(float(threshold), collapse_before, prior, strength)

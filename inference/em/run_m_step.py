"""Gathers the paths and rules that the M-step needs for some of a round's objects, and applies its assignments."""

import numpy as np

from ..data.paths import concatenate, take
from ..data.tags import NEVER, NONE, RIVALS, Tags, is_phantom
from ..kinds import ITEM
from ..m_step.assignments import Assignments, ObjectBatch, new_assignments
from ..m_step.containment import assign_containers
from ..model.read_counts import TagSets, solo
from ..native.ragged import group_by, owners, take_lists
from ..tuning import ESTABLISHED_STAYS, FIRM_ITEMS, SMALL_CONTAINER
from .align_stays import align_stays
from .changes import Changes
from .priors import allow_for_unheard_containers, loose_share, priors_for
from .round_context import RoundContext
from .untagged_containers import has_travelled
from .worklist import Worklist

_ALL = slice(None)


def m_step(context: RoundContext, worklist: Worklist, rows: np.ndarray, *, first: bool) -> None:
    """An object that has changed container is left in the old one: the change is not final until the round ends."""
    tags, read_model, count = context.tags, context.read_model, len(context.tags.alive)
    objects, was_in, sizes = worklist.objects[rows], worklist.was_in[rows], context.sizes()
    containers, starts = tags.container[objects].astype(np.int64), np.maximum(tags.joined[objects], read_model.start)
    small = np.flatnonzero((containers != NONE) & (sizes[containers] <= SMALL_CONTAINER))
    # The silence of an item that may never have been in a container is no evidence of where that is.
    silent = worklist.distrusted[tags.last_read[worklist.distrusted] < context.span.start]
    no_say = np.concatenate([worklist.leaving(), worklist.strayed, silent])
    others = _others(context, containers[small], objects[small], no_say)
    reads = context.reads_of(objects, others.members)

    like = own_paths_like(context, objects, was_in, starts)
    own = context.estimate(solo(objects), starts, like, reads)
    without = context.estimate(others, np.full(len(small), read_model.start), containers[small], reads)
    confidence = tags.confidence.copy()
    if not first:
        confidence[worklist.objects] = worklist.assignments.confidence
    sure = (tags.kind == ITEM) & (tags.container != NONE) & (confidence >= read_model.tuning.sure)
    firm = np.bincount(tags.container[sure], minlength=count) >= FIRM_ITEMS
    paths = concatenate(concatenate(align_stays(context, np.flatnonzero(context.containers()), firm), own), without)
    container_path = containers.copy()
    container_path[small] = count + len(objects) + np.arange(len(small))

    young, unsure = tags.first_read[objects] >= read_model.start, tags.confidence[objects] < read_model.tuning.sure
    batch = ObjectBatch(
        objects=objects,
        start=starts,
        joined=tags.joined[objects],
        container=containers,
        container_path=container_path,
        own_path=count + np.arange(len(objects)),
        was_in=was_in,
        established=(tags.shared_stays[objects] >= ESTABLISHED_STAYS)
        | (~unsure & ~young)
        | (tags.joined[objects] != NEVER),
        travelled=has_travelled(context, objects, own) | (tags.handoff_at[objects] != NEVER),
        out_of_sight_since=out_of_sight_since(tags, objects),
        hold_changes=first & (young | unsure),
    )
    share = loose_share(
        context, *((rows[:0], new_assignments(0)) if first else (worklist.objects, worklist.assignments))
    )
    priors = priors_for(context, ITEM, share, context.containers())
    stays = context.stays_of(priors.container_prior > -np.inf)
    assignments = assign_containers(batch, context.observations(reads), paths, stays, tags, priors, read_model)
    allow_for_unheard_containers(context, objects, own, assignments, priors)

    phantom = is_phantom(tags)[objects]
    assignments.container[phantom], assignments.changed_at[phantom], assignments.confidence[phantom] = NONE, NEVER, 1
    assignments.changes_again[phantom] = False
    for whole, part in zip(worklist.assignments, assignments, strict=True):
        whole[rows] = part
    tags.container[objects] = np.where(
        assignments.changed_at != NEVER, assignments.old_container, assignments.container
    )
    loose = np.flatnonzero((tags.container[objects] == NONE) | may_be_loose(context, assignments) | assignments.held)
    context.set_paths(objects[loose], take(own, loose))


def store(context: RoundContext, objects: np.ndarray, assignments: Assignments) -> Changes:
    """Make the assignments the tags' beliefs. A change that is later than the span waits for the next round's reads."""
    tags, waits = context.tags, assignments.changed_at >= context.span.stop
    # An item that has only just gone loose may be on its way to another container.
    on_its_way = assignments.changed_at > context.read_model.end - context.read_model.tuning.transit_s
    waits |= on_its_way & (assignments.container == NONE) & (tags.kind[objects] == ITEM)
    changed = (assignments.changed_at != NEVER) & ~waits
    for name in ("container", "confidence", "rivals", "weights", "memory", "others_memory"):
        getattr(tags, name)[objects[~waits]] = getattr(assignments, name)[~waits]
    # The reads that its last weights rest on will be gone by then.
    known = objects[waits & tags.examined[objects]]
    tags.memory[known] = tags.weights[known]
    tags.container[objects[waits]] = assignments.old_container[waits]
    tags.confidence[objects[waits]] = assignments.old_confidence[waits]
    tags.examined[objects], tags.waiting[objects] = ~is_phantom(tags)[objects], waits
    start = np.maximum(tags.joined[objects[changed]], context.read_model.start)
    tags.joined[objects[changed]] = assignments.changed_at[changed]
    old = assignments.old_container[changed], assignments.old_confidence[changed]
    return Changes(objects[changed], assignments.changed_at[changed], *old, start)


def own_paths_like(
    context: RoundContext, objects: np.ndarray, containers: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Whose path each object has followed up to its start, if it is loose."""
    alone = (containers == NONE) | (may_be_loose(context, context.tags, objects) & context.tags.examined[objects])
    return np.where(context.tags.first_read[objects] >= starts, NONE, np.where(alone, objects, containers))


def may_be_loose(context: RoundContext, beliefs: Tags | Assignments, rows: np.ndarray | slice = _ALL) -> np.ndarray:
    """An object keeps a path of its own for as long as being in no container is in the running."""
    return np.maximum(beliefs.weights[rows, RIVALS], beliefs.memory[rows, RIVALS]) > -context.read_model.tuning.doubt


def out_of_sight_since(tags: Tags, objects: np.ndarray) -> np.ndarray:
    return np.maximum(
        np.where(tags.last_place[objects] == NONE, NEVER, tags.left_at[objects]), tags.handoff_at[objects]
    )


def _others(context: RoundContext, containers: np.ndarray, objects: np.ndarray, without: np.ndarray) -> TagSets:
    """For each object, its container's tag set without it."""
    if not len(objects):
        return solo(objects)
    distinct, which = np.unique(containers, return_inverse=True)
    tag_sets = context.tag_sets(distinct, context.read_model.start, without)
    offsets, members = take_lists(*tag_sets, which)
    owner = owners(offsets)
    offsets, kept = group_by(np.where(members != objects[owner], owner, NONE), len(objects))
    return TagSets(offsets, members[kept])

"""Containers that have no tag, or whose tag has not been read yet (A.4)."""

import hashlib

import numpy as np
import pyarrow as pa

from ..data.paths import Paths, ends_of, owners_of, take
from ..data.tags import NONE, UNTAGGED_PREFIX
from ..kinds import CASE
from ..m_step.path_matching import best_fits, find_leaders
from ..model.likelihood import moving_cost
from ..tuning import SAME_FIT
from .round_context import RoundContext


def form(context: RoundContext, loose: np.ndarray) -> np.ndarray:
    """Put loose objects that have moved as one into new made-up containers, and return those."""
    tags, registry, read_model = context.tags, context.state.registry, context.read_model
    movers = loose[has_travelled(context, loose, take(context.paths, loose))]
    if len(movers) < read_model.tuning.least_group:
        return np.zeros(0, np.int64)
    reads = context.reads_of(movers)
    movers = movers[np.argsort(-tags.read_count[movers], kind="stable")]  # the best read lead
    starts = np.maximum(tags.joined[movers], read_model.start)
    stays = context.stays_of(context.mask(movers))
    leaders = find_leaders(movers, starts, context.observations(reads), context.paths, stays, read_model)[movers]
    founders, group, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
    large = sizes >= read_model.tuning.least_group
    founders = founders[large]
    names = [_name(context, name) for name in registry.ids.take(founders).to_pylist()]
    fresh = registry.find(pa.array(names, pa.string())) == NONE  # not one that this round has already tried
    large[large], founders = fresh, founders[fresh]

    if not len(founders):
        return founders
    slots = registry.add(pa.array(names, pa.string()).filter(pa.array(fresh)), read_model.end)
    context.refresh()
    context.tags.kind[slots], context.tags.untagged[slots] = CASE, True
    context.set_paths(slots, take(context.paths, founders))
    members = large[group]
    context.tags.container[movers[members]] = slots[np.cumsum(large)[group[members]] - 1]
    return slots


def identify(context: RoundContext) -> tuple[np.ndarray, np.ndarray]:
    """Made-up containers whose path fits the tag of a case that has far fewer items, and those cases."""
    tags, read_model, sizes = context.tags, context.read_model, context.sizes()
    made_up = tags.untagged & (sizes > 0)
    if not made_up.any():
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    small = sizes < max(read_model.tuning.least_group, sizes[made_up].max())
    cases = np.flatnonzero(context.containers() & ~tags.untagged & small & (tags.last_read >= context.span.start))
    found, lead = best_fits(
        cases, context.observations(context.reads_of(cases)), context.paths, context.stays_of(made_up), read_model
    )
    # Where most containers have tags, a made-up one is likely to be a case that seems empty.
    odds = np.count_nonzero(~tags.untagged & (sizes > 0)) / np.count_nonzero(made_up)
    found[lead <= -np.log(max(odds, 1)) * (sizes[cases] == 0)] = NONE
    # A case that has items of its own must fit the other path about as well as its own, and not just save moves.
    for i in np.flatnonzero((found != NONE) & (sizes[cases] >= read_model.tuning.least_group)).tolist():
        worse = moving_cost(context.paths, cases[i], read_model.start, read_model.end, 0.0, read_model) - lead[i]
        if sizes[cases[i]] > sizes[found[i]] or worse > SAME_FIT:
            found[i] = NONE
    order = np.argsort(-lead, kind="stable")
    order = order[found[order] != NONE]
    named, first = np.unique(found[order], return_index=True)
    return named, cases[order[first]]


def shared_belt_passes(context: RoundContext) -> tuple[np.ndarray, np.ndarray]:
    """Made-up containers that are known only from passes, and the cases with which they made one on a belt.

    A belt takes containers singly, so these are parts of one case that some gate has heard unevenly.
    """
    tags, containers = context.tags, np.flatnonzero(context.containers() | context.tags.untagged)
    if not tags.untagged.any():
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    paths = take(context.paths, containers)
    owners = containers[owners_of(paths)]
    rested = context.mask(owners[(paths.location != NONE) & (paths.passed == 0)])
    on_belt = (paths.passed > 0) & context.state.site_index.has_role("belt")[paths.location]
    parts = np.flatnonzero(on_belt & (tags.untagged & ~rested & (context.sizes() > 0))[owners])
    wholes = np.flatnonzero(on_belt & (context.containers() & ~tags.untagged)[owners])
    same = (paths.passed[parts, None] == paths.passed[wholes]) & (paths.location[parts, None] == paths.location[wholes])
    part, whole = np.nonzero(same)
    made_up, first = np.unique(owners[parts[part]], return_index=True)
    return made_up, owners[wholes[whole[first]]]


def has_travelled(context: RoundContext, objects: np.ndarray, paths: Paths) -> np.ndarray:
    """Resting side by side, or passing one door together, does not make a container. A belt takes them singly."""
    owners, ends = owners_of(paths), ends_of(paths)
    recent = (paths.location != NONE) & (
        ends > np.maximum(context.tags.joined[objects][owners], context.read_model.start)
    )
    on_belt = context.state.site_index.has_role("belt")[paths.location] & (ends < context.read_model.end)
    last = np.full(len(objects), NONE)
    last[owners[recent]] = paths.location[recent]
    return np.bincount(owners, recent & (on_belt | (paths.location != last[owners])), len(objects)) > 0


def _name(context: RoundContext, founder: str) -> str:
    seed = f"{founder} {context.read_model.end}".encode()
    return UNTAGGED_PREFIX + hashlib.blake2b(seed, digest_size=6).hexdigest()

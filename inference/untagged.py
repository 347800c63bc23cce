"""Containers that have no tag, or whose tag has not been read yet (A.4)."""

import hashlib

import numpy as np
import pyarrow as pa

from .evidence import moving_cost
from .kinds import CASE
from .matching import best_fits, find_leaders
from .paths import ends_of, owners_of, take
from .scene import Scene
from .tags import NONE, UNTAGGED_PREFIX

_SAME_FIT = 4.0


def form(scene: Scene, loose: np.ndarray) -> np.ndarray:
    """Put loose objects that have moved as one into new made-up containers, and return those."""
    tags, registry, sensing = scene.tags, scene.state.registry, scene.sensing
    movers = loose[_has_travelled(scene, loose)]
    if len(movers) < sensing.tuning.least_group:
        return np.zeros(0, np.int64)
    reads = scene.reads_of(movers)
    movers = movers[np.argsort(-np.diff(reads.offsets)[movers], kind="stable")]  # the best read lead
    starts = np.maximum(tags.joined[movers], sensing.start)
    stays = scene.stays_of(scene.mask(movers))
    leaders = find_leaders(movers, starts, scene.gains, reads, scene.paths, stays, sensing)[movers]
    founders, group, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
    large = sizes >= sensing.tuning.least_group
    founders = founders[large]
    names = [_name(scene, name) for name in registry.ids.take(founders).to_pylist()]
    fresh = registry.find(pa.array(names, pa.string())) == NONE  # not one that this round has already tried
    large[large], founders = fresh, founders[fresh]

    if not len(founders):
        return founders
    slots = registry.add(pa.array(names, pa.string()).filter(pa.array(fresh)), sensing.end)
    scene.refresh()
    scene.tags.kind[slots], scene.tags.untagged[slots] = CASE, True
    scene.set_paths(slots, take(scene.paths, founders))
    members = large[group]
    scene.tags.container[movers[members]] = slots[np.cumsum(large)[group[members]] - 1]
    return slots


def identify(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Made-up containers whose path fits the tag of a case that has far fewer items, and those cases."""
    tags, sensing, sizes = scene.tags, scene.sensing, scene.sizes()
    made_up = tags.untagged & (sizes > 0)
    if not made_up.any():
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    small = sizes < max(sensing.tuning.least_group, sizes[made_up].max())
    cases = np.flatnonzero(scene.containers() & ~tags.untagged & small & (tags.last_read >= scene.span.start))
    found, lead = best_fits(cases, scene.gains, scene.reads_of(cases), scene.paths, scene.stays_of(made_up), sensing)
    # A case that has items of its own must fit the other path about as well as its own, and not just save moves.
    for i in np.flatnonzero((found != NONE) & (sizes[cases] >= sensing.tuning.least_group)).tolist():
        worse = moving_cost(scene.paths, cases[i], sensing.start, sensing.end, sensing) - lead[i]
        if sizes[cases[i]] > sizes[found[i]] or worse > _SAME_FIT:
            found[i], lead[i] = NONE, 0
    order = np.argsort(-lead, kind="stable")[: np.count_nonzero(found != NONE)]
    named, first = np.unique(found[order], return_index=True)
    return named, cases[order[first]]


def duplicates(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Containers made up in this round that move as a tagged or a larger one does, and for each that one."""
    tags, paths, sizes = scene.tags, scene.paths, scene.sizes()
    new = np.flatnonzero(tags.untagged & (tags.left_at == scene.sensing.end) & (sizes > 0))
    pairs: dict[int, int] = {}
    stays, ends = scene.stays_of(sizes > 0), np.minimum(ends_of(paths), scene.sensing.end)

    def companions(stay: int) -> set[int]:
        """The containers that share at least half of this stay, and of their own."""
        rows = slice(*stays.offsets[paths.location[stay] : paths.location[stay] + 2])
        start, end = np.maximum(stays.start[rows], scene.sensing.start), np.minimum(stays.end[rows], scene.sensing.end)
        own_start = max(paths.start[stay], scene.sensing.start)
        shared = np.minimum(end, ends[stay]) - np.maximum(start, own_start)
        return set(stays.carrier[rows][2 * shared >= np.maximum(end - start, ends[stay] - own_start)].tolist())

    for small in new[np.argsort(-sizes[new], kind="stable")].tolist():
        own = [stay for stay in range(*paths.offsets[small : small + 2]) if paths.location[stay] != NONE]
        twins = set.intersection(*map(companions, own)) if own else set()
        best = max((twins - pairs.keys()) | {small}, key=lambda one: (not tags.untagged[one], sizes[one], -one))
        if best != small:
            pairs[small] = best
    return np.array(list(pairs), np.int64), np.array(list(pairs.values()), np.int64)


def _has_travelled(scene: Scene, objects: np.ndarray) -> np.ndarray:
    """Resting side by side, or passing one door together, does not make a container. A belt takes them singly."""
    paths = take(scene.paths, objects)
    owners, ends = owners_of(paths), ends_of(paths)
    recent = (paths.location != NONE) & (ends > np.maximum(scene.tags.joined[objects][owners], scene.sensing.start))
    on_belt = scene.state.layout.has_role("belt")[paths.location] & (ends < scene.sensing.end)
    return np.bincount(owners, recent * (1 + on_belt), len(objects)) >= 2


def _name(scene: Scene, founder: str) -> str:
    seed = f"{founder} {scene.sensing.end}".encode()
    return UNTAGGED_PREFIX + hashlib.blake2b(seed, digest_size=6).hexdigest()

"""What the M-step is given, and what it returns."""

from typing import NamedTuple

import numpy as np

from ..data.tags import NEVER, NONE, RIVALS
from ..tables import CERTAIN


class ObjectBatch(NamedTuple):
    """The objects to examine, and for each what differs from the site's `Paths` and `Tags`."""

    objects: np.ndarray
    start: np.ndarray
    joined: np.ndarray
    """Its last change point, which may be before the start."""
    container: np.ndarray
    container_path: np.ndarray
    """Its container's path, which for a small container is estimated without the object itself."""
    own_path: np.ndarray
    was_in: np.ndarray
    """Its container before this round."""
    established: np.ndarray
    """That was no mere guess."""
    travelled: np.ndarray
    """It has been heard to move. Only that can put it into a made-up container."""
    out_of_sight_since: np.ndarray
    """When it was last at a reader, here or at another site, as far as earlier rounds know."""
    hold_changes: np.ndarray
    """Its containers' paths are too rough yet: it would seem to change to the one whose tag happened to be read."""


class Priors(NamedTuple):
    loose_cost: float
    """Prior evidence against an object being in no container."""
    join_cost: float
    """Against a loose object being put into a container that it comes to. If negative, against its staying loose."""
    repack_s: float
    """As in `Tuning`, or 0 for objects that are as readily repacked within seconds."""
    threshold: float
    """The cost of every change if the user has set one, else 0."""
    collapse_before: int
    """Where the next round's recent history starts, or NEVER to keep no memory."""
    container_prior: np.ndarray


class Assignments(NamedTuple):
    """The new values of the `Tags` fields of the same names, and the change if there is one."""

    container: np.ndarray
    confidence: np.ndarray
    rivals: np.ndarray
    weights: np.ndarray
    memory: np.ndarray
    others_memory: np.ndarray
    changed_at: np.ndarray
    old_container: np.ndarray
    old_confidence: np.ndarray
    changes_again: np.ndarray
    """Another change follows that one. The M-step notes it when it is run again from the first."""
    held: np.ndarray
    """A change is possible and has been put off. `old_container` is the container that it would be from, if any."""


def new_assignments(count: int) -> Assignments:
    return Assignments(
        container=np.full(count, NONE, np.int32),
        confidence=np.ones(count, np.float32),
        rivals=np.full((count, RIVALS + 1), NONE, np.int32),
        weights=np.full((count, RIVALS + 1), -CERTAIN, np.float32),
        memory=np.full((count, RIVALS + 1), -CERTAIN, np.float32),
        others_memory=np.zeros(count, np.float32),
        changed_at=np.full(count, NEVER),
        old_container=np.full(count, NONE, np.int32),
        old_confidence=np.ones(count, np.float32),
        changes_again=np.zeros(count, np.bool_),
        held=np.zeros(count, np.bool_),
    )


class Remembered(NamedTuple):
    """What the kernel needs of `Tags`."""

    rivals: np.ndarray
    memory: np.ndarray
    others_memory: np.ndarray
    heard: np.ndarray
    untagged: np.ndarray
    is_new: np.ndarray
    """It was first read, or made up, within the recent history."""

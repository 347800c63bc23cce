"""The changes of container that a round has found, under either model."""

from typing import NamedTuple

import numpy as np


class Changes(NamedTuple):
    """Objects that changed container in or before the round's span. One object's changes are in time order."""

    objects: np.ndarray
    time: np.ndarray
    old_container: np.ndarray
    old_confidence: np.ndarray
    start: np.ndarray
    """Of the reads in which the change was found."""


def no_changes() -> Changes:
    return Changes(*(np.zeros(0, kind) for kind in (np.int64, np.int64, np.int32, np.float32, np.int64)))


def joined(*parts: Changes) -> Changes:
    return Changes(*map(np.concatenate, zip(*parts, strict=True)))

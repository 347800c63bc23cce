"""The changes of container that a round has found, under either model."""

from typing import NamedTuple

import numpy as np


class Changes(NamedTuple):
    """Objects that changed container in or before the round's span."""

    objects: np.ndarray
    time: np.ndarray
    old_container: np.ndarray
    old_confidence: np.ndarray
    start: np.ndarray
    """Of the reads in which the change was found."""

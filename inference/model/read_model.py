"""The read rates of Eq. 1 and the interrogations that they apply to, as kernels take them."""

from typing import NamedTuple

import numpy as np

from ..data.reads import rssi_of
from ..native.jit import kernel, routine
from ..native.ragged import owners
from ..tuning import Tuning


class Hearers(NamedTuple):
    """The read rate table without its zeros. Location `a` is heard by `reader[offsets[a]:offsets[a + 1]]`."""

    offsets: np.ndarray
    reader: np.ndarray
    rate: np.ndarray


class ReadModel(NamedTuple):
    start: int
    end: int
    """The epochs of the recent history."""
    began: int
    """The first epoch of the recording."""
    interrogated: np.ndarray
    """For each reader and `t`, its interrogations in the `t` epochs from `start`."""
    home: np.ndarray
    listening: np.ndarray
    """For each location, the first epoch of the recent history in which its readers heard anything, and the end."""
    hearers: Hearers
    concentration: float
    """Of the Beta distribution of a resting tag's own rate with a reader. The paper's is infinite."""
    antenna_gain: np.ndarray
    """For each reader, the dB to take off its signal strengths before they are compared with others'."""
    sensitivity: float
    """The weakest signal that a typical reader can hear, as `rssi_of` gives it."""
    tuning: Tuning


@kernel
def running_totals(active: np.ndarray) -> np.ndarray:
    totals = np.empty((len(active), active.shape[1] + 1), np.int32)
    for reader in range(len(active)):
        total = 0
        totals[reader, 0] = 0
        for t in range(active.shape[1]):
            total += int(active[reader, t])
            totals[reader, t + 1] = total
    return totals


@routine
def is_faint(read: int, read_model: ReadModel) -> bool:
    """Whether a read is weak enough to have come through a wall, or from the next shelf."""
    return 0 < rssi_of(read) <= read_model.sensitivity + read_model.tuning.cross_read_db


@routine
def rate_of(hearers: Hearers, reader: int, location: int) -> float:
    """The chance that `reader` reads a tag at `location`, strays aside."""
    if location >= 0:
        for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
            if hearers.reader[pair] == reader:
                return hearers.rate[pair]
    return 0.0


def locations_of(hearers: Hearers) -> np.ndarray:
    """The location of each pair."""
    return owners(hearers.offsets)

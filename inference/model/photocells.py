"""Readers that see containers and never an item: a photocell, a barcode scanner.

Such a reader misses no container and times it exactly, while the antennas beside it hear items for seconds before and
after. Each of their reads is evidence for the container that passed nearest in time, the more so the stronger
it is: a tag's signal peaks as it goes by.
"""

from typing import NamedTuple

import numpy as np

from ..data.reads import EPOCH_SHIFT, READER_MASK, READER_SHIFT, Reads, epoch_of, reader_of, rssi_of, tags_of
from ..data.tags import NONE
from ..native.jit import routine

_REACH_S = 6


class PhotocellPasses(NamedTuple):
    start: int
    row: np.ndarray
    """For each reader its location's row of `nearest`, or NONE if nothing there marks passes."""
    nearest: np.ndarray
    """For each epoch from `start` the container that passed nearest to it, or NONE."""


def no_passes(reader_count: int) -> PhotocellPasses:
    return PhotocellPasses(0, np.full(reader_count, NONE), np.full((0, 0), NONE))


def find_passes(reads: Reads, markers: np.ndarray, home: np.ndarray, epochs: range) -> PhotocellPasses:
    """`reads` are the containers', and the mask `markers` has the readers that read nothing else."""
    locations = np.unique(home[markers])
    row = np.where(np.isin(home, locations), np.searchsorted(locations, home), NONE)
    nearest, wanted = np.full((len(locations), len(epochs)), NONE), np.array(epochs)
    readers, containers, times = (
        (reads.packed >> READER_SHIFT) & READER_MASK,
        tags_of(reads),
        reads.packed >> EPOCH_SHIFT,
    )
    for number in range(len(locations)):
        marks = np.flatnonzero(markers[readers] & (row[readers] == number))
        if len(marks):
            marks = marks[np.argsort(times[marks], kind="stable")]
            midpoints = (times[marks[:-1]] + times[marks[1:]]) / 2
            closest = marks[np.searchsorted(midpoints, wanted)]
            nearest[number] = np.where(np.abs(times[closest] - wanted) <= _REACH_S, containers[closest], NONE)
    return PhotocellPasses(epochs.start, row, nearest)


@routine
def votes_for(container: int, reads: np.ndarray, start: int, end: int, passes: PhotocellPasses) -> float:
    """The reads of these epochs that are nearest to the container's passes, each by its amplitude over the best's."""
    strongest, votes = 0, 0.0
    for read in reads:
        if passes.row[reader_of(read)] != NONE:
            strongest = max(strongest, rssi_of(read))
    for read in reads:
        row, epoch = passes.row[reader_of(read)], epoch_of(read)
        if row != NONE and start <= epoch < end and passes.nearest[row, epoch - passes.start] == container:
            votes += 10 ** ((rssi_of(read) - strongest) / 20) if rssi_of(read) else 1.0
    return votes

"""A tag's link level: how far its signal is above the readers' sensitivity.

The level is drawn anew for each stay or pass, around a mean that is partly the tag's own. Above the sensitivity it is
the signal strength of the reads, and below it there are none. So a miss says little of a weak tag, and much of a
strong one.
"""

import numpy as np

from ..data.reads import Reads, reader_of, rssi_of
from ..native.jit import procedure
from ..tuning import Tuning

_PROBIT_TO_LOGIT = 1.7


def update_levels(levels: np.ndarray, fresh: Reads, counted: np.ndarray) -> None:
    """Move each tag's level halfway to that of its strongest new read by the readers that the mask marks."""
    strongest = np.zeros(len(fresh.offsets) - 1, np.float32)
    _find_strongest(fresh, counted, strongest)
    heard = np.flatnonzero(strongest)
    levels[heard] = np.where(levels[heard] > 0, (levels[heard] + strongest[heard]) / 2, strongest[heard])


@procedure
def _find_strongest(reads: Reads, counted: np.ndarray, strongest: np.ndarray) -> None:
    for tag in range(len(strongest)):
        best = 0
        for row in range(reads.offsets[tag], reads.offsets[tag + 1]):
            read = reads.packed[np.uint64(row)]
            best = max(best, rssi_of(read) * counted[reader_of(read)])
        strongest[tag] = best


def silence_costs(levels: np.ndarray, sensitivity: float, tuning: Tuning) -> np.ndarray:
    """For each tag, the evidence against a stay or pass in which it is never heard."""
    costs, known = np.full(len(levels), -np.log(tuning.least_unheard)), np.flatnonzero(levels)
    if len(known):
        own = levels[known].astype(np.float64)
        margin = tuning.level_persistence * own + (1 - tuning.level_persistence) * own.mean() - sensitivity
        costs[known] = np.minimum(np.logaddexp(0, _PROBIT_TO_LOGIT * margin / tuning.level_spread_db), costs[known])
    return costs

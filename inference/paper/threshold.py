"""The change threshold of 3.3: the largest statistic among objects that are drawn from the model and never move.

The paper draws each container's location afresh in every epoch, so that no rival keeps up with the true container.
False changes come from containers that rest side by side, so those are drawn here. The evidence of one read is added,
since a site makes far more tests than there are samples, and a single stray read must not be a change.
"""

from functools import cache

import numpy as np

from ..data.reads import EPOCH_SHIFT, READER_SHIFT, sort_reads
from ..data.tags import NONE
from ..model.read_model import Hearers, locations_of
from .decisions import change_point
from .kernels import BIN_S, Pairs, build_model, iterate

_SAMPLES, _SHELVES, _CONTAINERS, _MOST_ITEMS = 10, 4, 8, 10
_MOST_INTERROGATIONS = 120
_RATE_STEP = 0.05
"""Rates are rounded to this, so that a site is not sampled again whenever a learned rate drifts."""


def sampled_threshold(hearers: Hearers, home: np.ndarray, periods: np.ndarray, span_s: int, stray_rate: float) -> float:
    """The threshold for a row of shelves with the site's median read rate, overlap and period."""
    locations = locations_of(hearers)
    own, overlaps = home[hearers.reader] == locations, np.zeros(len(hearers.offsets) - 1)
    np.maximum.at(overlaps, locations[~own], hearers.rate[~own])
    read_rate, overlap = (
        max(_RATE_STEP * round(np.median(rates) / _RATE_STEP), stray_rate)
        for rates in (hearers.rate[own], overlaps[locations[own]])
    )
    interrogations = int(np.clip(span_s // np.median(periods), 2, _MOST_INTERROGATIONS))
    return _largest_statistic(read_rate, overlap, interrogations, stray_rate)


@cache
def _largest_statistic(read_rate: float, overlap: float, interrogations: int, stray_rate: float) -> float:
    distance = np.abs(np.subtract.outer(np.arange(_SHELVES), np.arange(_SHELVES)))
    rates = np.select([distance == 0, distance == 1], [read_rate, overlap], stray_rate)
    hearers = Hearers(_SHELVES * np.arange(_SHELVES + 1), np.tile(np.arange(_SHELVES), _SHELVES), rates.ravel())
    model = build_model(hearers, np.full(_SHELVES, BIN_S), stray_rate, 0, BIN_S * interrogations)
    random, containers, largest = np.random.RandomState(0), np.arange(_CONTAINERS), 0.0
    for _ in range(_SAMPLES):
        inside = np.repeat(containers, random.randint(1, _MOST_ITEMS + 1, _CONTAINERS))
        shelf = random.randint(_SHELVES, size=_CONTAINERS)[np.append(containers, inside)]
        tag, turn, reader = np.nonzero(
            random.random_sample((len(shelf), interrogations, _SHELVES)) < rates[shelf, None]
        )
        reads = sort_reads(tag.astype(np.int32), BIN_S * turn << EPOCH_SHIFT | reader << READER_SHIFT, len(shelf))
        pairs = Pairs(np.repeat(np.arange(_CONTAINERS, len(shelf)), _CONTAINERS), np.tile(containers, len(inside)))
        guess, zeros = np.append(np.full(_CONTAINERS, NONE), inside), np.zeros(len(pairs.object))
        *_, estimate = iterate(model, reads, containers, pairs, guess, zeros, zeros)
        for evidence in np.split(estimate.evidence, len(inside)):
            largest = max(largest, change_point(evidence, zeros[:_CONTAINERS], 0)[0])
    return largest + float(model.lift.max())

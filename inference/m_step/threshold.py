"""The evidence that a change needs, by sampling from the model (3.3)."""

from functools import cache

import numpy as np

from ..data.paths import Paths
from ..data.reads import EPOCH_SHIFT, READER_SHIFT, Reads, reads_between
from ..data.tags import NEVER, NONE
from ..model.likelihood import Counter, new_counter
from ..model.photocells import no_passes
from ..model.read_model import Hearers, ReadModel, running_totals
from ..native.jit import kernel
from ..tables import CERTAIN
from ..tuning import Tuning
from .changepoints import best_split
from .hypotheses import Hypotheses, Subject, new_hypotheses, weigh_all

_SAMPLES, _SAMPLED_INTERROGATIONS = 200, 60


def sampled_threshold(read_rate: float, overlap: float, concentration: float, tuning: Tuning) -> float:
    """The threshold of 3.3: the largest statistic among objects that are drawn from the model and never move."""
    rounded = max(round(read_rate, 1), 0.1), round(overlap, 1), 2.0 ** round(np.log2(concentration))
    return _largest_statistic(*rounded, tuning) + tuning.threshold_margin


@cache
def _largest_statistic(read_rate: float, overlap: float, concentration: float, tuning: Tuning) -> float:
    """The objects rest on the middle one of five shelves, and may seem to vanish or to move to the next."""
    shelves, epochs = 5, _SAMPLED_INTERROGATIONS
    distance = np.abs(np.subtract.outer(np.arange(shelves), np.arange(shelves)))
    rates = np.minimum(np.select([distance == 0, distance == 1], [read_rate, overlap]), 0.98)
    locations, readers = np.nonzero(rates)
    hearers = Hearers(np.searchsorted(locations, np.arange(shelves + 1)), readers.astype(np.int32), rates[rates > 0])
    interrogated = running_totals(np.ones((shelves, epochs), np.uint8))
    home, on_belt = np.arange(shelves, dtype=np.int32), np.zeros(shelves, np.bool_)
    hears = np.ones((shelves, 2), np.bool_)
    read_model = ReadModel(
        0,
        epochs,
        0,
        interrogated,
        home,
        on_belt,
        hears,
        np.full(shelves, NONE),
        no_passes(shelves),
        hearers,
        concentration,
        tuning,
    )
    paths = Paths(np.arange(5), np.full(4, NEVER), np.array([NONE, 1, 2, 3], np.int32))
    hypotheses, counter, random = new_hypotheses(), new_counter(read_model), np.random.RandomState(0)
    hypotheses.path[:4], hypotheses.memory[:4] = range(4), [-CERTAIN, -CERTAIN, 0, -CERTAIN]
    heard = np.flatnonzero(rates[2])
    own_rates = random.beta(
        concentration * rates[2, heard], concentration * (1 - rates[2, heard]), (_SAMPLES, len(heard))
    )
    tag, epoch, reader = np.nonzero(random.random_sample((_SAMPLES, epochs, len(heard))) < own_rates[:, None])
    reads = Reads(np.searchsorted(tag, np.arange(_SAMPLES + 1)), epoch << EPOCH_SHIFT | heard[reader] << READER_SHIFT)
    return _largest_of(reads, hypotheses, paths, read_model, counter)


@kernel
def _largest_of(reads: Reads, hypotheses: Hypotheses, paths: Paths, read_model: ReadModel, counter: Counter) -> float:
    largest, count = 0.0, len(paths.offsets) - 1
    for tag in range(len(reads.offsets) - 1):
        subject = Subject(reads_between(reads, tag, read_model.start, read_model.end), 1.0, hypotheses, paths, tag)
        weigh_all(subject, count, read_model.start, read_model.end, read_model, counter)
        largest = max(largest, best_split(subject, count, count > 1, read_model.start, read_model, counter)[0])
    return largest

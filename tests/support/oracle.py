"""The default model written slowly and plainly, over dense arrays, for the tests of its kernels."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rfinfer.inference.data.paths import Paths
from rfinfer.inference.data.reads import EPOCH_SHIFT, READER_SHIFT, sort_reads
from rfinfer.inference.data.tags import NONE
from rfinfer.inference.model.photocells import no_passes
from rfinfer.inference.model.read_model import Hearers, ReadModel, running_totals

RATES = np.array([[0.8, 0.3, 0.0], [0.4, 0.7, 0.0], [0.0, 0.0, 0.6]])  # by location, then reader


@dataclass
class World:
    """One tag among three readers. A path is a location for each epoch."""

    model: ReadModel
    active: np.ndarray
    heard: np.ndarray
    """Both by reader, then epoch."""
    where: np.ndarray

    @property
    def reads(self):
        reader, t = np.nonzero(self.heard)
        return sort_reads(np.zeros(len(t), np.int32), t << EPOCH_SHIFT | reader << READER_SHIFT, 1)

    def point_evidence(self, location, t, stray):
        """Eq. 7, for a location that is known."""
        rates = np.maximum(RATES[location] if location != NONE else np.zeros(3), stray)
        return np.sum(self.active[:, t] * np.log(np.where(self.heard[:, t], rates, 1 - rates)))

    def path_score(self, path):
        """What the E-step maximizes."""
        tuning, since = self.model.tuning, 0
        total = sum(self.point_evidence(location, t, tuning.stray_rate) for t, location in enumerate(path))
        for t, (old, new) in enumerate(itertools.pairwise([NONE, *path])):
            if old != new:
                total -= (new != NONE) * tuning.enter_cost
                total -= (old != NONE) * (tuning.leave_cost + np.log(2) * np.floor(np.log2(t - since + 1)))
                since = t
        return total

    def evidence(self, path, start, end):
        """Each read or miss in turn, with the chance that those before it in the stay give it (Polya's urn)."""
        tuning, total = self.model.tuning, 0.0
        for location, stay in itertools.groupby(range(start, end), key=lambda t: path[t]):
            epochs = list(stay)
            for reader in range(3):
                outcomes = [self.heard[reader, t] for t in epochs if self.active[reader, t]]
                if location != NONE and (rate := RATES[location, reader]):
                    urn = [(1 - rate) * self.model.concentration, rate * self.model.concentration]
                elif any(outcomes):
                    urn = [tuning.stray_concentration, tuning.stray_rate * tuning.stray_concentration]
                else:
                    continue
                for read in map(int, outcomes):
                    total += math.log(urn[read] / sum(urn))
                    urn[read] += 1
        return total

    def change_statistic(self, paths, cuts):
        """The best two containers around any of the cuts, less the best single one, whose rates may change there."""
        end = len(self.where)
        split = {
            (cut, first, second): self.evidence(paths[first], 0, cut) + self.evidence(paths[second], cut, end)
            for cut in cuts
            for first, second in itertools.product(range(len(paths)), repeat=2)
        }
        changed = max(score for (_, first, second), score in split.items() if first != second)
        turned = max(score for (_, first, second), score in split.items() if first == second)
        whole = max(self.evidence(path, 0, end) for path in paths)
        return changed - max(whole, turned - self.model.tuning.new_rates_cost)


def world(seed, epochs, concentration, tuning, stay_s=3):
    random = np.random.default_rng(seed)
    active = random.random((3, epochs)) < 0.7
    where = np.repeat(random.integers(3, size=epochs), stay_s)[:epochs]
    heard = active & (random.random((3, epochs)) < RATES[where].T)
    locations, readers = np.nonzero(RATES)
    model = ReadModel(
        start=0,
        end=epochs,
        began=-1,
        interrogated=running_totals(active.astype(np.uint8)),
        home=np.arange(3, dtype=np.int32),
        on_belt=np.zeros(3, bool),
        hears=np.ones((3, 2), bool),
        stands_in_for=np.full(3, NONE),
        passes=no_passes(3),
        hearers=Hearers(np.searchsorted(locations, np.arange(4)), readers.astype(np.int32), RATES[RATES > 0]),
        concentration=concentration,
        tuning=tuning,
    )
    return World(model, active, heard, where)


def as_stays(*paths):
    starts = [np.flatnonzero(np.diff(path, prepend=NONE - 1)) for path in paths]
    locations = np.concatenate([path[start] for path, start in zip(paths, starts, strict=True)])
    return Paths(np.cumsum([0, *map(len, starts)]), np.concatenate(starts), locations.astype(np.int32))

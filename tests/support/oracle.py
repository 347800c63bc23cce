"""The default model written slowly and plainly, over dense arrays, for the tests of its kernels."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rfinfer.inference.data.paths import without_passes
from rfinfer.inference.data.reads import EPOCH_SHIFT, READER_SHIFT, sort_reads
from rfinfer.inference.data.tags import NEVER, NONE
from rfinfer.inference.model.observations import Observations, no_sightings, observed_of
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

    def observations(self, silence=np.inf):
        """With an infinite `silence`, no link is ever below the readers' sensitivity."""
        last_read = np.flatnonzero(self.heard.any(axis=0)).max(initial=NEVER)
        link = np.full(1, silence), np.full(1, last_read), np.zeros(1, np.int32)
        return Observations(self.reads, no_sightings(1), np.ones(1), *link)

    def observed(self, silence=np.inf):
        return observed_of(self.observations(silence), 0, 0, len(self.where))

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

    def evidence(self, path, start, end, silence=np.inf):
        """Stay by stay: the link is alive, or it is dead and any reads came while the tag was still moving."""
        tuning, total = self.model.tuning, 0.0
        for location, stay in itertools.groupby(range(len(path)), key=lambda t: path[t]):
            whole = list(stay)
            epochs = [t for t in whole if start <= t < end]
            left = whole[-1] if whole[-1] + 1 < len(path) else np.inf
            moving = {t for t in epochs if min(t - whole[0], left - t) < tuning.settling_s}
            alive = self._alive(location, epochs, moving)
            reads = [t for t in epochs for heard in self.heard[:, t] if heard]
            if location == NONE or not alive or not moving.issuperset(reads):
                total += alive
                continue
            below = math.exp(-silence)
            dead = math.log(below + (1 - below) * math.exp(alive)) if whole[0] >= start else 0.0
            total += max(alive, dead - tuning.transit_read_cost * len(reads))
        return total

    def _alive(self, location, epochs, moving):
        """Each read or miss in turn, with the chance that those before it in the stay give it (Polya's urn)."""
        tuning, total = self.model.tuning, 0.0
        for reader in range(3):
            outcomes = [self.heard[reader, t] for t in epochs if self.active[reader, t]]
            reads, least = [t for t in epochs if self.heard[reader, t]], -np.inf
            if location != NONE and (rate := RATES[location, reader]):
                urn = [(1 - rate) * self.model.concentration, rate * self.model.concentration]
            elif reads:
                urn = [tuning.stray_concentration, tuning.stray_rate * tuning.stray_concentration]
                least = -tuning.transit_stray_cost if len(reads) == 1 and reads[0] in moving else least
            else:
                continue
            own = 0.0
            for read in map(int, outcomes):
                own += math.log(urn[read] / sum(urn))
                urn[read] += 1
            total += max(own, least)
        return total

    def best_sequence(self, paths, cuts, threshold):
        """Of all sequences of these paths that change only at the cuts, each change costing the threshold: the weight
        of the best that ends with each path. A path that stays may also have its rates drawn anew at a cut."""
        tuning, bounds, best = self.model.tuning, [0, *cuts, len(self.where)], np.full(len(paths), -np.inf)
        for sequence in itertools.product(range(len(paths)), repeat=len(bounds) - 1):
            for redrawn in itertools.product([False, True], repeat=len(cuts)):
                weight, since = 0.0, 0
                for cut, (old, new), anew in zip(cuts, itertools.pairwise(sequence), redrawn, strict=True):
                    if old != new or anew:
                        weight += self.evidence(paths[old], since, cut)
                        weight, since = weight - (threshold if old != new else tuning.new_rates_cost), cut
                weight += self.evidence(paths[sequence[-1]], since, len(self.where))
                best[sequence[-1]] = max(best[sequence[-1]], weight)
        return best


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
        listening=np.tile([0, epochs], (3, 1)),
        hearers=Hearers(np.searchsorted(locations, np.arange(4)), readers.astype(np.int32), RATES[RATES > 0]),
        concentration=concentration,
        antenna_gain=np.zeros(3),
        sensitivity=0.0,
        tuning=tuning,
    )
    return World(model, active, heard, where)


def as_stays(*paths):
    starts = [np.flatnonzero(np.diff(path, prepend=NONE - 1)) for path in paths]
    locations = np.concatenate([path[start] for path, start in zip(paths, starts, strict=True)])
    return without_passes(np.cumsum([0, *map(len, starts)]), np.concatenate(starts), locations.astype(np.int32))

"""The read rate table: what site.toml gives, as the prior, and what samples have measured."""

import numpy as np

from ..data.site_index import SiteIndex
from ..data.tags import NONE
from ..model.read_model import Hearers
from ..native.storage import pack, unpack
from ..tuning import (
    DEFAULT_RATE_WEIGHT,
    DISPERSION_MOST_WEIGHT,
    DISPERSION_PRIOR_WEIGHT,
    LEAST_KEPT_RATE,
    LEAST_OWN_RATE,
    Tuning,
)
from .rate_estimation import Given, RateSample

NO_SAMPLE = RateSample(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), 0.0, 0.0)

_LOCATION_SHIFT = 32


class Rates:
    def __init__(self, site_index: SiteIndex, tuning: Tuning, data: bytes | None) -> None:
        self._site_index, self._tuning = site_index, tuning
        self._learned = NO_SAMPLE
        if data is not None:
            arrays = unpack(data)
            self._learned = RateSample(
                arrays["location"], arrays["reader"], arrays["weighted_rate"], *arrays["variance"]
            )
        self._listed_readers = 0
        self._priors = np.zeros((0, 3))
        self._given: Given | None = None

    def given(self) -> Given:
        """The given rates. A reader without one has the default rate at its own location."""
        priors, count = self._prior_rows(), len(self._site_index.locations)
        if self._given is None or (len(priors), count) != (
            len(self._given.hearers.rate),
            len(self._given.has_overlaps),
        ):
            priors = priors[np.lexsort((priors[:, 1], priors[:, 0]))]
            locations, readers = priors[:, 0].astype(np.int64), priors[:, 1].astype(np.int32)
            has_overlaps = np.zeros(count, np.bool_)
            has_overlaps[locations[self._site_index.home[readers] != locations]] = True
            rates = np.nan_to_num(priors[:, 2], nan=self._tuning.default_read_rate)
            hearers = Hearers(np.searchsorted(locations, np.arange(count + 1)), readers, rates)
            self._given = Given(hearers, has_overlaps, self._site_index.mobile)
        return self._given

    def hearers(self, provisional: RateSample = NO_SAMPLE) -> Hearers:
        tuning, priors, count = self._tuning, self._prior_rows(), len(self._site_index.locations)
        listed = RateSample(priors[:, 0].astype(np.int64), priors[:, 1].astype(np.int64), np.zeros(len(priors)), 0, 0)
        summed, rows = _sum(listed, self._learned, provisional)
        weight = _location_weights(summed, count)[summed.location]
        own = (summed.reader != NONE) & (self._site_index.home[summed.reader] == summed.location)
        # A reader that nothing has rested at yet is probably like the others.
        typical = (summed.weighted_rate[own].sum() + DEFAULT_RATE_WEIGHT * tuning.default_read_rate) / (
            weight[own].sum() + DEFAULT_RATE_WEIGHT
        )
        prior = np.zeros(len(own))
        prior_weight = np.where(self.given().has_overlaps[summed.location], tuning.given_weight, 1e-9)
        unknown = np.isnan(priors[:, 2])
        prior[rows[: len(priors)]] = np.where(unknown, typical, priors[:, 2])
        prior_weight[rows[: len(priors)]] = np.where(unknown, DEFAULT_RATE_WEIGHT, tuning.given_weight)
        rate = (summed.weighted_rate + prior_weight * prior) / (weight + prior_weight)
        kept = own | ((summed.reader != NONE) & (rate >= tuning.least_overlap))
        offsets = np.searchsorted(summed.location[kept], np.arange(count + 1))
        return Hearers(offsets, summed.reader[kept].astype(np.int32), np.clip(rate[kept], LEAST_OWN_RATE, 1))

    def concentration(self, provisional: RateSample = NO_SAMPLE) -> float:
        """How closely tags keep to their readers' rates: the concentration of the Beta distribution of their own."""
        tuning, learned = self._tuning, self._learned
        excess = learned.excess_variance + provisional.excess_variance
        possible = learned.possible_variance + provisional.possible_variance
        dispersion = (excess + DISPERSION_PRIOR_WEIGHT * tuning.default_dispersion) / (
            possible + DISPERSION_PRIOR_WEIGHT
        )
        return float(1 / np.clip(dispersion, tuning.least_dispersion, tuning.most_dispersion) - 1)

    def learn(self, sample: RateSample, share: float) -> None:
        if not len(sample.location):
            return
        variances = share * sample.excess_variance, share * sample.possible_variance
        part = RateSample(sample.location, sample.reader, share * sample.weighted_rate, *variances)
        summed, _ = _sum(self._learned, part)
        weight = _location_weights(summed, len(self._site_index.locations))[summed.location]
        kept = summed.weighted_rate >= LEAST_KEPT_RATE * weight
        faded = summed.weighted_rate * np.minimum(1, self._tuning.most_weight / weight)
        fade = min(1, DISPERSION_MOST_WEIGHT / max(summed.possible_variance, 1))
        variances = fade * summed.excess_variance, fade * summed.possible_variance
        self._learned = RateSample(summed.location[kept], summed.reader[kept], faded[kept], *variances)

    def weights(self) -> np.ndarray:
        """The interrogations of one tag on which each location's rates rest."""
        return _location_weights(self._learned, len(self._site_index.locations))

    def save(self) -> bytes:
        location, reader, weighted_rate, *variance = self._learned
        return pack({"location": location, "reader": reader, "weighted_rate": weighted_rate, "variance": variance})

    def _prior_rows(self) -> np.ndarray:
        """Location, reader and given rate (or NaN) for each reader's own location and given overlaps."""
        site_index, rows = self._site_index, []
        for number in range(self._listed_readers, len(site_index.readers)):
            reader = site_index.readers[number]
            rates = {**reader.overlap, reader.home: reader.read_rate or np.nan}
            rows += [(site_index.location(name), number, rate) for name, rate in rates.items()]
        if rows:
            self._priors, self._listed_readers = np.concatenate([self._priors, rows]), len(site_index.readers)
        return self._priors


def _sum(*samples: RateSample) -> tuple[RateSample, np.ndarray]:
    """One row per location and reader, sorted, and the row to which each of the samples' rows went."""
    location, reader, weighted_rate = (np.concatenate([sample[i] for sample in samples]) for i in range(3))
    # Asking for first rows gets a merge sort, which is quick on samples that are mostly in order.
    keys, _, rows = np.unique((location << _LOCATION_SHIFT) + reader + 1, return_index=True, return_inverse=True)
    summed = RateSample(
        keys >> _LOCATION_SHIFT,
        (keys & (1 << _LOCATION_SHIFT) - 1) - 1,
        np.bincount(rows, weighted_rate, len(keys)),
        float(sum(sample.excess_variance for sample in samples)),
        float(sum(sample.possible_variance for sample in samples)),
    )
    return summed, rows


def _location_weights(sample: RateSample, count: int) -> np.ndarray:
    totals = sample.reader == NONE
    return np.bincount(sample.location[totals], sample.weighted_rate[totals], count)

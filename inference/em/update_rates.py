"""Chooses the carriers on which a round measures read rates, and keeps the context's rates up to date with them."""

import numpy as np

from ..data.paths import last_move, owners_of, take
from ..data.tags import NONE, carriers_of
from ..kinds import CASE, ITEM
from ..readers.rate_estimation import sample_rates
from ..readers.rates import NO_SAMPLE
from ..tuning import KNOWN_RATES_WEIGHT, LARGE_CASE, SAMPLED_CARRIERS, SAMPLING_TURN_S
from .round_context import RoundContext
from .worklist import Worklist


class RateUpdate:
    """A sample is provisional until `keep`, so that each iteration can replace it with a better one."""

    def __init__(self, context: RoundContext, worklist: Worklist) -> None:
        self._context, self._sample = context, NO_SAMPLE
        tags, round_s = context.tags, context.state.settings.round_s
        turns = max(1, SAMPLING_TURN_S // round_s)
        in_turn = (np.arange(len(tags.alive)) + context.read_model.end // round_s) % turns == 0
        moved = self._worth_it(last_move(context.paths) >= context.read_model.start)
        read = context.mask(carriers_of(tags)[np.diff(context.live.offsets) > 0])
        self.carriers = context.carriers(
            np.flatnonzero(read & (moved | worklist.unexplained | in_turn | (tags.fixed_at != NONE)))
        )
        # New items are about to be sampled with their cases, if there are cases.
        new = (tags.kind[self.carriers] == ITEM) & ~tags.examined[self.carriers]
        later = new & (np.count_nonzero(tags.kind[self.carriers] == CASE) * LARGE_CASE >= new.sum())
        self._incomplete = bool(later.any())
        self._measure(self.carriers[~later], worklist.distrusted)

    def update(self, regrouped: np.ndarray, without: np.ndarray) -> None:
        """Sample again, now that the members of the carriers `regrouped` have changed."""
        if len(regrouped) or self._incomplete:
            context, self._incomplete = self._context, False
            self.carriers = context.carriers(self.carriers, np.flatnonzero(self._worth_it(context.mask(regrouped))))
            self._measure(self.carriers, without)

    def keep(self) -> None:
        self._context.state.learn(self._sample)

    def _worth_it(self, moved: np.ndarray) -> np.ndarray:
        context, rates = self._context, self._context.state.rates
        known = np.append(rates.given().has_overlaps | (rates.weights() >= KNOWN_RATES_WEIGHT), True)
        sample = np.flatnonzero(moved)
        paths = take(context.paths, sample)
        pioneers = sample[owners_of(paths)[~known[paths.location]]]
        return context.mask(pioneers, sample[:: 1 + len(sample) // SAMPLED_CARRIERS])

    def _measure(self, carriers: np.ndarray, without: np.ndarray) -> None:
        context, rates = self._context, self._context.state.rates
        carriers = carriers[~context.tags.doubled[carriers]]
        if not len(carriers):
            return
        tag_sets = context.tag_sets(carriers, context.read_model.start, without)
        self._sample = sample_rates(
            tag_sets, context.tags, carriers, context.reads_of(tag_sets.members), rates.given(), context.read_model
        )
        hearers, concentration = rates.hearers(self._sample), rates.concentration(self._sample)
        context.read_model = context.read_model._replace(hearers=hearers, concentration=concentration)

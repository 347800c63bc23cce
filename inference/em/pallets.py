"""Cases on pallets (A.4): a case is on the pallet with which it arrives somewhere, until they are seen apart.

The cases' paths are already smoothed over their items, so this level compares paths, not reads.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..data.paths import Paths, ends_of, owners_of
from ..data.tags import NONE
from ..kinds import PALLET
from .round_context import RoundContext

_SCALE_PERIODS = 1.5
"""Each time this many periods lie between a case's and a pallet's arrivals or departures costs one nat."""
_ALONE_COST = 8.0
_PRESENT_BONUS = 4.0
_SLACK_PERIODS = 4
_ESTABLISHED_STAYS = 2


class Loading(NamedTuple):
    """A case goes onto a pallet, or comes off one."""

    case: int
    time: int
    old_pallet: int
    old_confidence: float
    pallet: int
    confidence: float
    is_change: bool
    """The case had travelled on the old pallet at this site. Breaking a pallet down at the door is routine."""


class _Stay(NamedTuple):
    start: int
    end: int
    location: int


def load_pallets(context: RoundContext) -> list[Loading]:
    """Follow the arrivals in the round's span, and update each case's container."""
    tags, paths, span = context.tags, context.paths, context.span
    pallets = tags.alive & (tags.kind == PALLET)
    if not pallets.any():
        return []
    owners = owners_of(paths)
    arrives = (paths.location != NONE) & (paths.start >= span.start) & (paths.start < span.stop)
    # Among tagged cases a made-up container is one whose tag has not been read yet, and will have rows when it has.
    cases = context.containers() & ~tags.untagged
    cases = cases if cases.any() else tags.untagged & (context.sizes() > 0)
    arrivals = np.flatnonzero(arrives & (pallets | cases)[owners])
    yard = _Yard(context, pallets)
    for stay in arrivals[np.argsort(paths.start[arrivals], kind="stable")].tolist():
        carrier = int(owners[stay])
        arrival = next(one for one in yard.stays(carrier) if one.start == paths.start[stay])
        if pallets[carrier]:
            yard.pallet_arrives(carrier, arrival)
        else:
            yard.case_arrives(carrier, arrival)
    return yard.loadings


class _Yard:
    def __init__(self, context: RoundContext, pallets: np.ndarray) -> None:
        self._tags, self._periods, self._end = context.tags, context.periods, context.read_model.end
        self._paths: Paths = context.paths
        self._ends = np.minimum(ends_of(context.paths), self._end)
        self._pallet_stays = context.stays_of(pallets)
        self._load: dict[int, set[int]] = defaultdict(set)
        for case in np.flatnonzero(context.containers() & (context.tags.container != NONE)).tolist():
            self._load[int(context.tags.container[case])].add(case)
        self._first_load = {pallet: set(cases) for pallet, cases in self._load.items()}
        self.loadings: list[Loading] = []

    def stays(self, carrier: int) -> list[_Stay]:
        paths, rows = self._paths, slice(*self._paths.offsets[carrier : carrier + 2])
        stays = map(_Stay, paths.start[rows].tolist(), self._ends[rows].tolist(), paths.location[rows].tolist())
        return [stay for stay in stays if stay.location != NONE]

    def case_arrives(self, case: int, stay: _Stay) -> None:
        present = int(self._tags.container[case])
        scores = {pallet: self._score(case, pallet, stay) for pallet in self._pallets_at(stay)}
        if present != NONE and (present in scores or self._carried_unread(case, present, stay)):
            scores[present] = max(scores.get(present, -math.inf), -_ALONE_COST / 2) + _PRESENT_BONUS
        scores[NONE] = -_ALONE_COST
        best = max(scores, key=lambda pallet: scores[pallet])
        confidence = 1 / sum(math.exp(score - scores[best]) for score in scores.values())
        self._put(case, best, stay.start, confidence)

    def pallet_arrives(self, pallet: int, stay: _Stay) -> None:
        """Take off the cases that stay behind."""
        for case in sorted(self._load[pallet]):
            if self._apart(self.stays(case), stay):
                self._put(case, NONE, stay.start, 1.0)

    def _pallets_at(self, stay: _Stay) -> list[int]:
        stays = self._pallet_stays
        rows = slice(*stays.offsets[stay.location : stay.location + 2])
        meets = (stays.start[rows] < min(stay.end, stay.start + self._slack(stay))) & (stays.end[rows] > stay.start)
        return sorted(set(stays.carrier[rows][meets].tolist()))

    def _score(self, case: int, pallet: int, stay: _Stay) -> float:
        """How well this arrival agrees, plus a reward for each later one that does."""
        others = self.stays(pallet)
        later = [self._mismatch(one, others) for one in self.stays(case) if one.start > stay.start]
        return sum(max(0.0, _ALONE_COST - cost) for cost in later) - self._mismatch(stay, others)

    def _mismatch(self, stay: _Stay, others: list[_Stay]) -> float:
        scale = _SCALE_PERIODS * self._periods[stay.location]
        costs = (
            abs(other.start - stay.start) / scale + min(abs(other.end - stay.end) / scale, _ALONE_COST / 2)
            for other in others
            if other.location == stay.location
        )
        return min(costs, default=math.inf)

    def _carried_unread(self, case: int, pallet: int, stay: _Stay) -> bool:
        """Whether most of the pallet's cases made this move together, with its own tag read nowhere else."""
        load = self._first_load.get(pallet, set()) | self._load[pallet]
        together = sum(self._mismatch(stay, self.stays(mate)) <= 2 for mate in load - {case})
        return 2 * together >= max(len(load) - 1, 1) and not self._apart(self.stays(pallet), stay)

    def _apart(self, stays: list[_Stay], stay: _Stay) -> bool:
        """Whether one of `stays` is somewhere else when `stay` begins, for longer than a path may be off by."""
        return any(
            other.location != stay.location
            and other.start <= stay.start
            and stay.start + self._slack(other) < other.end
            for other in stays
        )

    def _slack(self, stay: _Stay) -> float:
        return _SLACK_PERIODS * self._periods[stay.location] + 1

    def _put(self, case: int, pallet: int, time: int, confidence: float) -> None:
        tags, old = self._tags, int(self._tags.container[case])
        if pallet != old:
            is_change = old != NONE and tags.shared_stays[case] >= _ESTABLISHED_STAYS
            self.loadings.append(Loading(case, time, old, float(tags.confidence[case]), pallet, confidence, is_change))
            self._load[old].discard(case)
            self._load[pallet].add(case)
            tags.shared_stays[case] = 0
        tags.container[case], tags.confidence[case] = pallet, confidence
        tags.shared_stays[case] += 1

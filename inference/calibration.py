"""Chooses the carriers on which a round measures read rates, and keeps the scene's rates up to date with them."""

import numpy as np

from .agenda import Agenda
from .kinds import CASE, ITEM
from .paths import last_move, owners_of
from .rates import NO_SURVEY
from .scene import Scene
from .survey import survey
from .tags import NONE, carriers_of

_KNOWN_RATES_WEIGHT = 1000
_SAMPLE = 32
"""Of the carriers that move to where rates are known, about this many are surveyed."""
_TURN_S = 6 * 3600
"""Carriers that rest take turns, so that rates follow a reader that degrades."""
_LARGE_CASE = 50


class Calibration:
    """A survey is provisional until `keep`, so that each iteration can replace it with one of better containers."""

    def __init__(self, scene: Scene, agenda: Agenda) -> None:
        self._scene, self._survey = scene, NO_SURVEY
        tags, round_s = scene.tags, scene.state.settings.round_s
        in_turn = (np.arange(len(tags.alive)) + scene.sensing.end // round_s) % max(1, _TURN_S // round_s) == 0
        moved = self._worth_it(last_move(scene.paths) >= scene.sensing.start)
        read = scene.mask(carriers_of(tags)[np.diff(scene.live.offsets) > 0])
        self.carriers = scene.carriers(
            np.flatnonzero(read & (moved | agenda.unexplained | in_turn | (tags.fixed_at != NONE)))
        )
        # New items are about to be surveyed with their cases, if there are cases.
        new = (tags.kind[self.carriers] == ITEM) & ~tags.examined[self.carriers]
        later = new & (np.count_nonzero(tags.kind[self.carriers] == CASE) * _LARGE_CASE >= new.sum())
        self._incomplete = bool(later.any())
        self._measure(self.carriers[~later], agenda.distrusted)

    def update(self, regrouped: np.ndarray, without: np.ndarray) -> None:
        """Survey again, now that the members of the carriers `regrouped` have changed."""
        if len(regrouped) or self._incomplete:
            scene, self._incomplete = self._scene, False
            self.carriers = scene.carriers(self.carriers, np.flatnonzero(self._worth_it(scene.mask(regrouped))))
            self._measure(self.carriers, without)

    def keep(self) -> None:
        self._scene.state.learn(self._survey)

    def _worth_it(self, moved: np.ndarray) -> np.ndarray:
        scene, rates = self._scene, self._scene.state.rates
        known = np.append(rates.given().has_overlaps | (rates.weights() >= _KNOWN_RATES_WEIGHT), True)
        pioneers = np.bincount(owners_of(scene.paths), ~known[scene.paths.location]) > 0
        sample = np.flatnonzero(moved)
        return moved & (pioneers | scene.mask(sample[:: 1 + len(sample) // _SAMPLE]))

    def _measure(self, carriers: np.ndarray, without: np.ndarray) -> None:
        scene, rates = self._scene, self._scene.state.rates
        carriers = carriers[~scene.tags.doubled[carriers]]
        if not len(carriers):
            return
        crews = scene.crews(carriers, scene.sensing.start, without)
        self._survey = survey(crews, scene.tags, carriers, scene.reads_of(crews.members), rates.given(), scene.sensing)
        hearers, concentration = rates.hearers(self._survey), rates.concentration(self._survey)
        scene.sensing = scene.sensing._replace(hearers=hearers, concentration=concentration)

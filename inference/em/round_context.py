"""One round's view of the state, with the E-step calls that the stages of the round share."""

import numpy as np

from ..data.paths import Paths, Stays, grow, replace, stays_by_location, take
from ..data.reads import EPOCH_SHIFT, Reads, merge, only, tags_of
from ..data.tags import NONE, Tags, carriers_of, gains_of
from ..e_step.locations import estimate_paths
from ..kinds import CASE, ITEM
from ..m_step.misfit import Misfit, find_misfits
from ..model.link_level import silence_costs
from ..model.observations import Observations
from ..model.read_counts import TagSets
from ..model.read_model import ReadModel
from ..native.jit import procedure
from ..native.ragged import group_by, owners
from ..passes.detector import Detected
from ..state import State

_MOST_KEPT_BYTES = 1 << 26


class RoundContext:
    """`span` is the epochs whose events this round emits. `live` has the reads from its start on."""

    def __init__(
        self, state: State, read_model: ReadModel, span: range, live: Reads, detected: Detected, periods: np.ndarray
    ) -> None:
        self.state, self.read_model, self.span = state, read_model, span
        self.sightings, self._standing = detected
        self.live = merge(live, only(self._standing, self._standing.packed >= span.start << EPOCH_SHIFT))
        self.periods = periods
        """For each location, the longest period of its readers."""
        self.notices: list[tuple[int, str, str, str]] = []
        self.strength = np.zeros(0)
        """For each carrier, the gains of the tags that its path rests on, added up."""
        self._selections: list[tuple[np.ndarray, Reads]] = []
        self.refresh()

    def refresh(self) -> None:
        """Catch up with slots that have been added."""
        count = len(self.state.registry)
        self.state.paths = grow(self.state.paths, count)
        self.gains = gains_of(self.tags)
        self.strength = np.append(self.strength, np.ones(count - len(self.strength)))
        self.silence = silence_costs(self.tags.level, self.read_model.sensitivity, self.read_model.tuning)
        self.live = _for_more_tags(self.live, count)
        self.sightings = self.sightings._replace(offsets=_padded(self.sightings.offsets, count))
        self._selections = [
            (np.append(selected, np.ones(count - len(selected), np.bool_)), _for_more_tags(reads, count))
            for selected, reads in self._selections
        ]

    @property
    def tags(self) -> Tags:
        return self.state.registry.tags

    @property
    def paths(self) -> Paths:
        return self.state.paths

    def mask(self, *slots: np.ndarray) -> np.ndarray:
        marked = np.zeros(len(self.tags.alive) + 1, np.bool_)
        for some in slots:
            marked[some] = True
        return marked[:-1]  # NONE marks the extra entry

    def reads_of(self, *slots: np.ndarray) -> Reads:
        """These tags' reads in the recent history, and perhaps others', since stages often ask for the same."""
        wanted = np.concatenate(slots)
        for selected, reads in self._selections:
            if selected[wanted].all():
                return reads
        selected = self.mask(wanted)
        reads = self.state.history.select(selected, self.read_model.start)
        if len(self._standing.packed):
            recent = self._standing.packed >= self.read_model.start << EPOCH_SHIFT
            reads = merge(reads, only(self._standing, recent & selected[tags_of(self._standing)]))
        selections = [*self._selections, (selected, reads)]
        if sum(kept.offsets.nbytes + kept.packed.nbytes for _, kept in selections) <= _MOST_KEPT_BYTES:
            self._selections = selections
        return reads

    def observations(self, reads: Reads) -> Observations:
        return Observations(reads, self.sightings, self.gains, self.silence, self.tags.last_read, self.tags.stay_reads)

    def observed_since(self, epoch: int) -> np.ndarray:
        """A mask of the tags that have been read or sighted since the span began, or sighted since `epoch`."""
        sighted = owners(self.sightings.offsets)[self.sightings.rows["epoch"] >= epoch]
        return (np.diff(self.live.offsets) > 0) | self.mask(sighted)

    def stays_of(self, wanted: np.ndarray) -> Stays:
        return stays_by_location(self.paths, wanted, len(self.state.site_index.locations))

    def carriers(self, *slots: np.ndarray) -> np.ndarray:
        """Those of the slots that have a path of their own, sorted and once each."""
        tags = self.tags
        return np.flatnonzero(self.mask(*slots) & tags.alive & ((tags.kind != ITEM) | (tags.container == NONE)))

    def containers(self) -> np.ndarray:
        return self.tags.alive & (self.tags.kind == CASE)

    def sizes(self) -> np.ndarray:
        """The number of items in each container."""
        sizes = np.zeros(len(self.tags.alive), np.int64)
        _count_items(self.tags.kind, self.tags.container, sizes)
        return sizes

    def tag_sets(self, carriers: np.ndarray, since: int, without: np.ndarray | None = None) -> TagSets:
        """Each carrier's own tag, and the items that have been in it `since` then, but for those in `without`."""
        tags, set_of = self.tags, np.full(len(self.tags.alive), NONE)
        set_of[carriers] = np.arange(len(carriers))
        left_out, tag_set = self.mask(*([] if without is None else [without])), np.empty(len(set_of), np.int64)
        _find_tag_sets(carriers_of(tags), set_of, (tags.joined > since) | left_out, tags.untagged, tag_set)
        return TagSets(*group_by(tag_set, len(carriers)))

    def estimate(self, tag_sets: TagSets, starts: np.ndarray, like: np.ndarray, reads: Reads) -> Paths:
        """The E-step for tag sets that, up to their starts, were where the carriers `like` were (NONE: nowhere)."""
        before, observations = take(self.paths, like), self.observations(reads)
        return estimate_paths(tag_sets, starts, before, observations, self.tags.doubled, self.read_model)

    def misfit_of(self, cases: np.ndarray, paths: Paths) -> Misfit:
        """How the cases' own tags fit these paths, over the whole recent history."""
        own, reads = np.arange(len(self.tags.alive), dtype=np.int32), self.reads_of(cases)
        return find_misfits(cases, own, self.observations(reads), self.read_model.start, paths, self.read_model)

    def strength_of(self, tag_sets: TagSets) -> np.ndarray:
        return np.diff(np.append(0, np.cumsum(self.gains[tag_sets.members]))[tag_sets.offsets])

    def set_paths(self, carriers: np.ndarray, paths: Paths) -> None:
        self.state.paths = replace(self.paths, carriers, paths)


def _for_more_tags(reads: Reads, count: int) -> Reads:
    return Reads(_padded(reads.offsets, count), reads.packed)


def _padded(offsets: np.ndarray, count: int) -> np.ndarray:
    return np.append(offsets, np.full(count + 1 - len(offsets), offsets[-1]))


@procedure
def _count_items(kind: np.ndarray, container: np.ndarray, sizes: np.ndarray) -> None:
    for tag in range(len(kind)):
        if kind[tag] == ITEM and container[tag] != NONE:
            sizes[container[tag]] += 1


@procedure
def _find_tag_sets(
    carriers: np.ndarray, set_of: np.ndarray, left_out: np.ndarray, untagged: np.ndarray, tag_set: np.ndarray
) -> None:
    for tag, carrier in enumerate(carriers):
        tag_set[tag] = NONE if untagged[tag] or (left_out[tag] and carrier != tag) else set_of[carrier]

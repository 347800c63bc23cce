"""What is in each case: the anomalies that move items, and the items' stays that follow from their cases'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...inference.kinds import CASE
from ..arrays import expand_ranges
from .floor import Floor
from .scenarios import Scenario
from .tags import NO_TAG, Tags

# A move right after a case is shelved, or right before it leaves, could not be told from a packing error.
_MARGIN_S = 60
_FOR_EVER_S = 1 << 40


class Stays(NamedTuple):
    """Columns of `floor.Stay`."""

    tag: NDArray[np.int64]
    location: NDArray[np.int64]
    start_s: NDArray[np.int64]
    end_s: NDArray[np.int64]
    container: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, int, int, int]]) -> "Stays":
        return cls(*np.array(rows, np.int64).reshape(-1, len(cls._fields)).T)

    def take(self, rows: NDArray) -> "Stays":
        return Stays(*(column[rows] for column in self))

    def joined(self, other: "Stays") -> "Stays":
        return Stays(*map(np.concatenate, zip(self, other, strict=True)))

    def within(self, start_s: NDArray[np.int64] | int, end_s: NDArray[np.int64] | int) -> "Stays":
        cut = self._replace(start_s=np.maximum(self.start_s, start_s), end_s=np.minimum(self.end_s, end_s))
        return cut.take(cut.start_s < cut.end_s)


class Change(NamedTuple):
    time_s: int
    item: int
    old_case: int
    new_case: int


Contents = dict[int, list[int]]


def inject_changes(
    scenario: Scenario, floor: Floor, tags: Tags, stays: Stays, contents: Contents, random: np.random.Generator
) -> list[Change]:
    """Move items between shelved cases, or take them away. `contents` is left as the cases depart."""
    if scenario.change_interval_s is None:
        return []
    shelved = stays.take((stays.location < floor.shelves) & (np.array(tags.kinds)[stays.tag] == CASE))
    changes: list[Change] = []
    for time_s in range(
        scenario.first_change_s, scenario.duration_s - scenario.quiet_end_s, scenario.change_interval_s
    ):
        if len(changes) == scenario.changes:
            break
        settled = shelved.tag[(shelved.start_s + _MARGIN_S <= time_s) & (time_s <= shelved.end_s - _MARGIN_S)]
        move = _pick_move(scenario, tags, random.permutation(settled), contents, random)
        if move is None:
            continue
        item, old_case, new_case = move
        contents[old_case].remove(item)
        # Counted, not drawn, so that a quarter of four anomalies is exactly one.
        if int((len(changes) + 1) * scenario.removal_share) > int(len(changes) * scenario.removal_share):
            new_case = NO_TAG
        else:
            contents[new_case].append(item)
        changes.append(Change(time_s, item, old_case, new_case))
    return changes


def _pick_move(
    scenario: Scenario, tags: Tags, cases: NDArray[np.int64], contents: Contents, random: np.random.Generator
) -> tuple[int, int, int] | None:
    """An item, its case and another case. In a cold chain a frozen item leaves a freezer or returns to one."""
    cold = scenario.freezer_share > 0
    put_back = cold and random.random() < scenario.put_back_share
    old_type, new_type = ("carton", "freezer") if put_back else ("freezer" if cold else "carton", "carton")
    for old_case in map(int, cases):
        items = [item for item in contents[old_case] if tags.is_a(item, "frozen" if cold else "dry")]
        if items and tags.is_a(old_case, old_type):
            new_case = next((int(case) for case in cases if case != old_case and tags.is_a(case, new_type)), None)
            return None if new_case is None else (items[random.integers(len(items))], old_case, new_case)
    return None


def item_stays(stays: Stays, packed: NDArray[np.int64], changes: list[Change]) -> Stays:
    """The stays of the items, given their containers' `stays` and the rows (item, case) in which they arrived."""
    item = np.append(packed[:, 0], [change.item for change in changes]).astype(np.int64)
    case = np.append(packed[:, 1], [change.new_case for change in changes]).astype(np.int64)
    since_s = np.append(np.full(len(packed), -_FOR_EVER_S), [change.time_s for change in changes]).astype(np.int64)
    order = np.lexsort((since_s, item))
    item, case, since_s = item[order], case[order], since_s[order]
    until_s = np.where(np.diff(item, append=NO_TAG) == 0, np.roll(since_s, -1), _FOR_EVER_S)

    stays = stays.take(np.argsort(stays.tag, kind="stable"))
    spell, row = expand_ranges(np.searchsorted(stays.tag, case), np.searchsorted(stays.tag, case, side="right"))
    return stays.take(row)._replace(tag=item[spell], container=case[spell]).within(since_s[spell], until_s[spell])

"""SMURF* (the paper's C.3): each tag is smoothed over time by itself, and containment is read off co-location.

Where the description leaves a choice, this takes the one that serves SMURF* best. A window counts the reader's own
interrogations, not seconds. Of the readers that hold a tag, the one with the best rate over the recent history wins.
Co-location is remembered since the item's last change, and a change is judged on all reads up to the round's end.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numba import njit
from numpy.typing import NDArray

from ...inference.kinds import CASE, ITEM
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import CHANGES, RoundInput, RoundOutput
from ..arrays import NONE, decode, timestamps
from .roster import Roster, grown

# The paper gives no k. It must exceed the cases on a pallet, which are all equally co-located at a door.
_TOP_K = 8
_MISS_CHANCE = 0.05
_WINDOW_GROWTH = 2
_TRANSITION_DEVIATIONS = 2
_LEAST_SHARED = 6
_REMEMBERED_CASES = 16
_READER_SHIFT, _TAG_SHIFT = 20, 40


class _Memory(NamedTuple):
    """Per tag: what was last emitted, and the interrogations shared with its most frequent cases."""

    location: NDArray[np.int64]
    container: NDArray[np.int64]
    cases: NDArray[np.int64]
    shared: NDArray[np.float64]


class _Paths(NamedTuple):
    """The smoothed location of `tags[row]` in each second since the frontier."""

    tags: NDArray[np.int64]
    kinds: NDArray[np.int8]
    location: NDArray[np.int64]
    interrogations: NDArray[np.float32]


class SmurfStar:
    def __init__(self, site: Site, settings: Settings, catalog: pa.Table | None = None) -> None:
        self._roster, self._settings = Roster(site, catalog), settings
        self._history = np.empty((3, 0), np.int64)
        self._frontier_s: int | None = None
        remembered = 0, _REMEMBERED_CASES
        self._memory = _Memory(
            np.empty(0, np.int64), np.empty(0, np.int64), np.empty(remembered, np.int64), np.empty(remembered)
        )

    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        reads = self._roster.number(inputs.reads)
        since_s = until_s - self._settings.round_s if self._frontier_s is None else self._frontier_s
        self._frontier_s = max(since_s, until_s if final else until_s - self._settings.lag_s)
        oldest_s = min(since_s, until_s - self._settings.recent_s)
        history = np.append(self._history, [reads.time_ms // 1000, reads.tag, reads.reader], axis=1)
        self._history = history[:, history[0] >= oldest_s]
        self._memory = _Memory(*(grown(column, len(self._roster.kinds), NONE) for column in self._memory))

        time_s, tag, reader = self._history
        tags = np.union1d(tag, np.flatnonzero(self._memory.location != NONE))
        shape = len(tags), until_s - since_s
        paths = _Paths(tags, self._roster.kinds[tags], np.full(shape, NONE, np.int64), np.zeros(shape, np.float32))
        keys = np.unique(np.searchsorted(tags, tag) << _TAG_SHIFT | reader << _READER_SHIFT | time_s - oldest_s)
        periods_s = np.array([max(round(reader.period or 1), 1) for reader in self._roster.readers], np.int64)
        _smooth(keys, periods_s, self._roster.reader_locations(), since_s - oldest_s, paths)
        events, changes = _contain(paths, self._frontier_s - since_s, self._memory)
        events[:, 0] += since_s
        return RoundOutput(events=self._roster.events(events), changes=self._changes(changes, since_s, until_s))

    def _changes(self, rows: NDArray[np.int64], since_s: int, until_s: int) -> pa.Table:
        second, *tags = rows.T
        names = (decode(tag, self._roster.tags.names) for tag in tags)
        columns = [timestamps(since_s + second), *names, timestamps(np.full(len(rows), until_s))]
        return pa.table(columns, schema=CHANGES).sort_by([("time", "ascending"), ("tag_id", "ascending")])


@njit(cache=True)
def presence(heard: NDArray[np.bool_], rate: float) -> NDArray[np.bool_]:
    """SMURF's adaptive window over one reader's interrogations of one tag.

    It grows towards ln(1 / 0.05) / rate, at which a present tag is missed less than once in twenty, and is halved when
    its reads fall two standard deviations short, which suggests that the tag has left.
    """
    complete = int(np.ceil(np.log(1 / _MISS_CHANCE) / rate))
    present, window = np.zeros(len(heard), np.bool_), 1
    for now in range(len(heard)):
        reads = heard[max(now - window // 2, 0) : now + (window + 1) // 2].sum()
        present[now] = reads > 0
        if reads == 0:
            window = 1
        elif window < complete:
            window = min(window + _WINDOW_GROWTH, complete)
        elif window * rate - reads > _TRANSITION_DEVIATIONS * np.sqrt(window * rate * (1 - rate)):
            window = max(window // 2, 1)
    return present


@njit(cache=True)
def _smooth(
    keys: NDArray[np.int64], periods_s: NDArray[np.int64], locations: NDArray[np.int64], frontier_s: int, paths: _Paths
) -> None:
    best_rate, seconds = np.zeros(paths.location.shape, np.float32), paths.location.shape[1]
    first = 0
    while first < len(keys):
        pair = keys[first] >> _READER_SHIFT
        stop = np.searchsorted(keys, pair + 1 << _READER_SHIFT)
        row, reader = divmod(pair, 1 << _TAG_SHIFT - _READER_SHIFT)
        times_s, period_s = keys[first:stop] - (pair << _READER_SHIFT) - frontier_s, periods_s[reader]
        turns = (times_s - times_s[0]) // period_s
        heard = np.zeros((seconds - times_s[0]) // period_s + 1, np.bool_)
        for turn in turns:
            heard[turn] = True
        # One more miss at each end, so that a single stray read does not look like a perfect rate.
        rate = heard.sum() / (turns[-1] + 3)
        for turn in np.flatnonzero(presence(heard, rate)):
            start_s = times_s[0] + turn * period_s
            for second in range(max(start_s, 0), min(start_s + period_s, seconds)):
                if rate > best_rate[row, second]:
                    best_rate[row, second], paths.location[row, second] = rate, locations[reader]
                    paths.interrogations[row, second] = 1 / period_s
        first = stop


@njit(cache=True)
def _contain(paths: _Paths, emitted_s: int, memory: _Memory) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The rows (second, tag, location, container) of events, and (second, tag, old, new) of changes."""
    seconds = paths.location.shape[1]
    case_rows = np.flatnonzero(paths.kinds == CASE)
    # The cases at a location in a second, as linked lists.
    first_case = np.full((paths.location.max() + 1 if paths.location.size else 0, seconds), NONE, np.int64)
    next_case = np.empty((len(case_rows), seconds), np.int64)
    for case, row in enumerate(case_rows):
        for second, location in enumerate(paths.location[row]):
            if location != NONE:
                next_case[case, second], first_case[location, second] = first_case[location, second], case

    events, changes = [0][:0], [0][:0]  # Numba needs the type of an empty list.
    for row, tag in enumerate(paths.tags):
        containers = np.full(seconds, NONE)
        if paths.kinds[row] == ITEM:
            cases, shared = _co_location(paths, row, memory, paths.tags[case_rows], first_case, next_case)
            change_s = _find_change(paths.location[row, :emitted_s], memory.location[tag], shared)
            containers[:] = _most_frequent(cases, shared[-1] if change_s == NONE else shared[change_s])
            if change_s != NONE:
                shared = shared - shared[change_s]
                old, new = containers[0], _most_frequent(cases, shared[-1])
                containers[change_s:] = new
                changes.extend((change_s, tag, old, new))
            memory.cases[tag] = NONE
            for place, column in enumerate(_top(shared[emitted_s], _REMEMBERED_CASES)):
                memory.cases[tag, place], memory.shared[tag, place] = cases[column], shared[emitted_s, column]
        for second in range(emitted_s):
            location, container = paths.location[row, second], containers[second]
            if location != memory.location[tag] or (location != NONE and container != memory.container[tag]):
                memory.location[tag], memory.container[tag] = location, container
                events.extend((second, tag, location, container))
    return np.array(events).reshape(-1, 4), np.array(changes).reshape(-1, 4)


@njit(cache=True)
def _co_location(
    paths: _Paths,
    row: int,
    memory: _Memory,
    case_tags: NDArray[np.int64],
    first_case: NDArray[np.int64],
    next_case: NDArray[np.int64],
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """An item's candidate cases, and the interrogations that it has shared with each before every second."""
    tag = paths.tags[row]
    cases = [case for case in memory.cases[tag] if case != NONE]
    remembered, meetings = len(cases), [(0, 0)][:0]
    for second, location in enumerate(paths.location[row]):
        case = NONE if location == NONE else first_case[location, second]
        while case != NONE:
            if case_tags[case] not in cases:
                cases.append(case_tags[case])
            meetings.append((second, cases.index(case_tags[case])))
            case = next_case[case, second]
    shared = np.zeros((paths.location.shape[1] + 1, len(cases)))
    for column in range(remembered):
        shared[0, column] = memory.shared[tag, column]
    for second, column in meetings:
        shared[second + 1, column] = paths.interrogations[row, second]
    for second in range(1, len(shared)):
        for column in range(len(cases)):
            shared[second, column] += shared[second - 1, column]
    return np.array(cases), shared


@njit(cache=True)
def _find_change(path: NDArray[np.int64], location: int, shared: NDArray[np.float64]) -> int:
    """The first arrival somewhere at which the most frequent cases before and after have none in common."""
    for second in range(len(path)):
        if path[second] not in (location, NONE):
            since = shared[-1] - shared[second]
            before, after = _top(shared[second], _TOP_K), _top(since, _TOP_K)
            in_both = [case for case in before if case in after]
            if before and after and since[after[0]] >= _LEAST_SHARED and not in_both:
                return second
        location = path[second]
    return NONE


@njit(cache=True)
def _top(shared: NDArray[np.float64], count: int) -> list[int]:
    best = [0][:0]
    for column, value in enumerate(shared):
        if value > 0:
            best.insert(len([other for other in best if shared[other] >= value]), column)
    return best[:count]


@njit(cache=True)
def _most_frequent(cases: NDArray[np.int64], shared: NDArray[np.float64]) -> int:
    best = _top(shared, 1)
    return cases[best[0]] if best else NONE

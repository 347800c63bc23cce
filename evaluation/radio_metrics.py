"""Passes and confidence, which are judged to the millisecond. Figures are in percent, or `None` without a sample."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .arrays import NONE, encode, expand_ranges, milliseconds
from .timeline import Codes, names_in

PASS_SLACK_MS = 10_000
SURE = 0.9
_SAMPLE_MS = 60_000
_NEVER_MS = 1 << 60


def pass_scores(true: pa.Table, told: pa.Table | None, events: pa.Table) -> dict[str, float | None]:
    """Without `told`, each arrival in `events` counts as a pass that has no direction."""
    shown = _Shown(events, names_in(true, events))
    told = shown.arrivals() if told is None else told
    told = told.filter(encode(told["location"], true["location"].unique()) != NONE)
    true_rows, told_rows = _matches(true, told)
    direction = true["direction"].to_numpy()[true_rows]
    directed, turned = direction != "", direction != told["direction"].to_numpy()[told_rows]

    container = encode(true["container"], shown.names)
    row = shown.row_at(encode(true["tag_id"], shown.names), milliseconds(true["time"]) + PASS_SLACK_MS)
    packed = container != NONE
    return {
        "pass_f": _percent(2 * len(true_rows), len(true) + len(told)),
        "missed": _percent(len(true) - len(true_rows), len(true)),
        "false": _percent(len(told) - len(true_rows), len(told)),
        "direction_error": _percent(np.sum(directed & turned), directed.sum()),
        "load_error": _percent(np.sum(packed & (shown.container[row] != container)), packed.sum()),
    }


def confidence_scores(stays: pa.Table, events: pa.Table) -> dict[str, float | None]:
    """A stay is sampled after each full minute, and near its end: just after a short one, just before a long one."""
    shown = _Shown(events, names_in(stays, events))
    tag, container = (encode(stays[column], shown.names) for column in ("tag_id", "container"))
    start_ms, end_ms = milliseconds(stays["start"]), milliseconds(stays["end"])
    closing_row = shown.row_at(tag, end_ms + np.where(end_ms - start_ms < _SAMPLE_MS, PASS_SLACK_MS, -PASS_SLACK_MS))

    # The minutes are counted for each event, not listed, so that long stays cost nothing.
    first_ms, stop_ms = start_ms // 1000 * 1000 + _SAMPLE_MS, end_ms // 1000 * 1000
    stay, row = expand_ranges(np.maximum(shown.count_until(tag, first_ms) - 1, 0), shown.count_until(tag, stop_ms))
    since_ms, until_ms = np.maximum(shown.time_ms[row], first_ms[stay]), np.minimum(shown.end_ms[row], stop_ms[stay])
    minutes = (first_ms[stay] - since_ms) // _SAMPLE_MS - (first_ms[stay] - until_ms) // _SAMPLE_MS

    stay, row = np.append(stay, np.arange(len(stays))), np.append(row, closing_row)
    weight = np.append(np.maximum(minutes, 0), np.ones(len(stays))) * (shown.tag[row] == tag[stay])
    sure = weight * (shown.confidence[row] >= SURE)
    return {
        "sure": _percent(sure.sum(), weight[~np.isnan(shown.confidence[row])].sum()),
        "sure_but_wrong": _percent(sure[shown.container[row] != container[stay]].sum(), sure.sum()),
    }


class _Shown:
    """Events sorted by tag and time. A last row, at `NONE`, stands for a tag that has had no event."""

    def __init__(self, events: pa.Table, names: pa.Array) -> None:
        self.names = names
        self._events = events = events.take(np.lexsort((milliseconds(events["time"]), encode(events["tag_id"], names))))
        self.tag, self.container = (np.append(encode(events[one], names), NONE) for one in ("tag_id", "container"))
        self.time_ms = np.append(milliseconds(events["time"]), _NEVER_MS)
        self.end_ms = np.where(np.diff(self.tag) == 0, self.time_ms[1:], _NEVER_MS)
        self.confidence = np.append(events["confidence"].to_numpy(), np.nan)
        self._moments_ms = np.unique(self.time_ms)
        self._keys = self._key(self.tag[:-1], self.time_ms[:-1])

    def _key(self, tag: Codes, time_ms: Codes) -> Codes:
        return tag * len(self._moments_ms) + np.searchsorted(self._moments_ms, time_ms, side="right")

    def count_until(self, tag: Codes, time_ms: Codes) -> Codes:
        return np.searchsorted(self._keys, self._key(tag, time_ms), side="right")

    def row_at(self, tag: Codes, time_ms: Codes) -> Codes:
        row = self.count_until(tag, time_ms) - 1
        return np.where(self.tag[row] == tag, row, NONE)

    def arrivals(self) -> pa.Table:
        location = encode(self._events["location"], self.names)
        moved = (np.diff(self.tag[:-1], prepend=NONE) != 0) | (np.diff(location, prepend=NONE) != 0)
        arrivals = self._events.filter(moved)
        return arrivals.append_column("direction", pa.repeat("", len(arrivals)))


def _matches(true: pa.Table, told: pa.Table) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Rows of both. Each true pass picks the nearest told one, and a told one keeps the nearest that picked it."""

    def numbered(passes: pa.Table, side: str) -> pa.Table:
        columns = {side: np.arange(len(passes)), f"{side}_ms": milliseconds(passes["time"])}
        return pa.table({"tag_id": passes["tag_id"], "location": passes["location"], **columns})

    pairs = numbered(true, "true").join(numbered(told, "told"), ["tag_id", "location"], join_type="inner")
    rows = np.stack([pairs["true"].to_numpy(), pairs["told"].to_numpy()])
    gap_ms = np.abs(pairs["true_ms"].to_numpy() - pairs["told_ms"].to_numpy())
    rows = rows[:, np.lexsort((*rows, gap_ms))[: np.sum(gap_ms <= PASS_SLACK_MS)]]
    for side in range(2):
        rows = rows[:, np.sort(np.unique(rows[side], return_index=True)[1])]
    return rows[0], rows[1]


def _percent(part: float, whole: float) -> float | None:
    return round(100 * float(part) / float(whole), 2) if whole else None

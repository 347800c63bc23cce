"""How right a site's output is. All figures are in percent, and `None` where there is nothing to count."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .arrays import NONE, encode, expand_ranges, seconds
from .radio_metrics import confidence_scores, pass_scores
from .timeline import Codes, Timeline, names_in, pack, unpack
from .truth import Truth

SAMPLE_S = 5
LOCATION_SLACK_S = 10
CHANGE_SLACK_S = 120
ALERT_SLACK_S = 600
_GROUP_SNAPSHOT_S = 60
_CONFIDENCE_BINS = 10
_ENOUGH_ROWS = 100

Scores = dict[str, float | None]


class ConfidenceBin(NamedTuple):
    confidence: float
    share_right: float
    rows: int

    @property
    def enough(self) -> bool:
        return self.rows >= _ENOUGH_ROWS


class _Samples(NamedTuple):
    """Runs of samples, one every `SAMPLE_S`, within which neither the truth nor the output changes."""

    tag: Codes
    time_s: Codes
    weight: Codes


def score(
    truth: Truth,
    events: pa.Table,
    changes: pa.Table,
    *,
    catalog: pa.Table | None = None,
    positions: pa.Table | None = None,
    passes: pa.Table | None = None,
) -> Scores:
    """The four main metrics, and those for passes, pallets, untagged cases and mobile readers where they apply."""
    comparison = Comparison(truth.stays, events)
    scores: Scores = {
        "location_error": comparison.location_error(),
        "containment_error": comparison.containment_error(),
        "visit_f": comparison.visit_f(),
        "change_f": occurrence_f(truth.changes, changes, CHANGE_SLACK_S),
        "true_changes": len(truth.changes),
        "reported_changes": len(changes),
    }
    further: Scores = {}
    if comparison.has_untagged_containers():
        further["group_f"] = comparison.group_f()
    elif "confidence" in events.column_names:
        further["calibration_gap"] = calibration_gap(comparison.calibration())
        further |= confidence_scores(truth.stays, events)
    if len(truth.passes):
        further |= pass_scores(truth.passes, passes, events)
    if catalog is not None:
        for name, kind in (("item_error", "item"), ("pallet_error", "case")):
            further[name] = comparison.containment_error(catalog.filter(pc.field("kind") == kind)["tag_id"])
    if positions is not None and len(positions):
        further["visited_location_error"] = comparison.visited_location_error(positions)
    return scores | {name: value for name, value in further.items() if value is not None}


class Comparison:
    """The true stays beside a method's events, up to the end of the last true stay."""

    def __init__(self, stays: pa.Table, events: pa.Table) -> None:
        self._events, self._names = events, names_in(stays, events)
        self._true = Timeline.of_stays(stays, self._names)
        self._horizon_s = int(self._true.end_s.max(initial=0))
        self._output = Timeline.of_events(events, self._names, self._horizon_s)

    def location_error(self) -> float | None:
        """Samples, wherever either side has the tag at a reader, whose location was not true within the slack."""
        samples = self._samples()
        return _percent(self._misplaced(samples), samples.weight)

    def visited_location_error(self, positions: pa.Table) -> float | None:
        """The location error over the true stays, each from when a mobile reader has finished a scan of it."""
        visits = self._true.visits()
        scans = positions.sort_by([("reader_id", "ascending"), ("time", "ascending")])
        reader, start_s = encode(scans["reader_id"], pc.unique(scans["reader_id"])), seconds(scans["time"])
        end_s = np.where(np.diff(reader, append=NONE) == 0, np.roll(start_s, -1), self._horizon_s)
        location = encode(scans["location"], self._names)
        order = np.lexsort((start_s, location))
        location, start_s, end_s = location[order], start_s[order], end_s[order]
        scan = np.searchsorted(pack(location, start_s), pack(visits.location, visits.start_s))
        found = np.append(location, NONE)[scan] == visits.location
        scanned_s = np.where(found, np.append(end_s, 0)[scan], self._horizon_s)
        known = visits._replace(start_s=np.where(np.isin(visits.location, location), scanned_s, visits.start_s))
        known = known.take(known.start_s < known.end_s)
        samples = self._samples(known)
        return _percent(self._misplaced(samples), samples.weight * (known.at(samples.tag, samples.time_s)[0] != NONE))

    def containment_error(self, tag_ids: pa.ChunkedArray | None = None) -> float | None:
        """Samples of a packed object at a reader, of all tags or of these, whose container is wrong."""
        tag, time_s, weight = self._samples()
        container = self._true.at(tag, time_s)[1]
        counted = container != NONE
        if tag_ids is not None:
            counted &= np.isin(tag, encode(tag_ids, self._names))
        return _percent(self._output.at(tag, time_s)[1] != container, weight * counted)

    def visit_f(self) -> float | None:
        def spans(timeline: Timeline) -> list[tuple[Hashable, int, int]]:
            tag, start_s, end_s, location, _ = timeline.visits()
            return list(zip(pack(tag, location).tolist(), start_s.tolist(), end_s.tolist(), strict=True))

        return _f_measure(spans(self._true), spans(self._output), LOCATION_SLACK_S)

    def has_untagged_containers(self) -> bool:
        containers = np.setdiff1d(self._true.container, [NONE])
        return bool(len(np.setdiff1d(containers, self._true.tag)))

    def group_f(self) -> float | None:
        """F of the pairs of packed objects that share a container, whatever it is called, in a snapshot a minute."""
        packed = self._true.take(self._true.container != NONE)
        span, snapshot = expand_ranges(-(-packed.start_s // _GROUP_SNAPSHOT_S), -(-packed.end_s // _GROUP_SNAPSHOT_S))
        inferred = self._output.at(packed.tag[span], snapshot * _GROUP_SNAPSHOT_S)[1]
        return pairwise_f(
            pack(packed.container[span], snapshot), np.where(inferred == NONE, NONE, pack(inferred, snapshot))
        )

    def calibration(self) -> list[ConfidenceBin]:
        """The share of rows whose container is right, by tenth of confidence.

        A row is judged in the middle of the time it holds, and only if its tag is truly at a reader then.
        """
        events, spans = self._events, self._output.take(self._output.location != NONE)
        keys = pack(encode(events["tag_id"], self._names), seconds(events["time"]))
        order = np.argsort(keys, kind="stable")
        rows = order[np.searchsorted(keys[order], pack(spans.tag, spans.start_s), side="right") - 1]
        confidence = events["confidence"].to_numpy()[rows]
        location, container = self._true.at(spans.tag, (spans.start_s + spans.end_s) // 2)
        judged = (location != NONE) & ~np.isnan(confidence)
        confidence, right = confidence[judged], (container == spans.container)[judged]
        tenth = np.minimum((confidence * _CONFIDENCE_BINS).astype(int), _CONFIDENCE_BINS - 1)
        members = (tenth == which for which in np.unique(tenth))
        return [ConfidenceBin(float(confidence[m].mean()), float(right[m].mean()), int(m.sum())) for m in members]

    def _samples(self, *further: Timeline) -> _Samples:
        """Counting runs, not single samples, keeps a trace of a million tags or of a week cheap to score."""
        edges = []
        for timeline in (self._true, self._output, *further):
            shifts_s = _shifts_s() if timeline is self._true else [0]
            for time_s in (timeline.start_s, timeline.end_s):
                edges += [pack(timeline.tag, -(-(time_s + shift_s) // SAMPLE_S)) for shift_s in shifts_s]
        tag, sample = unpack(np.unique(np.concatenate(edges)))
        weight = np.where(np.diff(tag, append=NONE) == 0, np.diff(sample, append=0), 0)
        time_s = sample * SAMPLE_S
        placed = (self._true.at(tag, time_s)[0] != NONE) | (self._output.at(tag, time_s)[0] != NONE)
        return _Samples(tag[placed], time_s[placed], weight[placed])

    def _misplaced(self, samples: _Samples) -> NDArray[np.bool_]:
        location = self._output.at(samples.tag, samples.time_s)[0]
        nearby_s = (np.minimum(samples.time_s + shift_s, self._horizon_s - 1) for shift_s in _shifts_s())
        return np.all([self._true.at(samples.tag, time_s)[0] != location for time_s in nearby_s], axis=0)


def calibration_gap(bins: list[ConfidenceBin]) -> float | None:
    """The greatest distance between confidence and the share that is right, over the tenths with enough rows."""
    gaps = [abs(one.confidence - one.share_right) for one in bins if one.enough]
    return round(100 * max(gaps), 2) if gaps else None


def occurrence_f(true: pa.Table, reported: pa.Table, slack_s: int) -> float | None:
    """F of changes or alerts: a hit is the right tag within `slack_s` of the true time."""

    def instants(table: pa.Table) -> list[tuple[Hashable, int, int]]:
        times_s = seconds(table["time"])
        return list(zip(table["tag_id"].to_pylist(), times_s.tolist(), (times_s + 1).tolist(), strict=True))

    return _f_measure(instants(true), instants(reported), slack_s)


def pairwise_f(true_group: Codes, inferred_group: Codes) -> float | None:
    """F of the pairs of objects that are in one group. An object whose inferred group is `NONE` is in no pair."""

    def pairs(*groupings: Codes) -> int:
        sizes = np.unique(np.stack(groupings), axis=1, return_counts=True)[1]
        return int((sizes * (sizes - 1) // 2).sum())

    grouped = inferred_group != NONE
    total = pairs(true_group) + pairs(inferred_group[grouped])
    return round(200 * pairs(true_group[grouped], inferred_group[grouped]) / total, 2) if total else None


def score_packing_list(packing_list: pa.Table, events: pa.Table, changes: pa.Table) -> Scores:
    """For a recording whose only truth is what each container held: how each item ends."""
    last = dict(zip(events["tag_id"].to_pylist(), events["container"].to_pylist(), strict=True))
    inferred = pa.array([last.get(tag) or None for tag in packing_list["tag_id"].to_pylist()], pa.string())
    true = packing_list["container"]
    return {
        "items": len(packing_list),
        "items_right": pc.sum(pc.equal(inferred, true), min_count=0).as_py(),
        "group_f": pairwise_f(encode(true, pc.unique(true)), encode(inferred, pc.unique(inferred).drop_null())),
        "reported_changes": len(changes),
    }


def _shifts_s() -> list[int]:
    return list(range(-LOCATION_SLACK_S, LOCATION_SLACK_S + 1, SAMPLE_S))


def _percent(wrong: NDArray[np.bool_], weight: Codes) -> float | None:
    return round(100 * float(weight[wrong].sum() / weight.sum()), 3) if weight.sum() else None


def _f_measure(
    true: list[tuple[Hashable, int, int]], reported: Iterable[tuple[Hashable, int, int]], slack_s: int
) -> float | None:
    """Each true span (key, start, end) claims the first reported one that it meets. A claimed span is one hit."""
    by_key, total = defaultdict(list), len(true)
    for key, start_s, end_s in reported:
        by_key[key].append((start_s, end_s))
        total += 1
    claimed = set()
    for key, true_start_s, true_end_s in true:
        for number, (start_s, end_s) in enumerate(by_key[key]):
            if start_s < true_end_s + slack_s and true_start_s < end_s + slack_s:
                claimed.add((key, number))
                break
    return round(200 * len(claimed) / total, 2) if total else None

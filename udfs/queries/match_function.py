"""The keyed function that holds the open matches of all of a site's global views, and hands them over."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa
from pyflink.common import Row
from pyflink.datastream import KeyedProcessFunction, OutputTag, RuntimeContext

from ...connectors import frames
from ...inference.handoff import MATCHES
from ...inference.tables import NOTICES
from ..keyed.turns import in_turns
from ..keyed.workarounds import FRAME_TYPE, byte_map, put_all
from .feed_function import row_type
from .match_codec import encode, layout_of
from .open_runs import Runs, Track
from .rows import RunRow, table_of

MATCHES_STATE = "matches"
"""A `Track` under the JSON of [query, the view's columns, tag]. It goes when its query or those columns do."""

RUN_TYPE = row_type({"reader": int, "site": str, "rowtime_ms": int} | dict(list(RunRow.__annotations__.items())[:-1]))


def handed_over_tag() -> OutputTag:
    """The side output of frames with the tables `query_state` and `notices`."""
    return OutputTag("handed-over", FRAME_TYPE)


@dataclass(frozen=True)
class ViewShape:
    """All that Python knows of a global view."""

    query: str
    columns: tuple[str, ...]
    limit_ms: int | None
    reads_temp: bool = False
    in_total: bool = False


class HoldMatches(KeyedProcessFunction):
    """Takes a batch per view and round (sql/views/batches.sql), all under one key."""

    def __init__(self, site_name: str, views: Mapping[int, ViewShape]) -> None:
        self._site_name, self._views = site_name, views

    def open(self, runtime_context: RuntimeContext) -> None:
        self._state = byte_map(runtime_context, MATCHES_STATE)
        self._runs: dict[str, Runs] | None = None
        self._tag = handed_over_tag()

    def process_element(self, batch: str, ctx: KeyedProcessFunction.Context) -> Iterator[Row | tuple[OutputTag, bytes]]:
        return in_turns(self._take(batch))

    def _take(self, batch: str) -> Iterator[Row | tuple[OutputTag, bytes]]:
        if self._runs is None:
            self._runs = self._restore()
        reader, round_ms, items = json.loads(batch)
        view = self._views[reader]
        runs = self._runs[view.query]
        outcome = runs.round(_in_order(items))
        prefix, saved = json.dumps([view.query, view.columns])[:-1], {}
        for tag_id in outcome.changed:
            name = f"{prefix}, {json.dumps(tag_id)}]"
            if tag_id in runs.tracks:
                saved[name] = runs.tracks[tag_id].save(runs.layout)
            else:
                self._state.remove(name)
        put_all(self._state, saved)
        for row in outcome.rows:
            yield Row(reader, self._site_name, round_ms, *row[:-2], [*row.cells, str(row.counted_ms)])
        if outcome.handed_over or outcome.set_aside:
            matches = [(time_ms, tag_id, view.query, state) for time_ms, tag_id, state in outcome.handed_over]
            notices = [
                (time_ms, "match_set_aside", tag_id, f"{view.query}: {cause}")
                for time_ms, tag_id, cause in outcome.set_aside
            ]
            tables = {"query_state": table_of(matches, MATCHES), "notices": table_of(notices, NOTICES)}
            yield self._tag, frames.encode(frames.Frame(self._site_name, round_ms + 1, tables))

    def _restore(self) -> dict[str, Runs]:
        restored = {
            view.query: Runs(view.columns, view.limit_ms, reads_temp=view.reads_temp, in_total=view.in_total)
            for view in self._views.values()
        }
        for name, saved in list(self._state.items()):
            query, columns, tag_id = json.loads(name)
            if query in restored and restored[query].layout == layout_of(columns):
                restored[query].tracks[tag_id] = Track.load(saved, columns)
            else:
                # The job has only started because the user chose to reset this query.
                self._state.remove(name)
        return restored


def _in_order(items: list[list[Any]]) -> Iterator[list[Any]]:
    """Without their places. A join can give several verdicts on one row, and the strongest counts."""
    for _, alike in groupby(sorted(items, key=itemgetter(0)), itemgetter(0)):
        first, *others = alike
        yield (min([first, *others], key=_weakness) if others else first)[1:]


def _weakness(verdict: list[Any]) -> tuple[int, bool, str]:
    _, _, _, _, holds, confirmed, *values = verdict
    return (True, None, False).index(holds), not confirmed, json.dumps(values)


def stored_matches(entries: Mapping[str, bytes]) -> pa.Table:
    """The open matches in a savepoint's `MATCHES_STATE`, of objects that are at the site or have left it."""
    found = []
    for name, saved in entries.items():
        query, columns, tag_id = json.loads(name)
        track = Track.load(saved, columns)
        if (match := track.match) is not None:
            time_ms = track.left_ms if track.arrived_ms is None else max(track.arrived_ms, match.last_ms)
            found.append((time_ms, tag_id, query, encode(match, layout_of(columns))))
    return table_of(sorted(found), MATCHES)

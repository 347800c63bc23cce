"""What is passed on of the windows' results.

Each window is inferred on its own and tells its whole story anew, so only what is new in it may be passed on.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from ...connectors.frames import Frame, decode, encode
from ...connectors.output.rounds import is_heartbeat
from ...errors import RfinferError
from ...inference.method import round_end_s
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import DEPARTURES, EVENTS
from ...inference.tuning import Tuning
from ..keyed.round_function import STATE_VERSION
from ..keyed.workarounds import byte_map
from ..queries.rows import rows_of, table_of
from .sensor_watch import sensor_notices
from .stock_news import StockNews
from .window import WINDOW_STATE, window_length_s
from .window_stock import WindowStock

_TOLD, _PASSED, _STOCK = "told", "passed", "stock"
# How far two windows may differ about the time of one pass.
_PASS_SHIFT_MS = 10_000


@dataclass
class _Told:
    """What earlier rounds have emitted."""

    version: int = STATE_VERSION
    until_ms: int = -1
    frontier_ms: int = -1
    standing: dict[str, Sequence[Any]] = field(default_factory=dict)
    """Each tag's kind, location, container, and confidence."""
    changes: dict[str, int] = field(default_factory=dict)
    """The frontier at which each tag's last change was told."""
    notices: dict[str, Sequence[Any]] = field(default_factory=dict)
    """The time and name of each subject's last notice, while the window covers it or a reader is down."""


class ReportNews(KeyedProcessFunction):
    """Takes the windows' results in order, all under one key."""

    def __init__(self, site: Site, settings: Settings, heartbeat_s: int | None, tells_stock: bool = False) -> None:
        self._site, self._settings, self._heartbeat_s = site, settings, heartbeat_s
        self._stock_news = StockNews() if tells_stock else None

    def open(self, runtime_context: RuntimeContext) -> None:
        self._state = byte_map(runtime_context, WINDOW_STATE)

    def process_element(self, data: bytes, ctx: KeyedProcessFunction.Context) -> Iterator[bytes]:
        window, settings = decode(data), self._settings
        told = _Told(**json.loads(self._state.get(_TOLD) or "{}"))
        if told.version > STATE_VERSION:
            raise RfinferError("the savepoint was written by a newer release; upgrade rfinfer")
        if window.time_ms <= told.until_ms:
            # The windows go on sliding after the last frame.
            return
        final = "end" in window.tables
        frontier_ms = max(told.frontier_ms, window.time_ms - (0 if final else settings.lag_s * 1000))
        # What happened before this will be outside the next window.
        leaving_ms = (round_end_s(window.time_ms, settings.round_s) - window_length_s(settings)) * 1000
        stock = WindowStock(self._site, settings, self._state.get(_STOCK), told.standing)
        news = {"events": _new_events(told, window.table("events"), frontier_ms)}
        news["changes"] = _new_changes(told, window.table("changes"), frontier_ms)
        passed = json.loads(self._state.get(_PASSED) or "[]")
        news["passes"] = _new_passes(passed, window.table("passes"), told.frontier_ms, frontier_ms)
        passed += rows_of(news["passes"], "time", "tag_id", "location")
        recent = [row for row in passed if row[0] >= frontier_ms - 2 * _PASS_SHIFT_MS]
        self._state.put(_PASSED, json.dumps(recent).encode())
        evidence = window.table("evidence")
        news["evidence"] = evidence.filter(pc.is_in(evidence["tag_id"], value_set=news["changes"]["tag_id"]))
        of_sensors = sensor_notices(self._state, window.tables.get("sensors"), frontier_ms)
        news["notices"] = pa.concat_tables([_new_notices(told, window.table("notices"), leaving_ms), of_sensors])
        down = {reader for reader, (_, notice) in told.notices.items() if notice == "reader_down"}
        news |= stock.round(window.tables | news, range(told.frontier_ms, frontier_ms), down)
        if is_heartbeat(window.time_ms // 1000, self._heartbeat_s, settings.round_s, final=final):
            news["present"] = stock.present(frontier_ms)
        if self._stock_news is not None:
            present = stock.present(frontier_ms)
            news |= self._stock_news.changes(present)
            news |= self._stock_news.reminder(window.time_ms // 1000, lambda: present, lambda: None)
        news["departures"] = _departures(told, window, frontier_ms, leaving_ms)
        told.until_ms, told.frontier_ms = window.time_ms, frontier_ms
        self._state.put(_TOLD, json.dumps(vars(told)).encode())
        self._state.put(_STOCK, stock.save())
        passed_on = {name: table for name, table in window.tables.items() if name not in ("elsewhere", "read_counts")}
        yield encode(Frame(window.site, window.time_ms, passed_on | news))


def _new_events(told: _Told, events: pa.Table, frontier_ms: int) -> pa.Table:
    # Where this window disagrees about the past, the correction holds from the last frontier.
    latest = {
        (max(time_ms, told.frontier_ms), tag_id): rest
        for time_ms, tag_id, *rest in rows_of(events, *EVENTS.names)
        if time_ms < frontier_ms
    }
    mentioned = {tag_id for _, tag_id in latest}
    for tag_id, (kind, _, container, confidence) in told.standing.items():
        if tag_id not in mentioned:
            latest[told.frontier_ms, tag_id] = [kind, "", container, confidence, ""]
    rows = []
    for (time_ms, tag_id), now in sorted(latest.items()):
        before = told.standing.get(tag_id)
        if before is not None or now[1]:
            told.standing[tag_id] = now[:-1]
            if before is None or before[1:3] != now[1:3]:
                rows.append((time_ms, tag_id, *now))
    return table_of(rows, EVENTS)


def _new_changes(told: _Told, changes: pa.Table, frontier_ms: int) -> pa.Table:
    # Later windows find the same change again, a little earlier or later and with other guesses at its containers.
    is_new = [
        tag_id in told.standing and told.changes.get(tag_id, -1) <= time_ms < frontier_ms
        for time_ms, tag_id in rows_of(changes, "time", "tag_id")
    ]
    changes = changes.filter(pa.array(is_new, pa.bool_()))
    told.changes |= dict.fromkeys(changes["tag_id"].to_pylist(), frontier_ms)
    return changes


def _new_passes(passed: Sequence[Sequence[Any]], passes: pa.Table, since_ms: int, frontier_ms: int) -> pa.Table:
    """A pass near the last frontier is told once, on whichever side of it each window sees it."""
    unmatched = defaultdict(list)
    for time_ms, tag_id, location in passed:
        unmatched[tag_id, location].append(time_ms)
    is_new = []
    for time_ms, tag_id, location in rows_of(passes, "time", "tag_id", "location"):
        same = [
            told_ms for told_ms in unmatched.get((tag_id, location), ()) if abs(told_ms - time_ms) <= _PASS_SHIFT_MS
        ]
        if same:
            unmatched[tag_id, location].remove(same[0])
        is_new.append(not same and since_ms - _PASS_SHIFT_MS <= time_ms < frontier_ms)
    return passes.filter(pa.array(is_new, pa.bool_()))


def _new_notices(told: _Told, notices: pa.Table, leaving_ms: int) -> pa.Table:
    is_new = []
    for time_ms, notice, subject in rows_of(notices, "time", "notice", "subject"):
        last_ms, last_notice = told.notices.get(subject, (-1, None))
        # At a window's edges many sound tags are read only once.
        is_new.append(notice != "read_once" and time_ms > last_ms and notice != last_notice)
        if is_new[-1]:
            told.notices[subject] = time_ms, notice
    told.notices = {
        name: last for name, last in told.notices.items() if last[0] >= leaving_ms or last[1] == "reader_down"
    }
    return notices.filter(pa.array(is_new, pa.bool_()))


def _departures(told: _Told, window: Frame, frontier_ms: int, leaving_ms: int) -> pa.Table:
    """A window's last round lists everything that is at an exit or at no reader, however briefly."""
    away, final = window.table("departures"), "end" in window.tables
    missing_since_ms = max(frontier_ms - Tuning().depart_s * 1000, min(leaving_ms, frontier_ms - 1))
    has_left = [
        tag_id in told.standing
        and (
            final
            or (not told.standing[tag_id][1] and time_ms <= (frontier_ms - 1 if through_exit else missing_since_ms))
        )
        for time_ms, tag_id, through_exit in rows_of(away, "time", "tag_id", "through_exit")
    ]
    left = away.filter(pa.array(has_left, pa.bool_()))
    seen, gone = (set(table["tag_id"].to_pylist()) for table in (window.table("events"), left))
    # A short window can forget a tag before it has been missing for long enough.
    forgotten = [
        (told.frontier_ms, tag_id, [container], [0], False)
        for tag_id, (_, _, container, *_) in sorted(told.standing.items())
        if tag_id not in seen and tag_id not in gone
    ]
    staying = set() if final else seen - gone
    told.standing = {tag_id: now for tag_id, now in told.standing.items() if tag_id in staying}
    told.changes = {tag_id: last for tag_id, last in told.changes.items() if tag_id in told.standing}
    return pa.concat_tables([left, table_of(forgotten, DEPARTURES)])

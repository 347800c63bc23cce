"""`--history window`: what goes into the window, the pandas aggregate over it, and what is made of its results.

Each window is inferred on its own and tells its whole story anew, so only what is new in it may be passed on.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from ...connectors.frames import Frame, decode, encode, end_of_input
from ...errors import RfinferError
from ...inference.handoff import KEEP_S
from ...inference.method import round_end_s
from ...inference.native.grouping import last_rows
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import DEPARTURES, EVENTS, SILENCES, RoundInput, RoundOutput
from ...inference.tuning import Tuning
from ..keyed.catalog_state import stored_catalog, update_catalog
from ..keyed.round_function import STATE_VERSION, Round, RoundFunction
from ..keyed.workarounds import byte_map
from ..queries.rows import rows_of, table_of

WINDOW_STATE = "window"
"""Before the window: the catalog, each mobile reader's last position, and arrivals for `KEEP_S` or until they are read.
After it: `_Told`, in which a tag lives until it departs, and the passes that were told just before the frontier."""

_WAITING, _TOLD, _PASSED = "waiting", "told", "passed"
# How far two windows may differ about the time of one pass.
_PASS_SHIFT_MS = 10_000
# Tables that inference takes have this prefix, since the queries get some of the same names in other rounds.
_INPUT = "input "


def window_length_s(settings: Settings) -> int:
    """Whole rounds, which a HOP window needs."""
    return -(-settings.span_s // settings.round_s) * settings.round_s


class CollectRounds(RoundFunction):
    """Emits a frame per round with all that the window must know of the tags that were read in it."""

    def __init__(self, site_name: str, settings: Settings) -> None:
        super().__init__(settings.round_s)
        self._site_name, self._length_s = site_name, window_length_s(settings)

    def open(self, runtime_context: RuntimeContext) -> None:
        super().open(runtime_context)
        self._state = byte_map(runtime_context, WINDOW_STATE)

    def is_busy(self, key: str) -> bool:
        return self._has_reads_in_window

    def close_round(self, closed: Round) -> Iterator[Frame]:
        tables, until_s = dict(closed.tables), closed.until_s
        if "end" in tables:
            until_s = max(pc.max(tables["end"]["time"]).value // 1000, until_s - self.round_s) + 1
        if "end" in tables or closed.drained:
            tables |= end_of_input(self._site_name, until_s * 1000 - 1).tables
        if "catalog" in tables:
            update_catalog(self._state, tables["catalog"])
        # Its time is that of the last round with reads.
        waiting = decode(self._state.get(_WAITING) or encode(Frame("", 0)))
        given = Frame("", 0, closed.tables)
        arrivals, positions = (
            pa.concat_tables([waiting.table(name), given.table(name)]) for name in ("arrivals", "positions")
        )
        reads = given.table("reads")
        is_late = pc.less(_ms(reads), (closed.until_s - self._length_s) * 1000)
        tables |= {"late": reads.filter(is_late), "round": pa.table({"reads": [len(reads)]})}

        read = pa.chunked_array(
            [chunk.dictionary.take(chunk.indices.unique()) for chunk in reads["tag_id"].chunks], pa.string()
        )
        has_come = pc.is_in(arrivals["tag_id"], value_set=read)
        inputs = {"reads": reads, "arrivals": arrivals.filter(has_come), "positions": positions}
        if (catalog := stored_catalog(self._state)) is not None:
            inputs["catalog"] = catalog.select(["tag_id", "kind", "type"]).filter(
                pc.is_in(catalog["tag_id"], value_set=read)
            )
        is_fresh = pc.greater(_ms(arrivals), (until_s - KEEP_S) * 1000)
        kept = {"arrivals": arrivals.filter(pc.and_not(is_fresh, has_come)), "positions": _last(positions, "reader_id")}
        last_read_ms = until_s * 1000 if len(reads) else waiting.time_ms
        self._state.put(_WAITING, encode(Frame("", last_read_ms, kept)))
        self._has_reads_in_window = "end" not in tables and until_s * 1000 - last_read_ms < self._length_s * 1000

        passed_on = {name: table for name, table in tables.items() if name not in ("reads", "positions", "elsewhere")}
        yield Frame(
            self._site_name, until_s * 1000, passed_on | {_INPUT + name: table for name, table in inputs.items()}
        )


def infer_frames(column: pd.Series, site: Site, settings: Settings) -> bytes:
    """The newest frame of a window, with what the E and M kernels make of all of them in place of their input."""
    # Only the worker that infers pays for loading the kernels.
    from ...inference.tracker import Tracker

    frames = sorted((decode(bytes(data)) for data in column), key=lambda frame: frame.time_ms)
    inputs = {}
    for name in ("reads", "arrivals", "positions", "catalog"):
        if found := [frame.tables[_INPUT + name] for frame in frames if _INPUT + name in frame.tables]:
            inputs[name] = pa.concat_tables(found)
    catalog = _last(inputs.pop("catalog"), "tag_id") if "catalog" in inputs else None
    newest, tracker = frames[-1], Tracker(site, settings, catalog)
    output = tracker.step(newest.time_ms // 1000, RoundInput(**inputs), final=True)
    tables = {name: table for name, table in newest.tables.items() if not name.startswith(_INPUT)}
    tables |= {table.name: getattr(output, table.name) for table in fields(RoundOutput) if table.name != "late"}
    if "end" in tables or "learn" in tables:
        learned = tracker.learned_site().model_dump_json()
        tables["learned"] = pa.table({"site": [learned], "reads": [len(inputs.get("reads", ()))]})
    return encode(Frame(newest.site, newest.time_ms, tables))


@dataclass
class _Told:
    """What earlier rounds have emitted."""

    version: int = STATE_VERSION
    until_ms: int = -1
    frontier_ms: int = -1
    standing: dict[str, Sequence[Any]] = field(default_factory=dict)
    """Each tag's kind, location, container, confidence and zone."""
    changes: dict[str, int] = field(default_factory=dict)
    """The frontier at which each tag's last change was told."""
    notices: dict[str, Sequence[Any]] = field(default_factory=dict)
    """The time and name of each subject's last notice, while the window covers it or a reader is down."""


class ReportNews(KeyedProcessFunction):
    """Takes the windows' results in order, all under one key."""

    def __init__(self, settings: Settings, heartbeat_s: int | None) -> None:
        self._settings, self._heartbeat_s = settings, heartbeat_s

    def open(self, runtime_context: RuntimeContext) -> None:
        self._state = byte_map(runtime_context, WINDOW_STATE)

    def process_element(self, data: bytes, ctx: KeyedProcessFunction.Context) -> Iterator[bytes]:
        window, settings = decode(data), self._settings
        told = _Told(**json.loads(self._state.get(_TOLD) or "{}"))
        if told.version > STATE_VERSION:
            raise RfinferError("the savepoint was written by a newer release; upgrade rfinfer")
        # The first release kept no zone.
        told.standing = {tag_id: [*now, now[1]][:5] for tag_id, now in told.standing.items()}
        if window.time_ms <= told.until_ms:
            # The windows go on sliding after the last frame.
            return
        final = "end" in window.tables
        frontier_ms = max(told.frontier_ms, window.time_ms - (0 if final else settings.lag_s * 1000))
        # What happened before this will be outside the next window.
        leaving_ms = (round_end_s(window.time_ms, settings.round_s) - window_length_s(settings)) * 1000
        news = {"events": _new_events(told, window.table("events"), frontier_ms)}
        news["changes"] = _new_changes(told, window.table("changes"), frontier_ms)
        passed = json.loads(self._state.get(_PASSED) or "[]")
        news["passes"] = _new_passes(passed, window.table("passes"), told.frontier_ms, frontier_ms)
        passed += rows_of(news["passes"], "time", "tag_id", "location")
        recent = [row for row in passed if row[0] >= frontier_ms - 2 * _PASS_SHIFT_MS]
        self._state.put(_PASSED, json.dumps(recent).encode())
        evidence = window.table("evidence")
        news["evidence"] = evidence.filter(pc.is_in(evidence["tag_id"], value_set=news["changes"]["tag_id"]))
        news["notices"] = _new_notices(told, window.table("notices"), leaving_ms)
        if self._heartbeat_s and (final or window.time_ms // 1000 % self._heartbeat_s < settings.round_s):
            present = [(frontier_ms - 1, tag_id, *rest) for tag_id, rest in sorted(told.standing.items())]
            news["present"] = _with_last_reads(table_of(present, EVENTS), window.table("stock"))
        # What is silent for long is outside the window.
        news["silences"] = SILENCES.empty_table()
        news["departures"] = _departures(told, window, frontier_ms, leaving_ms)
        told.until_ms, told.frontier_ms = window.time_ms, frontier_ms
        self._state.put(_TOLD, json.dumps(vars(told)).encode())
        yield encode(Frame(window.site, window.time_ms, window.tables | news))


def _with_last_reads(standing: pa.Table, stock: pa.Table) -> pa.Table:
    rows = pc.index_in(standing["tag_id"], value_set=stock["tag_id"].combine_chunks())
    for name in ("last_read", "last_location"):
        standing = standing.append_column(name, stock[name].take(rows))
    return standing


def _new_events(told: _Told, events: pa.Table, frontier_ms: int) -> pa.Table:
    # Where this window disagrees about the past, the correction holds from the last frontier.
    latest = {
        (max(time_ms, told.frontier_ms), tag_id): rest
        for time_ms, tag_id, *rest in rows_of(events, *EVENTS.names)
        if time_ms < frontier_ms
    }
    mentioned = {tag_id for _, tag_id in latest}
    for tag_id, (kind, _, container, confidence, zone) in told.standing.items():
        if tag_id not in mentioned:
            latest[told.frontier_ms, tag_id] = [kind, "", container, confidence, zone]
    rows = []
    for (time_ms, tag_id), now in sorted(latest.items()):
        before = told.standing.get(tag_id)
        if before is not None or now[1]:
            told.standing[tag_id] = now
            if before is None or [*before[1:3], before[4]] != [*now[1:3], now[4]]:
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


def _ms(table: pa.Table) -> pa.ChunkedArray:
    return table["time"].cast(pa.int64())


def _last(table: pa.Table, key: str) -> pa.Table:
    """The last row for each value of `key`."""
    return last_rows(table.sort_by("time") if "time" in table.column_names else table, key)

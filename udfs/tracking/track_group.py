"""RFINFER as a keyed function: one tracker per site and container group, stepped by event-time timers."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields

import pyarrow as pa
from pyflink.datastream import RuntimeContext

from ...connectors.frames import Frame, end_of_input
from ...inference import handoff
from ...inference.native.grouping import distinct_rows
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import NOTICES, STOCK, RoundInput, RoundOutput
from ...inference.tracker import Tracker
from ..keyed.catalog_state import stored_catalog, update_catalog
from ..keyed.chunked_state import count_pieces, join_parts, store_parts
from ..keyed.metrics import SiteMetrics
from ..keyed.round_function import STATE_VERSION, Round, RoundFunction
from ..keyed.settings_check import check_settings
from ..keyed.workarounds import byte_map
from .sensor_watch import sensor_notices
from .stock_news import StockNews

TRACKER_UID = "tracker"
PARTS_STATE = "parts"
"""The parts of `Tracker.save`, which the tracker itself deletes as they age. A final round deletes them all."""
SITE_STATE = "site"
"""`config`, `progress`, `sensors` and the catalog. They live as long as the site."""
LEFT_STATE = "left"
"""The encoded departures of each round as `END_OF_ROUND/NUMBER`, deleted by the first round after `KEEP_S`."""

CONFIG_ENTRY = "config"
_PROGRESS_ENTRY = "progress"
_LEARNED_EVERY_S = 300
_TRACKED = ("reads", "visitors", "positions", "arrivals", "elsewhere")
_CONSUMED = ("reads", "visitors", "positions", "elsewhere", "learn")
_METRICS = ("reads", "late_reads", "events", "arrivals", "departures", "rounds")


@dataclass
class _Progress:
    until_s: int | None = None
    """Of the tracker in the state, or None if there is none."""
    reads: int = 0
    readers_down: list[str] = field(default_factory=list)


@dataclass
class _Group:
    """A group's state as Python objects, so that it is not loaded again in every round."""

    progress: _Progress
    tracker: Tracker | None
    pieces: Counter[str]
    left: list[str]
    """The names in `LEFT_STATE`, oldest first."""
    stock_news: StockNews = field(default_factory=StockNews)


class TrackGroup(RoundFunction):
    """Emits a frame per round: what the tracker found, and the input tables that are meant for the queries."""

    def __init__(
        self, site: Site, settings: Settings, heartbeat_s: int | None = None, tells_stock: bool = False
    ) -> None:
        super().__init__(settings.round_s)
        self._site, self._settings, self._heartbeat_s = site, settings, heartbeat_s
        self._tells_stock = tells_stock

    def open(self, runtime_context: RuntimeContext) -> None:
        super().open(runtime_context)
        self._parts, self._site_state, self._left = (
            byte_map(runtime_context, name) for name in (PARTS_STATE, SITE_STATE, LEFT_STATE)
        )
        self._metrics = SiteMetrics(runtime_context, self._site.name, _METRICS)
        self._groups: dict[str, _Group] = {}

    def is_busy(self, key: str) -> bool:
        tracker = self._groups[key].tracker
        return tracker is not None and not tracker.idle

    def close_round(self, closed: Round) -> Iterator[Frame]:
        started = time.perf_counter()
        group = self._group(closed.key)
        passed_on = {name: table for name, table in closed.tables.items() if name not in _CONSUMED}
        inputs = {name: closed.tables.pop(name) for name in _TRACKED if name in closed.tables}
        if "sensors" in passed_on:
            passed_on["sensors"] = _distinct(passed_on["sensors"])
        if "catalog" in passed_on:
            updates = update_catalog(self._site_state, passed_on["catalog"])
            if len(updates) and group.tracker is not None:
                inputs["catalog"] = updates
        if closed.part != 0:
            # Every group has the same copies of these, and the first speaks for all.
            passed_on = {}

        until_s, final = self._end_of(closed)
        if final:
            passed_on |= end_of_input(self._site.name, until_s * 1000 - 1).tables
        if inputs and group.tracker is None:
            group.tracker = Tracker(self._site, self._settings, stored_catalog(self._site_state))
        found = {}
        if group.tracker is not None and (inputs or final or not group.tracker.idle):
            found = self._step(group, group.tracker, closed.part, until_s, inputs, final)
        if group.tracker is not None and "learn" in closed.tables:
            found["learned"] = _learned(group.tracker, group.progress)
            found["stock"] = pa.concat_tables([found.get("stock", STOCK.empty_table()), group.tracker.present()])
        if self._tells_stock and group.tracker is not None:
            found |= self._stock_news(group, group.tracker, closed.part, until_s, found.get("present"))
        if closed.part == 0:
            frontier_s = until_s - (0 if final else self._settings.lag_s)
            silent = sensor_notices(self._site_state, passed_on.get("sensors"), frontier_s * 1000)
            found["notices"] = pa.concat_tables([found.get("notices", NOTICES.empty_table()), silent])
        self._forget_departures(group, until_s)
        self._metrics.set("round_ms", round((time.perf_counter() - started) * 1000))
        self._metrics.set("lag_ms", round((time.time() - until_s) * 1000))
        yield Frame(self._site.name, until_s * 1000, passed_on | found, closed.part)

    def _end_of(self, closed: Round) -> tuple[int, bool]:
        if "end" not in closed.tables:
            return closed.until_s, closed.drained
        last_read_ms = max(value.value for value in closed.tables["end"]["time"])
        return max(last_read_ms // 1000, closed.until_s - self.round_s) + 1, True

    def _step(
        self, group: _Group, tracker: Tracker, part: int, until_s: int, inputs: dict[str, pa.Table], final: bool
    ) -> dict[str, pa.Table]:
        """Empties `inputs`, so that they are freed before inference needs the memory."""
        started, rows = time.perf_counter(), Counter({name: len(table) for name, table in inputs.items()})
        opened = tracker.begin_round(until_s, RoundInput(**inputs))
        inputs.clear()
        output = tracker.finish_round(opened, final=final)
        found = {table.name: getattr(output, table.name) for table in fields(output)}
        found["work"] = pa.table(
            {
                "group": [part],
                "reads": [rows["reads"]],
                "visitors": [rows["visitors"]],
                "tags_held": [tracker.tags_held],
                "seconds": [time.perf_counter() - started],
            }
        )
        group.progress.reads += rows["reads"]
        if self._heartbeat_s and (final or until_s % max(self._heartbeat_s, self.round_s) < self.round_s):
            found["present"] = tracker.present()
        if final:
            found["learned"] = _learned(tracker, group.progress)
            self._parts.clear()
            group.pieces.clear()
            group.tracker, group.progress = None, _Progress()
        else:
            store_parts(self._parts, tracker.save(), group.pieces)
            group.progress.until_s = until_s
        if len(output.departures):
            for number, encoded in enumerate(handoff.encode(handoff.Handoff(self._site.name, output.departures))):
                group.left.append(f"{until_s}/{number}")
                self._left.put(group.left[-1], encoded)
        self._measure(group.progress, rows, output)
        self._site_state.put(_PROGRESS_ENTRY, json.dumps(vars(group.progress)).encode())
        return found

    def _stock_news(
        self, group: _Group, tracker: Tracker, part: int, until_s: int, present: pa.Table | None
    ) -> dict[str, pa.Table]:
        present = tracker.present() if present is None else present
        news = group.stock_news.tables(until_s, present, lambda: None if part else stored_catalog(self._site_state))
        if until_s % max(_LEARNED_EVERY_S, self.round_s) < self.round_s:
            news["learned"] = _learned(tracker, group.progress)
        return news

    def _forget_departures(self, group: _Group, until_s: int) -> None:
        while group.left and _round_of(group.left[0]) < until_s - handoff.KEEP_S:
            self._left.remove(group.left.pop(0))

    def _measure(self, progress: _Progress, rows: Counter[str], output: RoundOutput) -> None:
        down = set(progress.readers_down)
        for notice, reader in zip(*output.notices.select(["notice", "subject"]).to_pydict().values(), strict=True):
            if notice == "reader_down":
                down.add(reader)
            elif notice == "reader_up":
                down.discard(reader)
        progress.readers_down = sorted(down)
        counts = rows["reads"], len(output.late), len(output.events), rows["arrivals"], len(output.departures), 1
        for name, count in zip(_METRICS, counts, strict=True):
            self._metrics.add(name, count)
        groups = self._groups.values()
        self._metrics.set("tags_held", sum(group.tracker.tags_held for group in groups if group.tracker is not None))
        self._metrics.flag_readers("down", {name for group in groups for name in group.progress.readers_down})

    def _group(self, key: str) -> _Group:
        """The cached objects if they match the state, which alone is checkpointed, or else fresh ones."""
        progress = _Progress(**json.loads(self._site_state.get(_PROGRESS_ENTRY) or "{}"))
        if key not in self._groups or self._groups[key].progress != progress:
            self._update_config()
            tracker = None
            if progress.until_s is not None:
                tracker = Tracker.load(
                    self._site, self._settings, join_parts(self._parts), stored_catalog(self._site_state)
                )
            self._groups[key] = _Group(
                progress, tracker, count_pieces(self._parts.keys()), sorted(self._left.keys(), key=_round_of)
            )
        return self._groups[key]

    def _update_config(self) -> None:
        stored = self._site_state.get(CONFIG_ENTRY)
        if stored is not None:
            check_settings(Settings(**json.loads(stored)["settings"]), self._settings)
        config = {"site": self._site.model_dump(mode="json"), "settings": self._settings.model_dump(mode="json")}
        self._site_state.put(CONFIG_ENTRY, json.dumps({"version": STATE_VERSION, **config}).encode())


def _learned(tracker: Tracker, progress: _Progress) -> pa.Table:
    return pa.table({"site": [tracker.learned_site().model_dump_json()], "reads": [progress.reads]})


def _round_of(name: str) -> int:
    return int(name.partition("/")[0])


def _distinct(table: pa.Table) -> pa.Table:
    return distinct_rows(table).sort_by([(name, "ascending") for name in table.column_names])

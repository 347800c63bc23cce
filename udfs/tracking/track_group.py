"""RFINFER as a keyed function: one tracker per site and container group, stepped by event-time timers."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import fields

import numpy as np
import pyarrow as pa
from pyflink.datastream import RuntimeContext

from ...connectors.frames import Frame, end_of_input
from ...connectors.output.rounds import ASLEEP, STILL_PRESENT, is_heartbeat
from ...inference.native.grouping import distinct_rows
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import NOTHING, RoundInput, RoundOutput
from ...inference.tracker import Tracker
from ..keyed.catalog_state import update_catalog
from ..keyed.memory import release_memory
from ..keyed.metrics import SiteMetrics
from ..keyed.round_function import Round, RoundFunction
from ..queries.rows import rows_of
from .group_state import Group, GroupState, Progress
from .sensor_watch import awaits_readings, sensor_notices

TRACKER_UID = "tracker"
_LEARNED_EVERY_S = 300
# Taking released memory again would slow a shorter round.
_RELEASE_AFTER_S = 3.0
_TRACKED = ("reads", "visitors", "positions", "arrivals", "elsewhere")
_CONSUMED = ("reads", "visitors", "positions", "elsewhere", "learn")
_METRICS = ("reads", "late_reads", "events", "arrivals", "departures", "rounds")


class TrackGroup(RoundFunction):
    """Emits a frame per round: what the tracker found, and the input tables that are meant for the queries.

    If it `may_sleep`, rounds with no input and no deadline are left out. Else they have a frame, by which queries
    keep time, but no inference. It `keeps_departures` in its state for whoever migrates from a savepoint.

    A frame may also have the silences of later rounds that are known to get no input. Their `rowtime` follows from
    their own time, so queries see the same rows.
    """

    catches_up = True

    def __init__(
        self,
        site: Site,
        settings: Settings,
        heartbeat_s: int | None = None,
        *,
        tells_stock: bool = False,
        may_sleep: bool = False,
        keeps_departures: bool = True,
        repeats_present: bool = True,
    ) -> None:
        super().__init__(settings.round_s)
        self._site, self._settings, self._heartbeat_s = site, settings, heartbeat_s
        self._tells_stock, self._may_sleep, self._keeps_departures = tells_stock, may_sleep, keeps_departures
        # The lists of several groups are merged, and so must all be whole.
        self._repeats_present = repeats_present or settings.groups > 1

    def open(self, runtime_context: RuntimeContext) -> None:
        super().open(runtime_context)
        self._state = GroupState(runtime_context, self._site, self._settings)
        self._metrics = SiteMetrics(runtime_context, self._site.name, _METRICS)

    def close(self) -> None:
        # An embedded Flink lives on while the results are written.
        release_memory()

    def next_round_s(self, key: str, until_s: int) -> int | None:
        return self._state.groups[key].next_s

    def keep_state(self, key: str) -> None:
        self._state.store(key)

    def close_round(self, closed: Round) -> Iterator[Frame]:
        started = time.perf_counter()
        group = self._state.load(closed.key)
        passed_on = {name: table for name, table in closed.tables.items() if name not in _CONSUMED}
        inputs = {name: closed.tables.pop(name) for name in _TRACKED if name in closed.tables}
        if "sensors" in passed_on:
            passed_on["sensors"] = _distinct(passed_on["sensors"])
        if "catalog" in passed_on:
            updates = update_catalog(self._state.site_entries, passed_on["catalog"])
            if len(updates) and group.tracker is not None:
                inputs["catalog"] = updates
        if closed.part != 0:
            # Every group has the same copies of these, and the first speaks for all.
            passed_on = {}

        until_s, final = self._end_of(closed)
        if final:
            passed_on |= end_of_input(self._site.name, until_s * 1000 - 1).tables
        if inputs and group.tracker is None:
            group.tracker = Tracker(self._site, self._settings, self._state.catalog())
        found, has_listed = {}, False
        if (tracker := group.tracker) is not None:
            is_asked = "learn" in closed.tables
            if inputs or final or (group.due_s is not None and (is_asked or until_s >= group.due_s)):
                found = self._step(group, tracker, closed.part, until_s, inputs, final)
            elif group.due_s is not None:
                found = {"work": _work(closed.part, Counter(), tracker, 0)}
            if has_listed := bool(found) and is_heartbeat(until_s, self._heartbeat_s, self.round_s, final=final):
                found |= self._present(group, tracker, final)
            if is_asked and not final:
                found["learned"] = _learned(tracker, group.progress)
                found["stock"] = pa.concat_tables([found.get("stock", NOTHING.stock), tracker.present()])
            if self._tells_stock and not final:
                found |= self._stock_news(group, tracker, closed.part, until_s)
            if "silences" in found and not final and group.due_s is not None and group.due_s < closed.quiet_until_s:
                found["silences"] = pa.concat_tables([found["silences"], tracker.skip_before(closed.quiet_until_s)])
                group.due_s = tracker.due_s
        if closed.part == 0:
            frontier_s = until_s - (0 if final else self._settings.lag_s)
            if len(silent := sensor_notices(self._state.site_entries, passed_on.get("sensors"), frontier_s * 1000)):
                found["notices"] = pa.concat_tables([found.get("notices", NOTHING.notices), silent])
        group.next_s = self._next_round_s(group, until_s, has_listed)
        if group.next_s is not None and group.next_s > until_s + self.round_s:
            found[ASLEEP] = pa.table({ASLEEP: [True]})
        self._state.forget_departures(group, until_s)
        if (seconds := time.perf_counter() - started) > _RELEASE_AFTER_S:
            release_memory()
        self._metrics.set("round_ms", round(seconds * 1000))
        self._metrics.set("lag_ms", round((time.time() - until_s) * 1000))
        yield Frame(self._site.name, until_s * 1000, passed_on | found, closed.part)

    def _present(self, group: Group, tracker: Tracker, final: bool) -> dict[str, pa.Table]:
        if group.present and not self._repeats_present:
            return STILL_PRESENT
        present = group.present or tracker.present()
        group.present = None if final else present
        return {"present": present}

    def _next_round_s(self, group: Group, until_s: int, has_listed: bool) -> int | None:
        if group.tracker is None or group.due_s is None:
            return None
        # The last list of what is present must stand for those of the rounds that are left out.
        may_sleep = self._may_sleep and (has_listed or not self._heartbeat_s)
        return group.due_s if may_sleep and not awaits_readings(self._state.site_entries) else until_s + self.round_s

    def _end_of(self, closed: Round) -> tuple[int, bool]:
        if "end" not in closed.tables:
            return closed.until_s, closed.drained
        last_read_ms = max(value.value for value in closed.tables["end"]["time"])
        return max(last_read_ms // 1000, closed.until_s - self.round_s) + 1, True

    def _step(
        self, group: Group, tracker: Tracker, part: int, until_s: int, inputs: dict[str, pa.Table], final: bool
    ) -> dict[str, pa.Table]:
        """Empties `inputs`, so that they are freed before inference needs the memory."""
        started, rows = time.perf_counter(), Counter({name: len(table) for name, table in inputs.items()})
        revision = tracker.revision
        opened = tracker.begin_round(until_s, RoundInput(**inputs))
        inputs.clear()
        output = tracker.finish_round(opened, final=final)
        found = {table.name: getattr(output, table.name) for table in fields(output)}
        found["work"] = _work(part, rows, tracker, time.perf_counter() - started)
        group.due_s, group.is_ahead = tracker.due_s, True
        group.progress.reads += rows["reads"]
        if final:
            found["learned"] = _learned(tracker, group.progress)
            self._state.drop_tracker(group)
        elif tracker.revision != revision:
            group.present = None
        if self._keeps_departures and len(output.departures):
            self._state.keep_departures(group, until_s, output.departures)
        self._measure(group.progress, rows, output)
        return found

    def _stock_news(self, group: Group, tracker: Tracker, part: int, until_s: int) -> dict[str, pa.Table]:
        has_stepped, news = tracker.until_s == until_s, {}
        if has_stepped:
            news = group.stock_news.changes(tracker.present(dormant=False))
        news |= group.stock_news.reminder(until_s, tracker.present, lambda: None if part else self._state.catalog())
        if has_stepped and is_heartbeat(until_s, _LEARNED_EVERY_S, self.round_s):
            news["learned"] = _learned(tracker, group.progress)
        return news

    def _measure(self, progress: Progress, rows: Counter[str], output: RoundOutput) -> None:
        down = set(progress.readers_down)
        for notice, reader in rows_of(output.notices, "notice", "subject"):
            if notice == "reader_down":
                down.add(reader)
            elif notice == "reader_up":
                down.discard(reader)
        progress.readers_down = sorted(down)
        counts = rows["reads"], len(output.late), len(output.events), rows["arrivals"], len(output.departures), 1
        for name, count in zip(_METRICS, counts, strict=True):
            self._metrics.add(name, count)
        groups = self._state.groups.values()
        self._metrics.set("tags_held", sum(group.tracker.tags_held for group in groups if group.tracker is not None))
        self._metrics.flag_readers("down", {name for group in groups for name in group.progress.readers_down})


def _work(part: int, rows: Counter[str], tracker: Tracker, seconds: float) -> pa.Table:
    counts = {"group": part, "reads": rows["reads"], "visitors": rows["visitors"], "tags_held": tracker.tags_held}
    return pa.table([np.array([value]) for value in (*counts.values(), float(seconds))], [*counts, "seconds"])


def _learned(tracker: Tracker, progress: Progress) -> pa.Table:
    return pa.table({"site": [tracker.learned_site().model_dump_json()], "reads": [progress.reads]})


def _distinct(table: pa.Table) -> pa.Table:
    return distinct_rows(table).sort_by([(name, "ascending") for name in table.column_names])

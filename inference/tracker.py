"""RFINFER for one container group: `(state, a round's reads) -> (state, events)`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from . import emission, intake, migration
from .kinds import ITEM, kinds_of
from .method import combine, replay
from .paths import drop_before, grow, nowhere
from .paths import replace as replace_paths
from .reads import EPOCH_SHIFT, Reads
from .rehearsal import rehearsal
from .rounds import infer_round
from .settings import Settings
from .site import Reader, Site
from .state import State
from .tables import CATALOG, EVENTS, POSITIONS, RoundInput, RoundOutput
from .tags import NEVER, NONE, forget_beliefs, is_phantom
from .tuning import Tuning

_LEAST_LEARNED_WEIGHT = 20


class Tracker:
    """Infers locations and containers round by round. Its state can be saved after any round."""

    def __init__(self, site: Site, settings: Settings, catalog: pa.Table | None = None) -> None:
        self._state = State(site, settings, Tuning(), {})
        self._catalog = (CATALOG.empty_table() if catalog is None else catalog).select(["tag_id", "kind"])

    @classmethod
    def load(cls, site: Site, settings: Settings, parts: Mapping[str, bytes], catalog: pa.Table | None = None) -> Self:
        """The tracker whose `save` calls added up to `parts`."""
        tracker = cls(site, settings, catalog)
        tracker._state = State(site, settings, Tuning(), parts)
        return tracker

    def save(self) -> dict[str, bytes | None]:
        """The parts of the state that changed since the last save or load, with None for those to delete."""
        return self._state.save()

    @property
    def until_s(self) -> int | None:
        """The end of the last round."""
        return None if self._state.until == NEVER else self._state.until

    @property
    def tags_held(self) -> int:
        return int(self._state.registry.tags.alive.sum())

    @property
    def idle(self) -> bool:
        """Whether rounds without input would do nothing, and may be skipped."""
        return not self.tags_held

    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        """Run the round that ends at `until_s` (Unix time). `final` says that the input ends there."""
        state, settings = self._state, self._state.settings
        if until_s < state.until:
            raise ValueError(f"a round that ends at {until_s} cannot follow one that ended at {state.until}")
        start = self._history_start(until_s)
        reads, late = intake.split_late(inputs.reads, start, until_s)
        visitors, _ = intake.split_late(inputs.visitors, start, until_s)
        self._update_catalog(inputs.catalog)
        visits = self._visits(inputs.positions, start)
        fresh = self._take_in(reads, visitors, visits, until_s)
        arrived = migration.receive(state, inputs.arrivals, until_s, partial(self._enrol, now=until_s))

        first = max(state.frontier, start)
        span = range(first, max(first, until_s if final else until_s - settings.lag_s))
        last_until, state.until, state.frontier = state.until, until_s, span.stop
        if self.idle:
            return RoundOutput(late=late)
        tags = state.registry.tags
        state.history.drop_before(start)
        state.paths = drop_before(grow(state.paths, len(tags.alive)), start - 1)
        state.schedule.advance(start, until_s, len(state.layout.readers))
        live = state.history.select(tags.alive, span.start)
        state.schedule.observe(fresh, live, tags.kind != ITEM, state.layout)
        read = np.flatnonzero(np.diff(fresh.offsets))
        late_read = read[fresh.packed[fresh.offsets[read]] >> EPOCH_SHIFT < min(span.start, last_until)]
        backdated = np.concatenate([arrived, late_read])
        has_catalog = bool(len(self._catalog) or len(state.tables["catalog"]))
        output = infer_round(state, span, live, visits, backdated, hide_phantoms=has_catalog)
        departures = migration.departures(state, final=final)
        notices = pa.concat_tables([output.notices, self._forget(final=final)]).sort_by("time")
        return replace(output, departures=departures, notices=notices, late=late)

    def present(self) -> pa.Table:
        """Every own tag that has had an event, as it stands at the end of the last round's events."""
        state, tags = self._state, self._state.registry.tags
        slots = np.flatnonzero((tags.last_place != NONE) & ~tags.visitor)
        now = np.full(len(slots), state.frontier - 1)
        shown = tags.shown_location[slots], tags.shown_container[slots]
        return emission.event_table(state, now, slots, *shown, tags.confidence[slots])

    def collapse(self, tag_ids: Sequence[str] | pa.Array | None = None) -> pa.Table:
        """The collapsed state of these tags, or of all, as if they left now."""
        registry = self._state.registry
        wanted = (registry.tags.read_count > 0) | (registry.tags.last_place != NONE)
        if tag_ids is not None:
            wanted &= pc.is_in(registry.ids, value_set=pa.array(tag_ids, pa.string())).to_numpy(zero_copy_only=False)
        slots = np.flatnonzero(wanted & ~registry.tags.visitor)
        time = np.where(registry.tags.departed[slots], registry.tags.handoff_at[slots], self._state.frontier)
        return migration.collapse(self._state, slots, time)

    def learned_site(self) -> Site:
        """The site with every reader that has been seen, and the rates, overlaps and periods that were learned."""
        state, layout = self._state, self._state.layout
        hearers, measured = state.rates.hearers(), state.rates.weights() >= _LEAST_LEARNED_WEIGHT
        rates: list[dict[str, float]] = [{} for _ in layout.readers]
        for location in np.flatnonzero(measured).tolist():
            for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
                rates[hearers.reader[pair]][layout.locations[location]] = round(float(hearers.rate[pair]), 3)
        periods = state.schedule.learned_period
        readers: dict[str, Reader] = {}
        for number, reader in enumerate(layout.readers):
            read_rate = rates[number].pop(reader.home, None)
            period = float(periods[number]) if read_rate and number < len(periods) else None
            learned = {
                "read_rate": read_rate or reader.read_rate,
                "period": reader.period or period,
                "overlap": reader.overlap | rates[number],
            }
            readers.setdefault(reader.id, reader.model_copy(update=learned))
        return state.site.model_copy(update={"readers": tuple(readers.values())})

    def _history_start(self, until_s: int) -> int:
        state, settings = self._state, self._state.settings
        start = -(-until_s // settings.round_s) * settings.round_s - settings.span_s
        if settings.history == "full" and not self.idle:
            return state.schedule.start
        return start

    def _enrol(self, ids: pa.Array, now: int) -> np.ndarray:
        state = self._state
        updates = state.tables["catalog"].select(["tag_id", "kind"])
        catalog = pa.concat_tables([self._catalog, updates])
        return intake.enrol(state.registry, ids, now, catalog, state.site, state.layout)

    def _take_in(self, reads: pa.Table, visitors: pa.Table, visits: intake.Visits, now: int) -> Reads:
        state, slots, packed = self._state, [], []
        for table in (reads, visitors):
            slots.append(intake.tag_slots(table["tag_id"], state.registry, partial(self._enrol, now=now)))
            packed.append(intake.packed_reads(table, state.layout, visits))
        tags = state.registry.tags
        if len(visitors):
            slots[0], packed[0] = np.concatenate(slots), np.concatenate(packed)
        fresh = state.history.add(slots[0], packed[0], len(tags.alive))
        read = np.flatnonzero(np.diff(fresh.offsets))
        tags.visitor[read] = False
        tags.visitor[slots[1]] = True
        first, last = (fresh.packed[ends] >> EPOCH_SHIFT for ends in (fresh.offsets[read], fresh.offsets[read + 1] - 1))
        tags.first_read[read] = np.where(tags.read_count[read], np.minimum(tags.first_read[read], first), first)
        # A lone read that comes again in a later round is still one read.
        repeated = (tags.read_count[read] == 1) & (first == last) & (last == tags.last_read[read])
        tags.read_count[read] += np.diff(fresh.offsets)[read] - repeated
        tags.last_read[read] = np.maximum(tags.last_read[read], last)
        if len(read):
            state.began = int(first.min()) if state.began == NEVER else min(state.began, int(first.min()))
        return fresh

    def _update_catalog(self, rows: pa.Table) -> None:
        if not len(rows):
            return
        state, rows = self._state, rows.select(CATALOG.names).cast(CATALOG)
        old = state.tables["catalog"]
        state.tables["catalog"] = pa.concat_tables(
            [old.filter(pc.invert(pc.is_in(old["tag_id"], rows["tag_id"]))), rows]
        )
        ids = pc.unique(rows["tag_id"])
        slots, tags = state.registry.find(ids), state.registry.tags
        kinds, _ = kinds_of(ids.filter(pa.array(slots != NONE)), rows)
        slots = slots[slots != NONE]
        changed = slots[tags.kind[slots] != kinds]
        tags.kind[slots], tags.listed[slots] = kinds, True
        forget_beliefs(tags, np.concatenate([changed, np.flatnonzero(np.isin(tags.container, changed))]))

    def _visits(self, positions: pa.Table, start: int) -> intake.Visits:
        state = self._state
        if len(positions):
            rows = pa.concat_tables([state.tables["positions"], positions.select(POSITIONS.names).cast(POSITIONS)])
            rows = rows.sort_by([("reader_id", "ascending"), ("time", "ascending"), ("location", "ascending")])
            ids, times_ms = rows["reader_id"].combine_chunks(), rows["time"].cast(pa.int64()).to_numpy()
            over = pc.equal(ids[1:], ids[:-1]).to_numpy(zero_copy_only=False) & (times_ms[1:] <= start * 1000)
            state.tables["positions"] = rows.filter(np.append(~over, True))
        return intake.mobile_visits(state.tables["positions"], state.layout)

    def _forget(self, *, final: bool) -> pa.Table:
        """Drop the tags whose time is up, and give notice of those that were read only once."""
        state, tags, tuning = self._state, self._state.registry.tags, self._state.tuning
        by_exit = tags.departed & state.layout.has_role("exit")[tags.last_place]
        lifetime = np.where(by_exit, tuning.forget_departed_s, tuning.forget_missing_s)
        phantom = is_phantom(tags)
        lifetime[phantom | (tags.untagged & (tags.last_place == NONE))] = 0
        unread = tags.last_read < state.schedule.start
        gone = tags.alive & unread & (tags.shown_location == NONE) & (tags.left_at + lifetime <= state.frontier)
        gone[tags.container[~gone & (tags.container != NONE) & (tags.kind == ITEM)]] = False
        once = np.flatnonzero(phantom & ~tags.visitor & (gone | final))
        ids = state.registry.names(once).to_pylist()
        notices = [(time, "read_once", name, "") for time, name in zip(tags.last_read[once].tolist(), ids, strict=True)]
        if gone.any():
            state.registry.remove(gone)
            state.paths = replace_paths(state.paths, np.flatnonzero(gone), nowhere(int(gone.sum())))
        return emission.notice_table(notices)


def infer_window(reads: pa.Table, site: Site, settings: Settings, catalog: pa.Table | None = None) -> pa.Table:
    """The events that these reads give on their own, in one round with no state."""
    if not len(reads):
        return EVENTS.empty_table()
    bounds = pc.min_max(reads["time"].cast(pa.int64())).as_py()
    until_s = bounds["max"] // 1000 + 1
    whole = {"round_s": 1, "settle_s": 0, "history": "window", "window_s": until_s - bounds["min"] // 1000}
    return Tracker(site, settings.model_copy(update=whole), catalog).step(until_s, RoundInput(reads), final=True).events


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache, by tracking a made-up scene that calls them all."""
    site, reads, catalog = rehearsal()
    combine(replay(Tracker(site, Settings(), catalog), reads, Settings().round_s))

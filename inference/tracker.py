"""RFINFER for one container group: `(state, a round's reads) -> (state, events)`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .data.mobile_visits import Visits
from .data.reads import EPOCH_SHIFT, Reads
from .data.tags import NEVER, NONE
from .method import combine, replay, round_end_s
from .native.workers import fill_cache
from .readers import outages
from .settings import Settings
from .site import Reader, Site
from .state import State
from .stream import dormancy, expiry, migration, output_rows
from .stream.ingest import Ingest, split_late
from .stream.rest import is_at_rest, only_ages
from .stream.round import infer_round
from .stream.warmup_data import warmup_data
from .tables import NOTHING, RoundInput, RoundOutput
from .tuning import Tuning

_LEAST_LEARNED_WEIGHT = 20


class OpenRound(NamedTuple):
    start: int
    """Of the recent history."""
    until_s: int
    fresh: tuple[Reads, Reads]
    visits: Visits
    arrived: np.ndarray
    late: pa.Table
    recatalogued: bool


class Tracker:
    """Infers locations and containers round by round. Its state can be saved after any round."""

    def __init__(
        self, site: Site, settings: Settings, catalog: pa.Table | None = None, parts: Mapping[str, bytes] | None = None
    ) -> None:
        self._state = State(site, settings, Tuning(), parts or {})
        self._ingest = Ingest(self._state, catalog)

    @classmethod
    def load(cls, site: Site, settings: Settings, parts: Mapping[str, bytes], catalog: pa.Table | None = None) -> Self:
        """The tracker whose `save` calls added up to `parts`."""
        return cls(site, settings, catalog, parts)

    def save(self) -> dict[str, bytes | None]:
        """The parts of the state that changed since the last save or load, with None for those to delete."""
        return self._state.save()

    @property
    def until_s(self) -> int | None:
        """The end of the last round."""
        return None if self._state.until == NEVER else self._state.until

    @property
    def revision(self) -> int:
        """A number that stays the same for as long as what is believed of the tags does."""
        return self._state.revision

    @property
    def tags_held(self) -> int:
        return int(self._state.registry.tags.alive.sum()) + len(self._state.dormant)

    @property
    def idle(self) -> bool:
        """Whether rounds without input would do nothing, and may be skipped."""
        return not self.tags_held

    @property
    def due_s(self) -> int | None:
        """The end of the next round that has something to do without input. Those before it may be skipped."""
        return None if self.idle else self._next_round_s(expiry.next_deadline)

    def skip_before(self, until_s: int) -> pa.Table:
        """Pass over rounds without input that end before `until_s`, for as long as silences are all that they find.

        Returns the rows of `silences` that those rounds would have given.
        """
        state, settings = self._state, self._state.settings
        if self.idle or until_s <= state.until + settings.round_s or not only_ages(state):
            return NOTHING.silences
        last_s = min(until_s, self._next_round_s(expiry.next_change)) - settings.round_s
        if not (rounds := (last_s - state.until) // settings.round_s):
            return NOTHING.silences
        span = range(state.frontier, last_s - settings.lag_s)
        state.until, state.frontier = last_s, span.stop
        state.advance(self._history_start(last_s))
        return output_rows.in_order(expiry.silences(state, span, rounds))

    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        """Run the round that ends at `until_s` (Unix time). `final` says that the input ends there."""
        return self.finish_round(self.begin_round(until_s, inputs), final=final)

    def begin_round(self, until_s: int, inputs: RoundInput) -> OpenRound:
        """The first half of `step`. After it a caller can let go of the inputs, which at a large site are gigabytes."""
        state = self._state
        if until_s < state.until:
            raise ValueError(f"a round that ends at {until_s} cannot follow one that ended at {state.until}")
        previous_s = round_end_s((until_s - 1) * 1000, state.settings.round_s) - state.settings.round_s
        if state.until < previous_s and previous_s < (self.due_s or previous_s):
            # The last of the skipped rounds finds nothing, and leaves the clock where all of them would have.
            self.finish_round(self._take(previous_s, RoundInput()), final=False)
        return self._take(until_s, inputs)

    def _take(self, until_s: int, inputs: RoundInput) -> OpenRound:
        state, ingest, start = self._state, self._ingest, self._history_start(until_s)
        reads, late = split_late(inputs.reads, start, until_s)
        visitors, _ = split_late(inputs.visitors, start, until_s)
        ingest.take_catalog(inputs.catalog)
        visits = ingest.take_positions(inputs.positions, start)
        fresh = ingest.take_reads(reads, visitors, visits, until_s)
        arrived = migration.receive(state, inputs.arrivals, until_s, partial(ingest.enrol, now=until_s))
        expiry.note_elsewhere(state, inputs.elsewhere, inputs.arrivals)
        return OpenRound(start, until_s, fresh, visits, arrived, late, bool(len(inputs.catalog)))

    def finish_round(self, opened: OpenRound, *, final: bool) -> RoundOutput:
        state, settings = self._state, self._state.settings
        start, until_s, fresh, visits, arrived, late, recatalogued = opened
        first = max(state.frontier, start)
        span = range(first, max(first, until_s if final else until_s - settings.lag_s))
        last_until, state.until, state.frontier = state.until, until_s, span.stop
        if self.idle:
            return RoundOutput(late=late)
        written_off = expiry.write_off(state, span)
        state.advance(start)
        if len(arrived) or recatalogued or not is_at_rest(state, start):
            backdated = [arrived, *(_read_before(reads, min(span.start, last_until)) for reads in fresh)]
            hide = self._ingest.has_catalog
            output = infer_round(state, start, span, fresh, visits, np.concatenate(backdated), hide_phantoms=hide)
        else:
            outages.follow_up(state.schedule)
            output = NOTHING
        departures = migration.departures(state, final=final)
        silences = output_rows.in_order(expiry.silences(state, span))
        read_once, stock = expiry.forget(state, final=final)
        if not final and (output is not NOTHING or len(silences)):
            dormancy.put_to_sleep(state)
        return replace(
            output,
            events=output_rows.in_order(pa.concat_tables([written_off, output.events]))
            if len(written_off)
            else output.events,
            notices=pa.concat_tables([output.notices, read_once]).sort_by("time") if len(read_once) else output.notices,
            departures=departures,
            silences=silences,
            stock=stock,
            late=late,
        )

    def present(self, *, dormant: bool = True) -> pa.Table:
        """`STOCK`: every own tag that has had an event, as it stands at the end of the last round's events.

        A `dormant` one is as it was when it was last listed without them.
        """
        state = self._state
        blocks = (block for _, block in state.dormant.blocks()) if dormant else ()
        tables = [output_rows.standing(state, registry) for registry in chain([state.registry], blocks)]
        return output_rows.in_order(pa.concat_tables(tables))

    def collapse(self, tag_ids: Sequence[str] | pa.Array | None = None) -> pa.Table:
        """The collapsed state of these tags, or of all, as if they left now."""
        stored = pa.chunked_array([block.ids for _, block in self._state.dormant.blocks()], pa.string())
        dormancy.wake(self._state, stored if tag_ids is None else pa.array(tag_ids, pa.string()))
        registry = self._state.registry
        wanted = (registry.tags.read_count > 0) | (registry.tags.last_place != NONE)
        if tag_ids is not None:
            wanted &= pc.is_in(registry.ids, value_set=pa.array(tag_ids, pa.string())).to_numpy(zero_copy_only=False)
        slots = np.flatnonzero(wanted & ~registry.tags.visitor)
        time = np.where(registry.tags.departed[slots], registry.tags.handoff_at[slots], self._state.frontier)
        return migration.collapse(self._state, slots, time)

    def learned_site(self) -> Site:
        """The site with every reader that has been seen, and the rates, overlaps and periods that were learned."""
        state, site_index = self._state, self._state.site_index
        hearers, measured = state.rates.hearers(), state.rates.weights() >= _LEAST_LEARNED_WEIGHT
        rates: list[dict[str, float]] = [{} for _ in site_index.readers]
        for location in np.flatnonzero(measured).tolist():
            for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
                rates[hearers.reader[pair]][site_index.locations[location]] = round(float(hearers.rate[pair]), 3)
        periods = state.schedule.learned_period
        readers: dict[str, Reader] = {}
        for number, reader in enumerate(site_index.readers):
            read_rate = rates[number].pop(reader.home, None)
            period = float(periods[number]) if read_rate and number < len(periods) else None
            learned = {
                "read_rate": read_rate or reader.read_rate,
                "period": reader.period or period,
                "overlap": reader.overlap | rates[number],
            }
            readers.setdefault(reader.id, reader.model_copy(update=learned))
        return state.site.model_copy(update={"readers": tuple(readers.values())})

    def _next_round_s(self, deadline: Callable[[State], int]) -> int:
        state, round_s = self._state, self._state.settings.round_s
        if len(state.tables["elsewhere"]) or not is_at_rest(state, state.schedule.start):
            return state.until + round_s
        reached_s = deadline(state) + state.settings.lag_s
        return max(round_end_s((reached_s - 1) * 1000, round_s), state.until + round_s)

    def _history_start(self, until_s: int) -> int:
        state, settings = self._state, self._state.settings
        start = -(-until_s // settings.round_s) * settings.round_s - settings.span_s
        if settings.history == "full" and not self.idle:
            return state.schedule.start
        return start


def _read_before(reads: Reads, epoch: int) -> np.ndarray:
    read = np.flatnonzero(np.diff(reads.offsets))
    return read[reads.packed[reads.offsets[read]] >> EPOCH_SHIFT < epoch]


def infer_window(reads: pa.Table, site: Site, settings: Settings, catalog: pa.Table | None = None) -> pa.Table:
    """The events that these reads give on their own."""
    return infer_window_round(reads, site, settings, catalog).events


def infer_window_round(reads: pa.Table, site: Site, settings: Settings, catalog: pa.Table | None = None) -> RoundOutput:
    """What these reads give on their own, in one round with no state."""
    if not len(reads):
        return RoundOutput()
    bounds = pc.min_max(reads["time"].cast(pa.int64())).as_py()
    until_s = bounds["max"] // 1000 + 1
    whole = {"round_s": 1, "settle_s": 0, "history": "window", "window_s": until_s - bounds["min"] // 1000}
    return Tracker(site, settings.model_copy(update=whole), catalog).step(until_s, RoundInput(reads), final=True)


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache."""
    cache_kernels()
    _call_every_kernel()


def cache_kernels() -> None:
    """Compile the kernels for other processes to load, on several cores. It returns at once if that has been done."""
    fill_cache(_call_every_kernel)


def _call_every_kernel() -> None:
    site, reads, catalog = warmup_data()
    combine(replay(Tracker(site, Settings(), catalog), reads, Settings().round_s))

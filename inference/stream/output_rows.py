"""Turns a round's paths and changes into the rows that users see."""

import numpy as np
import pyarrow as pa

from ..data.paths import DIRECTIONS, Paths, direction_of_pass, pass_code, time_of_pass
from ..data.reads import Reads, reader_of, reads_between
from ..data.tags import NEVER, NONE, Registry, Tags
from ..em.changes import Changes
from ..em.round_context import RoundContext
from ..kinds import ITEM, KINDS
from ..model.likelihood import is_sighted
from ..model.observations import Sightings
from ..native.jit import kernel
from ..state import State
from ..tables import CHANGES, EVENTS, NOTHING, NOTICES, PASSES, STOCK, TIME, RoundOutput
from ..tuning import ESTABLISHED_STAYS, Tuning
from .following import Legs, News, follow, legs_of

_KINDS = pa.array(KINDS)


def round_output(context: RoundContext, changes: Changes, hidden: np.ndarray) -> RoundOutput:
    """The rows of the round's span. Tags that `hidden` marks are not followed."""
    tags, state, legs = context.tags, context.state, legs_of(context, changes)
    paths = _with_passes(context) if state.settings.model == "paper" else context.paths
    places, same_pass_s = state.site_index.places, state.tuning.same_pass_s
    news = follow(legs, tags.alive & ~hidden, paths, tags, places, context.span.stop, same_pass_s)
    leg, time, location, zone = news.events[~tags.visitor[legs.tag[news.events[:, 0]]]].T
    return RoundOutput(
        events=event_table(state, time, legs.tag[leg], location, legs.container[leg], legs.confidence[leg], zone),
        changes=_change_table(context, changes, legs, news),
        notices=notice_table(context.notices),
        passes=_pass_table(context, legs, news),
    )


def _with_passes(context: RoundContext) -> Paths:
    """The paper's model has only stays. One at a gate stands for a pass at its start."""
    paths = context.paths
    arrives = context.state.site_index.gates[paths.location] & (paths.start >= context.read_model.start)
    return paths._replace(passed=np.where(arrives, pass_code(paths.start * 1000, 0), 0))


def _pass_table(context: RoundContext, legs: Legs, news: News) -> pa.Table:
    if not len(news.passes):
        return NOTHING.passes
    names, site_index = context.state.registry.names, context.state.site_index
    leg, code, gate, _ = news.passes[~context.tags.visitor[legs.tag[news.passes[:, 0]]]].T.copy()
    tag = legs.tag[leg]
    columns = [
        pa.array(np.maximum(code >> 2, context.span.start * 1000), TIME),
        names(tag),
        site_index.location_names(gate),
        pa.array(DIRECTIONS).take(direction_of_pass(code)),
        names(legs.container[leg]),
        _shown_confidence(context.state, context.tags, legs.container[leg], legs.confidence[leg]),
        _were_read(tag, code, gate, context.sightings, context.live, site_index.home, context.state.tuning),
    ]
    return in_order(pa.table(columns, schema=PASSES))


@kernel
def _were_read(
    tags: np.ndarray,
    codes: np.ndarray,
    gates: np.ndarray,
    sightings: Sightings,
    reads: Reads,
    home: np.ndarray,
    tuning: Tuning,
) -> np.ndarray:
    read = np.zeros(len(tags), np.bool_)
    for i, tag in enumerate(tags):
        read[i] = is_sighted(
            sightings.rows[sightings.offsets[tag] : sightings.offsets[tag + 1]], gates[i], codes[i], tuning
        )
        epoch = int(time_of_pass(codes[i]))
        for one in reads_between(reads, tag, epoch, epoch + int(tuning.same_pass_s)):
            read[i] |= home[reader_of(one)] == gates[i]
    return read


def _change_table(context: RoundContext, changes: Changes, legs: Legs, news: News) -> pa.Table:
    if not len(changes.objects):
        return NOTHING.changes
    tags, names, tuning = context.tags, context.state.registry.names, context.state.tuning
    leg = np.flatnonzero(legs.tag[1:] == legs.tag[:-1]) + 1
    time = changes.time[np.argsort(changes.objects, kind="stable")]
    tag, old, new = legs.tag[leg], legs.container[leg - 1], legs.container[leg]
    # An item that was only guessed to be loose has not changed container.
    # Nor has a case whose pallet is broken down at the door, and building a pallet is routine.
    established = news.stays_before[leg] >= ESTABLISHED_STAYS
    went = (new != NONE) | (tags.last_read[tag] < time + tuning.settling_s)
    first_guess = (tags.first_read[tag] >= context.read_model.start) & (legs.confidence[leg - 1] < tuning.sure)
    left = (tags.handoff_at[tag] != NEVER) | ((established | went) & ~first_guess)
    real = np.where(tags.kind[tag] == ITEM, np.where(old != NONE, left, established), (old != NONE) & established)
    real &= ~tags.visitor[tag] & (old != new)
    detected = times(np.full(real.sum(), context.read_model.end))
    columns = [times(time[real]), names(tag[real]), names(old[real]), names(new[real]), detected]
    return in_order(pa.table(columns, schema=CHANGES))


def _shown_confidence(state: State, tags: Tags, container: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """A made-up container is the right one only as often as cases have no tag. Else it stands in for an unheard one."""
    made_up = (container != NONE) & tags.untagged[container]
    shares = np.where(made_up, state.untagged_share(), 1) if made_up.any() else 1
    return (confidence.astype(np.float64) * shares).round(3)


def event_table(state: State, time: np.ndarray, tag: np.ndarray, *shown: np.ndarray) -> pa.Table:
    """`shown` are the location, container, confidence and zone."""
    if not len(tag):
        return NOTHING.events
    return in_order(pa.table(_event_columns(state, state.registry, time, tag, *shown), schema=EVENTS))


def stock_table(state: State, registry: Registry, slots: np.ndarray) -> pa.Table:
    """These tags as they stand at the end of the last round's events, in the order given."""
    if not len(slots):
        return NOTHING.stock
    return pa.table(stock_columns(state, registry, np.full(len(slots), state.frontier - 1), slots), schema=STOCK)


def stock_columns(state: State, registry: Registry, time: np.ndarray, slots: np.ndarray) -> list[pa.Array]:
    tags = registry.tags
    shown = tags.shown_location[slots], tags.shown_container[slots], tags.confidence[slots], tags.zone[slots]
    return [
        *_event_columns(state, registry, time, slots, *shown),
        pa.array(tags.last_read[slots] * 1000, TIME, mask=tags.last_read[slots] == NEVER),
        state.site_index.location_names(tags.last_place[slots]),
    ]


def standing(state: State, registry: Registry) -> pa.Table:
    """`stock_table` of every own tag that has had an event."""
    tags = registry.tags
    return stock_table(state, registry, np.flatnonzero(tags.alive & (tags.last_place != NONE) & ~tags.visitor))


def _event_columns(
    state: State, registry: Registry, time: np.ndarray, tag: np.ndarray, *shown: np.ndarray
) -> list[pa.Array]:
    (location, container, confidence, zone), index = shown, state.site_index
    about = [times(time), registry.names(tag), _KINDS.take(registry.tags.kind[tag])]
    packing = [registry.names(container), _shown_confidence(state, registry.tags, container, confidence)]
    return [*about, index.location_names(location), *packing, index.zone_names(zone)]


def notice_table(notices: list[tuple[int, str, str, str]]) -> pa.Table:
    if not notices:
        return NOTHING.notices
    time, *text = zip(*sorted(set(notices)), strict=True)
    return pa.table(
        [times(np.array(time, np.int64)), *(pa.array(column, pa.string()) for column in text)], schema=NOTICES
    )


def times(epochs: np.ndarray) -> pa.Array:
    return pa.array(epochs.astype(np.int64) * 1000, TIME)


def in_order(table: pa.Table) -> pa.Table:
    return table.sort_by([("time", "ascending"), ("tag_id", "ascending")]) if len(table) > 1 else table

"""Objects out of sight: how long they have been silent, when they count as gone, and when their state ends."""

import numpy as np
import pyarrow as pa

from ..data.paths import FOREVER
from ..data.site_index import OFF_SITE
from ..data.tags import NEVER, NONE, Registry, Tags, is_phantom
from ..kinds import ITEM
from ..native.ragged import owners, ranges
from ..readers.interrogations import DOWN
from ..state import State
from ..tables import ELSEWHERE, NOTHING, SILENCES
from .dormancy import wake
from .output_rows import event_table, notice_table, standing, stock_columns, stock_table

_HOURS = np.array([0, 0.25, 0.5, *range(1, 13), 18, 24, 36, *range(48, 24 * 3660, 24)])
SILENCE_STEPS_S = (_HOURS * 3600).astype(np.int64)
"""The ages at which a silence gets a row. Between them a stored object costs nothing downstream."""


def note_elsewhere(state: State, *sightings: pa.Table) -> None:
    """Keep other sites' word of objects that are held here, until the events have reached its time."""
    for table in filter(len, sightings):
        wake(state, table["tag_id"])
        known = table.select(ELSEWHERE.names).filter(state.registry.find(table["tag_id"].combine_chunks()) != NONE)
        if len(known):
            state.tables["elsewhere"] = pa.concat_tables([state.tables["elsewhere"], known.cast(ELSEWHERE)])


def write_off(state: State, span: range) -> pa.Table:
    """Take off the site what has turned up at another, or has outstayed the retention. Returns the events."""
    if len(state.dormant):
        wake(state, state.dormant.left_by(span.stop - state.settings.retention_s))
    tags, waiting = state.registry.tags, state.tables["elsewhere"]
    unseen = tags.alive & (tags.shown_location == NONE) & (tags.last_place != NONE) & bool(span)
    gone = unseen & (np.maximum(tags.left_at, tags.last_read) + state.settings.retention_s <= span.start)
    if len(waiting):
        slots = state.registry.find(waiting["tag_id"].combine_chunks())
        seen = waiting["time"].cast(pa.int64()).to_numpy() // 1000
        is_news = (slots != NONE) & (tags.last_read[slots] < seen) & (seen + state.tuning.depart_s >= span.start)
        due = is_news & (seen < span.stop) & unseen[slots]
        gone[slots[due]] = True
        state.tables["elsewhere"] = waiting.filter(is_news & ~due)
    slots = np.flatnonzero(gone & (tags.zone != OFF_SITE))
    tags.zone[slots] = OFF_SITE
    state.revision += len(slots)
    own = slots[~tags.visitor[slots]]
    shown = tags.shown_location[own], tags.shown_container[own], tags.confidence[own], tags.zone[own]
    return event_table(state, np.full(len(own), span.start), own, *shown)


def silences(state: State, span: range, rounds: int = 1) -> pa.Table:
    """A row for each object at the site, and each of the span's rounds in which its silence reaches a step."""
    found = [_silences(state, state.registry, span, rounds)]
    for number, block in state.dormant.blocks(due_by=span.stop):
        found.append(_silences(state, block, span, rounds))
        expiry = block.tags.left_at[block.tags.alive].min() + state.settings.retention_s
        state.dormant.put_off(number, min(expiry, _next_silence(block.tags, span.stop)))
    return pa.concat_tables(found) if len(found) > 1 else found[0]


def next_deadline(state: State) -> int:
    """The frontier up to which time alone does nothing to any tag, or FOREVER."""
    return min(next_change(state), _next_silence(state.registry.tags, state.frontier))


def next_change(state: State) -> int:
    """The same without the silences of the tags that are awake, which give rows and leave the state as it is."""
    tags, now = state.registry.tags, state.frontier
    unseen = tags.alive & (tags.shown_location == NONE)
    # An object is written off by the round whose events begin after its retention.
    written_off = np.maximum(tags.left_at, tags.last_read) + state.settings.retention_s + state.settings.round_s
    deadlines = np.concatenate(
        [
            (tags.left_at + state.tuning.depart_s)[unseen & ~tags.departed],
            written_off[unseen & (tags.zone != OFF_SITE)],
            (tags.left_at + _lifetimes(state))[unseen],
        ]
    )
    first = deadlines[deadlines > now].min(initial=FOREVER)
    return int(first if (dormant := state.dormant.due) is None else min(first, dormant))


def _next_silence(tags: Tags, frontier: int) -> int:
    last_read = tags.last_read[tags.alive & (tags.last_read != NEVER) & (tags.zone != OFF_SITE)]
    steps = np.append(SILENCE_STEPS_S, FOREVER)[np.searchsorted(SILENCE_STEPS_S, frontier - last_read)]
    return int((last_read + steps + 1).min(initial=FOREVER))


def _silences(state: State, registry: Registry, span: range, rounds: int) -> pa.Table:
    tags, index = registry.tags, state.site_index
    quiet = (tags.last_read < span.stop - SILENCE_STEPS_S[1]) & (tags.last_read != NEVER) & (tags.zone != OFF_SITE)
    slots = np.flatnonzero(quiet & tags.alive & (tags.last_place != NONE) & ~tags.visitor & ~is_phantom(tags))
    before, after = (np.searchsorted(SILENCE_STEPS_S, now - tags.last_read[slots]) for now in (span.start, span.stop))
    if not (after > before).any():
        return NOTHING.silences
    which, step, previous = _steps_by_round(tags.last_read[slots], before, after, span, rounds)
    slots = slots[which]
    working = np.zeros(len(index.locations), np.bool_)
    working[index.home[(state.schedule.marks.max(axis=1) < DOWN) & ~state.passing_readers() & ~index.mobile]] = True
    place = tags.last_place[slots]
    # Where a zone is more than one reader's range, an object can be in it and out of hearing.
    in_range = (tags.shown_location[slots] != NONE) | (index.has_role("shelf")[place] & index.whole_zones[place])
    columns = [
        pa.array(SILENCE_STEPS_S[step]),
        pa.array(SILENCE_STEPS_S[np.maximum(previous, 0)]),
        pa.array(tags.read_count[slots]),
        pa.array(working[place] & in_range & (tags.heard[slots] >= state.tuning.well_read * tags.expected[slots])),
    ]
    reached = tags.last_read[slots] + SILENCE_STEPS_S[step]
    return pa.table([*stock_columns(state, registry, reached, slots), *columns], schema=SILENCES)


def _steps_by_round(
    last_read: np.ndarray, before: np.ndarray, after: np.ndarray, span: range, rounds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tag `t` reaches the steps from `before[t]` up to `after[t]`, and those within one round make one row.

    Returns for each row its tag, its step, and the step of the tag's row before it.
    """
    offsets, step = ranges(before, after)
    tag = owners(offsets)
    row = tag * rounds + (last_read[tag] + SILENCE_STEPS_S[step] - span.start) * rounds // len(span)
    first = np.flatnonzero(np.diff(row, prepend=NONE))
    return tag[first], step[np.append(first[1:], len(row)) - 1], step[first] - 1


def forget(state: State, *, final: bool) -> tuple[pa.Table, pa.Table]:
    """Drop the tags whose time is up. Returns notices of those that were read only once, and the others' last state."""
    tags = state.registry.tags
    lifetime, phantom = _lifetimes(state), is_phantom(tags)
    unread = tags.last_read < state.schedule.start - state.look_back_s
    gone = tags.alive & unread & (tags.shown_location == NONE) & (tags.left_at + lifetime <= state.frontier)
    gone[tags.container[~gone & (tags.container != NONE) & (tags.kind == ITEM)]] = False
    ending = ~tags.visitor & (gone | final)
    once = np.flatnonzero(phantom & ending)
    ids = state.registry.names(once).to_pylist() if len(once) else []
    notices = [(time, "read_once", name, "") for time, name in zip(tags.last_read[once].tolist(), ids, strict=True)]
    stock = stock_table(state, state.registry, np.flatnonzero(ending & ~phantom & (tags.last_place != NONE)))
    if final:
        stock = pa.concat_tables([stock, *(standing(state, block) for _, block in state.dormant.blocks())])
    if gone.any():
        state.remove(gone)
    return notice_table(notices), stock


def _lifetimes(state: State) -> np.ndarray:
    """For how long each tag is kept after it was last at a reader."""
    tags = state.registry.tags
    lifetime = np.where(tags.departed & state.through_exit(), state.tuning.forget_departed_s, -NEVER)
    lifetime[tags.last_place == NONE] = state.settings.retention_s
    lifetime[is_phantom(tags) | (tags.untagged & (tags.last_place == NONE))] = 0
    return lifetime

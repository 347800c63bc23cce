"""Moves stored goods out of the rounds' way, and back when something happens to them.

A load becomes dormant whole, and wakes whole: a pallet with its cases and their items. The rivals that are still in the
running for its objects wake with it. Those that are out of it are dropped, as they are from a handoff (4.1).
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.paths import last_location, last_move
from ..data.site_index import OFF_SITE
from ..data.tags import NONE, REFERENCES, RIVALS, Registry, Tags, is_phantom
from ..state import State
from ..tuning import DORMANT_BLOCK, DORMANT_S


def put_to_sleep(state: State) -> None:
    """Make the loads that have been out of sight for long dormant, once they fill a block."""
    tags, heard_by = state.registry.tags, min(state.frontier - DORMANT_S, state.schedule.start - state.look_back_s)
    quiet = tags.alive & (tags.last_read < heard_by) & (tags.shown_location == NONE)
    if np.count_nonzero(quiet) < DORMANT_BLOCK:
        return
    quiet &= (last_location(state.paths) == NONE) & (last_move(state.paths) < state.schedule.start) & ~tags.waiting
    quiet &= (tags.last_place == NONE) | (tags.departed & (tags.container == tags.shown_container))
    quiet &= ~is_phantom(tags) & (tags.zone != OFF_SITE) & (tags.left_at + state.settings.retention_s > state.frontier)
    reported = state.registry.find(state.tables["elsewhere"]["tag_id"].combine_chunks())
    quiet[reported[reported != NONE]] = False
    load, is_kept, needed = _outermost(tags), np.zeros(len(quiet), np.bool_), np.flatnonzero(tags.alive & ~quiet)
    while len(needed := needed[~is_kept[load[needed]]]):
        before = is_kept[load]
        is_kept[load[needed]] = True
        needed = _running_rivals(state, tags, np.flatnonzero(is_kept[load] & ~before))
    slots = np.flatnonzero(quiet & ~is_kept[load])
    if len(slots) >= DORMANT_BLOCK:
        state.dormant.add(_blocks(state.registry, slots, load))
        state.remove(quiet & ~is_kept[load])


def wake(state: State, ids: pa.Array | pa.ChunkedArray) -> None:
    """Give slots back to those of these tags that are dormant."""
    if not len(state.dormant) or not len(ids):
        return
    woken, ids = [], pc.unique(ids)
    while len(ids):
        rivals = [ids[:0]]
        for number, block, rows in state.dormant.find(ids):
            load = _outermost(block.tags)
            rows = np.flatnonzero(block.tags.alive & np.isin(load, load[rows]))
            if 4 * (np.count_nonzero(block.tags.alive) - len(rows)) < DORMANT_BLOCK:
                # The few that would be left go into the next block.
                rows = np.flatnonzero(block.tags.alive)
            slots = state.registry.add(block.ids.take(rows), state.frontier)
            for column, stored in zip(state.registry.tags, block.tags, strict=True):
                column[slots] = stored[rows]
            rivals.append(block.ids.take(_running_rivals(state, block.tags, rows)))
            woken.append((slots, block.ids))
            state.dormant.take_out(number, block, rows)
        ids = pc.unique(pa.concat_arrays(rivals))
    for slots, names in woken:
        state.revision += 1
        slot_of = np.append(state.registry.find(names), NONE)
        for name in REFERENCES:
            references = getattr(state.registry.tags, name)
            references[slots] = slot_of[references[slots]]


def _outermost(tags: Tags) -> np.ndarray:
    """The slot that stands for each tag's load."""
    holder = np.where(tags.container == NONE, np.arange(len(tags.container)), tags.container)
    return np.asarray(holder[holder])


def _running_rivals(state: State, tags: Tags, slots: np.ndarray) -> np.ndarray:
    rivals = tags.rivals[slots, :RIVALS]
    is_running = np.maximum(tags.weights[slots, :RIVALS], tags.memory[slots, :RIVALS]) > -state.tuning.doubt
    found = np.append(rivals[is_running], tags.shown_container[slots])
    return np.unique(found[found != NONE])


def _blocks(registry: Registry, slots: np.ndarray, load: np.ndarray) -> Iterator[Registry]:
    """Loads that were last read at about one time share a block, so that its deadlines come together."""
    last_read = np.zeros(len(load), np.int64)
    np.maximum.at(last_read, load[slots], registry.tags.last_read[slots])
    slots = slots[np.lexsort((load[slots], last_read[load[slots]]))]
    starts = np.flatnonzero(np.diff(load[slots], prepend=NONE))
    cuts = starts[np.searchsorted(starts, np.arange(0, len(slots) - DORMANT_BLOCK + 1, DORMANT_BLOCK), "right") - 1]
    for own in np.split(slots, np.unique(cuts)[1:]):
        named = np.setdiff1d(registry.tags.rivals[own], np.append(own, NONE))
        block = registry.subset(np.append(own, named))
        block.tags.alive[len(own) :] = False
        yield block
